"""Finite differences that first survey the function.

A survey measures the noise, and finds for each variable the step over which the function bends by
a fixed multiple of that noise. These steps change with a variable's unit, and with nothing else
that a user chooses freely. Every other length is a multiple of them.
"""

import math
from collections.abc import Callable
from itertools import combinations
from typing import Any

import numpy as np

from researchkit.core.checks import Array
from researchkit.core.differences import EPSILON, Box, forward_differences
from researchkit.core.noise import (
    ALIKE,
    Function,
    find_roughness,
    length,
    measure_noise,
)
from researchkit.smooth.differences.axis import LEAST_GRAINS, RUNG, Axis, Goal
from researchkit.smooth.differences.equilibration import equilibrate

# The bend over a step, in units of the noise. More would be clearer, but less local. A very noisy
# function has no room for so much, and gets as little as the second figure.
_CLARITY, _LEAST_CLARITY = 1e4, 200.0
_USUAL_STEP = 1e-6  # relative to a variable's size: what `_CLARITY` comes to for an exact function
# The noise is measured over this share of the steps, and the steps are fitted to the noise, until
# it stops growing. At a kink it never does: what no cubic explains grows 50-fold each round.
_NOISE_REACH, _MOST_ROUNDS = 0.1, 3
# Ripples count as noise if they are finer than this share of a variable's size, and lower than
# this share of the function's. Anything larger is a feature.
_RIPPLE, _ROUGH = 1e-3, 1e-3
_STRAIGHT = 1e10  # a change of this many times the noise, with no bend, shows a straight line
# Probes stay where the user's function is likely to work: they bend it by at most this share of its
# size, or move a variable by at most this share of its own.
_LOCAL = 0.1
_CLEAR = 50.0  # times the noise: a change that gives a very noisy function's slope to a few percent
# A survey is repeated where rounding alone is this many times its noise, or where `fun` has shrunk
# to this share and x is far away.
_OUTGROWN, _SHRUNK = 30.0, 1e-6
MANY = 30  # variables: beyond this, a given gradient is probed along a few directions, not all


