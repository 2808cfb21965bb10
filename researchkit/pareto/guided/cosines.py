"""The paper's cosine at an evaluated point, from a local model and no further evaluation."""

import numpy as np

from researchkit.core.checks import Array
from researchkit.pareto.guided.archive import Archive
from researchkit.pareto.guided.staircase import Rows
from researchkit.pareto.guided.surrogate import Surrogate
from researchkit.pareto.moves import cosine

# Data cover a direction when the unit vectors to them have at least this much length along it.
_COVERED = 0.05
_LOOKED_AT = 400


@np.errstate(all="ignore")
def estimated_cosines(archive: Archive, front: Rows, values: Array, ordered: int) -> Array:
    """Return cos θ for each row: NaN off the `front`, and where the data do not fix both gradients.

    `values` are the objectives of all rows. The gradients are along the `ordered` coordinates.
    """
    cosines, done = np.full(archive.count, np.nan), np.ones(archive.count, dtype=bool)
    done[front] = not ordered  # categories have no gradients
    net = archive.net(max(60, 3 * archive.n))
    for row in front:
        if done[row]:
            continue
        distances = archive.distances(archive.points[row])
        near = archive.nearest(distances, max(_LOOKED_AT, archive.model_size), archive.usable)
        rows = _spanning(archive, near, net, distances, ordered)
        served = near[: 1 + archive.model_size // 4]  # one model does for the rows at its heart
        served = np.union1d(served[~done[served]], [row])
        done[served] = True
        if rows is not None:
            model = Surrogate(archive.points[row], archive.points[rows], values[rows])
            cosines[served] = cosine(model.gradients(archive.points[served])[..., :ordered].mT)
    return cosines


def _spanning(archive: Archive, near: Rows, net: Rows, distances: Array, n: int) -> Rows | None:
    """Return the nearest rows, with as many more as it takes to see along all n ordered variables.

    Neighbours on the front often lie along one curve, along which any two gradients look opposed.
    """
    rows, others = near[: archive.model_size], np.union1d(near, net)
    offsets = (archive.points - archive.points[near[0]])[:, :n]
    bearings = offsets / np.maximum(distances, 1e-300)[:, None]
    for _ in range(4):
        cover, directions = np.linalg.eigh(bearings[rows].T @ bearings[rows])
        blind = directions[:, cover < _COVERED**2]
        if not blind.size:
            return rows
        across = np.linalg.norm(bearings[others] @ blind, axis=1) > 2 * _COVERED
        rows = np.union1d(rows, archive.nearest(distances, 2 * blind.shape[1] + 1, others[across]))
    return None
