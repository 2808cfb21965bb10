"""Decide what kind of move the next evaluation is, and from where.

Most moves are local steps from the front point that promises the most hypervolume. Early in a run
some are leaps to other pieces of the front. The rest explore, and their share grows as local gains
dry up. Nothing here knows the budget.
"""

from dataclasses import dataclass

import numpy as np

from researchkit.core.checks import Array
from researchkit.pareto.box import Box
from researchkit.pareto.dominance import nondominated
from researchkit.pareto.guided.archive import Archive
from researchkit.pareto.guided.infill import clearance
from researchkit.pareto.guided.lattice import snapped
from researchkit.pareto.guided.leaps import Leaps
from researchkit.pareto.guided.moves import Moves
from researchkit.pareto.guided.staircase import Staircase

# The first points form a Latin hypercube of at least this size. More would see more of the box,
# and leave less of a small budget to the models.
LEAST_DESIGN = 12
# Gains are measured from a reference point this many spans beyond the front: a larger margin
# extends the front rather than fills it. Steps from an end, and exploring moves, could find a new
# piece of front, and draw a margin up to so many times larger.
MARGIN = 0.4
END_REACH, EXPLORING_REACH = 10.0, 100.0
# An end of the front promises as much as this many average gaps. Again, more extends the front.
END_GAPS = 4.0
# The weight that a point's record keeps at each new step from it. Less leaves a bad point sooner.
MEMORY = 0.6
# At each evaluation, the two ends of the front regain this share of their lost trust, so that a
# long run tries again to extend them.
FORGIVENESS = 0.01
# A trust radius grows by the first factor after a gain, and shrinks by the second after none.
GROWTH, SHRINKAGE = 2.0, 0.7
# Each pending step from a point multiplies its priority by this. Less spreads a batch wider.
PENDING_DISCOUNT = 0.4
# The yield of a kind of move is a running mean of its gains, in which the newest has this weight.
# Gains are capped, so that one lucky move does not set the share of exploring for long.
LOCAL_WEIGHT, EXPLORING_WEIGHT, GAIN_CAP = 0.1, 0.05, 0.05
# Exploring escapes local fronts, and is wasted on a smooth problem. Its least share rises with the
# count of evaluations: (counts, shares).
LEAST_EXPLORING = (80, 160), (0.1, 0.25)
MOST_EXPLORING = 0.5
# The share of exploring moves that survey the box. The others are mutations.
SURVEYS = 0.2
# A check lies this share of the way from one design that worked to another.
CHECK_STEP = 0.01


@dataclass(frozen=True)
class Proposal:
    """A point to evaluate, and why.

    A local step also has the row that it starts from, the gain that was hoped for there, and the
    objectives that the model expects. Once it is pending, `x` is the point in the user's variables.
    """

    point: Array
    origin: str
    anchor: int | None = None
    promise: float = 0.0
    predicted: Array | None = None
    x: Array | None = None


