"""Models in raw units. Each has an optimum that is known, and follows a power of the unit."""

import pickle

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import linprog

from researchkit import Status, conic
from researchkit.conic import Cones, Problem
from researchkit.conic.cones.product import product_of
from researchkit.conic.cvxpy import SmoothingNewton

WEIGHTS = np.array([1.0, 2, 3, 6])


def variance(u):
    x = cp.Variable(4)
    return cp.Maximize(cp.sum(x)), [cp.quad_form(x, np.diag(WEIGHTS)) <= u * u], u * np.sqrt(2)


def order_sizes(u):
    x = cp.Variable(4)
    return cp.Minimize(u * WEIGHTS**2 @ cp.inv_pos(x) + cp.sum(x) / u), [], 24


def misfit(u):
    x = cp.Variable(4)
    return cp.Minimize(cp.norm(x)), [cp.norm(u * x - u * WEIGHTS) <= u], np.sqrt(50) - 1


def absolute_misfit(u):
    x = cp.Variable(4)
    return cp.Minimize(cp.norm1(x)), [cp.norm1(u * x - u * WEIGHTS) <= u], 11


def idle_limit(u):
    x = cp.Variable(4)
    limits = [WEIGHTS @ x == u, cp.abs(x) <= max(1, 1e3 * u)]
    return cp.Minimize(cp.norm(x)), limits, u / np.sqrt(50)


def root_of_zero(u):
    x = cp.Variable(4)
    return cp.Maximize(WEIGHTS @ cp.sqrt(x)), [cp.sum(x) <= u, x[0] == 0], 7 * np.sqrt(u)


def logarithms(u):
    x = cp.Variable(4)
    return cp.Maximize(cp.sum(cp.log(x))), [WEIGHTS @ x <= u], np.log(u / 4 / WEIGHTS).sum()


def powers(u):
    x = cp.Variable(4)
    return cp.Maximize(cp.sum(cp.power(x, 0.3, approx=False))), [cp.sum(x) <= 4 * u], 4 * u**0.3


def matrix_fraction(u):
    X = cp.Variable((4, 4), symmetric=True)
    return cp.Minimize(cp.matrix_frac(u * WEIGHTS, X)), [X << 2 * np.eye(4)], 25 * u * u


MODELS = [variance, order_sizes, misfit, absolute_misfit, idle_limit, root_of_zero]


@pytest.mark.parametrize("unit", [1e-9, 1e-4, 1e9])
@pytest.mark.parametrize("build", [*MODELS, logarithms, powers, matrix_fraction])
def test_the_unit_changes_neither_the_answer_nor_the_effort(build, unit):
    objective, constraints, optimum = build(unit)
    model = cp.Problem(objective, constraints)
    model.solve(solver=SmoothingNewton())
    assert model.status == cp.OPTIMAL
    assert model.solution.opt_val == pytest.approx(optimum, rel=1e-6, abs=0)
    assert model.solver_stats.num_iters <= 25


def capped_at_zero():
    x = cp.Variable(4)
    return cp.Maximize(WEIGHTS @ cp.sqrt(x)), [cp.sum(x) <= 1, x <= [0, 1, 1, 1]], 7


def failure_probability():
    """Ten million dollars are spent against four risks, each of which falls exponentially."""
    x = cp.Variable(4)
    least = 4 * np.exp(-25) * WEIGHTS.prod() ** 0.25
    return cp.Minimize(WEIGHTS @ cp.exp(-1e-5 * x)), [cp.sum(x) <= 1e7], least


def huge_exponentials():
    x = cp.Variable(2)
    return cp.Minimize(cp.sum(cp.exp(x))), [cp.sum(x) >= 54], 2 * np.exp(27)


def small_matrix_fraction():
    """No datum is far enough from 1 for the sizes to be estimated, but the optimum is."""
    X = cp.Variable((4, 4), symmetric=True)
    limits = [cp.trace(X) <= 1, X >> 0.01 * np.eye(4)]
    return cp.Minimize(cp.matrix_frac(5e-4 * WEIGHTS, X)), limits, 50 * 5e-4**2 / 0.97


