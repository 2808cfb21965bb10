"""The paper's smoothed equations (6)-(8), for min c'x subject to Ax = b, x in one cone."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit

from researchkit.conic.jordan import Algebra, Operator, Spectrum
from researchkit.conic.problem import Cones
from researchkit.conic.smoothing import Smoothing, Softplus
from researchkit.core.checks import Array, as_matrix, as_vector, require_callable, require_memory
from researchkit.core.linalg import dense


class Partials(NamedTuple):
    """The derivatives of φ(x, t, μ): two operators and a vector."""

    x: Operator
    t: Operator
    mu: Array


Jacobian = Callable[[Spectrum, float, Smoothing], Partials]


def corrected_jacobian(spectrum: Spectrum, mu: float, smoothing: Smoothing) -> Partials:
    """Return I − D, D and −∂Π/∂μ, where D is the derivative of the smoothed projection Π.

    Parameters
    ----------
    spectrum : Spectrum
        That of x − t, from `Algebra.decompose`.
    mu : float
        The smoothing parameter.
    smoothing : Smoothing
        The function that smooths the eigenvalues.

    Returns
    -------
    Partials
        The derivatives of φ: the operators ``x`` and ``t``, and the vector ``mu``.

    Examples
    --------
    >>> spectrum = Algebra(Cones(soc=[3])).decompose(np.array([0.0, 1.0, 0.0]))
    >>> corrected_jacobian(spectrum, 0.1, Softplus()).x @ np.array([0.0, 0.0, 1.0])
    array([0. , 0. , 0.5])
    """
    lower, upper = values = spectrum.values
    slopes = smoothing.secant(values, values, mu), smoothing.secant(-values, -values, mu)
    secants = smoothing.secant(np.array([lower, -upper]), np.array([upper, -lower]), mu)
    return Partials(
        x=spectrum.operator(slopes[1], secants[1:]),
        t=spectrum.operator(slopes[0], secants[:1]),
        mu=-spectrum.compose(smoothing.drift(values, mu)),
    )


def printed_jacobian(spectrum: Spectrum, mu: float, smoothing: Smoothing) -> Partials:
    """Return Property 1 (ii) as printed, which is wrong.

    It is L_w⁻¹, μL_{w−ε}L_w⁻¹ and −ln w + (w − ε)/(μw), with w = ε + exp((x − t)/μ). These are
    evaluated without forming w, so that overflow is not the reason for its failure.

    Parameters
    ----------
    spectrum : Spectrum
        That of x − t, from `Algebra.decompose`.
    mu : float
        The smoothing parameter.
    smoothing : Smoothing
        It must be the paper's, `Softplus`.

    Returns
    -------
    Partials
        The derivatives of φ: the operators ``x`` and ``t``, and the vector ``mu``.

    Examples
    --------
    >>> spectrum = Algebra(Cones(soc=[3])).decompose(np.array([0.0, 1.0, 0.0]))
    >>> (printed_jacobian(spectrum, 0.1, Softplus()).x @ np.array([0.0, 0.0, 1.0])).round(4)
    array([0.    , 0.    , 0.0001])
    """
    if not isinstance(smoothing, Softplus):
        raise ValueError("printed_jacobian belongs to the paper's smoothing, Softplus.")
    ratios = spectrum.values / mu
    log_w = np.logaddexp(0, ratios)
    across = 2 * np.exp(-np.logaddexp(log_w[:1], log_w[1:]))
    return Partials(
        x=spectrum.operator(expit(-ratios), across),
        t=spectrum.operator(mu * expit(ratios), mu * (1 - across)),
        mu=spectrum.compose(expit(ratios) / mu - log_w),
    )


class Equations:
    """H(z) of (7) and its Jacobian (8), where z is x, y and μ in one vector.

    Parameters
    ----------
    c, A, b : array_like
        Of shapes (n,), (m, n) and (m,). A may be sparse.
    smoothing : Smoothing, optional
        The default is the paper's, `Softplus`.
    jacobian : callable, default `corrected_jacobian`
        It may also be `printed_jacobian`, or another function of their form.

    Examples
    --------
    >>> equations = Equations([1, 0], [[0, 1]], [2])
    >>> equations.residual(np.array([2, 2, 1, 1e-9])).round(8)
    array([0., 0., 0., 0.])
    """

    def __init__(
        self,
        c: ArrayLike,
        A: Any,
        b: ArrayLike,
        smoothing: Smoothing | None = None,
        jacobian: Jacobian = corrected_jacobian,
    ) -> None:
        self.c = as_vector("c", c)
        self.A = as_matrix("A", A, (None, self.c.size))
        self.b = as_vector("b", b, self.A.shape[0])
        self._smoothing = Softplus() if smoothing is None else smoothing
        if not isinstance(self._smoothing, Smoothing):
            raise TypeError(
                f"smoothing must be a Smoothing, such as Softplus(), not {smoothing!r}."
            )
        require_callable("jacobian", jacobian)
        self._jacobian, self._algebra = jacobian, Algebra(Cones(soc=[self.c.size]))

    def split(self, z: Array) -> tuple[Array, Array, Array, float]:
        """Return x, y, t = c − A'y and μ."""
        x, y = z[: self.c.size], z[self.c.size : -1]
        return x, y, self.c - self.A.T @ y, float(z[-1])

    def phi(self, x: Array, t: Array, mu: float) -> Array:
        """Return φ of (6), or for μ = 0 its limit x − [x − t]₊."""
        if mu == 0:
            return x - self._algebra.project(x - t)
        spectrum = self._algebra.decompose(x - t)
        return x - spectrum.compose(self._smoothing.value(spectrum.values, mu))

    def residual(self, z: Array) -> Array:
        """Return H(z) = (b − Ax, φ, μ)."""
        x, _, t, mu = self.split(z)
        return np.concatenate((self.b - self.A @ x, self.phi(x, t, mu), [mu]))

    def partials(self, z: Array) -> Partials:
        """Return the derivatives of φ."""
        x, _, t, mu = self.split(z)
        return self._jacobian(self._algebra.decompose(x - t), mu, self._smoothing)

    def matrix(self, z: Array) -> Array:
        """Return H'(z) = [−A, 0, 0; φₓ, −φₜA', φ_μ; 0, 0, 1] as an array."""
        m, n = self.A.shape
        order = m + n + 1
        require_memory(f"A Jacobian of order {order:,}", 32.0 * order**2, "Try inexact=True.")
        A, partials, J = dense(self.A), self.partials(z), np.zeros((order, order))
        J[:m, :n] = -A
        J[m:-1, :n] = _applied(partials.x, np.eye(n))
        J[m:-1, n:-1] = -_applied(partials.t, A.T)
        J[m:-1, -1], J[-1, -1] = partials.mu, 1
        return J


def _applied(operator: Operator, matrix: Array) -> Array:
    """Multiply a matrix by an operator of one cone."""
    terms = np.array(operator.rank_one_terms())
    signs = np.sign(operator.along - operator.across)
    return operator.across * matrix + (terms.T * signs) @ (terms @ matrix)
