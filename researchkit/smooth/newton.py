"""Newton's method: with a line search (slides 20 to 25), and local (slides 7 to 11).

`newton` departs from `researchkit.published.smooth.newton` in the search, in reversing negative
eigenvalues where the slides shift them all, in leaping ahead where its steps shrink only slowly,
and in leaving saddles. `local_newton` takes the listing's steps, but halves one that meets NaN or
infinity.
"""

from collections.abc import Callable
from typing import Any

from numpy.typing import ArrayLike

from researchkit.core.counted import Counted
from researchkit.core.objective import Gradient, refuse_unsupported
from researchkit.core.result import Result
from researchkit.smooth.directions.hessian import Hessian
from researchkit.smooth.directions.modifications import Modification
from researchkit.smooth.directions.newton import LocalNewton, ModifiedNewton
from researchkit.smooth.line_search.searches import WOLFE, LineSearch, full_step
from researchkit.smooth.loop import Descent
from researchkit.smooth.objective import SmoothObjective


def newton(
    fun: Callable[..., Any],
    x0: ArrayLike,
    args: Any = (),
    jac: Gradient = None,
    hess: Callable[..., Any] | None = None,
    hessp: Callable[..., Any] | None = None,
    *,
    bounds: Any = None,
    x_scale: ArrayLike | None = None,
    modification: Modification | None = None,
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
    """Minimise by Newton's method with a line search, from any start.

    Where the gradient vanishes it looks at the curvature, and so leaves maxima and saddles. With
    `hess`, the default test (see `bfgs`) costs next to nothing.

    Steps come from conjugate gradients for an operator, and for an indefinite sparse Hessian of
    order over 300. The search for negative curvature then stops after 200 products.

    Parameters
    ----------
    fun, x0, args, jac, tol, maxiter, maxfev, time_limit, callback, progress, keep_iterates
        As for `bfgs`.
    bounds, x_scale
        As for `bfgs`.
    hess : callable, optional
        ``hess(x, *args)`` gives a dense or sparse symmetric matrix, or a `LinearOperator`. Without
        it and `hessp`, finite differences are used. Unless `modification` is given, BFGS updates
        then keep each measured matrix in use for n/3 further steps.
    hessp : callable, optional
        ``hessp(x, vector, *args)`` gives the Hessian's product with a vector. Steps then come from
        conjugate gradients, in O(n) memory.
    modification : callable, optional
        ``modification(H, g) -> (direction, shift)`` for a dense H; `shifted_cholesky` is the
        slides'. The default is `absolute_eigenvalues`; a large sparse Hessian stays sparse.
    line_search : callable
        As for `bfgs`.

    Returns
    -------
    Result
        With `jac`, `njev` and `nhev`. The history's ``hessian_shift`` is the most that was added
        to an eigenvalue (in the variables' scales, unless `modification` is given), and NaN for a
        step that is not Newton's own (see ``origin``).

    Examples
    --------
    >>> from scipy.optimize import rosen, rosen_der, rosen_hess
    >>> result = newton(rosen, [-1.2, 1.0], jac=rosen_der, hess=rosen_hess)
    >>> result.success, result.x.round(4).tolist()
    (True, [1.0, 1.0])
    """
    refuse_unsupported(newton, unsupported)
    objective = SmoothObjective(fun, x0, args, jac, maxfev, bounds, x_scale)
    if hess is not None and hessp is not None:
        raise ValueError("Pass hess or hessp, not both.")
    name, given = ("hess", hess) if hessp is None else ("hessp", hessp)
    source = None if given is None else Counted(name, given, args)
    direction = ModifiedNewton(Hessian(objective, source), modification)
    loop = Descent(objective, direction, line_search, tol)
    return loop.solve(maxiter, time_limit, callback, progress, keep_iterates)


def local_newton(
    fun: Callable[..., Any],
    x0: ArrayLike,
    args: Any = (),
    jac: Gradient = None,
    hess: Callable[..., Any] | None = None,
    *,
    model: bool = False,
    tol: float | None = None,
    maxiter: int | None = None,
    maxfev: int | None = None,
    time_limit: float | None = None,
    callback: Callable[..., Any] | None = None,
    progress: bool = False,
    keep_iterates: bool = False,
    **unsupported: Any,
) -> Result:
    """Find a stationary point by Newton's full steps.

    It needs a good start, and success says only that the gradient vanishes: the point may be a
    saddle or a maximum. To minimise, use `newton`.

    Parameters
    ----------
    fun, x0, args, jac, tol, maxiter, maxfev, time_limit, callback, progress, keep_iterates
        As for `bfgs`.
    hess : callable, optional
        ``hess(x, *args)`` gives a dense or sparse matrix. The default is finite differences.
    model : bool
        Minimise the quadratic model (slide 10) in place of solving a linear system (slide 7). The
        steps are the same, but the run ends where the Hessian is not positive definite.

    Returns
    -------
    Result
        With `jac`, `njev` and `nhev`.

    Examples
    --------
    >>> import numpy as np
    >>> round(local_newton(lambda x: np.cos(x[0]), [0.5]).fun, 12)  # a maximum
    1.0
    """
    refuse_unsupported(local_newton, unsupported)
    objective = SmoothObjective(fun, x0, args, jac, maxfev)
    source = None if hess is None else Counted("hess", hess, args)
    direction = LocalNewton(Hessian(objective, source), model)
    loop = Descent(objective, direction, full_step, tol)
    return loop.solve(maxiter, time_limit, callback, progress, keep_iterates)
