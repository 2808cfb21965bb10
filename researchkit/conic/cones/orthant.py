"""Linear inequalities: the cone s ≥ 0."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from researchkit.conic.cones.interface import Cone, Jacobian, hyperbola
from researchkit.conic.kkt.blocks import Gram
from researchkit.conic.kkt.gram import DiagonalGram
from researchkit.core.checks import Array
from researchkit.core.linalg import greatest

LEAST_PRODUCT = 0.1
"""A linear row is smoothed only if its y·s is below this share of μ². Smoothing every row to μ²
disturbs the linear equations more, and costs a tenth more iterations."""


@dataclass(slots=True)
class Diagonal:
    """A diagonal operator."""

    values: Array

    def __matmul__(self, v: Array) -> Array:
        return self.values * v

    def shifted_inverse(self, shift: float) -> "Diagonal":
        return Diagonal(np.reciprocal(self.values + shift))


class Orthant(Cone):
    """Each row has a smoothing parameter of its own, so that it can stay as it is."""

    def __init__(self, size: int) -> None:
        self.size = self.linear = self.degree = self.rank = size
        self.centre, self.neighbours = np.ones(size), np.zeros(size)

    def project(self, v: Array) -> Array:
        return np.maximum(v, 0.0)

    def smooth(self, pair: Array, mu: float) -> Jacobian:
        y, s = pair[0], pair[1]
        products = np.maximum(y * s, LEAST_PRODUCT * mu * mu)
        y[:] = hyperbola(y - s, products)
        inverse = np.reciprocal(y)
        s[:] = slack = products * inverse
        mu = math.sqrt(y.dot(s) / y.size) if y.size else mu

        def approach(change: Array, margin: float, shrinking: float, floor: float) -> float:
            return greatest((shrinking - change) / (pair + margin))

        W = Diagonal(s * inverse)
        return Jacobian(mu, W, slack, inverse, lambda dy, ds: dy * ds * inverse, approach)

    def level(self, sizes: Array) -> Array:
        return sizes

    def pattern(self, widest: float) -> tuple[Any, Any]:
        return np.zeros(0, np.intp), np.zeros(0, np.intp)

    def entries(self, W: Diagonal) -> tuple[Array, Array]:
        return W.values, W.values[:0]

    def gram(self, A: Any) -> Gram:
        rows = DiagonalGram(A)
        return lambda H, V: rows.add(H, V.values)
