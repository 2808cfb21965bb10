"""Solve with H without forming it, through the larger matrix of which it is a Schur complement."""

import contextlib

import numpy as np
from scipy import sparse
from scipy.linalg import LinAlgError

from researchkit.core.checks import Array
from researchkit.core.linalg import dense, require_dense_memory
from researchkit.saddle.augmented import Augmented
from researchkit.saddle.kkt.factorisations import factor_symmetric
from researchkit.saddle.kkt.operands import Map, entries, suits_dense

# The multiplier's error falls by about α a sweep, and a factorisation that does not pivot loses
# about ε/α. The square root of the machine precision ε balances the two.
ALPHA = 1e-8
# The larger shift exceeds both α and ε/α. It is tried when they may have decided a pivot's sign.
SPARSE_SHIFTS = (1e-10, 1e-6)
DENSE_SHIFTS = (1e-12, 1e-6)  # pivoting allows less, which gains digits if A is ill-conditioned


class Regularised:
    """A factorisation of [[A + δ, Bᵀ], [B, −α/weights]], with δ a tiny diagonal shift.

    A dense row of B fills H, but adds only one row here. The shift admits a singular H.

    Attributes
    ----------
    solve : callable
    negatives : int
        How many eigenvalues of H + αδ are negative.
    shift : float
        δ, in the balanced system.
    """

    def __init__(self, H: Augmented) -> None:
        H._require_entries()
        self.H, self.system = H, H._system
        size = self.system.size
        self._is_dense = suits_dense(entries(H.A) + 2 * entries(H.B), size, size)
        attempts: list[tuple[Map, int, float]] = []
        for shift in DENSE_SHIFTS if self._is_dense else SPARSE_SHIFTS:
            with contextlib.suppress(LinAlgError):
                attempts.append((*self.factor(shift), shift))
                if attempts[-1][1] == self.system.m:
                    break
        if not attempts:
            raise ValueError("H = αA + BᵀB could not be factorised. Try another alpha.")
        self.solve, negatives, self.shift = min(attempts, key=lambda a: abs(a[1] - self.system.m))
        self.negatives = max(negatives - self.system.m, 0)

    def refined(self, r: Array, *, shift: float = 0.0, alpha: float = 0.0, steps: int = 2) -> Array:
        """Solve with the matrix of a smaller δ or α, by iterative refinement."""
        z, diagonal = self.solve(r), self._diagonal(shift, alpha)
        for _ in range(steps):
            z += self.solve(r - self.system @ z - diagonal * z)
        return z

    def _diagonal(self, shift: float, alpha: float) -> Array:
        return np.concatenate([shift / self.system.column_scale**2, -alpha / self.H.weights])

    def factor(self, shift: float) -> tuple[Map, int]:
        """Return the solve for a given δ, and the number of negative pivots."""
        H, n, size, scale = self.H, self.H.n, self.system.size, self.system.scale
        diagonal = self._diagonal(shift, H.alpha)
        if self._is_dense:
            require_dense_memory(size, size, copies=5)
            upper = np.diag(diagonal)
            upper[:n, :n] += dense(H.A)
            upper[:n, n:] = dense(H.B).T
            upper *= scale  # pivoting, unlike the sparse factorisation, depends on the scaling
            upper *= scale[:, None]
            solve, negatives = factor_symmetric(upper)
            return lambda r: scale * solve(scale * r), negatives
        A, B, index = sparse.coo_array(H.A), sparse.coo_array(H.B), np.arange(size, dtype=np.int32)
        keep = A.row <= A.col
        rows = np.concatenate([A.row[keep], B.col, index])
        columns = np.concatenate([A.col[keep], B.row + n, index])
        values = np.concatenate([A.data[keep], B.data, diagonal])
        triangle = sparse.csc_matrix((values, (rows, columns)), shape=(size, size))
        return factor_symmetric(triangle, is_upper=True)
