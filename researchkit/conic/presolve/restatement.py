"""Restate the rows as TAx + Ts = Tb, so that each cone is balanced within itself.

CVXPY writes x² ≤ t as the cone of (t + 1, t − 1, 2x). If x is 1e6, the first two rows agree to
twelve digits, and no common factor helps. But T can replace them by t/1e6 ± 1e6. Each kind of cone
has such maps on itself, and `natural_sizes` chooses among them.

The new problem has the same x, and the multipliers T⁻ᵀy. It is the one that is solved and tested,
since the user's own s and y may have no digits left for what matters. For the same reason T is
kept as a list of factors, whose product would cancel.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from researchkit.conic.cones.interface import Cone
from researchkit.conic.cones.product import product_of
from researchkit.conic.kkt.matrices import count, entries, row_counts, with_entries
from researchkit.conic.presolve.sizes import natural_sizes
from researchkit.conic.problem import Cones, Problem
from researchkit.core.checks import Array
from researchkit.core.linalg import largest

UNEVEN = math.log(30)
"""Sizes within this ratio count as equal, and so do their squares in a cone. The fit is rough."""
TYPICAL, LARGE, STRAY, EXTREME = np.log([1e2, 1e3, 1e4, 1e6])
"""Estimating sizes costs a few iterations, so it needs a reason. Where a cone can be unbalanced,
that is a row, a column, b or c whose TYPICAL entry is this far from one. So is one entry of b or c
that is LARGE, or smaller than a STRAY one among random numbers. Elsewhere a typical entry of A must
be EXTREME, since Ruiz's method copes with less."""
FLATTENED = math.log(1e12)
"""A cone that only touches its boundary is stretched by this much."""


class Restatement:
    """The map T for one problem, and for those whose b and c have similar sizes.

    T is the identity if the data give no reason for more. A point `x` is such a reason.

    Attributes
    ----------
    sizes : ndarray or None
        Factors for the columns and the rows, from which to equilibrate. If None, T is the identity.
    can_tilt : bool
        Whether a cone can be unbalanced. Sizes then multiply, as those of x and 1/x do.
    """

    def __init__(self, problem: Problem | None = None, x: Array | None = None) -> None:
        self.sizes: Array | None = None
        self._there: list[Any] = []  # the factors of T, in the order in which they apply
        self._back: list[Any] = []  # those of its inverse
        self._data: tuple[Array, ...] = ()  # b and c, if T depends on them
        self.can_tilt = problem is not None and _can_be_unbalanced(problem.cones, problem.A)
        if problem:
            fits = x is not None or _has_odd_sizes(problem, self.can_tilt)
            if self.can_tilt or fits:
                self._data = problem.b.copy(), problem.c.copy()
            if fits:
                self._fit(problem, 0 * problem.c if x is None else x)

    def suits(self, problem: Problem) -> bool:
        """Tell whether the entries of b and c that have changed have kept their size."""
        for old, new in zip(self._data, (problem.b, problem.c), strict=False):
            sizes = largest(old[old != new]), largest(new[old != new])
            if max(sizes) > math.exp(UNEVEN) * min(sizes) or (self._there and new[old == 0].any()):
                return False
        return True

    def exact(self, x: Array, b: Array) -> Array:
        """Return x with its fixed entries free of rounding, which could make a root undefined."""
        return np.where(np.diff(self._values.indptr), self._values @ b, x)

    def rows(self, v: Any, *, back: bool = False) -> Any:
        """Return Tv or T⁻¹v, for slacks, right sides or a matrix."""
        for factor in self._back if back else self._there:
            v = factor @ v
        return v

    def multipliers(self, y: Array, *, back: bool = False) -> Array:
        """Return T⁻ᵀy or T'y."""
        for factor in reversed(self._there if back else self._back):
            y = y @ factor
        return y

    @np.errstate(all="ignore")
    def _fit(self, problem: Problem, x: Array) -> None:
        zero, identity = problem.cones.zero, sparse.eye_array(problem.b.size)
        # An equation can be scaled just as an inequality can.
        cones = product_of(replace(problem.cones, zero=0, nonneg=zero + problem.cones.nonneg))
        F, freedoms = sparse.csr_array(cones.frame()), cones.freedoms()
        # The rows that bound the others in their cone. Only they can leave it without an interior.
        is_head = abs(F) @ (cones.centre > 0) > 0
        is_head[: cones.linear] = False
        # In them, multiples of the equations replace the fixed variables by their values.
        self._values = _fixed_values(A := sparse.csr_array(problem.A), zero)
        table = F @ sparse.hstack([A, problem.b[:, None]], "csr")
        fixed = sparse.diags_array(1.0 * is_head) @ table[:, :-1] @ self._values
        table = (identity - fixed) @ table
        columns, rows = natural_sizes(problem, table, freedoms, x)

        top, bottom = cones.level(rows), -cones.level(-rows)
        logs = np.where(top - bottom > 2 * UNEVEN, rows - (top + bottom) / 2, 0)
        logs += _flattening(cones, freedoms, table, is_head)
        if logs.any() or np.ptp(columns) > STRAY:
            self.sizes = np.exp(np.append(columns - columns.mean(), rows + columns.mean()))
        if logs.any():
            unframe = sparse.diags_array(1 / (F @ F).diagonal()) @ F
            self._there = [F, identity - fixed, cones.scaling(logs), unframe]
            self._back = [F, cones.scaling(-logs), identity + fixed, unframe]


