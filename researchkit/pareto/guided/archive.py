"""Every evaluation of a guided search, and which of them form the front."""

import numpy as np
from scipy.spatial.distance import cdist

from researchkit.core.checks import Array
from researchkit.pareto.box import Flags
from researchkit.pareto.dominance import nondominated
from researchkit.pareto.guided.staircase import Corners, Rows

# Only so many rows compete for the net, so that its cost does not grow with the run.
_EARLY = 1000


class Archive:
    """Points and their outputs: m objectives, then the constraints. A failure has NaN objectives.

    Attributes
    ----------
    points, outputs : ndarray
        A row for each evaluation, in the order told.
    model_size : int
        How many neighbours a local model uses: a few more than a quadratic has terms, for small n.
    front : ndarray
        The rows that are feasible, within the `reference`, and not dominated.
    front_values : ndarray
        Their objectives, stored by columns, which is far faster to scale.
    corners : Corners
        The corners of that front.
    usable, guiding, failed : ndarray
        The rows with all outputs; the failures that came with a violated constraint, which shows
        the way to better designs; and the other failures.
    outside : list of int
        The rows outside the box or the rules. They inform the models, and never join the front.
    """

    def __init__(self, n: int, reference: Array, n_constraints: int) -> None:
        self.n, self.m, self.reference = n, len(reference), reference
        self.model_size = min((n + 1) * (n + 2) // 2 + 2 * n + 2, 3 * n + 8, 2 * n + 18)
        self.count = 0
        self.outside: list[int] = []
        self.usable = self.guiding = self.failed = np.empty(0, dtype=np.intp)
        self.points, self.outputs = np.empty((0, n)), np.empty((0, self.m + n_constraints))
        self._isolation = np.empty(0)  # of each early usable row, from those before it
        self.revise(self.usable, self.outputs)

    @property
    def eligible(self) -> Rows:
        """The rows from which a step can start."""
        return np.setdiff1d(np.append(self.usable, self.guiding), self.outside)

    def add(self, point: Array | None, outputs: Array, *, inside: bool = True) -> int:
        """Store an evaluation, update the front, and return its row.

        With no `point`, the row only keeps its place, and nothing uses it.
        """
        row, self.count = self.count, self.count + 1
        self.points = np.vstack([self.points, np.full(self.n, -1.0) if point is None else point])
        self.outputs = np.vstack([self.outputs, outputs])
        if not inside:
            self.outside.append(row)
        if point is None:
            return row
        if not np.isnan(outputs).any():
            if len(self.usable) < _EARLY:
                nearest = self.distances(point)[self.usable].min(initial=np.inf)
                self._isolation = np.append(self._isolation, nearest)
            self.usable = np.append(self.usable, row)
            if inside and self.admits(outputs):
                self._offer(row, outputs[: self.m])
        elif (outputs[self.m :] > 0).any():
            self.guiding = np.append(self.guiding, row)
        else:
            self.failed = np.append(self.failed, row)
        return row

    def admits(self, outputs: Array) -> Flags:
        """Say whether outputs, or rows of them, are feasible and within the reference."""
        within = (outputs[..., : self.m] < self.reference).all(axis=-1)
        return np.asarray(within & (outputs[..., self.m :] <= 0).all(axis=-1))

    def revise(self, rows: Rows, estimates: Array) -> None:
        """Form the front afresh from `rows`, with `estimates` in place of their outputs."""
        self.front: Rows = np.empty(0, dtype=np.intp)
        self.front_values: Array = np.empty((0, self.m))
        self.corners = Corners.within(self.reference)
        admitted = self.admits(estimates) & ~np.isin(rows, self.outside)
        for k in nondominated(np.where(admitted[:, None], estimates[:, : self.m], np.nan)):
            self._offer(rows[k], estimates[k, : self.m])

    def _offer(self, row: int, values: Array) -> None:
        old = self.front_values.T
        if not (old <= values[:, None]).all(axis=0).any():
            kept = (old < values[:, None]).any(axis=0)
            self.front = np.append(self.front[kept], row)
            self.front_values = np.hstack([old.compress(kept, axis=1), values[:, None]]).T
            self.corners = self.corners.including(values, row)

    def distances(self, point: Array) -> Array:
        """Return the distance from `point` to every stored point."""
        return cdist(point[None], self.points)[0]

    def nearest(self, distances: Array, count: int, among: Rows) -> Rows:
        """Return the `count` rows of `among` with the least `distances`, nearest first."""
        if len(among) > count:
            among = among[distances[among] <= np.partition(distances[among], count - 1)[count - 1]]
        return among[distances[among].argsort(kind="stable")[:count]]

    def net(self, count: int) -> Rows:
        """Return usable rows spread over the box: early ones, far from their forerunners."""
        return self.usable[(-self._isolation).argsort(kind="stable")[:count]]

    def spreads(self) -> Array:
        """Return a typical, positive size for the variation of each output."""
        outputs = self.outputs[np.append(self.usable[:200], self.guiding[:200])]
        return np.array([deviation(column[~np.isnan(column)]) or 1.0 for column in outputs.T])

    def violations(self, rows: Rows) -> Array:
        """Return how far rows miss the constraints and the reference, on equal scales."""
        limits = np.pad(self.reference, (0, self.outputs.shape[1] - self.m))
        return np.asarray(np.fmax((self.outputs[rows] - limits) / self.spreads(), 0).sum(axis=1))


def deviation(values: Array) -> float:
    """Return the mean distance of `values` from their median, or 0 if there are none."""
    return float(np.abs(values - np.sort(values)[len(values) // 2]).mean()) if len(values) else 0.0
