"""The matrix H = αA + BᵀB of (2.2), which a splitting splits."""

from typing import Any

import numpy as np
from scipy import sparse

from researchkit.core.checks import Array, require_memory
from researchkit.core.linalg import dense, require_dense_memory
from researchkit.saddle.kkt.operands import as_sparse, suits_dense
from researchkit.saddle.kkt.system import System

# A proximal term, far below the size of the balanced H, lets a splitting solve with a singular H.
PROXIMAL_SHIFT = 1e-10


class Augmented:
    """H = αA + Bᵀ diag(weights) B, as it is handed to a `Splitting`. It is formed only on request.

    Attributes
    ----------
    A, B : ndarray, sparse array or LinearOperator
        Do not change them.
    alpha : float
        The α that was given or chosen.
    weights : ndarray, shape (m,)
        Ones if α was given. Otherwise they scale the rows of B, as section 2 allows.
    n : int
        The order of H.

    Examples
    --------
    >>> from researchkit.saddle import Analysis
    >>> H = Analysis([[1, 0], [0, 2]], [[1, 1]], alpha=2).H
    >>> H.matrix().tolist(), (H @ np.ones(2)).tolist()
    ([[3.0, 1.0], [1.0, 5.0]], [4.0, 6.0])
    """

    def __init__(self, system: System, alpha: float, *, automatic: bool) -> None:
        self.A, self.B, self.n, self.alpha = system.A, system.B, system.n, alpha
        self.weights = system.row_scale**2 if automatic else np.ones(system.m)
        self._system, self._automatic = system, automatic
        self._shift = (PROXIMAL_SHIFT * automatic) / system.column_scale**2

    def __matmul__(self, x: Array) -> Array:
        return self.alpha * (self.A @ x) + self._system.Bt @ (self.weights * (self.B @ x))

    def diagonal(self) -> Array:
        """Return the diagonal of H, without forming the rest.

        Examples
        --------
        >>> from researchkit.saddle import Analysis
        >>> Analysis([[1, 0], [0, 2]], [[1, 1]]).H.diagonal()
        array([2., 3.])
        """
        self._require_entries()
        return self.alpha * self.A.diagonal() + (self.B**2).T @ self.weights + self._shift

    def matrix(self) -> Any:
        """Form H, as an array if it is small or full, and else as a sparse array.

        Examples
        --------
        >>> from researchkit.saddle import Analysis
        >>> Analysis([[1, 0], [0, 2]], None).H.matrix().tolist()
        [[1.0, 0.0], [0.0, 2.0]]
        """
        self._require_entries()
        longest = (self.B != 0).sum(axis=1).max(initial=0)
        require_memory(
            f"Forming H, when a row of B has {longest:,} entries,",
            24.0 * float(longest) ** 2,
            "ALM and point Jacobi do not form it.",
        )
        if sparse.issparse(self.A) and not suits_dense(float(longest) ** 2, self.n, self.n):
            B = as_sparse(self.B)
            penalty = B.T @ sparse.diags_array(self.weights) @ B
            return sparse.csr_array(self.alpha * self.A + penalty + sparse.diags_array(self._shift))
        require_dense_memory(self.n, self.n, copies=3)
        penalty = dense((self._system.Bt * self.weights) @ self.B)
        return self.alpha * dense(self.A) + penalty + np.diag(self._shift)

    def _require_entries(self) -> None:
        if not self._system.has_entries:
            raise TypeError(
                "This splitting needs the entries of A and B, and one is a large LinearOperator. "
                "Pass matrices, or use InnerCG, InexactUzawa or Custom."
            )
