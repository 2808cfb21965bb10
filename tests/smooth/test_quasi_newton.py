import pickle
import tracemalloc
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.optimize import minimize, rosen, rosen_der
from scipy.sparse.linalg import aslinearoperator

from researchkit import smooth
from researchkit.core.run import Run
from researchkit.problems import smooth as problems
from researchkit.smooth import updates

START = [-0.5, 1.0, 0.3]


def steps(result):
    return [(b - a, rosen_der(b) - rosen_der(a)) for a, b in pairwise(result.iterates)]


@given(st.integers(0, 10**6))
def test_every_update_meets_the_secant_equation(seed):
    A, B, (d, *_) = np.random.default_rng(seed).normal(size=(3, 4, 4))
    H, y = A @ A.T + np.eye(4), (B @ B.T + np.eye(4)) @ d
    for update in (updates.broyden, updates.bfgs, updates.dfp, updates.sr1):
        assert_allclose(update(H, d, y) @ d, y, atol=1e-9)
    W = updates.bfgs_inverse(np.linalg.inv(H), d, y)
    assert_allclose(W @ updates.bfgs(H, d, y), np.eye(4), atol=1e-10)


def test_an_undefined_update_is_refused():
    with pytest.raises(ValueError, match="d'y is 0"):
        updates.bfgs(np.eye(2), [1, 0], [0, 1])


@pytest.mark.parametrize("name", ["bfgs", "dfp", "sr1"])
def test_the_in_place_updates_are_the_slides(name):
    result = getattr(smooth, name)(
        rosen, START, jac=rosen_der, hess_inv0=1, maxiter=6, keep_iterates=True
    )
    H = np.eye(3)
    for d, y in steps(result):
        H = getattr(updates, name)(H, d, y)
    assert_allclose(result.hess_inv @ H, np.eye(3), atol=1e-7)


def test_limited_memory_is_the_slides_update_of_the_last_pairs():
    result = smooth.bfgs(rosen, START, jac=rosen_der, memory=3, maxiter=8, keep_iterates=True)
    d, y = steps(result)[-1]
    W = np.eye(3) * (d @ y) / (y @ y)
    for d, y in steps(result)[-3:]:
        W = updates.bfgs_inverse(W, d, y)
    assert_allclose(pickle.loads(pickle.dumps(result)).hess_inv.todense(), W, atol=1e-12)


@pytest.mark.parametrize("method", [smooth.bfgs, smooth.dfp, smooth.sr1])
def test_exact_steps_learn_a_quadratic_in_n_iterations(method):
    stairs = problems.staircase(4)
    result = method(
        stairs.fun, stairs.x0, jac=stairs.jac, hess_inv0=7, line_search=smooth.exact_search
    )
    assert result.nit == 4
    assert_allclose(result.hess_inv @ stairs.hess(result.x), np.eye(4), atol=1e-6)


@pytest.mark.parametrize("n", [2, 70, 150])
def test_hess_inv_is_positive_definite_and_meets_the_last_secant(n):
    result = smooth.bfgs(
        rosen, np.linspace(-1, 0, n), jac=rosen_der, maxiter=12, keep_iterates=True
    )
    d, y = steps(result)[-1]
    assert_array_equal(result.hess_inv, result.hess_inv.T)
    assert np.linalg.eigvalsh(result.hess_inv)[0] > 0
    assert_allclose(result.hess_inv @ y, d, atol=1e-10)


def test_a_run_continues_from_its_hess_inv():
    options = {"fun": rosen, "jac": rosen_der}
    half = smooth.bfgs(x0=START, hess_inv0=1, maxiter=5, **options)
    kept = half.hess_inv.copy()
    rest = smooth.bfgs(x0=half.x, hess_inv0=half.hess_inv, maxiter=5, **options)
    assert_allclose(rest.x, smooth.bfgs(x0=START, hess_inv0=1, maxiter=10, **options).x)
    assert_array_equal(half.hess_inv, kept)


def test_fewer_evaluations_than_scipy_in_a_valley():
    ours, theirs = (
        minimize(rosen, np.zeros(30), jac=rosen_der, method=m, tol=1e-6)
        for m in (smooth.bfgs, "BFGS")
    )
    assert ours.success
    assert ours.nfev < theirs.nfev


@pytest.mark.parametrize("seed", range(3))
def test_a_badly_scaled_quadratic_takes_about_n_steps(seed):
    n, rng = 40, np.random.default_rng(seed)
    A, y = (rng.normal(size=(300, n)) + 0.5) * np.geomspace(1, 1e3, n), rng.normal(size=300)
    result = smooth.bfgs(
        lambda x: (np.sum((A @ x - y) ** 2) / 2, A.T @ (A @ x - y)), np.zeros(n), jac=True
    )
    assert_allclose(result.x, np.linalg.lstsq(A, y)[0], atol=1e-7)
    assert result.nit < 2 * n


@pytest.mark.parametrize(("n", "memory", "vectors"), [(1000, None, 1150), (100_000, 5, 30)])
def test_one_matrix_or_a_few_vectors_are_held(n, memory, vectors):
    tracemalloc.start()
    result = smooth.bfgs(rosen, np.zeros(n), jac=rosen_der, memory=memory, maxiter=25)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.nit == 25
    assert peak < 8 * n * vectors


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"memory": 0}, "memory must be"),
        ({"memory": 3, "hess_inv0": 1}, "cannot be combined"),
        ({"hess_inv0": -1}, "hess_inv0 must be positive definite"),
        ({"hess_inv0": 1 - np.eye(3)}, "hess_inv0 must be positive definite"),
        ({"hess_inv0": np.tri(3)}, "hess_inv0 must be symmetric"),
        ({"hess_inv0": np.eye(2)}, "hess_inv0 must have shape"),
        ({"x0": np.zeros(10**6)}, r"7,450\.6 GiB.*memory=10"),
    ],
)
def test_wrong_options_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        smooth.bfgs(rosen, **({"x0": START} | options))


@pytest.mark.parametrize(
    "form", [np.array, np.diag, sparse.csr_matrix, aslinearoperator, lambda D: lambda x: D]
)
def test_steepest_descent_takes_any_preconditioner(form):
    bowl = problems.bowl()
    D = form(np.diag([1, 1 / 9]))
    assert smooth.steepest_descent(bowl.fun, bowl.x0, jac=bowl.jac, preconditioner=D).nit == 1


@pytest.mark.parametrize("D", [-np.eye(3), np.zeros((3, 3)), [1, 0, 1]])
def test_a_preconditioner_must_be_positive_definite(D):
    with pytest.raises(ValueError, match="preconditioner must be positive definite"):
        smooth.steepest_descent(rosen, START, preconditioner=D)


@pytest.mark.parametrize("memory", [None, 5])
def test_ctrl_c_while_the_result_is_made_leaves_the_inverse_hessian_right(memory, monkeypatch):
    unit = np.array([1e-4, 1.0, 1e4])
    problem = lambda x: (rosen(x / unit), rosen_der(x / unit) / unit), unit * START
    options = {"jac": True, "memory": memory, "maxiter": 5}
    expected, make = smooth.bfgs(*problem, **options).hess_inv @ np.eye(3), Run._result

    def interrupted(run, *arguments):
        if not run.interrupted:
            raise KeyboardInterrupt
        return make(run, *arguments)

    monkeypatch.setattr(Run, "_result", interrupted)
    with pytest.raises(KeyboardInterrupt) as caught:
        smooth.bfgs(*problem, **options)
    assert_allclose(caught.value.result.hess_inv @ np.eye(3), expected)
