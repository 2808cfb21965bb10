"""Positive semidefinite matrices of one order k, each stored as a vector of k(k + 1)/2 rows.

Smoothing acts on the eigenvalues of Y − S. In the frame of its eigenvectors, W multiplies the entry
(i, j) of a matrix by sᵢsⱼ/μ². So a product with W takes four products of order k, and W itself,
which has about k⁴/4 entries, is formed only for a sparse system or for small k.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from researchkit.conic.cones.dense_blocks import DenseBlocks
from researchkit.conic.cones.interface import LARGEST_W, Jacobian, hyperbola
from researchkit.conic.kkt.blocks import SMALLER_CONES, Gram
from researchkit.conic.kkt.matrices import dense_or_sparse
from researchkit.conic.problem import Problem
from researchkit.conic.triangle import layout, triangle
from researchkit.core.checks import Array, require_memory

LARGEST_BATCHED = 8
"""Up to this order, a dense system takes all cones at once through their blocks of W. Above it,
a loop over the cones costs less than forming the blocks."""
CHUNK = 2**17
"""About this many entries of A's columns are rotated at a time, so that they stay in the cache."""


def require_room(problem: Problem) -> None:
    """Refuse at once a problem whose largest matrix fits in memory in none of its forms."""
    cones, (m, n) = problem.cones, problem.A.shape
    if (k := max(cones.psd, default=0)) > LARGEST_BATCHED:
        head = replace(cones, psd=cones.psd[: cones.psd.index(k)], exp=0, power=()).size
        width = triangle(k)
        unknowns = np.unique(sparse.csr_array(problem.A)[head : head + width].indices).size
        if problem.P is None and m <= cones.zero + n:  # the dual has an unknown for each equation
            unknowns = min(unknowns, cones.zero)
        # Either the Schur complement and its factor B are formed, or W itself. Then come vectors.
        needed = min(8.0 * unknowns * (width + 4 * unknowns), 64.0 * width**2) + 800.0 * width
        what = f"A semidefinite cone of order {k:,} with {unknowns:,} unknowns"
        require_memory(what, needed, SMALLER_CONES)


def _matrices(v: Array, k: int) -> Array:
    """Return the stack of symmetric matrices that the rows v stand for."""
    _, _, factors, rows = layout(k)
    return (v.reshape(-1, factors.size) / factors).take(rows, axis=1)


def _rows(matrices: Array) -> Array:
    """Return the rows of a stack of symmetric matrices, as one vector."""
    i, j, factors, _ = layout(matrices.shape[-1])
    return (matrices[:, i, j] * factors).ravel()


def _eigh(matrices: Array) -> tuple[Array, Array]:
    """Decompose a stack of matrices. An overflow shows as NaN, where LAPACK would raise."""
    if np.isfinite(matrices).all():
        return np.linalg.eigh(matrices)
    return np.full(matrices.shape[:2], np.nan), np.zeros_like(matrices)


def _compose(Q: Array, values: Array) -> Array:
    return _rows(Q * values[:, None] @ Q.swapaxes(1, 2))


@dataclass(slots=True)
class Congruence:
    """The map X → Q(values ∘ Q'XQ)Q', where `frames` holds each cone's Q, and ∘ is entrywise."""

    frames: Array
    values: Array

    def __matmul__(self, v: Array) -> Array:
        return self.from_frame(self.values * self.to_frame(v))

    def shifted_inverse(self, shift: float) -> "Congruence":
        return Congruence(self.frames, np.reciprocal(self.values + shift))

    def to_frame(self, v: Array) -> Array:
        return self.frames.swapaxes(1, 2) @ _matrices(v, self.frames.shape[1]) @ self.frames

    def from_frame(self, matrices: Array) -> Array:
        return _rows(self.frames @ matrices @ self.frames.swapaxes(1, 2))

    def roots(self) -> Array:
        """Return the matrices of X → √values ∘ Q'XQ, from rows to rows."""
        i, j, factors, _ = layout(self.frames.shape[1])
        first, second = self.frames.swapaxes(1, 2)[:, i], self.frames.swapaxes(1, 2)[:, j]
        products = first.take(i, 2) * second.take(j, 2) + first.take(j, 2) * second.take(i, 2)
        return (np.sqrt(self.values[:, i, j]) * factors)[:, :, None] * products * (factors / 2)


