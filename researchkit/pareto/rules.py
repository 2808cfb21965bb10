"""The rules on the variables: SciPy's constraints, read and checked."""

from typing import Any

import numpy as np

from researchkit.core.checks import Array, as_array
from researchkit.core.constraints import Limits, as_limits
from researchkit.pareto.box import Box, Flags

# A linear rule may be missed by a share of the size of its terms, since 0.1 + 0.2 exceeds 0.3 in
# floating point. The first share is for the designs that the search proposes, and the second for
# those that it is told, which may have been through a spreadsheet.
ROUNDING, TOLD = 1e-13, 1e-8
# The shares of a mixture seldom add up once they are weighed out. So a told design may miss an
# equation by this much more for each continuous variable in it: that allows for whole percents.
WEIGHING = 0.0052


class Rules:
    """The `constraints` of a search, as a list of inequalities and equations.

    Attributes
    ----------
    equal : ndarray of bool
        Which of them are equations. A rule with two different finite ends is two inequalities.
    """

    def __init__(self, box: Box, constraints: Any) -> None:
        self._box, n, middle = box, len(box.low), box.to_user(np.full((1, box.n), 0.5))
        self._rules = as_limits(constraints, n, " For limits that fun returns, set n_constraints.")
        rows = [np.empty((0, n + 2))]  # the coefficients, which only a linear rule has, and ends
        for rule in self._rules:
            size = self._values(rule, middle).shape[1]
            if rule.size not in (None, size):
                raise ValueError(f"In {rule.name}, lb and ub must fit the rule's {size} values.")
            if rule.A is None and (rule.low == rule.high).any():
                raise ValueError(
                    f"{rule.name} cannot be an equation, unless it is a LinearConstraint. Solve it "
                    "for one variable inside your function, or allow a narrow band."
                )
            A = np.zeros((size, n)) if rule.A is None else as_array(rule.name, rule.A)
            rows.append(np.column_stack([A, np.resize(rule.low, size), np.resize(rule.high, size)]))
        A, (low, high) = np.vsplit(np.vstack(rows).T, [n])
        if used := [box.columns[i] for i in box.labels if A[i].any()]:
            raise ValueError(
                f"In constraints, A must be 0 for the categories {used}, which are no numbers. "
                "A NonlinearConstraint sees their labels."
            )
        below, self._rows = np.nonzero([high < np.inf, (low > -np.inf) & (low < high)])
        self._signs, self._ends = 1 - 2 * below, np.where(below, low[self._rows], high[self._rows])
        self.equal: Flags = (low == high)[self._rows]
        self._terms = abs(A[:, self._rows])
        self._told = TOLD + WEIGHING * self.equal * (self._terms[~box.whole] > 0).sum(axis=0)

    def excess(self, x: Array, tolerance: float | Array = 0.0) -> Array:
        """Return by how much each row of `x` exceeds each rule, or 0 if within the `tolerance`."""
        values = np.hstack([x[:, :0], *(self._values(rule, x) for rule in self._rules)])
        excess = self._signs * (values[:, self._rows] - self._ends)
        return np.where(abs(excess) <= tolerance * (abs(x) @ self._terms), 0.0, excess)

    def met(self, x: Array, tolerance: float | Array = ROUNDING) -> Flags:
        """Say which rows of `x` meet every rule. A rule that returns NaN is not met."""
        excess = self.excess(x, tolerance)
        return np.asarray(np.where(self.equal, excess == 0, excess <= 0).all(axis=1))

    def holds(self, x: Array) -> bool:
        """Whether a design that the user gave meets every rule."""
        return bool(self.met(x[None], self._told)[0])

    @np.errstate(all="ignore")
    def _values(self, rule: Limits, x: Array) -> Array:
        if rule.A is not None:
            return np.asarray(rule.A @ x.T).T
        try:
            values = [rule.fun(row, *rule.args) for row in self._box.shown(x)]
            return np.array(values, float).reshape(len(x), -1)
        except Exception as error:
            error.add_note(
                f"This came from {rule.name}. It must return numbers for every design within "
                "bounds, and may return NaN for one that makes no sense."
            )
            raise
