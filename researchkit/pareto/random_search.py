"""Uniform random search: the yardstick that any method should beat."""

from concurrent.futures import Executor
from itertools import count
from typing import Any

from researchkit.core.checks import as_count, as_generator
from researchkit.core.result import Result, Status
from researchkit.core.run import CHECK_LIMITS, Ending, Run, Stage
from researchkit.pareto.box import Box
from researchkit.pareto.evaluation.cache import Cache
from researchkit.pareto.evaluation.workers import Objectives


def random_search(
    fun: Objectives,
    bounds: Any,
    maxfev: int,
    seed: Any = 0,
    *,
    maximize: Any = False,
    executor: Executor | None = None,
    time_limit: float | None = None,
    progress: bool = False,
) -> Result:
    """Return the non-dominated points among `maxfev` uniform ones.

    Parameters
    ----------
    fun, bounds, seed, maximize, executor, time_limit
        As for `pics`, with the same defaults. One free variable is enough.
    maxfev : int
        The number of points.
    progress : bool, default False
        Show a progress bar, which counts the evaluations.

    Returns
    -------
    Result
        `x` (k, n) and `fun` (k, 2), from the best f to the worst. There is no optimality test, so
        the status of a full run is `MAX_EVALUATIONS`.

    Examples
    --------
    >>> random_search(lambda x: (x[0], -x[0]), [(0, 1)], maxfev=5).fun.shape
    (5, 2)
    """
    box = Box(bounds)
    maxfev = as_count("maxfev", maxfev, at_least=1)
    points = as_generator(seed).random((maxfev, box.n))
    cache = Cache(fun, box, 0, maxfev, maximize, executor)
    run = Run((), time_limit=time_limit, progress=progress, maxfev=maxfev)
    completed = count(1)

    def after_each_call() -> Ending | None:
        if run.bar:
            run.bar.show({"nfev": next(completed)})
        return run.limit()

    def iterate() -> Stage[Ending]:
        evaluated = len(cache.evaluate(points, until=after_each_call))
        if run.bar:
            run.bar.show(cache.report_front())
        if evaluated < maxfev:
            yield CHECK_LIMITS
        return Status.MAX_EVALUATIONS, "The budget is spent. Raise maxfev for a better front."

    return run.follow(iterate(), lambda status: cache.report_front() | {"nit": 1}, quiet=False)
