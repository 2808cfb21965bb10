"""One run of the smoothing Newton method of `solve`, a step at a time.

The equations are Px + c + A'y = 0, Ax + s = b and y = Π(y − s), where Π is the projection on the
cones, smoothed by μ. As in the paper, no iterate has to lie in the cones, which is why any point
can be a start. It departs from Algorithm 1 in two ways.

- Each step lowers μ as far as it can while y and s leave their cones by no more than about μ.
- The equations are made homogeneous: b and c are multiplied by a new unknown τ, which has a
  partner κ with τκ = μ², and one more equation sets the duality gap to −κ. After each step the
  point is divided by τ. So a step can enlarge the whole point a hundredfold, and μ with it. That
  reaches solutions far from the start, and where there is none, it leads to a certificate.
"""

import math

import numpy as np

from researchkit.conic.cones.interface import Jacobian
from researchkit.conic.kkt.matrices import rms
from researchkit.conic.path_following.iterate import Iterate
from researchkit.conic.path_following.newton_step import Direction, NewtonStep, ray
from researchkit.conic.path_following.starts import cold_start, warm_start
from researchkit.conic.presolve.working_form import Point, WorkingForm
from researchkit.conic.problem import Problem
from researchkit.core.checks import Array
from researchkit.core.linalg import largest

MARGIN = 1.0
"""A step may leave the cones by this many μ. More allows longer steps, which smoothing undoes."""
LEAST_TAU, LEAST_SHARE = 0.01, 1e-6
"""A step leaves at least these shares of τ and of μ². Less would outrun the system's accuracy."""
BALANCED, BALANCING_PACE = 3, 0.125
"""Units within this ratio stay. Others move by this power of it; a faster move upsets the path."""
NEARLY_FULL = 0.9
"""After a step of this length, what is left of the residuals is taken to come from curvature and
from the system's shifts, and not from cutting the step short."""
SHORT, SHORTEST = 0.5, 0.01
"""A short step from a warm start shows that the solution has moved by more than μ allows for, and
the steps would crawl. So μ is divided by the root of that step's length, or of the shortest."""
STEP_ACCURACY, FINAL_ACCURACY = 1e-4, 1e-8
"""The relative residuals to which the directions are refined. Each refinement costs a solve."""
LEAST_SKEW, LARGEST_SKEW = 1e-3, 100
"""The ratio of Δs to Δy that the units follow is kept within these multiples of that of x to y.
Beyond them, one of the system's two shifts would be large beside its unknowns, and spoil the steps.
The lower limit is the wider one, because the multipliers may have to grow a long way."""


