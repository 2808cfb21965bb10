"""The search box, and the unit coordinates in which all steps and sizes are measured (4.2)."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from researchkit.core.checks import Array, as_array, as_bounds, as_matrix, as_vector, require_inside

Flags = NDArray[np.bool_]


class Box:
    """Map between the user's variables and the unit cube of those that are not fixed.

    Attributes
    ----------
    n : int
        The number of free variables: the dimension of the unit cube.
    names : list of str, or None
        The keys of `bounds`, if it is a mapping.
    whole, log : ndarray of bool
        Which variables take whole values only, and which are spaced by their logarithm.
    """

    def __init__(
        self, bounds: Any, integrality: Any = False, log: Any = False, *, least_free: int = 1
    ) -> None:
        self.names = list(bounds) if isinstance(bounds, Mapping) else None
        if self.names and not all(isinstance(name, str) for name in self.names):
            raise TypeError(f"The names in bounds must be strings, not {self.names}.")
        low, high = as_bounds(list(bounds.values()) if self.names else bounds, finite=True)
        self.whole = self._flags("integrality", integrality, len(low))
        self.log = self._flags("log", log, len(low))
        self.low = np.where(self.whole, np.ceil(low) + 0.0, low)  # adding 0 turns −0 into 0
        self.high = np.where(self.whole, np.floor(high), high)
        faults = {
            "holds no whole number, which integrality asks for": self.low > self.high,
            "must be positive, since log is set for it": self.log & (self.low <= 0),
        }
        for cause, faulty in faults.items():
            for i in np.flatnonzero(faulty):
                name = repr(self.names[i]) if self.names else i
                raise ValueError(f"bounds[{name}] = ({low[i]:g}, {high[i]:g}) {cause}.")

        self.free = np.flatnonzero(self.low < self.high)
        self.n = len(self.free)
        if self.n < least_free:
            raise ValueError(
                f"bounds leaves {self.n} variable{'s' * (self.n != 1)} free (low < high), "
                f"and this method needs at least {least_free}."
            )
        self._start = self._spaced(self.low)
        with np.errstate(over="ignore"):
            self.width = self._spaced(self.high) - self._start
        if np.isinf(self.width).any():
            raise ValueError("bounds is too wide: high - low overflows.")

    def __setstate__(self, state: dict[str, Any]) -> None:
        """The first release pickled plain boxes, with fewer attributes."""
        Box.__init__(self, np.column_stack([state["low"], state["high"]]))
        vars(self).update(state)

    @property
    def size(self) -> float:
        """How many designs the box holds: infinitely many, unless every free variable is whole."""
        counts = np.where(self.whole, self.high - self.low + 1, math.inf)
        return math.prod(counts[self.free].tolist())

    def to_user(self, unit: Array) -> Array:
        """Return the user's coordinates of a point, or of rows of points, projected on the box."""
        free, inner = self.free, self._start + unit * self.width
        if self.log.any():
            np.exp(inner, out=inner, where=self.log[free])
        x = np.broadcast_to(self.low, (*unit.shape[:-1], len(self.low))).copy()
        x[..., free] = np.where(
            unit >= 1, self.high[free], np.where(unit <= 0, self.low[free], inner)
        )
        if self.whole.any():
            x = np.where(self.whole, np.rint(x) + 0.0, x)
        return np.clip(x, self.low, self.high)

    def to_unit(self, x: Array) -> Array:
        """Return the unit coordinates of a point, or of rows of points."""
        return (self._spaced(x) - self._start) / self.width

    def holds(self, x: Array) -> bool:
        """Whether a point lies in the box, and is whole where it must be."""
        return bool(((self.low <= x) & (x <= self.high) & ~(self.whole & (x % 1 != 0))).all())

    def by_name(self, argument: str, value: Any) -> Any:
        """Put a mapping, a Series or a table's columns in the order of `names`, if it uses them."""
        if not (self.names and hasattr(value, "keys")) or set(self.names).isdisjoint(value.keys()):
            return value
        if missing := [name for name in self.names if name not in value]:
            raise ValueError(f"{argument} lacks the variables {missing}.")
        return np.transpose([value[name] for name in self.names])

    def vector(self, name: str, value: Any) -> Array:
        """Read a user's point, which may lie outside the box."""
        return as_vector(name, self.by_name(name, value), len(self.low))

    def point(self, name: str, value: Any) -> Array:
        """Check that a user's point lies in the box, and return it in the user's coordinates."""
        x = self.vector(name, value)
        require_inside(name, x, self.low, self.high)
        for i in np.flatnonzero(self.whole & (x % 1 != 0)):
            raise ValueError(f"{name}[{i}] = {x[i]} must be whole, since integrality is set.")
        return x

    def points(self, name: str, value: Any) -> Array:
        """Check rows of points likewise."""
        rows = as_matrix(name, as_array(name, self.by_name(name, value)), (None, len(self.low)))
        for index, row in enumerate(rows):
            self.point(f"{name}[{index}]", row)
        return rows

    def _spaced(self, x: Array) -> Array:
        """Return the free variables, or their logarithms where those are asked for."""
        spaced = x[..., self.free]
        if self.log.any():
            with np.errstate(divide="ignore", invalid="ignore"):  # a known point may lie outside
                np.log(spaced, out=spaced, where=self.log[self.free])
        return spaced

    def _flags(self, argument: str, value: Any, size: int) -> Flags:
        if isinstance(value, Mapping):
            if unknown := [name for name in value if name not in (self.names or ())]:
                raise ValueError(f"{argument} names {unknown}, which bounds does not.")
            value = [value.get(name, False) for name in self.names or range(size)]
        flags = np.asarray(False if value is None else self.by_name(argument, value))
        if flags.dtype.kind not in "biuf" or not np.isin(flags, (0, 1)).all():
            raise TypeError(f"{argument} must be True, or a flag for each variable, not {value!r}.")
        if flags.shape not in ((), (size,)):
            raise ValueError(
                f"{argument} must have a flag for each of the {size} variables, but it has shape "
                f"{flags.shape}."
            )
        return np.broadcast_to(flags, size).astype(bool)
