"""The cosine seeking complex: find one point at which the two gradients oppose."""

from collections.abc import Callable
from concurrent.futures import Executor
from typing import Any

from numpy.typing import ArrayLike

from researchkit.core.result import Result, Status
from researchkit.core.run import Ending, Row, Run, Stage
from researchkit.pareto.box import Box
from researchkit.pareto.evaluation.cache import Cache
from researchkit.pareto.evaluation.workers import Objectives
from researchkit.pareto.moves import regular_simplex
from researchkit.pareto.settings import ADOPTED, Reading
from researchkit.pareto.simplex_search.search import MESSAGES, Search, Settings, Simplex, as_size


def csc(
    fun: Objectives,
    bounds: Any,
    x0: ArrayLike,
    *,
    size: float = 0.05,
    tol: float = 0.002,
    xtol: float = 0.001,
    maxiter: int | None = None,
    shrink_after: int = 100,
    simplex: Callable[[int], ArrayLike] = regular_simplex,
    reading: Reading = ADOPTED,
    maxfev: int | None = None,
    maximize: Any = False,
    executor: Executor | None = None,
    callback: Callable[..., Any] | None = None,
    keep_iterates: bool = False,
    time_limit: float | None = None,
    progress: bool = False,
) -> Result:
    """Find an antithetical point near `x0`, without derivatives (section 4).

    Every interior Pareto point has opposed gradients, but so have Pareto maxima, and the search
    cannot tell them apart: `classify` can. Lengths and angles are measured with the box scaled
    to the unit cube. The defaults are those of section 8.3.

    Parameters
    ----------
    fun : callable
        ``fun(x) -> (f, g)``. It is called only inside the box, and once a point.
    bounds : sequence of (low, high), or scipy.optimize.Bounds
        Finite. Equal ends fix a variable; at least two must be free.
    x0 : array_like, shape (n,)
        The start, inside the box.
    size : float, default 0.05
        The size of the first simplex.
    tol, xtol : float, default 0.002 and 0.001
        ε and η: success means cos θ + 1 < `tol` on a simplex smaller than `xtol`.
    maxiter : int, optional
        A hard limit on the iterations of a search.
    shrink_after : int, default 100
        The paper's soft limit (4.5): after this many iterations, every one is a shrink.
    simplex : callable, default `regular_simplex`
        ``simplex(n)`` gives the shape of the first simplex, such as `right_simplex`.
    reading : Reading, default `ADOPTED`
        How to read the points that the paper leaves unclear.
    maxfev : int, optional
        The most calls of `fun`.
    maximize : bool or pair of bool, default False
        Which objectives are to be maximised.
    executor : concurrent.futures.Executor, optional
        Runs the independent evaluations of a move side by side. The result does not change.
    callback : callable, optional
        ``callback(x)`` or ``callback(intermediate_result)``, after each iteration. It may raise
        `StopIteration`.
    keep_iterates : bool, default False
        Add each core's centroid and vertices to the history, as ``x`` and ``simplex``.
    time_limit : float, optional
        Seconds after which no further iteration begins.
    progress : bool, default False
        Show a progress bar, in a terminal or a notebook. It counts iterations.

    Returns
    -------
    Result
        `x` (n,) is the centroid of the last simplex and `fun` (2,) the objectives there;
        `cosine` is that simplex's. The history has ``move``, ``cosine``, ``size`` and ``nfev``.

    Notes
    -----
    After Ctrl-C, an exception, a callback's stop or `time_limit`, `fun` is not called again. `x` is
    then the evaluated point nearest to the centroid of the best simplex.

    Examples
    --------
    >>> def two_bowls(x):
    ...     return (x[0] - 1) ** 2 + x[1] ** 2, (x[0] + 1) ** 2 + x[1] ** 2
    >>> result = csc(two_bowls, [(-2, 2), (-2, 2)], x0=(0.2, 1.0))
    >>> result.success, bool(abs(result.x[1]) < 0.01)
    (True, True)
    """
    box = Box(bounds, least_free=2)
    start, size = box.to_unit(box.point("x0", x0)), as_size("size", size)
    settings = Settings(box.n, tol, xtol, maxiter, shrink_after, simplex, reading)
    cache = Cache(fun, box, min(settings.xtol, size), maxfev, maximize, executor)
    search = Search(cache, settings, start, size)
    run = Run(
        ("move", "cosine", "size", "nfev"),
        time_limit=time_limit,
        callback=callback,
        progress=progress,
        keep_iterates=bool(keep_iterates),
        kept=("x", "simplex"),
    )

    def describe(core: Simplex) -> Row:
        if not run.wants_iterates:
            return {}
        return {"x": box.to_user(core.centroid), "simplex": box.to_user(core.vertices)}

    def iterate() -> Stage[Ending]:
        yield from search.iterate(describe)
        status = search.status
        if status is Status.CONVERGED and not search.answer_is_finite():
            status = Status.NON_FINITE
        return status, MESSAGES[status]

    def report(status: Status) -> Row:
        stopped = run.interrupted or (status is Status.STOPPED and cache.nfev > 0)
        return cache.report(search.answer(stopped)) | {"cosine": search.cosine}

    return run.follow(iterate(), report, quiet=False)
