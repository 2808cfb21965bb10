"""Trace one efficient curve from a start, in both directions."""

from collections import deque
from collections.abc import Callable
from concurrent.futures import Executor
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from researchkit.core.result import Result, Status
from researchkit.core.run import Ending, Row, Run, Stage
from researchkit.pareto.box import Box
from researchkit.pareto.evaluation.cache import Cache
from researchkit.pareto.evaluation.workers import Objectives
from researchkit.pareto.moves import regular_simplex
from researchkit.pareto.settings import ADOPTED, Reading
from researchkit.pareto.simplex_search.continuation import CUT_SHORT, Tracker
from researchkit.pareto.simplex_search.search import MESSAGES, Search, Settings, as_size


def track(
    fun: Objectives,
    bounds: Any,
    x0: ArrayLike,
    step: float = 0.001,
    *,
    track_size: float = 0.0002,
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
    time_limit: float | None = None,
    progress: bool = False,
) -> Result:
    """Find an antithetical point from `x0`, and follow its curve both ways (section 6).

    A direction ends when its search fails or comes back to an earlier point. The curve may hold
    local Pareto minima or maxima: see `classify`.

    Parameters
    ----------
    fun, bounds, x0
        As for `csc`.
    step : float, default 0.001
        s, the distance from one point to the next, as a share of the box.
    track_size : float, default 0.0002
        d₀, the first corrector's simplex size. Later ones adapt.
    size, tol, xtol, maxiter, shrink_after, simplex, reading, maxfev, maximize, executor, time_limit
        As for `csc`, with the same defaults.
    callback : callable, optional
        Called with each new point.
    progress : bool, default False
        Show a progress bar, which counts the points.

    Returns
    -------
    Result
        `x` (k, n), `fun` (k, 2) and `cosine` (k,) of the points found, in order along the curve
        from the end where f is best. If none was found, the first search's best point. `success`
        means that both directions came to an end. The history has a row for each search, in the
        order run: its ``branch`` (``start``, ``f`` or ``g``), first ``size``, ``nit``,
        ``converged``, ``cosine``, and the run's ``nfev`` after it.

    Examples
    --------
    >>> def two_bowls(x):
    ...     return (x[0] - 1) ** 2 + x[1] ** 2, (x[0] + 1) ** 2 + x[1] ** 2
    >>> curve = track(two_bowls, [(-2, 2), (-2, 2)], x0=(0.2, 1.0), step=0.005)
    >>> curve.x[[0, -1], 0].round(1).tolist()
    [1.0, -1.0]
    """
    box = Box(bounds, least_free=2)
    start = box.to_unit(box.point("x0", x0))
    step, size = as_size("step", step), as_size("size", size)
    track_size = as_size("track_size", track_size)
    settings = Settings(box.n, tol, xtol, maxiter, shrink_after, simplex, reading)
    cache = Cache(fun, box, min(settings.xtol, step, size, track_size), maxfev, maximize, executor)
    run = Run((), time_limit=time_limit, callback=callback, progress=progress)
    curve: deque[Search] = deque()

    def extend_curve(branch: str, search: Search) -> Stage[None]:
        if search.status is Status.CONVERGED and search.answer_is_finite():
            curve.insert(0 if branch == "f" else len(curve), search)
            point = cache.report(search.answer()) if run.wants_iterates else {}
            yield point | {"cosine": search.cosine}

    tracker = Tracker(cache, settings, step, track_size, extend_curve, reserve=1)

    def iterate() -> Stage[Ending]:
        first = yield from tracker.search("start", start, size)
        if not curve:
            status = Status.NON_FINITE if first.status is Status.CONVERGED else first.status
            return status, MESSAGES[status]
        yield from tracker.follow(first)
        message = f"Tracking ended in both directions, with {len(curve)} antithetical points."
        return CUT_SHORT if tracker.cut_short else (Status.CONVERGED, message)

    def report(status: Status) -> Row:
        searches = curve or [tracker.searches[0][1]]
        rows = [search.answer(run.interrupted) for search in searches]
        cosines = np.array([search.cosine for search in searches])
        return cache.report(rows) | {"cosine": cosines} | tracker.report()

    return run.follow(iterate(), report, quiet=False)
