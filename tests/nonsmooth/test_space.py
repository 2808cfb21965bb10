"""The operators, and the fast matrix code against explicit matrices."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from researchkit.nonsmooth import amsg2p, dilation_operator, ellipsoid_operator, r_algorithm, ralgb5
from researchkit.nonsmooth.dilation.space import Space

seeds = st.integers(0, 10**6)


@given(seeds, st.integers(1, 6), st.floats(0.1, 10))
def test_dilation_scales_one_direction(seed, n, alpha):
    xi = np.random.default_rng(seed).standard_normal(n)
    R = dilation_operator(xi, alpha)
    assert_allclose(R @ xi, alpha * xi, atol=1e-12)
    assert_allclose(np.linalg.eigvalsh(R), sorted([alpha] + [1] * (n - 1)))
    assert_allclose(R @ dilation_operator(xi, 1 / alpha), np.eye(n), atol=1e-12)


@given(seeds, st.integers(3, 6))
def test_the_ellipsoid_operator_makes_normals_orthogonal(seed, n):
    xi, eta = (v / np.linalg.norm(v) for v in np.random.default_rng(seed).standard_normal((2, n)))
    inverse = np.linalg.inv(ellipsoid_operator(xi, eta))
    assert abs((xi @ inverse) @ (eta @ inverse)) < 1e-10
    assert_allclose(np.linalg.det(inverse), np.sqrt(1 - (xi @ eta) ** 2))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: dilation_operator([0, 0], 2), "xi is zero"),
        (lambda: dilation_operator([1, 0], 0), "alpha must be above 0"),
        (lambda: ellipsoid_operator([1, 2], [-3, -6]), "parallel"),
        (lambda: ellipsoid_operator([1, 2], [1, 2, 3]), "eta must have length 2"),
    ],
)
def test_operators_name_wrong_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize("n", [1, 5, 70, 800])  # 800 needs several blocks
def test_images_follow_the_explicit_matrix(n):
    random, space, B = np.random.default_rng(n), Space(n), np.eye(n)
    space.reset()
    for _ in range(40):
        r, g = random.standard_normal((2, n))
        along, image = space.images(r, g)
        (image,) = space.dilate(along, 0.8, image)
        xi = r @ B / np.linalg.norm(r @ B)
        B -= 0.2 * np.outer(B @ xi, xi)
        assert_allclose(image, [g @ B, B @ (g @ B)], atol=1e-12)
    space.reset(2.0)
    assert_allclose(space.images(g)[0], [2 * g, 4 * g])


def test_a_large_ill_conditioned_problem_loses_no_accuracy():
    """Two steep directions, 1e9 times steeper than a third, all oblique to 500 axes."""
    random = np.random.default_rng(1)
    A = np.linalg.qr(random.standard_normal((500, 3)))[0].T * [[1e9], [1e9], [1]]
    b = A @ random.standard_normal(500)
    result = r_algorithm(
        lambda x: (abs(A @ x - b).sum(), np.sign(A @ x - b) @ A),
        np.zeros(500),
        jac=True,
        maxiter=300,
    )
    assert result.fun < 1e-5


@pytest.mark.parametrize("solver", [r_algorithm, ralgb5, amsg2p])
def test_one_matrix_is_held_and_one_too_large_refused(solver):
    def fun(x):
        return np.abs(x).sum(), np.sign(x)

    n = 1600
    tracemalloc.start()
    solver(fun, np.sin(np.arange(1, n + 1)), jac=True, maxiter=40)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert 1 < peak / (8 * n * n) < 1.4
    with pytest.raises(ValueError, match=r"7,450\.6 GiB"):
        solver(lambda x: 1 / 0, np.ones(10**6), jac=True)
