"""Inexact Uzawa with a V-cycle of algebraic multigrid, from pyamg."""

from typing import Any

import numpy as np
from scipy import sparse

from researchkit.core.checks import Array
from researchkit.core.extras import import_extra
from researchkit.core.threads import one_blas_thread
from researchkit.saddle.augmented import Augmented
from researchkit.saddle.inexact import ApproximationOfA
from researchkit.saddle.kkt.factorisations import factor_definite
from researchkit.saddle.kkt.operands import Map, is_operator, probe

# GMRES does not need a symmetric cycle, and two forward sweeps smooth best for their cost.
_PYAMG_DEFAULTS: dict[str, Any] = {
    "presmoother": ("gauss_seidel", {"sweep": "forward"}),
    "postsmoother": ("gauss_seidel", {"sweep": "forward"}),
    "max_coarse": 200,
}
SINGULAR = 1e-13  # an eigenvalue below this share of A's diagonal counts as zero
MOTIONS = 6  # a body in three dimensions has this many rigid motions
# A cycle that still leaves the share POOR of an error after TRIAL_CYCLES lacks something in its
# coarse levels. More cycles would tell more surely, but every set-up pays for them.
TRIAL_CYCLES, POOR = 7, 0.75


class Multigrid(ApproximationOfA):
    """`InexactUzawa` in which Â⁻¹ is one V-cycle of algebraic multigrid. Needs researchkit[amg].

    It suits an A that discretises an elliptic operator, as in Stokes flow. A may be singular, as
    for a body that only the constraints hold, but its diagonal must be positive.

    Parameters
    ----------
    **options
        For `pyamg.smoothed_aggregation_solver`. The most useful is ``B``, the near null space of A.
        Without it the cycle is tried first, and is built again if some errors fall slowly.

    Examples
    --------
    >>> from researchkit.saddle import solve
    >>> A = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(999, 999))
    >>> solve(A, np.ones((1, 999)), np.zeros(999), [1], Multigrid()).success
    True
    """

    def __init__(self, **options: Any) -> None:
        self.options = options

    def __repr__(self) -> str:
        return f"Multigrid({', '.join(f'{name}=...' for name in self.options)})"

    def inverse(self, H: Augmented) -> Map:
        """Build the hierarchy, and return its V-cycle divided by α."""
        if is_operator(H.A):
            raise TypeError("Multigrid needs the entries of A, which is a large LinearOperator.")
        if not (H.A.diagonal() > 0).all():
            raise ValueError(
                "Multigrid needs a positive definite A, or a semidefinite one with no zero on its "
                "diagonal, but a diagonal entry is not positive. ALM and Gauss-Seidel have no such "
                "limit."
            )
        # SciPy's BLAS inverts the small coarsest matrix. Its threads would spin on long afterwards,
        # and halve the speed of NumPy's in the sweeps.
        with one_blas_thread():
            hierarchy = _hierarchy(H.A, self.options)
            if "B" not in self.options and _is_poor(hierarchy):
                hierarchy = _hierarchy(H.A, self.options | {"B": _slow_errors(hierarchy)})
            if _is_singular(hierarchy) and not is_operator(H.B):
                _hold_by_constraints(hierarchy, H, self.options.get("coarse_solver", "pinv"))
            coarsest = hierarchy.levels[-1].A
            hierarchy.coarse_solver(coarsest, np.ones(coarsest.shape[0]))  # it inverts on first use
        return lambda r: _v_cycle(hierarchy, r) / H.alpha


def _hierarchy(A: Any, options: dict[str, Any]) -> Any:
    pyamg = import_extra("pyamg", "amg")
    # pyamg draws from NumPy's global generator: fix its draws, and leave no trace of them.
    state = np.random.get_state()  # noqa: NPY002
    np.random.seed(0)  # noqa: NPY002
    try:
        A = sparse.csr_matrix(A, copy=True)
        hierarchy = pyamg.smoothed_aggregation_solver(A, **_PYAMG_DEFAULTS | options)
    finally:
        np.random.set_state(state)  # noqa: NPY002
    for level in hierarchy.levels[:-1]:  # pyamg stores blocks of order 1, which are slow to apply
        if level.A.format == "bsr" and level.A.blocksize == (1, 1):
            level.A = level.A.tocsr()
        level.P, level.R = level.P.tocsr(), level.R.tocsr()
    return hierarchy


def _v_cycle(hierarchy: Any, r: Array, depth: int = 0) -> Array:
    """One cycle from zero. pyamg's own would also compute two residuals that we do not need."""
    level = hierarchy.levels[depth]
    if depth == len(hierarchy.levels) - 1:
        return hierarchy.coarse_solver(level.A, r)
    x = np.zeros_like(r)
    level.presmoother(level.A, x, r)
    x += level.P @ _v_cycle(hierarchy, level.R @ (r - level.A @ x), depth + 1)
    level.postsmoother(level.A, x, r)
    return x


def _is_singular(hierarchy: Any) -> bool:
    """Whether the coarsest matrix, which inherits A's smoothest vectors, is not definite."""
    finest, coarsest = hierarchy.levels[0].A, hierarchy.levels[-1].A
    shift = SINGULAR * finest.diagonal().max() * sparse.eye_array(coarsest.shape[0])
    return factor_definite(coarsest - shift) is None


def _trial(hierarchy: Any, seed: int, cycles: int) -> tuple[Array, list[float]]:
    """Run cycles on Av = 0 from a random v. Return what is left of it, and vᵀAv before each."""
    A = hierarchy.levels[0].A
    v, energies = probe(A.shape[0], seed) / A.diagonal() ** 0.5, []
    for _ in range(cycles):
        force = A @ v
        energies.append(v @ force)
        v = v - _v_cycle(hierarchy, force)
    return v, energies


def _is_poor(hierarchy: Any) -> bool:
    """Whether some error, which is more than rounding, is slow to fall."""
    first, *_, before, last = _trial(hierarchy, 0, TRIAL_CYCLES)[1]
    return bool(min(before, last) > SINGULAR * first and POOR**2 * before < last < before)


def _slow_errors(hierarchy: Any) -> Array:
    """Return, as columns, vectors for the coarse levels to hold.

    By default they hold only constants. An elastic body also moves freely in other ways, and the
    cycles leave just those motions, whatever the order of the unknowns.
    """
    motions = [_trial(hierarchy, seed, 2 * TRIAL_CYCLES)[0] for seed in range(MOTIONS)]
    return np.linalg.qr(np.column_stack([np.ones_like(motions[0]), *motions]))[0]


def _hold_by_constraints(hierarchy: Any, H: Augmented, coarse_solver: Any) -> None:
    """Add the penalty BᵀB to the coarsest matrix, where even a dense row of B fills in little."""
    B = sparse.diags_array(H._system.row_scale) @ sparse.csr_array(H.B)
    for level in hierarchy.levels[:-1]:
        B = B @ level.P
    coarsest = hierarchy.levels[-1]
    coarsest.A = sparse.csr_matrix(coarsest.A + B.T @ B)
    # The old solver has kept its factors.
    hierarchy.coarse_solver = import_extra("pyamg", "amg").coarse_grid_solver(coarse_solver)
