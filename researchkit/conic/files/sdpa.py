"""SDPA's sparse format, as SDPLIB's notes describe it: minimise c'x subject to ΣxᵢFᵢ − F₀ ⪰ 0.

The matrices are block diagonal, and a block of negative size is itself diagonal.
"""

import re
from itertools import accumulate

import numpy as np

from researchkit.conic.files.model import Block, as_sparse, assemble, size_fault
from researchkit.conic.files.text import COUNT, REAL, Lines, fields
from researchkit.conic.problem import Problem
from researchkit.conic.triangle import place, triangle

_PUNCTUATION = str.maketrans(",(){}", "     ")
_ENTRY = fields(COUNT, COUNT, COUNT, COUNT, REAL)


def parse(text: str, limit: int) -> Problem:
    """Return the problem that an SDPA file holds."""
    lines = Lines(text.translate(_PUNCTUATION), '"*')
    # An extension of the format hides these in what look like comments.
    if hidden := re.search(r"^\*(INTEGER|RANK1)\s*$", text, re.MULTILINE):
        lines.position = hidden.start()
        lines.fail(f"integer variables and ranks (*{hidden[1]}) are not supported.")
    n, count = (
        int(lines.take(re.compile(r"\+?([1-9]\d{0,39})(?:[\s=].*)?"), f"the number of {noun}")[0])
        for noun in ("variables", "blocks")
    )
    orders = list(map(int, _numbers(lines, count, r"[+-]?[1-9]\d{0,39}", "block sizes")))
    blocks = [Block("PSD", triangle(k)) if k > 1 else Block("L+", abs(k)) for k in orders]
    starts = [0, *accumulate(block.size for block in blocks)]
    if fault := size_fault(n + starts[-1], limit):
        lines.fail(fault)
    c = np.array([lines.finite(cost) for cost in _numbers(lines, n, REAL, "costs")])

    entries: dict[tuple[int, ...], float] = {}
    for line in lines:
        *indices, value = lines.split(line, _ENTRY, "an entry as 'matrix block row column value'")
        matrix, block, i, j = map(int, indices)
        if matrix > n or not 1 <= block <= count:
            lines.fail(
                f"the matrices are numbered from 0 to {n}, and the blocks from 1 to {count}."
            )
        order = orders[block - 1]
        if min(i, j) < 1 or max(i, j) > abs(order) or (order < 0 and i != j):
            lines.fail(f"block {block}, of size {order}, has no entry in row {i} and column {j}.")
        row = starts[block - 1] + (i - 1 if order < 0 else place(order, i - 1, j - 1))
        if (row, matrix) in entries:
            lines.fail(
                f"position {' '.join(indices)}, or its mirror image, is given a second time."
            )
        entries[row, matrix] = lines.finite(value)
    F = as_sparse(entries, (starts[-1], n + 1))
    return assemble(c, F[:, 1:], -F[:, [0]].toarray().ravel(), blocks, [Block("F", n)])


def _numbers(lines: Lines, count: int, number: str, name: str) -> list[str]:
    """Return a list that may run over several lines, each of which may end in a label."""
    found: list[str] = []
    pattern = re.compile(rf"({number}(?:\s+{number})*)(?:\s*=.*|\s+[^\s\d.+-].*)?", re.ASCII)
    while len(found) < count:
        found += lines.take(pattern, f"{count} {name}")[0].split()
    if len(found) > count:
        lines.fail(f"expected {count} {name}, but found {len(found)} up to here.")
    return found
