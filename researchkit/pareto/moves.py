"""The geometry of the complex: sections 4.1, 4.3 and 4.5 of the cosine seeking complex paper.

A simplex is an array (n + 1, n) with a vertex a row. These are the moves of `published.pareto`,
in a form that takes and returns stacks of simplices. Each move takes one `simplex`, and returns an
array (k, n + 1, n) of the k simplices that it offers. `best` and `worst` are row numbers.
"""

import numpy as np

from researchkit.core.checks import Array
from researchkit.published import pareto as listing

__all__ = ["corner_move", "edge_translations", "face_moves", "shrinks", "translation"]

# A simplex whose unit-scaled edges have a larger inverse has been squashed flat (4.4).
_FLAT = 1e8


def regular_simplex(n: int) -> Array:
    """Return a simplex (n + 1, n) with equal edges in `n` dimensions, centred on the origin.

    Examples
    --------
    >>> regular_simplex(3).shape
    (4, 3)
    """
    vertices = listing.regular_simplex(n)
    return vertices - vertices.mean(axis=0)


def right_simplex(n: int) -> Array:
    """Return a simplex (n + 1, n) with a right-angled corner and `n` unit legs, centred on 0.

    Examples
    --------
    >>> (3 * right_simplex(2)).round().tolist()
    [[-1.0, -1.0], [2.0, -1.0], [-1.0, 2.0]]
    """
    vertices = listing.right_simplex(n)
    return vertices - vertices.mean(axis=0)


def simplex_gradients(simplices: Array, values: Array) -> Array:
    """Return the gradients of the linear functions that take `values` at the vertices (4.1).

    Parameters
    ----------
    simplices : ndarray, shape (..., n + 1, n)
        One simplex or a stack of them, with a vertex in each row.
    values : ndarray, shape (..., n + 1, 2)
        f and g at those vertices.

    Returns
    -------
    ndarray, shape (..., n, 2)
        ∇f and ∇g as columns; NaN for a flat simplex or one with a non-finite value.

    Examples
    --------
    >>> simplex = right_simplex(2)
    >>> simplex_gradients(simplex, simplex @ np.array([[1, 3], [2, 4]])).round(12).tolist()
    [[1.0, 3.0], [2.0, 4.0]]
    """
    edges = simplices[..., 1:, :] - simplices[..., :1, :]
    with np.errstate(all="ignore"):
        rises = values[..., 1:, :] - values[..., :1, :]
        scale = np.abs(edges).max(axis=(-2, -1), keepdims=True)
        edges = edges / scale
        usable = np.isfinite(rises).all(axis=(-2, -1)) & np.isfinite(np.linalg.slogdet(edges)[1])
        inverse = np.linalg.inv(np.where(usable[..., None, None], edges, np.eye(edges.shape[-1])))
        usable &= np.abs(inverse).max(axis=(-2, -1)) < _FLAT
        return np.where(usable[..., None, None], inverse @ rises / scale, np.nan)


def cosine(gradients: Array) -> Array:
    """Return cos θ between the two columns of `gradients` (..., n, 2); NaN if one is null.

    Examples
    --------
    >>> float(cosine(np.array([[2.0, -5.0], [0.0, 0.0]])))
    -1.0
    """
    with np.errstate(all="ignore"):
        scaled = gradients / np.abs(gradients).max(axis=-2, keepdims=True)  # against overflow
        lengths = np.sqrt((scaled * scaled).sum(axis=-2).prod(axis=-1))
        return (scaled.prod(axis=-1).sum(axis=-1) / lengths).clip(-1.0, 1.0)


def face_moves(simplex: Array) -> Array:
    """Return n + 1 simplices: in the i-th, vertex i is reflected through the opposite face.

    Examples
    --------
    >>> face_moves(right_simplex(2)).shape
    (3, 3, 2)
    """
    return np.array(listing.face_moves(simplex))


def corner_move(simplex: Array, best: int) -> Array:
    """Return the simplex reflected through its vertex `best`.

    Examples
    --------
    >>> corner_move(np.array([[0, 0], [1, 0], [0, 1]]), best=0).tolist()
    [[[0, 0], [-1, 0], [0, -1]]]
    """
    return listing.corner_move(simplex, best)[None]


def translation(simplex: Array, worst: int, best: int) -> Array:
    """Return the simplex slid along the edge from vertex `worst` to vertex `best`.

    Examples
    --------
    >>> translation(np.array([[0, 0], [1, 0], [0, 1]]), worst=0, best=1).tolist()
    [[[1, 0], [2, 0], [1, 1]]]
    """
    return listing.translation(simplex, worst, best)[None]


def edge_translations(simplex: Array) -> Array:
    """Return all n(n + 1) translations along an edge.

    Examples
    --------
    >>> len(edge_translations(right_simplex(3)))
    12
    """
    edges = (simplex[:, None] - simplex)[~np.eye(len(simplex), dtype=bool)]
    return simplex + edges[:, None]


def shrinks(simplex: Array) -> Array:
    """Return the n + 2 half-size simplices: towards each vertex, and towards the centroid.

    Examples
    --------
    >>> len(shrinks(right_simplex(3)))
    5
    """
    return np.array(listing.shrinks(simplex))
