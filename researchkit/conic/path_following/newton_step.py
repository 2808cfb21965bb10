"""Newton's directions, for the equations as they are and for their homogeneous form."""

from typing import NamedTuple

import numpy as np

from researchkit.conic.kkt.newton_system import NewtonSystem
from researchkit.conic.path_following.smoothed_cones import Jacobian
from researchkit.core.checks import Array

RAY_ACCURACY = 1e-10
"""The relative residual at which the refinement of a ray ends."""


class Direction(NamedTuple):
    """Δ as one vector (Δx, Δy, Δs), and Δτ."""

    change: Array
    tau: float


class NewtonStep:
    """The directions at one point, whose Jacobian `system` has factored.

    With the residual r = (Px + c + A'y, Ax + s − b), they solve

        (PΔx + A'Δy, AΔx + Δs) = −r    and    Δs + WΔy = target.

    Only the corrector is checked and refined. If it is sound, so were the solutions before it.
    """

    def __init__(
        self, system: NewtonSystem, jacobian: Jacobian, pair: Array, residual: Array
    ) -> None:
        self._system, self._jacobian, self._free = system, jacobian, system.free
        self._pair, self._right = pair, -residual

    def predictor(self) -> Direction:
        """Return the direction that aims at μ = 0."""
        target = -self._jacobian.Wy
        return self._completed(self._rough(target), target, 0.0)

    def corrector(
        self, predictor: Direction, reach: float, share: float, accuracy: float
    ) -> Direction:
        """Return the direction that aims at `share` of μ², refined to a relative `accuracy`.

        It allows for `reach` times the predictor's second-order term Δy∘Δs.
        """
        target = self._target(predictor.change[self._free :], reach, share)
        return self._refined(target, 0.0, accuracy)

    def _target(self, change: Array, reach: float, share: float) -> Array:
        jacobian, rows = self._jacobian, change.size // 2
        bend = jacobian.divide @ self._system.cones.product(change[:rows], change[rows:])
        return (share * jacobian.mu * jacobian.mu) * jacobian.inverse - jacobian.Wy - reach * bend

    def _rough(self, target: Array) -> Array:
        right = self._right.copy()
        right[self._free :] -= target
        return self._system.factors.solve(right)

    def _refined(
        self, target: Array, tau: float, accuracy: float, guess: Array | None = None
    ) -> Direction:
        right = (1 + tau) * self._right
        right[self._free :] -= target
        dz, left = self._system.solve(right, accuracy, guess)
        return self._completed(dz, target + left[self._free :], tau)  # so Ax + s = b is met exactly

    def _completed(self, dz: Array, target: Array, tau: float) -> Direction:
        return Direction(np.concatenate((dz, target - self._jacobian.W @ dz[self._free :])), tau)


class HomogeneousStep(NewtonStep):
    """The same with the unknowns τ and κ, at a point where τ = 1 and κ = μ².

    A direction is split into Δτ times the point, which the division by τ will take out again, and
    the rest Δ. That solves the equations of `NewtonStep` for (1 + Δτ)r and target − 2Δτ·s, so it is
    linear in Δτ. The equation for the gap then gives Δτ. In it, J changes the sign of r's second
    part, and κ₊ is what τκ is to become:

        Δ'Jr + y'target + y's + κ₊ = Δτ(y's + κ).
    """

    def __init__(
        self, system: NewtonSystem, jacobian: Jacobian, pair: Array, residual: Array
    ) -> None:
        super().__init__(system, jacobian, pair, residual)
        self._y, self._kappa = pair[: jacobian.Wy.size], jacobian.mu * jacobian.mu
        self._products = self._y.dot(jacobian.Wy)
        self._Jr = np.concatenate((residual[: system.n], self._right[system.n :]))
        self._per_tau = self._rough(-2 * jacobian.Wy)
        # The coefficient of Δτ exceeds κ, but for rounding.
        self._pivot = self._kappa + abs(self._products - self._per_tau.dot(self._Jr))

    def predictor(self) -> Direction:
        dz = self._rough(target := -self._jacobian.Wy)
        tau = float(dz.dot(self._Jr) / self._pivot)
        return self._completed(dz + tau * self._per_tau, (1 + 2 * tau) * target, tau)

    def corrector(
        self, predictor: Direction, reach: float, share: float, accuracy: float
    ) -> Direction:
        change, tau = predictor
        target = self._target(change[self._free :] + tau * self._pair, reach, share)
        kappa = self._kappa * (share + reach * tau * (1 + tau))
        dz = self._rough(target)
        tau = float((dz.dot(self._Jr) + self._y.dot(target) + self._products + kappa) / self._pivot)
        target -= 2 * tau * self._jacobian.Wy
        return self._refined(target, tau, accuracy, dz + tau * self._per_tau)


def ray(system: NewtonSystem, jacobian: Jacobian) -> Array:
    """Return the (x, y, s) that solves the linear equations with b = c = 0, near the iterate.

    Nearness is weighed by W, so the result stays in the cones if it can. Where the problem has a
    certificate, this becomes one long before the iterate itself does.
    """
    z = system.refined(np.concatenate((np.zeros(system.free), -jacobian.Wy)), RAY_ACCURACY)
    return np.concatenate((z, jacobian.Wy - jacobian.W @ z[system.free :]))
