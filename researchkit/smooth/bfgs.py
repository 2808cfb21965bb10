"""The quasi-Newton method BFGS, and its relatives DFP and SR1 (slides 26 to 30).

They depart from `researchkit.published.smooth.bfgs` in the search, in updating the matrix in place,
and in its size. The first matrix is fitted to the first step, and BFGS and DFP resize it when the
steps show it to be wrong. These two also use the function's values to learn the curvature at the
end of each step, and in a slow run they go on from the measured Hessian. With ``hess_inv0=1,
line_search=FletcherLemarechal()`` they take the slides' steps, but for the last few, which confirm
the minimum unless `tol` is given.
"""

from collections.abc import Callable
from typing import Any

from numpy.typing import ArrayLike

from researchkit.core.objective import Gradient, refuse_unsupported
from researchkit.core.result import Result
from researchkit.smooth.directions.inverse_hessian import bfgs_rule, dfp_rule, sr1_rule
from researchkit.smooth.directions.limited_memory import LimitedSecant
from researchkit.smooth.directions.quasi_newton import DenseSecant, dense_secant
from researchkit.smooth.line_search.searches import ACCURATE_WOLFE, WOLFE, LineSearch
from researchkit.smooth.loop import Descent
from researchkit.smooth.objective import SmoothObjective