class Strategy:
    """Propose points in the unit cube, and learn from their outputs in any order."""

    def __init__(self, box: Box, n_constraints: int, rng: np.random.Generator) -> None:
        self.box, n = box, box.n
        self.archive = Archive(n, n_constraints)
        self._rng = rng
        self._design_size = size = max(LEAST_DESIGN, n + 2)
        strata = rng.permuted(np.tile(np.arange(size), (n, 1)), axis=1).T
        self._design = list((strata + rng.random((size, n))) / size)  # a Latin hypercube
        # For each row: how well steps from it kept their promise, the share of its trust radius
        # that is left, and the gain that it brought.
        self._trust, self._stride, self._gain = np.empty((3, 0))
        self._local_yield, self._exploring_yield = 0.01, 0.0
        self._explored = 0
        self._owed = 0.0
        self.leaps = Leaps(size)
        self._current: Staircase | None = None  # the front as it stands

    @np.errstate(all="ignore")  # outputs near overflow spoil a model, which costs only that move
    def propose(self, pending: list[Proposal]) -> Proposal:
        """Return the next point. Where variables are whole, it may be one that was tried."""
        archive = self.archive
        running = np.reshape([proposal.point for proposal in pending], (-1, archive.n))
        inside = archive.count - len(archive.outside)
        while self._design and inside + len(pending) < self._design_size:
            point = snapped(self.box, self._design.pop())
            if self._room(point[None], pending) > 1e-6:  # known points may come from this seed
                return Proposal(point, "design")
        if len(archive.usable) >= 2 and len(archive.eligible):
            proposal = self._leap(pending, running)
            if proposal is None:
                move = self._explore if self._exploring_is_due() else self._step
                proposal = move(pending, running)
            if np.isfinite(proposal.point).all():
                return proposal
        return self.fill(pending)

    def fill(self, pending: list[Proposal]) -> Proposal:
        """Return a point far from all others."""
        candidates = snapped(self.box, self._rng.random((20, self.archive.n)))
        return Proposal(candidates[self._room(candidates, pending).argmax()], "fill")

    def check(self) -> Proposal:
        """Return a point beside one that worked. It fails only if the function is out of order."""
        points = self.archive.points
        working = points[self._rng.choice(self.archive.usable, 20)]
        base = working[clearance(working, points[self.archive.failed]).argmax()]
        others = working[(working != base).any(axis=1)]
        aim = others[0] if len(others) else self._rng.random(self.archive.n)
        return Proposal(base + CHECK_STEP * self._rng.uniform(0.5, 1) * (aim - base), "check")

    def learn_outside(self, point: Array | None, outputs: Array) -> None:
        """Store an evaluation from outside the box, for the models only."""
        self.archive.add(point, outputs, inside=False)
        self._open_record(1.0, 1.0, 0.0)

    @np.errstate(all="ignore")
    def learn(self, proposal: Proposal, outputs: Array) -> None:
        """Store an evaluation, and credit its gain to the move and to the point it came from."""
        if proposal.origin == "leap":
            self.leaps.judge(self.archive, outputs)
        gain = float(np.nan_to_num(self._add(proposal.point, outputs)))
        trust, stride, momentum = 1.0, 1.0, gain
        if proposal.anchor is not None:
            self._local_yield += LOCAL_WEIGHT * (min(gain, GAIN_CAP) - self._local_yield)
            trust, stride, momentum = self._judge_step(proposal.anchor, proposal.promise, gain)
        elif proposal.origin in ("mutation", "survey"):
            surprise = min(gain, GAIN_CAP) - self._exploring_yield
            self._exploring_yield += EXPLORING_WEIGHT * surprise
        self._open_record(trust, stride, momentum)
        ends = np.append(self.archive.front[:1], self.archive.front[-1:])
        self._trust[ends] += FORGIVENESS * (1 - self._trust[ends])

    def _judge_step(self, anchor: int, promise: float, gain: float) -> tuple[float, float, float]:
        """Update the anchor's trust, stride and gain, and return those of the new point."""
        kept = min(1.0, 2 * gain / promise) if promise else 1.0  # half the promise is enough
        self._trust[anchor] += (1 - MEMORY) * (kept - self._trust[anchor])
        self._gain[anchor] *= MEMORY
        # A model in many variables needs many tries, so its radius shrinks more slowly.
        factor = GROWTH if gain > 0 else SHRINKAGE ** min(1, 4 / self.archive.n)
        self._stride[anchor] = min(1.0, factor * self._stride[anchor])
        momentum = gain if anchor in self.archive.front else max(gain, self._gain[anchor])
        return max(self._trust[anchor], kept), self._stride[anchor], momentum

    def _open_record(self, trust: float, stride: float, gain: float) -> None:
        self._trust = np.append(self._trust, trust)
        self._stride = np.append(self._stride, stride)
        self._gain = np.append(self._gain, gain)

    def _room(self, points: Array, pending: list[Proposal]) -> Array:
        return clearance(points, np.vstack([self.archive.points, *(p.point for p in pending)]))

    def _add(self, point: Array, outputs: Array) -> float:
        """Return the normalised hypervolume that a new row adds."""
        archive, staircase = self.archive, self._current
        row = archive.add(point, outputs)
        joined = row in archive.front
        if joined or len(archive.front) == 1:  # one point takes its span from the other rows
            self._current = self._staircase([])
        if staircase is None:  # coming nearer to feasibility counts as a modest gain
            return 0.01 if len(archive.eligible) and archive.least_violated() == row else 0.0
        return min(float(staircase.gain(*staircase.normalise(outputs[:2]))), 1.0) if joined else 0.0

    def _exploring_is_due(self) -> bool:
        """Give exploring moves a share of the turns, in proportion to what they have gained."""
        # The second term is the benefit of the doubt, which fades as they are tried.
        hope = self._exploring_yield + 0.02 / (self._explored + 10)
        least = np.interp(self.archive.count, *LEAST_EXPLORING)
        self._owed += np.clip(hope / (hope + self._local_yield), least, MOST_EXPLORING)
        due = self._owed >= 1
        self._owed -= due
        self._explored += due
        return due

    def _leap(self, pending: list[Proposal], running: Array) -> Proposal | None:
        """Return a leap, if one is due. Each waits for the last, whose outcome sets the pause."""
        if not len(self.archive.front) or any(other.origin == "leap" for other in pending):
            return None
        moves = Moves(self.box, self.archive, None, running, self._rng)
        choice = self.leaps.choose(moves, self._expected_front(pending))
        return Proposal(choice.point, "leap", predicted=choice.predicted) if choice else None

    def _explore(self, pending: list[Proposal], running: Array) -> Proposal:
        moves = Moves(
            self.box, self.archive, self._staircase(pending, EXPLORING_REACH), running, self._rng
        )
        if self._rng.random() < SURVEYS or moves.staircase is None:
            return Proposal(moves.survey().point, "survey")
        return Proposal(moves.mutation().point, "mutation")

    def _step(self, pending: list[Proposal], running: Array) -> Proposal:
        front = self.archive.front
        if len(front):
            place, promise = self._most_promising(pending)
            anchor = int(front[place])
            beside = front[[i for i in (place - 1, place + 1) if 0 <= i < len(front)]]
        else:
            anchor, beside, promise = self.archive.least_violated(), front, 0.0
        reach = END_REACH if len(beside) < 2 else 1.0
        staircase = self._staircase(pending, reach) if pending or reach > 1 else self._current
        moves = Moves(self.box, self.archive, staircase, running, self._rng)
        choice = moves.local(anchor, beside, self._stride[anchor])
        predicted = choice.predicted if choice.score > 0 else None
        return Proposal(choice.point, "local", anchor, promise, predicted)

    def _most_promising(self, pending: list[Proposal]) -> tuple[int, float]:
        """Return a place on the front, by its larger gap and its own gain, and what it promises."""
        front, staircase = self.archive.front, self._current
        assert staircase is not None
        gaps = staircase.gaps() / 4  # what a point in the middle of a straight gap adds
        end = END_GAPS * gaps.mean() if len(gaps) else 0.1
        sides = np.concatenate([[end], gaps, [end]])
        promises = np.maximum(sides[:-1], sides[1:]) + self._gain[front]
        priorities = promises * self._trust[front]
        for proposal in pending:
            priorities[front == proposal.anchor] *= PENDING_DISCOUNT
        place = int(priorities.astype(np.float32).argmax())  # single precision hides rounding
        return place, float(promises[place])

    def _expected_front(self, pending: list[Proposal]) -> Array:
        """Return the front's values, as if pending steps came out as predicted."""
        values = self.archive.front_values
        if expected := [p.predicted for p in pending if p.predicted is not None]:
            values = np.vstack([values, *expected])
            values = values[nondominated(values)]
        return values

    def _staircase(self, pending: list[Proposal], reach: float = 1.0) -> Staircase | None:
        """Return the expected front, with a margin of up to `reach` times the least; or None."""
        if not len(self.archive.front):
            return None
        values = self._expected_front(pending)
        span = np.abs(values[-1] - values[0]) if len(values) > 1 else self.archive.spreads()[:2]
        return Staircase(
            values, span, MARGIN * reach ** self._rng.random() if reach > 1 else MARGIN
        )