@pytest.mark.parametrize(
    "build", [capped_at_zero, failure_probability, huge_exponentials, small_matrix_fraction]
)
def test_a_size_that_only_the_solution_shows(build):
    objective, constraints, optimum = build()
    model = cp.Problem(objective, constraints)
    with np.errstate(invalid="ignore"):  # a root's argument may be negative by a rounding
        model.solve(solver=SmoothingNewton())
    assert model.status == cp.OPTIMAL
    assert model.solution.opt_val == pytest.approx(optimum, rel=2e-6, abs=0)


def test_an_optimum_of_zero_is_still_a_success():
    x = cp.Variable(4)
    model = cp.Problem(cp.Minimize(cp.pnorm(cp.cumsum(x) - WEIGHTS, 3)))
    assert model.solve(solver=SmoothingNewton()) == pytest.approx(0, abs=1e-7)
    assert model.status == cp.OPTIMAL


@pytest.mark.parametrize(("allowance", "status"), [(1.01, cp.OPTIMAL), (0.99, cp.INFEASIBLE)])
def test_an_energy_budget_in_joules_for_clock_rates_in_hertz(allowance, status):
    """The least energy for a deadline takes one rate for all tasks, here 1.2 GHz."""
    rates, cycles = cp.Variable(4), 1e7 * WEIGHTS
    energy, least = 1e-27 * cycles @ cp.square(rates), 1e-27 * cycles.sum() * 1.2e9**2
    limits = [cycles @ cp.inv_pos(rates) <= 0.1, energy <= allowance * least, rates <= 4e9]
    model = cp.Problem(cp.Minimize(energy), limits)
    model.solve(solver=SmoothingNewton())
    assert model.status == status
    assert model.value == pytest.approx(least if allowance > 1 else np.inf, rel=1e-6)
    assert model.solver_stats.num_iters <= 40


def test_a_dense_fit_whose_columns_have_their_own_units():
    """The sizes are estimated from a sample of the entries."""
    rng, units = np.random.default_rng(0), np.logspace(-9, 9, 40)
    A, b = rng.normal(size=(120, 40)), rng.normal(size=120)
    rows = np.block([[np.zeros(40), -1], [A * units, np.zeros((120, 1))]])
    result = conic.solve(Problem(np.eye(41)[40], rows, np.append(0, b), Cones(soc=[121])))
    assert result.x[:40] * units == pytest.approx(np.linalg.lstsq(A, b)[0], abs=1e-6)


@pytest.mark.parametrize("size", [1e-12, 1e12])
def test_idle_bounds_are_told_from_the_rest_by_their_ratio_alone(size):
    """The least x + y with x, y ≥ −size, and with limits that are a million times as far."""
    A, b = np.r_[-np.eye(2), np.eye(2)], size * np.array([1, 1, 1e6, 1e6])
    result, plain = (conic.solve(Problem([1, 1], A[:m], b[:m], Cones(0, m))) for m in (4, 2))
    assert result.x / size == pytest.approx([-1, -1], rel=1e-6)
    assert result.nit <= plain.nit + 2


@pytest.mark.parametrize("unit", [1e-9, 1e9, 1e12])
def test_a_flow_whose_idle_links_carry_nothing(unit):
    rng, eye = np.random.default_rng(2), np.eye(60)
    links = np.hstack([eye - np.roll(eye, shift, 0) for shift in (1, 7, 19)])
    supply, costs, eye = rng.integers(-4, 5, 60), rng.uniform(1, 9, 180), sparse.eye_array(180)
    supply[0] -= supply.sum()
    A = sparse.block_array([[links, None], [eye, -eye], [-eye, -eye]])
    b = unit * np.pad(supply, (0, 360))
    result = conic.solve(Problem(np.pad(costs, (180, 0)), A, b, Cones(60, 360)))
    least = linprog(np.tile(costs, 2), A_eq=np.hstack([links, -links]), b_eq=supply).fun
    assert result.success
    assert result.fun == pytest.approx(unit * least, rel=1e-7, abs=0)


