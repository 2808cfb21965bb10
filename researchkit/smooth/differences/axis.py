"""A function along one variable: its probes, and the steps at which they tell the most."""

import math
from typing import Any, NamedTuple

import numpy as np

from researchkit.core.checks import Array
from researchkit.core.differences import EPSILON, Box
from researchkit.core.noise import Function, length

LEAST_GRAINS = 16  # the shortest step, in spacings of the floats at x
RUNG = 4.0  # the ratio of the two steps of an extrapolated difference

_LOPSIDED = 0.6  # probes at h and −h would miss all that is odd in the function, as in tanh at 0
_SIGNAL = 10.0  # a change of this many times the noise is no accident
_CLOSE = 10.0  # how far a bend may be from its goal; closer would cost calls
_STRIDE = 1e4  # the most that a step changes from one trial to the next
_NEAR, _FARTHEST = 1e-2, 1e30  # relative to a variable's size: how far to look for any response
_MOST_TRIALS = 40
_RUNGS_UP = 5  # from the step that resolves the bend, this reaches any use of double precision


class Fit(NamedTuple):
    """The slope and the curvature of a polynomial through probes, and the noise in each."""

    derivatives: Array
    errors: Array


class Goal(NamedTuple):
    """What a step should show: a bend of `clarity` times the `noise`, or else this `change`."""

    noise: float
    clarity: float
    change: float


class Resolved(NamedTuple):
    """A step over which the bend stands clear of the noise, and what was measured with it."""

    step: float
    curvature: float  # 0 if no bend was found
    responds: bool = True


