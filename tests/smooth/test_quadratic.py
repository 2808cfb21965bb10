import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.linalg import hilbert
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from researchkit import Status
from researchkit.smooth import cholesky_solve, conjugate_gradient

Q = np.minimum.outer(np.arange(1.0, 5), np.arange(1.0, 5))
B = -Q.sum(axis=1)
SOLVERS = pytest.mark.parametrize("solve", [cholesky_solve, conjugate_gradient])
FORMS = [
    np.ndarray.tolist,
    pd.DataFrame,
    np.float32,
    np.int64,
    np.asfortranarray,
    sparse.csr_matrix,
]
FORMS += [getattr(sparse, f"{name}_array") for name in ("coo", "csc", "lil", "dok", "dia", "bsr")]


@SOLVERS
@given(st.integers(0, 10**6), st.integers(1, 12), st.sampled_from([1e-100, 1.0, 1e100]))
def test_agrees_with_a_linear_solve_at_any_scale(solve, seed, n, scale):
    rng = np.random.default_rng(seed)
    A, b = rng.normal(size=(n, n)), scale * rng.normal(size=n)
    M = A @ A.T + np.eye(n)
    result = solve(M, b)
    assert result.success
    assert_allclose(result.x, np.linalg.solve(M, -b), atol=1e-8 * scale)
    assert result.fun == pytest.approx(result.x @ M @ result.x / 2 + b @ result.x, rel=1e-9, abs=0)


@SOLVERS
@pytest.mark.parametrize("form", FORMS)
def test_any_form_of_input_gives_the_same_answer(solve, form):
    b = B[:, None].copy()
    assert_allclose(solve(form(Q), b).x, 1, rtol=1e-10)
    assert (b[:, 0] == B).all()


def test_a_careless_operator_does_no_harm():
    buffer = np.empty(4)

    def product(vector):
        buffer[:] = Q @ vector
        vector[:] = np.nan
        return buffer

    assert_allclose(conjugate_gradient(LinearOperator((4, 4), product, dtype=float), B).x, 1)


@pytest.mark.parametrize("form", [np.array, np.diag, sparse.csr_array, aslinearoperator])
def test_a_preconditioner_removes_bad_scaling(form):
    scales = np.geomspace(1, 1e3, 50)
    M = (np.eye(50) + 0.1) * np.outer(scales, scales)
    result = conjugate_gradient(M, -M.sum(axis=1), preconditioner=form(np.diag(1 / M.diagonal())))
    assert result.nit == 2  # the preconditioned matrix has two distinct eigenvalues
    assert_allclose(result.x, 1, rtol=1e-8)


@SOLVERS
@given(st.integers(0, 10**6), st.sampled_from([np.array, sparse.csr_array]))
def test_each_variable_may_have_its_own_unit(solve, seed, form):
    rng = np.random.default_rng(seed)
    A, b, units = rng.normal(size=(8, 8)), rng.normal(size=8), 10.0 ** rng.integers(-9, 10, 8)
    M = A @ A.T + np.eye(8)
    result = solve(form(M * np.outer(units, units)), b * units)
    assert result.success
    assert_allclose(result.x * units, np.linalg.solve(M, -b), atol=1e-7)


@pytest.mark.parametrize(("n", "tol"), [(5, 1e-10), (12, 1e-10), (5, 0.0)])
def test_success_rests_on_the_true_residual(n, tol):
    result = conjugate_gradient(hilbert(n), np.ones(n), tol=tol)
    assert result.success == (np.linalg.norm(hilbert(n) @ result.x + 1) <= tol * n**0.5)
    assert result.status in (Status.CONVERGED, Status.STALLED)


def test_a_far_start_and_a_zero_right_hand_side():
    assert_allclose(conjugate_gradient(Q, B, [1e20, 0, 0, 0]).x, 1, rtol=1e-8)
    assert_allclose(conjugate_gradient(Q, np.zeros(4), np.ones(4)).x, 0, atol=1e-9)
    assert conjugate_gradient(Q, np.zeros(4)).nit == 0


@pytest.mark.parametrize(
    ("M", "b"),
    [
        ([[1, 2], [2, 1]], [1, 0]),
        (np.diag([3, -1]), [1, 0]),
        (np.diag([1, 0]), [1, 1]),
        ([[0, 1], [1, 0]], [1, 0]),
    ],
)
def test_a_matrix_that_is_not_positive_definite(M, b):
    assert conjugate_gradient(M, b).status is Status.UNBOUNDED
    for form in (np.array, sparse.csc_array):
        with pytest.raises(ValueError, match="Q must be positive definite"):
            cholesky_solve(form(M), b)


def test_a_singular_system_without_a_solution_does_not_end_uphill():
    result = conjugate_gradient(np.ones((3, 3)), [1, 2, 3])
    assert not result.success
    assert result.fun <= 0


def test_limits_callbacks_and_history():
    seen = []

    def watch(intermediate_result):
        seen.append(intermediate_result)
        if len(seen) == 2:
            raise StopIteration

    stopped, limited = conjugate_gradient(Q, B, callback=watch), conjugate_gradient(Q, B, maxiter=2)
    assert (stopped.status, limited.status) == (Status.STOPPED, Status.MAX_ITERATIONS)
    assert_allclose([stopped.x, seen[-1].x], [limited.x] * 2)
    assert_allclose(limited.history.fun, [s.x @ Q @ s.x / 2 + B @ s.x for s in seen])


@SOLVERS
@pytest.mark.parametrize(
    ("M", "b", "message"),
    [
        (np.triu(Q), B, "Q must be symmetric"),
        (Q[:3], B, "Q must be square"),
        (Q * np.nan, B, "Q must be finite"),
        (Q * 1j, B, "Q has complex"),
        (Q, B[:3], "b must have length 4"),
        (aslinearoperator(np.triu(Q)), B, "Q must be (symmetric|a matrix)"),
    ],
)
def test_wrong_input_is_named(solve, M, b, message):
    with pytest.raises((TypeError, ValueError), match=message):
        solve(M, b)
