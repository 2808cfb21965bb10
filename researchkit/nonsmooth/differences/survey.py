"""The objective of `r_algorithm`, whose finite differences follow a survey of the function.

The steps for a smooth function come from its curvature, which means nothing at a kink. Here a
survey measures the noise in f, and gives each variable the step that changes f by a fixed multiple
of that noise, the *clarity*. A slope is then good to one part in the clarity, and a kink is blurred
over that change. Where a line is curved, the differences are central.

If variables are nearly dependent, as the intercept and slope of a line through Unix times are, the
slope along their valley is lost in the error of those across it, and a descent ends too soon. So a
survey also tries conjugate lines in place of the axes. One of them lies along any such valley, and
gets a step of its own.
"""

import math
from typing import Any

import numpy as np

from researchkit.core.checks import Array
from researchkit.core.differences import EPSILON, Box
from researchkit.core.noise import find_roughness, measure_noise, zigzag
from researchkit.core.objective import Objective, Point
from researchkit.nonsmooth.differences.line import NEAR_ENOUGH, Line

# More clarity gives truer slopes, and blurs kinks further. It takes this share of the digits of f.
_SHARE_OF_DIGITS, _LEAST_CLARITY, _MOST_CLARITY = 0.4, 100.0, 1e7
_LEAST_SPAN = 0.01  # of the fall: the digits are counted from the size of f, if that lies between
_DEVIATIONS = 4.0  # the noise that counts is this many standard deviations
_USUAL_STEP = EPSILON**0.5  # of a variable's size: the first guess
_LEAST_STEP = 1e-10  # of the travel of a variable that tends to 0, so that the surveys end
_FARTHEST = 1e15  # times a variable's size: where the search for any change in f ends
_FAR_TOO_WIDE = 1e3  # a scale that is off by less still gives a constraint usable differences
_MOST_ROUNDS = 5  # of fitting the steps to the noise or to valleys; each gains a few digits
_NEIGHBOURHOOD = 1e4  # steps: a ripple is sought this far, and a bound this near keeps its axis
# Kinks that are blurred by more than this share of the span of f cannot be located. Each valley
# that is deeper than the clarity halves the share, since the errors of its line could hide another.
_TOLERABLE_BLUR = 3e-5


