"""A real use of nonsmooth minimisation: the Lagrangian bound of an integer program."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from researchkit.core.checks import Array, as_count, as_generator


@dataclass(frozen=True, eq=False)
class SetCover:
    """Choose columns to cover every row at least cost: min cᵀz with Az ≥ 1 and z in {0, 1}ⁿ.

    Attributes
    ----------
    A : sparse array, shape (rows, columns)
        1 where a column covers a row.
    costs : ndarray, shape (columns,)
        The vector c.

    Examples
    --------
    >>> cover = SetCover.random(rows=5, columns=12)
    >>> -cover.negated_dual(np.ones(5))[0] <= cover.lp_bound()
    True
    """

    A: Any
    costs: Array

    @classmethod
    def random(cls, rows: int, columns: int, seed: Any = 0) -> "SetCover":
        """Draw an instance in which each row lies in a tenth of the columns, and at least two."""
        rows, columns = as_count("rows", rows, at_least=1), as_count("columns", columns, at_least=2)
        generator = as_generator(seed)
        members = np.arange(columns) < max(2, columns // 10)
        A = generator.permuted(np.tile(members, (rows, 1)), axis=1).astype(float)
        return cls(sparse.csr_array(A), 1 + A.sum(axis=0) * generator.uniform(0.5, 1.5, columns))

    def negated_dual(self, prices: Array) -> tuple[float, Array]:
        """Return −L(u) and a subgradient, for L(u) = Σu + Σⱼ min(0, cⱼ − (Aᵀu)ⱼ) and u ≥ 0."""
        reduced = self.costs - prices @ self.A
        chosen = reduced < 0
        return -float(np.sum(prices) + reduced[chosen].sum()), self.A @ chosen - 1.0

    def lp_bound(self) -> float:
        """Return the value of the linear relaxation, by HiGHS. It equals the maximum of L."""
        return float(linprog(self.costs, -self.A, -np.ones(self.A.shape[0]), bounds=(0, 1)).fun)
