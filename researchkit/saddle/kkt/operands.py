"""Dense matrices, sparse matrices and operators behind the few operations that need their type."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from researchkit.core.checks import Array, as_matrix
from researchkit.core.counted import returned_values
from researchkit.core.linalg import dense, norm

Map = Callable[[Array], Array]

# Up to this order, or above this share of nonzeros, dense arithmetic is the faster.
SMALL, FULL = 300, 0.15
SMALL_OPERATOR = 500  # up to this order an operator is turned into a matrix, a product a column
SAMPLES = 8  # products that estimate an operator's row norms; scaling needs only their magnitude


def as_operand(name: str, value: Any, columns: int | None = None) -> Any:
    """Check a matrix or operator, and store it in the form that suits its entries.

    The form does not depend on the input's type, so all types give the same answer.
    """
    if isinstance(value, LinearOperator):
        value = _checked_operator(name, value, columns)
        if max(value.shape) > SMALL_OPERATOR:
            return value
        value = dense(value)
    matrix = as_matrix(name, value, (None, columns))
    if sparse.issparse(matrix):
        matrix.eliminate_zeros()
    values = matrix.data if sparse.issparse(matrix) else matrix
    if (top := norm(values.ravel())) and not 1e-100 < top < 1e100:
        raise ValueError(f"{name} has norm {top:.3g}, too near the limits of float64. Rescale it.")
    return dense(matrix) if suits_dense(entries(matrix), *matrix.shape) else as_sparse(matrix)


def _checked_operator(name: str, operator: Any, columns: int | None) -> Any:
    m, n = operator.shape
    if columns not in (None, n):
        raise ValueError(f"{name} must have {columns} columns, but it has shape {operator.shape}.")
    forward = guarded(name, operator.matvec, m)
    if not np.isfinite(forward(probe(n))).all():
        raise ValueError(f"{name} must be finite, but its product holds NaN or infinity.")
    return LinearOperator((m, n), forward, guarded(name, operator.rmatvec, n), dtype=float)


def guarded(name: str, function: Map, size: int) -> Map:
    """Wrap a user's product or solve, which may change its argument or reuse its output."""
    return lambda v: returned_values(name, function(v.flatten()), size, "a vector")


def is_operator(matrix: Any) -> bool:
    """Whether only products with the matrix are available."""
    return isinstance(matrix, LinearOperator)


def entries(matrix: Any) -> int:
    """The number of nonzero entries."""
    return int(matrix.nnz if sparse.issparse(matrix) else np.count_nonzero(matrix))


def suits_dense(nonzeros: float, rows: int, columns: int) -> bool:
    """Whether dense arithmetic is the faster for a matrix this small or this full."""
    return max(rows, columns) <= SMALL or nonzeros > FULL * rows * columns


def as_sparse(matrix: Any) -> Any:
    """Return a matrix in compressed columns, with the short indices that pyamg and SuperLU need."""
    matrix = sparse.csc_array(matrix)
    if max(matrix.nnz, *matrix.shape) < 2**31:
        matrix.indices = matrix.indices.astype(np.int32, copy=False)
        matrix.indptr = matrix.indptr.astype(np.int32, copy=False)
    return matrix


def row_norms(matrix: Any) -> tuple[Map, Map]:
    """Return the maps from w to the row norms of M·diag(w), and to those of Mᵀ·diag(w).

    For an operator they are estimated from a few products.
    """
    if is_operator(matrix):

        def estimate(product: Map, w: Array) -> Array:
            samples = [product(w * probe(w.size, seed)) ** 2 for seed in range(SAMPLES)]
            return np.sqrt(np.mean(samples, axis=0))

        return lambda w: estimate(matrix.matvec, w), lambda w: estimate(matrix.rmatvec, w)

    squares = matrix**2
    transpose = squares.T
    return lambda w: np.sqrt(squares @ w**2), lambda w: np.sqrt(transpose @ w**2)


def probe(size: int, seed: int = 0) -> Array:
    """A fixed vector with no special direction."""
    return np.random.default_rng(seed).standard_normal(size)
