"""The hybrid of section 7: move another method's points onto the efficient curve."""

from collections.abc import Callable
from concurrent.futures import Executor
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from researchkit.core.result import Result, Status
from researchkit.core.run import Ending, Row, Run, Stage
from researchkit.pareto.box import Box
from researchkit.pareto.dominance import nondominated
from researchkit.pareto.evaluation.cache import Cache
from researchkit.pareto.evaluation.workers import Objectives
from researchkit.pareto.moves import regular_simplex
from researchkit.pareto.settings import ADOPTED, Reading
from researchkit.pareto.simplex_search.search import MESSAGES, Search, Settings, as_size


def polish(
    fun: Objectives,
    bounds: Any,
    points: ArrayLike,
    *,
    keep_starts: bool = True,
    size: float = 0.01,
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
    """Run a small search from each of `points`, to move it onto the efficient curve.

    Parameters
    ----------
    fun, bounds
        As for `csc`.
    points : array_like, shape (k, n)
        The starts, such as the last population of an evolutionary method.
    keep_starts : bool, default True
        Keep each start unless it is dominated, which costs k evaluations. Without this, points
        bunch together, and those whose search fails, as on the boundary, are lost.
    size : float, default 0.01
        The size of each first simplex, as a share of the box.
    tol, xtol, maxiter, shrink_after, simplex, reading, maxfev, maximize, executor, time_limit
        As for `csc`, with the same defaults.
    callback : callable, optional
        Called with the front so far, after each search.
    progress : bool, default False
        Show a progress bar, which counts the searches.

    Returns
    -------
    Result
        `x` and `fun` hold the non-dominated points among the searches' answers and the starts
        kept. `success` means that every search converged. The history is as in `track`, without
        ``branch``.

    Examples
    --------
    >>> def two_bowls(x):
    ...     return (x[0] - 1) ** 2 + x[1] ** 2, (x[0] + 1) ** 2 + x[1] ** 2
    >>> result = polish(two_bowls, [(-2, 2), (-2, 2)], [(-0.5, 0.3), (0.5, 0.2)], keep_starts=False)
    >>> bool(abs(result.x[:, 1]).max() < 0.01)
    True
    """
    box = Box(bounds, least_free=2)
    starts, size = box.to_unit(box.points("points", points)), as_size("size", size)
    if len(starts) == 0:
        raise ValueError("points is empty.")
    settings = Settings(box.n, tol, xtol, maxiter, shrink_after, simplex, reading)
    cache = Cache(fun, box, min(settings.xtol, size), maxfev, maximize, executor)
    kept = starts if keep_starts else starts[:0]
    if cache.budget < len(kept):
        raise ValueError(f"maxfev must be at least {len(kept)}, to evaluate the points to keep.")
    run = Run((), time_limit=time_limit, callback=callback, progress=progress)
    searches: list[Search] = []
    answers: list[int] = []

    def report_front() -> Row:
        rows = np.array(cache.rows(kept) + answers, dtype=int)
        return cache.report(rows[nondominated(cache.values[rows])])

    def iterate() -> Stage[Ending]:
        cache.evaluate(kept, until=run.limit)
        status = Status.CONVERGED
        for start in starts:
            searches.append(search := Search(cache, settings, start, size))
            yield from search.iterate()
            if search.status is Status.CONVERGED:
                answers.append(search.answer())
                search.nfev = cache.nfev  # the history counts the answer with its search
            else:
                status = search.status
            front = report_front() if run.wants_iterates else {}
            yield front | {"cosine": search.cosine}
        return status, f"{len(answers)} of {len(starts)} searches converged. {MESSAGES[status]}"

    def report(status: Status) -> Row:
        history = [search.summary() for search in searches]
        return report_front() | {"nit": sum(row["nit"] for row in history), "history": history}

    return run.follow(iterate(), report, quiet=False)
