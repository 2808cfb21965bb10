"""Problems on which a solver is tempted to give up, or to claim too much."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog

from researchkit import Status, conic
from researchkit.conic import Cones, Problem
from researchkit.conic import solver as solver_module
from researchkit.problems import conic as problems


@pytest.mark.parametrize(("n", "order", "unit"), [(1500, 2, 1), (600, 2, 1e6), (300, 3, 1e-5)])
def test_multipliers_far_larger_than_the_data(n, order, unit):
    """Data whose differences are all negative are best fitted by a polynomial that has none."""
    t, differences = np.linspace(0, 1, n), sparse.eye_array(n, format="csr")
    data = -unit * np.exp(2 * t)
    for _ in range(order):
        differences = differences[1:] - differences[:-1]
    cones = Cones(nonneg=n - order)
    result = conic.solve(Problem(-data, -differences, np.zeros(n - order), cones, sparse.eye(n)))
    assert result.success
    assert result.x == pytest.approx(np.polyval(np.polyfit(t, data, order - 1), t), abs=1e-3 * unit)


def transport(seed):
    rng = np.random.default_rng(seed)
    supply, demand = rng.uniform(1, 2, 6), rng.uniform(1, 2, 8)
    demand *= supply.sum() / demand.sum()
    sums = np.vstack([np.kron(np.eye(6), np.ones(8)), np.kron(np.ones(6), np.eye(8))])
    return rng.uniform(1, 9, 48), sums, np.append(supply, demand)


@pytest.mark.parametrize("large", [1e5, 1e9, 1e13])
def test_a_large_entry_of_b_excuses_no_other_row(large):
    c, sums, totals = transport(0)
    equations = sparse.block_diag([sums, [[1]]])
    A = sparse.vstack([equations, -sparse.eye_array(49)])
    b = np.concatenate((totals, [large], np.zeros(49)))
    result = conic.solve(Problem(np.append(c, 0), A, b, Cones(15, 49)))
    assert result.success
    assert np.abs(sums @ result.x[:48] - totals).max() <= 3e-8
    assert result.x.min() >= -1e-8
    assert result.fun == pytest.approx(linprog(c, A_eq=sums, b_eq=totals).fun, rel=1e-7)


@pytest.mark.parametrize("factor", [1e-12, 1e-6, 1e6, 1e12])
@pytest.mark.parametrize("scaled", ["equation", "bound", "column", "objective"])
def test_the_units_of_one_part_do_not_matter(scaled, factor):
    c, sums, totals = transport(1)
    rows, columns, cost = np.ones(62), np.ones(48), np.ones(1)
    {"equation": rows, "bound": rows[14:], "column": columns, "objective": cost}[scaled][0] = factor
    A = rows[:, None] * np.vstack([sums, -np.eye(48)]) * columns
    b = rows * np.append(totals, np.zeros(48))
    result = conic.solve(Problem(cost * c * columns, A, b, Cones(14, 48)))
    assert result.success
    assert result.x * columns == pytest.approx(linprog(c, A_eq=sums, b_eq=totals).x, abs=1e-5)


@pytest.mark.parametrize("shortfall", [1e-2, 1e-4, 1e-6, -1e-6])
def test_a_budget_just_short_of_the_least_cost(shortfall, verify):
    c, sums, totals = transport(2)
    budget = linprog(c, A_eq=sums, b_eq=totals).fun * (1 - shortfall)
    b = np.concatenate((totals, [budget], np.zeros(48)))
    problem = Problem(c[::-1], np.vstack([sums, c, -np.eye(48)]), b, Cones(14, 49))
    result = conic.solve(problem)
    assert result.status is (Status.INFEASIBLE if shortfall > 0 else Status.CONVERGED)
    verify(problem, result)


def test_an_offset_that_cancels_the_objective_costs_no_accuracy():
    target = 30 * np.linspace(-1e-3, 1, 40)
    problem = Problem(
        -target, -np.eye(40), np.zeros(40), Cones(0, 40), np.eye(40), offset=target @ target / 2
    )
    assert conic.solve(problem).fun == pytest.approx(0.03**2 / 2, abs=1e-7)


def test_a_quadratic_program_of_equations_is_all_but_solved_by_the_start():
    rng = np.random.default_rng(0)
    A, target = rng.standard_normal((3, 8)), rng.standard_normal(8)
    result = conic.solve(Problem(-target, A, A @ target, Cones(3), np.eye(8)))
    assert result.x == pytest.approx(target)
    assert result.nit <= 1


@pytest.mark.parametrize("bound", [1e7, 1e12, 1e20, 1e30])
def test_a_bound_that_stands_for_infinity_costs_no_iterations(bound):
    base = problems.masses(2, 5)
    A, n = sparse.vstack([base.A, sparse.eye_array(base.c.size)]), base.c.size
    cones = Cones(base.cones.zero, base.cones.nonneg + n)
    loose = conic.solve(Problem(base.c, A, np.append(base.b, np.full(n, bound)), cones, base.P))
    assert loose.fun == pytest.approx((plain := conic.solve(base)).fun)
    assert loose.nit <= plain.nit + 2


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("kind", ["infeasible", "unbounded"])
def test_a_bound_that_stands_for_infinity_hides_no_proof(kind, seed):
    known = problems.random_program(kind, seed)
    base, zero = known.problem, known.problem.cones.zero
    A = np.insert(np.pad(base.A, [(0, 0), (0, 1)]), [zero, zero], 0, axis=0)
    A[zero : zero + 2, -1] = 1, -1  # a new variable, whose size is at most 1e20
    P = None if base.P is None else np.pad(base.P, (0, 1))
    b, cones = (
        np.insert(base.b, zero, [1e20, 1e20]),
        Cones(zero, base.cones.nonneg + 2, base.cones.soc),
    )
    assert conic.solve(Problem(np.append(base.c, 0), A, b, cones, P)).status is known.status


@pytest.mark.parametrize("seed", range(4))
def test_data_of_absurd_sizes_bring_no_exception_and_no_false_proof(seed):
    rng, base = np.random.default_rng(seed), problems.random_program("plain", 2 * seed).problem
    for _ in range(3):
        c, A, b = (v * 10.0 ** rng.choice([-200, -99, 98]) for v in (base.c, base.A, base.b))
        result = conic.solve(Problem(c, A, b, base.cones), maxiter=40)
        assert result.status not in (Status.INFEASIBLE, Status.UNBOUNDED)


ROUNDINGS = {
    "six decimals": lambda P: P.round(6),
    "nine decimals": lambda P: P.round(9),
    "five digits": np.vectorize(lambda entry: float(f"{entry:.4e}")),
    "single precision": np.float32,
}


@pytest.mark.parametrize("system", ["dense", "sparse"])
@pytest.mark.parametrize("rounding", ROUNDINGS)
def test_a_singular_covariance_may_have_been_rounded(rounding, system):
    rng = np.random.default_rng(3)
    returns = rng.standard_normal((15, 40)) * rng.uniform(0.005, 0.05, 40)
    A, b = np.vstack([np.ones(40), -np.eye(40)]), np.eye(41)[0]
    exact, rounded = (
        conic.solve(Problem(-0.1 * returns.mean(0), A, b, Cones(1, 40), P), system=system)
        for P in (np.cov(returns.T), ROUNDINGS[rounding](np.cov(returns.T)))
    )
    assert rounded.success
    assert rounded.fun == pytest.approx(exact.fun, abs=1e-6)


@pytest.mark.parametrize("P", [[[1, 1.001], [1.001, 1]], [[1e6, 0], [0, -1]], [[1, 0], [0, -1e-9]]])
def test_more_than_rounding_is_still_refused(P):
    with pytest.raises(ValueError, match="not convex"):
        Problem([1, 1], np.eye(2), [1, 1], Cones(0, 2), np.array(P) * np.pi)


def test_an_interruption_during_the_set_up_carries_a_result(monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(solver_module, "WorkingForm", interrupt)
    with pytest.raises(KeyboardInterrupt) as caught:
        conic.solve(problems.portfolio(10))
    assert (caught.value.result.status, caught.value.result.x) == (Status.STOPPED, None)


def convex_fit(n):
    """The convex sequence nearest to concave data, and its value: that of the best line."""
    t = np.linspace(0, 1, n)
    data = np.sin(np.pi * t)
    A = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[0, 1, 2], shape=(n - 2, n))
    cones, misfit = Cones(nonneg=n - 2), np.polyval(np.polyfit(t, data, 1), t) - data
    problem = Problem(-data, A, np.zeros(n - 2), cones, sparse.eye(n), offset=data @ data / 2)
    return problem, misfit @ misfit / 2


@pytest.mark.parametrize("warm", [False, True])
@pytest.mark.parametrize(("n", "tol"), [(2000, 1e-5), (5000, 1e-6)])
def test_violations_within_tol_that_add_up_are_no_success(n, tol, warm):
    """The data themselves violate no row by more than tol, and have the value zero."""
    problem, optimum = convex_fit(n)
    assert (problem.A @ -problem.c).max() < tol
    start = {"x": -problem.c, "y": np.zeros(n - 2)} if warm else None
    result = conic.solve(problem, tol, warm_start=start)
    assert result.success
    assert result.fun == pytest.approx(optimum, rel=1e-4)


def test_a_stalled_run_does_not_return_a_point_that_it_has_refuted():
    """Multipliers of 1e8 leave a dual residual above tol, and above that of the data themselves."""
    problem, optimum = convex_fit(40_000)
    assert conic.solve(problem).fun == pytest.approx(optimum, rel=1e-6)


@pytest.mark.parametrize("excess", [1e-8, 1e-9, 1e-10])
@pytest.mark.parametrize("P", [None, np.eye(48)])
def test_dependent_rows_may_disagree_by_less_than_tol(excess, P):
    c, sums, totals = transport(0)
    A, b = np.vstack([sums, -np.eye(48)]), np.append(totals, np.zeros(48))
    exact = conic.solve(Problem(c, A, b, Cones(14, 48), P))
    b[0] += excess
    rounded = conic.solve(Problem(c, A, b, Cones(14, 48), P))
    assert rounded.success
    assert rounded.fun == pytest.approx(exact.fun)


@pytest.mark.parametrize("form", ["equations", "inequalities", "their dual"])
@pytest.mark.parametrize("n", [1500, 5000])
def test_a_fine_grid_is_neither_infeasible_nor_unbounded(form, n):
    """The solution of u'' = −1 is n²/8 times the size of the right side."""
    T, ones = sparse.diags_array([1.0, -2, 1], offsets=[-1, 0, 1], shape=(n, n)), np.ones(n)
    problem = {
        "equations": Problem(0 * ones, T, -ones / n**2, Cones(n), sparse.eye(n)),
        "inequalities": Problem(ones, T, -ones / n**2, Cones(0, n)),
        "their dual": Problem(-ones, -T, ones / n**2, Cones(0, n)),
    }[form]
    result, i = conic.solve(problem), np.arange(1, n + 1)
    assert result.success
    assert result.x == pytest.approx(i * (n + 1 - i) / (2 * n**2), abs=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_a_bound_does_not_hide_the_unit_of_its_variable(seed):
    """The point of the unit disc that is nearest to (3, 4), with x[1] ≤ 0.6, is (0.8, 0.6)."""
    for powers in np.random.default_rng(seed).integers(-9, 10, (20, 5)):
        cost, units, rows = np.split(10.0**powers, [1, 3])
        rows = rows.repeat([1, 3])
        A, b = rows[:, None] * [[0, 1], [0, 0], [-1, 0], [0, -1]] / units, rows * [0.6, 1, 0, 0]
        problem = Problem(-cost / units * [3, 4], A, b, Cones(0, 1, [3]), np.diag(cost / units**2))
        result = conic.solve(problem)
        assert result.success
        assert result.x / units == pytest.approx([0.8, 0.6], abs=1e-5)


@pytest.mark.parametrize("columns", [2, 8])
@pytest.mark.parametrize("noise", [1e-13, np.cos(np.pi / 2), 1e-40])
def test_entries_that_should_be_zero_do_not_set_the_unit_of_a_bounded_variable(noise, columns):
    rng = np.random.default_rng(0)
    rows, c = rng.random((5, 12)), rng.uniform(-1, 0.3, 12)
    rows[:, :columns] *= noise
    A, b = np.vstack([rows, np.eye(12), -np.eye(12)]), np.repeat([1.5, 1, 0], [5, 12, 12])
    result = conic.solve(Problem(c, A, b, Cones(nonneg=29)))
    assert result.success
    assert result.fun == pytest.approx(linprog(c, rows, b[:5], bounds=(0, 1)).fun)
