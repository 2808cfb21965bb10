"""The one interface through which the solver sees its cones.

An instance stands for all the cones of one kind, or for a product of kinds, and works on all of
them at once. The slacks s lie in the cone K, and the multipliers y in its dual K*. A *pair* is the
array with the rows y and s. Equations have no part in any of this.
"""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from researchkit.conic.kkt.blocks import Blocks, Operator
from researchkit.core.checks import Array

LARGEST_W = 1e8
"""A cone's block of W is capped here, or rounding would wipe out its small eigenvalues."""


class Jacobian(NamedTuple):
    """The central path's condition y∘s = μ², linearised at a pair that meets it.

    A step that aims at a new value t of μ² has Δs + WΔy = t·inverse − Wy − bend(Δy, Δs). The
    derivative of the smoothed projection is (I + W)⁻¹.

    ``approach(change, margin, shrinking, floor)`` is 1/α for the α at which pair + α·change leaves
    the cones by margin − α·shrinking. That distance is measured along their centre. A result below
    `floor` need not be accurate.
    """

    mu: float
    W: Operator
    Wy: Array  # s, unless W was capped
    inverse: Array  # 1/y in a Jordan algebra, and in general Wy/μ²
    bend: Callable[[Array, Array], Array]  # the second-order term, Δy∘Δs/y in a Jordan algebra
    approach: Callable[[Array, float, float, float], float]


class Cone(Blocks):
    """A closed convex cone with an interior. `Blocks` adds what the factorisations need.

    Attributes
    ----------
    size : int
        The number of rows.
    linear : int
        How many of them, at the start, are linear inequalities.
    degree : int
        On the central path, y's is this many μ².
    rank : int
        The number of eigenvalues, which is this cone's weight in an average of μ².
    centre : ndarray
        The point that is both y and s on the central path at μ = 1. It lies inside K and K*.
    self_dual : bool
        Whether K* is K.
    """

    linear = 0
    degree: int
    rank: int
    centre: Array
    self_dual = True

    @property
    def curved(self) -> bool:
        """Whether there is more than linear inequalities."""
        return self.linear < self.size

    @abstractmethod
    def project(self, v: Array) -> Array:
        """Return the nearest point of K."""

    def project_dual(self, v: Array) -> Array:
        """Return the nearest point of K*. It is also the part of v by which −v misses K."""
        return self.project(v)

    @abstractmethod
    def smooth(self, pair: Array, mu: float) -> Jacobian:
        """Move a pair, in place, to the central path at μ without changing y − s. Linearise there.

        The new y and s are the smoothed projections of y − s on K*, and of s − y on K.
        """

    @abstractmethod
    def level(self, sizes: Array) -> Array:
        """Return the rows' sizes, each raised to the largest in its cone.

        Dividing the rows by these leaves the cones as they are.
        """

    def prune(self, y: Array, floors: Array) -> None:
        """Remove from y, in place, what lies in K* only thanks to entries below `floors`.

        The multiplier (−1, 20, 1e-9) of exp(x) ≤ t says that x ≥ 21 needs t ≥ 1e9. If its last
        entry passed for an error, it would prove that there is no such t. A self-dual cone needs
        no pruning, as its entries can hold up no more than their square roots.
        """

    def frame(self) -> Any:
        """Return the symmetric sparse F whose rows F·s can be scaled. F² is diagonal."""
        return sparse.eye_array(self.size)

    def freedoms(self) -> Any:
        """Return a sparse matrix whose columns span the `logs` that `scaling` allows."""
        return sparse.eye_array(self.size)

    def scaling(self, logs: Array) -> Any:
        """Return the sparse map of F·K onto itself that has the diagonal exp(logs).

        That of −logs is its inverse.
        """
        return sparse.diags_array(np.exp(logs))


def hyperbola(values: Array, squares: Array | float) -> Array:
    """Return the positive root of g² − values·g = squares, without cancellation.

    That is `Hyperbola.value` for μ² = `squares`, less its guard against overflow.
    """
    half = 0.5 * np.abs(values)
    return np.maximum(values, 0.0) + squares / (half + np.sqrt(half * half + squares))
