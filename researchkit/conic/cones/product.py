"""A product of cones of several kinds, which is a cone again."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from researchkit.conic.cones.exponential import Exponential
from researchkit.conic.cones.interface import Cone, Jacobian
from researchkit.conic.cones.orthant import Orthant
from researchkit.conic.cones.power import Power
from researchkit.conic.cones.second_order import SecondOrder
from researchkit.conic.cones.semidefinite import Semidefinite
from researchkit.conic.kkt.blocks import Gram, Operator
from researchkit.conic.problem import Cones
from researchkit.conic.triangle import triangle
from researchkit.core.checks import Array


def product_of(cones: Cones) -> Cone:
    """Return the cone of the rows after the equations."""
    parts: list[tuple[Cone, Any]] = []

    def append(kind: Cone, rows: Any = None) -> None:
        start = sum(earlier.size for earlier, _ in parts)
        parts.append((kind, slice(start, start + kind.size) if rows is None else rows))

    if cones.nonneg:
        append(Orthant(cones.nonneg))
    if cones.soc:
        append(SecondOrder(cones))
    for k in sorted(set(cones.psd)):  # matrices of one order are one kind, wherever they stand
        rows = np.flatnonzero(np.repeat(np.equal(cones.psd, k), triangle(np.array(cones.psd))))
        append(Semidefinite(cones.psd.count(k), k), cones.nonneg + sum(cones.soc) + rows)
    if cones.exp:
        append(Exponential(cones.exp))
    if cones.power:
        append(Power(np.array(cones.power)))
    return Product(parts) if len(parts) > 1 else parts[0][0] if parts else Orthant(0)


@dataclass(slots=True)
class BlockDiagonal:
    """An operator for each kind of cone, with its rows."""

    parts: list[tuple[Operator, Any]]

    def __matmul__(self, v: Array) -> Array:
        image = np.empty(v.size)
        for part, rows in self.parts:
            image[rows] = part @ v[rows]
        return image

    def shifted_inverse(self, shift: float) -> "BlockDiagonal":
        return BlockDiagonal([(part.shifted_inverse(shift), rows) for part, rows in self.parts])


class Product(Cone):
    """Hand each kind of cone its rows, a slice or rising indices, and join the results."""

    def __init__(self, parts: list[tuple[Cone, Any]]) -> None:
        self._parts, self.linear = parts, parts[0][0].linear
        counts = [(kind.size, kind.degree, kind.rank) for kind, _ in parts]
        self.size, self.degree, self.rank = map(sum, zip(*counts, strict=True))
        self.self_dual = all(kind.self_dual for kind, _ in parts)
        self._in_order = all(isinstance(rows, slice) for _, rows in parts)
        self.centre = self._joined([kind.centre for kind, _ in parts])
        self.neighbours = self._joined([kind.neighbours for kind, _ in parts])

    def project(self, v: Array) -> Array:
        return self._joined([kind.project(v[rows]) for kind, rows in self._parts])

    def project_dual(self, v: Array) -> Array:
        return self._joined([kind.project_dual(v[rows]) for kind, rows in self._parts])

    def smooth(self, pair: Array, mu: float) -> Jacobian:
        parts, squares = [], 0.0
        for kind, rows in self._parts:
            parts.append((part := kind.smooth(own := pair[:, rows], mu), rows))
            squares += kind.rank * part.mu * part.mu
            if not self._in_order:
                pair[:, rows] = own

        def approach(change: Array, *limits: float) -> float:
            rates = [part.approach(change[:, rows], *limits) for part, rows in parts]
            return max(rates) if math.isfinite(sum(rates)) else math.nan

        return Jacobian(
            math.sqrt(squares / self.rank),
            BlockDiagonal([(part.W, rows) for part, rows in parts]),
            self._joined([part.Wy for part, _ in parts]),
            self._joined([part.inverse for part, _ in parts]),
            lambda dy, ds: self._joined([part.bend(dy[rows], ds[rows]) for part, rows in parts]),
            approach,
        )

    def level(self, sizes: Array) -> Array:
        return self._joined([kind.level(sizes[rows]) for kind, rows in self._parts])

    def prune(self, y: Array, floors: Array) -> None:
        for kind, rows in self._parts:
            kind.prune(y[rows], floors[rows])  # a view, for each kind that prunes

    def frame(self) -> Any:
        return self._stacked([kind.frame() for kind, _ in self._parts])[:, self._places]

    def freedoms(self) -> Any:
        return self._stacked([kind.freedoms() for kind, _ in self._parts])

    def scaling(self, logs: Array) -> Any:
        return self._stacked([kind.scaling(logs[at]) for kind, at in self._parts])[:, self._places]

    def _stacked(self, blocks: list[Any]) -> Any:
        return sparse.csr_array(sparse.block_diag(blocks))[self._places]

    @cached_property
    def _places(self) -> Any:
        """Where each row is among those of the kinds, taken one after another."""
        return np.concatenate([np.arange(self.size)[rows] for _, rows in self._parts]).argsort()

    def pattern(self, widest: float) -> tuple[Any, Any]:
        places, order = [], self.size  # each kind's extra unknowns go to the end
        for kind, rows in self._parts:
            own = np.array(kind.pattern(widest))
            extra = np.arange(order, order + own.max(initial=kind.size - 1) + 1 - kind.size)
            places.append(np.concatenate((np.arange(self.size)[rows], extra))[own])
            order += extra.size
        i, j = np.concatenate(places, axis=1)
        return i, j

    def entries(self, W: BlockDiagonal) -> tuple[Array, Array]:
        parts = [kind.entries(w) for (kind, _), (w, _) in zip(self._parts, W.parts, strict=True)]
        diagonals, others = zip(*parts, strict=True)
        return self._joined(diagonals), np.concatenate(others)

    def gram(self, A: Any) -> Gram:
        grams = [kind.gram(A[rows]) for kind, rows in self._parts]

        def add(H: Array, V: BlockDiagonal) -> None:
            for gram, (part, _) in zip(grams, V.parts, strict=True):
                gram(H, part)

        return add

    def _joined(self, vectors: Sequence[Array]) -> Array:
        whole = np.concatenate(vectors)
        return whole if self._in_order else whole[self._places]
