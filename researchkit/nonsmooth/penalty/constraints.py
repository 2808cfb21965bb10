"""A constraint's values, its violation and its subgradients."""

from typing import Any

import numpy as np
from scipy import sparse

from researchkit.core.checks import Array, as_matrix
from researchkit.core.constraints import Limits, as_limits
from researchkit.core.counted import Counted, returned_values
from researchkit.core.differences import FORWARD_STEP, Box, forward_differences

_WIDENINGS = 1e4, 1e8  # of the steps, for a violated row whose differences rounding has swallowed


class Constraint:
    """One or more rows lb ≤ fun(x, *args) ≤ ub, with the user's `jac` or finite differences."""

    def __init__(self, limits: Limits) -> None:
        name, jac, args = limits.name, limits.jac, limits.args
        if limits.keep_feasible:
            raise ValueError(f"{name} asks for keep_feasible, which only bounds can honour here.")
        self._name, self._fun = name, Counted(f"The fun of {name}", limits.fun, args)
        if not (callable(jac) or jac is None or (isinstance(jac, str) and jac == "2-point")):
            raise TypeError(f"The jac of {name} must be callable, None or '2-point', not {jac!r}.")
        self._jac = Counted(f"The jac of {name}", jac, args) if callable(jac) else None
        self._low, self._high, self._size, self._A = limits.low, limits.high, limits.size, limits.A

    def values(self, x: Array) -> Array:
        """Return c(x). The first call settles its length."""
        output = self._fun(x)
        if self._size is None:
            self._size = int(np.size(output))
        return returned_values(self._name, output, self._size, "one for each row")

    def excess(self, values: Array) -> Array:
        """Return how far each row is above its upper limit (+) or below its lower one (−)."""
        return values - np.minimum(np.maximum(values, self._low), self._high)

    def jacobian(self, x: Array, values: Array, scales: Array, box: Box) -> Any:
        """Return a dense or sparse matrix with a subgradient in each row, at x inside `box`."""
        if self._A is not None:
            return self._A
        if self._jac:
            output = self._jac(x)
            if len(x) == 1 and not sparse.issparse(output):
                output = np.reshape(output, (-1, 1))
            return as_matrix(self._jac.name, output, (self._size, len(x)), finite=False)
        # An offset in x adds rounding but no curvature, so it lengthens the step only by its root.
        steps = FORWARD_STEP * np.sqrt(scales * (scales + np.abs(x)))
        J = forward_differences(self.values, x, values, steps, box)
        for factor in _WIDENINGS:
            if not (level := ~J.any(axis=1) & (self.excess(values) != 0)).any():
                break
            wide = forward_differences(self.values, x, values, factor * steps, box)
            J[level] = np.nan_to_num(wide[level], posinf=0, neginf=0)
        return J


def as_constraints(constraints: Any, n: int) -> list[Constraint]:
    """Read a `constraints` argument: None, one constraint, or a sequence of them."""
    return [Constraint(limits) for limits in as_limits(constraints, n)]
