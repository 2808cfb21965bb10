"""Newton directions that lead downhill even where the Hessian is not positive definite.

A modification is called as ``modification(H, g)``. It returns the direction, and the most that it
added to an eigenvalue of H.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import cho_solve, eigh

from researchkit.core.checks import Array, as_array
from researchkit.core.linalg import largest
from researchkit.published import smooth as listings
from researchkit.smooth.linear_algebra.cholesky import cholesky_solver
from researchkit.smooth.linear_algebra.symmetric import as_symmetric

Modification = Callable[[Array, Array], tuple[Array, float]]

# The least eigenvalue, relative to the largest. More would shorten true steps along flat valleys.
_LEAST_EIGENVALUE = 1e-15


def modified_cholesky(H: ArrayLike) -> tuple[Array, float]:
    """Find L and τ with LL' = H + τI, raising τ until the factorisation succeeds.

    τ starts at 0 if the diagonal is positive and at ‖H‖_F otherwise, and after each failure
    becomes max(2τ, ‖H‖_F/2). That would never leave 0 for H = 0, so there the norm counts as 1.

    Examples
    --------
    >>> L, shift = modified_cholesky([[3.0, 0.0], [0.0, -4.0]])
    >>> shift, (L @ L.T).round(12).tolist()
    (5.0, [[8.0, 0.0], [0.0, 1.0]])
    """
    H = as_array("H", as_symmetric("H", H))
    # A power of 4 as the unit keeps the norm of H from overflow and underflow, and rounds nothing.
    root = math.ldexp(1.0, math.frexp(largest(H))[1] // 2)
    L, shift = listings.modified_cholesky(H / root / root)
    return L * root, shift * root * root


def shifted_cholesky(H: Array, gradient: Array) -> tuple[Array, float]:
    """Solve (H + τI)d = −g, with τ from `modified_cholesky`.

    Examples
    --------
    >>> direction, shift = shifted_cholesky(np.diag([3.0, -4.0]), np.array([8.0, 1.0]))
    >>> direction.round(12).tolist(), shift
    ([-1.0, -1.0], 5.0)
    """
    L, shift = modified_cholesky(H)
    return cho_solve((L, True), -gradient), shift


def absolute_eigenvalues(H: Array, gradient: Array) -> tuple[Array, float]:
    """The default modification: where Cholesky fails, turn the negative eigenvalues positive.

    Unlike a shift, this keeps Newton's step along the directions of positive curvature.

    Examples
    --------
    >>> direction, shift = absolute_eigenvalues(np.diag([4.0, -2.0]), np.array([8.0, 1.0]))
    >>> direction.round(12).tolist(), shift
    ([-2.0, -0.5], 4.0)
    """
    if solve := cholesky_solver(H):
        return solve(-gradient), 0.0
    values, vectors = eigh(H, check_finite=False)
    positive = np.maximum(np.abs(values), _LEAST_EIGENVALUE * largest(values) or 1.0)
    return -vectors @ (vectors.T @ gradient / positive), float((positive - values).max())
