"""Two points of the quadratic model f + g'd + d'Hd/2 (slide 12)."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from researchkit.core.checks import Array, as_vector
from researchkit.core.linalg import largest
from researchkit.published import smooth as listings
from researchkit.smooth.linear_algebra.cholesky import cholesky_solver
from researchkit.smooth.linear_algebra.symmetric import as_symmetric


def newton_point(x: ArrayLike, gradient: ArrayLike, H: Any) -> Array:
    """Return the minimiser of the quadratic model at `x`.

    Parameters
    ----------
    x, gradient : array_like, shape (n,)
        The point, and the gradient g there.
    H : array_like or sparse matrix, shape (n, n)
        The symmetric Hessian. `ValueError` is raised unless it is positive definite.

    Returns
    -------
    ndarray, shape (n,)
        x − H⁻¹g.

    Examples
    --------
    >>> newton_point([9, 1], [9, 9], [[1, 0], [0, 9]]).tolist()
    [0.0, 0.0]
    """
    x, gradient, H = _checked(x, gradient, H)
    if (solve := cholesky_solver(H)) is None:
        raise ValueError("H is not positive definite, so the model has no Newton point.")
    return x - solve(gradient)


def cauchy_point(x: ArrayLike, gradient: ArrayLike, H: Any) -> Array:
    """Return the minimiser of the quadratic model at `x` along the gradient.

    Parameters
    ----------
    x, gradient : array_like, shape (n,)
        The point, and the gradient g there.
    H : array_like or sparse matrix, shape (n, n)
        The symmetric Hessian. `ValueError` is raised unless g'Hg > 0.

    Returns
    -------
    ndarray, shape (n,)
        x − (g'g / g'Hg) g.

    Examples
    --------
    >>> cauchy_point([9, 1], [9, 9], [[1, 0], [0, 9]]).round(12).tolist()
    [7.2, -0.8]
    """
    x, gradient, H = _checked(x, gradient, H)
    if not gradient.any():
        return x
    size = largest(gradient)
    unit = gradient / size  # whose squares cannot overflow
    if unit @ (H @ unit) <= 0:
        raise ValueError("H has no positive curvature along the gradient: no Cauchy point exists.")
    return x + size * listings.cauchy_point(np.zeros_like(x), unit, H)


def _checked(x: ArrayLike, gradient: ArrayLike, H: Any) -> tuple[Array, Array, Any]:
    x = as_vector("x", x)
    return x, as_vector("gradient", gradient, x.size), as_symmetric("H", H, x.size)
