"""What the exponential and the power cone share: smoothing through a barrier, in three dimensions.

They have no Jordan algebra. The central path is y = −μ²∇F(s) for a barrier F, and the smoothed
projection of v is the s on it with s − y = v. For F = −ln s that is `Hyperbola` again. The three
equations for s reduce to one, in an unknown t that each cone chooses. W is the inverse of μ²∇²F.

Both barriers are F = −Σ ln ψₖ − w₁ ln a − w₂ ln b, where a and b are the cone's two non-negative
entries. The gaps ψₖ are concave, with the Hessian −h·qq', where q = ∇ ln(a/b), and h is a multiple
of a^γ·b^(1−γ). Arrays here have a cone in each column.
"""

import math
from abc import abstractmethod
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from researchkit.conic.cones.dense_blocks import DenseBlocks
from researchkit.conic.cones.interface import LARGEST_W, Jacobian
from researchkit.core.checks import Array

EXACT = 1e-20
"""Smoothing by this share of a vector's size is its exact projection, to within rounding."""
ROUNDING, LAST_STEP, MOST_STEPS = 4e-15, 1e-8, 100
"""The search for t ends at this residual, or with a step so short that it leaves only rounding. It
takes about eight steps, and bisection alone would take forty."""
LEAST_EXCESS, MOST_EXCESS, BISECTIONS = 1e-4, 1e8, 9
"""The range in which a step's 1/α − 1 is sought. This many bisections find it to about 5%."""
_IDENTITY = np.eye(3)[:, :, None]


class Barrier(NamedTuple):
    """A pair on the central path, and the parts of F there."""

    y: Array
    s: Array
    gaps: Array  # ψₖ, which s itself would give only with cancellation
    gradients: Array  # ∇ψₖ
    h: Array
    weights: Array


@dataclass(slots=True)
class Factored:
    """The operator with the blocks R'R, where `R` has the axes (row, column, cone)."""

    R: Array

    def __matmul__(self, v: Array) -> Array:
        image = np.einsum("ijc,jc->ic", self.R, v.reshape(-1, 3).T.copy())
        return np.einsum("ijc,ic->jc", self.R, image).T.ravel()

    def shifted_inverse(self, shift: float) -> "Factored":
        # If Gram and Schmidt turn [R; √shift·I] into QT, the last three rows of Q are √shift·T⁻¹.
        root = math.sqrt(shift)
        Q = np.zeros((3, len(self.R) + 3, self.R.shape[2]))
        Q[:, :-3], Q[:, -3:] = self.R.swapaxes(0, 1), root * _IDENTITY
        for j, column in enumerate(Q):
            column /= np.sqrt(np.einsum("ic,ic->c", column, column))
            for later in Q[j + 1 :]:
                later -= column * np.einsum("ic,ic->c", column, later)
        return Factored(Q[:, -3:] / root)

    def roots(self) -> Array:
        return self.R.transpose(2, 0, 1)


