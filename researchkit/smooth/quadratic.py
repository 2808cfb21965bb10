"""Minimise x'Qx/2 + b'x for a positive definite Q: directly, or by conjugate gradients.

Unlike their listings, both take sparse matrices. `conjugate_gradient` also takes a preconditioner,
and makes one product with Q an iteration, because it updates the gradient by a recurrence.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from researchkit.core.checks import Array, as_number, as_vector
from researchkit.core.differences import EPSILON
from researchkit.core.linalg import norm
from researchkit.core.result import Result, Status
from researchkit.core.run import CHECK_LIMITS, Ending, Run, Stage
from researchkit.smooth.iteration.limits import iteration_limit
from researchkit.smooth.linear_algebra.cholesky import cholesky_solver
from researchkit.smooth.linear_algebra.conjugate_directions import ConjugateDirections
from researchkit.smooth.linear_algebra.symmetric import as_operator, as_preconditioner, as_symmetric

# Diagonal entries of Q that differ by more than this factor show variables in unlike units. Below
# it, the plain method loses at most two digits in any variable, and keeps the slides' iterates.
_UNLIKE = 1e4

_INDEFINITE: Ending = (
    Status.UNBOUNDED,
    "Q is not positive definite, to working precision, so the function has no minimum. "
    "To solve Qx = −b all the same, use scipy.sparse.linalg.minres.",
)
_NON_FINITE: Ending = (
    Status.NON_FINITE,
    "A product with Q or the preconditioner is not finite. Check them, or rescale the problem.",
)
_ROUNDING: Ending = (
    Status.STALLED,
    "Qx + b no longer shrinks. Either rounding allows no more, so raise tol, or Q is singular.",
)


def cholesky_solve(Q: Any, b: ArrayLike) -> Result:
    """Minimise x'Qx/2 + b'x by factorising Q = LL' and solving Ly = −b, L'x = y.

    Parameters
    ----------
    Q : array_like or sparse matrix, shape (n, n)
        Symmetric. `ValueError` is raised unless it is positive definite.
    b : array_like, shape (n,)
        The linear term. Note the sign: the solution has Qx = −b.

    Returns
    -------
    Result
        `x`, the value `fun`, and the gradient `jac`, which is Qx + b. Success means that the
        gradient is at most 1e-6 of b in length.

    Examples
    --------
    >>> cholesky_solve([[4, 0], [0, 1]], [-8, 3]).x.tolist()
    [2.0, -3.0]
    """
    Q = as_symmetric("Q", Q)
    b = as_vector("b", b, Q.shape[0])
    if (solve := cholesky_solver(Q)) is None:
        raise ValueError("Q must be positive definite, but its Cholesky factorisation fails.")
    with np.errstate(all="ignore"):
        x = solve(-b)
        gradient = Q @ x + b
        ending: Ending = Status.CONVERGED, "Solved by Cholesky's factorisation."
        if not norm(gradient) <= 1e-6 * norm(b):
            ending = Status.STALLED, "Q is too near to singular for an accurate x. Regularise it."
        return Result.ended(*ending, x=x, fun=_value(x, gradient, b), jac=gradient, nit=0)


def conjugate_gradient(
    Q: Any,
    b: ArrayLike,
    x0: ArrayLike | None = None,
    *,
    preconditioner: Any = None,
    tol: float = 1e-10,
    maxiter: int | None = None,
    time_limit: float | None = None,
    callback: Callable[..., Any] | None = None,
    progress: bool = False,
    keep_iterates: bool = False,
) -> Result:
    """Minimise x'Qx/2 + b'x, that is, solve Qx = −b, by conjugate gradients.

    Parameters
    ----------
    Q : array_like, sparse matrix or LinearOperator, shape (n, n)
        Symmetric positive definite. Meeting a direction of negative curvature ends the run as
        `UNBOUNDED`.
    b : array_like, shape (n,)
        The linear term.
    x0 : array_like, optional
        The start. The default is 0.
    preconditioner : array_like, sparse matrix or LinearOperator, optional
        Positive definite, and close to the *inverse* of Q. A vector stands for a diagonal, such as
        ``1 / Q.diagonal()``. That one is the default if Q is a matrix whose diagonal entries differ
        by a factor of more than 1e4. Otherwise there is none.
    tol : float, default 1e-10
        Success means ‖Qx + b‖ ≤ tol ‖b‖, recomputed at the returned x. For b = 0, the gradient at
        `x0` takes the place of b on the right. Where the diagonal differs that much, the test must
        also hold with each row divided by the root of its diagonal entry, so that a variable in
        small units is not overlooked.
    maxiter, time_limit, callback, progress, keep_iterates : optional
        As for `bfgs`.

    Returns
    -------
    Result
        `x`, the value `fun`, and the gradient `jac`, which is Qx + b. The history has ``fun``,
        ``gradient_norm`` (Euclidean) and ``step``.

    Examples
    --------
    >>> result = conjugate_gradient([[2, 1], [1, 3]], [-4, -7])
    >>> result.x.round(10).tolist(), result.nit
    ([1.0, 2.0], 2)
    """
    Q = as_operator("Q", Q)
    n = Q.shape[0]
    b = as_vector("b", b, n)
    x = np.zeros(n) if x0 is None else as_vector("x0", x0, n)
    D = None if preconditioner is None else as_preconditioner(preconditioner, n)
    tol, maxiter = as_number("tol", tol, at_least=0), iteration_limit(maxiter, n)
    columns = "fun", "gradient_norm", "step"
    run = Run(columns, maxiter, time_limit, callback, progress, keep_iterates, start=x)
    method = _RestartedGradients(Q, D, b, x, run)
    return run.follow(method.iterate(tol), method.report)


class _RestartedGradients:
    """Cycles of conjugate gradients: the recurrence drifts, so each starts from Qx + b itself.

    `x` and `gradient` belong to the start of the cycle, and `cycle` is the cycle under way. It
    works in a `unit` that keeps squares from overflow: a power of 2, which rounds nothing.
    """

    def __init__(self, Q: Any, D: Any, b: Array, x: Array, run: Run) -> None:
        self.Q, self.D, self.b, self.x, self.run = Q, D, b, x, run
        self.gradient = np.full_like(b, np.nan)
        self.in_cycle = False
        diagonal = Q.diagonal() if hasattr(Q, "diagonal") else np.ones(1)
        self.least_diagonal, self.weights = diagonal.min(), None
        if 0 < self.least_diagonal < diagonal.max() / _UNLIKE:
            self.weights = diagonal**-0.5
            self.D = sparse.diags_array(1 / diagonal) if D is None else D

    def _size(self, gradient: Array, length: float) -> float:
        """Return the gradient's `length`, or its length in like units if that is more."""
        return length if self.weights is None else max(length, float(norm(self.weights * gradient)))

    def iterate(self, tol: float) -> Stage[Ending]:
        self.gradient = self.Q @ self.x + self.b if self.x.any() else self.b
        reference = self.b if self.b.any() else self.gradient
        if self.weights is not None and reference.any():  # both lengths then share one target
            self.weights *= norm(reference) / norm(self.weights * reference)
        target = tol * float(norm(reference))
        size = self._size(self.gradient, float(norm(self.gradient)))
        while not size <= target:
            if failure := (yield from self._cycle(size, target)):
                return failure
            end, gradient = self._end_of_cycle()
            before, size = size, self._size(gradient, float(norm(gradient)))
            if size > max(before / 2, target):
                return _ROUNDING
            self.x, self.gradient, self.in_cycle = end, gradient, False
        if self.least_diagonal < 0:
            return _INDEFINITE
        return Status.CONVERGED, f"‖Qx + b‖ is within tol = {tol:g} of ‖b‖."

    def _cycle(self, size: float, target: float) -> Stage[Ending | None]:
        """Iterate until the recurrence claims to have met the target."""
        unit = math.ldexp(1.0, math.frexp(size)[1])
        cycle = ConjugateDirections(self.Q, self.D, self.x / unit, self.gradient / unit)
        self.cycle, self.unit, self.in_cycle = cycle, unit, True
        fun, enough = _value(self.x, self.gradient, self.b), max(target / unit, EPSILON)
        while not self._size(cycle.gradient, cycle.norm) <= enough:
            yield CHECK_LIMITS
            if not cycle.advance():
                return _INDEFINITE if math.isfinite(cycle.curvature) else _NON_FINITE
            fun -= cycle.step * cycle.weight * unit * unit / 2
            x = cycle.x * unit if self.run.wants_iterates else None
            yield {"x": x, "fun": fun, "gradient_norm": cycle.norm * unit, "step": cycle.step}
        return None

    def _end_of_cycle(self) -> tuple[Array, Array]:
        """Return x and Qx + b. After an interruption, avoid Q, which may be the user's function."""
        x = self.cycle.x * self.unit
        return x, self.cycle.gradient * self.unit if self.run.interrupted else self.Q @ x + self.b

    def report(self, status: Status) -> dict[str, Any]:
        """Return the end of an unfinished cycle, unless the function is higher there."""
        x, gradient = self.x, self.gradient
        if self.in_cycle:
            end, slope = self._end_of_cycle()
            if (end - x) @ (slope + gradient) <= 0:
                x, gradient = end, slope
        return {"x": x, "fun": _value(x, gradient, self.b), "jac": gradient}


def _value(x: Array, gradient: Array, b: Array) -> float:
    """x'Qx/2 + b'x, from the gradient Qx + b."""
    return float(x @ (gradient + b)) / 2
