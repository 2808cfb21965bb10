"""Inexact Uzawa and inner conjugate gradients: splittings with no factorisation of H."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

from scipy.sparse.linalg import LinearOperator, cg

from researchkit.core.checks import as_count, as_number
from researchkit.saddle.augmented import PROXIMAL_SHIFT, Augmented
from researchkit.saddle.kkt.operands import Map
from researchkit.saddle.kkt.system import System
from researchkit.saddle.splitting import Splitting, given_solve, require_one

HUGE_ALPHA = 1e12  # makes BᵀB a negligible part of H, so that what suits A suits H/α


class ApproximationOfA(Splitting):
    """L = αÂ for some Â near A."""

    def _augment(self, system: System, tau: float | None) -> Augmented:
        # The multiplier moves by τ/α, which should be near 1, so a given τ decides α.
        return Augmented(system, tau or HUGE_ALPHA, automatic=True)


@dataclass(frozen=True, eq=False)
class InexactUzawa(ApproximationOfA):
    """L = αÂ, where Â is your approximation of a positive definite A.

    With acceleration this is GMRES with a block-triangular preconditioner. The automatic α is
    `tau` if you give that, and otherwise so large that BᵀB is a negligible part of H.

    Parameters
    ----------
    approximation : array_like or sparse matrix, shape (n, n), optional
        Â. It is factorised once.
    solve : callable or LinearOperator, optional
        ``solve(r)`` returns Â⁻¹r: any preconditioner for A. Give this or `approximation`.

    Examples
    --------
    >>> from researchkit.saddle import solve
    >>> diagonal = InexactUzawa(solve=lambda r: r / 2)
    >>> solve([[2, 1], [1, 2]], [[1, 1]], [0, 0], [1], diagonal).x.round(6)
    array([0.5, 0.5])
    """

    approximation: Any = None
    _: KW_ONLY
    solve: Any = None

    def __post_init__(self) -> None:
        require_one("approximation", self.approximation, self.solve)

    def inverse(self, H: Augmented) -> Map:
        """Return the solve with αÂ."""
        solve = given_solve("approximation", self.approximation, self.solve, H.n)
        return lambda r: solve(r) / H.alpha


@dataclass(frozen=True)
class InnerCG(Splitting):
    """L ≈ H, solved by conjugate gradients from products alone: the default for large operators.

    The solve is not linear in its argument, so the theory holds only as `tol` goes to zero. The
    acceleration allows for that.

    Parameters
    ----------
    tol : float, default 0.01
        The relative residual at which an inner solve ends.
    maxiter : int, default 1000
        The most products with H in one inner solve.

    Examples
    --------
    >>> import numpy as np
    >>> from researchkit.saddle import solve
    >>> A = LinearOperator((1000, 1000), matvec=lambda x: np.arange(1, 1001) * x)
    >>> solve(A, np.ones((1, 1000)), np.ones(1000), [1], InnerCG()).success
    True
    """

    tol: float = 1e-2
    maxiter: int = 1000

    def __post_init__(self) -> None:
        as_number("tol", self.tol, above=0, below=1)
        as_count("maxiter", self.maxiter, at_least=1)

    def inverse(self, H: Augmented) -> Map:
        """Return the inner solve, which works on the balanced H."""
        d = H._system.column_scale
        balanced = LinearOperator(  # without the shift, a null vector of H would divide by zero
            (H.n, H.n), lambda v: d * (H @ (d * v)) + PROXIMAL_SHIFT * v, dtype=float
        )
        return lambda r: d * cg(balanced, d * r, rtol=self.tol, maxiter=int(self.maxiter))[0]
