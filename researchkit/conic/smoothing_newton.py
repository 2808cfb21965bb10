"""Algorithm 1 of the paper: its listing in `researchkit.published.conic`, run on `Equations`.

It departs from the paper in three ways: the Jacobian is corrected, μ has a floor, and the steps
can really be inexact.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator, gmres

from researchkit.conic.equations import Equations, Jacobian, corrected_jacobian
from researchkit.conic.smoothing import Smoothing
from researchkit.core.checks import Array, as_number, as_vector
from researchkit.core.result import Result, Status
from researchkit.core.run import CHECK_LIMITS, Ending, Run, Stage
from researchkit.published import conic as listing

FLOOR = 1e-3
"""μ stays above this share of tol. It falls quartically, and would soon leave H' singular."""
FORCING = 0.1
"""GMRES may leave this share of min(1, ‖H‖)·‖H‖. More saves products, and costs iterations."""

_ADVICE = "try conic.solve, which scales the problem, and can prove that it has no solution"
SOLVED = Status.CONVERGED, "‖H(z)‖ is within tol."
STALLED = (
    Status.STALLED,
    "No step lowers ‖H(z)‖: the Jacobian is wrong or nearly singular, as it is when rows of A "
    f"are dependent. Remove such rows, or {_ADVICE}.",
)


def smoothing_newton(
    c: ArrayLike,
    A: Any,
    b: ArrayLike,
    *,
    x0: ArrayLike | None = None,
    y0: ArrayLike | None = None,
    mu0: float = 1.0,
    tol: float = 1e-8,
    maxiter: int = 100,
    inexact: bool = False,
    delta: float = 0.5,
    sigma: float = 1e-4,
    smoothing: Smoothing | None = None,
    jacobian: Jacobian = corrected_jacobian,
    callback: Callable[..., Any] | None = None,
    keep_iterates: bool = False,
    time_limit: float | None = None,
    progress: bool = False,
) -> Result:
    """Minimise c'x subject to Ax = b, with x in one second-order cone, by Algorithm 1.

    This is the method to study. For other cones, badly scaled data or speed, use `solve`.

    Parameters
    ----------
    c, A, b : array_like
        Of shapes (n,), (m, n) and (m,). The rows of A must be independent.
    x0, y0 : array_like, optional
        Any start; the default is x = (1, 0, ...), y = 0.
    mu0 : float, default 1
        The first μ. The paper's r is half of the most that it allows.
    tol : float, default 1e-8
        Success means ‖H(z)‖ ≤ `tol`, with H of (7). The paper's ξ is its square.
    maxiter : int, default 100
        The most iterations.
    inexact : bool, default False
        Solve (11) by GMRES, and only to a residual of 0.1·min(1, ‖H‖)·‖H‖. No matrix is formed.
    delta : float, default 0.5
        The factor δ by which the line search (12) shortens a step.
    sigma : float, default 1e-4
        The share σ of the predicted decrease that (12) asks for.
    smoothing : Smoothing, optional
        The default is the paper's, `Softplus`.
    jacobian : callable, default `corrected_jacobian`
        Hand in `printed_jacobian` to run the method as published.
    callback : callable, optional
        ``callback(x)`` or ``callback(intermediate_result)``, after each iteration. It may raise
        `StopIteration`.
    keep_iterates : bool, default False
        Add ``x`` and ``y`` to the history.
    time_limit : float, optional
        Seconds. The clock is read between iterations.
    progress : bool, default False
        Show a bar with the objective and ‖H‖.

    Returns
    -------
    Result
        With ``x``, the objective ``fun``, the dual solution ``y`` and ``t`` = c − A'y, the last
        ``mu``, the ``residual`` ‖H‖, and the constant ``r`` of (10). The history has ``fun``,
        ``residual``, ``mu``, ``step`` and, for inexact steps, ``inner_iterations`` and
        ``linear_residual``.

    Examples
    --------
    >>> result = smoothing_newton(c=[1, 0, 0], A=[[0, 1, 0], [0, 0, 1]], b=[3, 4])
    >>> result.x.round(6)
    array([5., 3., 4.])
    """
    equations = Equations(c, A, b, smoothing, jacobian)
    m, n = equations.A.shape
    mu0, tol = as_number("mu0", mu0, above=0), as_number("tol", tol, above=0)
    delta = as_number("delta", delta, above=0, below=1)
    sigma = as_number("sigma", sigma, above=0, below=0.5)
    x = np.eye(1, n)[0] if x0 is None else as_vector("x0", x0, n)
    y = np.zeros(m) if y0 is None else as_vector("y0", y0, m)
    columns = ["fun", "residual", "mu", "step"]
    columns += ["inner_iterations", "linear_residual"] if inexact else []
    options = maxiter, time_limit, callback, progress, bool(keep_iterates)
    run = Run(columns, *options, kept=("x", "y"), advice=_ADVICE)
    method = _Algorithm1(equations, np.concatenate((x, y, [mu0])), tol, inexact)
    return run.follow(method.iterate(delta, sigma), method.report)