def root(area, fixed=0.0, least=0.0):
    """Maximise t + r with t² ≤ a ≤ area, r² ≤ f = fixed and t ≥ least. x is (t, a, r, f)."""
    square = np.array([[0, -1], [0, -1], [-2, 0]])
    A = sparse.vstack(
        [[[0, 0, 0, 1], [0, 1, 0, 0], [-1, 0, 0, 0]], sparse.block_diag([square] * 2)]
    )
    return Problem(
        [-1, 0, -1, 0], A, [fixed, area, -least, 1, -1, 0, 1, -1, 0], Cones(1, 2, [3, 3])
    )


def test_a_solver_follows_its_data_through_all_sizes():
    solver = conic.Solver(root(1))
    for area, fixed in (1, 0), (1e16, 0), (1e16, 1e14), (1e-16, 1e-14), (1e-16, 0), (4, 1):
        solver.update(b=root(area, fixed).b)
        assert -solver.solve().fun == pytest.approx(area**0.5 + fixed**0.5, rel=1e-6, abs=0)


@pytest.mark.parametrize("size", [1e-5, 1e5])
def test_multipliers_slacks_and_warm_starts_are_in_the_users_rows(size):
    problem = root(size**2, 4 * size**2)
    result = conic.solve(problem)
    assert result.y[:2] == pytest.approx([0.25 / size, 0.5 / size], rel=1e-4)
    assert result.s[3:6] == pytest.approx([size**2 + 1, size**2 - 1, 2 * size], rel=1e-4)
    warm = conic.solve(root(1.01 * size**2, 4 * size**2), warm_start=result)
    assert warm.success
    assert set(warm.history.phase) == {"warm"}


@pytest.mark.parametrize("size", [1e-9, 1e9])
def test_a_sweep_keeps_the_digits_that_the_users_multipliers_lack(size):
    solver = conic.Solver(root(size**2, 4 * size**2))
    solver.solve()
    solver.update(b=root(1.01 * size**2, 4 * size**2).b)
    result = solver.solve()
    assert -result.fun == pytest.approx((1.01**0.5 + 2) * size, rel=1e-7, abs=0)
    assert list(result.history.phase) in (["warm"] * count for count in (1, 2, 3))


@pytest.mark.parametrize("size", [1e-9, 1e9])
def test_the_derivative_has_digits_that_the_users_multipliers_lack(size):
    problem = root(size**2, 4 * size**2)
    result = pickle.loads(pickle.dumps(conic.solve(problem)))
    slopes = conic.derivative(problem, result)
    assert slopes.forward(b=np.eye(9)[0]).x[2] == pytest.approx(0.25 / size, rel=1e-5, abs=0)
    assert slopes.adjoint(x=[1, 0, 0, 0]).b[1] == pytest.approx(0.5 / size, rel=1e-5, abs=0)


@pytest.mark.parametrize("size", [1e-3, 1e3])
def test_a_certificate_is_in_the_users_rows(size):
    problem = root(size**2, size**2, least=1.01 * size)
    result = conic.solve(problem)
    assert result.status is Status.INFEASIBLE
    assert problem.b @ result.y == pytest.approx(-1)
    assert np.abs(result.y @ problem.A * [size, size**2, size, size**2]).max() < 1e-5
    assert result.y[3] >= (1 - 1e-12) * np.linalg.norm(result.y[4:6])


@settings(max_examples=4)
@given(st.integers(0, 10**6))
def test_every_scaling_maps_the_cones_onto_themselves(seed):
    rng = np.random.default_rng(seed)
    cones = product_of(Cones(0, 2, [1, 2, 4], [3, 1, 2, 3], 2, [0.2, 0.7]))
    F, freedoms = cones.frame().toarray(), cones.freedoms()
    logs = freedoms @ rng.normal(size=freedoms.shape[1])
    T = np.linalg.solve(F, cones.scaling(logs) @ F)
    assert (cones.scaling(logs) @ cones.scaling(-logs)).toarray() == pytest.approx(np.eye(len(T)))
    image = T @ cones.project(rng.normal(size=cones.size))
    assert cones.project(image) == pytest.approx(image, abs=1e-7 * np.abs(image).max())
