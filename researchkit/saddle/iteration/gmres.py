"""One cycle of flexible GMRES, with a sweep as its right preconditioner.

SciPy's `gmres` preconditions from the left, so it minimises the sweep's change and not the
residual, and it does not allow a preconditioner that varies.

This form keeps an orthonormal basis of the *images* K·change. The least residual is then a
projection, and the iterate follows from a triangular solve.
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from scipy.linalg.lapack import dtrtrs

from researchkit.core.checks import Array
from researchkit.core.differences import EPSILON
from researchkit.core.linalg import norm
from researchkit.saddle.kkt.operands import Map
from researchkit.saddle.kkt.system import System

Step = tuple[Callable[[], Array], Array]  # a function that forms an iterate, and its residual

# On a singular system, and near the limit of precision, the combination of sweeps can grow until
# its rounding error is all that the residual shows. The cycle ends when that error is this share
# of the residual, unless the step that incurs it gains more.
NOISE = 1e-3
CANCELLED = 0.01  # a vector that Gram-Schmidt shrinks to this share needs a second pass
# A step that leaves more than this share of the residual has hardly turned it. A sweep on it
# would repeat the last one, so the next sweep starts from the newest image instead.
UNTURNED = 0.9


def gmres_cycle(
    system: System, sweep: Map, start: Array, residual: Array, length: int
) -> Iterator[Step]:
    """Minimise the balanced residual over the span of up to `length` sweeps, a step a sweep."""
    scale = system.scale
    direction = r = scale * residual
    changes, images = np.empty((2, length, r.size))
    triangle, sizes, removed = np.zeros((length, length)), np.empty(length), np.empty(length)

    def point(weights: Array) -> Array:
        return start + weights @ changes[: len(weights)]

    form: Callable[[], Array] = start.copy
    for k in range(length):
        if not (before := norm(r)):
            return
        changes[k] = sweep(direction / norm(direction) / scale)
        sizes[k] = norm(changes[k] / scale)
        images[k], triangle[: k + 1, k] = _orthogonalise(scale * (system @ changes[k]), images[:k])
        if not np.isfinite(triangle[k, k]):
            yield form, np.full_like(r, np.nan)
            return
        removed[k] = images[k] @ r
        remainder = r - removed[k] * images[k]
        after = norm(remainder)
        # We call LAPACK, since the checks of `solve_triangular` cost more than the solve.
        weights, singular = dtrtrs(triangle[: k + 1, : k + 1].T, removed[: k + 1], lower=1, trans=1)
        rounding = EPSILON * norm(weights * sizes[: k + 1])
        if singular or not rounding < max(NOISE * before, before - after):
            yield form, r / scale
            return
        form, r = partial(point, weights), remainder
        yield form, r / scale
        direction = images[k] if after > UNTURNED * before else r


def _orthogonalise(v: Array, basis: Array) -> tuple[Array, Array]:
    """Return the unit vector that `v` adds to the rows of `basis`, and the coordinates of `v`."""
    whole, along = norm(v), np.zeros(len(basis))
    for _ in range(2):
        part = basis @ v
        v, along = v - part @ basis, along + part
        if (rest := norm(v)) > CANCELLED * whole:
            break
    return v / (rest or 1.0), np.append(along, rest)
