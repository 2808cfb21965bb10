"""`ralgb5`: the r(α)-algorithm of Stetsyuk's slides, with their step and their stop codes.

The iterates are those of `published.nonsmooth.ralgb5`, up to rounding. It departs from that listing
in two ways: it holds one matrix and reads it once an iteration, and it halves a stride that meets
NaN or infinity.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from numpy.typing import ArrayLike

from researchkit.core.checks import Array, as_count, as_number
from researchkit.core.linalg import norm
from researchkit.core.objective import Gradient, Objective, Point, refuse_unsupported
from researchkit.core.result import Result, Status
from researchkit.core.run import CHECK_LIMITS, Ending, Run, Stage
from researchkit.nonsmooth.dilation.iteration import SearchResult, dilations
from researchkit.nonsmooth.dilation.space import Space
from researchkit.nonsmooth.subgradients import evaluate, subgradient

_COLUMNS = ("fun", "best", "step", "trials", "nfev")
_MOST_TRIALS = 500  # the slides' limit on one search


def ralgb5(
    fun: Callable[..., Any],
    x0: ArrayLike,
    args: Any = (),
    jac: Gradient = None,
    *,
    alpha: float = 2.0,
    h0: float = 1.0,
    q1: float = 1.0,
    q2: float = 1.1,
    nh: int = 3,
    epsg: float | None = None,
    epsx: float | None = None,
    tol: float = 1e-6,
    maxiter: int = 10_000,
    maxfev: int | None = None,
    time_limit: float | None = None,
    callback: Callable[..., Any] | None = None,
    progress: bool = False,
    keep_iterates: bool = False,
    **unsupported: Any,
) -> Result:
    """Minimise a convex function by Shor's r-algorithm as published, equations (2) to (4).

    For your own problems prefer `r_algorithm`.

    Parameters
    ----------
    fun, x0, args, jac
        As for `r_algorithm`, but finite differences use fixed steps, which suit sizes near 1.
    alpha : float, default 2
        The dilation coefficient, above 1. The slides advise 2 to 3.
    h0 : float, default 1
        The first step, ideally about the distance to the minimum.
    q1 : float, default 1
        Multiplies the step after a search that took one trial. The slides advise 1 for nonsmooth
        functions, and 0.8 to 0.95 for smooth ones.
    q2, nh : float and int, default 1.1 and 3
        The step is multiplied by `q2` after every `nh` trials of a search.
    epsg, epsx : float, optional
        Success means a subgradient shorter than `epsg`, or an iteration that moved less than
        `epsx`. Both are absolute.
    tol : float, default 1e-6
        The default of `epsg` and `epsx`.
    maxiter : int, default 10,000
        The most iterations.
    maxfev, time_limit, callback, progress, keep_iterates
        As for `r_algorithm`.
    **unsupported
        As for `r_algorithm`. Bounds and constraints are refused.

    Returns
    -------
    Result
        ``x``, ``fun`` and the subgradient ``jac`` at the lowest point seen, and the count ``njev``.
        ``istop`` is the listing's stop code: 2 (`epsg`), 3 (`epsx`), 4 (`maxiter`), 5 (over 500
        trials in a search), or 0 for an end that it has no code for. The history has ``fun``,
        ``best`` (the lowest value so far), the length ``step``, ``trials`` and ``nfev``.

    Examples
    --------
    >>> from researchkit.problems.nonsmooth import f2
    >>> result = ralgb5(f2().fun, [1, 1], jac=True)
    >>> round(result.fun, 9), result.istop
    (1.0, 3)
    """
    refuse_unsupported(ralgb5, unsupported)
    objective = Objective(fun, x0, args, jac, maxfev)
    tol = as_number("tol", tol, at_least=0)
    options = maxiter, time_limit, callback, progress, keep_iterates
    run = Run(_COLUMNS, *options, start=objective.x0, advice="use r_algorithm, which tests f too")
    method = _AdaptiveSteps(
        objective,
        alpha=as_number("alpha", alpha, above=1),
        h=as_number("h0", h0, above=0),
        q1=as_number("q1", q1, above=0, at_most=1),
        q2=as_number("q2", q2, at_least=1),
        nh=as_count("nh", nh, at_least=1),
        epsg=tol if epsg is None else as_number("epsg", epsg, at_least=0),
        epsx=tol if epsx is None else as_number("epsx", epsx, at_least=0),
    )

    def report(status: Status) -> dict[str, Any]:
        istop = 4 if status is Status.MAX_ITERATIONS else method.istop
        return objective.report(may_call=not run.interrupted) | {"istop": istop}

    return run.follow(method.iterate(Space(objective.n)), report)


@dataclass
class _AdaptiveSteps:
    objective: Objective
    alpha: float
    h: float
    q1: float
    q2: float
    nh: int
    epsg: float
    epsx: float
    istop: int = 0

    def iterate(self, space: Space) -> Stage[Ending]:
        space.reset()
        start, ending = self.objective.first_point()
        if ending := ending or self._stop(SearchResult(start, start, 0, math.inf), start):
            return ending
        yield CHECK_LIMITS
        for step in dilations(space, start, self._search, self.alpha):
            row = {"best": self.objective.best.fun, "step": step.length, "trials": step.trials}
            yield self.objective.row(step.point) | row
            if ending := self._stop(step, start):
                return ending
            yield CHECK_LIMITS
        return Status.STALLED, "The matrix B has underflowed. Use r_algorithm."

    def _search(self, point: Point, direction: Array) -> SearchResult[Point]:
        """Take steps of size h until the slope changes sign."""
        travelled, trials, descending = 0.0, 0, True
        while descending and trials <= _MOST_TRIALS:
            trials += 1
            if (trial := evaluate(self.objective, point.x - self.h * direction)) is None:
                self.h /= 2
                continue
            point, travelled = trial, travelled + self.h
            descending = float(subgradient(point) @ direction) > 0 and not self._is_flat(point)
            if trials % self.nh == 0:
                self.h *= self.q2
        if trials == 1:
            self.h *= self.q1
        length = travelled * norm(direction)
        return SearchResult(point, point, trials, length, blocked=trials > _MOST_TRIALS)

    def _is_flat(self, point: Point) -> bool:
        return bool(norm(subgradient(point)) < max(self.epsg, math.ulp(0)))

    def _stop(self, step: SearchResult[Point], start: Point) -> Ending | None:
        """Apply the slides' three tests, and note the code of the one that holds."""
        if self._is_flat(step.point):
            self.istop = 2
            return Status.CONVERGED, f"A subgradient was below epsg = {self.epsg:g}."
        if step.blocked:
            self.istop = 5
            endless = f"A search took over {_MOST_TRIALS} trials:"
            if step.point.fun > start.fun:
                advice = "Lower alpha or q1, and check jac."
                return Status.DIVERGED, f"{endless} fun has risen. {advice}"
            cause = "h0 may be too small, or fun unbounded below or not finite further on."
            return Status.STALLED, f"{endless} {cause}"
        if step.length < self.epsx:
            self.istop = 3
            return Status.CONVERGED, f"The last step was below epsx = {self.epsx:g}."
        return None
