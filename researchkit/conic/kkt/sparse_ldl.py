"""The Newton system [P A'; A −W] as a sparse quasi-definite matrix, factored by LDL'."""

from typing import Any

import numpy as np
import qdldl
from scipy import sparse

from researchkit.conic.jordan import Algebra, Operator
from researchkit.conic.kkt.matrices import compressed, entries
from researchkit.core.checks import Array

LARGEST_BLOCK = 5
"""A cone up to this dimension is a dense block of W; a larger one is a diagonal and two columns."""
_PAIRS = np.triu_indices(LARGEST_BLOCK, 1)


class SparseLDL:
    """Order the matrix once, and then only change the values of W."""

    name = "sparse"

    def __init__(self, P: Any, A: Any, algebra: Algebra) -> None:
        m, n = A.shape
        self._linear, self._size, zero = algebra.linear, n + m, m - algebra.size
        self._cones = _ConeBlocks(algebra, n + zero) if algebra.sizes.size else None
        order = self._size + (self._cones.extra if self._cones else 0)
        self._padding = np.zeros(order - self._size)

        # The upper triangle holds, in this order: P's part, the rest of the diagonal, the cones'
        # other entries, and A'.
        places = [(np.arange(n),) * 2]
        self._P = np.zeros(n)
        if P is not None:
            i, j, values = entries(P)
            above = i < j
            places.insert(0, (i[above], j[above]))
            self._P = np.concatenate((values[above], P.diagonal()))
        places += [(np.arange(n, self._size),) * 2, *(self._cones.places if self._cones else ())]
        i, j, values = entries(A)
        rows, columns = map(np.concatenate, zip(*places, (j, n + i), strict=True))
        self._matrix, stored_at = compressed(rows, columns, order, sparse.csc_matrix)
        first_W, first_A = self._P.size + zero, rows.size - values.size
        self._matrix.data[stored_at[first_A:]] = values
        self._P_places = stored_at[:first_W].copy()
        self._W_places = stored_at[first_W:first_A].copy()
        self._signs = np.zeros(first_W)  # of the shift
        self._signs[self._P.size - n :], self._signs[self._P.size :] = 1, -1
        self._P = np.concatenate((self._P, np.zeros(zero)))
        self._curved, self._written = P is not None, (0.0, 0.0)
        self._factors: Any = None

    def factor(self, W: Operator, weight: float, shift: float) -> None:
        """Factor [weight·P + shift·I, A'; A, −W − shift·I]. A breakdown shows in the solutions."""
        data = self._matrix.data
        if self._written != (written := (weight * self._curved, shift)):
            data[self._P_places], self._written = weight * self._P + shift * self._signs, written
        values = -shift - W.along[self._linear]
        if self._cones:
            diagonal, *others = self._cones.values(W)
            values = np.concatenate((values, diagonal - shift, *others))
        data[self._W_places] = values
        try:
            if self._factors is None:
                self._factors = qdldl.Solver(self._matrix, upper=True)
            else:
                self._factors.update(self._matrix, upper=True)
        except RuntimeError:  # a pivot that is exactly zero
            return

    def solve(self, right: Array) -> Array:
        """Solve with the latest factors."""
        if self._factors is None:
            return np.full(self._size, np.nan)
        if not self._padding.size:
            return self._factors.solve(right)
        return self._factors.solve(np.concatenate((right, self._padding)))[: self._size]

    def cost(self) -> float:
        """Return the multiplications of a factorisation, or zero if there has been none."""
        if self._factors is None:
            return 0.0
        return float(np.square(np.diff(self._factors.factors()[0].indptr), dtype=float).sum())


class _ConeBlocks:
    """The entries of −W for the second-order cones, where W = aI + up·up' − down·down'."""

    def __init__(self, algebra: Algebra, start: int) -> None:
        self._owner = algebra.owner
        first, size = start + algebra.cone_rows.start, start + algebra.size
        small = algebra.sizes <= LARGEST_BLOCK
        i, j = _PAIRS
        cone, pair = np.nonzero(small[:, None] & (j < algebra.sizes[:, None]))
        self._pair = algebra.heads[cone] + i[pair], algebra.heads[cone] + j[pair]
        self._small_rows = small[algebra.owner].astype(float)
        self._long = np.flatnonzero(~small[algebra.owner])
        column = size + 2 * (np.cumsum(~small) - 1)[algebra.owner[self._long]]
        self.extra = 2 * int(np.count_nonzero(~small))
        self._corner = np.arange(self.extra) % 2 * 2 - 1.0
        self.places = [
            (first + self._pair[0], first + self._pair[1]),
            (first + self._long, column),
            (first + self._long, column + 1),
            (size + np.arange(self.extra),) * 2,
        ]

    def values(self, W: Operator) -> list[Array]:
        """Return the diagonal, and then the entries at `places`."""
        (up, down), (i, j) = W.rank_one_terms(), self._pair
        diagonal = self._small_rows * (down * down - up * up) - W.across[self._owner]
        pairs = down[i] * down[j] - up[i] * up[j]
        return [diagonal, pairs, down[self._long], up[self._long], self._corner]
