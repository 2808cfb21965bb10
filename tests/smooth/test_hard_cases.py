"""Functions on which users of other tools have come to grief."""

import time
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import basinhopping, rosen, rosen_der

from researchkit import Status, smooth

METHODS = {
    name: getattr(smooth, name) for name in ("steepest_descent", "newton", "bfgs", "dfp", "sr1")
}
METHODS["memory"] = partial(smooth.bfgs, memory=10)
START = [-1.2, 1.0]


@pytest.fixture(params=METHODS.values(), ids=list(METHODS))
def method(request):
    return request.param


def test_a_huge_gradient_does_not_wreck_the_first_step(method):
    points = []

    def fun(x):
        points.append(x)
        return 5e11 * (x[0] - 1) ** 2 + np.cosh(x[1]), [1e12 * (x[0] - 1), np.sinh(x[1])]

    result = method(fun, [0, 1], jac=True)
    assert result.success
    assert_allclose(result.x, (1, 0), atol=1e-6)
    assert np.abs(points).max() < 100


@pytest.mark.parametrize("jac", [lambda x: 1 - 1 / x**2, None])
@pytest.mark.parametrize("solver", [*METHODS.values(), smooth.local_newton])
def test_nan_outside_the_domain(solver, jac):
    result = solver(lambda x: x[0] + 1 / x[0] if x[0] > 0 else np.nan, [1500], jac=jac)
    assert result.success
    assert_allclose(result.x, 1, rtol=1e-6)


@pytest.mark.parametrize("signs", [(-1, -1), (1, -1)])
def test_a_wrong_gradient_is_suspected(method, signs):
    result = method(rosen, START, jac=lambda x: rosen_der(x) * signs)
    assert result.status is Status.STALLED
    assert "gradient looks wrong" in result.message
    assert result.fun <= rosen(START)


@pytest.mark.parametrize("jac", [lambda x: np.where(x > 0, 1, -1), None])
def test_a_kink_returns_the_best_point(method, jac):
    values = []
    result = method(lambda x: values.append(abs(x[0])) or values[-1], [1.3], jac=jac)
    assert result.status is Status.STALLED
    assert "kink" in result.message
    assert result.fun == abs(result.x[0]) == min(values) < 1e-10


def test_rounding_is_not_blamed_on_the_gradient(method):
    result = method(
        lambda x: (np.exp(x).sum() - x @ [3, 7], np.exp(x) - [3, 7]), START, jac=True, tol=0
    )
    assert_allclose(result.x, np.log([3, 7]), rtol=1e-7)
    assert result.success or "rounding" in result.message


def test_a_large_constant_does_not_stop_progress(method):
    result = method(lambda x: 1e10 + rosen(x), START, jac=rosen_der)
    assert result.success
    assert_allclose(result.x, 1, rtol=1e-4)


@pytest.mark.parametrize("fun", [rosen, lambda x: 1e6 + rosen(x)])
def test_finite_differences_meet_the_true_tolerance(method, fun):
    result = method(fun, START, tol=1e-6)
    assert result.success
    assert np.abs(rosen_der(result.x)).max() <= 1e-6


@pytest.mark.parametrize(
    "fun", [lambda x: 1e13 + rosen(x), lambda x: 1 + rosen(x.astype(np.float32))]
)
def test_finite_differences_admit_what_they_cannot_resolve(fun):
    result = smooth.bfgs(fun, START, tol=1e-6)
    assert result.status is Status.STALLED
    assert "Pass jac" in result.message


@pytest.mark.parametrize(
    "fun",
    [
        lambda x: (x.sum(), np.ones(2)),
        lambda x: (-x @ x, -2 * x),
        lambda x: (-np.exp(x).sum(), -np.exp(x)),
    ],
)
def test_an_unbounded_function_is_reported(method, fun):
    result = method(fun, [1, 2], jac=True)
    assert result.status is Status.UNBOUNDED
    assert result.fun == fun(result.x)[0]


def test_a_minimum_on_the_edge_of_the_domain_is_reported(method):
    result = method(lambda x: (x[0] if x[0] > 1 else np.nan, [1]), [5], jac=True)
    assert result.status is Status.NON_FINITE
    assert_allclose(result.x, 1)


def test_a_barrier_does_not_jam_the_search():
    result = smooth.bfgs(
        lambda x: (x @ np.log(x) + x @ [1, 12], np.log(x) + np.array([2, 13])), [1, 1], jac=True
    )
    assert_allclose(result.x, np.exp([-2, -13]), rtol=1e-5)


def test_the_time_limit_stops_a_run(method, monkeypatch):
    clock = iter(range(1000))
    monkeypatch.setattr(time, "monotonic", lambda: next(clock))
    result = method(rosen, START, jac=rosen_der, time_limit=2.5)
    assert (result.status, result.nit) == (Status.STOPPED, 2)


def test_basinhopping_finds_the_deepest_of_many_wells(method):
    def rugged(x):
        return x @ x - 3 * np.cos(4 * x).sum()

    result = basinhopping(
        rugged, [3.0], niter=30, stepsize=2, minimizer_kwargs={"method": method}, seed=0
    )
    assert result.fun == pytest.approx(-3)


@pytest.mark.parametrize("method", [smooth.bfgs, smooth.newton])
@pytest.mark.parametrize("good_calls", range(40, 140, 20))
def test_a_function_that_breaks_down_into_nan_has_no_zero_slope(method, good_calls):
    calls = iter(range(good_calls))
    result = method(lambda x: np.nan if next(calls, None) is None else rosen(x), START)
    assert result.status is Status.NON_FINITE
