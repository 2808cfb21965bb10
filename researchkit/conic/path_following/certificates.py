"""Proofs that a problem is infeasible or unbounded, or that a point is far from feasible.

The tests are made in equilibrated units, so they do not depend on how the user scaled the rows
and columns.

Take y in the dual cones, and call −b'y its gain. Every feasible x has −(A'y)'x ≥ gain, so a small
error A'y rules out all x up to the size gain/error. But no y in floating point has an error below
its own rounding, and the gain of a barely infeasible problem is small. So the error is judged in
two parts. What exceeds rounding must be harmless far beyond the size that the data suggest. The
rounding must be harmless wherever a solution could still lie, which the run narrows down as it
finds points that nearly meet the constraints. A ray x is judged likewise, against multipliers.
"""

import copy
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from researchkit.conic.presolve.working_form import WorkingForm
from researchkit.conic.problem import Problem
from researchkit.core.checks import Array
from researchkit.core.linalg import largest, norm
from researchkit.core.result import Status

ACCURACY = 1e-8
"""A certificate must rule out solutions up to 1/ACCURACY times as far from a point as that point
misses the constraints. For the origin, that miss is the size that the data suggest."""
NOISE = 2 * np.finfo(float).eps
"""An error up to this share of a certificate's length is rounding, which no step removes. With
more, a feasible problem whose matrix is nearly singular could pass for an infeasible one."""
BEYOND = 1000
"""That rounding must be harmless this many times beyond where a solution may lie. With less,
redundant rows could hide a real error in their rounding; with more, the narrowest proofs fail."""
SINGULAR = 1e-9
"""It must also be exact for a matrix that differs by this much. Otherwise a matrix that is merely
ill-conditioned, as a fine grid's second differences are, would pass for a singular one."""
ROUNDING = 1e-9
"""A sum that is below this share of its terms' sizes may be rounding, and proves nothing."""
UNSURE = 10
"""An entry of y below this many times the error of A'y may be nothing but that error."""
DEPENDENT, INDEPENDENT = 1e-7, 1e-2
"""Rows are nearly dependent if a combination of unit weight has a length between these two."""
INVERSE_ITERATIONS = 3
"""Each costs a solve, and brings the weights nearer to the rows' least singular vectors."""

INFEASIBLE = {
    "status": Status.INFEASIBLE,
    "message": "The constraints cannot be met. y proves it: A'y = 0, b'y = −1, and y is in the "
    "dual cones. Its large entries mark the rows that conflict.",
}
UNBOUNDED = {
    "status": Status.UNBOUNDED,
    "message": "The problem is feasible and has no finite optimum. x is a ray that proves it: "
    "Px = 0, Ax + s = 0, c'x = −1, and s is in the cones.",
}

Proof = dict[str, Any]
"""The fields of a result that hold a certificate. It is empty if there is none."""


