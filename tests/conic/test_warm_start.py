import numpy as np
import pytest

from researchkit import Status, conic
from researchkit.conic import solver as solver_module
from researchkit.conic.presolve import working_form
from researchkit.problems import conic as problems

MODELS = [
    (problems.portfolio(300), "c"),
    (problems.robust_fit(100, 30), "b"),
    (problems.trajectory(60), "b"),
    (problems.denoising(200), "c"),
    (problems.standard_form(*problems.single_cone(60)), "c"),
]


def jittered(v, size, rng):
    return v * (1 + size * rng.standard_normal(v.size))


@pytest.mark.parametrize(("problem", "name"), MODELS)
def test_a_small_change_takes_few_iterations(problem, name, verify, monkeypatch):
    solver, rng, counts = conic.Solver(problem), np.random.default_rng(0), []
    original = getattr(problem, name).copy()
    solver.solve()
    monkeypatch.delattr(solver_module, "WorkingForm")  # nothing is prepared again
    monkeypatch.delattr(working_form, "NewtonSystem")
    for _ in range(9):
        solver.update(**{name: jittered(getattr(solver.problem, name), 1e-3, rng)})
        result = solver.solve()
        verify(solver.problem, result)
        counts.append(result.nit)
    assert 1 <= np.median(counts) <= 4
    assert np.array_equal(getattr(problem, name), original)


@pytest.mark.parametrize(
    "problem",
    [model for model, _ in MODELS]
    + [problems.random_program(kind, 5).problem for kind in problems.KINDS[:3]],
)
def test_a_bad_start_costs_at_most_twice_a_cold_one(problem, verify):
    cold, rng = conic.solve(problem), np.random.default_rng(0)
    starts = [
        {key: jittered(cold[key], size, rng) for key in "xsy"} for size in (0.01, 0.1, 1, 1e8)
    ]
    starts += [
        {key: size * rng.standard_normal(cold[key].size) for key in "xy"} for size in (0, 1, 1e200)
    ]
    for start in starts:
        result = conic.solve(problem, warm_start=start)
        verify(problem, result)
        assert result.nit <= 2 * cold.nit


def test_a_sweep_passes_through_infeasibility():
    solver, statuses = conic.Solver(problems.portfolio(50)), []
    for risk in (0.1, 1e-3, 0.1):
        b = solver.problem.b.copy()
        b[51] = risk
        solver.update(b=b)
        result = solver.solve()
        statuses.append(result.status)
        result.x[:] = np.nan  # the solver keeps its own copy
    assert statuses == [Status.CONVERGED, Status.INFEASIBLE, Status.CONVERGED]
    assert result.nit == 0
    assert solver.solve(warm_start=False).nit > 4


def test_a_refused_update_changes_nothing():
    problem = problems.robust_fit(10, 3)
    solver = conic.Solver(problem)
    with pytest.raises(ValueError, match="c must have length 5"):
        solver.update(b=2 * problem.b, c=[1])
    assert solver.solve().fun == conic.solve(problem).fun


def test_closed_loop_control_keeps_its_warm_starts(verify):
    problem, rng = problems.masses(), np.random.default_rng(0)
    solver, b, motion = conic.Solver(problem), problem.b.copy(), -problem.A[6:12, :6]
    result = solver.solve()
    assert np.abs(result.x[72:]).max() == pytest.approx(0.5)  # a force is at its bound
    for _ in range(10):
        b[:6] = motion @ (result.x[:6] + 0.1 * rng.standard_normal(6))
        solver.update(b=b)
        result = solver.solve()
        verify(solver.problem, result)
        assert set(result.history.phase) == {"warm"}


def test_a_start_that_its_first_step_shows_to_be_far_is_dropped():
    funds, rng, ratios = problems.portfolio(60), np.random.default_rng(0), []
    start = conic.solve(funds)
    for _ in range(6):
        other = conic.Problem(jittered(funds.c, 0.5, rng), funds.A, funds.b, funds.cones)
        ratios.append(conic.solve(other, warm_start=start).nit / conic.solve(other).nit)
    assert np.median(ratios) <= 1.25


def test_a_sweep_in_long_strides_costs_no_more_than_cold_starts(verify):
    """Most holdings change from one stride to the next, so the first steps are short."""
    funds, rng, warm, cold = problems.portfolio(60), np.random.default_rng(0), 0, 0
    solver = conic.Solver(funds)
    solver.solve()
    for _ in range(10):
        solver.update(c=jittered(funds.c, 0.1, rng))
        verify(solver.problem, result := solver.solve())
        warm, cold = warm + result.nit, cold + conic.solve(solver.problem).nit
    assert warm <= 1.15 * cold