def bfgs(
    fun: Callable[..., Any],
    x0: ArrayLike,
    args: Any = (),
    jac: Gradient = None,
    *,
    bounds: Any = None,
    x_scale: ArrayLike | None = None,
    memory: int | None = None,
    hess_inv0: ArrayLike | None = None,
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
    """Minimise a smooth function by the BFGS method.

    Call it directly, or as ``scipy.optimize.minimize(fun, x0, method=bfgs)``.

    Parameters
    ----------
    fun : callable
        ``fun(x, *args) -> float``. NaN or infinity at a trial point shortens the step.
    x0 : array_like, shape (n,)
        The start.
    args : tuple
        Further arguments of `fun` and `jac`.
    jac : callable, True or None
        The gradient, ``jac(x, *args)``. True means that `fun` returns the value and the gradient,
        and None asks for finite differences.
    bounds : sequence of (low, high), or scipy.optimize.Bounds, optional
        No function is ever called outside them, and a start outside is moved to the nearest point
        inside. None stands for no bound, and equal ends fix a variable. Without `memory`, each step
        minimises the quadratic model within the bounds, which takes a second matrix.
    x_scale : array_like, optional
        For each variable, a change that matters about as much as those of the others. The default
        is to measure them when they seem to differ, and to keep them while the steps bear them out.
    memory : int, optional
        Keep this many pairs of vectors (10 is usual) in place of an n-by-n matrix.
    hess_inv0 : array_like, optional
        The first inverse Hessian: a positive definite matrix, a diagonal or a number. Give an
        earlier result's `hess_inv` to continue from it, or 1 for the slides' method. The
        default is fitted to the first step.
    line_search : callable
        A `WolfeSearch`, a `FletcherLemarechal`, `exact_search`, or your own
        ``search(line, first) -> step``.
    tol : float, optional
        By default, success means that a minimum was confirmed from the measured curvature: Newton's
        step is negligible, or gains less than the noise in `fun`. Units do not affect that test.
        With `tol`, it means that no entry of the gradient exceeds `tol` in size, apart from those
        that press a variable against its bound.
    maxiter : int, optional
        The default is 10,000, or 200n if that is more.
    maxfev : int, optional
        The most calls of `fun`, those for finite differences included.
    time_limit : float, optional
        Seconds, checked before each iteration.
    callback : callable, optional
        ``callback(x)`` or ``callback(intermediate_result)``, after each iteration. It may raise
        `StopIteration`.
    progress : bool
        Show a bar with the value and the gradient's norm, in a terminal or a notebook.
    keep_iterates : bool
        Add `iterates`, shape (nit + 1, n), to the result, and the column ``x`` to its history.

    Returns
    -------
    Result
        With the gradient `jac`, the count `njev`, and `hess_inv`: an array, or with `memory` a
        `LinearOperator`. The history has ``fun``, ``gradient_norm``, ``step``, ``nfev`` and
        ``origin``, the mechanism that made the step. Ctrl-C or an exception passes through, with
        the result so far as its attribute `result`.

    Notes
    -----
    When the steps become short or a search fails, the Hessian is measured, and Newton's steps are
    taken from it. The default test is met if no way off a saddle or a plateau leads lower, and

    - Newton's step is below 1e-10 of the distance that each variable has come; or
    - three such steps move x by under 1e-4 of it, and each predicts at most half the decrease of
      the last, as at a singular minimum; or
    - the predicted decrease is within ten times the noise in `fun`; or
    - next to nothing is left to gain, as on separable data. That is 1e-20 of the decrease so far,
      or 1e-12 of it after 100 iterations that gained no more. That decrease counts as 1 at most.

    This usually costs n gradients and two steps, or without `jac` about n² + 30n + 50 calls. Each
    direction in which the minimum is not isolated adds up to 6n calls to the latter. With `jac` and
    over 30 variables, conjugate gradients find Newton's step, and about 45 gradients do. One step
    is then enough if it is below 1e-4 of the distance and gains under 1e-10 of the decrease. Only
    strong negative curvature is found in that way, and no plateau or very narrow valley. Without
    `jac` that limit is 300 variables, and 30 for valleys.

    Under the default test, a run with at most 300 variables also measures the Hessian after n + 5
    iterations (n/2 + 5 without `jac`), and again whenever their number has trebled, unless the
    gradient is falling fast. If that matrix is convex, the run goes on from it, even with `memory`,
    and then uses a whole matrix for the test as well. It also goes on from the matrix of a test
    that has failed.

    Without `jac`, a gradient takes n calls until near the end, and then 4n; its estimated error
    counts against `tol`. A run is ``UNBOUNDED`` once `fun` has kept falling while x grew 1e20-fold,
    or `fun` 1e50-fold. It is ``STALLED`` after 1,000 iterations that crawl.

    Examples
    --------
    >>> from scipy.optimize import rosen, rosen_der
    >>> result = bfgs(rosen, [-1.2, 1.0], jac=rosen_der)
    >>> result.success, result.x.round(4).tolist()
    (True, [1.0, 1.0])
    """
    refuse_unsupported(bfgs, unsupported)
    objective = SmoothObjective(fun, x0, args, jac, maxfev, bounds, x_scale)
    if memory is None:
        direction = dense_secant(objective.n, bfgs_rule, hess_inv0, objective.box)
    elif hess_inv0 is None:
        direction = LimitedSecant(objective.n, memory, objective.box)
    else:
        raise ValueError("hess_inv0 cannot be combined with memory, which keeps no matrix.")
    loop = Descent(objective, direction, line_search, tol)
    return loop.solve(maxiter, time_limit, callback, progress, keep_iterates)


def dfp(
    fun: Callable[..., Any],
    x0: ArrayLike,
    args: Any = (),
    jac: Gradient = None,
    *,
    hess_inv0: ArrayLike | None = None,
    line_search: LineSearch = ACCURATE_WOLFE,
    tol: float | None = None,
    maxiter: int | None = None,
    maxfev: int | None = None,
    time_limit: float | None = None,
    callback: Callable[..., Any] | None = None,
    progress: bool = False,
    keep_iterates: bool = False,
    **unsupported: Any,
) -> Result:
    """Minimise by the rank-2 update of Davidon, Fletcher and Powell.

    The arguments and the result are those of `bfgs`, less `bounds`, `x_scale` and `memory`. The
    default search is more accurate, because this update is slow to recover from inexact steps.

    Examples
    --------
    >>> from scipy.optimize import rosen, rosen_der
    >>> dfp(rosen, [-1.2, 1.0], jac=rosen_der).x.round(4).tolist()
    [1.0, 1.0]
    """
    refuse_unsupported(dfp, unsupported)
    objective = SmoothObjective(fun, x0, args, jac, maxfev)
    direction = dense_secant(objective.n, dfp_rule, hess_inv0)
    loop = Descent(objective, direction, line_search, tol)
    return loop.solve(maxiter, time_limit, callback, progress, keep_iterates)


def sr1(
    fun: Callable[..., Any],
    x0: ArrayLike,
    args: Any = (),
    jac: Gradient = None,
    *,
    hess_inv0: ArrayLike | None = None,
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
    """Minimise by the symmetric rank-1 update.

    The arguments and the result are those of `dfp`. The matrix can lose definiteness, and so can
    `hess_inv`; a direction that points uphill is reversed.

    Examples
    --------
    >>> from scipy.optimize import rosen, rosen_der
    >>> sr1(rosen, [-1.2, 1.0], jac=rosen_der).x.round(4).tolist()
    [1.0, 1.0]
    """
    refuse_unsupported(sr1, unsupported)
    objective = SmoothObjective(fun, x0, args, jac, maxfev)
    direction = DenseSecant(objective.n, sr1_rule, hess_inv0)
    loop = Descent(objective, direction, line_search, tol)
    return loop.solve(maxiter, time_limit, callback, progress, keep_iterates)
