"""Matrices in the storage that multiplies fastest, and the symmetric matrix [P A'; A 0].

Building a SciPy matrix takes as long as ten products with a small one. So a matrix whose pattern
stays is made by giving a shallow copy new entries.
"""

import copy
import math
from typing import Any

import numpy as np
from scipy import sparse

from researchkit.core.checks import Array
from researchkit.core.linalg import dense

SMALL = 10_000
"""Up to this many entries, a product with an array is faster whatever share of them is zero."""


def rms(v: Array) -> float:
    """Return the root mean square, which is zero of an empty vector."""
    return math.sqrt(v.dot(v) / (v.size or 1))


def row_counts(matrix: Any) -> Array:
    """Return the number of entries in each row of an array or a compressed matrix."""
    if isinstance(matrix, np.ndarray):
        return (matrix != 0).sum(axis=1, dtype=np.int32).astype(float)
    if matrix.format == "csr":
        return np.diff(matrix.indptr).astype(float)
    return np.bincount(matrix.indices, minlength=matrix.shape[0]).astype(float)


def count(matrix: Any) -> int:
    """Return the number of an array's non-zeros, or of a sparse matrix's entries."""
    return int(np.count_nonzero(matrix != 0) if isinstance(matrix, np.ndarray) else matrix.nnz)


def dense_or_sparse(matrix: Any) -> Any:
    """Return an array if the matrix is small or a quarter full, and else compressed columns."""
    size = matrix.shape[0] * matrix.shape[1]
    if size <= SMALL or size <= 4 * count(matrix):
        return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()
    return matrix if isinstance(matrix, sparse.csc_array) else sparse.csc_array(matrix)


def entries(matrix: Any) -> tuple[Any, Any, Array]:
    """Return the rows, columns and values of an array's non-zeros, or of compressed columns."""
    if isinstance(matrix, np.ndarray):
        rows, columns = (matrix != 0).nonzero()
        return rows, columns, matrix[rows, columns]
    columns = np.arange(matrix.shape[1]).repeat(matrix.indptr[1:] - matrix.indptr[:-1])
    return matrix.indices.astype(np.intp), columns, matrix.data


def with_entries(matrix: Any, values: Array) -> Any:
    """Return a sparse matrix that shares this one's pattern."""
    matrix = copy.copy(matrix)
    matrix.data = values
    return matrix


def scaled(matrix: Any, rows: Array, columns: Array) -> Any:
    """Return diag(rows)·matrix·diag(columns), for an array or compressed columns."""
    if isinstance(matrix, np.ndarray):
        product = matrix * columns
        product *= rows[:, None]
        return product
    i, j, values = entries(matrix)
    return with_entries(matrix, values * rows[i] * columns[j])


def compressed(minor: Any, major: Any, order: int, kind: type) -> tuple[Any, Any]:
    """Return a square matrix with room at these places, and the index of each in its data.

    `major` holds the rows if `kind` has compressed rows, and otherwise the columns.
    """
    ranked = (major * order + minor).argsort(kind="stable")  # which is fast on sorted runs
    stored_at = np.empty_like(ranked)
    stored_at[ranked] = np.arange(ranked.size)
    starts = np.bincount(major + 1, minlength=order + 1).cumsum()
    parts = np.empty(ranked.size), minor[ranked].astype(np.int32), starts.astype(np.int32)
    return kind(parts, shape=(order, order)), stored_at


class KKTMatrix:
    """[P A'; A 0], which gives both residuals of z = (x, y) in one product. P may be None."""

    def __init__(self, P: Any, A: Any) -> None:
        self.P, self.A = P, A
        m, n = A.shape
        self._whole: Any = None
        if (m + n) ** 2 <= 2 * SMALL:
            self._whole = np.zeros((m + n, m + n))
            self._whole[n:, :n], self._whole[:n, n:] = (block := dense(A)), block.T
            self._whole[:n, :n] = 0 if P is None else dense(P)
        elif any(isinstance(block, np.ndarray) and block.size > SMALL for block in (P, A)):
            self._At = A.T  # large arrays are not copied, but multiplied block by block
        else:
            i, j, values = entries(A)
            parts = ([] if P is None else [entries(P)]) + [(j, n + i, values), (n + i, j, values)]
            i, j, values = map(np.concatenate, zip(*parts, strict=True))
            self._whole, stored_at = compressed(j, i, m + n, sparse.csr_array)
            self._whole.data[stored_at] = values

    def times(self, z: Array) -> Array:
        """Return the product with z."""
        if isinstance(self._whole, np.ndarray):
            return self._whole.dot(z)  # which has less overhead than @
        if self._whole is not None:
            return self._whole @ z
        x, y = z[: self.A.shape[1]], z[self.A.shape[1] :]
        return np.concatenate((self._At @ y + (0 if self.P is None else self.P @ x), self.A @ x))

    def absolute(self) -> "KKTMatrix":
        """Return the matrix of the entries' sizes, for products only."""
        if self._whole is None:
            return KKTMatrix(None if self.P is None else abs(self.P), abs(self.A))
        other, whole = copy.copy(self), self._whole
        is_array = isinstance(whole, np.ndarray)
        other._whole = np.abs(whole) if is_array else with_entries(whole, np.abs(whole.data))
        return other
