"""Dominance and hypervolume for any number of objectives, through moocore."""

from typing import Any

import moocore
import numpy as np
from numpy.typing import ArrayLike, NDArray

from researchkit.core.checks import Array, as_array, as_matrix, as_vector
from researchkit.pareto.labels import labels_of, matching, picked


def objective_signs(maximize: Any, m: int = 2) -> Array:
    """Return the factors, 1 or -1, that turn `m` objectives into ones to minimise."""
    flags = np.array(maximize, dtype=object)
    if flags.shape not in ((), (m,)) or not all(isinstance(f, bool | np.bool_) for f in flags.flat):
        raise TypeError(
            f"maximize must be a bool, or a bool for each of the {m} objectives, not {maximize!r}."
        )
    return np.where(np.broadcast_to(flags, m).astype(bool), -1.0, 1.0)


def _as_rows(points: ArrayLike) -> Array:
    rows = as_matrix("points", as_array("points", points, finite=False), finite=False)
    if rows.size and rows.shape[1] < 2:
        raise ValueError(f"points must have two or more columns, but it has shape {rows.shape}.")
    return rows


def nondominated(points: ArrayLike, maximize: Any = False) -> NDArray[np.intp]:
    """Return the rows that no other row dominates, from the best first objective to the worst.

    Rows with NaN or infinity are left out, and of equal rows only the first is kept.

    Parameters
    ----------
    points : array_like, shape (k, m)
        The values of m ≥ 2 objectives, a design in each row.
    maximize : bool, or a bool for each objective, default False
        Which objectives are to be maximised.

    Returns
    -------
    ndarray of int
        Row numbers in `points`.

    Examples
    --------
    >>> nondominated([(3, 1), (2, 2), (3, 3), (1, 4)]).tolist()
    [3, 1, 0]
    """
    values = _as_rows(points)
    if not values.size:
        return np.empty(0, dtype=np.intp)
    values = values * objective_signs(maximize, values.shape[1])
    rows = np.flatnonzero(np.isfinite(values).all(axis=1))
    # A stable sort makes the choice among equal rows the same everywhere.
    rows = rows[np.lexsort(values[rows].T[::-1])]
    rows = np.append(rows[:1], rows[1:][(values[rows[1:]] != values[rows[:-1]]).any(axis=1)])
    return rows[moocore.is_nondominated(values[rows])] if len(rows) else rows


def hypervolume(points: ArrayLike, reference: ArrayLike, maximize: Any = False) -> float:
    """Return the area, or volume, that `points` dominate and `reference` bounds.

    Dominated rows, rows beyond the reference point and rows with NaN or infinity add nothing.

    Parameters
    ----------
    points : array_like, shape (k, m)
        The values of m ≥ 2 objectives, a design in each row.
    reference : array_like, shape (m,)
        The worst values that still count.
    maximize : bool, or a bool for each objective, default False
        Which objectives are to be maximised.

    Returns
    -------
    float
        The volume, in the product of the objectives' units.

    Examples
    --------
    >>> hypervolume([(1, 2), (2, 1)], reference=(3, 3))
    3.0
    """
    values, names = _as_rows(points), [str(label) for label in labels_of(points)]
    if names and len(found := matching(names, labels_of(reference))) == len(names):
        reference = picked(reference, list(found.values()))
    corner = as_vector("reference", reference, values.shape[1] if values.size else None)
    signs = objective_signs(maximize, len(corner))
    values, corner = values.reshape(-1, len(corner)) * signs, corner * signs
    values = values[np.isfinite(values).all(axis=1) & (values < corner).all(axis=1)]
    return float(moocore.hypervolume(values, ref=corner)) if len(values) else 0.0
