"""Dominance and hypervolume of objective pairs, through moocore."""

from typing import Any

import moocore
import numpy as np
from numpy.typing import ArrayLike, NDArray

from researchkit.core.checks import Array, as_array, as_matrix, as_vector


def objective_signs(maximize: Any) -> Array:
    """Return the two factors, 1 or -1, that turn both objectives into ones to minimise."""
    flags = np.array(maximize, dtype=object)
    if flags.shape not in ((), (2,)) or not all(isinstance(f, bool | np.bool_) for f in flags.flat):
        raise TypeError(f"maximize must be a bool or a pair of bools, not {maximize!r}.")
    return np.where(np.broadcast_to(flags, 2).astype(bool), -1.0, 1.0)


def _as_pairs(points: ArrayLike) -> Array:
    array = as_array("points", points, finite=False)
    return as_matrix("points", array, (None, 2), finite=False) if array.size else np.empty((0, 2))


def nondominated(points: ArrayLike, maximize: Any = False) -> NDArray[np.intp]:
    """Return the rows that no other row dominates, from the best first objective to the worst.

    Rows with NaN or infinity are left out, and of equal rows only the first is kept.

    Parameters
    ----------
    points : array_like, shape (k, 2)
        The objectives (f, g), a pair in each row.
    maximize : bool or pair of bool, default False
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
    values = _as_pairs(points) * objective_signs(maximize)
    rows = np.flatnonzero(np.isfinite(values).all(axis=1))
    # A stable sort makes the choice among equal rows the same everywhere.
    rows = rows[np.lexsort(values[rows].T[::-1])]
    second = values[rows, 1]
    return rows[second < np.minimum.accumulate(np.append(np.inf, second))[:-1]]


def hypervolume(points: ArrayLike, reference: ArrayLike, maximize: Any = False) -> float:
    """Return the area that `points` dominate and `reference` bounds.

    Dominated rows, rows beyond the reference point and rows with NaN or infinity add nothing.

    Parameters
    ----------
    points : array_like, shape (k, 2)
        The objectives (f, g), a pair in each row.
    reference : array_like, shape (2,)
        The worst values that still count.
    maximize : bool or pair of bool, default False
        Which objectives are to be maximised.

    Returns
    -------
    float
        The area, in the units of f times those of g.

    Examples
    --------
    >>> hypervolume([(1, 2), (2, 1)], reference=(3, 3))
    3.0
    """
    signs = objective_signs(maximize)
    corner = as_vector("reference", reference, 2) * signs
    values = _as_pairs(points) * signs
    values = values[np.isfinite(values).all(axis=1) & (values < corner).all(axis=1)]
    return float(moocore.hypervolume(values, ref=corner)) if len(values) else 0.0
