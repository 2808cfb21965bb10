"""Cone programs: random ones in one cone or with known answers, and five applied models.

`KINDS` lists the kinds of `random_program`. `LIBRARY` gives the optima of public instances, by
their paths in the data folder.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.linalg import expm

from researchkit.conic.jordan import Algebra
from researchkit.conic.problem import Cones, Problem
from researchkit.core.checks import Array, as_count, as_generator, as_matrix, as_vector
from researchkit.core.result import Status

__all__ = [
    "KINDS",
    "LIBRARY",
    "Known",
    "denoising",
    "masses",
    "portfolio",
    "random_program",
    "robust_fit",
    "single_cone",
    "standard_form",
    "trajectory",
]

KINDS = ("plain", "degenerate", "scaled", "infeasible", "unbounded")

LIBRARY = {
    "cblib/chainsing_1000_1.cbf.gz": 30.18015749,
    "cblib/nb.cbf.gz": -0.05070309,
    "cblib/nql30.cbf.gz": -0.9460285,
    "cblib/qssp30.cbf.gz": -6.4966757,
    "cblib/sambal.cbf.gz": 3.968220,
    "cblib/sched_50_50_scaled.cbf.gz": 7.8520384,
    "dimacs/nb.mat.gz": -0.05070309,
    "dimacs/nb_L1.mat.gz": -13.01227,
    "dimacs/nb_L2_bessel.mat.gz": -0.102569511,
    "dimacs/nql30.mat.gz": -0.9460285,
    "dimacs/qssp30.mat.gz": -6.4966757,
    "dimacs/sched_50_50_orig.mat.gz": 26673.0,
    "dimacs/sched_50_50_scaled.mat.gz": 7.8520384,
    "dimacs/sched_100_50_scaled.mat.gz": 67.1650311,
}
"""Optima of public instances, by path in the data folder. docs/reproducing.md has their sources."""


def single_cone(
    n: int, seed: int = 0, *, equations: int | None = None
) -> tuple[Array, Array, Array]:
    """Return c, A and b of min c'x, Ax = b, x in one cone, with a Gaussian A.

    A has `equations` rows, by default n // 2. The problem and its dual both have interior points,
    so both have solutions.

    Examples
    --------
    >>> c, A, b = single_cone(10)
    >>> A.shape, single_cone(10, equations=9)[1].shape
    ((5, 10), (9, 10))
    """
    n, rng = as_count("n", n, at_least=2), as_generator(seed)
    m = n // 2 if equations is None else as_count("equations", equations, at_least=1)
    A = rng.standard_normal((m, n))
    x, t = rng.standard_normal((2, n))
    for point in (x, t):
        point[0] = np.linalg.norm(point[1:]) + rng.uniform(0.5, 1.5)
    return A.T @ rng.standard_normal(m) + t, A, A @ x


def standard_form(c: ArrayLike, A: ArrayLike, b: ArrayLike) -> Problem:
    """Return min c'x, Ax = b, x in one cone, as a `Problem`.

    Examples
    --------
    >>> standard_form(*single_cone(10)).cones
    Cones(zero=5, nonneg=0, soc=(10,))
    """
    m, n = (matrix := as_matrix("A", A)).shape
    rows = sparse.vstack([sparse.csr_array(matrix), -sparse.eye_array(n, format="csr")])
    return Problem(c, rows, np.append(as_vector("b", b, m), np.zeros(n)), Cones(m, soc=[n]))


@dataclass(frozen=True)
class Known:
    """A problem with the status that a solver should give, and the optimal value.

    Examples
    --------
    >>> random_program("unbounded").optimum
    -inf
    """

    problem: Problem
    status: Status
    optimum: float


def random_program(kind: str = "plain", seed: int = 0) -> Known:
    """Build a program of 5 to 60 variables and mixed cones around a chosen answer.

    Parameters
    ----------
    kind : str
        ``plain`` has a strictly complementary solution. In ``degenerate`` a third of the
        eigenvalues vanish in both s and y, and some rows and columns are repeated. ``scaled``
        multiplies each row or cone, each column, b and c by its own factor between 1e-4 and 1e4.
        ``infeasible`` and ``unbounded`` are built around a certificate.
    seed : int
        Odd seeds have a quadratic objective, of low rank.

    Examples
    --------
    >>> random_program("infeasible", seed=1).status.name
    'INFEASIBLE'
    """
    if kind not in KINDS:
        raise ValueError(f"kind must be one of {', '.join(KINDS)}, not {kind!r}.")
    rng = as_generator(seed)
    n = int(rng.integers(5, 61))
    sizes = rng.integers(1, 12, rng.integers(1, 12))
    cones = Cones(int(rng.integers(n // 2)), int(rng.integers(2, 2 * n)), sizes)
    algebra, m = Algebra(cones), cones.size
    A = rng.standard_normal((m, n)) * (rng.random((m, n)) < rng.uniform(0.2, 1))
    root = rng.standard_normal((n // 3 * (seed % 2), n))
    x, u = rng.standard_normal(n), rng.standard_normal(m)
    u[cones.zero] = 1 + abs(u[cones.zero])  # so that y is not zero
    spectrum = algebra.decompose(u)
    if kind == "degenerate":
        spectrum.values[: cones.nonneg] *= rng.random(cones.nonneg) > 1 / 3
        for place in (algebra.lower, algebra.upper):
            spectrum.values[place] *= (rng.random(sizes.size) > 1 / 3) | (sizes == 1)
        A[:, -1], A[1] = A[:, 0], A[0]
        A[cones.zero + 1] = A[cones.zero]
    s, y = (spectrum.compose(np.maximum(sign * spectrum.values, 0)) for sign in (-1, 1))
    y[: cones.zero] = u[: cones.zero]
    if kind == "infeasible":
        A -= np.outer(y, y @ A) / (y @ y)
        b = A @ x + s - y / np.linalg.norm(y) * rng.uniform(0.1, 1)
        c = -A.T @ algebra.project(rng.standard_normal(m), dual=True)
        return Known(Problem(c, A, b, cones, _gram(root)), Status.INFEASIBLE, np.inf)
    if kind == "unbounded":
        ray = x / np.linalg.norm(x)
        A -= np.outer(A @ ray + s, ray)
        root -= np.outer(root @ ray, ray)
        c = rng.standard_normal(n)
        c -= (c @ ray + rng.uniform(0.1, 1)) * ray
        b = A @ rng.standard_normal(n) + algebra.project(rng.standard_normal(m))
        return Known(Problem(c, A, b, cones, _gram(root)), Status.UNBOUNDED, -np.inf)
    if kind == "scaled":
        rows, columns, (primal, dual) = (10 ** rng.uniform(-4, 4, size) for size in (m, n, 2))
        rows[algebra.cone_rows] = rows[algebra.cone_rows][algebra.heads][algebra.owner]
        A, root = rows[:, None] * A * columns, root * columns * np.sqrt(dual / primal)
        x, s, y = primal * x / columns, primal * s * rows, dual * y / rows
    problem = Problem(-root.T @ (root @ x) - A.T @ y, A, A @ x + s, cones, _gram(root))
    return Known(problem, Status.CONVERGED, problem.objective(x))


def _gram(root: Array) -> Array | None:
    return root.T @ root if root.size else None


def portfolio(assets: int = 200, factors: int = 10, risk: float = 0.1, seed: int = 0) -> Problem:
    """Maximise the return of a long-only portfolio whose standard deviation is at most `risk`.

    The covariance is that of a factor model. The variables are the weights, and the limit on the
    risk is ``b[assets + 1]``.

    Examples
    --------
    >>> float(portfolio(20, risk=0.15).b[21])
    0.15
    """
    rng = as_generator(seed)
    loadings = rng.normal(0.05, 0.1, (factors, assets)) / np.sqrt(factors)
    own_risk = rng.uniform(0.1, 0.4, assets)
    returns = 0.02 + 0.2 * own_risk + rng.normal(0, 0.02, assets)
    blocks = [np.ones((1, assets)), -sparse.eye_array(assets), np.zeros((1, assets)), -loadings]
    A = sparse.vstack([*map(sparse.csr_array, blocks), sparse.diags_array(-own_risk)])
    b = np.zeros(A.shape[0])
    b[0], b[assets + 1] = 1, risk
    return Problem(-returns, A, b, Cones(1, assets, [1 + factors + assets]), negated=True)


def robust_fit(rows: int = 400, columns: int = 100, seed: int = 0) -> Problem:
    """Minimise ‖Fw − d‖ + ‖w‖, which is least squares against the worst unit error in F.

    The variables are w and the two norms.

    Examples
    --------
    >>> robust_fit(8, 3).cones.soc
    (9, 4)
    """
    rng = as_generator(seed)
    F = rng.standard_normal((rows, columns))
    d = F @ rng.standard_normal(columns) + rng.standard_normal(rows)
    A = np.zeros((rows + columns + 2, columns + 2))
    A[0, -2] = A[rows + 1, -1] = -1
    A[1 : rows + 1, :columns], A[rows + 2 :, :columns] = F, np.eye(columns)
    b = np.concatenate(([0], d, np.zeros(columns + 1)))
    return Problem(np.append(np.zeros(columns), [1, 1]), A, b, Cones(soc=[rows + 1, columns + 1]))


def trajectory(steps: int = 200, seed: int = 0) -> Problem:
    """Steer a mass in space to the origin at a quadratic cost, with a limit on the thrust's norm.

    The variables are the states and then the thrusts. The start enters through ``b[:6]``.

    Examples
    --------
    >>> len(trajectory(10).cones.soc)
    10
    """
    dt, eye = 10 / steps, sparse.eye_array
    motion = np.kron([[1, dt], [0, 1]], np.eye(3))
    push = np.kron([[dt**2 / 2], [dt]], np.eye(3))
    dynamics = eye(6 * steps) - sparse.kron(eye(steps, k=-1), motion, format="csr")
    limits = sparse.kron(eye(steps), np.eye(4, 3, k=-1), format="csr")
    A = sparse.block_array(
        [[dynamics, sparse.kron(eye(steps), -push, format="csr")], [None, limits]]
    )
    b = np.append(np.zeros(6 * steps), np.tile([1, 0, 0, 0], steps))
    b[:6] = motion @ (as_generator(seed).standard_normal(6) * [4, 4, 4, 1, 1, 1])
    P = sparse.diags_array(dt * np.repeat([1, 0.1], [6 * steps, 3 * steps]))
    return Problem(np.zeros(9 * steps), A, b, Cones(6 * steps, soc=[4] * steps), P)


def masses(count: int = 3, horizon: int = 12, seed: int = 0) -> Problem:
    """Bring a row of masses on springs to rest, by bounded forces: a step of predictive control.

    The variables are the states (positions, then speeds) and then the forces, all bounded. The
    state that would follow without a force enters through ``b[:2 * count]``. To close the loop,
    take the first predicted state, and multiply it by ``-A[2 * count : 4 * count, : 2 * count]``.

    Examples
    --------
    >>> masses().c.size
    108
    """
    states, eye = 2 * count, sparse.eye_array
    rates = np.eye(3 * count, k=count)  # of the positions, the speeds and the forces
    rates[count:states, :count] = np.eye(count, k=1) + np.eye(count, k=-1) - 2 * np.eye(count)
    motion, push = np.split(expm(0.25 * rates)[:states], [states], axis=1)
    dynamics = eye(states * horizon) - sparse.kron(eye(horizon, k=-1), motion, format="csr")
    equations = sparse.hstack([dynamics, sparse.kron(eye(horizon), -push, format="csr")])
    sizes = [states * horizon, count * horizon]
    limits = np.repeat([6.0, 0.5], sizes)
    A = sparse.vstack([equations, eye(limits.size), -eye(limits.size)])
    b = np.concatenate((np.zeros(states * horizon), limits, limits))
    b[:states] = motion @ as_generator(seed).uniform(-2, 2, states)
    P = sparse.diags_array(np.repeat([1, 0.1], sizes))
    return Problem(np.zeros(limits.size), A, b, Cones(states * horizon, 2 * limits.size), P)


def denoising(jumps: int = 1000, seed: int = 0) -> Problem:
    """Denoise a path in the plane by total variation: a banded problem with a small cone a jump.

    It minimises ‖z − data‖²/2 + Σ‖zₖ₊₁ − zₖ‖. The variables are z and then the norms.

    Examples
    --------
    >>> denoising(5).cones.soc
    (3, 3, 3, 3, 3)
    """
    rng, eye = as_generator(seed), sparse.eye_array
    levels = np.repeat(rng.standard_normal((jumps // 20 + 1, 2)), 20, axis=0)[: jumps + 1]
    data = (levels + 0.3 * rng.standard_normal(levels.shape)).ravel()
    difference = eye(jumps, jumps + 1, k=1) - eye(jumps, jumps + 1)
    parts = [(difference, np.eye(3, 2, k=-1)), (eye(jumps), -np.eye(3, 1))]
    A = sparse.hstack([sparse.kron(*part, format="csr") for part in parts])
    P = sparse.diags_array(np.repeat([1.0, 0.0], [data.size, jumps]))
    c = np.append(-data, np.ones(jumps))
    return Problem(
        c, A, np.zeros(3 * jumps), Cones(soc=[3] * jumps), P, offset=float(data @ data) / 2
    )
