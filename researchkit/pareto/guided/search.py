"""The guided search in the user's variables and signs, on which `front` and `FrontSearch` stand."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from researchkit.core.checks import Array, as_array, as_count, as_generator, as_matrix
from researchkit.core.result import Result, Status
from researchkit.core.threads import one_blas_thread
from researchkit.pareto.box import Box
from researchkit.pareto.dominance import objective_signs
from researchkit.pareto.guided.archive import Archive
from researchkit.pareto.guided.cosines import estimated_cosines
from researchkit.pareto.guided.lattice import Design, nearest_untried
from researchkit.pareto.guided.leaps import Leaps
from researchkit.pareto.guided.strategy import Proposal, Strategy
from researchkit.pareto.outcome import Outcome
from researchkit.pareto.result import FrontResult, column_names, evaluation_table

# Known points inform the models up to so many widths outside the box. Farther ones would set the
# models' scale, and blur them inside it.
_FARTHEST = 3.0
# A design that was tried gives way to the nearest new one among so many. A longer walk would take
# time, and end too far away to serve the same purpose.
_WALK = 200


class GuidedSearch:
    """Propose designs that are all different, and learn their outcomes in any order."""

    def __init__(self, box: Box, seed: Any, n_constraints: int, maximize: Any, known: Any) -> None:
        self._box = box
        self._n_constraints = as_count("n_constraints", n_constraints)
        self._signs = np.append(objective_signs(maximize), np.ones(self._n_constraints))
        self._columns = column_names(box.names or len(box.low), self._n_constraints)
        self._strategy = Strategy(box, self._n_constraints, as_generator(seed))
        self._pending: list[Proposal] = []
        self._told: list[tuple[Array, Outcome, str]] = []
        self._tried: set[Design] = set()
        for x, outcome in [] if known is None else self._read_known(known):
            self._learn_known(x, outcome)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Add what the first release did not pickle."""
        vars(self).update(state)
        if "_tried" not in state:
            self._columns = column_names(len(self._box.low), self._n_constraints)
            self._tried = {tuple(x) for x, _, _ in self._told}
            self._strategy.box, self._strategy.leaps = self._box, Leaps(self._strategy._design_size)

    @property
    def pending(self) -> Array:
        """The points (k, n) that were asked for, and neither told nor cancelled."""
        return np.reshape([self._design(p) for p in self._pending], (-1, len(self._box.low)))

    @property
    def front(self) -> tuple[Array, Array]:
        """The points (k, n) and the objectives (k, 2) of the front so far: a cheap `result`."""
        archive = self._archive
        x = np.reshape([self._told[row][0] for row in archive.front], (-1, len(self._box.low)))
        return x, archive.front_values * self._signs[:2]

    def result(self) -> FrontResult:
        """Return the front so far. The result is a `FrontResult`, and the search can go on."""
        archive = self._archive
        x = np.reshape([x for x, _, _ in self._told], (-1, len(self._box.low)))
        maximize = tuple((self._signs[:2] < 0).tolist())
        outcomes = [outcome for _, outcome, _ in self._told]
        table = evaluation_table(x, outcomes, self._columns, maximize, archive.outside)
        table["origin"] = [origin for _, _, origin in self._told]
        table["cosine"] = np.full(len(x), np.nan)
        with one_blas_thread():
            table["cosine"][archive.front] = estimated_cosines(archive)
        paid = [outcome for _, outcome, origin in self._told if origin != "known"]
        outputs = archive.outputs[archive.front] * self._signs
        return FrontResult.ended(
            *self._verdict(),
            x=x[archive.front],
            fun=outputs[:, :2],
            constraints=outputs[:, 2:],
            cosine=table["cosine"][archive.front],
            least_infeasible=self._least_infeasible(),
            nfev=len(paid),
            nfailed=sum(outcome.error is not None for outcome in paid),
            maximize=maximize,
            history=table,
        )

    @property
    def _archive(self) -> Archive:
        return self._strategy.archive

    def _design(self, proposal: Proposal) -> Array:
        return self._box.to_user(proposal.point) if proposal.x is None else proposal.x

    def _propose(self, *, check: bool = False) -> Proposal | None:
        """Add a new design to the pending ones. Return None if the box has no more.

        A `check` lies right beside a design that worked.
        """
        with one_blas_thread():
            proposal = self._strategy.check() if check else self._strategy.propose(self._pending)
        taken = self._tried | {tuple(self._design(p)) for p in self._pending}
        x = nearest_untried(self._box, self._design(proposal), taken, _WALK)
        if x is None and len(taken) < self._box.size:
            # It keeps its anchor, which must lose trust, or the same step would be tried for ever.
            proposal = replace(
                self._strategy.fill(self._pending), anchor=proposal.anchor, promise=proposal.promise
            )
            x = nearest_untried(self._box, self._design(proposal), taken)
        return None if x is None else self._hold(x, proposal)

    def _propose_again(self, x: Array, *, check: bool = False) -> Proposal:
        """Make a journal's point pending. It replaces the next proposal, if that differs."""
        proposal = self._propose(check=check)
        if proposal and np.array_equal(self._design(proposal), x):
            return proposal
        self._withdraw(proposal)
        return self._hold(x)

    def _hold(self, x: Array, proposal: Proposal | None = None) -> Proposal:
        """Make `x` pending, for the reason that `proposal` gives, if any."""
        point = self._box.to_unit(x.clip(self._box.low, self._box.high))
        self._pending.append(replace(proposal or Proposal(point, "told"), point=point, x=x))
        return self._pending[-1]

    def _withdraw(self, proposal: Proposal | None) -> None:
        self._pending = [other for other in self._pending if other is not proposal]

    def _settle(self, proposal: Proposal, x: Array, outcome: Outcome) -> None:
        """Learn the outcome of a pending proposal, which was evaluated at `x`."""
        self._withdraw(proposal)
        point = self._box.to_unit(x.clip(self._box.low, self._box.high))
        self._strategy.learn(replace(proposal, point=point), self._minimised(outcome))
        self._told.append((x, outcome, proposal.origin))
        self._tried.add(tuple(x))

    def _minimised(self, outcome: Outcome) -> Array:
        return outcome.outputs * (np.nan if outcome.error else self._signs)

    def _learn_known(self, x: Array, outcome: Outcome) -> None:
        box, point = self._box, self._box.to_unit(x)
        if box.holds(x):
            self._settle(Proposal(point, "known"), x, outcome)
            return
        # The models have no axis for a fixed variable, so another value of it would mislead them.
        modelled = (x == box.low)[box.low == box.high].all()
        modelled &= (np.abs(point - 0.5) <= 0.5 + _FARTHEST).all()
        self._strategy.learn_outside(point if modelled else None, self._minimised(outcome))
        self._told.append((x, outcome, "known"))

    def _verdict(self) -> tuple[Status, str]:
        archive = self._archive
        if len(archive.front) or archive.count == len(archive.outside):
            return Status.STOPPED, f"The front so far has {len(archive.front)} points."
        if len(archive.eligible):
            return Status.INFEASIBLE, (
                "No evaluation met the constraints, each of which must be ≤ 0; least_infeasible "
                "came nearest. Check their signs, evaluate more, or pass a feasible point as known."
            )
        first = next(outcome.error for _, outcome, _ in self._told if outcome.error)
        return Status.NON_FINITE, (
            f"Every evaluation failed; the first one: {first}. Check fun and bounds, or pass a "
            "point that works as known."
        )

    def _least_infeasible(self) -> Result | None:
        if len(self._archive.front) or not len(self._archive.eligible):
            return None
        x, outcome, _ = self._told[self._archive.least_violated()]
        return Result(
            x=x.copy(), fun=outcome.outputs[:2].copy(), constraints=outcome.outputs[2:].copy()
        )

    def _read_known(self, known: Any) -> list[tuple[Array, Outcome]]:
        n, size = len(self._box.low), len(self._signs)
        if hasattr(known, "columns"):
            named = set(self._columns[:n]) <= set(known.columns)
            names = self._columns if named else column_names(n, self._n_constraints)
            found = [c for c in known.columns if c in names or re.fullmatch(r"[xc]\d+", str(c))]
            if sorted(found) != sorted(names):
                raise ValueError(
                    f"known must have the columns {self._columns}, but it has "
                    f"{list(known.columns)}."
                )
            known = known[names[:n]], known[names[n:]]
        if not isinstance(known, tuple | list) or len(known) != 2:
            raise TypeError(
                "known must be a pair (points, values), or a table from to_dataframe()."
            )
        points = as_array("known points", self._box.by_name("known points", known[0]))
        points = as_matrix("known points", points, (None, n))
        values = as_array("known values", known[1], finite=False)
        values = as_matrix("known values", values, (len(points), size), finite=False)
        return [
            (x, Outcome.of(row, self._n_constraints)) for x, row in zip(points, values, strict=True)
        ]
