"""Estimate the natural size of each variable and row, from the logarithms of the data.

In natural units, the terms of a row have like sizes. So we seek factors for the columns and rows
that bring the entries of A, b and c near one, as Curtis and Reid do. A change of units shifts the
logarithms and the fit alike, so unlike Ruiz's method, the result does not depend on the units.

The fit minimises a weighted sum of absolute misfits, by reweighted least squares. The weight
depends on the side. An entry can be far too small and do no harm, as cos(π/2) is, and so can a
lower limit such as x ≥ 1e-9. An upper limit such as x ≤ 1e20 can be far too large.
"""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import cg

from researchkit.conic.kkt.matrices import scaled, with_entries
from researchkit.conic.problem import Problem
from researchkit.core.checks import Array
from researchkit.core.linalg import largest

SMALL = 0.2
"""A cost has this share of the weight of an entry of A. The entries of a row or a column that are
too small share twice this weight. With more, stray tiny entries would set the sizes."""
IDLE = 0.02
"""The weight of all upper limits together when they are too large, and of all lower limits when
they are too small. So a limit that may be idle sets a size only if nothing else does."""
SAMPLE = 20
"""About this many entries of each row and column, at least, take part in the fit."""
ROUNDS, STEPS = 10, 100
"""The most reweightings, and steps of conjugate gradients for each. Sizes need not be accurate."""


def natural_sizes(problem: Problem, rows: Any, freedoms: Any, x: Array) -> tuple[Array, Array]:
    """Return the logarithms of the factors for the columns, and of those for the rows.

    `rows` is the sparse [A, b]. The rows' logarithms must lie in the span of `freedoms`. The
    entries of a point `x` that are not zero count as measured sizes.
    """
    (m, n), zero = problem.A.shape, problem.cones.zero
    # The objective adds two rows: c, and the roots of P's diagonal with the root of c's factor.
    # The point adds 1/x, with no factor.
    roots = np.zeros(n) if problem.P is None else np.sqrt(np.abs(problem.P.diagonal()))
    more = np.pad([problem.c, roots, 1 / np.where(x, x, np.inf)], [(0, 0), (0, 1)])
    table = sparse.coo_array(sparse.vstack([rows, more]))
    i, j = table.row.astype(np.intp), table.col.astype(np.intp)
    in_row, in_column = np.bincount(i)[i], np.bincount(j)[j]
    # Of a dense block, a sample will do. Each of its entries then stands for several.
    stands_for = np.maximum(np.minimum(in_row, in_column) * ((i < m) & (j < n)) / SAMPLE, 1)
    kept = np.random.default_rng(0).random(i.size) * stands_for < 1
    i, j, values, in_row, in_column = (v[kept] for v in (i, j, table.data, in_row, in_column))
    freedoms = sparse.csr_array(sparse.block_diag([freedoms, [[1], [0.5], [0]]]))
    J = sparse.hstack([freedoms[i], sparse.eye_array(n + 1, n, format="csr")[j]], "csr")

    if_large = np.where(i < m, stands_for[kept], SMALL)
    if_small = 2 * SMALL * if_large / np.maximum(in_row, in_column * (j < n))
    is_limit = (j == n) & (zero <= i) & (i < zero + problem.cones.nonneg)
    upper, lower = is_limit & (values > 0), is_limit & (values < 0)
    if_large[upper], if_small[upper] = IDLE / max(upper.sum(), 1), 1
    if_small[lower] = IDLE / max(lower.sum(), 1)
    if_large[i == m + 2] = if_small[i == m + 2] = in_column[i == m + 2]

    misfit = logs = np.log(np.abs(values))
    weights, fit = np.sqrt(if_large * if_small), np.zeros(J.shape[1])
    for _ in range(ROUNDS):
        fit += (change := _least_squares(J, -misfit, weights))
        misfit = logs + J @ fit
        weights = np.where(misfit > 0, if_large, if_small) / np.maximum(np.abs(misfit), 1)
        if largest(change) < 0.5:
            break
    return fit[-n:], (freedoms @ fit[:-n])[:m]


def _least_squares(J: Any, right: Array, weights: Array) -> Array:
    """Solve the normal equations by iteration, since their factors could be full.

    The residual must be small, or it would hide the sizes that only an idle limit sets.
    """
    normal = J.T @ with_entries(J, J.data * weights.repeat(np.diff(J.indptr)))
    scales = 1 / np.sqrt(normal.diagonal() + 1e-9)
    right = scales * ((weights * right) @ J)
    return scales * cg(scaled(normal, scales, scales), right, atol=1e-4, maxiter=STEPS)[0]
