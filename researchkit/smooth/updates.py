"""The secant updates as plain formulas, for study. The solvers use in-place equivalents.

Each checks its input, runs its listing and returns a new matrix. A denominator of 0 raises
`ValueError`.
"""

from numpy.typing import ArrayLike

from researchkit.core.checks import Array, as_array, as_matrix, as_vector
from researchkit.published import smooth as listings

__all__ = ["bfgs", "bfgs_inverse", "broyden", "dfp", "sr1"]


def broyden(H: ArrayLike, d: ArrayLike, y: ArrayLike) -> Array:
    """H + (y − Hd)d' / d'd, which meets the secant equation but is not symmetric.

    Parameters
    ----------
    H : array_like, shape (n, n)
        The approximation of the Hessian.
    d, y : array_like, shape (n,)
        The move in x, and the change of the gradient.

    Returns
    -------
    ndarray, shape (n, n)
        The updated matrix.

    Examples
    --------
    >>> broyden([[1, 0], [0, 1]], [1, 0], [2, 1]).tolist()
    [[2.0, 0.0], [1.0, 1.0]]
    """
    H, d, y = _checked(H, d, y)
    _require_nonzero("d'd", d @ d)
    return listings.broyden_update(H, d, y)


def bfgs(H: ArrayLike, d: ArrayLike, y: ArrayLike) -> Array:
    """H + yy' / y'd − Hdd'H / d'Hd.

    Parameters
    ----------
    H : array_like, shape (n, n)
        The approximation of the Hessian.
    d, y : array_like, shape (n,)
        The move in x, and the change of the gradient.

    Returns
    -------
    ndarray, shape (n, n)
        The updated matrix.

    Examples
    --------
    >>> bfgs([[1, 0], [0, 1]], [1, 0], [2, 1]).tolist()
    [[2.0, 1.0], [1.0, 1.5]]
    """
    H, d, y = _checked(H, d, y)
    _require_nonzero("d'y", d @ y)
    _require_nonzero("d'Hd", d @ H @ d)
    return listings.bfgs_update(H, d, y)


def bfgs_inverse(W: ArrayLike, d: ArrayLike, y: ArrayLike) -> Array:
    """(I − dy'/d'y) W (I − yd'/d'y) + dd'/d'y, the same update for W = H⁻¹.

    Parameters
    ----------
    W : array_like, shape (n, n)
        The approximation of the inverse Hessian.
    d, y : array_like, shape (n,)
        The move in x, and the change of the gradient.

    Returns
    -------
    ndarray, shape (n, n)
        The updated matrix.

    Examples
    --------
    >>> bfgs_inverse([[1, 0], [0, 1]], [1, 0], [2, 1]).tolist()
    [[0.75, -0.5], [-0.5, 1.0]]
    """
    W, d, y = _checked(W, d, y, "W")
    _require_nonzero("d'y", d @ y)
    return listings.bfgs_inverse_update(W, d, y)


def dfp(H: ArrayLike, d: ArrayLike, y: ArrayLike) -> Array:
    """Davidon, Fletcher and Powell's update: `bfgs_inverse` with d and y exchanged.

    Parameters
    ----------
    H : array_like, shape (n, n)
        The approximation of the Hessian.
    d, y : array_like, shape (n,)
        The move in x, and the change of the gradient.

    Returns
    -------
    ndarray, shape (n, n)
        The updated matrix.

    Examples
    --------
    >>> dfp([[1, 0], [0, 1]], [1, 0], [2, 1]).tolist()
    [[2.0, 1.0], [1.0, 1.75]]
    """
    H, d, y = _checked(H, d, y)
    _require_nonzero("d'y", d @ y)
    return listings.dfp_update(H, d, y)


def sr1(H: ArrayLike, d: ArrayLike, y: ArrayLike) -> Array:
    """H + vv' / v'd with v = y − Hd, the symmetric update of rank 1.

    Parameters
    ----------
    H : array_like, shape (n, n)
        The approximation of the Hessian.
    d, y : array_like, shape (n,)
        The move in x, and the change of the gradient.

    Returns
    -------
    ndarray, shape (n, n)
        The updated matrix.

    Examples
    --------
    >>> sr1([[1, 0], [0, 1]], [1, 0], [2, 1]).tolist()
    [[2.0, 1.0], [1.0, 2.0]]
    """
    H, d, y = _checked(H, d, y)
    if (v := y - H @ d).any():
        _require_nonzero("(y − Hd)'d", v @ d)
    return listings.sr1_update(H, d, y)


def _checked(
    H: ArrayLike, d: ArrayLike, y: ArrayLike, name: str = "H"
) -> tuple[Array, Array, Array]:
    d = as_vector("d", d)
    return as_array(name, as_matrix(name, H, (d.size, d.size))), d, as_vector("y", y, d.size)


def _require_nonzero(name: str, denominator: ArrayLike) -> None:
    if denominator == 0:
        raise ValueError(f"The update is undefined, because {name} is 0.")
