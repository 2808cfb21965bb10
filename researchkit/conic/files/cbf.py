"""The Conic Benchmark Format, versions 1 to 4, as the MOSEK manual's chapter on it describes."""

import re
from itertools import accumulate
from typing import Any

import numpy as np
from scipy import sparse

from researchkit.conic.files import model
from researchkit.conic.files.model import Block, unsupported
from researchkit.conic.files.text import COUNT, REAL, Lines, fields
from researchkit.conic.problem import Problem
from researchkit.conic.triangle import order_of, place, triangle

_SMALLEST = {"F": 0, "L=": 0, "L+": 0, "L-": 0, "Q": 1, "QR": 2, "SVECPSD": 1, "EXP": 3, "EXP*": 3}
_NOUNS = {
    "VAR": "variable",
    "CON": "constraint",
    "PSDVAR": "matrix variable",
    "PSDCON": "matrix constraint",
}
# What the rows and the columns of each table of coefficients are. A constant has only one of them.
_AXES = {
    "OBJACOORD": ("VAR",),
    "OBJFCOORD": ("PSDVAR",),
    "BCOORD": ("CON",),
    "DCOORD": ("PSDCON",),
    "ACOORD": ("CON", "VAR"),
    "FCOORD": ("CON", "PSDVAR"),
    "HCOORD": ("PSDCON", "VAR"),
}


def parse(text: str, limit: int) -> Problem:
    """Return the problem that a CBF file holds."""
    return _Parser(text, limit).problem()


