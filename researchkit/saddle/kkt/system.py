"""The checked matrices of the system (1.2), and the scaling that balances it."""

from typing import Any

import numpy as np
from scipy import sparse

from researchkit.core.checks import Array, as_vector, require_symmetric
from researchkit.core.linalg import norm
from researchkit.saddle.kkt.operands import Map, as_operand, is_operator, probe
from researchkit.saddle.kkt.scaling import equilibrate


class System:
    """The matrix K = [[A, Bᵀ], [B, 0]]. A point z holds x and then y.

    `scale` holds d and then e, such that diag(d, e) K diag(d, e) has rows of about unit length.
    It is never applied to A and B: it weighs residuals, penalties and shifts.
    """

    def __init__(self, A: Any, B: Any) -> None:
        self.A = as_operand("A", A)
        _require_symmetric_operand(self.A)
        if sparse.issparse(self.A):
            self.A = self.A.tocsr()  # its products are faster by rows
        self.n = self.A.shape[0]
        absent = B is None or (isinstance(B, list | tuple) and not B)
        B = np.zeros((0, self.n)) if absent else as_operand("B", B, self.n)
        if is_operator(B) and not _is_transpose(B.rmatvec, B):
            raise ValueError("The rmatvec of B must be the transpose of its matvec, but it is not.")
        self.B, self.Bt = B, B.T
        self.m = self.B.shape[0]
        self.size = self.n + self.m
        self.has_entries = not (is_operator(self.A) or is_operator(self.B))
        self.scale = np.concatenate(equilibrate(self.A, self.B))
        self.column_scale, self.row_scale = self.split(self.scale)

    def __matmul__(self, z: Array) -> Array:
        x, y = self.split(z)
        # For a small array, `dot` takes half the time of `@`.
        return np.concatenate([self.A.dot(x) + self.Bt.dot(y), self.B.dot(x)])

    def magnitudes(self, sizes: Array) -> Array:
        """Return |K| times a vector with no negative entry.

        With an operator this is an estimate: each balanced row has unit length, and is taken to
        meet typical entries of the vector.
        """
        if self.has_entries:
            (x, y), A, B = self.split(sizes), abs(self.A), abs(self.B)
            return np.concatenate([A @ x + B.T @ y, B @ x])
        x, y = (norm(part) / max(part.size, 1) ** 0.5 for part in self.split(sizes / self.scale))
        return np.repeat([x + y, x], [self.n, self.m]) / self.scale

    def split(self, z: Array) -> tuple[Array, Array]:
        """Return views of the first n and the last m entries."""
        return z[: self.n], z[self.n :]

    def join(self, names: tuple[str, str], top: Any, bottom: Any) -> Array:
        """Check a user's vectors of length n and m, and stack them."""
        if bottom is None and self.m == 0:
            bottom = []
        return np.concatenate(
            [as_vector(names[0], top, self.n), as_vector(names[1], bottom, self.m)]
        )


def _require_symmetric_operand(A: Any) -> None:
    if A.shape[0] != A.shape[1] or A.shape[0] == 0:
        raise ValueError(f"A must be square and not empty, but it has shape {A.shape}.")
    if not is_operator(A):
        require_symmetric("A", A)
    elif not _is_transpose(A.matvec, A):
        raise ValueError("A must be symmetric, but u·Av differs from v·Au for test vectors.")


def _is_transpose(product: Map, operator: Any) -> bool:
    u, v = probe(operator.shape[0], 1), probe(operator.shape[1], 2)
    image = operator.matvec(v)
    try:
        return bool(abs(u @ image - v @ product(u)) <= 1e-5 * norm(image))
    except NotImplementedError as error:
        raise TypeError("B needs an rmatvec, for products with its transpose.") from error
