"""The cold and the warm start. Each moves a new `Iterate` to its place, and returns the first μ."""

import math

import numpy as np

from researchkit.conic.kkt.matrices import rms
from researchkit.conic.path_following.iterate import Iterate
from researchkit.conic.presolve.working_form import Point, WorkingForm
from researchkit.conic.problem import Problem
from researchkit.core.checks import Array
from researchkit.core.linalg import largest

WARM_MU, WARM_MU_OF_CONES, LEAST_WARM_MU = 4, 1, 1e-7
"""A warm μ is this multiple of the start's residual. Less is slower if the active set changes. With
curved cones, more is slower, since smoothing moves every one of them."""
FARTHEST = 0.9
"""A start whose residual is more than this share of its own size holds nothing worth keeping."""
ACCURACY = 1e-3
"""The relative residual to which a cold start's two linear solves are refined."""
LEAST_UNIT = 0.1
"""A cold start's units of s and y, which may vanish, are at least this share of x and all y."""
VANISHED = 1e-4
"""If the first x or y is zero as well, its computed value is only the error of the linear solve. So
its unit is at least this share of b or c."""
LOOSE_RATIO = 1e4
"""Bounds that exceed all the rest of b by this factor may be idle, or stand for infinity."""


def warm_start(at: Iterate, start: Point) -> float:
    """Keep y − s, which holds the active set, and smooth by as much as the start is wrong.

    The result is infinite if a cold start promises to be faster.
    """
    at.place(start)
    at.make_complementary()
    # Beside bounds that dwarf the rest of b, x has entries that only float between them. If those
    # set the unit, a change as large as the rest of b would pass for a tiny one.
    n, free = at.system.n, at.system.free
    active = largest(at.data[n:][np.append(np.ones(free - n, bool), at.y != 0)])
    if 0 < active < min(largest(at.data[n:]) / LOOSE_RATIO, 1):
        at.rescale(active, 1.0 if at.form.matrix.P is None else max(rms(at.z[n:]), active))
    residual = at.residual()
    error = max(rms(residual[:n]), rms(residual[n:]))
    if not error < min(largest(at.data), FARTHEST):  # even the origin is as good a start
        return math.inf
    return max((WARM_MU_OF_CONES if at.form.cones.curved else WARM_MU) * error, LEAST_WARM_MU)


def cold_start(at: Iterate, loose_from: float) -> float:
    """Start at the shortest s and y that meet the linear equations, with a large μ.

    The bounds of the size `loose_from` or more are expected to be idle, and set no scale.
    """
    system, n, free, data = at.system, at.system.n, at.system.free, at.data.copy()
    loose = (data[free:][: at.form.cones.linear] <= -loose_from).nonzero()[0]
    data[free + loose] = 0
    size, curvature = largest(data[n:]) or 1.0, at.form.curvature.sum() / n
    at.rescale(size, max(largest(data[:n]), size * curvature) or 1.0)
    pair = np.array([at.form.cones.centre] * 2)  # where W is the identity, or near it
    pair[0, loose], pair[1, loose] = 1e-6, 1e6  # W = s/y takes these rows out of the system
    system.factor(at.form.cones.smooth(pair, 1.0).W)

    # The first solve finds x from b, and the second y from c. With a P, it moves x as well.
    data[:n] = 0
    at.z[:n] = system.solve(data / -size, ACCURACY)[0][:n]
    right = -at.residual()
    right[n:] = 0
    first = n if at.form.matrix.P is None else 0
    at.z[first:] += system.solve(right, ACCURACY)[0][first:]
    at.s -= at.residual()[free:]

    slacks = np.abs(at.s)
    slacks[loose] = 0
    primal = max(rms(slacks), LEAST_UNIT * rms(at.z[:n]), VANISHED)
    at.rescale(primal, max(rms(at.y), LEAST_UNIT * rms(at.z[n:]), VANISHED))
    mu = max(largest(slacks) / primal, largest(at.y), 1.0)
    at.y[loose] = 0
    at.make_complementary()
    return mu


def gaps_in_b(form: WorkingForm, problem: Problem) -> list[tuple[float, float]]:
    """Return those of the `wide_gaps` among the sizes in b that have only bounds above them.

    The solution may have the size of either side. A plant near rest stays far from its limits, and
    1e20 is never reached, but beside a tolerance of 1e-9 it is the larger bounds that count.
    """
    n, data = form.system.n, form.data(problem.b, problem.c)
    linear = data[form.system.free :][: form.cones.linear]
    bounds, linear[:] = -linear, np.maximum(linear, 0)
    certain = largest(data[n:]) or largest(data[:n]) / (largest(form.curvature) or math.inf)
    return wide_gaps(np.append(bounds[bounds > certain], certain))


def wide_gaps(sizes: Array) -> list[tuple[float, float]]:
    """Return the neighbours among the positive sizes of which one dwarfs the other, rising.

    The last pair is the largest size, or one, and infinity.
    """
    sizes = np.append(np.sort(sizes[sizes > 0]) if sizes.any() else 1.0, math.inf)
    return [(sizes[k], sizes[k + 1]) for k in (sizes[1:] >= LOOSE_RATIO * sizes[:-1]).nonzero()[0]]
