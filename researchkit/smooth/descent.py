"""Descent along the gradient (slides 13 to 16), or along a direction of the reader's own.

`steepest_descent` departs from its listing in the search, which starts from the step that suited
the curvature met in the last iteration. Both functions take only their own steps. So they can stop
at a saddle, and their default test allows a Newton step of 1e-7, where that of `bfgs` allows 1e-10.
"""

from collections.abc import Callable
from typing import Any

from numpy.typing import ArrayLike

from researchkit.core.checks import Array
from researchkit.core.objective import Gradient, refuse_unsupported
from researchkit.core.result import Result
from researchkit.smooth.directions.gradient import Steepest, UserDirection
from researchkit.smooth.line_search.searches import WOLFE, LineSearch
from researchkit.smooth.loop import Descent
from researchkit.smooth.objective import SmoothObjective


def steepest_descent(
    fun: Callable[..., Any],
    x0: ArrayLike,
    args: Any = (),
    jac: Gradient = None,
    *,
    preconditioner: Any = None,
    line_search: LineSearch = WOLFE,
    tol: float | None = None,
    maxiter: int | None = None,
    maxfev: int | None = None,
    time_limit: float | None = None,
    callback: Callable[..., Any] | None = None,
    progress: bool = False,
    keep_iterates: bool = False,
    **unsupported: Any,
) -> Result:
    """Minimise along d = −Dg, the gradient after a change of variables.

    Parameters
    ----------
    fun, x0, args, jac, tol, maxiter, maxfev, time_limit, callback, progress, keep_iterates
        As for `bfgs`.
    preconditioner : array_like, sparse matrix, LinearOperator or callable, optional
        The positive definite D, which should resemble the *inverse* Hessian. A vector stands for
        a diagonal. A function ``preconditioner(x)`` gives a new one at each iterate.
    line_search : callable
        As for `bfgs`. `exact_search` gives the zigzag of slide 16.

    Returns
    -------
    Result
        With `jac` and `njev`.

    Examples
    --------
    >>> from researchkit.smooth import exact_search
    >>> def bowl(x):
    ...     return (x[0] ** 2 + 9 * x[1] ** 2) / 2, [x[0], 9 * x[1]]
    >>> options = dict(jac=True, line_search=exact_search, tol=1e-6)
    >>> steepest_descent(bowl, [9, 1], **options).nit
    72
    >>> steepest_descent(bowl, [9, 1], preconditioner=[1, 1 / 9], **options).nit
    1
    """
    refuse_unsupported(steepest_descent, unsupported)
    objective = SmoothObjective(fun, x0, args, jac, maxfev)
    direction = Steepest(preconditioner, objective.n)
    loop = Descent(objective, direction, line_search, tol)
    return loop.solve(maxiter, time_limit, callback, progress, keep_iterates)


def descent(
    fun: Callable[..., Any],
    x0: ArrayLike,
    args: Any = (),
    jac: Gradient = None,
    *,
    direction: Callable[[Array, Array], ArrayLike],
    line_search: LineSearch = WOLFE,
    tol: float | None = None,
    maxiter: int | None = None,
    maxfev: int | None = None,
    time_limit: float | None = None,
    callback: Callable[..., Any] | None = None,
    progress: bool = False,
    keep_iterates: bool = False,
    **unsupported: Any,
) -> Result:
    """Run the loop that all the methods share, along directions of your own.

    Parameters
    ----------
    fun, x0, args, jac, tol, maxiter, maxfev, time_limit, callback, progress, keep_iterates
        As for `bfgs`.
    direction : callable
        ``direction(x, gradient)`` gives a direction that points downhill.
    line_search : callable
        As for `bfgs`. Its first trial is the step 1.

    Returns
    -------
    Result
        With `jac` and `njev`.

    Examples
    --------
    >>> def steepest_coordinate(x, gradient):
    ...     return -gradient * (abs(gradient) == abs(gradient).max())
    >>> descent(lambda x: (x @ x, 2 * x), [3, 2, 1], jac=True, direction=steepest_coordinate).nit
    3
    """
    refuse_unsupported(descent, unsupported)
    objective = SmoothObjective(fun, x0, args, jac, maxfev)
    rule = UserDirection(direction)
    loop = Descent(objective, rule, line_search, tol)
    return loop.solve(maxiter, time_limit, callback, progress, keep_iterates)
