import cvxpy as cp
import numpy as np
import pytest
from cvxpy.tests import solver_test_helpers as standard
from numpy.testing import assert_allclose

import researchkit.conic
from tests.solvers import NO_TIME

SmoothingNewton = researchkit.conic.cvxpy.SmoothingNewton

STANDARD = {
    standard.StandardTestLPs: [f"lp_{number}" for number in range(7)],
    standard.StandardTestQPs: ["qp_0", "qp_parameter_update"],
    standard.StandardTestSOCPs: [
        f"socp_{name}" for name in ("0", "1", "2", "3ax0", "3ax1", "4", "bounds_attr")
    ],
    standard.StandardTestInfeasibleProblems: ["lp_ineq_constraints", "lp_eq_constraints", "soc"],
    standard.StandardTestECPs: ["expcone_1"],
    standard.StandardTestPCPs: ["pcp_1", "pcp_2", "pcp_3"],
    standard.StandardTestSDPs: ["sdp_1min", "sdp_1max", "sdp_2"],
    standard.StandardTestMixedCPs: ["exp_soc_1", "sdp_pcp_1"],
}


@pytest.mark.parametrize(
    "case",
    [
        pytest.param(getattr(group, f"test_{name}"), id=name)
        for group, names in STANDARD.items()
        for name in names
    ],
)
def test_cvxpy_s_standard_cases(case):
    case(solver=SmoothingNewton())  # each asserts its own values


@pytest.mark.parametrize(("native", "accuracy"), [(True, 1e-10), (False, 1e-6)])
def test_least_squares_far_from_the_origin(native, accuracy):
    rng, x = np.random.default_rng(0), cp.Variable(10)
    A, b = rng.standard_normal((20, 10)), rng.standard_normal(20)
    objective = cp.sum_squares(A @ x - b) + cp.sum_squares(x - 1000)
    problem = cp.Problem(cp.Minimize(objective))
    problem.solve(solver=SmoothingNewton(), use_quad_obj=native)
    found, exact = x.value, np.linalg.solve(A.T @ A + np.eye(10), A.T @ b + 1000)
    x.value = exact
    assert problem.value == pytest.approx(objective.value, rel=accuracy)
    assert np.abs(found - exact).max() <= 1000 * accuracy**0.5


@pytest.mark.parametrize("penalty", [5, 1])
def test_a_long_cone_with_an_l1_budget(penalty):
    a, w = np.random.default_rng(0).standard_normal(3000), cp.Variable(3000)
    problem = cp.Problem(
        cp.Maximize(a @ w - penalty * cp.norm(w)), [cp.norm1(w) <= 1, cp.abs(w) <= 1]
    )
    value = problem.solve(solver=SmoothingNewton())
    # By duality, soft-thresholding a at the optimal value leaves a vector of the penalty's length.
    assert problem.status == cp.OPTIMAL
    assert np.linalg.norm(np.maximum(np.abs(a) - value, 0)) == pytest.approx(penalty, abs=1e-5)


def fit():
    rng, x = np.random.default_rng(0), cp.Variable(15)
    A, b = cp.Parameter((30, 15)), cp.Parameter(30)
    A.value, b.value = rng.standard_normal((30, 15)), rng.standard_normal(30)
    return cp.Problem(cp.Minimize(cp.norm(A @ x - b) + 2), [x >= 0]), A, b


@pytest.mark.parametrize("changed", [1, 2], ids=["matrix", "vector"])
def test_warm_starts_survive_a_new_solver_object(changed):
    parts = fit()
    problem, parameter = parts[0], parts[changed]
    problem.solve(solver=SmoothingNewton())
    parameter.value = 1.001 * parameter.value + 1e-4
    warm = problem.solve(solver=SmoothingNewton(), warm_start=True)
    warm_iterations = problem.solver_stats.num_iters
    cold = problem.solve(solver=SmoothingNewton(), warm_start=False)
    assert warm == pytest.approx(cold)
    assert 1 <= warm_iterations <= 3 < problem.solver_stats.num_iters


def test_options_and_statistics(capsys):
    problem = fit()[0]
    with pytest.warns(UserWarning, match="inaccurate"):
        problem.solve(solver=SmoothingNewton(), maxiter=1)
    assert problem.status == cp.USER_LIMIT
    with pytest.warns(UserWarning, match="inaccurate"):
        problem.solve(solver=SmoothingNewton(), tol=1e-30)
    assert problem.status == cp.OPTIMAL_INACCURATE
    problem.solve(solver=SmoothingNewton(), system="dense", verbose=True)
    stats = problem.solver_stats
    assert (stats.solver_name, stats.extra_stats.system) == ("SMOOTHING_NEWTON", "dense")
    assert min(stats.solve_time, stats.setup_time, stats.num_iters) > 0
    assert "primal_residual" in capsys.readouterr().out
    with pytest.raises(ValueError, match="Unknown option 'eps'"):
        problem.solve(solver=SmoothingNewton(), eps=1e-3)


def test_the_time_limit_is_passed_on():
    problem = fit()[0]
    with pytest.warns(UserWarning, match="inaccurate"):
        problem.solve(solver=SmoothingNewton(), time_limit=NO_TIME)
    assert (problem.status, problem.solver_stats.num_iters) == (cp.USER_LIMIT, 0)


