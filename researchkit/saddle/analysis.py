"""The theory in numbers: M(τ), its spectrum, the assumptions, and the τ that converge."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, optimize
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

from researchkit.core.checks import Array, as_number
from researchkit.core.differences import EPSILON
from researchkit.core.linalg import dense, require_dense_memory
from researchkit.saddle.inexact import InnerCG
from researchkit.saddle.iteration.sweep import Sweep
from researchkit.saddle.kkt.operands import probe
from researchkit.saddle.kkt.system import System
from researchkit.saddle.splitting import Splitting

LARGE = 400  # above this order, spectral radii come from products with M(τ)
MARGIN = 1e-9  # eigenvalues this close to the unit circle count as lying on it


@dataclass(frozen=True)
class Assumptions:
    """The assumptions of Theorem 3.1. The object is true if both hold.

    Attributes
    ----------
    a1 : bool
        H is positive definite, and B has full row rank.
    a2 : bool
        Every eigenvalue of L⁻¹R is 1 or lies inside the unit circle (3.1).
    smallest_eigenvalue : float
        The least eigenvalue of H.
    rank : int
        The rank of B.
    radius : float
        ρ(L⁻¹R).

    Examples
    --------
    >>> Analysis([[1, 0], [0, -1]], [[0, 1]], alpha=2).assumptions().a1
    False
    """

    a1: bool
    a2: bool
    smallest_eigenvalue: float
    rank: int
    radius: float

    def __bool__(self) -> bool:
        return self.a1 and self.a2


class Analysis:
    """One member of the {L,R} class on one pair (A, B), as the paper states it: with no scaling.

    In its methods, `tau` is the multiplier's step length τ.

    Parameters
    ----------
    A, B, splitting, metric
        As for `solve`.
    alpha : float, default 1
        The α of H = αA + BᵀB.

    Attributes
    ----------
    H : Augmented
        The matrix that is split.

    Examples
    --------
    Three-block ADMM diverges on this B, unless the multiplier's step is shortened:

    >>> from researchkit.saddle import GaussSeidel
    >>> admm = Analysis(np.zeros((3, 3)), [[1, 1, 1], [1, 1, 2], [1, 2, 2]], GaussSeidel())
    >>> round(admm.spectral_radius(1), 7), round(admm.tau_limit(), 6)
    (1.0278393, 0.366667)
    """

    def __init__(
        self,
        A: Any,
        B: Any,
        splitting: Splitting | None = None,
        alpha: float = 1.0,
        *,
        metric: Any = None,
    ) -> None:
        self._system = System(A, B)
        if splitting is None and not self._system.has_entries:
            splitting = InnerCG(tol=1e-12)  # so accurate that it is ALM
        self._sweep = Sweep(self._system, splitting, as_number("alpha", alpha, above=0), metric)
        self.H = self._sweep.H

    def operator(self, tau: float) -> Any:
        """Return M(τ) of (2.6) as a LinearOperator, on x and the y of (2.1).

        Examples
        --------
        >>> (Analysis([[1]], [[1]]).operator(1) @ [0, 1]).round(6)
        array([0.5, 0.5])
        """
        tau, system = as_number("tau", tau), self._system
        to_ours = np.repeat([1.0, -1 / self.H.alpha], [system.n, system.m])

        def product(v: Array) -> Array:
            z = to_ours * v.ravel()
            return (z - self._sweep(system @ z, tau)) / to_ours

        return LinearOperator((system.size, system.size), product, dtype=float)

    def matrix(self, tau: float) -> Array:
        """Return M(τ) of (2.6) as an array.

        Examples
        --------
        >>> Analysis([[1]], [[1]]).matrix(0.5)[:, 1].round(6)
        array([0.5 , 0.75])
        """
        return self._pencil[0] + as_number("tau", tau) * self._pencil[1]

    def eigenvalues(self, tau: float) -> NDArray[np.complex128]:
        """Return all the eigenvalues of M(τ), the largest in modulus first.

        Examples
        --------
        >>> abs(Analysis([[1]], [[1]]).eigenvalues(0.5)).round(6)
        array([0.75, 0.  ])
        """
        values = np.linalg.eigvals(self.matrix(tau)).astype(complex)
        return values[np.argsort(-abs(values), kind="stable")]

    def spectral_radius(self, tau: float) -> float:
        """Return ρ(M(τ)), the factor by which the error falls in the long run.

        Above order 400, M(τ) is not formed: Arnoldi's method finds its outermost eigenvalues.

        Examples
        --------
        >>> round(Analysis([[1]], [[1]]).spectral_radius(1), 6)
        0.5
        """
        if self._system.size <= LARGE:
            return float(abs(self.eigenvalues(tau)[0]))
        return _arnoldi_radius(self.operator(tau))

    def assumptions(self) -> Assumptions:
        """Check A1 and A2. This forms dense matrices of order n.

        Examples
        --------
        >>> bool(Analysis([[1, 0], [0, -1]], [[0, 1]], alpha=0.75).assumptions())
        True
        """
        system = self._system
        require_dense_memory(system.n, system.n, copies=4)
        H = LinearOperator((system.n, system.n), self.H.__matmul__, dtype=float)
        curvatures, B = np.linalg.eigvalsh(dense(H)), dense(system.B)
        rank = int(np.linalg.matrix_rank(B * system.row_scale[:, None])) if system.m else 0
        values = np.linalg.eigvals(self._pencil[0][: system.n, : system.n])
        return Assumptions(
            a1=bool(curvatures[0] > system.n * EPSILON * curvatures[-1] and rank == system.m),
            a2=bool(((abs(values) < 1 - MARGIN) | (abs(values - 1) <= 10 * MARGIN)).all()),
            smallest_eigenvalue=float(curvatures[0]),
            rank=rank,
            radius=float(abs(values).max()),
        )

    def tau_limit(self) -> float:
        """Return the end of the interval (0, limit) of τ that converge: Theorem 3.1's widest 2η.

        It is 0 if no small τ converges, and infinite without constraints. The first crossing of
        ρ = 1 is bracketed on a grid of ratio √2, so a narrower window of divergence can be missed.

        Examples
        --------
        >>> round(Analysis([[1, 0], [0, -1]], [[0, 1]], alpha=0.75).tau_limit(), 6)
        0.5
        """
        return self._limit

    def best_tau(self) -> float:
        """Return the τ below `tau_limit` with the least ρ(M(τ)), by a grid and a local search.

        Examples
        --------
        >>> round(Analysis([[1, 0], [0, 3]], [[1, 0], [0, 1]]).best_tau(), 4)
        2.6667
        """
        if not 0 < self._limit < np.inf:
            cause = (
                "there are no constraints" if self._limit else "none converges; see assumptions()"
            )
            raise ValueError(f"There is no best tau: {cause}.")
        shares = np.concatenate([[0], np.geomspace(1e-4, 0.1, 13)[:-1], np.linspace(0.1, 1, 19)])
        grid = self._limit * shares
        radii = [self.spectral_radius(tau) for tau in grid[1:-1]]
        k = int(np.argmin(radii))
        found = optimize.minimize_scalar(
            self.spectral_radius,
            bounds=(grid[k], grid[k + 2]),
            method="bounded",
            options={"xatol": 1e-7 * grid[k + 2]},
        )
        return float(found.x if found.fun < radii[k] else grid[k + 1])

    @cached_property
    def _pencil(self) -> tuple[Array, Array]:
        """M(τ) is affine in τ. Its first n rows do not depend on τ, and M(0) ends in [0, I]."""
        size, n = self._system.size, self._system.n
        require_dense_memory(size, size, copies=5)
        at_one = dense(self.operator(1.0))
        at_zero = np.vstack([at_one[:n], np.eye(size - n, size, n)])
        return at_zero, at_one - at_zero

    @cached_property
    def _limit(self) -> float:
        def excess(tau: float) -> float:
            return self.spectral_radius(tau) - 1

        if self._system.m == 0:
            return np.inf if excess(1.0) < 0 else 0.0
        converging = 0.0
        for tau in self._sweep.tau * 2.0 ** np.arange(-16, 30, 0.5):
            over = excess(tau)
            if converging and over >= 0:
                return float(optimize.brentq(excess, converging, tau, xtol=1e-12 * tau))
            if over > MARGIN:
                break
            if converging or over < -1e-12:
                converging = tau
        return 0.0


def _arnoldi_radius(M: Any) -> float:
    try:
        values = eigs(
            M, k=4, ncv=60, v0=probe(M.shape[0]), tol=1e-9, maxiter=300, return_eigenvectors=False
        )
    except ArpackError as error:
        raise RuntimeError(
            "The outermost eigenvalues of M(τ) lie too close together for Arnoldi's method. "
            "eigenvalues(tau) finds them by forming the matrix."
        ) from error
    return float(abs(values).max())


def augmentation_threshold(A: Any, B: Any) -> float:
    """Return the γ̂ of Proposition 1.1: A + γBᵀB is positive definite exactly for γ > γ̂.

    So assumption A1 holds for α < 1/γ̂. It is 0 for a semidefinite A, and infinite if A is not
    positive definite on the null space of B. This forms dense matrices of order n.

    Parameters
    ----------
    A, B
        As for `solve`.

    Examples
    --------
    >>> round(augmentation_threshold([[1, 0], [0, -3]], [[0, 2]]), 6)
    0.75
    """
    system = System(A, B)
    require_dense_memory(system.n, system.n, copies=6)
    d = system.column_scale
    A, B = dense(system.A) * d * d[:, None], dense(system.B) * d
    _, values, axes = np.linalg.svd(B * system.row_scale[:, None])
    rank = np.count_nonzero(values > max(B.shape) * EPSILON * values.max(initial=0))
    Y, Z = axes[:rank].T, axes[rank:].T
    noise, reduced = system.n * EPSILON * linalg.norm(A), Z.T @ A @ Z
    if np.linalg.eigvalsh(reduced).min(initial=np.inf) <= noise:
        return np.inf
    # With Z spanning the null space and Y the rest, only the Schur complement on Y is in doubt.
    schur = Y.T @ A @ Y - Y.T @ A @ Z @ np.linalg.solve(reduced, Z.T @ A @ Y)
    if np.linalg.eigvalsh(A)[0] >= -noise:
        return 0.0
    inverse = np.linalg.inv(np.linalg.qr(B @ Y, mode="r"))
    return float(np.linalg.eigvalsh(-inverse.T @ schur @ inverse)[-1])
