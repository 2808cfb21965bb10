"""The matrix B that maps the transformed space to the original one, under rank-one updates.

An iteration needs u = Bᵀg and z = Bu for one new subgradient g, and then adds a rank-one matrix to
B. That is a few operations for each number read, so the time goes into moving B from memory:

- The *image* (u, z) is linear in g, and follows an update of B in O(n). So it is computed once.
- B is read in blocks, and each block serves both products while it is still in the core's cache.
- Passes go up and down in turn, so each starts with what the last one left in the shared cache.
- Updates wait in a short list, and are applied together by one matrix product.

Keeping BBᵀ in place of B would be faster still, but it squares the condition number, and then
ill-conditioned problems fail. So would single precision, but its rounding breaks a problem's
symmetry early, which can cost many calls. Only SciPy's BLAS can add a product in place. It is
held to one thread, since its threads would compete with NumPy's in the user's function.
"""

import math
from contextlib import nullcontext

import numpy as np
from scipy.linalg.blas import dgemm

from researchkit.core.checks import Array, require_memory
from researchkit.core.linalg import norm
from researchkit.core.threads import one_blas_thread

_BLOCK_BYTES = 2**19  # fits a core's own cache; smaller blocks only add calls
_KERNEL_ROWS = 8  # BLAS takes rows four or eight at a time, and any left over more slowly
_CACHE_LINE = 64  # bytes: a matrix that starts on one is read a tenth faster
_MOST_WAITING = 32  # more would save few writes of B, and make each product longer
_UNTHREADED = 100  # variables: up to here BLAS starts no threads, and a limit would only cost time


class Space:
    """The matrix B, which is 0 until the first `reset`.

    It is held as Bᵀ = C + RᵀL, where each waiting update is a row of R and a row of L.
    """

    def __init__(self, n: int) -> None:
        require_memory(
            f"x0 has {n:,} entries, so the n-by-n matrix B",
            8.0 * n * n,
            "Use fewer variables, or polyak, which keeps no matrix.",
        )
        memory = np.zeros(n * n + _CACHE_LINE // 8)
        self._C = memory[-memory.ctypes.data % _CACHE_LINE // 8 :][: n * n].reshape(n, n)
        height = _KERNEL_ROWS * math.ceil(_BLOCK_BYTES / (8 * n) / _KERNEL_ROWS)
        spans = (slice(start, start + height) for start in range(0, n, height))
        self._blocks = [(span, self._C[span]) for span in spans]
        # Waiting updates cancel against C, which costs digits unless they are few beside n.
        self._L, self._R = np.empty((2, min(_MOST_WAITING, 1 + n // 8), n))
        self._waiting = 0

    def reset(self, entries: Array | float = 1.0) -> None:
        """Give B this diagonal, or for a matrix, these rows as its columns."""
        self._waiting = 0
        if np.ndim(entries) == 2:
            self._C[:] = entries
        else:
            self._C.fill(0)
            np.fill_diagonal(self._C, entries)

    def images(self, *subgradients: Array) -> list[Array]:
        """Return the image of each g: the rows u = Bᵀg and z = Bu."""
        L, R = self._L[: self._waiting], self._R[: self._waiting]
        images = [np.zeros((2, len(g))) for g in subgradients]
        work = [(g, image[0], image[1]) for g, image in zip(subgradients, images, strict=True)]
        for g, u, _ in work:
            L.dot(g).dot(R, out=u)
        self._blocks.reverse()
        for span, block in self._blocks:
            for g, u, z in work:
                part = u[span]
                part += block.dot(g)
                z += part.dot(block)
        for _, u, z in work:
            z += R.dot(u).dot(L)
        return images

    def add(self, left: Array, right: Array) -> None:
        """Add the outer product of two vectors to B."""
        self._L[self._waiting], self._R[self._waiting] = left, right
        self._waiting += 1
        if self._waiting == len(self._L):
            with one_blas_thread() if len(left) > _UNTHREADED else nullcontext():
                dgemm(1.0, self._L.T, self._R.T, 1.0, self._C.T, trans_b=True, overwrite_c=True)
            self._waiting = 0

    def dilate(self, along: Array, beta: float, *images: Array) -> list[Array]:
        """Multiply B by R_β(ξ), equation (4), and return what the given images become.

        ξ is the direction of the image `along`.
        """
        unit = along / norm(along[0])
        xi, change = unit[0], (beta - 1) * unit
        self.add(change[1], xi)
        change[1] *= beta + 1
        return [image + xi.dot(image[0]) * change for image in images]
