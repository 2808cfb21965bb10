"""The part of objective space that the front does not dominate, and what a point would take of it.

With two objectives the front is a staircase, and that part lies below its inner corners. With m
objectives the corners are called local upper bounds. Each is held by m points, one in each
objective, and gives one box of a partition. So the hypervolume that a point adds is a sum over
boxes, whatever m is. Klamroth, Lacour and Vanderpooten (2015) describe the update of the corners.
"""

from dataclasses import dataclass
from functools import reduce

import numpy as np
from numpy.typing import NDArray

from researchkit.core.checks import Array

Rows = NDArray[np.intp]


class Corners:
    """The local upper bounds of a front, within a `reference` that may be infinite.

    Attributes
    ----------
    holders : ndarray (m, m, corners)
        ``holders[k, j]`` is objective j of the point that holds a corner in objective k.
    rows : ndarray (m, corners)
        The rows of the points that hold each corner, or -1 where the reference does.
    upper, lower : ndarray (m, corners)
        Each corner, and the other end of its box. In objective j that ends at the first j holders.
    """

    def __init__(self, holders: Array, rows: Rows) -> None:
        self.holders, self.rows, self.upper = holders, rows, holders.diagonal().T.copy()
        earlier = ~np.tri(len(holders), dtype=bool)[..., None]
        self.lower: Array = np.where(earlier, holders, -np.inf).max(axis=0)

    @classmethod
    def within(cls, reference: Array) -> "Corners":
        """Return the one corner of an empty front."""
        holders = np.where(np.eye(len(reference), dtype=bool), reference, -np.inf)
        return cls(holders[..., None], np.full((len(reference), 1), -1))

    def including(self, values: Array, row: int) -> "Corners":
        """Return the corners after a point joins. No earlier one may be as good in every objective.

        Each corner that it cuts off gives way to one for each objective in which it is worse than
        the other holders. In a tie the new point counts as the better.
        """
        cut = (values[:, None] <= self.upper).all(axis=0)
        old, rows = self.holders[..., cut], self.rows[:, cut]
        others = np.where(np.eye(len(values), dtype=bool)[..., None], -np.inf, old).max(axis=0)
        objective, corner = np.nonzero(values[:, None] > others)
        holders, rows, new = old[..., corner], rows[:, corner], np.arange(len(corner))
        holders[objective, :, new], rows[objective, new] = values, row
        holders = np.dstack([self.holders.compress(~cut, axis=2), holders])
        return Corners(np.ascontiguousarray(holders), np.hstack([self.rows[:, ~cut], rows]))


@dataclass(frozen=True)
class Staircase:
    """Measure hypervolume below `corners` and the point `limit`, in units of `span`.

    A point counts as if it were worse by `handicap`.
    """

    corners: Corners
    span: Array
    limit: Array
    handicap: Array | float = 0.0

    def gaps(self) -> Array:
        """Return the volume between each corner and the middle of the points that hold it."""
        holders, real = self.corners.holders, self.corners.rows[:, None] >= 0
        middle = np.where(real, holders, 0).sum(axis=0) / real.sum(axis=0)
        sides = np.minimum(self.corners.upper, self.limit[:, None]) - middle
        return np.asarray((sides / self.span[:, None]).prod(axis=0))

    def gain(self, samples: Array, weights: Array | tuple[float] = (1.0,)) -> Array:
        """Return the hypervolume that each of k points can be expected to add.

        Each objective takes its `samples` (s, k, m) with these `weights`, the least sample first,
        and independently of the others. The volume in a box is then a product of expected sides.
        """
        samples = np.ascontiguousarray((samples + self.handicap).mT)
        near = (self.corners.upper > np.fmin.reduce(samples[0], axis=1)[:, None]).all(axis=0)
        upper = np.minimum(self.corners.upper.compress(near, axis=1), self.limit[:, None])
        below = (upper[:, None] > samples[0, :, :, None]).all(axis=0)
        point, box = np.unravel_index(np.flatnonzero(below), below.shape)
        lower = self.corners.lower.take(np.flatnonzero(near)[box], axis=1)
        sides = upper.take(box, axis=1) - np.maximum(lower, samples.take(point, axis=2))
        sides = np.einsum("s,sjb->jb", weights, np.maximum(sides, 0))
        volumes = (sides / self.span[:, None]).prod(axis=0)
        return np.bincount(point, volumes, samples.shape[2]).astype(float)

    def lead(self, values: Array) -> Array:
        """Return each point's lead over the front, along the diagonal; behind is negative."""
        upper = np.minimum(self.corners.upper, self.limit[:, None]) / self.span[:, None]
        values = ((values + self.handicap) / self.span).T
        leads = reduce(np.minimum, (u - v[:, None] for u, v in zip(upper, values, strict=True)))
        return np.asarray(leads.max(axis=1))
