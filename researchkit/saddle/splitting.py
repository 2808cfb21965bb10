"""What a splitting H = L − R is (section 2.1), the trivial one, and a user's own."""

from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Any

import numpy as np

from researchkit.core.checks import Array, as_matrix, require_callable
from researchkit.saddle.augmented import Augmented
from researchkit.saddle.kkt.eigenvalues import shows_negative_curvature
from researchkit.saddle.kkt.factorisations import factor_general
from researchkit.saddle.kkt.operands import Map, guarded, is_operator
from researchkit.saddle.kkt.regularised import ALPHA, Regularised
from researchkit.saddle.kkt.system import System


class Splitting:
    """A choice of L in H = L − R. To add one, subclass this and define `left` or `inverse`.

    Both receive H as an `Augmented`. A splitting holds only its settings, so one object serves any
    number of problems. Unless a subclass says otherwise, the automatic α is 1, or less if H would
    be indefinite.

    Examples
    --------
    >>> from researchkit.saddle import solve
    >>> class Backward(Splitting):
    ...     def left(self, H):
    ...         return np.triu(H.matrix())
    >>> solve(np.eye(2), [[1, 1]], [0, 0], [1], Backward()).x.round(6)
    array([0.5, 0.5])
    """

    def left(self, H: Augmented) -> Any:
        """Return L as a dense or sparse matrix. Only the default `inverse` calls this."""
        raise NotImplementedError(f"{type(self).__name__} does not define left(H).")

    def inverse(self, H: Augmented) -> Map:
        """Return the function r ↦ L⁻¹r. It is called once, and by default factorises `left`."""
        return factor_general("L", as_matrix("L", self.left(H), (H.n, H.n)))

    def _augment(self, system: System, tau: float | None) -> Augmented:
        """Choose α: 1, as suits the balanced system, or less until A1 holds even for 2α."""
        for alpha in 4.0 ** -np.arange(10):
            doubled = Augmented(system, 2 * alpha, automatic=True)
            if not shows_negative_curvature(doubled.__matmul__, system.column_scale):
                return Augmented(system, float(alpha), automatic=True)
        return Augmented(system, 1.0, automatic=True)

    def _step(self, H: Augmented) -> tuple[Map, Regularised | None]:
        """Return the map from a residual of (1.2) to the change that (2.4) makes with τ = 1.

        Also return the factorisation behind it, if that can tell whether H is definite.
        """
        system, inverse = H._system, guarded("The solve with L", self.inverse(H), H.n)
        weights_over_alpha = H.weights / H.alpha

        def step(residual: Array) -> Array:
            dual, primal = system.split(residual)
            dx = inverse(H.alpha * dual + system.Bt @ (H.weights * primal))
            return np.concatenate([dx, weights_over_alpha * (H.B @ dx - primal)])

        return step, None


@dataclass(frozen=True)
class ALM(Splitting):
    """L = H: the augmented Lagrangian method, or Uzawa's method on (1.3). See section 2.3.

    It factorises once, and with its automatic α of 1e-8 needs only a few sweeps. H is never
    formed, so B may have dense rows.

    Examples
    --------
    >>> from researchkit.saddle import solve
    >>> solve(np.eye(2), [[1, 1]], [0, 0], [1], ALM()).y.round(6)
    array([-0.5])
    """

    def left(self, H: Augmented) -> Any:
        """Return H."""
        return H.matrix()

    def _augment(self, system: System, tau: float | None) -> Augmented:
        return Augmented(system, ALPHA, automatic=True)

    def _step(self, H: Augmented) -> tuple[Map, Regularised | None]:
        factors = Regularised(H)
        return factors.solve if H._automatic else partial(factors.refined, alpha=H.alpha), factors


@dataclass(frozen=True, eq=False)
class Custom(Splitting):
    """Your own L, for H = αA + BᵀB in your own units. Here `alpha` defaults to 1.

    Parameters
    ----------
    L : array_like or sparse matrix, shape (n, n), optional
        Any invertible matrix. It is factorised once.
    solve : callable or LinearOperator, optional
        ``solve(r)`` returns L⁻¹r. Give this or `L`.

    Examples
    --------
    >>> from researchkit.saddle import solve
    >>> solve(np.eye(2), [[1, 1]], [0, 0], [1], Custom(solve=lambda r: r / 3)).x.round(6)
    array([0.5, 0.5])
    """

    L: Any = None
    _: KW_ONLY
    solve: Any = None

    def __post_init__(self) -> None:
        require_one("L", self.L, self.solve)

    def inverse(self, H: Augmented) -> Map:
        """Return the given solve, or factorise the given L."""
        return given_solve("L", self.L, self.solve, H.n)

    def _augment(self, system: System, tau: float | None) -> Augmented:
        return Augmented(system, 1.0, automatic=False)


def require_one(name: str, matrix: Any, solve: Any) -> None:
    """Check that a splitting was given a matrix or its solve, and not both."""
    if (matrix is None) == (solve is None):
        raise ValueError(f"Give exactly one of {name} and solve.")
    if callable(matrix):
        raise TypeError(f"{name} must be a matrix. Pass what applies its inverse as solve=.")
    if solve is not None:
        require_callable("solve", solve)


def given_solve(name: str, matrix: Any, solve: Any, n: int) -> Map:
    """Return a user's solve, or that of a user's matrix."""
    if solve is None:
        return factor_general(name, as_matrix(name, matrix, (n, n)))
    if is_operator(solve) and solve.shape != (n, n):
        raise ValueError(f"solve must have shape {(n, n)}, but it has shape {solve.shape}.")
    return guarded("solve", solve, n)
