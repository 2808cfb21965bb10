"""The Newton system [P A'; A −W] reduced to P + A'W⁻¹A, and factored by Cholesky's method."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack

from researchkit.conic.jordan import Algebra, Operator
from researchkit.conic.kkt.matrices import row_counts
from researchkit.core.checks import Array
from researchkit.core.linalg import dense

FULL = 1 / 32
"""A row or a column with more than this share of entries is multiplied as a dense one."""
TALL = 50
"""A cone with this many rows, and half as many as A has columns, trades memory for time."""


class DenseCholesky:
    """Form the reduced matrix from parts that are chosen once.

    W⁻¹ is a diagonal and two rank-one terms a cone. The diagonal is constant within a cone, so a
    tall cone's A'A is computed here and only rescaled later.
    """

    name = "dense"

    def __init__(self, P: Any, A: Any, cones: Algebra) -> None:
        A = A.tocsr() if sparse.issparse(A) else A
        self._cones, self._A, self._At, self._n = cones, A, A.T, A.shape[1]
        self._P = None if P is None else np.ascontiguousarray(dense(P))
        self._zero = A.shape[0] - cones.size
        first = self._zero + cones.cone_rows.start
        rest = np.ones(A.shape[0], dtype=bool)
        self._tall_cones = {}
        for cone in np.flatnonzero(cones.sizes >= max(self._n // 2, TALL)):
            head = first + cones.heads[cone]
            rows = slice(head, head + cones.sizes[cone])
            self._tall_cones[cone] = gram = np.zeros((self._n, self._n))
            _Rows(A[rows]).add_gram(gram, np.ones(cones.sizes[cone]))
            rest[rows] = False
        others = np.flatnonzero(rest)
        long = row_counts(A[others]) > FULL * self._n
        groups = others[long], others[~long]
        self._groups = [(rows, _Rows(A[rows])) for rows in groups if rows.size]
        self._cone_rows = _Rows(A[first:], cones.heads) if cones.sizes.size else None

    def factor(self, W: Operator, weight: float, shift: float) -> None:
        """Factor [weight·P + shift·I, A'; A, −W − shift·I]. A breakdown shows in the solutions."""
        cones, self._shift = self._cones, shift
        self._inverse = V = W.shifted_inverse(shift)
        diagonal = np.concatenate(
            (np.full(self._zero, 1 / shift), V.along[cones.linear], V.across[cones.owner])
        )
        H = np.zeros((self._n, self._n)) if self._P is None else weight * self._P
        for cone, gram in self._tall_cones.items():
            blas.daxpy(gram.ravel(), H.ravel(), a=V.across[cone])
        for rows, group in self._groups:
            group.add_gram(H, np.sqrt(diagonal[rows]))
        if self._cone_rows:
            down, up = V.rank_one_terms()
            self._cone_rows.add_gram(H, up)
            self._cone_rows.add_gram(H, down, sign=-1.0)
        H.flat[:: self._n + 1] += shift + 1e-15 * H.diagonal()  # a shift that rounding cannot lose
        self._factor, failed = lapack.dpotrf(H.T, lower=True, overwrite_a=True, clean=False)
        if failed:
            self._factor[0, 0] = np.nan

    def solve(self, right: Array) -> Array:
        """Solve with the latest factors."""
        top, bottom = right[: self._n], right[self._n :]
        x = blas.dtrsv(self._factor, top + self._At @ self._divide(bottom), lower=True)
        x = blas.dtrsv(self._factor, x, lower=True, trans=True)
        return np.concatenate((x, self._divide(self._A @ x - bottom)))

    def _divide(self, v: Array) -> Array:
        return np.concatenate((v[: self._zero] / self._shift, self._inverse @ v[self._zero :]))


class _Rows:
    """Some rows of A, with their full columns in an array and the others compressed.

    If `heads` is given, the rows are added up in runs that begin there, after their weighting.
    """

    def __init__(self, rows: Any, heads: Any = None) -> None:
        m, n = rows.shape
        starts = np.arange(m + 1) if heads is None else np.append(heads, m)
        self._weighting = sparse.csr_array((np.ones(m), np.arange(m), starts), (starts.size - 1, m))
        is_full = row_counts(rows.T) > FULL * m if sparse.issparse(rows) else np.full(n, True)
        self._full, self._thin = np.flatnonzero(is_full), np.flatnonzero(~is_full)
        self._array = np.ascontiguousarray(dense(rows if is_full.all() else rows[:, self._full]))
        self._compressed = None if is_full.all() else rows[:, self._thin]

    def add_gram(self, H: Array, weights: Array, sign: float = 1.0) -> None:
        """Add sign·B'B to H, at least to its upper triangle, where B is the weighted rows."""
        self._weighting.data = weights
        full = self._weighting @ self._array
        if self._compressed is None:
            blas.dsyrk(sign, full.T, beta=1, c=H.T, lower=True, overwrite_c=True)
            return
        thin = self._weighting @ self._compressed
        cross = thin.T @ full
        for place, block in (
            (np.ix_(self._full, self._full), full.T @ full),
            (np.ix_(self._thin, self._full), cross),
            (np.ix_(self._full, self._thin), cross.T),
        ):
            H[place] += sign * block
        if thin.nnz > FULL * thin.shape[0] * thin.shape[1]:  # adding up a cone's rows fills them
            thin = thin.toarray()
            place, block = np.ix_(self._thin, self._thin), thin.T @ thin
        else:
            entries = (thin.T @ thin).tocoo()
            place, block = (self._thin[entries.row], self._thin[entries.col]), entries.data
        H[place] += sign * block
