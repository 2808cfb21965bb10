"""The search box, and the unit coordinates in which all steps and sizes are measured (4.2)."""

import math
import numbers
import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from researchkit.core.checks import Array, as_array, as_bounds, as_matrix, as_vector, require_inside
from researchkit.pareto.labels import matching, picked, wanted_labels

Flags = NDArray[np.bool_]
_NUMBER = r"\s*[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?\s*"


class Box:
    """Map between the user's variables and the unit cube of those that are not fixed.

    A category is a whole variable, whose value is the place of its label in alphabetical order. So
    the order in which the user lists them changes nothing. Those codes stand for the labels
    everywhere inside; `vector` reads labels, and `shown` gives them back.

    Attributes
    ----------
    n : int
        The number of free variables: the dimension of the unit cube.
    names : list of str, or None
        The keys of `bounds`, if it is a mapping.
    whole, log : ndarray of bool
        Which variables take whole values only, and which are spaced by their logarithm.
    labels : dict
        The labels of each category, by its place among all the variables.
    levels : ndarray of int
        For each free variable, the number of its labels, or 0 if it is no category.
    """

    def __init__(
        self, bounds: Any, integrality: Any = False, log: Any = False, *, least_free: int = 1
    ) -> None:
        self.names = list(bounds) if isinstance(bounds, Mapping) else None
        if self.names and not all(isinstance(name, str) for name in self.names):
            raise TypeError(f"The names in bounds must be strings, not {self.names}.")
        self.labels: dict[int, list[str]] = {}
        low, high = as_bounds(self._coded_bounds(bounds), finite=True)
        self.columns = self.names or [f"x{i}" for i in range(len(low))]
        levels = np.array([len(self.labels.get(i, ())) for i in range(len(low))])
        self.whole = self._flags("integrality", integrality, len(low)) | (levels > 0)
        self.log = self._flags("log", log, len(low)) & (levels == 0)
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
        self.n, self.levels = len(self.free), levels[self.free]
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
        """Earlier releases pickled boxes with fewer attributes."""
        ends = np.column_stack([state["low"], state["high"]])
        names = state.get("names")
        Box.__init__(self, dict(zip(names, ends, strict=True)) if names else ends)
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

    def shown(self, x: Array) -> NDArray[Any]:
        """Return a copy of a point, or of rows, for the user: objects, if there are categories."""
        shown = x.astype(object if self.labels else float)
        for i, labels in self.labels.items():
            shown[..., i] = np.array(labels, dtype=object)[x[..., i].astype(int)]
        return shown

    def code(self, name: str, i: int, label: Any) -> int:
        """Return a label's code. A spreadsheet turns a label such as "304" into a number."""
        labels = self.labels[i]
        found = list(matching([str(label)], labels).values())
        if isinstance(label, numbers.Real) and not found:
            found = [k for k in labels if re.fullmatch(_NUMBER, k) and float(k) == label]
        if len(found) != 1:
            raise ValueError(
                f"{name} has {self.columns[i]} = {label!r}, which is not one of {labels}. Leave it "
                "out or list it in bounds. Read a label such as NA with keep_default_na=False."
            )
        return labels.index(found[0])

    def by_name(self, argument: str, value: Any) -> Any:
        """Put a mapping, a Series or a table's columns in the order of the variables."""
        labels = wanted_labels(argument, value, "variables", self.columns, chosen=bool(self.names))
        return picked(value, labels) if labels else value

    def vector(self, name: str, value: Any) -> Array:
        """Read a user's point, which may lie outside the box."""
        value = self.by_name(name, value)
        if self.labels:
            value = np.array(value, dtype=object).ravel()
            if len(value) != len(self.low):
                raise ValueError(f"{name} must have length {len(self.low)}, not {len(value)}.")
            for i in self.labels:
                value[i] = self.code(name, i, value[i])
        return as_vector(name, value, len(self.low))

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

    def _coded_bounds(self, bounds: Any) -> Any:
        """Note the labels of the categories, and return the bounds with their ranges of codes."""
        if not (self.names or isinstance(bounds, list | tuple)):
            return bounds
        entries = list(bounds.values() if self.names else bounds)
        for i, entry in enumerate(entries):
            labels = list(entry) if isinstance(entry, Iterable) else []
            texts = {label for label in labels if isinstance(label, str)}
            if not texts and (len(labels) == 2 or not self.names):
                continue
            if not (self.names and 0 < len(texts) == len(labels)) or isinstance(entry, str | set):
                raise (TypeError if texts else ValueError)(
                    f"bounds[{self.names[i] if self.names else i!r}] is {entry!r}. A range is two "
                    "numbers. A category needs a name and a list of different strings. For a list "
                    "of sizes, use a whole variable as an index into it."
                )
            self.labels[i], entries[i] = sorted(map(str, labels)), (0, len(labels) - 1)
        return entries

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
        flags = np.array(flags.tolist())  # what was picked by name comes as objects
        if flags.dtype.kind not in "biuf" or not np.isin(flags, (0, 1)).all():
            raise TypeError(f"{argument} must be True, or a flag for each variable, not {value!r}.")
        if flags.shape not in ((), (size,)):
            raise ValueError(
                f"{argument} must have a flag for each of the {size} variables, but it has shape "
                f"{flags.shape}."
            )
        return np.broadcast_to(flags, size).astype(bool)