class Semidefinite(DenseBlocks):
    """`count` cones of matrices of order k."""

    def __init__(self, count: int, k: int) -> None:
        super().__init__(count, triangle(k))
        self._k, self.degree, self.rank = k, count * k, count * k
        self.centre = np.tile(_rows(np.eye(k)[None]), count)

    def freedoms(self) -> Any:
        # DXD is semidefinite with X, for any diagonal D.
        (i, j, *_), units = layout(self._k), sparse.eye_array(self._k, format="csr")
        return sparse.kron(sparse.eye_array(self._count), units[i] + units[j], "csr")

    def project(self, v: Array) -> Array:
        values, Q = _eigh(_matrices(v, self._k))
        return _compose(Q, np.maximum(values, 0))

    def smooth(self, pair: Array, mu: float) -> Jacobian:
        values, Q = _eigh(_matrices(pair[0] - pair[1], self._k))
        dual = hyperbola(values, square := mu * mu)
        slack = square / dual
        pair[0], pair[1] = _compose(Q, dual), _compose(Q, slack)
        W = Congruence(Q, np.minimum(slack[:, :, None] / dual[:, None], LARGEST_W))
        by_y = W.values / (slack[:, :, None] + slack[:, None])
        Wy = _compose(Q, np.minimum(slack, LARGEST_W * dual))

        def bend(dy: Array, ds: Array) -> Array:
            product = W.to_frame(dy) @ W.to_frame(ds)
            return W.from_frame(by_y * (product + product.swapaxes(1, 2)))

        def approach(change: Array, margin: float, shrinking: float, floor: float) -> float:
            # The congruence R takes the pair to I. The rate is then an eigenvalue of the change.
            R = np.concatenate([Q / np.sqrt(part + margin)[:, None] for part in (dual, slack)])
            fall = R.swapaxes(1, 2) @ _matrices(shrinking * self.centre - change, self._k) @ R
            return float(np.linalg.eigvalsh(fall).max()) if np.isfinite(fall).all() else math.nan

        return Jacobian(mu, W, Wy, Wy / square, bend, approach)

    def gram(self, A: Any) -> Gram:
        if self._k <= LARGEST_BATCHED:
            return super().gram(A)
        heads = range(0, self.size, self._width)
        cones = [_Columns(A[head : head + self._width], self._k) for head in heads]

        def add(H: Array, V: Congruence) -> None:
            for columns, Q, values in zip(cones, V.frames, V.values, strict=True):
                columns.add_gram(H, Q, values)

        return add


class _Columns:
    """The columns of A within one cone, as symmetric matrices Aⱼ.

    Their Schur complement is B'B, where column j of B is Q'AⱼQ, weighted entrywise. Most Aⱼ have
    few rows that are not empty, and only those are multiplied. Columns with equally many of them
    go through one batched product.
    """

    def __init__(self, A: Any, k: int) -> None:
        # `stacked` holds the rows that are not empty, of one Aⱼ after another. Row p of Aⱼ has the
        # number jk + p in `kept`.
        _, _, factors, rows = layout(k)
        whole = (sparse.diags_array(1 / factors) @ sparse.csr_array(A))[rows.ravel()].tocoo()
        kept, place = np.unique(whole.col.astype(np.intp) * k + whole.row // k, return_inverse=True)
        stacked = sparse.csr_array((whole.data, (place, whole.row % k)), shape=(kept.size, k))
        columns, first, heights = np.unique(kept // k, return_index=True, return_counts=True)
        self._place, self._chunks = np.ix_(columns, columns), []
        for height in np.unique(heights):
            alike = np.flatnonzero(heights == height)
            for chunk in np.array_split(alike, min(alike.size, 1 + alike.size * k * k // CHUNK)):
                at = first[chunk, None] + np.arange(height)
                self._chunks.append((chunk, kept[at] % k, dense_or_sparse(stacked[at.ravel()])))

    def add_gram(self, H: Array, Q: Array, values: Array) -> None:
        i, j, factors, _ = layout(k := len(Q))
        weights, B = np.sqrt(values[i, j]) * factors, np.empty((self._place[0].size, i.size))
        for chunk, rows, stacked in self._chunks:
            rotated = Q[rows].swapaxes(1, 2) @ (stacked @ Q).reshape(chunk.size, -1, k)
            B[chunk] = rotated.reshape(chunk.size, -1).take(i * k + j, axis=1) * weights
        H[self._place if len(B) < len(H) else ...] += B @ B.T
