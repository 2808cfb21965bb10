"""Solve in the units that the data suggest, and if that goes badly, in those of the point reached.

The data cannot tell that exp(x) will be 1e12, or that a variable under a root will be zero. But
even a poor run soon shows it, and in the right units few iterations are needed. Likewise, a run may
succeed only because its objective is far smaller than the data suggest. It then shows the size
against which the gap should have been measured.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from researchkit.conic.kkt.matrices import entries
from researchkit.conic.path_following.phases import SOLVED, STALLED, Phases
from researchkit.conic.presolve.restatement import Restatement
from researchkit.conic.presolve.working_form import Point, WorkingForm
from researchkit.conic.problem import Problem
from researchkit.core.result import Status
from researchkit.core.run import Ending, Run, Stage

SLOW, RESCALED = 40, 25
"""A run with curved cones pauses after SLOW iterations, and one in new units may take RESCALED. An
earlier pause would delay runs that are about to end."""
MOST_RESCALINGS, MOVED = 3, 100
"""An attempt corrects a size by only a few digits. So another follows if a term of the objective
has grown or shrunk by the factor MOVED."""
VAGUE, MOST_SHARPENINGS = 100, 2
"""A success is vague if its gap is more than this many tol of the objective's terms. If it still is
after so many attempts in its own units, the objective is taken to be zero."""
FAINT = 1e-7
"""An entry of the equilibrated A below this is small enough to mislead a proof."""

Start = tuple[Point, Any]
"""A point in the user's rows, and the field ``_restated`` of the result that it came from."""


class Attempts:
    """The method of `solve`, between the user's rows and the restated ones.

    Attributes
    ----------
    phases : Phases
        The attempt whose point is reported.
    """

    def __init__(self, problem: Problem, form: WorkingForm, tol: float, run: Run) -> None:
        self._problem, self._tol, self._run = problem, tol, run
        self.phases, self._x = Phases(form.restated(problem), form, tol), 0 * problem.c

    def iterate(self, start: Start | None) -> Stage[Ending]:
        """Run the first attempt to its end, unless another finds a solution."""
        form = self.phases.form
        first = self.phases.iterate(self._restated(*start) if start else None)
        ending = yield from self._for_at_most(SLOW if form.cones.curved else np.inf, first)
        if ending != SOLVED and not self._run.limit():
            for T in self._other_units(is_proved=ending not in (None, STALLED)):
                if (yield from self._solves(T, self.phases.test.unit)):
                    ending = SOLVED
                    break
        ending = ending or self._run.limit() or (yield from first)
        if ending == SOLVED and form.restatement.can_tilt:
            yield from self._sharpen()
        return ending

    def report(self) -> dict[str, Any]:
        """Return the fields of the result, with the s and y of the user's own rows."""
        fields, T = self.phases.report(), self.phases.form.restatement
        if T.sizes is not None:  # `derivative` needs the digits that s and y may now lose
            fields["_restated"] = _, y, s = T, fields["y"], fields["s"]
            fields.update(y=T.multipliers(y, back=True), s=T.rows(s, back=True))
            if fields.get("status") is Status.CONVERGED:
                x = T.exact(fields["x"], self._problem.b)
                fields.update(x=x, fun=self._problem.objective(x))
        return fields

    def _restated(self, point: Point, earlier: Any) -> Point:
        """Return a start in the restated rows. An `earlier` result in the same has more digits."""
        if (T := self.phases.form.restatement).sizes is None:
            return point
        (x, y), zero = np.split(point.z, [self._problem.c.size]), self._problem.cones.zero
        y, s = (
            earlier[1:]
            if earlier[0] is T
            else (T.multipliers(y), T.rows(np.pad(point.s, (zero, 0))))
        )
        return Point(np.append(x, y), s[zero:])

    def _other_units(self, is_proved: bool) -> Iterator[Restatement]:
        """Yield the units that are worth a try: of the last point, of the data, and the user's.

        A proof that there is no solution takes entries of A that are 1e-9 of the others for zero.
        So it is doubted if there are such entries, and their units have not been estimated.
        """
        form, problem = self.phases.form, self._problem
        for _ in range(MOST_RESCALINGS if form.cones.curved and not is_proved else 0):
            if (T := Restatement(problem, x := self._x)).sizes is not None:
                yield T
            before, after = np.abs(problem.c * x), np.abs(problem.c * self._x)
            if not (np.maximum(before, after) > MOVED * np.minimum(before, after)).any():
                break
        if form.restatement.sizes is None:
            i, j, values = entries(form.matrix.A)
            sizes = np.abs(values) * form.scales[problem.c.size + i] * form.scales[j]
            is_faint = (sizes[sizes > 0] < FAINT).any()
            if is_faint and (T := Restatement(problem, 0 * problem.c)).sizes is not None:
                yield T
        elif not is_proved:
            yield Restatement()

    def _sharpen(self) -> Stage[None]:
        """Follow a vague success by an attempt in its own units, and in those of its objective."""
        first = self.phases
        for left in range(MOST_SHARPENINGS, -1, -1):
            best = self.phases.best
            assert best
            x, P = best.z[: self._problem.c.size], first.form.matrix.P
            terms = np.abs(self._problem.c).dot(np.abs(x)) + (0 if P is None else x.dot(P @ x))
            if not 0 < VAGUE * self._tol * terms < best.gap * best.allowed_gap / self._tol:
                return
            if not left or not (yield from self._solves(Restatement(self._problem, x), terms)):
                break
        self.phases = first

    def _solves(self, T: Restatement, unit: float) -> Stage[bool]:
        form = WorkingForm(self._problem, self.phases.form.system.choice, T)
        second = Phases(form.restated(self._problem), form, self._tol, unit)
        ending = yield from self._for_at_most(RESCALED, second.iterate(None), phase="rescaled")
        if ending == SOLVED:
            self.phases = second
        return ending == SOLVED

    def _for_at_most(
        self, count: float, stage: Stage[Ending], **label: str
    ) -> Stage[Ending | None]:
        """Follow a stage for so many iterations, or up to a limit. It can then be resumed."""
        while True:
            try:
                row = next(stage)
            except StopIteration as end:
                return end.value
            if row:
                self._x = row["x"] if row["phase"] == "cold" else self._x
                yield row | label
            elif (count := count - 1) < 0 or self._run.limit():
                return None