class Path:
    """An iterate and its smoothing parameter. Without a `start`, the start is cold.

    A cold start expects the bounds from the size `loose` on to be idle.

    Attributes
    ----------
    mu, step_length, tau : float
        As the last step left them; τ is the one by which the point was then divided.
    warm : bool
        Whether there was a start.
    growth : float
        The factor by which all those divisions have enlarged the point.
    """

    def __init__(
        self, form: WorkingForm, problem: Problem, start: Point | None, loose: float = math.inf
    ) -> None:
        self._at, self._system, self._cones = Iterate(form, problem), form.system, form.cones
        self._rows = problem.b.size
        self.mu = warm_start(self._at, start) if start else cold_start(self._at, loose)
        self.warm, self._accuracy = bool(start), STEP_ACCURACY
        self.step_length = 1.0 if start else math.nan
        self.tau = self.growth = self._imbalance = 1.0

    @property
    def z(self) -> Array:
        """The iterate's x and y, in the user's terms."""
        return self._at.for_user(self._at.point)

    @property
    def smoothing_gap(self) -> float:
        """The duality gap that the smoothing itself causes."""
        at = self._at
        return float(self._cones.degree * (self.mu * at.primal_unit) * (self.mu * at.dual_unit))

    def exceeds(self, size: float) -> bool:
        """Tell whether the working x has an entry beyond this size."""
        at = self._at
        return size < math.inf and largest(at.z[: self._system.n]) * at.primal_unit > size

    def step(self, *, hold: bool = False, homogeneous: bool = True) -> None:
        """Smooth, factor, predict, correct and move. With `hold`, μ stays as it is.

        A step that is not `homogeneous` keeps τ = 1 and the units. That is cheaper, and faster
        near a solution.
        """
        self._rebalance()
        homogeneous = homogeneous and not hold
        if self.warm and self.step_length < SHORT and not hold:
            self.mu /= math.sqrt(max(self.step_length, SHORTEST))
        jacobian = self._at.linearise(self.mu)
        self.mu = jacobian.mu

        shift = None
        while shift != self._system.shift:  # it rises when the factors prove unsound
            shift = self._system.shift
            newton = NewtonStep(self._at, jacobian, homogeneous)
            # The step for μ = 0 shows how far μ can fall, and how the path bends.
            predictor = newton.predictor()
            reach = 0.0 if hold else self._longest_step(jacobian, predictor, share=0.0)
            share = max((1 - reach) ** 2, LEAST_SHARE)
            direction = newton.corrector(predictor, reach, share, self._accuracy)

        self._move(direction, self._longest_step(jacobian, direction, share), share)
        # A warm start took its units from a solution. New ones would move every curved cone off the
        # path, and the steps would crawl.
        keeps_units = not homogeneous or (self.warm and self._cones.curved)
        self._imbalance = 1.0 if keeps_units else self._ratio_of_units(predictor)

    def finish(self, primal: float, dual: float) -> None:
        """Concentrate on the two residuals, once they are all that is left to reduce.

        What a full step leaves of them comes from the system's two shifts. So the solves are
        refined further, and the units, which trade one shift for the other, favour the larger one.
        """
        self._accuracy = FINAL_ACCURACY
        if self.step_length > NEARLY_FULL:
            self._imbalance = dual / primal if primal else math.inf

    def heading(self) -> Array:
        """Return the x and y along which the iterates run off, if they do."""
        assert self._at.jacobian
        return self._at.for_user(ray(self._system, self._at.jacobian), np.zeros(self._rows))

    def response(self, dc: Array, db: Array) -> Array:
        """Return roughly how x and y change with c and b, by the last step's factors."""
        if not self._at.jacobian:
            self._at.linearise(self.mu)
        return self._at.response(dc, db, accuracy=1.0)

    def _longest_step(self, jacobian: Jacobian, direction: Direction, share: float) -> float:
        """Return the longest step, up to one, that keeps τ positive and y and s near the cones.

        The margin shrinks along the step as μ falls to √share of itself, and it is measured
        before the division by τ.
        """
        margin, tau = MARGIN * self.mu, direction.tau
        shrinking = margin * (tau + 1 - math.sqrt(share))
        change = direction.change[self._system.free :].reshape(2, -1)
        rate = jacobian.approach(change, margin, shrinking, 1 + tau)
        rate = max(rate - tau, -tau / (1 - LEAST_TAU), 1.0)
        return 1 / rate if math.isfinite(rate) else 0.0

    def _move(self, direction: Direction, length: float, share: float) -> None:
        self.step_length, self.tau = length, 1.0
        if length:
            self.tau += length * direction.tau
            self._at.point += (length / self.tau) * direction.change
            self.growth /= self.tau
            aimed_at = (1 - length + length * share) * self.mu * self.mu / self.tau / self.tau
            # Second-order terms may leave the products of y and s above that μ².
            reached = self._at.y.dot(self._at.s) / (self._cones.degree or 1)
            self.mu = math.sqrt(max(aimed_at, reached))

    def _ratio_of_units(self, predictor: Direction) -> float:
        """Return how much more the predictor changes s than y."""
        change, z, n = predictor.change, self._at.z, self._system.n
        ratio = max(rms(z[:n]), self.mu) / (max(rms(z[n:]), self.mu) or 1.0)
        primal, dual = rms(change[z.size :]), rms(change[self._system.free : z.size])
        if primal > 0 and dual > 0:
            return min(max(primal / dual, ratio * LEAST_SKEW), ratio * LARGEST_SKEW)
        return ratio

    def _rebalance(self) -> None:
        """Move the units towards those in which Newton's step changes s and y equally."""
        if not 1 / BALANCED < self._imbalance < BALANCED:
            factor = min(max(self._imbalance, 1e-4), 1e4) ** BALANCING_PACE
            self._at.rescale(factor, 1 / factor)
