"""Decide whether a descent has reached a minimum.

A method's own short steps prove nothing, since its model may be blind in some direction. So the
Hessian is measured, and Newton's step is taken from it. The point is a minimum if

- that step is negligible beside the distance that each variable has come; or
- searches along it move only a little, while what it promises keeps shrinking, as happens where
  the Hessian is singular; or
- the fall that it promises is within the function's measured noise;

and if no way off a plateau, along a narrow valley or off a saddle leads lower. Otherwise the same
steps get the run going again, or their failure is explained.

With the user's gradient a *quick* examination usually suffices, which costs a gradient a variable.
A *full* one begins with a survey of the function's noise and scales, at several calls a variable.
"""

import math

from researchkit.core.checks import Array
from researchkit.core.linalg import largest, norm
from researchkit.core.objective import Point
from researchkit.core.result import Status
from researchkit.core.run import CHECK_LIMITS, Ending, Stage
from researchkit.smooth.convergence import criteria, diagnosis, escapes
from researchkit.smooth.convergence.criteria import LONG, NEGLIGIBLE, NOISES, SHORT, noise_at
from researchkit.smooth.directions.base import Proposal, first_move
from researchkit.smooth.directions.hessian import NOT_FINITE, Hessian
from researchkit.smooth.directions.newton_system import NewtonSystem
from researchkit.smooth.line_search.searches import ACCURATE_WOLFE, WOLFE, LineSearch
from researchkit.smooth.line_search.walk import Step, Walk

_SEARCHES = 3  # along Newton's steps, with one Hessian
_SHRINKING = 0.5  # of the promised fall, in each of those searches
_LONGEST_TRIAL = 1e3  # in the variables' scales, for the first trial of such a search
_CHANCES = 3  # examinations in a row that may find neither a minimum nor a lower point
_USUAL_TOL = 1e-6  # a gradient that programs have come to expect of a success
_RIDGE = 1e-6  # added to the Hessian's diagonal, as a share, to keep a step off a valley's floor

_SETTLED = "A minimum was confirmed: Newton's step, from the measured curvature, is negligible."
_WITHIN_NOISE = "A minimum was confirmed, as exactly as the noise in fun ({:.1g}) allows."

Outcome = Stage[Ending | None]
"""Takes a few steps, and returns the run's ending, or None if the run is to go on."""


