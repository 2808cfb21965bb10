"""How a symmetric matrix is stored in rows: its lower triangle, column by column.

The entries off the diagonal are multiplied by √2, so that rows and matrices have one inner product.
"""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from researchkit.core.checks import Array


def triangle(order: Any) -> Any:
    """Return the number of rows that a matrix takes."""
    return order * (order + 1) // 2


def order_of(size: int) -> int:
    """Return the order of the largest matrix that fits in `size` rows."""
    return (math.isqrt(8 * size + 1) - 1) // 2


def place(order: int, i: Any, j: Any) -> Any:
    """Return the row of the entry (i, j)."""
    below = abs(i - j)
    return triangle(order) - triangle(order - (i + j - below) // 2) + below


@lru_cache(maxsize=32)
def layout(order: int) -> tuple[Any, Any, Array, Any]:
    """Return each row's entry (i, j) and its factor, and each entry's row."""
    i, j = np.triu_indices(order)
    return i, j, np.where(i == j, 1, math.sqrt(2)), place(order, *np.indices((order, order)))
