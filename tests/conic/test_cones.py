"""Every kind of cone keeps the promises of the interface."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse

from researchkit.conic import Cones
from researchkit.conic.cones.product import product_of
from researchkit.conic.kkt.bordered_ldl import BorderedLDL
from researchkit.conic.kkt.dense_cholesky import DenseCholesky
from researchkit.conic.kkt.sparse_ldl import SparseLDL

KINDS = {
    "soc": Cones(soc=[1, 3, 7]),
    "psd": Cones(psd=[3, 1, 2, 3]),
    "exp": Cones(exp=5),
    "power": Cones(power=[0.02, 0.3, 0.5, 0.9]),
    "mixed": Cones(0, 0, [6], [2, 3, 2], 2, [0.4]),
}
every_kind = pytest.mark.parametrize("cones", KINDS.values(), ids=KINDS)
entries = st.sampled_from([0.0, 1.0, -1.0]) | st.builds(
    lambda sign, power: sign * 10.0**power, st.sampled_from([1, -1]), st.floats(-12, 12)
)


def smoothed(cone, difference, mu):
    pair = np.array([difference, 0 * difference])
    return pair, cone.smooth(pair, mu)


@settings(max_examples=150)
@given(
    st.sampled_from([Cones(exp=1), Cones(psd=[2]), Cones(soc=[3])])
    | st.builds(lambda alpha: Cones(power=[alpha]), st.floats(0.001, 0.999)),
    st.tuples(entries, entries, entries),
)
def test_projections_split_a_vector_as_moreau_says(outside, cones, v):
    cone, v = product_of(cones), np.array(v)
    s, y, size = cone.project(v), cone.project_dual(-v), np.abs(v).max()
    assert np.abs(s - y - v).max() <= 1e-13 * size
    assert abs(s @ y) <= 1e-13 * size**2
    assert max(outside(s, cones), outside(y, cones, dual=True)) <= 1e-13 * size


@every_kind
@pytest.mark.parametrize("mu", [1, 1e-3, 1e-9])
def test_smoothing_keeps_the_difference_and_lands_on_the_central_path(cones, mu, outside):
    cone, u = product_of(cones), np.random.default_rng(0).standard_normal(cones.size)
    (y, s), _ = smoothed(cone, u, mu)
    assert_allclose(y - s, u, atol=1e-12)
    assert y @ s == pytest.approx(cone.degree * mu * mu, abs=1e-12)
    assert max(outside(s, cones), outside(y, cones, dual=True)) <= 1e-13
    assert np.abs(y - cone.project_dual(u)).max() <= 3 * mu
    assert_allclose(smoothed(cone, 0 * u, 1.0)[0], [cone.centre] * 2, atol=1e-12)


@every_kind
def test_the_jacobian_and_the_bend_agree_with_differences(cones):
    cone, mu, h = product_of(cones), 0.3, 1e-4
    u, du = np.random.default_rng(0).standard_normal((2, cones.size))
    pair, jacobian = smoothed(cone, u, mu)
    above, below = (smoothed(cone, u + step * du, mu)[0] for step in (h, -h))
    assert_allclose(jacobian.W.shifted_inverse(1) @ du, (above - below)[0] / 2 / h, atol=1e-5)

    # Along the predictor, y·s falls as 1 − t. The bend is what that curve adds to second order.
    dy = jacobian.W.shifted_inverse(1) @ (du - pair[1])
    above, below = (smoothed(cone, u + t * du, mu * np.sqrt(1 - t))[0] for t in (h, -h))
    ddy, dds = (above + below - 2 * pair) / 2 / h**2
    assert_allclose(-jacobian.bend(dy, dy - du), dds + jacobian.W @ ddy, rtol=1e-3, atol=1e-3)


@every_kind
def test_a_step_ends_near_the_boundary(cones, outside):
    cone, rng = product_of(cones), np.random.default_rng(0)
    pair, jacobian = smoothed(cone, rng.standard_normal(cones.size), 0.1)
    change = 3 * rng.standard_normal(pair.shape)
    length = 1 / jacobian.approach(change, 0.1, 0.05, 1.0)
    for step, is_inside in ((0.999 * length, True), (1.1 * length, False)):
        y, s = pair + step * change + (0.1 - 0.05 * step) * cone.centre
        assert (max(outside(s, cones), outside(y, cones, dual=True)) == 0) == is_inside


@pytest.mark.parametrize("factorisation", [DenseCholesky, SparseLDL, BorderedLDL])
@pytest.mark.parametrize("stored", [sparse.csc_array, np.array])
def test_each_factorisation_solves_the_newton_system(factorisation, stored):
    cones, n, rng = Cones(3, 4, [3, 8], [2, 14, 9, 2], 2, [0.3]), 40, np.random.default_rng(0)
    cone, m = product_of(cones), cones.size
    A = rng.standard_normal((m, n)) * (rng.random((m, n)) < 0.1)
    A[21:126, :15] = 0  # so that the largest cone leaves some variables out
    root = rng.standard_normal((5, n))
    factors = factorisation(stored(root.T @ root), stored(A), cone)
    W = smoothed(cone, rng.standard_normal(cone.size), 0.5)[1].W
    factors.factor(W, 2.0, 1e-3)
    x, y = np.split(factors.solve(right := rng.standard_normal(n + m)), [n])
    image = 2 * root.T @ root @ x + 1e-3 * x + A.T @ y, A @ x - 1e-3 * y - np.r_[0, 0, 0, W @ y[3:]]
    assert_allclose(np.concatenate(image), right, atol=1e-8)