class Certificates:
    """The tests for one problem."""

    def __init__(self, problem: Problem, form: WorkingForm) -> None:
        self._problem, self._matrix, self._cones = problem, form.matrix, form.cones
        self._n, self._zero = problem.c.size, problem.cones.zero
        self._columns, self._rows = form.scales[: self._n], form.scales[self._n :]
        self._curvature, self._worst = form.curvature, -np.inf if problem.negated else np.inf

    def infeasibility(self, y: Array, nearest: Array) -> Proof:
        """Test y, moved into its cones, for A'y = 0 and b'y < 0.

        `nearest` is the (x, y) with the least primal residual so far.
        """
        y = self._outside(y)
        if not self._cones.self_dual:
            floors = UNSURE * largest(self._combined(y)) * self._rows[self._zero :]
            self._cones.prune(y[self._zero :], floors)
        if not (gain := _gain(self._problem.b, y)):
            return {}
        x = nearest[: self._n]
        miss = self._rows * self._outside(self._matrix.A @ x - self._problem.b)
        reach = _reach(x / self._columns, miss)
        if _vanishes(self._combined(y), y / self._rows, gain, self._violation, reach):
            return INFEASIBLE | {"y": y / gain, "fun": self._worst}
        return {}

    def ray(self, x: Array, nearest: Array) -> Proof:
        """Test x for Px = 0, −Ax in the cones and c'x < 0. An infeasible problem may pass too.

        `nearest` is the (x, y) with the least dual residual so far.
        """
        c = self._problem.c
        if not (gain := _gain(c, x)):
            return {}
        image = self._matrix.times(np.concatenate((x, np.zeros(self._rows.size))))
        Px, Ax = image[: self._n], image[self._n :]
        error = np.concatenate((self._rows * self._outside(Ax), self._flatness * Px))
        miss = self._columns * (self._matrix.times(nearest)[: self._n] + c)
        units = np.concatenate((np.where(self._flatness, self._flatness, np.inf), self._rows))
        reach = _reach(nearest / units, miss)
        if _vanishes(error, x / self._columns, gain, largest(self._columns * c), reach):
            s = np.append(np.zeros(self._zero), self._cones.project(-Ax[self._zero :] / gain))
            return UNBOUNDED | {"x": x / gain, "s": s, "fun": -self._worst}
        return {}

    def distance(self, x: Array, response: Callable[[Array, Array], Array]) -> float:
        """Return a lower bound on the distance from x to the feasible set, relative to x's size.

        Tiny violations of nearly dependent rows can add up. For any w in the dual cones, every
        feasible point has w'(Ax − b) ≤ 0, so none is nearer than w'(Ax − b)/‖A'w‖. The weights w
        start as the violations, and are sharpened by inverse iteration: `response(dc, db)` solves
        the Newton system. Dependent rows give no bound, since their b may differ by a rounding.
        """
        excess = self._matrix.A @ x - self._problem.b
        weights = self._outside(self._rows * excess)
        for _ in range(INVERSE_ITERATIONS):
            w = self._outside(response(0 * x, -weights / self._rows)[self._n :])
            weights, length = w / self._rows, norm(self._combined(w))
            if not DEPENDENT < length / norm(weights) < INDEPENDENT:
                return 0.0
        return float(w.dot(excess) / length / (norm(x / self._columns) + self._violation))

    def feasibility_problem(self) -> Problem:
        """Return the constraints without an objective, whose path leads to a point or a proof."""
        problem = copy.copy(self._problem)
        problem.c, problem.P = np.zeros(self._n), None
        return problem

    def ray_problem(self) -> Problem:
        """Return min c'x subject to Px = 0 and Ax + s = 0, which is unbounded if there is a ray."""
        problem, zero, curved = copy.copy(self._problem), self._zero, np.flatnonzero(self._flatness)
        if problem.P is not None:
            A, flat = (
                sparse.csr_array(problem.A),
                sparse.csr_array(problem.P * self._flatness[:, None]),
            )
            problem.A = sparse.vstack([A[:zero], flat[curved], A[zero:]], "csc")
        problem.cones = replace(problem.cones, zero=zero + curved.size)
        problem.b, problem.P = np.zeros(problem.cones.size), None
        return problem

    def _combined(self, y: Array) -> Array:
        """Return the equilibrated A'y."""
        return self._columns * self._matrix.times(np.concatenate((np.zeros(self._n), y)))[: self._n]

    def _outside(self, v: Array) -> Array:
        """Project v on the dual cones. That is the part of it by which −v misses the cones."""
        return np.concatenate((v[: self._zero], self._cones.project_dual(v[self._zero :])))

    @cached_property
    def _violation(self) -> float:
        """The size that the data suggest for x: by how much x = 0 misses the constraints."""
        return largest(self._rows * self._outside(-self._problem.b))

    @cached_property
    def _flatness(self) -> Array:
        """The factors that divide each row of the equilibrated P by the most that it could be."""
        if self._matrix.P is None:
            return np.zeros(self._n)
        lengths = np.sqrt(self._curvature * self._curvature.max())
        return self._columns / np.where(lengths > 0, lengths, np.inf)


def _reach(point: Array, miss: Array) -> float:
    """Return the size up to which a solution may lie, judged by a point and its violations."""
    return float(np.abs(point).sum() + largest(miss) / ACCURACY)


def _vanishes(error: Array, ray: Array, gain: float, size: float, reach: float) -> bool:
    """Tell whether the error of a ray is negligible, beside both its gain and its own length."""
    noise, far = NOISE * norm(ray), size / ACCURACY
    harm = max(largest(error) - noise, 0.0) * far + noise * min(BEYOND * reach, far)
    return bool(harm <= gain and norm(error) <= SINGULAR * norm(ray))


def _gain(data: Array, ray: Array) -> float:
    """Return −data'ray if it is positive beyond rounding, and otherwise zero."""
    gain = -float(data.dot(ray))
    return gain if gain > 0 and gain > ROUNDING * np.abs(data).dot(np.abs(ray)) else 0.0
