"""The guided search in the user's variables and signs, on which `front` and `FrontSearch` stand.

It keeps no account of its own. It is shown the entries of a store, and the same entries in the same
order always bring it to the same state.
"""

from collections.abc import Set
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from researchkit.core.checks import Array
from researchkit.core.result import Result, Status
from researchkit.core.threads import one_blas_thread
from researchkit.pareto.evaluation.store import Entry, points_of
from researchkit.pareto.guided.cosines import estimated_cosines
from researchkit.pareto.guided.space import COUNTABLE, Design
from researchkit.pareto.guided.strategy import Proposal, Strategy
from researchkit.pareto.problem import ESTIMATE, STDERR, Problem
from researchkit.pareto.result import FrontResult, evaluation_table, feasible_and_front

# Known points inform the models up to so many widths outside the box. Farther ones would set the
# models' scale, and blur them inside it.
_FARTHEST = 3.0
# A design that was tried gives way to the nearest new one among so many. A longer walk would take
# time, and end too far away to serve the same purpose.
_WALK = 200
# Designs nearer than this share of the box are the same. Two repairs that end at one corner of the
# rules differ in their last digits.
_SAME = 1e-11


class GuidedSearch:
    """Propose designs that are all different, and learn their outcomes in any order.

    Attributes
    ----------
    asked : dict
        The proposal behind each index that awaits its outcome.
    rows : list of Entry
        The evaluations that it has learnt, which are the rows of the table.
    """

    def __init__(self, problem: Problem, rng: np.random.Generator, known: list[Entry]) -> None:
        self._problem, self._box, self._outputs = problem, problem.box, problem.outputs
        self._space, outputs = problem.space, problem.outputs
        reference = np.full(outputs.m, np.inf)
        if problem.reference is not None:
            reference = problem.reference * outputs.signs[: outputs.m]
        self._strategy = Strategy(self._space, reference, outputs.n_constraints, problem.noisy, rng)
        self.archive, self._overview = self._strategy.archive, self._strategy.overview
        self.asked: dict[int, Proposal] = {}
        self.rows: list[Entry] = []
        self._allowed: list[bool] = []  # for each row, whether its design may join the front
        self._tried: set[Design] = set()
        self._estimates = self._overview.final_estimates()  # kept, since a fit is slow
        for entry in known:
            self.learn(entry)

    def propose(
        self, index: int, *, check: bool = False, avoid: Set[Design] = frozenset()
    ) -> Entry | None:
        """Choose a new design for `index`. Return None if the box has no more.

        A `check` lies right beside a design that worked.
        """
        pending = list(self.asked.values())
        with one_blas_thread():
            proposal = self._strategy.check() if check else self._strategy.propose(pending)
        taken = self._tried.union(avoid, (tuple(p.x) for p in pending if p.x is not None))
        x = self._new_design(proposal, taken, _WALK)
        if x is None and not self.exhausted:
            proposal = self._strategy.fill(pending, proposal)
            x = self._new_design(proposal, taken, len(taken) + COUNTABLE)
        if x is None:
            return None
        self.asked[index] = replace(proposal, point=self._unit(x), x=x)
        return Entry(index, x, origin=proposal.origin)

    def propose_again(self, entry: Entry, *, check: bool = False) -> None:
        """Make a stored point pending. It replaces the next proposal, if that differs."""
        again = self.propose(entry.index, check=check)
        if again is None or not np.array_equal(again.point, entry.point):
            self.asked[entry.index] = Proposal(self._unit(entry.point), "told", x=entry.point)

    def learn(self, entry: Entry) -> None:
        """Take in an evaluation, which need not have been asked for."""
        box, x, values = self._box, entry.point, self._outputs.minimised(entry.result)
        proposal = self.asked.pop(entry.index, None) or Proposal(x, "told")
        inside = entry.index >= 0 or box.holds(x)  # a rig's rounding may cross a bound
        inside = inside and self._problem.rules.holds(x)
        if inside:
            self._strategy.learn(replace(proposal, point=self._unit(x)), values)
            self._tried.add(tuple(x))
        else:
            # The models have no axis for a fixed variable, so another value would mislead them.
            point, modelled = self._space.to_unit(x), (x == box.low)[box.low == box.high].all()
            modelled &= (np.abs(point - 0.5) <= 0.5 + _FARTHEST).all()
            self._strategy.learn_outside(point if modelled else None, values)
        self.rows.append(entry if entry.origin else replace(entry, origin=proposal.origin))
        self._allowed.append(inside)

    @property
    def exhausted(self) -> bool:
        """Whether every design has been evaluated."""
        return self._space.size <= len(self._tried)

    def front(self) -> tuple[NDArray[Any], Array]:
        """Return the points and the objectives of the front: a cheap `result`."""
        values = self._values()
        _, rows = feasible_and_front(values, self._allowed, self._outputs)
        x = points_of([self.rows[row] for row in rows], self._box)
        return self._box.shown(x), values[rows, : self._outputs.m]

    def result(self) -> FrontResult:
        """Return the front, and the table of all rows."""
        problem, outputs, m, values = self._problem, self._outputs, self._outputs.m, self._values()
        table = evaluation_table(problem, self.rows, self._allowed, values)
        table["origin"] = [row.origin for row in self.rows]
        _, front = feasible_and_front(values, self._allowed, outputs)
        if m == 2:
            minimised, ordered = (values * outputs.signs)[:, :m], self._space.ordered
            with one_blas_thread():
                table["cosine"] = estimated_cosines(self.archive, front, minimised, ordered)
        for k, name in enumerate(outputs.names if problem.noisy else ()):
            table[name + ESTIMATE], table[name + STDERR] = values[:, k], self._estimates[1][:, k]
        nearest = None if len(front) else self._least_infeasible(values)
        paid = [row.result for row in self.rows if row.index >= 0]
        return FrontResult.ended(
            *self._verdict(len(front), nearest),
            x=self.front()[0],
            fun=values[front, :m],
            stderr=self._estimates[1][front, :m] if problem.noisy else None,
            constraints=values[front, m:],
            cosine=table["cosine"][front] if m == 2 else None,
            least_infeasible=nearest,
            nfev=len(paid),
            nfailed=sum(outcome.error is not None for outcome in paid),
            objectives=tuple(outputs.objectives),
            maximize=outputs.maximize,
            reference=problem.reference,
            history=table,
        )

    def _new_design(self, proposal: Proposal, taken: Set[Design], limit: int) -> Array | None:
        """Return the valid design nearest to a proposal that is new, and not just by rounding."""
        x = self._space.nearest_untried(self._space.to_user(proposal.point), taken, limit)
        pending = list(self.asked.values())
        return None if x is None or self._strategy.room(self._unit(x)[None], pending) < _SAME else x

    def _values(self) -> Array:
        """Return the outputs by which each row is judged, in the user's signs."""
        if not self._problem.noisy:
            return self.archive.outputs * self._outputs.signs
        if len(self._estimates[0]) != len(self.rows):
            with one_blas_thread():
                self._estimates = self._overview.final_estimates()
        return self._estimates[0] * self._outputs.signs

    def _unit(self, x: Array) -> Array:
        return self._space.to_unit(x.clip(self._box.low, self._box.high))

    def _verdict(self, size: int, nearest: Result | None) -> tuple[Status, str]:
        if size or not any(self._allowed):
            return Status.STOPPED, f"The front so far has {size} points."
        if nearest:
            return Status.INFEASIBLE, (
                "No evaluation met the constraints, each of which must be ≤ 0; least_infeasible "
                "came nearest. Check their signs, evaluate more, or pass a feasible point as known."
            )
        first = self.rows[self._allowed.index(True)].result.error
        return Status.NON_FINITE, (
            f"Every evaluation failed; the first one: {first}. Check fun and bounds, or pass a "
            "point that works as known."
        )

    @np.errstate(all="ignore")
    def _least_infeasible(self, values: Array) -> Result | None:
        """Return the row that breaks the constraints least, each measured by its own spread."""
        m = self._outputs.m
        violations = (np.maximum(values, 0) / self.archive.spreads())[:, m:].sum(axis=1)
        broken = (values[:, m:] > 0).any(axis=1) & ~np.isnan(violations)
        if not len(rows := np.flatnonzero(broken & np.array(self._allowed, dtype=bool))):
            return None
        row = rows[violations[rows].argmin()]
        x = self._box.shown(self.rows[row].point)
        return Result(x=x, fun=values[row, :m], constraints=values[row, m:])