class _Algorithm1:
    """Give the listing its H and its linear solver, and give `Run` its rows and its ending."""

    def __init__(self, equations: Equations, z: Array, tol: float, inexact: bool) -> None:
        self._equations, self._tol, self._inexact = equations, tol, inexact
        self._z, self._residual, self._r = z, np.nan, np.nan
        self._evaluated = b"", z  # the listing asks for H at one point three times
        self._work: dict[str, float] = {}

    def iterate(self, delta: float, sigma: float) -> Stage[Ending]:
        x, y, _, mu0 = self._equations.split(self._z)
        self._residual = float(np.linalg.norm(self._evaluate(self._z)))
        self._r = 0.5 / max(1, mu0, self._residual**2)
        if not np.isfinite(self._residual):
            return Status.NON_FINITE, "‖H(z)‖² overflows at the start. Rescale the data."
        settings: dict[str, Any] = {"delta": delta, "sigma": sigma, "solve": self._newton_step}
        settings |= {"mu0": mu0, "floor": min(FLOOR * self._tol, mu0), "xi": 0}
        # In place of a Jacobian, the linear solver gets the point at which to take it.
        rows = listing.smoothing_newton(self._evaluate, lambda z: z, x, y, **settings)
        while self._residual > self._tol:
            yield CHECK_LIMITS
            row = next(rows, None)
            if row is None or row["residual"] >= self._residual:  # rounding can satisfy (12)
                return STALLED
            z = np.concatenate((row["x"], row["y"], [row["mu"]]))
            self._z, self._residual = z, row["residual"]
            yield row | {"fun": float(self._equations.c @ row["x"])} | self._work
        return SOLVED

    def report(self, status: Status) -> dict[str, Any]:
        """Return the latest point, which is the best. A passed test stands, whatever ended it."""
        x, y, t, mu = self._equations.split(self._z)
        fields = {"x": x, "y": y, "t": t, "fun": float(self._equations.c @ x), "mu": mu}
        if self._residual <= self._tol:
            fields["status"], fields["message"] = SOLVED
        return fields | {"residual": self._residual, "r": self._r}

    def _evaluate(self, z: Array) -> Array:
        """Return H(z), or NaN where rounding has left no μ, which shortens the step."""
        if (key := z.tobytes()) != self._evaluated[0]:
            self._evaluated = key, self._equations.residual(z) if z[-1] > 0 else np.nan * z
        return self._evaluated[1]

    def _newton_step(self, z: Array, right: Array) -> Array:
        if self._inexact:
            step, self._work = _inexact_step(self._equations, z, right, self._residual)
            return step
        matrix = self._equations.matrix(z)
        try:
            return np.asarray(np.linalg.solve(matrix, right), dtype=float)
        except np.linalg.LinAlgError:
            return np.nan * z


def _inexact_step(
    equations: Equations, z: Array, right: Array, norm: float
) -> tuple[Array, dict[str, float]]:
    """Take Δμ from the last row of (11), and run GMRES on the rest, with A at unit size."""
    A, partials = equations.A, equations.partials(z)
    m, n = A.shape
    unit = float(np.sqrt((A * A).sum() / max(m, 1))) or 1.0

    def times(v: Array) -> Array:
        change = partials.x @ v[:n] - partials.t @ (A.T @ v[n:] / unit)
        return np.concatenate((change, A @ v[:n] / unit))

    target = np.concatenate((right[m:-1] - right[-1] * partials.mu, -right[:m] / unit))
    residuals: list[float] = []
    v, _ = gmres(
        LinearOperator((n + m, n + m), times, dtype=float),
        target,
        rtol=1e-13,
        atol=FORCING * min(1, norm) * norm / max(unit, 1),
        restart=200,
        maxiter=5,
        callback=residuals.append,
        callback_type="pr_norm",
    )
    miss = (times(v) - target) * np.repeat([1, unit], [n, m])
    work = {"inner_iterations": len(residuals), "linear_residual": float(np.linalg.norm(miss))}
    return np.concatenate((v[:n], v[n:] / unit, right[-1:])), work
