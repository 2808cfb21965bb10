"""Decide what kind of move the next evaluation is, and from where.

Most moves are local steps from the front point that promises the most hypervolume. Two kinds search
a model of the whole box instead, for as long as they gain: global steps, which have the same aim,
and leaps to other pieces of the front. They are wasted where that model cannot predict far from its
data, as on a rugged function, so it must first pass a cross-validation. The other moves explore,
and their share grows as gains dry up.

Under noise a local model would follow the noise, so every move is a global step.
Nothing here knows the budget.
"""

from dataclasses import dataclass

import numpy as np

from researchkit.core.checks import Array
from researchkit.pareto.guided.archive import Archive
from researchkit.pareto.guided.infill import clearance
from researchkit.pareto.guided.leaps import PAUSES, Pause, widened
from researchkit.pareto.guided.moves import Moves
from researchkit.pareto.guided.overview import ROWS, Overview, estimates
from researchkit.pareto.guided.space import Space
from researchkit.pareto.guided.staircase import Rows, Staircase

# The first points form a Latin hypercube of at least this size. More would see more of the box,
# and leave less of a small budget to the models.
LEAST_DESIGN = 12
# Gains are measured from a reference point this many spans beyond the front: a larger margin
# extends the front rather than fills it. Global steps, steps from an end and exploring moves could
# find a new piece of front, and draw a margin up to so many times larger.
MARGIN = 0.4
GLOBAL_REACH, END_REACH, EXPLORING_REACH = 3.0, 10.0, 100.0
# An end of the front promises as much as this many average gaps. Again, more extends the front.
END_GAPS = 4.0
# The weight that a point's record keeps at each new step from it. Less leaves a bad point sooner.
MEMORY = 0.6
# At each evaluation, the ends of the front regain this share of their lost trust, so that a
# long run tries again to extend them.
FORGIVENESS = 0.01
# A trust radius grows by the first factor after a gain, and shrinks by the second after none.
GROWTH, SHRINKAGE = 2.0, 0.7
# Each pending step from a point multiplies its priority by this. Less spreads a batch wider.
PENDING_DISCOUNT = 0.4
# The yield of a kind of move is a running mean of its gains, in which the newest has this weight.
# Gains are capped, so that one lucky move does not set the share of exploring for long.
STEP_WEIGHT, EXPLORING_WEIGHT, GAIN_CAP = 0.1, 0.05, 0.05
# Exploring escapes local fronts, and is wasted on a smooth problem. Its least share rises with the
# count of evaluations: (counts, shares).
LEAST_EXPLORING = (80, 160), (0.1, 0.25)
MOST_EXPLORING = 0.5
# The share of exploring moves that survey the box. The others are mutations.
SURVEYS = 0.2
# A leap is meant to go where the model is unsure, so this undoes the halving of `infill.OFFSETS`.
LEAP_DOUBT = 2.0
# Under noise no other move explores. So each step draws its doubt from between 1 and this factor,
# and has so many random candidates. With less of either, a run can stay on one part of the front.
NOISY_DOUBT, SCATTERED = 5.0, 400
# A global step has missed if it gains less than this share of the yield of steps. That mean lags
# behind as gains shrink, so a larger share would end global steps that are as good as any.
GLOBAL_SHARE = 0.25
# Coming nearer to feasibility counts as this modest gain.
PROGRESS = 0.01
# So many infeasible rows that would improve the front are kept in view, the least violated ones.
PROMISING = 10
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
    """Propose valid points of a `space`, and learn from their outputs in any order.

    `reference` has the worst value of interest for each objective, which may be infinite.
    """

    def __init__(
        self,
        space: Space,
        reference: Array,
        n_constraints: int,
        noisy: bool,
        rng: np.random.Generator,
    ) -> None:
        self.space, self._noisy, self._rng, n = space, noisy, rng, space.box.n
        self.archive = Archive(space.n, reference, n_constraints)
        self._design_size = size = max(LEAST_DESIGN, space.n + 2)
        strata = rng.permuted(np.tile(np.arange(size), (n, 1)), axis=1).T
        cube = (strata + rng.random((size, n))) / size  # a Latin hypercube
        self._design = list(space.spread(cube, rng))
        # For each row: how well steps from it kept their promise, the share of its trust radius
        # that is left, and the gain that it brought.
        self._trust, self._stride, self._gain = np.empty((3, 0))
        self._step_yield, self._exploring_yield = 0.01, 0.0
        self._explored = 0
        self._owed = 0.0
        self.overview = Overview(self.archive, size, noisy=noisy)
        self._aim: Staircase | None = None  # that of the last leap
        self._pauses = {origin: Pause(size, *PAUSES[origin]) for origin in PAUSES}

    @np.errstate(all="ignore")  # outputs near overflow spoil a model, which costs only that move
    def propose(self, pending: list[Proposal]) -> Proposal:
        """Return the next point. Where variables are whole, it may be one that was tried."""
        archive = self.archive
        inside = archive.count - len(archive.outside)
        while self._design and inside + len(pending) < self._design_size:
            point = self._design.pop()
            if self.room(point[None], pending) > 1e-6:  # known points may come from this seed
                return Proposal(point, "design")
        if not self._shows_a_way():
            return self.fill(pending)
        move = self._move(pending)
        return move if np.isfinite(move.point).all() else self.fill(pending, move)

    def fill(self, pending: list[Proposal], unfit: Proposal | None = None) -> Proposal:
        """Return a point far from all others, perhaps in place of an `unfit` proposal.

        It keeps that one's anchor, which must lose trust, or the same step would be tried for ever.
        """
        candidates = self.space.spread(self._rng.random((20, self.space.box.n)), self._rng)
        point = candidates[self.room(candidates, pending).argmax()]
        return Proposal(point, "fill", *((unfit.anchor, unfit.promise) if unfit else ()))

    def room(self, points: Array, pending: list[Proposal]) -> Array:
        """Return the distance from each of `points` to the nearest that is evaluated or pending."""
        return clearance(points, np.vstack([self.archive.points, *(p.point for p in pending)]))

    def check(self) -> Proposal:
        """Return a point beside one that worked. It fails only if the function is out of order."""
        points = self.archive.points
        working = points[self._rng.choice(self.archive.usable, 20)]
        base = working[clearance(working, points[self.archive.failed]).argmax()]
        others = working[(working != base).any(axis=1)]
        aim = others[0] if len(others) else self._rng.random(self.archive.n)
        point = base + CHECK_STEP * self._rng.uniform(0.5, 1) * (aim - base)
        return Proposal(next(iter(self.space.valid(point[None])), base), "check")

    def learn_outside(self, point: Array | None, outputs: Array) -> None:
        """Store an evaluation from outside the box or the rules, for the models only."""
        self.archive.add(point, outputs, inside=False)
        self._open_record(1.0, 1.0, 0.0)

    @np.errstate(all="ignore")
    def learn(self, proposal: Proposal, outputs: Array) -> None:
        """Store an evaluation, and credit its gain to the move and to the point it came from."""
        gain, origin = float(np.nan_to_num(self._add(proposal.point, outputs))), proposal.origin
        kept_up = origin == "global" and gain > GLOBAL_SHARE * self._step_yield
        if origin in self._pauses:
            gained = kept_up or (origin == "leap" and self._leads(outputs))
            self._pauses[origin].judge(gained=gained)
            self._owed -= not gained  # a miss has only explored, and uses up a turn of exploring
        if kept_up or proposal.anchor is not None:
            self._step_yield += STEP_WEIGHT * (min(gain, GAIN_CAP) - self._step_yield)
        trust, stride, momentum = 1.0, 1.0, gain
        if proposal.anchor is not None:
            trust, stride, momentum = self._judge_step(proposal.anchor, proposal.promise, gain)
        elif origin in ("mutation", "survey"):
            surprise = min(gain, GAIN_CAP) - self._exploring_yield
            self._exploring_yield += EXPLORING_WEIGHT * surprise
        self._open_record(trust, stride, momentum)
        ends = self._ends()
        self._trust[ends] += FORGIVENESS * (1 - self._trust[ends])

    def _leads(self, outputs: Array) -> bool:
        archive, aim = self.archive, self._aim
        return bool(aim and archive.admits(outputs) and aim.lead(outputs[None, : archive.m]) > 0)

    def _judge_step(self, anchor: int, promise: float, gain: float) -> tuple[float, float, float]:
        """Update the anchor's trust, stride and gain, and return those of the new point."""
        kept = min(1.0, 2 * gain / promise) if promise else 1.0  # half the promise is enough
        self._trust[anchor] += (1 - MEMORY) * (kept - self._trust[anchor])
        self._gain[anchor] *= MEMORY
        # A model in many variables needs many tries, so its radius shrinks more slowly.
        factor = GROWTH if gain > 0 else SHRINKAGE ** min(1, 4 / self.space.box.n)
        self._stride[anchor] = min(1.0, factor * self._stride[anchor])
        momentum = gain if anchor in self.archive.front else max(gain, self._gain[anchor])
        return max(self._trust[anchor], kept), self._stride[anchor], momentum

    def _open_record(self, trust: float, stride: float, gain: float) -> None:
        records = np.array([self._trust, self._stride, self._gain])
        self._trust, self._stride, self._gain = np.column_stack([records, (trust, stride, gain)])

    def _shows_a_way(self) -> bool:
        """Whether the data show any way to go. Failures that all give one code do not."""
        archive = self.archive
        if len(archive.usable) >= 2:
            return bool(len(archive.front) or len(archive.eligible))
        return len(archive.guiding) > 0 and len(set(archive.violations(archive.eligible))) > 1

    def _add(self, point: Array, outputs: Array) -> float:
        """Store a row, and return the normalised hypervolume that it adds."""
        archive = self.archive
        staircase = self._staircase([]) if len(archive.front) else None
        row = archive.add(point, outputs)
        if staircase is None:
            rows = archive.eligible
            return PROGRESS * (row in rows and rows[archive.violations(rows).argmin()] == row)
        gain = staircase.gain(outputs[None, None, : archive.m])[0] if row in archive.front else 0
        return min(float(gain), 1.0)

    def _exploring_is_due(self) -> bool:
        """Give exploring moves a share of the turns, in proportion to what they have gained."""
        # The second term is the benefit of the doubt, which fades as they are tried.
        hope = self._exploring_yield + 0.02 / (self._explored + 10)
        least = np.interp(self.archive.count, *LEAST_EXPLORING)
        self._owed += np.clip(hope / (hope + self._step_yield), least, MOST_EXPLORING)
        due = self._owed >= 1
        self._owed -= due
        self._explored += due
        return due

    def _move(self, pending: list[Proposal]) -> Proposal:
        archive = self.archive
        if self._noisy and len(archive.usable) >= 2:
            # Gains count against the front that the model estimates, and so past lucky draws.
            model, rows = self.overview.model(), self.overview.rows()
            archive.revise(rows, estimates(model, archive, rows)[0])
            moves = self._moves(pending, self._staircase(pending, EXPLORING_REACH))
            doubt = NOISY_DOUBT ** self._rng.random()
            choice = moves.anywhere(model, self._promising(), doubt, SCATTERED)
            return Proposal(choice.point, "global", predicted=choice.predicted)
        if leap := self._global_move("leap", pending):
            return leap
        return self._explore(pending) if self._exploring_is_due() else self._step(pending)

    def _global_move(self, origin: str, pending: list[Proposal]) -> Proposal | None:
        """Return a leap or a global step, if it is due. Each waits for the outcome of the last."""
        asked, pause = self.archive.count + len(pending), self._pauses[origin]
        waiting = asked < pause.start + pause.length or any(p.origin == origin for p in pending)
        if waiting or not len(self.archive.front) or not self.overview.predicts():
            return None
        pause.start, doubt, staircase = asked, 1.0, self._staircase(pending, GLOBAL_REACH)
        if origin == "leap" and staircase:
            self._aim = widened(staircase, self.archive, self._design_size)
            doubt, staircase = LEAP_DOUBT, self._aim
        moves = self._moves(pending, staircase)
        choice = moves.anywhere(self.overview.model(), self._promising(), doubt)
        if choice.score > 0:
            return Proposal(choice.point, origin, predicted=choice.predicted)
        pause.judge(gained=False)
        return None

    def _explore(self, pending: list[Proposal]) -> Proposal:
        moves = self._moves(pending, self._staircase(pending, EXPLORING_REACH))
        if self._rng.random() < SURVEYS or not len(self.archive.front):
            return Proposal(moves.survey().point, "survey")
        return Proposal(moves.mutation().point, "mutation")

    def _step(self, pending: list[Proposal]) -> Proposal:
        archive = self.archive
        if len(archive.front):
            anchor, promise = self._most_promising(pending)
            # The global model smooths over a cusp at an end, and lacks data once it is full.
            suited = anchor not in self._ends() and len(archive.usable) < ROWS
            if suited and (step := self._global_move("global", pending)):
                return step
            holders = archive.corners.rows
            beside = np.setdiff1d(holders[:, (holders == anchor).any(axis=0)], [anchor, -1])
        else:
            rows, beside, promise = archive.eligible, archive.front, PROGRESS
            anchor = int(rows[(archive.violations(rows) / self._trust[rows]).argmin()])
        staircase = self._staircase(pending, END_REACH if anchor in self._ends() else 1.0)
        choice = self._moves(pending, staircase).local(anchor, beside, self._stride[anchor])
        predicted = choice.predicted if len(archive.usable) else None
        return Proposal(choice.point, "local", anchor, promise, predicted)

    def _most_promising(self, pending: list[Proposal]) -> tuple[int, float]:
        """Return a row of the front, by its largest gap and its own gain, and what it promises."""
        archive, staircase = self.archive, self._staircase([])
        assert staircase is not None
        front, holders, gaps = archive.front, archive.corners.rows, staircase.gaps()
        ends = (holders >= 0).sum(axis=0) == 1
        gaps[ends] = 0.1 if ends.all() else END_GAPS * gaps[~ends].mean()
        largest = np.zeros(archive.count + 1)  # the last place takes the reference's, -1
        np.maximum.at(largest, holders.ravel(), np.tile(gaps, archive.m))
        promises = largest[front] + self._gain[front]
        priorities = promises * self._trust[front]
        for proposal in pending:
            priorities[front == proposal.anchor] *= PENDING_DISCOUNT
        place = int(priorities.astype(np.float32).argmax())  # single precision hides rounding
        return int(front[place]), float(promises[place])

    def _promising(self) -> Rows:
        """Return the infeasible rows that would improve the front, the least violated first."""
        archive, rows = self.archive, self.archive.eligible
        if len(archive.front) and (staircase := self._staircase([])):
            rows = rows[(archive.outputs[rows, archive.m :] > 0).any(axis=1)]
            if len(rows):
                rows = rows[staircase.gain(archive.outputs[None, rows, : archive.m]) > 0]
        return rows[archive.violations(rows).argsort(kind="stable")[:PROMISING]]

    def _ends(self) -> Rows:
        """Return the rows of the front that are best in some objective."""
        front = self.archive.front
        return front[self.archive.front_values.argmin(axis=0)] if len(front) else front

    def _moves(self, pending: list[Proposal], staircase: Staircase | None) -> Moves:
        running = np.reshape([proposal.point for proposal in pending], (-1, self.space.n))
        return Moves(self.space, self.archive, staircase, running, self._rng)

    def _staircase(self, pending: list[Proposal], reach: float = 1.0) -> Staircase | None:
        """Return the front as if pending steps came out as predicted; or None, if there is no aim.

        Its margin is up to `reach` times the least.
        """
        archive, corners, values = self.archive, self.archive.corners, self.archive.front_values
        if not len(values):
            if not len(archive.usable) or np.isinf(archive.reference).all():
                return None
            span = archive.spreads()[: archive.m]
            worst = archive.outputs[archive.usable, : archive.m].max(axis=0)
            return Staircase(corners, span, np.minimum(worst + span, archive.reference))
        for expected in (p.predicted for p in pending if p.predicted is not None):
            if (expected < corners.upper.T).all(axis=1).any():
                corners = corners.including(expected, -1)
                values = np.vstack([values[(values < expected).any(axis=1)], expected])
        worst = values.max(axis=0)
        span = worst - values.min(axis=0)
        if not span.all():
            span = np.where(span > 0, span, archive.spreads()[: archive.m])
        margin = MARGIN * reach ** self._rng.random() if reach > 1 else MARGIN
        return Staircase(corners, span, np.minimum(worst + margin * span, archive.reference))