class SurveyedObjective(Objective):
    """An `Objective` that surveys f before its first finite difference, and again on request.

    Attributes
    ----------
    sizes : ndarray
        A first guess at the size of each variable.
    steps, resolution : ndarray
        Each variable's step, and the least move about which differences can tell anything. Both
        are zero if the user gives the subgradient.
    noise, clarity : float
        The noise in f, and how many times as much f changes over a step.
    too_blurred : bool
        Whether the last survey met a kink that the noise hides.
    """

    box: Box

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.sizes = np.ones(self.n)
        self.steps = self.resolution = np.zeros(self.n)
        self.noise, self.clarity, self.too_blurred = 0.0, _MOST_CLARITY, False

    def _differentiate(self, point: Point) -> Array:
        if not self.steps.any():
            self._fit_axes(point, abs(point.fun), reaches=(1.0, _FARTHEST))
        lines = zip(self._ways, self._central, strict=True)
        return self._inverse @ [Line(self, point, way).slope(both) for way, both in lines]

    def survey(self, point: Point, fall: float, travel: Array) -> Array:
        """Survey thoroughly, where a descent has ended after this fall in f and travel of x.

        Returns a row for each line: a move along it that leads well clear of the blur.
        """
        span = min(max(abs(point.fun), _LEAST_SPAN * fall), fall) if fall > 0 else abs(point.fun)
        least = np.where(np.abs(point.x) < 10 * _LEAST_STEP * travel, _LEAST_STEP * travel, 0.0)
        axes = self._fit_axes(point, span, least)
        if ripple := self._ripple(point, span):
            axes = self._fit_axes(point, span, least, known=ripple)
        needed = math.sqrt(self.clarity)  # a descent follows a shallower valley by itself
        for _ in range(_MOST_ROUNDS):
            growth, needed = self._conjugate(point, needed), 0.0
            if growth <= NEAR_ENOUGH:
                break
        deep = (np.abs(self._ways) > self.clarity * self.steps).any(axis=1).sum()
        blurred = self.clarity * self.noise > _TOLERABLE_BLUR / 2**deep * span
        self.too_blurred = blurred and any(axis.is_kinked(self.noise) for axis in axes)
        lines = zip(self._ways, self._central, strict=True)
        return np.array([self._nudge(point, way, curved) for way, curved in lines])

    def narrowed(self, scales: Array, travel: Array) -> Array:
        """Correct any scales that both the survey and the travel show to be far too wide."""
        seen = np.maximum(self.steps / _USUAL_STEP, travel)
        return np.where(scales > _FAR_TOO_WIDE * seen, seen, scales)

    def _fit_axes(
        self,
        point: Point,
        span: float,
        least: Array | float = 0.0,
        known: float = 0.0,
        reaches: tuple[float, ...] = (_FARTHEST,),
    ) -> list[Line]:
        """Fit the steps to an f that varies by about `span`, and has at least the `known` noise.

        A variable that changes nothing is followed to the first reach at which any other does.
        """
        guesses = self.steps if self.steps.any() else _USUAL_STEP * self.sizes
        axes = [Line(self, point, way) for way in np.diag(guesses)]
        noise = known = max(known, EPSILON * abs(point.fun))
        for _ in range(_MOST_ROUNDS):
            clarity = (span / noise) ** _SHARE_OF_DIGITS if noise else math.inf
            self.noise, self.clarity = noise, min(max(clarity, _LEAST_CLARITY), _MOST_CLARITY)
            for reach in reaches:
                target, most = self.clarity * noise, reach * np.maximum(self.sizes, 1)
                self.steps = guesses * [axis.fit(target, least, most) for axis in axes]
                if any(axis.responds for axis in axes):
                    break
            noise = max(known, self._scatter(point))
            if not span or self.noise / NEAR_ENOUGH <= noise <= NEAR_ENOUGH * self.noise:
                break
        # The lines of the differences: a row for one step along each, and that matrix's inverse.
        self._ways, self._inverse = np.diag(self.steps), np.diag(1 / self.steps)
        self._central = np.array([axis.is_curved(self.noise) for axis in axes])
        self.resolution = self.steps / np.where(self._central, math.sqrt(self.clarity), 1.0)
        return axes

    def _scatter(self, point: Point) -> float:
        """Measure the noise on a ray from the point, beyond the kinks that meet there.

        Of two opposite rays, one should miss any other kinks.
        """
        reach = self._mixed_step(point)
        centres = (np.clip(point.x + side * zigzag(reach), *self.box) for side in (1.3, -1.3))
        return _DEVIATIONS * min(
            measure_noise(self.value, centre, point.fun, reach, self.box) for centre in centres
        )

    def _ripple(self, point: Point, span: float) -> float:
        """Return any noise that is smooth over steps as short as these, or else 0."""
        if self.clarity < _MOST_CLARITY / 100:  # the steps are long already
            return 0.0
        reach = _NEIGHBOURHOOD * self._mixed_step(point)
        found = find_roughness(self.value, point.x, point.fun, reach, self.box, self.noise, span)
        return _DEVIATIONS * found if found > self.noise else 0.0

    def _mixed_step(self, point: Point) -> Array:
        """Return about one step, shared among the variables so that no two move alike."""
        least = 32 * np.spacing(np.abs(point.x))  # room for the samples of `measure_noise`
        shares = np.maximum(self.steps / math.sqrt(self.n), least)
        return shares * (1.5 + np.sin(np.arange(1, self.n + 1)))

    def _conjugate(self, point: Point, needed: float) -> float:
        """Make the lines conjugate, and return the most that a step grew. Undo it below `needed`.

        Each line in turn is fitted. The later ones are then sheared along it, until their slopes
        are the same on both its sides. So they cross neither its kinks nor its curvature.
        """
        room = np.minimum(point.x - self.box[0], self.box[1] - point.x)
        free = np.flatnonzero(room > _NEIGHBOURHOOD * self.steps)
        ways, inverse, central = self._ways.copy(), self._inverse.copy(), self._central.copy()
        target, growth = self.clarity * self.noise, 0.0
        for done, index in enumerate(free):
            line, later = Line(self, point, ways[index].copy()), free[done + 1 :]
            growth = max(growth, line.fit(target, 0.0, self._extent(point)))
            ways[index] *= line.step
            inverse[:, index] /= line.step
            central[index] = line.is_curved(self.noise)
            nudge = self._nudge(point, ways[index], central[index])
            ahead, behind = (
                self._slopes(point.x + to, ways[free[done:]]) for to in (nudge, -nudge)
            )
            bends = ahead - behind
            if np.isfinite(bends).all() and bends[0] > target / NEAR_ENOUGH**2:
                ways[later] -= np.outer(bends[1:] / bends[0], ways[index])
                inverse[:, index] += inverse[:, later] @ (bends[1:] / bends[0])
        if growth < needed:
            return 0.0
        self._ways, self._inverse, self._central = ways, inverse, central
        return growth

    def _slopes(self, x: Array, ways: Array) -> Array:
        point = self.at(np.clip(x, *self.box))
        return np.array([Line(self, point, way).slope(central=False) for way in ways])

    def _nudge(self, point: Point, way: Array, curved: bool) -> Array:
        """Return the move along a line that raises f by the clarity times the blur."""
        count = math.sqrt(self.clarity) if curved else self.clarity
        return way * min(count, max(1.0, np.min(self._extent(point) / np.abs(way))))

    def _extent(self, point: Point) -> Array:
        """Return the longest move along a valley. A longer one would add to the rounding of f."""
        return np.maximum(np.abs(point.x), self.clarity * self.steps)
