import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.optimize import curve_fit

from researchkit import Status
from researchkit.problems import smooth_nist as nist
from researchkit.smooth import levenberg_marquardt

T = np.linspace(0, 4, 30)
Y = 2 * np.exp(-T) + np.random.default_rng(0).normal(0, 0.02, T.size)


def decay(p, y=Y):
    return p[0] * np.exp(-p[1] * T) - y


def decay_jacobian(p, y=Y):
    return np.exp(-p[1] * T)[:, None] * np.column_stack([np.ones_like(T), -p[0] * T])


FIT = levenberg_marquardt(decay, [1, 3], decay_jacobian)


@pytest.mark.parametrize("exact", [True, False])
@pytest.mark.parametrize("name", nist.NAMES)
def test_nist(data, name, exact):
    problem = nist.read(data("smooth", f"{name}.dat"))
    for start in problem.starts:
        fit = levenberg_marquardt(problem.residuals, start, problem.jacobian if exact else None)
        assert fit.success
        assert_allclose(fit.x, problem.certified, rtol=1e-6)
        # Lanczos1's residuals are 1e-13, and the data's own rounding to binary is 1e-16.
        accuracy = 1e-2 if name == "Lanczos1" else 1e-6
        assert_allclose(fit.standard_errors, problem.standard_errors, rtol=accuracy)


@given(st.integers(0, 10**6), st.booleans())
def test_a_linear_fit_has_the_textbook_covariance(seed, absolute):
    rng = np.random.default_rng(seed)
    A, y = rng.normal(size=(12, 3)), rng.normal(size=12)
    x, (squares,), *_ = np.linalg.lstsq(A, y)
    fit = levenberg_marquardt(lambda p: A @ p - y, np.zeros(3), absolute_sigma=absolute)
    assert (fit.success, fit.dof, fit.rank) == (True, 9, 3)
    assert_allclose(fit.x, x, atol=1e-8)
    variance = 1 if absolute else squares / 9
    assert_allclose(fit.covariance, variance * np.linalg.inv(A.T @ A), atol=1e-9)


def test_agrees_with_curve_fit():
    x, covariance = curve_fit(lambda t, a, k: a * np.exp(-k * t), T, Y)
    assert_allclose(FIT.x, x, rtol=1e-6)
    assert_allclose(FIT.covariance, covariance, rtol=1e-4)
    assert_array_equal(FIT.fun, decay(FIT.x))
    assert FIT.cost == pytest.approx(FIT.fun @ FIT.fun / 2)


@pytest.mark.parametrize("units", [(1e-19, 1e9), (1e12, 1e-12)])
@pytest.mark.parametrize("size", [1e-30, 1e30])
def test_units_do_not_matter(units, size):
    fit = levenberg_marquardt(lambda p: size * decay(p / units), np.multiply([1, 3], units))
    assert_allclose(fit.x / units, FIT.x, rtol=1e-8)
    assert_allclose(fit.standard_errors / units, FIT.standard_errors, rtol=1e-6)


@pytest.mark.parametrize("offset", [0, 1e-14])
def test_a_parameter_at_zero(offset):
    fit = levenberg_marquardt(lambda p: decay(p, 2 * np.exp(-T)) + p[2], [1, 2, offset])
    assert (fit.success, fit.rank) == (True, 3)
    assert_allclose(fit.x, [2, 1, 0], atol=1e-12)


def test_a_narrow_peak_at_a_timestamp():
    fit = levenberg_marquardt(
        lambda p: np.exp(-(((1.7e9 + 10 * T - p[0]) / 9) ** 2)) - np.exp(-(((T - 2) / 0.9) ** 2)),
        [1.7e9 + 15],
    )
    assert_allclose(fit.x - 1.7e9, 20, atol=1e-5)


def test_undetermined_parameters_have_infinite_errors():
    fit = levenberg_marquardt(lambda p: decay([p[0] * p[1], p[2]]), [1, 1, 2])
    assert (fit.success, fit.rank) == (True, 2)
    assert_allclose(fit.standard_errors, [np.inf, np.inf, FIT.standard_errors[1]], rtol=1e-6)
    assert "do not determine" in fit.message


K, U = np.arange(1, 11), np.arange(1, 21) / 5
SINGULAR_OR_LARGE = {
    "Powell": (
        lambda x: [
            x[0] + 10 * x[1],
            5**0.5 * (x[2] - x[3]),
            (x[1] - 2 * x[2]) ** 2,
            10**0.5 * (x[0] - x[3]) ** 2,
        ],
        [3, -1, 0, 1],
        0,
    ),
    "Jennrich-Sampson": (
        lambda x: 2 + 2 * K - np.exp(np.outer(x, K)).sum(axis=0),
        [0.3, 0.4],
        124.362,
    ),
    "Brown-Dennis": (
        lambda x: (x[0] + U * x[1] - np.exp(U)) ** 2 + (x[2] + x[3] * np.sin(U) - np.cos(U)) ** 2,
        [25, 5, -5, -1],
        85822.2,
    ),
    "fading column": (lambda x: x**2 + 1, [3], 1),
    "double root at 0": (lambda x: x**2, [1, 2], 0),
    "underdetermined": (lambda x: x @ x - 1, [1, 1, 2], 0),
}


