"""Find the scales d and e for which diag(d, e) K diag(d, e) has rows of about unit length."""

from typing import Any

import numpy as np
from scipy import sparse

from researchkit.core.checks import Array
from researchkit.saddle.kkt.operands import is_operator, row_norms

# A round costs three products, and fewer than the least can cost more sweeps than they save.
# More are taken while a round still changes some scale by the factor UNSETTLED.
LEAST_ROUNDS, MOST_ROUNDS, UNSETTLED = 3, 30, 2.0
WIDE = 1e2  # the rounds alone even out units of x that differ by less than this factor


def equilibrate(A: Any, B: Any) -> tuple[Array, Array]:
    """Balance K by turns: unit rows of B, then half a step towards unit rows of [A, Bᵀ].

    Starting from A's typical size makes the outcome independent of the objective's units.
    """
    (rows_of_A, _), (rows_of_B, columns_of_B) = row_norms(A), row_norms(B)
    d = np.full(A.shape[0], _geometric_mean(rows_of_A(np.ones(A.shape[0]))) ** -0.5)
    if not (is_operator(A) or is_operator(B)):
        # The units that give A a unit diagonal. Where that is zero, a variable takes its unit
        # from the others in its constraints.
        units = _reciprocal(np.sqrt(abs(A.diagonal())), 0.0)
        if not units.all():
            from_B = _reciprocal(columns_of_B(_reciprocal(rows_of_B(units), 0.0)), d)
            units = np.where(units > 0, units, from_B)
        # A wide diagonal may instead reflect the problem, as with sand beside clay. B tells which:
        # units show in its columns too. A near tie goes to the diagonal, which no units can change.
        if units.max() > WIDE * units.min() and 1.5 * _evenness(B, units) > _evenness(B, d):
            d = units
    for done in range(1, MOST_ROUNDS + 1):
        e = _reciprocal(rows_of_B(d))
        change = np.sqrt(_reciprocal(d * np.sqrt(rows_of_A(d) ** 2 + columns_of_B(e) ** 2)))
        d *= change
        if done >= LEAST_ROUNDS and 1 / UNSETTLED < change.min() <= change.max() < UNSETTLED:
            break
    return d, _reciprocal(rows_of_B(d))


def _evenness(B: Any, d: Array) -> float:
    """How alike the entries of B·diag(d) are: the typical share that one has of its row."""
    entries = sparse.coo_array(B)
    sizes = abs(entries.data) * d[entries.col]
    return _geometric_mean(sizes / np.bincount(entries.row, sizes)[entries.row])


def _geometric_mean(sizes: Array) -> float:
    return float(np.exp(np.log(sizes[sizes > 0]).mean())) if sizes.any() else 1.0


def _reciprocal(sizes: Array, for_zero: Array | float = 1.0) -> Array:
    return np.divide(1, sizes, out=np.full_like(sizes, for_zero), where=sizes > 0)
