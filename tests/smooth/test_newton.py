import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.optimize import minimize, rosen, rosen_der, rosen_hess
from scipy.sparse.linalg import aslinearoperator

from researchkit import Status, smooth
from researchkit.problems import smooth as problems

START = [-1.2, 1.0]


@pytest.mark.parametrize("given_derivatives", ["hess", "hessp", "jac", "none"])
def test_maxima_and_saddles_are_left(given_derivatives):
    well = problems.double_well()
    peak = (lambda x: np.cos(x[0]), lambda x: -np.sin(x), lambda x: -np.diag(np.cos(x)), [0], -1)
    saddles = [(well.fun, well.jac, well.hess, x0, -0.25) for x0 in [(1, 0), (0, 0)]]
    for fun, jac, hess, x0, least in [peak, *saddles]:
        derivatives = {
            "hess": {"jac": jac, "hess": hess},
            "hessp": {"jac": jac, "hessp": lambda x, v, hess=hess: hess(x) @ v},
            "jac": {"jac": jac},
            "none": {},
        }[given_derivatives]
        result = smooth.newton(fun, x0, **derivatives)
        assert result.success
        assert result.fun == pytest.approx(least)


def test_a_saddle_is_no_success_even_without_iterations():
    assert smooth.newton(lambda x: -x @ x, [0], maxiter=0).status is Status.MAX_ITERATIONS


def test_a_ring_of_minima_is_not_taken_for_a_saddle():
    result = smooth.newton(lambda x: ((x @ x - 1) ** 2, 4 * (x @ x - 1) * x), [0.1, 0.2], jac=True)
    assert result.success
    assert result.nit < 12


@given(
    st.integers(0, 10**6), st.sampled_from([smooth.absolute_eigenvalues, smooth.shifted_cholesky])
)
def test_a_modified_direction_leads_downhill(seed, modification):
    A, (gradient, *_) = np.random.default_rng(seed).normal(size=(2, 4, 4))
    for H in (A + A.T, np.outer(A[0], A[0]), 0 * A):
        assert gradient @ modification(H, gradient)[0] < 0
    definite = A @ A.T + np.eye(4)
    direction, shift = modification(definite, gradient)
    assert shift == 0
    assert_allclose(definite @ direction, -gradient, atol=1e-12)


def test_a_nearly_singular_hessian_costs_few_calls():
    result = smooth.newton(
        lambda x: np.log(np.cosh(x)), [100], jac=np.tanh, hess=lambda x: np.cosh(x) ** -2
    )
    assert result.success
    assert result.nfev < 100  # a search from the whole Newton step, 1e86 long, takes 150


def test_a_quadratic_takes_one_step_from_afar():
    stairs = problems.staircase(6)
    assert smooth.newton(stairs.fun, np.full(6, 1e4), jac=stairs.jac, hess=stairs.hess).nit == 1


@pytest.mark.parametrize("method", [smooth.newton, smooth.local_newton])
@pytest.mark.parametrize("form", ["coo", "csr", "csc", "lil", "dok", "dia", "bsr"])
def test_a_sparse_hessian_gives_the_same_answer(method, form):
    result = method(
        rosen, START, jac=rosen_der, hess=lambda x: sparse.coo_array(rosen_hess(x)).asformat(form)
    )
    assert_array_equal(result.x, method(rosen, START, jac=rosen_der, hess=rosen_hess).x)


@pytest.mark.parametrize("form", [lambda H: H, aslinearoperator])
def test_a_large_problem_stays_sparse_and_leaves_its_maximum(form):
    n = 2000
    coupling = sparse.diags_array([-0.2, 0.4, -0.2], offsets=[-1, 0, 1], shape=(n, n), format="csr")

    def hess(x):
        return coupling + sparse.diags_array(3 * x**2 - 1)

    def fun(x):
        return ((x**2 - 1) ** 2).sum() / 4 + x @ (coupling @ x) / 2, x**3 - x + coupling @ x

    result = smooth.newton(fun, np.zeros(n), jac=True, hess=lambda x: form(hess(x)))
    assert result.success
    assert smooth.cholesky_solve(hess(result.x), np.ones(n)).success  # positive definite


@pytest.mark.parametrize("name", ["hess", "hessp"])
def test_hessians_are_counted_get_args_and_may_be_careless(name):
    calls = []

    def second(x, *rest):
        calls.append(None)
        output = rest[-1] * (rosen_hess(x) if name == "hess" else rosen_hess(x) @ rest[0])
        for array in (x, *rest[:-1]):
            array[:] = np.nan
        return output

    result = minimize(
        lambda x, c: (c * rosen(x), c * rosen_der(x)),
        START,
        args=3.0,
        jac=True,
        method=smooth.newton,
        **{name: second},
    )
    assert_allclose(result.x, 1, rtol=1e-5)
    assert result.nhev == len(calls)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"hess": lambda x: np.triu(rosen_hess(x))}, "hess must be symmetric"),
        ({"hess": lambda x: np.eye(3)}, r"hess must have shape \(2, 2\)"),
        ({"hess": np.eye(2)}, "hess must be callable"),
        ({"hessp": lambda x, v: v[:1]}, "hessp must return 2 values"),
        ({"hess": rosen_hess, "hessp": np.dot}, "not both"),
    ],
)
def test_a_wrong_hessian_is_named(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        smooth.newton(rosen, START, jac=rosen_der, **options)


@pytest.mark.parametrize(
    "options", [{"hess": lambda x: np.full((2, 2), np.nan)}, {"hessp": lambda x, v: np.nan * v}]
)
@pytest.mark.parametrize("x0", [START, [1, 1]])
@pytest.mark.parametrize("modification", [None, smooth.shifted_cholesky])
def test_a_non_finite_hessian_is_reported(options, x0, modification):
    result = smooth.newton(rosen, x0, jac=rosen_der, modification=modification, **options)
    assert result.status is Status.NON_FINITE


def test_local_newton_reports_its_failures():
    flat = smooth.local_newton(lambda x: (x[0], [1]), [1], jac=True)
    assert (flat.status, "singular" in flat.message) == (Status.STALLED, True)
    derivatives = {"jac": lambda x: x / np.hypot(1, x), "hess": lambda x: np.hypot(1, x) ** -3}
    wild = smooth.local_newton(lambda x: np.hypot(1, x), [2], **derivatives)  # x -> −x³
    assert (wild.status, wild.x[0]) == (Status.DIVERGED, 2)


def test_a_hessian_too_large_for_memory_is_refused():
    with pytest.raises(ValueError, match=r"GiB.*hessp"):
        smooth.newton(sum, np.zeros(10**6))


def test_a_differenced_hessian_resolves_a_year_and_its_square():
    rng = np.random.default_rng(0)
    years = rng.integers(2010, 2025, 300)
    counts = rng.poisson(np.exp(1 - 0.02 * (years - 2016) ** 2))

    def run(X):
        def both(b):
            rates = np.exp(X @ b)
            return np.sum(rates - counts * (X @ b)), X.T @ (rates - counts)

        return smooth.newton(both, np.zeros(3), jac=True, maxiter=50)

    raw, centred = run(np.vander(years, 3)), run(np.vander(years - 2016, 3))
    assert raw.success
    assert raw.x[0] == pytest.approx(centred.x[0], rel=1e-5)
