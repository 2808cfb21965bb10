"""What every nonsmooth test problem consists of."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from researchkit.core.checks import Array

Oracle = Callable[[Array], tuple[Any, Any]]  # a real value, and a subgradient


@dataclass(frozen=True, eq=False)
class Problem:
    """A function to minimise, with its customary start and its least value.

    Attributes
    ----------
    name : str
        The name in the literature.
    fun : callable
        ``fun(x)`` returns the value and one subgradient, so pass ``jac=True``. A tie in a
        maximum takes the first piece, and the slope of ``|t|`` at 0 is 0.
    x0 : ndarray
        The customary start.
    f_min : float
        The least value, or NaN where it is not known.

    Examples
    --------
    >>> problem = Problem.of("abs", lambda x: (abs(x[0]), np.sign(x)), [3], 0)
    >>> problem.gap(problem.fun([-0.5])[0])
    0.5
    """

    name: str
    fun: Oracle = field(repr=False)
    x0: Array = field(repr=False)
    f_min: float

    @classmethod
    def of(cls, name: str, formula: Oracle, x0: ArrayLike, f_min: float) -> "Problem":
        """Build a problem whose function takes lists too, and overflows without a warning."""

        def fun(x: Array) -> tuple[float, Array]:
            with np.errstate(all="ignore"):
                value, slope = formula(np.asarray(x, dtype=float))
            return float(value), np.array(slope, dtype=float)

        return cls(name, fun, np.array(x0, dtype=float), float(f_min))

    def gap(self, value: float) -> float:
        """Return the relative gap (f − f*) / (1 + |f*|)."""
        return (value - self.f_min) / (1 + abs(self.f_min))


def largest(values: Any, slopes: ArrayLike) -> tuple[float, Array]:
    """Return the value and the gradient of the largest of several smooth pieces."""
    index = int(np.argmax(values))
    return values[index], np.asarray(slopes)[index]