class AdaptiveDifferences:
    """Derivatives of `fun`, which has one value or many, and is never called outside `box`.

    Attributes
    ----------
    noise : float
        The standard deviation of the values (of their vector, if many); NaN before a survey.
    steps, curvatures : ndarray
        For each variable. The curvature is a size, and 0 where none was found.
    responds : ndarray of bool
        Whether each variable changes `fun` at all, if only to NaN.
    smooth : bool
        False if the last thorough survey met a kink.
    """

    def __init__(
        self, fun: Function, x: Array, box: Box | None, sizes: Array | None = None
    ) -> None:
        self.fun, self._sizes = fun, sizes
        self.box = box or (np.broadcast_to(-np.inf, x.shape), np.broadcast_to(np.inf, x.shape))
        self.noise, self.smooth = math.nan, True
        self.span = 0.0  # the largest size of fun at a survey
        self.least_noise = 0.0  # for a caller who has seen more than a survey would
        self._largest_x = np.zeros(x.size)

    @property
    def surveyed(self) -> bool:
        """Whether there has been a survey."""
        return not math.isnan(self.noise)

    @property
    def clarity(self) -> float:
        """How many times the noise `fun` bends over the steps."""
        digits = self.span / self.noise if self.noise and self.span else math.inf
        return min(max(math.sqrt(digits), _LEAST_CLARITY), _CLARITY)

    @property
    def bend(self) -> float:
        """How much `fun` bends over each of the steps."""
        return self.clarity * self.noise

    def survey(
        self,
        x: Array,
        value: Any,
        *,
        thorough: bool = True,
        ripples: bool = True,
        gradient: tuple[Callable[[Array], Array], Array] | None = None,
    ) -> None:
        """Measure the noise, and fit the steps to it. One round is enough for a start.

        `gradient` is the user's, with its value at x.
        """
        if self.surveyed and self._is_zero_around(x, value):
            self.responds, self.curvatures = np.zeros(x.size, bool), np.zeros(x.size)
            self._last = x, 0.0
            return
        usual = self.usual_steps(x)
        if not self.surveyed:
            self.steps = usual
        self.span, self._largest_x = (
            max(self.span, length(value)),
            np.maximum(self._largest_x, abs(x)),
        )

        def fit_steps() -> None:
            if gradient and x.size > MANY:
                return self._fit_steps_together(x, *gradient)
            self._fit_steps(x, value, usual, far=thorough or (gradient and gradient[1] != 0))
            if not thorough and not self.responds.any():
                self._fit_steps(x, value, usual, far=True)

        # So short a line is safe from curvature even for a Unix time. Zero tells nothing of a unit.
        reach = np.where((x == 0) & (self.steps == usual), 1e-30, 1e-8 * self.steps)
        self.noise = max(measure_noise(self.fun, x, value, reach, self.box), self.least_noise)
        self.smooth, self._last = True, (x, length(value))
        fit_steps()
        if ripples and (thorough or not gradient):
            reach = np.minimum(_RIPPLE * self._sizes_of(self._largest_x), 1e6 * self.steps)
            rough = find_roughness(
                self.fun, x, value, reach, self.box, self.noise, _ROUGH * self.span
            )
            if rough > self.noise:
                self.noise = rough
                fit_steps()
        for _ in range(_MOST_ROUNDS if thorough else 0):
            noise = measure_noise(self.fun, x, value, _NOISE_REACH * self.steps, self.box)
            self.smooth, self.noise = noise <= ALIKE * self.noise, max(noise, self.noise)
            if self.smooth:
                break
            fit_steps()
        self._plain = np.zeros(x.size, dtype=bool)
        # Until `calibrate` finds the best ones: wider steps for those that have digits to spare.
        self.wide_steps = self.steps * (10.0 if self.clarity == _CLARITY else 1 / RUNG)

    def _is_zero_around(self, x: Array, value: Any) -> bool:
        """On a floor of zeros, as a hinge loss has, its edges must not be taken for noise."""
        if np.ndim(value) or value or not self.span:
            return False
        move = self.steps * np.sqrt(np.arange(2, x.size + 2))  # uneven, so that nothing cancels
        corners = [np.clip(x + side * move, *self.box) for side in (1, -1)]
        return min([self.fun(corner) for corner in corners if (corner != x).any()] or [1]) == 0

    def usual_steps(self, x: Array) -> Array:
        """Return the steps to try before anything has been measured."""
        return _USUAL_STEP * self._sizes_of(x)

    def _sizes_of(self, x: Array) -> Array:
        return np.where(x != 0, np.abs(x), 1.0) if self._sizes is None else self._sizes

    def _fit_steps(self, x: Array, value: Any, usual: Array, far: Any) -> None:
        far = np.broadcast_to(far, x.shape)
        change = min(_STRAIGHT * self.noise, max(_LOCAL**2 * self.span, _CLEAR * self.noise))
        goal = Goal(self.noise, self.clarity, change)
        found = [
            self._axis(x, value, index).resolve(step, usual[index], goal, far[index])
            for index, step in enumerate(self.steps)
        ]
        steps, curvatures, responds = zip(*found, strict=True)
        self.steps, self.curvatures = np.array(steps), np.array(curvatures)
        self.responds = np.array(responds)

    def _fit_steps_together(
        self, x: Array, gradient: Callable[[Array], Array], at_x: Array
    ) -> None:
        bend = (
            self.clarity * max(self.noise, EPSILON**2 * float(np.abs(at_x) @ self.steps)) or 1e-30
        )
        self.steps, self.curvatures = equilibrate(gradient, x, at_x, self.steps, bend, self.box)
        self.responds = (self.curvatures > 0) | (at_x != 0)

    def _axis(self, x: Array, value: Any, index: int) -> Axis:
        return Axis(self.fun, x, value, index, self.box)

    def met_cliff(self, share: float = _ROUGH) -> bool:
        """Test whether the noise exceeds a `share` of fun, at long steps: then it is a jump."""
        return self.noise > share * self.span and self.has_long_steps()

    def has_long_steps(self) -> bool:
        """Test whether a step is far longer than a function that is exact to rounding needs."""
        return bool(
            (self.responds & (self.steps > _RIPPLE * self._sizes_of(self._largest_x))).any()
        )

    def is_outdated(self, x: Array, value: Any, shrunk: float = _SHRUNK) -> bool:
        """Test whether a survey is missing, or was made where `fun` had quite another size."""
        if not EPSILON * length(value) <= _OUTGROWN * self.noise:
            return True
        then, size = self._last
        return length(value) < shrunk * size and bool((np.abs(x - then) > np.abs(x) / 2).any())

    @property
    def harmless_noise(self) -> float:
        """The noise, or 0 if there is no survey or it has mistaken a kink or a jump for noise."""
        return self.noise if self.surveyed and self.smooth and not self.met_cliff() else 0.0

    def forward_steps(self, x: Array) -> Array:
        """Return the steps at which a forward difference's bias equals its noise."""
        return np.maximum(2 * self.steps / self.clarity**0.5, LEAST_GRAINS * np.spacing(np.abs(x)))

    def forward(self, x: Array, value: Any) -> Array:
        """Differentiate to half the digits of `fun`, with one call a variable."""
        return stepped_differences(self.fun, x, value, self.forward_steps(x), self.box)

    def central(self, x: Array, value: Any, steps: Array | None = None) -> tuple[Array, Array]:
        """Differentiate to fourth order, with four calls a variable.

        Also returns, for each variable, how far a second-order difference is from that. A step
        of 0 leaves its variable out.
        """
        derivative, gaps = np.zeros(np.shape(value) + x.shape), np.zeros(x.size)
        for index, step in enumerate(self.wide_steps if steps is None else steps):
            axis = self._axis(x, value, index)
            if steps is None and self._plain[index] and (offsets := axis.probes(step)):
                derivative[..., index] = axis.fit(offsets, 0.0).derivatives[0]
                continue
            fit, step = None, step and min(max(step, axis.shortest), axis.longest / RUNG)
            while step >= axis.shortest and not (fit := axis.extrapolated(step, 0.0)):
                step /= RUNG**2  # the edge of the domain is near
            if fit:
                derivative[..., index] = slope = fit.derivatives[0]
                gaps[index] = length(slope - axis.fit(axis.probes(step), 0.0).derivatives[0])
            elif axis.is_walled_in():
                derivative[..., index] = math.nan
        return derivative, gaps

    def calibrate(self, x: Array, value: Any, order: int = 1) -> tuple[Array, Array]:
        """Find the best steps for `central`, or with `order` 2 for `second`.

        Returns that derivative along each variable, and its estimated error.
        """
        derivative, errors = np.zeros(np.shape(value) + x.shape), np.zeros(x.size)
        rungs_down = 3 if order == 1 and self.has_long_steps() else 1  # they may be past the best
        room = math.sqrt(max(_LOCAL * self.span / self.bend, 1.0)) if self.bend else 1.0
        farthest = np.maximum(room * self.steps, _LOCAL * self._sizes_of(self._largest_x))
        for index in np.flatnonzero(self.responds).tolist():
            axis, reach = self._axis(x, value, index), (self.steps[index], farthest[index])
            step, slope, errors[index] = axis.climb(*reach, self.noise, order, rungs_down)
            if order == 1 and self.clarity < _CLARITY:  # the narrow probes may be mostly noise
                plain, error = axis.plain(self.steps[index], self.noise)
                self._plain[index] = error < errors[index]
                if self._plain[index]:
                    step, slope, errors[index] = self.steps[index], plain, error
            self.wide_steps[index], derivative[..., index] = step, slope
        return derivative, errors

    def second(self, x: Array, value: float, steps: Array, free: Any = None) -> Array:
        """Return the Hessian of a scalar function, with k² + k calls for the k `free` variables."""
        indices = np.arange(x.size) if free is None else np.flatnonzero(free)
        H, probed = np.zeros((x.size, x.size)), {}
        for index in indices.tolist():
            axis = self._axis(x, value, index)
            step = min(max(steps[index], axis.shortest), axis.longest)
            while step >= axis.shortest and not (offsets := axis.probes(step)):
                step /= RUNG**2
            if step >= axis.shortest:
                H[index, index] = axis.fit(offsets, 0.0).derivatives[1]
                probed[index] = [(offset, axis.change(offset)) for offset in offsets]
        for i, j in combinations(probed, 2):
            mixed = []
            for (a, change_a), (b, change_b) in zip(probed[i], probed[j], strict=True):
                corner = x.copy()
                corner[[i, j]] += a, b
                mixed.append(
                    (self.fun(np.clip(corner, *self.box)) - value - change_a - change_b) / a / b
                )
            H[i, j] = H[j, i] = np.mean([each for each in mixed if math.isfinite(each)] or mixed)
        return H


def stepped_differences(fun: Function, x: Array, value: Any, steps: Array, box: Box) -> Array:
    """Take forward differences with these very steps."""
    return forward_differences(fun, x, value, scale=steps / EPSILON**0.5, box=box)