@pytest.mark.parametrize(
    ("residuals", "x0", "squares"), SINGULAR_OR_LARGE.values(), ids=list(SINGULAR_OR_LARGE)
)
def test_singular_jacobians_and_large_residuals(residuals, x0, squares):
    fit = levenberg_marquardt(residuals, x0, maxiter=500)
    assert fit.success
    assert 2 * fit.cost == pytest.approx(squares, rel=1e-5, abs=1e-25)


def test_a_start_whose_columns_collapse_by_twenty_orders():
    fit = levenberg_marquardt(lambda p: p[0] * np.exp(p[1] * K) - 2 * np.exp(0.3 * K), [10, 5])
    assert fit.success
    assert_allclose(fit.x, [2, 0.3])


def test_nan_shortens_the_step():
    fit = levenberg_marquardt(lambda p: np.log(p) - np.log(1e-3), [1000])
    assert_allclose(fit.x, 1e-3)


@pytest.mark.parametrize(
    ("residuals", "jac", "x0", "status"),
    [
        (lambda p: p * T - T, lambda p: -T, 5, Status.STALLED),
        (lambda p: p * T - T, lambda p: -T, 0, Status.STALLED),
        (lambda p: T, None, 1, Status.STALLED),
        (lambda p: p * np.array([1, np.nan]), None, 1, Status.NON_FINITE),
    ],
)
def test_failures_are_reported(residuals, jac, x0, status):
    fit = levenberg_marquardt(residuals, [x0], jac)
    assert (fit.status, fit.x[0]) == (status, x0)


@pytest.mark.parametrize("maxfev", [1, 2, 4, 7, 1000])
def test_counts_budget_and_best_point(maxfev):
    costs = []
    fit = levenberg_marquardt(
        lambda p: costs.append(decay(p) @ decay(p) / 2) or decay(p), [1, 3], maxfev=maxfev
    )
    assert fit.nfev == len(costs) <= maxfev
    assert fit.status is (Status.CONVERGED if maxfev == 1000 else Status.MAX_EVALUATIONS)
    assert fit.cost == pytest.approx(min(costs), rel=1e-12)
    assert_array_equal(fit.fun, decay(fit.x))


def test_the_bar_and_the_plot_show_the_cost(capsys):
    fit = levenberg_marquardt(decay, [1, 3], progress=True)
    assert f"cost={fit.cost:.7g}, gradient_norm=" in capsys.readouterr().err
    left, _ = fit.plot()
    assert_array_equal(left.lines[0].get_ydata(), fit.history.cost)
    plt.close(left.figure)


def test_callbacks_and_history():
    def stop(intermediate_result):
        if intermediate_result.nit == 2:
            raise StopIteration

    seen = []
    fit = levenberg_marquardt(decay, [1, 3], callback=seen.append, keep_iterates=True)
    assert_array_equal(pickle.loads(pickle.dumps(fit)).iterates[1:], seen)
    assert_allclose(fit.history.cost, [decay(x) @ decay(x) / 2 for x in seen])
    stopped = levenberg_marquardt(decay, [1, 3], callback=stop)
    assert (stopped.status, stopped.nit) == (Status.STOPPED, 2)


@pytest.mark.parametrize(
    "form", [np.ndarray.tolist, pd.DataFrame, sparse.coo_array, np.asfortranarray]
)
def test_careless_functions_and_any_form_of_output(form):
    buffer = np.empty((T.size, 1))

    def careless(p, y):
        buffer[:, 0] = decay(p, y)
        p[:] = np.nan
        return buffer

    fit = levenberg_marquardt(
        careless, pd.Series([1, 3]), lambda p, y: form(decay_jacobian(p)), args=Y
    )
    assert_array_equal(fit.x, FIT.x)
    assert fit.njev == FIT.njev > 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"jac": lambda p: decay_jacobian(p).T}, r"jac must return shape \(30, 2\)"),
        ({"jac": "2-point"}, "jac must be callable"),
        ({"bounds": [(0, 5)] * 3}, "bounds has 3 pairs"),
        ({"loss": "l1"}, "loss must be a callable or one of"),
        ({"loss": lambda z: z}, r"loss must return shape \(3, 30\)"),
        ({"loss": "huber", "f_scale": 0}, "f_scale must be above 0"),
        ({"x_scale": [1, 0]}, "x_scale must be positive"),
        ({"residuals": lambda p: np.ma.masked_all(3)}, "Every residual is masked"),
        ({"residuals": lambda p: np.ma.masked_less(decay(p), -0.1)}, "mask depends on"),
        ({"max_nfev": 5}, "Use maxfev"),
        ({"x0": [1, np.nan]}, "x0"),
        ({"residuals": lambda p: decay(p)[: int(10 * p[0])]}, "as many as at x0"),
        ({"residuals": lambda p: p, "x0": np.zeros(10**6)}, "GiB"),
    ],
)
def test_wrong_input_is_named(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        levenberg_marquardt(**({"residuals": decay, "x0": [1, 3]} | options))


@pytest.mark.parametrize("size", [1, 10, 100])
def test_a_fit_does_not_crawl_once_its_jacobian_has_lost_rank(size):
    def powell(x):
        a, b, c, d = x
        return [a + 10 * b, 5**0.5 * (c - d), (b - 2 * c) ** 2, 10**0.5 * (a - d) ** 2]

    fit = levenberg_marquardt(powell, size * np.array([3, -1, 0, 1]))
    assert fit.success
    assert abs(fit.x).max() < 1e-10
    assert fit.nit < 100
