"""The derivatives of CVXPY models in their parameters, against differences."""

import cvxpy as cp
import numpy as np
import pytest

from researchkit.conic.cvxpy import SmoothingNewton, backward, derivative

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
rng = np.random.default_rng(0)
F, g = rng.normal(size=(8, 4)), rng.normal(size=8)


def ridge_in_a_ball():
    """The weight enters P, and one entry of the matrix is zero."""
    x, weight = cp.Variable(4), cp.Parameter(nonneg=True, value=0.7)
    A, b = cp.Parameter((8, 4), value=F * (F[0, 0] != F)), cp.Parameter(8, value=g)
    cost = cp.sum_squares(A @ x - b) + weight * cp.sum_squares(x)
    return cp.Problem(cp.Minimize(cost), [cp.norm(x) <= 0.1, x <= np.inf]), {}


def no_constraint():
    x, weight = cp.Variable(4), cp.Parameter(nonneg=True, value=0.7)
    return cp.Problem(cp.Minimize(weight * cp.sum_squares(x) + g[:4] @ x)), {}


def an_idle_limit():
    """CVXPY's variables for the absolute values are not unique, but x is."""
    x, target = cp.Variable(4), cp.Parameter(8, value=g)
    return cp.Problem(cp.Minimize(cp.norm(F @ x - target)), [cp.norm1(x) <= 50]), {}


def entropy():
    x, mean = cp.Variable(8, nonneg=True), cp.Parameter(value=0.1)
    return cp.Problem(cp.Maximize(cp.sum(cp.entr(x))), [cp.sum(x) == 1, g @ x == mean]), {}


def utility():
    x, prices = cp.Variable(3), cp.Parameter(3, value=[1, 2, 3])
    return cp.Problem(cp.Maximize(cp.sum(cp.power(x, 0.3, approx=False))), [prices @ x <= 2]), {}


def nearest_semidefinite():
    X, C = cp.Variable((4, 4), PSD=True), cp.Parameter((4, 4), value=F[:4])
    return cp.Problem(cp.Minimize(cp.sum_squares(X - C))), {}


def geometric():
    x, area = cp.Variable(2, pos=True), cp.Parameter(pos=True, value=3)
    return cp.Problem(cp.Minimize(x[0] + 2 * x[1] ** 2), [x[0] * x[1] >= area]), {"gp": True}


def dollars():
    w, mean = cp.Variable(4), cp.Parameter(4, value=1e-3 * g[:4])
    variance = cp.Parameter(value=1e14)
    return cp.Problem(cp.Maximize(mean @ w), [cp.quad_form(w, 1e-4 * F.T @ F) <= variance]), {}


@pytest.mark.parametrize(
    "build",
    [
        ridge_in_a_ball,
        no_constraint,
        an_idle_limit,
        entropy,
        utility,
        nearest_semidefinite,
        geometric,
        dollars,
    ],
)
def test_both_directions_agree_with_differences(build):
    (model, options), rng = build(), np.random.default_rng(1)
    (x,), parameters = model.variables(), model.parameters()
    values = [p.value for p in parameters]
    deltas = [np.abs(p.value).max() * rng.uniform(0.1, 1, p.shape) for p in parameters]

    def solution(step, **more):
        for parameter, value, delta in zip(parameters, values, deltas, strict=True):
            parameter.value, parameter.delta = value + step * delta, delta
        model.solve(solver=SmoothingNewton(), **options, **more)
        return x.value

    expected = (solution(2e-4, tol=1e-11) - solution(-2e-4, tol=1e-11)) / 4e-4
    solution(0, warm_start=False)
    x.gradient = rng.normal(size=x.shape) * np.ones(x.shape)
    derivative(model)
    backward(model)
    size = np.abs(expected).max()
    assert x.delta == pytest.approx(expected, abs=3e-6 * size)
    along = sum(np.sum(p.gradient * p.delta) for p in parameters)
    assert along == pytest.approx(np.sum(x.gradient * expected), abs=3e-6 * size)


def test_only_a_variable_that_is_asked_for_and_not_unique_brings_a_warning():
    x, spare, target = cp.Variable(), cp.Variable(), cp.Parameter(value=1.0)
    model = cp.Problem(cp.Minimize(cp.square(x - 3 * target)), [spare >= 0, spare <= 1])
    model.solve(solver=SmoothingNewton())
    target.delta, spare.gradient = 1.0, 0.0
    derivative(model, x)
    backward(model)
    assert (x.delta, target.gradient) == pytest.approx((3, 3))
    spare.gradient = 1.0
    for differentiate in (derivative, backward):
        with pytest.warns(RuntimeWarning, match="not unique"):
            differentiate(model)


def test_a_model_that_has_no_derivative_says_why():
    x, p = cp.Variable(), cp.Parameter(value=1.0)
    model = cp.Problem(cp.Minimize(cp.square(x - p * p)))
    with pytest.raises(ValueError, match="First solve"):
        derivative(model)
    model.solve(solver=SmoothingNewton(), ignore_dpp=True)
    with pytest.raises(ValueError, match="is_dpp"):
        backward(model)
    model.solve(solver="CLARABEL", ignore_dpp=True)
    with pytest.raises(ValueError, match="First solve"):
        backward(model)
