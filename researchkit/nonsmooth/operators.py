"""The two transformations of space, as explicit matrices for study. Solvers never form them."""

import math

import numpy as np
from numpy.typing import ArrayLike

from researchkit.core.checks import Array, as_number, as_vector
from researchkit.core.linalg import norm
from researchkit.published import nonsmooth as listing


def dilation_operator(xi: ArrayLike, alpha: float) -> Array:
    """Return Shor's operator I + (α − 1) ξξᵀ, which stretches space α times along ξ.

    Parameters
    ----------
    xi : array_like, shape (n,)
        The direction, which is scaled to length 1.
    alpha : float
        Positive. The inverse operator is that of 1/α.

    Returns
    -------
    ndarray, shape (n, n)

    Examples
    --------
    >>> dilation_operator([0, 1], 3) @ [1, 1]
    array([1., 3.])
    """
    return listing.dilation_operator(_unit("xi", xi), as_number("alpha", alpha, above=0))


def ellipsoid_operator(xi: ArrayLike, eta: ArrayLike) -> Array:
    """Return the one-rank ellipsoidal operator T₁(ξ, η) of equation (9).

    It makes the half-spaces with normals ξ and η orthogonal. When the normals form an obtuse
    angle, it maps an ellipsoid round the part of the unit ball in both half-spaces to a ball.

    Parameters
    ----------
    xi, eta : array_like, shape (n,)
        The normals, which are scaled to length 1. They must not be parallel.

    Returns
    -------
    ndarray, shape (n, n)

    Examples
    --------
    >>> xi, eta = np.array([1.0, 0.0]), np.array([-0.8, 0.6])
    >>> normals = np.linalg.inv(ellipsoid_operator(xi, eta)).T  # how normals transform
    >>> bool(abs((normals @ xi) @ (normals @ eta)) < 1e-14)
    True
    """
    xi = _unit("xi", xi)
    eta = _unit("eta", eta, len(xi))
    cosine = xi @ eta
    sine = norm(eta - cosine * xi)  # the listing's √(1 − c²) has no digits at a small angle
    if sine < 1e-14 * math.sqrt(len(xi)):
        raise ValueError("xi and eta are parallel, and the operator needs an angle between them.")
    return np.eye(len(xi)) - np.outer((1 - sine) * eta - cosine * xi, eta) / sine**2


def _unit(name: str, value: ArrayLike, size: int | None = None) -> Array:
    vector = as_vector(name, value, size)
    if not vector.any():
        raise ValueError(f"{name} is zero, so it gives no direction.")
    return vector / norm(vector)
