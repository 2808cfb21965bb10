"""Second-order cones, s[0] ≥ ‖s[1:]‖, through their Jordan algebra.

A block of W is a multiple of the identity and two terms of rank one: aI + up·up' − down·down'.
"""

import copy
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import blas

from researchkit.conic.cones.interface import LARGEST_W, Cone, Jacobian, hyperbola
from researchkit.conic.jordan import Algebra, Operator
from researchkit.conic.kkt.blocks import Gram
from researchkit.conic.kkt.gram import DiagonalGram, Rows
from researchkit.conic.problem import Cones
from researchkit.core.checks import Array
from researchkit.core.linalg import greatest

LARGEST_BLOCK = 5
"""In a sparse system, a cone up to this dimension is a dense block of W. A larger one is a diagonal
and two extra columns."""
TALL = 50
"""In a dense system, a cone with this many rows, and half as many as A has columns, keeps its A'A.
That trades memory for time."""
_PAIRS = np.triu_indices(LARGEST_BLOCK, 1)


class SecondOrder(Cone):
    """The second-order ones among `cones`."""

    def __init__(self, cones: Cones) -> None:
        alone = copy.copy(cones)  # a new `Cones` would check every dimension again
        vars(alone).update(zero=0, nonneg=0, psd=(), exp=0, power=())
        self._algebra = algebra = Algebra(alone)
        self.size, self.degree, self.centre = algebra.size, algebra.degree, np.zeros(algebra.size)
        self.rank, self.neighbours = algebra.rank, np.zeros(self.size)
        self.centre[algebra.heads] = 1

        small, (i, j) = algebra.sizes <= LARGEST_BLOCK, _PAIRS
        cone, pair = np.nonzero(small[:, None] & (j < algebra.sizes[:, None]))
        self._pairs = algebra.heads[cone] + i[pair], algebra.heads[cone] + j[pair]
        self._small_rows = small[algebra.owner].astype(float)
        self._long_rows = np.flatnonzero(~small[algebra.owner])
        self._corner = 1.0 - np.arange(2 * np.count_nonzero(~small)) % 2 * 2

    def project(self, v: Array) -> Array:
        spectrum = self._algebra.decompose(v)
        return spectrum.compose(np.maximum(spectrum.values, 0.0))

    def smooth(self, pair: Array, mu: float) -> Jacobian:
        algebra, square = self._algebra, mu * mu
        spectrum = algebra.decompose(pair[0] - pair[1])
        dual = hyperbola(spectrum.values, square)
        slack = square / dual
        pair[0], pair[1] = spectrum.compose(dual), spectrum.compose(slack)
        slack_sum = slack[algebra.lower] + slack[algebra.upper]
        across = np.minimum(slack_sum / (dual[algebra.lower] + dual[algebra.upper]), LARGEST_W)
        slack = np.minimum(slack, LARGEST_W * dual)
        W, Wy = spectrum.operator(slack / dual, across), spectrum.compose(slack)
        by_y = spectrum.operator(slack / square, 2 * across / slack_sum)

        def bend(dy: Array, ds: Array) -> Array:
            return by_y @ algebra.product(dy, ds)

        return Jacobian(mu, W, Wy, Wy / square, bend, partial(self._approach, pair))

    def _approach(
        self, pair: Array, change: Array, margin: float, shrinking: float, _: float
    ) -> float:
        # A cone's boundary is where the determinant, a quadratic aα² + 2bα + c, vanishes.
        heads, tail, move = self._algebra.heads, pair.copy(), change.copy()
        head, rise = tail.take(heads, 1) + margin, move.take(heads, 1) - shrinking
        tail[:, heads] = move[:, heads] = 0
        a = rise * rise - np.add.reduceat(move * move, heads, 1)
        b = head * rise - np.add.reduceat(tail * move, heads, 1)
        c = np.maximum(head * head - np.add.reduceat(tail * tail, heads, 1), margin * head)
        return greatest((np.sqrt(np.maximum(b * b - a * c, 0.0)) - b) / c)

    def level(self, sizes: Array) -> Array:
        self._algebra.level(sizes := sizes.copy())
        return sizes

    def frame(self) -> Any:
        # With p = s[0] + s[1] and q = s[0] − s[1], the cone is pq ≥ ‖s[2:]‖², so p can grow as q
        # shrinks. CVXPY writes x² ≤ t in this way, with p = 2t and q = 2 whatever the size of x.
        first, second = self._first_two()
        return sparse.eye_array(self.size) + first @ second.T + second @ (first - 2 * second).T

    def freedoms(self) -> Any:
        first, second = self._first_two()
        levels = sparse.eye_array(self.degree, format="csr")[self._algebra.owner]
        return sparse.hstack([levels, first - second])

    def _first_two(self) -> tuple[Any, Any]:
        """Return the unit vectors of the first and the second rows of the cones that have both."""
        units, heads = sparse.eye_array(self.size, format="csc"), self._algebra.heads
        heads = heads[self._algebra.sizes > 1]
        return units[:, heads], units[:, heads + 1]

    def pattern(self, widest: float) -> tuple[Any, Any]:
        (i, j), long, extra = self._pairs, self._long_rows, self.size + np.arange(self._corner.size)
        column = extra[::2].repeat(self._algebra.sizes[self._algebra.sizes > LARGEST_BLOCK])
        return np.concatenate((i, long, long, extra)), np.concatenate(
            (j, column, column + 1, extra)
        )

    def entries(self, W: Operator) -> tuple[Array, Array]:
        (up, down), (i, j), long = W.rank_one_terms(), self._pairs, self._long_rows
        diagonal = W.across[self._algebra.owner] + self._small_rows * (up * up - down * down)
        pairs = up[i] * up[j] - down[i] * down[j]
        return diagonal, np.concatenate((pairs, down[long], up[long], self._corner))

    def gram(self, A: Any) -> Gram:
        algebra, n = self._algebra, A.shape[1]
        tall = algebra.sizes >= max(n // 2, TALL)
        kept = {cone: np.zeros((n, n)) for cone in np.flatnonzero(tall)}
        for cone, gram in kept.items():
            head, size = algebra.heads[cone], algebra.sizes[cone]
            Rows(A[head : head + size]).add_gram(gram, np.ones(size))
        sums = sparse.csr_array((np.ones(self.size), (algebra.owner, np.arange(self.size))))
        others, summed = DiagonalGram(A, ~tall[algebra.owner]), Rows(A, sums)

        def add(H: Array, V: Operator) -> None:
            for cone, gram in kept.items():
                blas.daxpy(gram.ravel(), H.ravel(), a=V.across[cone])
            others.add(H, V.across[algebra.owner])
            down, up = V.rank_one_terms()
            summed.add_gram(H, up)
            summed.add_gram(H, down, sign=-1.0)

        return add