@pytest.mark.parametrize("option", ["progress", "verbose"])
def test_progress_shows_the_bar_and_verbose_prints_the_history(option, capsys):
    fit()[0].solve(solver=SmoothingNewton(), **{option: True})
    out, err = capsys.readouterr()
    assert ("primal_residual=" in err) == (option == "progress")
    assert ("primal_residual" in out) == (option == "verbose")


def test_infinite_bounds_and_their_duals():
    x = cp.Variable(2)
    bound = x <= [1, np.inf]
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - 3)), [bound])
    assert problem.solve(solver=SmoothingNewton()) == pytest.approx(4)
    assert_allclose(bound.dual_value, [4, 0], atol=1e-6)


def test_integer_variables_are_refused():
    with pytest.raises(cp.SolverError):
        cp.Problem(cp.Minimize(cp.abs(cp.Variable(integer=True)))).solve(solver=SmoothingNewton())


def test_a_geometric_program():
    X = cp.Variable((2, 2), pos=True)
    problem = cp.Problem(cp.Minimize(cp.pf_eigenvalue(X)), [np.array([[1.0, 3], [2, 2]]) == X])
    assert problem.solve(solver=SmoothingNewton(), gp=True) == pytest.approx(4)


def test_a_matrix_that_is_symmetric_up_to_rounding_and_the_largest_float_as_a_bound():
    x, S = cp.Variable(2), np.array([[3e-4, 1.00002e-4], [1e-4, 3e-4]])
    limits = [cp.sum(x) == 2, x <= np.finfo(float).max]
    problem = cp.Problem(cp.Minimize(cp.quad_form(x, S)), limits)
    assert problem.solve(solver=SmoothingNewton()) == pytest.approx(S.sum())


def convex_fit(n):
    t, x = np.linspace(0, 1, n), cp.Variable(n)
    data = np.sqrt(1 + t)
    misfit = np.polyval(np.polyfit(t, data, 1), t) - data
    return cp.Problem(cp.Minimize(cp.sum_squares(x - data)), [cp.diff(x, 2) >= 0]), misfit @ misfit


def test_a_convex_fit_to_concave_data_is_a_line():
    problem, optimum = convex_fit(1000)
    assert problem.solve(solver=SmoothingNewton()) == pytest.approx(optimum, rel=1e-5)


def test_a_point_that_the_run_left_behind_is_not_nearly_optimal():
    """The data themselves violate each row by only 1e-7, and no later point passes this tol."""
    problem, optimum = convex_fit(1500)
    stalled = researchkit.Result.ended(
        researchkit.Status.STALLED,
        "",
        **dict.fromkeys(("fun", "primal_residual", "dual_residual", "gap"), 1e-7),
        history={"phase": ["cold"] * 30, "fun": np.linspace(0, optimum, 30)},
    )
    assert not researchkit.conic.cvxpy._nearly_optimal(stalled)
    with pytest.warns(UserWarning, match="inaccurate"):
        value = problem.solve(solver=SmoothingNewton(), tol=1e-30)
    assert value == pytest.approx(optimum, rel=1e-4)


@pytest.mark.parametrize(("constant", "value"), [(1, 3), (-1, np.inf)])
def test_a_model_in_which_no_variable_is_left(constant, value):
    rows = [cp.Variable() * np.ones(0) == 0, cp.Constant(constant) >= 0]
    assert cp.Problem(cp.Minimize(3), rows).solve(solver=SmoothingNewton()) == value


def test_a_perspective():
    x, t = cp.Variable(2), cp.Variable(nonneg=True)
    problem = cp.Problem(cp.Minimize(cp.perspective(cp.sum_squares(x), t) + t), [x == [3, 4]])
    assert problem.solve(solver=SmoothingNewton()) == pytest.approx(10)


def test_the_imaginary_part_of_a_real_trace_is_no_constraint():
    C = np.array([[2 + 3e-16j, 1j], [-1j, 2 - 1e-16j]])  # with the eigenvalues 1 and 3
    X = cp.Variable((2, 2), hermitian=True)
    problem = cp.Problem(cp.Maximize(cp.real(cp.trace(X))), [X >> 0, cp.trace(C @ X) == 1])
    assert problem.solve(solver=SmoothingNewton()) == pytest.approx(1)


@pytest.mark.parametrize("unit", [1e-20, 1, 1e9, 1e9j])
def test_either_part_of_a_complex_equation_may_be_rounding_in_any_unit(unit):
    x, rows = cp.Variable(3), unit * np.array([[1 + 2e-16j, 1, 1 - 1e-16j], [1j, 1, 0]])
    problem = cp.Problem(cp.Minimize(cp.norm(x)), [rows @ x == unit * np.array([6, 1 + 2j])])
    problem.solve(solver=SmoothingNewton())
    assert_allclose(x.value, [2, 1, 3], rtol=1e-6)


def test_an_equation_in_coulombs_is_a_constraint():
    ions = cp.Variable(2, nonneg=True)
    limits = [cp.sum(ions) == 3, 1.6e-19 * np.array([2, -1]) @ ions == 0, cp.diag(ions) >> 0]
    problem = cp.Problem(cp.Maximize(ions[0]), limits)
    assert problem.solve(solver=SmoothingNewton()) == pytest.approx(1)
