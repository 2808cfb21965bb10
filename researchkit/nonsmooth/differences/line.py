"""The function along one line through a point: its probes, and the step that suits it."""

import math

import numpy as np

from researchkit.core.checks import Array
from researchkit.core.objective import Objective, Point

NEAR_ENOUGH = 8.0  # the factor by which a step or a noise level may be off

_LEAP = 1e3  # the most that a step grows at once, so that no probe is much further than it must be
_MOST_TRIALS = 30  # enough for leaps over the whole range of plausible steps
_BENT = 1e-3  # the share of a change that may come from the bend, on a line that counts as straight


class Line:
    """The line x + t·way, which ends at the box. No probe is paid for twice.

    Attributes
    ----------
    step : float
        The t of a difference: 1, until `fit` finds a better one.
    responds : bool
        Whether any probe has changed f.
    """

    def __init__(self, objective: Objective, point: Point, way: Array) -> None:
        self._objective, self._point, self._way = objective, point, way
        self._box = objective.box or (-np.inf, np.inf)
        moving = way != 0
        ends = [(end - point.x)[moving] / way[moving] for end in self._box]
        self._back, self._ahead = np.minimum(*ends).max(), np.maximum(*ends).min()
        grains = np.abs(way) / np.spacing(np.abs(point.x))
        self._lead = int(grains.argmax())  # the variable whose move rounding changes least
        self._shortest = 4 / float(grains[self._lead])
        self._probes = {0.0: (0.0, 0.0)}
        self.step, self.responds = max(1.0, self._shortest), False

    def slope(self, central: bool) -> float:
        """Differentiate, backwards if there is more room there or f is not finite ahead."""
        sides = [self._room(self.step), self._room(-self.step)]
        if central and sides == [self.step, -self.step]:
            (ahead, rise), (behind, drop) = map(self._probe, sides)
            if math.isfinite(rise - drop):
                return (rise - drop) / (ahead - behind)
        slope = 0.0  # of a variable that the box fixes
        for offset, change in map(self._probe, sorted(sides, key=abs, reverse=True)):
            if offset and math.isfinite(slope := change / offset):
                break
        return slope

    def fit(self, target: float, least: Array | float, most: Array) -> float:
        """Set and return a step over which f changes by about `target`, if f changes at all.

        Some variable moves by `least` or more, and none is taken further than `most`.
        """
        shortest, farthest = (np.fmin.reduce(end / np.abs(self._way)) for end in (least, most))
        shortest = max(self._shortest, shortest)
        self.step = max(self.step, shortest)
        farthest = max(min(farthest, self._ahead - self._back), self.step)
        self.step = self._search(target, shortest, farthest) or self.step
        return self.step

    def is_curved(self, noise: float) -> bool:
        """Whether f bends over a step, and not at a kink."""
        return self._is_bent(self.step, noise) and not self._is_sharp(self.step, noise)

    def is_kinked(self, noise: float) -> bool:
        """Whether f has a kink within a few steps."""
        steps = self.step, 4 * self.step
        return any(self._is_bent(step, noise) and self._is_sharp(step, noise) for step in steps)

    def _search(self, target: float, shortest: float, farthest: float) -> float:
        """Bracket the step that `fit` asks for. Return 0 if none changes f."""
        step, short, long = self.step, 0.0, math.inf
        for _ in range(_MOST_TRIALS):
            response = self._response(step)
            self.responds |= response > 0
            if not target or target / NEAR_ENOUGH <= response <= target * NEAR_ENOUGH:
                return step
            short, long = (step, long) if response < target else (short, step)
            if long <= shortest or short >= farthest:
                return step if response else 0.0
            if long < NEAR_ENOUGH * short:
                break
            if response == math.inf:
                step = max(step / _LEAP, shortest)
            else:  # as if f were straight
                step = min(max(step / max(response / target, 1 / _LEAP), shortest), farthest)
            if short and long < math.inf and not 2 * short < step < long / 2:
                step = math.sqrt(short * long)
        if long == math.inf or self._response(long) == math.inf:
            return short if self._response(short) else 0.0
        # f is flat up to an edge, where another piece comes into play. Go by the slope there.
        return max(long * target / self._response(long), shortest)

    def _response(self, step: float) -> float:
        """Return the larger change in f on either side, or infinity if neither is finite."""
        changes = [self._probe(side)[1] for side in (step, -step) if self._room(side)] or [0.0]
        return max((abs(each) for each in changes if math.isfinite(each)), default=math.inf)

    def _is_bent(self, step: float, noise: float) -> bool:
        has_room = min(self._ahead, -self._back) >= 4 * step
        return has_room and self._bend(step) > max(_BENT * self._response(step), 4 * noise)

    def _is_sharp(self, step: float, noise: float) -> bool:
        """Over four times the step, a curve bends sixteen times as much, and a kink four times."""
        return 100 * noise < self._bend(4 * step) < 8 * self._bend(step)

    def _bend(self, step: float) -> float:
        return abs(self._probe(step)[1] + self._probe(-step)[1])

    def _room(self, offset: float) -> float:
        return float(min(max(offset, self._back), self._ahead))

    def _probe(self, offset: float) -> tuple[float, float]:
        """Return the offset as the box and rounding leave it, and the change in f."""
        if (offset := self._room(offset)) not in self._probes:
            start, lead = self._point, self._lead
            x = (start.x + offset * self._way).clip(*self._box)
            moved = float((x[lead] - start.x[lead]) / self._way[lead])
            try:
                self._probes[offset] = moved, self._objective.value(x) - start.fun
            except OverflowError:  # as `math` reports infinity, where a probe has gone very far
                if abs(offset) <= _LEAP:
                    raise
                self._probes[offset] = moved, math.inf
        return self._probes[offset]
