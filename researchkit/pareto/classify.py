"""Tell Pareto minima from maxima by the Hessian form: Theorem 3.2 and section 4.6.

The paper fits a quadratic to the six vertices of a two-dimensional complex. Those are the corners
and edge midpoints of one large triangle, and the same pattern fixes a quadratic in any dimension,
so the test here is not limited to n = 2.
"""

from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import null_space

from researchkit.core.checks import Array
from researchkit.pareto import moves
from researchkit.pareto.box import Box
from researchkit.pareto.evaluation.cache import Cache
from researchkit.pareto.evaluation.workers import Objectives
from researchkit.pareto.simplex_search.search import as_size
from researchkit.published.pareto import simplex_at


@dataclass(frozen=True)
class Classification:
    """What a quadratic model says of an antithetical point.

    Attributes
    ----------
    kind : {"minimum", "maximum", "undecided"}
        A minimum is locally optimal, and a maximum locally worst, in the sense of `maximize`.
        The test is undecided where the curvatures differ in sign or vanish, or the gradients
        do not point apart.
    curvatures : ndarray, shape (n - 1,)
        The eigenvalues of ∇²(f + λg) across the gradient, in unit coordinates. For n = 2 the
        one value has the sign of the paper's Hessian form.
    multiplier : float
        λ of equation (1).
    cosine : float
        cos θ. The verdict means something only if this is close to −1.
    tangent : ndarray, shape (n,)
        The unit tangent of the efficient curve in the user's coordinates, along
        (∇²f + λ∇²g)⁻¹∇g. The paper takes it to be along ∇g.

    Examples
    --------
    >>> classify(lambda x: (x[1] - x[0] ** 2, -x[1]), [(-1, 1)] * 2, (0, 0)).kind
    'maximum'
    """

    kind: Literal["minimum", "maximum", "undecided"]
    curvatures: Array
    multiplier: float
    cosine: float
    tangent: Array


def classify(
    fun: Objectives,
    bounds: Any,
    x: ArrayLike,
    *,
    size: float = 1e-4,
    maximize: Any = False,
    executor: Executor | None = None,
) -> Classification:
    """Apply the Hessian form test at `x`, for (n + 1)(n + 2)/2 evaluations.

    Parameters
    ----------
    fun, bounds, maximize, executor
        As for `csc`, with the same defaults.
    x : array_like, shape (n,)
        An antithetical point.
    size : float, default 1e-4
        The size of the core simplex, as a share of the box. Noise in `fun` is divided by its
        square, so a noisy function needs a larger one.

    Returns
    -------
    Classification
        The kind of point, its curvatures, and the tangent of the efficient curve.

    Examples
    --------
    >>> classify(lambda x: (x[1] + x[0] ** 2, -x[1]), [(-1, 1)] * 2, (0, 0)).kind
    'minimum'
    """
    box = Box(bounds, least_free=2)
    centre, size = box.to_unit(box.point("x", x)), as_size("size", size)
    cache = Cache(fun, box, size, None, maximize, executor)
    corners = simplex_at(centre, min(2 * size, 1.0), -moves.regular_simplex(box.n))
    first, second = np.triu_indices(box.n + 1)
    rows = cache.evaluate(((corners[first] + corners[second]) / 2).clip(0.0, 1.0))
    points, values = cache.points[rows], cache.values[rows]
    if not np.isfinite(values).all():
        raise ValueError("fun is NaN or infinite next to x, so it has no curvature there.")
    gradients, hessians = _quadratic_model((points - centre) / size, values)

    cosine = float(moves.cosine(gradients))
    if np.isnan(cosine):
        nowhere = np.full(len(box.low), np.nan)
        return Classification("undecided", nowhere[: box.n - 1], np.nan, cosine, nowhere)
    lengths = np.hypot.reduce(gradients, axis=0)
    weights = np.array([1.0, lengths[0] / lengths[1]])
    hessian = hessians @ weights
    across = null_space(gradients[:, :1].T / lengths[0])
    curvatures = np.linalg.eigvalsh(across.T @ hessian @ across)

    # Curvature counts only above rounding error, and above what a cubic term would leave.
    noise = 100 * np.finfo(float).eps * np.abs(values).max(axis=0) @ weights
    floor = noise + 10 * size**2 * lengths[0]
    kind: Literal["minimum", "maximum", "undecided"] = "undecided"
    if cosine < 0 and curvatures.min() > floor:
        kind = "minimum"
    elif cosine < 0 and curvatures.max() < -floor:
        kind = "maximum"

    # Along the curve, H t is parallel to the gradient. This form also holds where H is singular.
    direction = np.linalg.svd(across.T @ hessian)[2][-1]
    tangent = np.zeros(len(box.low))
    tangent[box.free] = box.width * direction * np.copysign(1.0, direction @ gradients[:, 1])
    tangent /= np.linalg.norm(tangent)
    return Classification(kind, curvatures / size**2, float(weights[1]), cosine, tangent)


def _quadratic_model(offsets: Array, values: Array) -> tuple[Array, Array]:
    """Return the gradients (n, 2) and Hessians (n, n, 2) at 0 of the interpolating quadratics."""
    n = offsets.shape[1]
    rows, columns = np.triu_indices(n)
    terms = np.column_stack(
        [np.ones(len(offsets)), offsets, offsets[:, rows] * offsets[:, columns]]
    )
    coefficients = np.linalg.solve(terms, values - values[0])
    upper = np.zeros((n, n, 2))
    upper[rows, columns] = coefficients[n + 1 :]
    return coefficients[1 : n + 1], upper + upper.transpose(1, 0, 2)
