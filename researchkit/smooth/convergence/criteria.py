"""The tests that a minimum must pass, each in terms that no choice of units can change.

A step is measured as a share of the variables' extents (see `Scales`). Its *promise* is the fall of
the function that the slope predicts for it.
"""

import math

import numpy as np

from researchkit.core.checks import Array
from researchkit.core.linalg import greatest, largest
from researchkit.smooth.directions.base import Proposal
from researchkit.smooth.directions.newton_system import NewtonSystem
from researchkit.smooth.line_search.walk import Walk

# Shares of the extents. A method's step below `SHORT` brings on the examination, whose Newton steps
# are the cheaper way from there to `NEGLIGIBLE`. A method that takes only its own steps is held to
# `SMALL`. A move beyond `LONG` was no finishing touch.
NEGLIGIBLE, SMALL, SHORT, LONG = 1e-10, 1e-7, 1e-5, 1e-4
NOISES = 10.0  # a fall of this many times the noise is real

# Along a nearly level floor a run can creep for ever. It may end once `_STRETCH` iterations have
# gained less than this share of the fall so far, which counts as 1 at most.
_CREEPING, _STRETCH = 1e-12, 100
_LEAST_CURVATURE = 1e-5  # relative to each variable's own: less cannot be told from none


class Watch:
    """Says when the method's steps have become so slight that the point should be examined."""

    def __init__(self, walk: Walk, short: float) -> None:
        self._walk, self._short = walk, short
        self._spent = 0.1  # the share of the slight fall at which a promise brings an examination
        self._iterations, self._earlier_value = 0, math.inf
        self._creeps = False

    @property
    def slight_fall(self) -> float:
        """A fall of the function that is not worth another step."""
        return _CREEPING * min(self._walk.fall, 1.0) if self._creeps else self._walk.slight_fall

    def is_due(self, proposal: Proposal) -> bool:
        """Judge the step that the method proposes in this iteration."""
        walk = self._walk
        if self._note_iteration():
            return True
        promise = abs(proposal.first_step * float(walk.gradient.dot(proposal.vector)))
        if walk.objective.differenced and promise < walk.objective.differences.noise:
            return True
        if promise > SHORT * walk.fall:
            return False
        if promise < self._spent * walk.slight_fall:
            self._spent /= 100
            return True
        unit, travel = walk.scales.unit, walk.scales.travel
        if proposal.first_step * largest(proposal.vector / unit) > SHORT * greatest(travel / unit):
            return False  # it is long beside any extent, and finding those takes many passes over x
        return walk.share(proposal.first_step * proposal.vector) <= self._short

    def _note_iteration(self) -> bool:
        """Return whether a stretch of iterations has just ended with next to no gain."""
        self._iterations += 1
        self._creeps = False
        if self._iterations % _STRETCH == 0:
            gain = self._earlier_value - self._walk.point.fun
            self._earlier_value = self._walk.point.fun
            self._creeps = gain < _CREEPING * min(self._walk.fall, 1.0)
        return self._creeps


def noise_at(walk: Walk) -> float:
    """Return the noise in the function, with what rounding x does to it at a minimum."""
    survey = walk.objective.differences
    if not survey.surveyed:
        return math.ulp(walk.point.fun)
    grains = np.spacing(np.abs(walk.point.x))
    return survey.noise + float(survey.curvatures * grains @ grains)


def is_negligible(walk: Walk, system: NewtonSystem, newton: Array, slight_fall: float) -> bool:
    """Test Newton's step: it is very short, or it promises no more than rounding."""
    share, promise = walk.share(newton), -float(walk.gradient @ newton)
    rounding = np.nansum(system.bends(np.spacing(np.abs(walk.point.x))))
    if promise <= max(NOISES * rounding, slight_fall):
        return True
    if walk.direction.takes_help:
        return share <= NEGLIGIBLE
    return share <= SMALL or (share <= LONG and promise <= SMALL**2 * walk.fall)


def has_levelled(walk: Walk) -> bool:
    """Test whether the slopes are far below those on the way. At a kink they never are."""
    survey, lengths = walk.objective.differences, walk.scales.travel
    if survey.surveyed:
        lengths = np.maximum(lengths, survey.steps)
    return largest(walk.gradient * lengths) <= LONG * walk.fall


def is_unreadable(walk: Walk) -> bool:
    """Test whether the survey met a kink, a jump or NaN, or rounding has swallowed all of fun."""
    survey, x = walk.objective.differences, walk.point.x
    if not survey.smooth or survey.met_cliff() or math.isnan(walk.point.fun):
        return True
    if not walk.objective.differenced or _has_fallen(walk):
        return False
    blind = ~survey.responds | ((x != 0) & (survey.steps > np.abs(x)))
    blind = blind if walk.free is None else blind[walk.free]
    return bool(blind.size and blind.all())


def is_within_noise(walk: Walk, system: NewtonSystem) -> bool:
    """Test whether neither one variable nor Newton's step promises more than the noise."""
    survey, limit = walk.objective.differences, NOISES * noise_at(walk)
    if largest(walk.gradient * survey.steps) > math.sqrt(2 * survey.bend) * math.sqrt(limit):
        return False
    bends = system.diagonal()
    bends = np.where((bends > 0) & (bends < survey.bend), bends, survey.bend)
    solved = system.step(walk.gradient, ridge=_LEAST_CURVATURE * bends)
    if solved is None or -float(walk.gradient @ solved[0]) / 2 > limit:
        return False
    if walk.objective.differenced or _has_fallen(walk):
        return True
    # The values have told nothing, but the user's gradient may know better.
    sizes = np.maximum(np.abs(walk.point.x), walk.scales.travel)
    return largest(solved[0] / survey.steps) <= LONG * largest(sizes / survey.steps)


def _has_fallen(walk: Walk) -> bool:
    return walk.fall > NOISES**2 * walk.objective.differences.noise