class _Parser(Lines):
    """Take the sections in turn. Nothing is allocated on a header's word."""

    def __init__(self, text: str, limit: int) -> None:
        super().__init__(text, "#")
        self._limit = limit
        self._sections: dict[str, Any] = {}
        self._sizes = dict.fromkeys(_NOUNS, 0)  # in numbers, of which a matrix has many
        self._starts: dict[str, list[int]] = {}  # of the matrices among those numbers

    def problem(self) -> Problem:
        sections = self._sections
        for keyword in self:
            if not sections and keyword != "VER":
                self.fail(f"a CBF file begins with VER, not {keyword[:40]!r}.")
            if keyword == "CHANGE":  # the format asks a reader of single problems to stop here
                break
            if keyword in sections:
                self.fail(f"{keyword} appears a second time.")
            sections[keyword] = self._section(keyword)
        for keyword in ("VER", "OBJSENSE"):
            if keyword not in sections:
                self.fail(f"the file ends without a {keyword} section.")
        if not self._sizes["VAR"] + self._sizes["PSDVAR"]:
            self.fail("the file ends without a variable.")
        c, C, h, D, A, F, H = (self._table(keyword) for keyword in _AXES)
        variables, constraints = (
            sections.get(axis, []) + sections.get(f"PSD{axis}", []) for axis in ("VAR", "CON")
        )
        G = sparse.block_array([[A, F], [H, None]])
        maximize, offset = sections["OBJSENSE"] == "MAX", sections.get("OBJBCOORD", 0.0)
        return model.assemble(
            np.append(c, C), G, np.append(h, D), constraints, variables, offset, maximize
        )

    def _section(self, keyword: str) -> Any:
        if keyword == "VER":
            return self.take(fields("([1-4])"), "a version from 1 to 4")[0]
        if keyword == "OBJSENSE":
            return self.take(fields("(MIN|MAX)"), "MIN or MAX")[0]
        if keyword == "OBJBCOORD":
            return self._real("the objective's constant")
        if keyword in ("POWCONES", "POW*CONES"):
            return self._weights(keyword)
        if keyword in _NOUNS:
            return self._matrices(keyword) if "PSD" in keyword else self._cones(keyword)
        if keyword in _AXES:
            return self._entries(keyword)
        if keyword != "INT":
            advice = f"Does {next(reversed(self._sections))} hold more lines than it declares?"
            self.fail(f"{keyword[:40]!r} is not a keyword. {advice}")
        if self._count("the number of integer variables"):
            self.fail(unsupported("integer variables", keyword))
        return None

    def _weights(self, keyword: str) -> list[list[float]]:
        count, total = map(int, self.take(fields(COUNT, COUNT), "the numbers of cones and weights"))
        table = [
            [self._real("a weight") for _ in range(self._count("a cone's number of weights"))]
            for _ in range(count)
        ]
        if (found := sum(map(len, table))) != total:
            self.fail(f"{keyword} declares {total} weights, but its cones hold {found}.")
        return table

    def _matrices(self, keyword: str) -> list[Block]:
        count, order = self._count(f"the number of {_NOUNS[keyword]}s"), fields(r"([1-9]\d{0,39})")
        sizes = [triangle(int(self.take(order, "a matrix's order")[0])) for _ in range(count)]
        self._starts[keyword] = [0, *accumulate(sizes)]
        self._declare(keyword, sum(sizes))
        return [Block("PSD", size) for size in sizes]

    def _cones(self, keyword: str) -> list[Block]:
        noun = _NOUNS[keyword]
        total, count = map(
            int, self.take(fields(COUNT, COUNT), f"the numbers of {noun}s and cones")
        )
        header, pattern = self.position, fields(r"(\S+)", COUNT)
        self._declare(keyword, total)
        blocks = []
        for index in range(count):
            name, size = self.take(pattern, f"cone {index + 1} of {count} as 'name dimension'")
            blocks.append(self._cone(name, int(size)))
        if (found := sum(block.size for block in blocks)) != total:
            self.position = header
            self.fail(f"{keyword} declares {total} {noun}s, but its cones hold {found}.")
        return blocks

    def _cone(self, name: str, size: int) -> Block:
        if power := re.fullmatch(r"@(\d{1,9}):(POW\*?)", name):
            table, index = self._sections.get(f"{power[2]}CONES", []), int(power[1])
            if index >= len(table):
                self.fail(f"{name} needs cone {index} of a {power[2]}CONES section before it.")
            if size != 3 or len(weights := table[index]) != 2 or min(weights) <= 0:
                self.fail(f"a power cone ({name}) needs dimension 3 and two positive weights.")
            return Block(power[2], 3, 1 / (1 + weights[1] / weights[0]))
        if name not in _SMALLEST:
            self.fail(f"{name[:40]!r} is not one of the cones {', '.join(_SMALLEST)}, POW, POW*.")
        if size < _SMALLEST[name]:
            self.fail(f"a {name} cone needs a dimension of at least {_SMALLEST[name]}.")
        if size != {"EXP": 3, "EXP*": 3, "SVECPSD": triangle(order_of(size))}.get(name, size):
            self.fail(f"the cone {name} cannot have dimension {size}.")
        return Block(name, size)

    def _entries(self, keyword: str) -> dict[tuple[int, ...], float]:
        axes, count = _AXES[keyword], self._count(f"the number of entries of {keyword}")
        for axis in axes:
            if count and axis not in self._sections:
                self.fail(f"{keyword} needs a {axis} section before it.")
        names = [_NOUNS[axis].split()[0] for axis in axes]
        names += ["row", "column"] if "matrix" in names else []
        pattern, form = fields(*[COUNT] * len(names), REAL), " ".join([*names, "value"])
        entries: dict[tuple[int, ...], float] = {}
        for number in range(1, count + 1):
            *given, value = self.take(
                pattern, f"entry {number} of {count} in {keyword} as '{form}'"
            )
            indices = list(map(int, given))
            at = [self._place(axis, indices[k], indices[-2:]) for k, axis in enumerate(axes)]
            if (position := (*at, 0)[:2]) in entries:
                self.fail(f"{keyword} gives position {' '.join(given)} a second time.")
            # In an inner product with a matrix variable, an entry off the diagonal counts twice.
            twice = "PSDVAR" in axes and indices[-1] != indices[-2]
            entries[position] = self.finite(value) * (2 if twice else 1)
        return entries

    def _place(self, axis: str, index: int, entry: list[int]) -> int:
        """Return the place of a number along an axis. That of a matrix depends on its entry."""
        count = len(self._sections[axis]) if "PSD" in axis else self._sizes[axis]
        if index >= count:
            self.fail(f"there is no {_NOUNS[axis]} {index}: {axis} has {count}, numbered from 0.")
        if "PSD" not in axis:
            return index
        if max(entry) >= (order := order_of(self._sections[axis][index].size)):
            self.fail(f"{_NOUNS[axis]} {index} has only {order} rows, numbered from 0.")
        return self._starts[axis][index] + place(order, *entry)

    def _table(self, keyword: str) -> Any:
        rows, *columns = (self._sizes[axis] for axis in _AXES[keyword])
        table = model.as_sparse(self._sections.get(keyword, {}), (rows, *columns, 1)[:2])
        return table if columns else table.toarray()

    def _declare(self, axis: str, size: int) -> None:
        self._sizes[axis] = size
        if fault := model.size_fault(sum(self._sizes.values()), self._limit):
            self.fail(fault)

    def _count(self, wanted: str) -> int:
        return int(self.take(fields(COUNT), wanted)[0])

    def _real(self, wanted: str) -> float:
        return self.finite(self.take(fields(REAL), wanted)[0])
