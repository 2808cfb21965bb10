"""Cholesky's factorisation, dense or sparse, which doubles as the test of definiteness."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dpotrf, dpotrs
from scipy.sparse.linalg import splu

from researchkit.core.checks import Array

Solver = Callable[[Array], Array]


def cholesky_solver(matrix: Any) -> Solver | None:
    """Return the map b -> matrix⁻¹b, or None if the matrix is not positive definite."""
    if isinstance(matrix, np.ndarray):
        L, failed = dpotrf(matrix, lower=1, clean=0)
        return None if failed else lambda b: dpotrs(L, b, lower=1)[0]
    try:
        # Without pivoting, LU is Cholesky's factorisation with the diagonal gathered in U.
        factors = splu(
            sparse.csc_array(matrix),
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0.0,
            options={"SymmetricMode": True},
        )
    except RuntimeError:  # exactly singular
        return None
    definite = (factors.perm_r == factors.perm_c).all() and (factors.U.diagonal() > 0).all()
    return factors.solve if definite else None
