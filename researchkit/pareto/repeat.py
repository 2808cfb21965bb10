"""Run a solver on many seeds, as the experiments of section 8 do."""

from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from typing import Any

from researchkit.core.checks import require_callable
from researchkit.core.result import Result
from researchkit.pareto.evaluation.workers import Objectives, require_executor


def repeat(
    solver: Callable[..., Result],
    fun: Objectives,
    bounds: Any,
    seeds: Iterable[int],
    *,
    executor: Executor | None = None,
    **options: Any,
) -> list[Result]:
    """Run ``solver(fun, bounds, seed=seed, **options)`` for each seed.

    Parameters
    ----------
    solver : callable
        Such as `front`, `pics` or `random_search`.
    fun, bounds, **options
        Passed on to it.
    seeds : iterable of int
        One for each run.
    executor : concurrent.futures.Executor, optional
        Runs whole runs side by side. The results do not change.

    Returns
    -------
    list of Result
        In the order of `seeds`.

    Examples
    --------
    >>> from researchkit.pareto import random_search
    >>> from researchkit.problems.pareto import lis
    >>> runs = repeat(random_search, lis().fun, lis().bounds, range(3), maxfev=20)
    >>> [run.nfev for run in runs]
    [20, 20, 20]
    """
    require_callable("solver", solver)
    require_executor(executor)
    if not isinstance(seeds, Iterable):
        raise TypeError(f"seeds must be a sequence of seeds, such as range(30), not {seeds!r}.")
    if executor is None:
        return [_unless_interrupted(solver(fun, bounds, seed=seed, **options)) for seed in seeds]
    futures = [executor.submit(solver, fun, bounds, seed=seed, **options) for seed in seeds]
    try:
        return [future.result() for future in futures]
    finally:
        for future in futures:
            future.cancel()


def _unless_interrupted(result: Result) -> Result:
    """`front` returns on Ctrl-C, which here must end the whole series."""
    if result.get("interrupted"):
        raise KeyboardInterrupt
    return result