class Axis:
    """`fun` as only ``x[index]`` moves, never outside the box. No probe is paid for twice."""

    def __init__(self, fun: Function, x: Array, value: Any, index: int, box: Box) -> None:
        self._fun, self._x, self._value, self._index = fun, x, value, index
        self._at, self._low, self._high = float(x[index]), box[0][index], box[1][index]
        self._changes: dict[float, Any] = {}
        self._size = max(abs(self._at), 1.0)
        self.shortest = LEAST_GRAINS * math.ulp(self._at)
        self.longest = max(self._high - self._at, self._at - self._low) / 2

    def probes(self, step: float, back: float = 1.0) -> list[float]:
        """Return two offsets where `fun` is finite: one on each side if it can be, or none."""
        for pair in ((step, -back * step), (step, 2 * step), (-step, -2 * step)):
            ends = [self._at + offset for offset in pair]
            inside = self._low <= min(ends) and max(ends) <= self._high
            usable = inside and self._at not in ends
            if usable and self._is_finite_at(ends[0]) and self._is_finite_at(ends[1]):
                return [end - self._at for end in ends]
        return []

    def _is_finite_at(self, end: float) -> bool:
        offset = end - self._at
        if offset not in self._changes:
            point = self._x.copy()
            point[self._index] = end
            try:
                self._changes[offset] = self._fun(point) - self._value
            except (OverflowError, ValueError):  # how `math` says infinity and NaN
                if abs(offset) <= self._size:  # not our far probes' fault
                    raise
                self._changes[offset] = math.nan
        return math.isfinite(length(self._changes[offset]))

    def is_walled_in(self) -> bool:
        """Test whether no probe was finite. The slope is then unknown, and must not pass for 0."""
        changes = self._changes.values()
        return bool(changes) and not any(math.isfinite(length(each)) for each in changes)

    def change(self, offset: float) -> Any:
        """Return how `fun` changed at a probe."""
        return self._changes[offset]

    def response(self, offsets: list[float]) -> float:
        """Return the largest change of `fun` at these probes."""
        return max(length(self._changes[offset]) for offset in offsets)

    def fit(self, offsets: list[float], noise: float) -> Fit:
        """Differentiate the polynomial through x and the probes."""
        unit = max(map(abs, offsets))
        powers = np.vander(np.divide(offsets, unit), len(offsets) + 1, increasing=True)[:, 1:]
        weights = np.linalg.inv(powers)[:2]
        factors = np.array([1 / unit, 2 / unit / unit])
        derivatives = weights @ np.array([self._changes[offset] for offset in offsets])
        gains = np.sqrt((weights**2).sum(axis=1) + weights.sum(axis=1) ** 2)
        noise += EPSILON * self.response(offsets)
        return Fit((derivatives.T * factors).T, noise * gains * factors)

    def resolve(self, step: float, usual: float, goal: Goal, far: bool) -> Resolved:
        """Find a step over which `fun` bends by about `goal.clarity` times the noise.

        The search begins at `step`. A straight line is accepted from the step `usual` on. Only
        with `far` is a variable that changes nothing followed beyond its own size.
        """
        found = Resolved(usual, 0.0, responds=False)
        short, long, last_bend = 0.0, math.inf, 0.0
        for _ in range(_MOST_TRIALS):
            step = min(max(step, self.shortest), self.longest)
            if not short < step < long:
                break
            if not (offsets := self.probes(step, _LOPSIDED)):
                long, step = step, math.sqrt(short * step) or step / 100
                continue
            curvature, response = (
                length(self.fit(offsets, 0.0).derivatives[1]),
                self.response(offsets),
            )
            bend, blur = curvature * step * step, goal.noise + EPSILON * response
            if bend < 2 * last_bend:
                break  # fun levels off before its bend is clear
            excess = bend / (goal.clarity * blur) if bend else 0.0
            if response > _SIGNAL * goal.noise and (excess <= _CLOSE or not short):
                found = Resolved(step, curvature if bend > _SIGNAL * blur else 0.0)
            straight = response > goal.change and step >= usual
            if excess <= _CLOSE and (excess >= 1 / _CLOSE or straight):
                break
            if excess > 1:
                long, step = step, step * max(excess**-0.5, 1 / _STRIDE)
            elif found.responds:
                short, last_bend = step, found.curvature * step * step
                to_bend, to_change = (
                    max(excess, 1 / goal.clarity) ** -0.5,
                    goal.change / (response or 1),
                )
                step *= min(to_bend, max(2 * to_change, 2)) if step >= usual else to_bend
            elif step < self._size * (_FARTHEST if far else _NEAR):
                short, step = step, self._next_to_try(step, goal)
            else:
                break
            if not short < step < long and long > RUNG * short:
                step = math.sqrt(short * long)
        return Resolved(usual, 0.0) if self.is_walled_in() else found

    def _next_to_try(self, step: float, goal: Goal) -> float:
        """With no response yet, go gently where one is likely, and stride elsewhere."""
        if _STRIDE**-3 < step / self._size < _STRIDE:
            return step * math.sqrt(goal.clarity)
        return max(step * _STRIDE, 1 / _FARTHEST)

    def extrapolated(self, step: float, noise: float) -> Fit | None:
        """Differentiate to fourth order, with probes at `step` and at `RUNG` times as far."""
        near, far = self.probes(step), self.probes(RUNG * step)
        return self.fit(near + far, noise) if near and far else None

    def plain(self, step: float, noise: float) -> tuple[Any, float]:
        """Differentiate to second order. Return the slope, and its error as half the step shows."""
        near, far = self.probes(step / 2), self.probes(step)
        if not (near and far):
            return math.nan * self._value, math.inf
        fit = self.fit(far, noise)
        change = length(self.fit(near, noise).derivatives[0] - fit.derivatives[0])
        return fit.derivatives[0], max(change, 2 * float(fit.errors[0]))

    def climb(
        self, step: float, farthest: float, noise: float, order: int, rungs_down: int
    ) -> tuple[float, Any, float]:
        """Widen the step of extrapolated differences until truncation outweighs the noise.

        Returns the best step for the derivative of this order, that derivative, and its error.
        It begins `rungs_down` below `step`, and no probe goes beyond `farthest`.
        """
        farthest = min(max(farthest, RUNG**2 * self.shortest), self.longest)
        highest = max(step, self.shortest) * RUNG**_RUNGS_UP
        step = min(max(step / RUNG**rungs_down, self.shortest), farthest / RUNG**2)
        best = step, math.nan * self._value, math.inf
        fit = self.extrapolated(step, noise)
        while step < highest:
            wider = self.extrapolated(RUNG * step, noise) if RUNG**2 * step <= farthest else None
            if fit is None or wider is None:
                break
            derivative = fit.derivatives[order - 1]
            change = length(wider.derivatives[order - 1] - derivative)
            # Where truncation makes the change, nearly all of it is the wider step's own error.
            error = max(change / RUNG, 2 * float(fit.errors[order - 1]))
            if error > 2 * best[2]:
                break
            if error < best[2]:
                best = step, derivative, error
            step, fit = RUNG * step, wider
        return best
