"""Evaluate the user's function together with its subgradient."""

import math

import numpy as np

from researchkit.core.checks import Array
from researchkit.core.objective import Objective, Point
from researchkit.core.result import Status
from researchkit.core.run import Ending


def is_finite(vector: Array) -> bool:
    """Whether every entry is finite. On a short vector, counting is much faster than `all`."""
    return bool(np.count_nonzero(np.isfinite(vector)) == vector.size)


def evaluate(objective: Objective, x: Array) -> Point | None:
    """Return the point with its subgradient, or None if any of it is not finite."""
    if not is_finite(x):
        return None
    point = objective.at(x)
    return point if is_finite(objective.gradient(point)) else None


def first_point(objective: Objective) -> tuple[Point, Ending | None]:
    """Evaluate x0. No shorter step can replace it, so the run ends if it is not finite."""
    point = objective.best = objective.at(objective.x0)
    if is_finite(objective.gradient(point)):
        return point, None
    culprit = "The subgradient" if math.isfinite(point.fun) else "fun"
    return point, (Status.NON_FINITE, f"{culprit} is not finite at x0. Start where it is.")


def subgradient(point: Point) -> Array:
    """Return the subgradient of a point from `evaluate` or `first_point`."""
    assert point.jac is not None
    return point.jac