class Examination:
    """The examinations of one run. With a `tol`, they only free a stuck run and leave saddles."""

    def __init__(self, walk: Walk, tol: float | None) -> None:
        self.walk, self.tol = walk, tol
        self.objective, self.direction = walk.objective, walk.direction
        self.hessian = self.direction.hessian or Hessian(self.objective, sparing=True)
        finishes = self.direction.takes_help and self.hessian.most_products is None
        self._watch = criteria.Watch(walk, SHORT if finishes else criteria.SMALL)
        self._last: Point | None = None  # where the last examination ended
        self._lowest, self._chances = walk.point, _CHANCES

    def is_due(self, proposal: Proposal) -> bool:
        """Test whether to examine the point in place of taking the method's next step."""
        return self.walk.point is not self._last and self._watch.is_due(proposal)

    def at_tol(self) -> Outcome:
        """The gradient is within tol. Only a method that has the Hessian looks further."""
        walk, message = self.walk, f"No entry of the gradient exceeds tol = {self.tol:g}."
        if self.direction.hessian is None:
            return Status.CONVERGED, message
        system = NewtonSystem(self.hessian(walk.point, walk.free), walk.free, walk.scales.unit)
        return (yield from self._unless_saddle(system, message, None))

    def examine(self, stuck: bool, failure: Ending | None = None) -> Outcome:
        """`stuck` says that the method cannot move, and `failure` is its reason, if it has one."""
        walk = self.walk
        if failure and (self.tol is not None or failure is NOT_FINITE):
            return failure
        if stuck or self.objective.differenced or walk.point is walk.start:
            return (yield from self._examine_fully(stuck, failure))

        # The extents serve as scales. That is sound if the Hessian proves to be balanced in them.
        curvatures = self.hessian.given_diagonal(walk.point)
        if curvatures is not None:
            walk.scales.update(walk.point, walk.gradient, curvatures)
        extents = walk.extents()
        H = self.hessian(walk.point, walk.free, extents)
        unit = extents if curvatures is None else walk.scales.unit
        system = NewtonSystem(H, walk.free, unit, self.hessian.most_products)
        if step := escapes.off_plateau(walk, system):
            return (yield from self._start_anew(step))
        fits_exactly = walk.has_vanished and walk.scales.travel.all()
        if curvatures is not None or fits_exactly or system.is_balanced(walk.gradient):
            return (yield from self._examine_quickly(system))
        return (yield from self._examine_fully(stuck, failure))

    def _examine_quickly(self, system: NewtonSystem) -> Outcome:
        walk = self.walk
        if (yield from self._follow_newton(system)) and criteria.has_levelled(walk):
            return (yield from self._finish(system, _SETTLED, SHORT * walk.extents()))
        return None

    def _examine_fully(self, stuck: bool, failure: Ending | None) -> Outcome:
        walk, origin, was_coarse = self.walk, self.walk.point, self.objective.coarse
        # The first examination can use the survey that has just ended forward differences.
        then = walk.surveyed_at
        if stuck or self._last or then is None or walk.share(origin.x - then.x) > 10 * LONG:
            walk.survey()
        H, steps = self.hessian(origin, walk.free), self.objective.differences.steps
        system = NewtonSystem(H, walk.free, steps, self.hessian.most_products)
        if not system.is_finite and self.direction.hessian:
            return NOT_FINITE
        if step := escapes.off_plateau(walk, system):
            return (yield from self._start_anew(step))

        blocked = walk.met_non_finite
        settled = yield from self._follow_newton(system)
        if message := self._verdict(system, settled, origin):
            if step := escapes.along_valley(walk, system):
                yield from self._take(step)
                return None
            return (yield from self._finish(system, message, steps))
        if was_coarse and not failure:  # the method has yet to try with an accurate gradient
            return None
        if stuck and walk.point is origin:
            return (yield from self._last_resort(blocked, failure))
        return self._go_on(blocked, stuck)

    def _follow_newton(self, system: NewtonSystem) -> Stage[bool]:
        """Search along Newton's steps. Return whether they show that x has settled."""
        walk, origin = self.walk, self.walk.point
        promise, shrinks = math.inf, True
        for searches_left in reversed(range(_SEARCHES + 1)):
            self._last = walk.point
            solved = system.step(walk.gradient)
            if solved is None or not system.covers(walk.gradient) or self._is_within_tol():
                return False
            newton, slight = solved[0], self._watch.slight_fall
            if self.tol is None and criteria.is_negligible(walk, system, newton, slight):
                return True
            last_promise, promise = promise, -float(walk.gradient @ newton)
            shrinks &= promise <= _SHRINKING * last_promise
            if not searches_left:
                break
            first = min(1.0, _LONGEST_TRIAL * first_move(walk.point.x, newton, walk.scales.unit))
            if not (step := self._search(Proposal(newton, first), ACCURATE_WOLFE)):
                return False
            yield from self._take(step)
            if self._has_left(origin):
                self._last = walk.point
                return False
        # fun must have settled too, unless it is on its way to 0.
        size = abs(walk.point.fun)
        short = walk.share(walk.point.x - origin.x) <= LONG
        return short and shrinks and not NEGLIGIBLE * size < promise < size / 100

    def _verdict(self, system: NewtonSystem, settled: bool, origin: Point) -> str:
        """Return the message of a success, or nothing."""
        walk = self.walk
        if self.tol is not None or criteria.is_unreadable(walk):
            return ""
        if settled and criteria.has_levelled(walk):
            return _SETTLED
        if not self._has_left(origin) and criteria.is_within_noise(walk, system):
            return _WITHIN_NOISE.format(self.objective.differences.noise)
        return ""

    def _finish(self, system: NewtonSystem, message: str, steps: Array) -> Outcome:
        """Bring the gradient down to its usual size if that is nearly free; look for a saddle."""
        walk = self.walk
        for _ in range(_SEARCHES if self.direction.takes_help else 0):
            if walk.gradient_norm <= _USUAL_TOL:
                break
            if not (solved := system.step(walk.gradient, ridge=_RIDGE * system.diagonal())):
                break
            line = walk.line(solved[0])
            if not (line.separates(0, 1) and line.value(1) <= line.value(0) + line.noise):
                break
            if not largest(walk.free_gradient(line.point(1))[1]) < walk.gradient_norm:
                break
            yield from self._take(Step(line, 1.0, {}))
        return (yield from self._unless_saddle(system, message, steps))

    def _unless_saddle(self, system: NewtonSystem, message: str, steps: Array | None) -> Outcome:
        """Step along negative curvature. Where that does not lower fun, the run has converged.

        `steps` are as for `off_saddle`. If they are not known, a survey finds them.
        """
        walk, converged = self.walk, (Status.CONVERGED, message)
        if not self.direction.takes_help:
            return converged
        vector, curvature = system.least_curvature()
        if math.isnan(curvature) and self.direction.hessian:
            return NOT_FINITE
        if not curvature < 0:
            return converged
        if steps is None:
            walk.survey()
            steps = self.objective.differences.steps
        if not (step := escapes.off_saddle(walk, vector, -curvature, steps)):
            return converged
        if self.tol is not None and -curvature * step.length <= self.tol * norm(vector):
            return converged  # so faint a saddle cannot lift the gradient above tol
        return (yield from self._start_anew(step))

    def _last_resort(self, blocked: bool, failure: Ending | None) -> Outcome:
        """Neither the method nor Newton's step helps: try the gradient, in the new scales."""
        walk, unit = self.walk, self.walk.scales.unit
        steepest = -unit * (unit * walk.gradient / norm(unit * walk.gradient))
        if not (step := self._search(Proposal(steepest), WOLFE)):
            return failure or diagnosis.stalled(walk, self.tol, blocked or walk.met_non_finite)
        yield from self._take(step)
        return self._go_on(blocked, stuck=True)

    def _go_on(self, blocked: bool, stuck: bool) -> Ending | None:
        """Let the method try again, unless that has brought nothing several times."""
        walk, lowest = self.walk, self._lowest
        fell = lowest.fun - walk.point.fun > max(NOISES * noise_at(walk), self._watch.slight_fall)
        if fell and walk.share(walk.point.x - lowest.x) > NEGLIGIBLE:
            self._lowest, self._chances = walk.point, _CHANCES
            if stuck:
                self.direction.restart(walk.scales.unit)
            return None
        self._chances -= 1
        if self._chances > 0 or (self._chances == 0 and self._is_within_tol()):
            return None
        return diagnosis.stalled(walk, self.tol, blocked)

    def _has_left(self, origin: Point) -> bool:
        """Test whether x has gone somewhere else, and really lower."""
        walk = self.walk
        fell = origin.fun - walk.point.fun > NOISES * noise_at(walk)
        return fell and walk.share(walk.point.x - origin.x) > LONG

    def _is_within_tol(self) -> bool:
        return self.tol is not None and self.walk.gradient_norm <= self.tol

    def _search(self, proposal: Proposal, search: LineSearch) -> Step | None:
        return self.walk.search(proposal, search) if self.direction.takes_help else None

    def _take(self, step: Step) -> Stage[None]:
        yield CHECK_LIMITS
        yield from self.walk.take(step)

    def _start_anew(self, step: Step) -> Outcome:
        """Take a step to where nothing that the method has learnt still holds."""
        yield from self._take(step)
        self.direction.restart(self.walk.scales.unit)
        return None
