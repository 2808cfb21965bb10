"""Conjugate gradients on a Hessian that is large and sparse, or known only through products."""

from typing import Any

import numpy as np

from researchkit.core.checks import Array
from researchkit.smooth.linear_algebra.conjugate_directions import ConjugateDirections

_LONGEST = 1e12  # step along a direction with no curvature


def truncated_newton(
    H: Any, gradient: Array, accuracy: float, most_products: int | None = None
) -> tuple[Array, float] | None:
    """Solve Hd = −g to a relative `accuracy`. Return d and the shift.

    At a direction of negative curvature it takes one step, with the sign of the curvature
    reversed, and stops. None means that a product with H was not finite.
    """
    walk = ConjugateDirections(H, None, np.zeros_like(gradient), gradient.copy())
    goal = accuracy * walk.norm
    for _ in range(most_products or 10 * len(gradient)):
        if not walk.advance():
            if not walk.finite:
                return None
            square, fall = float(walk.direction @ walk.direction), -float(gradient @ walk.direction)
            curvature = max(-walk.curvature, abs(fall) * square**0.5 / _LONGEST)
            if not curvature:
                break
            return walk.x + fall / curvature * walk.direction, 2 * curvature / square
        if walk.norm <= goal:
            break
    return walk.x, 0.0


def probe_curvature(H: Any, most_products: int) -> Array | None:
    """Look for a unit vector whose curvature is not positive, from a fixed random gradient."""
    n = H.shape[0]
    walk = ConjugateDirections(H, None, np.zeros(n), np.random.default_rng(0).standard_normal(n))
    for _ in range(min(2 * n, most_products)):
        if not walk.advance():
            return walk.direction / np.linalg.norm(walk.direction)
        if walk.norm < 1e-6:  # solved, which a part along negative curvature would prevent
            break
    return None
