"""The optimality test, made row by row on the user's own data and with the exact projection."""

import math
from typing import Any, NamedTuple

import numpy as np

from researchkit.conic.path_following.starts import wide_gaps
from researchkit.conic.presolve.working_form import WorkingForm
from researchkit.conic.problem import Problem
from researchkit.core.checks import Array
from researchkit.core.linalg import greatest, largest

FIGURES = ("fun", "primal_residual", "dual_residual", "gap")
TERMS = 1e-5
"""The share of its terms' sizes that counts in the size of a sum. At the default tol this allows
450 roundings of them. With less, sums of large terms could not pass; more would excuse errors."""
LEAST_OF_VALUE = 1e-3
"""The gap is relative to `fun`, but an offset may not cancel more of the objective than leaves this
share. A least-squares fit has such an offset."""
IDLE = 100
"""Bounds that dwarf the rest of b by this factor set the units only as far as x has come."""


class Candidate(NamedTuple):
    """A point z = (x, y) whose y lies in its cones, with its relative residuals.

    `error` is the largest of the three, and `allowed_gap` the duality gap that would pass.
    """

    z: Array
    fun: float
    primal_residual: float
    dual_residual: float
    gap: float
    error: float
    allowed_gap: float

    def figures(self) -> dict[str, float]:
        """Return what a result and a row of the history show."""
        return {name: getattr(self, name) for name in FIGURES}


class OptimalityTest:
    """Measure points of `problem` against `tol`.

    Each entry of the residual (Px + c + A'y, Ax + s − b) is divided by a size of its own: its
    entry of c or b, plus one, plus a share of its terms. Its unit, which is the size that the
    equilibrated data suggest for it, limits the last two. So neither small data nor an iterate
    that runs off to infinity can make the test easy.

    Attributes
    ----------
    unit : float
        The objective's: the size that the data suggest, but at most the given one. The gap of a
        smaller objective is measured against it.
    """

    def __init__(self, problem: Problem, form: WorkingForm, tol: float, unit: float = 1.0) -> None:
        self.problem, self.tol, self._form, self._most_unit = problem, tol, form, unit
        self._n = n = problem.c.size
        self._free = n + problem.cones.zero
        self._data = np.concatenate((problem.c, -problem.b))
        # What equations and curved cones ask of x is certain, whereas an inequality may be idle. So
        # x has a size between `_least` and `_most`. With nothing certain, the lowest bounds count.
        scaled, linear = np.abs(self._data) * form.scales, self._free + form.cones.linear
        self._costs, self._most = scaled[:n], greatest(scaled[n:])
        self._certain = np.concatenate((scaled[n : self._free], scaled[linear:]))
        self._least = greatest(self._certain) or min(wide_gaps(scaled[n:])[0][0], self._most)
        self._set_units(self._most)

    def _set_units(self, primal: float) -> None:
        """Take the sizes of the rows and columns from a size of the equilibrated x."""
        form, n, dual = self._form, self._n, greatest(self._costs)
        if (curvature := greatest(form.curvature)) > 0:  # P links the sizes of x and y
            primal, dual = primal or dual / curvature, dual or primal * curvature
        primal, dual = primal or 1.0, dual or 1.0
        self._units = np.concatenate((dual / form.scales[:n], primal / form.scales[n:]))
        floors = np.minimum(self._units, 1.0)
        if TERMS * greatest(self._units) > 1:  # rounding in the other rows can then exceed tol
            typical = np.repeat(
                [_typical(self._costs), _typical(self._certain)], [n, floors.size - n]
            )
            floors = np.maximum(floors, (self._data == 0) * TERMS * typical / form.scales)
        self._sizes = np.abs(self._data) + floors
        self._sizes[self._free :] = form.cones.level(self._sizes[self._free :])
        # While ‖z‖² is below this, the terms would add under 1% to any size, and are left out.
        share = 100 * TERMS * greatest(form.row_sums / self._sizes)
        self._small_z = 1 / share / share if share else math.inf
        self.unit = min(primal * dual, self._most_unit) or math.ulp(0)  # which underflow leaves

    def measure(self, z: Array) -> Candidate:
        """Move y into its cones, in place, and measure the residuals with the best s."""
        form, problem, n, free = self._form, self.problem, self._n, self._free
        x, y, cones = z[:n], z[n:], form.cones
        if self._most > IDLE * self._least:
            self._set_units(min(max(largest(x / form.scales[:n]), self._least), self._most))
        z[free:] = cones.project_dual(z[free:])
        residual = form.matrix.times(z) + self._data
        residual[free:] = cones.project_dual(residual[free:])  # by Moreau's decomposition

        Px, sizes = None if form.matrix.P is None else form.matrix.P @ x, self._sizes
        if z.dot(z) > self._small_z:
            sizes = sizes + np.minimum(TERMS * form.absolute.times(np.abs(z)), self._units)
            sizes[free:] = cones.level(sizes[free:])
            if Px is not None:  # a solution may be far larger than the data suggest
                np.maximum(sizes[:n], np.minimum(np.abs(Px), 1.0), out=sizes[:n])
        errors = np.abs(residual) / sizes
        dual, primal = greatest(errors[:n]), greatest(errors[n:])

        curved = 0.0 if Px is None else float(x.dot(Px))
        linear = float(problem.c.dot(x))
        value = linear + curved / 2
        fun = value + problem.offset
        size = self.unit + min(abs(value), abs(fun) + LEAST_OF_VALUE * abs(value))
        # The duality gap is y's + x'dual − y'primal, and its terms could hide one another.
        gaps = linear + curved + problem.b.dot(y), x.dot(residual[:n]), y.dot(residual[n:])
        gap = float(max(map(abs, gaps))) / size
        if not math.isfinite(primal + dual + gap):
            primal = dual = gap = math.inf
        fun = -fun if problem.negated else fun
        return Candidate(z, fun, primal, dual, gap, max(primal, dual, gap), self.tol * size)

    def fields(self, candidate: Candidate) -> dict[str, Any]:
        """Return a candidate as the fields of a result."""
        x, zero = candidate.z[: self._n].copy(), self.problem.cones.zero
        s = self.problem.b - self._form.matrix.A @ x
        s[:zero], s[zero:] = 0, self._form.cones.project(s[zero:])
        return {"x": x, "s": s, "y": candidate.z[self._n :].copy(), **candidate.figures()}


def _typical(sizes: Array) -> float:
    """Return the lower median of the sizes that are not zero, which one large entry cannot move."""
    sizes = np.sort(sizes[sizes > 0])
    return float(sizes[(sizes.size - 1) // 2]) if sizes.size else 0.0
