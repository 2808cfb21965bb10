"""What all the file formats describe: variables in cones, and affine expressions in cones."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from researchkit.conic.problem import Cones, Problem
from researchkit.conic.triangle import layout, order_of
from researchkit.core.checks import Array

BYTES_A_ROW = 64
# The cones of the files, by the kind that each becomes. The names are CBF's, with three more. PSD
# is a matrix's lower triangle by columns, and ep and ed are EXP and EXP* in the reverse order.
_KINDS = (
    ("L=",),
    ("L+", "L-"),
    ("Q", "QR"),
    ("PSD", "SVECPSD"),
    ("EXP", "EXP*", "ep", "ed"),
    ("POW", "POW*"),
)
# These maps of a cone's first entries turn it into its kind. For example, 2pq ≥ ‖r‖² with p, q ≥ 0
# says that ((p + q)/√2, (p − q)/√2, r) is in the ordinary second-order cone.
_MAPS = {
    "QR": np.sqrt(0.5) * np.array([[1, 1], [1, -1]]),
    "EXP": np.eye(3)[::-1],
    "EXP*": np.array([[0, -1, 1], [0, 0, -1], [1, 0, 0]]),
    "ed": np.array([[1, -1, 0], [-1, 0, 0], [0, 0, 1]]),
}


class Block(NamedTuple):
    """Consecutive entries that lie in one cone. A power cone has the exponent of its first."""

    name: str
    size: int
    power: float = 0.0


def too_large(cause: str, limit: int) -> str:
    """Word the refusal of a file that exceeds `max_bytes`."""
    return f"{cause} the limit, max_bytes = {limit:,}. Raise it if you trust the file."


def size_fault(rows: int, limit: int) -> str | None:
    """Return why this many variables and constraints are refused, if they are."""
    if rows * BYTES_A_ROW > limit:
        cause = f"{rows:,} variables and constraints, at {BYTES_A_ROW} bytes each, are too many for"
        return too_large(cause, limit)
    return None


def unsupported(part: str, marker: str) -> str:
    """Word the refusal of a part of a format."""
    return f"{part} ({marker}) are not supported."


def as_sparse(entries: dict[tuple[int, ...], float], shape: tuple[int, ...]) -> Any:
    """Return the matrix that has these values at these rows and columns."""
    rows, columns = np.array(list(entries), dtype=np.intp).reshape(-1, 2).T
    return sparse.csr_array((list(entries.values()), (rows, columns)), shape=shape, dtype=float)


def assemble(
    c: Array,
    G: Any,
    h: Array,
    constraints: list[Block],
    variables: list[Block],
    offset: float = 0.0,
    maximize: bool = False,
) -> Problem:
    """Return the problem of optimising c'x + offset, with Gx + h and x in their cones."""
    names, sizes, powers = map(np.array, zip(*constraints, *variables, strict=True))
    kind, starts = np.repeat(names, sizes), np.cumsum(sizes) - sizes
    factors = np.where((kind == "L-") | (kind == "L="), -1.0, 1.0)
    dual = names == "POW*"
    factors[starts[dual]], factors[starts[dual] + 1] = 1 / powers[dual], 1 / (1 - powers[dual])
    for start, size in zip(starts[names == "PSD"], sizes[names == "PSD"], strict=True):
        factors[start : start + size] = layout(order_of(size))[2]
    mixing = sparse.csr_array((kind.size, kind.size))
    for name, matrix in _MAPS.items():
        first, (i, j) = starts[names == name, None], matrix.nonzero()
        factors[first + i] = 0
        places = (first + i).ravel(), (first + j).ravel()
        mixing += sparse.coo_array((np.tile(matrix[i, j], first.size), places), shape=mixing.shape)

    rows = np.concatenate([np.flatnonzero(np.isin(kind, group)) for group in _KINDS])
    to_slacks = sparse.csr_array(sparse.diags_array(factors) + mixing)[rows]
    A = -(to_slacks @ sparse.vstack([sparse.csr_array(G), sparse.eye_array(c.size)], "csr"))
    b = to_slacks @ np.append(h, np.zeros(c.size))
    zero, nonneg, soc, psd, exp, power = (np.isin(names, group) for group in _KINDS)
    cones = Cones(
        sizes[zero].sum(),
        sizes[nonneg].sum(),
        sizes[soc],
        psd=[order_of(size) for size in sizes[psd]],
        exp=exp.sum(),
        power=powers[power],
    )
    sense = -1 if maximize else 1
    return Problem(sense * c, A, b, cones, offset=sense * offset, negated=maximize)