class Nonsymmetric(DenseBlocks):
    """Three-dimensional cones with the given exponents γ."""

    self_dual = False
    _positive: slice  # the places of a and b

    def __init__(self, exponents: Array) -> None:
        super().__init__(exponents.size, 3)
        self._exponents, self.degree, self.rank = exponents, self.size, self.size
        self.centre = self._smoothed(np.zeros((3, exponents.size)), 1.0, exponents).s.T.ravel()

    @abstractmethod
    def _contains(self, s: Array, exponents: Array) -> NDArray[np.bool_]:
        """Tell which columns lie in K. Those on a flat face of it may be missed."""

    @abstractmethod
    def _from_dual(self, y: Array) -> Array:
        """Apply a linear map that takes K* onto K."""

    @abstractmethod
    def _equation(self, t: Array, v: Array, squares: Array, exponents: Array) -> tuple[Array, ...]:
        """Return the residual at t, which is negative below the root, its slope, and any more."""

    @abstractmethod
    def _barrier(self, t: Array, v: Array, squares: Array, exponents: Array) -> Barrier:
        """Return the pair that t stands for."""

    def project(self, v: Array) -> Array:
        return self._moreau(v)[1]

    def project_dual(self, v: Array) -> Array:
        return self._moreau(-v)[0]

    @np.errstate(all="ignore")
    def smooth(self, pair: Array, mu: float) -> Jacobian:
        v, gamma = (pair[1] - pair[0]).reshape(-1, 3).T, self._exponents
        y, s, gaps, gradients, h, weights = self._smoothed(v, mu, gamma)
        pair[0], pair[1] = y.T.ravel(), s.T.ravel()

        # ∇²F = C'C. That product would lose its small eigenvalues, so W is found from C.
        G, E = gradients / gaps[:, None], _IDENTITY[self._positive] / s[self._positive, None]
        curvatures = h / gaps
        curvature = curvatures.sum(axis=0)
        C = np.concatenate((G, [np.sqrt(curvature) * (E[0] - E[1])], np.sqrt(weights)[:, None] * E))
        W = Factored(mu * C).shifted_inverse(1 / LARGEST_W)

        def bend(dy: Array, ds: Array) -> Array:
            """Return ½∇²F⁻¹∇³F[Δs, Δs] − Δs, which is Δy·Δs/y for F = −ln s.

            ∇³F[Δs, Δs] is the gradient of ‖CΔs‖² in s, and a combination of the rows G = ∇ ln ψₖ
            and E = ∇ ln a, ∇ ln b. Where W is capped, the result is scaled down as Wy is.
            """
            change = ds.reshape(-1, 3).T
            p, u = (G * change).sum(axis=1), change[self._positive] / s[self._positive]
            turn = u[0] - u[1]
            along_G = -p * p - curvatures * (turn * turn / 2)
            mixed = (p * curvatures).sum(axis=0)
            along_E = curvature * (turn / 2 * np.array((gamma, 1 - gamma)) - u * [[1], [-1]])
            along_E = turn * (along_E - mixed * [[1], [-1]]) - weights * u * u
            third = (along_G[:, None] * G).sum(axis=0) + (along_E[:, None] * E).sum(axis=0)
            return W @ (mu * mu * third.T.ravel() + ds / LARGEST_W) - ds

        Wy = pair[1] - W @ pair[1] / LARGEST_W  # W @ y itself would magnify the rounding of y
        return Jacobian(mu, W, Wy, Wy / (mu * mu), bend, partial(self._approach, pair))

    @np.errstate(all="ignore")
    def _approach(
        self, pair: Array, change: Array, margin: float, shrinking: float, floor: float
    ) -> float:
        # The point rate·start + move enters the cones as the rate grows. Cones that hold it at a
        # rate that is too low for others cannot decide, and are dropped from the bisection.
        start, move = (
            np.hstack((self._from_dual(y.reshape(-1, 3).T), s.reshape(-1, 3).T))
            for y, s in (pair + margin * self.centre, change - shrinking * self.centre)
        )
        exponents, low, high = np.tile(self._exponents, 2), LEAST_EXCESS, MOST_EXCESS
        excess = 0.0
        for _ in range(BISECTIONS + 1):
            outside = ~self._contains((floor + excess) * start + move, exponents)
            if outside.any():
                start, move, exponents = start[:, outside], move[:, outside], exponents[outside]
                low = max(excess, low)
            elif not (high := excess):
                break
            excess = math.sqrt(low * high)
        return floor + high

    def prune(self, y: Array, floors: Array) -> None:
        y, sides = y.reshape(-1, 3).T, _IDENTITY[self._positive].sum(axis=0)
        unsure = self._from_dual(y - sides * floors[::3])[self._positive].min(axis=0) < 0
        y[:, unsure] = sides * np.maximum(y[:, unsure], 0)

    @np.errstate(all="ignore")
    def _moreau(self, v: Array) -> tuple[Array, Array]:
        """Return the orthogonal y in K* and s in K with s − y = v."""
        v, exponents = v.reshape(-1, 3).T, self._exponents
        inside, polar = self._contains(v, exponents), self._contains(self._from_dual(-v), exponents)
        y, s, rest = -v * polar, v * inside, ~(inside | polar) & v.any(axis=0)
        if rest.any():
            sizes = np.abs(v[:, rest]).max(axis=0)
            split = self._smoothed(v[:, rest] / sizes, EXACT, exponents[rest])
            y[:, rest], s[:, rest] = sizes * split.y, sizes * split.s
        return y.T.ravel(), s.T.ravel()

    @np.errstate(all="ignore")
    def _smoothed(self, v: Array, mu: float, exponents: Array) -> Barrier:
        """Find each cone's t by Newton's method within a bracket, and return the pair there."""
        sizes = np.maximum(np.abs(v).max(axis=0), mu)
        squares, roots = (mu / sizes) ** 2, np.zeros(sizes.size)
        data, left = np.vstack((v / sizes, squares, exponents)), np.arange(sizes.size)
        t, high = roots.copy(), 10 - 2 * np.log(squares)
        low, last_t, last_slope = -high, t + np.nan, t
        for _ in range(MOST_STEPS):
            miss, slope = self._equation(t, data[:3], data[3], data[4])[:2]
            below, newton = miss < 0, np.where(np.abs(miss) > ROUNDING, -miss / slope, 0)
            low, high = np.where(below, t, low), np.where(below, high, t)
            roots[left] = np.minimum(np.maximum(t + newton, low), high)
            going = (np.minimum(np.abs(newton), high - low) > LAST_STEP).nonzero()[0]
            if not going.size:
                break
            # Far from the root the residual is like a + b·exp(±t), along which Newton's steps would
            # crawl. So the step solves a + b·exp(kt) = 0, with k from the last two slopes.
            k = np.log(slope / last_slope) / (t - last_t)
            k = np.where(np.abs(k) > LAST_STEP, k, LAST_STEP)
            new = t + np.log1p(np.maximum(k * newton, LAST_STEP - 1)) / k
            # A step that leaves the bracket is replaced by one towards its middle.
            reach, last_t, last_slope = 2 + np.abs(t), t, slope
            middle = np.minimum(np.maximum((low + high) / 2, t - reach), t + reach)
            t = np.where((low <= new) & (new <= high), new, middle)
            if 2 * going.size <= left.size:  # go on with the unfinished cones alone
                data, left, t, low, high, last_t, last_slope = (
                    part.take(going, -1) for part in (data, left, t, low, high, last_t, last_slope)
                )
        return self._barrier(roots, v, np.array(mu * mu), exponents)