def _can_be_unbalanced(cones: Cones, A: Any) -> bool:
    """Tell whether there are other cones than linear rows and plain norms."""
    if cones.psd or cones.exp or cones.power or not cones.soc:
        return cones.size > cones.zero + cones.nonneg
    # In a rotated second-order cone, the first two rows of A differ only in their signs.
    sizes = with_entries(A, np.abs(A.data)) if sparse.issparse(A) else np.abs(A)
    sums, lengths = sizes @ np.sqrt(np.arange(A.shape[1]) + np.pi), np.array(cones.soc)
    heads = (cones.zero + cones.nonneg + lengths.cumsum() - lengths)[lengths > 1]
    return bool((np.abs(sums[heads] - sums[heads + 1]) < 1e-12 * sums[heads]).any())


def _has_odd_sizes(problem: Problem, can_tilt: bool) -> bool:
    """Tell whether the data are far from one, or a variable in such a cone may be fixed at zero."""
    A, b, zero = problem.A, problem.b, problem.cones.zero
    # A few rows of a large dense matrix show that it is ordinary. They cannot show that it is odd,
    # since they may hold only the tiny entries of a column.
    stride, limit = count(A) // (10 * sum(A.shape)), TYPICAL if can_tilt else EXTREME
    is_odd = (stride < 2 or _has_odd_lines(A[::stride], limit)) and _has_odd_lines(A, limit)
    if is_odd or not can_tilt:
        return is_odd
    for v in (b[: zero + problem.cones.nonneg], b, problem.c):
        logs = np.log(np.abs(v[v != 0])) if v.any() else np.zeros(1)
        is_odd |= abs(logs.mean()) > TYPICAL or logs.max() > LARGE or -logs.min() > STRAY
    return is_odd or not b[:zero][row_counts(A)[:zero] == 1].all()


def _has_odd_lines(A: Any, limit: float) -> bool:
    """Tell whether the mean logarithm of some row or column is beyond the limit."""
    *places, values = entries(A)
    logs = np.log(np.abs(values) + (values == 0))
    lines = places if largest(logs) > limit else []
    return any((np.abs(np.bincount(k, logs)) > limit * np.bincount(k)).any() for k in lines)


def _fixed_values(A: Any, zero: int) -> Any:
    """Return the map from b to the x that equations with a single entry fix, and zero elsewhere."""
    rows = np.flatnonzero(np.diff(A.indptr[: zero + 1]) == 1)
    rows = rows[A.data[A.indptr[rows]] != 0]
    columns, first = np.unique(A.indices[A.indptr[rows]], return_index=True)
    values = 1 / A.data[A.indptr[rows[first]]]
    return sparse.csr_array((values, (columns, rows[first])), shape=A.shape[::-1])


def _flattening(cones: Cone, freedoms: Any, table: Any, is_head: Array) -> Array:
    """Return the logarithms that shrink the constants in a cone whose head is zero.

    With x fixed at zero, t² ≤ x·1 says that t = 0. But it has no multiplier, and lets t reach the
    root of the tolerance. As t² ≤ x·1e-12, which is the same constraint, it does no harm.
    """
    is_empty = np.diff(table.indptr) == 0
    logs = FLATTENED * (freedoms @ (freedoms.T @ (is_head & is_empty)))
    varies = np.diff(table[:, :-1].indptr) > 0
    top, bottom = (sign * cones.level(np.where(varies, sign * logs, -np.inf)) for sign in (1, -1))
    return np.where(top == bottom, logs - top, 0)  # rows with variables must keep their ratios
