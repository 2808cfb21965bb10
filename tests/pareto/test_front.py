"""What `front` and `FrontSearch` find, and how they take what users do to them."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from threadpoolctl import threadpool_info, threadpool_limits

from researchkit import Status, pareto
from researchkit.problems import pareto as problems
from tests.solvers import NO_TIME

BOX = [(-2, 2), (-2, 2)]


def bowls(x):
    return (x[0] - 1) ** 2 + x[1] ** 2, (x[0] + 1) ** 2 + x[1] ** 2


def share(values):
    """The front is √f + √g = 2, which leaves 16 - 8/3 of the square up to (4, 4)."""
    return pareto.hypervolume(values, (4, 4)) / (16 - 8 / 3)


@pytest.fixture(scope="module")
def plain():
    return pareto.front(bowls, BOX, maxfev=80)


@pytest.fixture(scope="module")
def halved():
    return pareto.front(lambda x: None if x[0] > 0 else bowls(x), BOX, maxfev=120)


@pytest.mark.parametrize(
    ("make", "budget", "least"),
    [
        (problems.lis, 340, 0.98),
        (problems.fonseca, 340, 0.99),
        (problems.zdt1, 340, 0.985),
        (problems.zdt3, 60, 0.85),
        (problems.re21, 200, 0.99),
        (problems.tnk, 200, 0.97),
        (problems.osy, 200, 0.97),
    ],
)
def test_the_front_is_nearly_the_true_one(make, budget, least):
    problem = make()
    result = pareto.front(problem.fun, problem.bounds, budget, 77, problem.n_constraints)
    outputs = np.array([problem.fun(x) for x in result.x])
    assert np.array_equal(outputs, np.hstack([result.fun, result.constraints]))
    assert (result.constraints <= 0).all()
    assert pareto.hypervolume(result.fun, problem.reference) >= least * problem.hypervolume


def test_a_step_that_would_repeat_a_point_does_not_turn_the_search_to_random_points():
    problem = problems.kursawe()  # its cusps crowd the points
    for seed in (152, 159):
        origins = pareto.front(problem.fun, problem.bounds, 100, seed).history.origin
        assert (origins == "fill").sum() <= 1


def test_every_call_is_counted_distinct_inside_and_in_the_table():
    calls = []
    result = pareto.front(lambda x: calls.append(tuple(x)) or bowls(x), BOX, 45, batch_size=8)
    table = result.to_dataframe()
    assert result.nfev == len(set(calls)) == len(calls) == 45
    assert (result.status, result.nit) == (Status.MAX_EVALUATIONS, 6)
    assert np.abs(calls).max() <= 2
    assert np.array_equal(table[["x0", "x1"]], calls)
    assert np.array_equal(table[table.on_front].sort_values("f")[["f", "g"]], result.fun)


def test_a_longer_run_begins_as_the_shorter_one(plain):
    short = pareto.front(bowls, BOX, maxfev=40)
    assert np.array_equal(short.history.x0, plain.history.x0[:40])
    assert not np.array_equal(pareto.front(bowls, BOX, 5, seed=1).history.x0, plain.history.x0[:5])


@pytest.mark.parametrize(
    ("scale", "shift"), [((1e9, 1), 0), ((1e-150, 1e150), 0), ((1, 1e-3), (-1e4, 5))]
)
def test_scales_and_shifts_of_the_objectives_do_not_matter(plain, scale, shift):
    result = pareto.front(lambda x: np.multiply(bowls(x), scale) + shift, BOX, maxfev=80)
    assert share((result.fun - shift) / scale) == pytest.approx(share(plain.fun), abs=0.003)


def test_either_objective_can_be_maximised(plain):
    result = pareto.front(lambda x: np.multiply(bowls(x), (1, -1)), BOX, 80, maximize=(False, True))
    assert np.array_equal(result.fun * (1, -1), plain.fun)
    assert result.hypervolume_growth() == pytest.approx(plain.hypervolume_growth())


def test_a_fixed_variable_stays_fixed(plain):
    result = pareto.front(lambda x: bowls(x[::2]), [(-2, 2), (0.1, 0.1), (-2, 2)], maxfev=80)
    assert set(result.history.x1) == {0.1}
    assert np.array_equal(result.fun, plain.fun)


def test_objectives_that_agree_give_their_common_minimum():
    result = pareto.front(lambda x: (bowls(x)[0], 3 * bowls(x)[0]), BOX, maxfev=150)
    assert result.x == pytest.approx(np.array([[1, 0]]), abs=1e-4)


@pytest.mark.parametrize(
    "fun",
    [lambda x: (1, 2), lambda x: (x[0], 0), lambda x: np.round(bowls(x)), lambda x: (x[0], -x[0])],
)
def test_flat_and_linear_functions_use_the_budget_on_distinct_points(fun):
    assert len(pareto.front(fun, BOX, maxfev=60).history.drop_duplicates(["x0", "x1"])) == 60


def test_the_cosine_is_near_the_true_one(plain):
    first, second = plain.x - (1, 0), plain.x + np.array((1, 0))
    true = (first * second).sum(axis=1) / np.hypot(*first.T) / np.hypot(*second.T)
    assert np.quantile(np.abs(plain.cosine - true), 0.8) < 0.02
    edge = pareto.front(
        bowls, [(-2, 2), (1, 5)], maxfev=60
    )  # gradients are 90 degrees apart at best
    assert np.median(edge.cosine) > -0.1


@pytest.mark.parametrize(
    ("failure", "reason"),
    [
        (lambda: 1 / 0, "ZeroDivisionError: division by zero"),
        (lambda: (np.nan, 1), "returned NaN"),
        (lambda: np.inf, "returned infinity"),
        (lambda: None, "returned None"),
    ],
)
def test_every_kind_of_failure_is_recorded_and_leads_to_the_same_search(halved, failure, reason):
    table = pareto.front(lambda x: failure() if x[0] > 0 else bowls(x), BOX, maxfev=20).history
    assert set(table.error[table.x0 > 0]) == {reason}
    assert table[["x0", "x1"]].equals(halved.history[["x0", "x1"]][:20])


def test_a_failing_region_is_counted_and_avoided(halved):
    result, table = halved, halved.history
    assert result.nfailed == (table.x0 > 0).sum() < 40  # 24 to 32 over seeds; blindly, 60
    assert result.nfev == 120
    half = np.transpose(bowls(np.linspace((-1, 0), (0, 0), 999).T))
    assert share(result.fun) > 0.98 * share(half)


def test_if_nothing_works_the_original_error_is_raised():
    calls = []

    def broken(x):
        calls.append(x)
        raise KeyError(len(calls))

    with pytest.raises(KeyError, match=r"^1\nfront gave up"):
        pareto.front(broken, BOX)
    assert len(calls) == 24
    result = pareto.front(lambda x: (np.nan, np.nan), BOX)
    assert (result.status, result.x.shape) == (Status.NON_FINITE, (0, 2))


def test_a_small_feasible_region_is_found_and_an_empty_one_reported():
    def within(radius):
        return lambda x: (*bowls(x), np.hypot(x[0] - 0.5, x[1] - 1.5) - radius)

    assert len(pareto.front(within(0.02), BOX, 80, n_constraints=1).x) > 10
    result = pareto.front(within(-1), BOX, 40, n_constraints=1)
    nearest = result.least_infeasible
    assert (result.status, len(result.x)) == (Status.INFEASIBLE, 0)
    assert [*nearest.fun, *nearest.constraints] == list(within(-1)(nearest.x))
    assert nearest.constraints[0] == result.history.c0.min()


def test_known_evaluations_are_free_and_not_repeated(plain):
    table = plain.to_dataframe()
    result = pareto.front(bowls, BOX, 20, known=table)
    assert (result.nfev, len(result.history.drop_duplicates(["x0", "x1"]))) == (20, 100)
    assert share(result.fun) > share(plain.fun)
    pair = pareto.front(
        bowls, BOX, 20, known=(table[["x0", "x1"]].values, table[["f", "g"]].values)
    )
    assert np.array_equal(pair.x, result.x)
    few = pareto.front(bowls, BOX, 30, known=table[:5].sample(10, replace=True, random_state=0))
    assert not few.history.duplicated(["x0", "x1"])[10:].any()


@pytest.mark.parametrize("narrow", [[(-0.5, 0.5), (-1, 1)], [(-2, 2), (0.5, 0.5)], [(50, 51)] * 2])
def test_known_points_outside_the_box_stay_off_the_front(plain, narrow):
    result = pareto.front(bowls, narrow, 20, known=plain.to_dataframe())
    table, (low, high) = result.history, np.transpose(narrow)
    assert (result.nfev, len(table)) == (20, 100)
    assert ((low <= result.x) & (result.x <= high)).all()
    assert np.array_equal(table[table.on_front].sort_values("f")[["f", "g"]], result.fun)
    assert result.hypervolume_growth((4, 4))[-1] == pareto.hypervolume(result.fun, (4, 4))


def test_known_points_outside_the_box_inform_the_models():
    def fun(x):
        return (x**2).sum(), ((x - 1) ** 2).sum()

    around = np.random.default_rng(0).uniform(-1, 2, (60, 6))
    around = around[((around < 0) | (around > 1)).any(axis=1)]
    informed, blind = (
        np.mean(
            [
                pareto.hypervolume(pareto.front(fun, [(0, 1)] * 6, 20, s, known=known).fun, (6, 6))
                for s in range(3)
            ]
        )
        for known in [(around, [fun(x) for x in around]), None]
    )
    assert informed > blind


def test_results_may_come_late_out_of_order_and_rounded():
    search, rng = pareto.FrontSearch(BOX), np.random.default_rng(0)
    waiting = list(search.ask(20))
    for _ in range(100):
        x = waiting.pop(rng.integers(len(waiting))).round(6)
        search.tell(x, bowls(x))
        waiting.append(search.ask())
    assert len(search.pending) == 20
    assert "told" not in set(search.result().history.origin)
    assert share(search.result().fun) > 0.98
    twin = pickle.loads(pickle.dumps(search))
    assert np.array_equal(twin.ask(3), search.ask(3))


def test_a_wrong_tell_changes_nothing():
    search = pareto.FrontSearch(BOX)
    x = search.ask()
    with pytest.raises(ValueError, match="2 values"):
        search.tell(x, (1, 2, 3))
    with pytest.raises(ValueError, match="outside its bounds"):
        search.tell((9, 9), (1, 2))
    assert (search.result().nfev, len(search.pending)) == (0, 1)
    search.cancel(x)
    with pytest.raises(ValueError, match="not pending"):
        search.cancel(x)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"batch_size": 0}, "batch_size must be at least 1"),
        ({"maxfev": 2.5}, "maxfev must be a whole number"),
        ({"n_constraints": -1}, "n_constraints"),
        ({"seed": -1}, "seed must be"),
        ({"bounds": [(0, np.inf)]}, "infinite"),
        ({"known": ([(0, 0)], [(1, 2, 3)])}, r"known values must have shape \(1, 2\)"),
        ({"known": ([(0, np.nan)], [(1, 2)])}, "known points must be finite"),
        ({"workers": 0}, "workers must be at least 1"),
        ({"workers": 2, "batch_size": 2}, "not both"),
        ({"integrality": [True]}, "a flag for each of the 2"),
        ({"integrality": "x0"}, "integrality must be True"),
        ({"integrality": True, "bounds": [(0.2, 0.8)]}, "no whole number"),
        ({"log": True, "bounds": {"gain": (0, 1)}}, r"bounds\['gain'\].* must be positive"),
        ({"log": {"gian": True}, "bounds": {"gain": (1, 9)}}, "gian"),
        ({"bounds": {"g": (0, 1)}}, "cannot use the names"),
        ({"bounds": {1: (0, 1)}}, "must be strings"),
        ({"label": "v1"}, "journal"),
        ({"executor": 8}, "executor must be"),
    ],
)
def test_wrong_input_is_refused_before_any_work(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        pareto.front(lambda x: pytest.fail("fun was called"), **{"bounds": BOX} | options)


def test_a_wrong_number_of_outputs_is_reported_at_once():
    calls = []
    with pytest.raises(ValueError, match=r"must return 3 values.*n_constraints=1.*returned 2"):
        pareto.front(lambda x: calls.append(x) or bowls(x), BOX, n_constraints=1)
    assert len(calls) == 1


def test_a_callback_sees_the_front_and_can_stop_the_run():
    def stop(intermediate_result):
        assert np.array_equal(intermediate_result.fun.T, bowls(intermediate_result.x.T))
        if intermediate_result.nfev >= 20:
            raise StopIteration

    result = pareto.front(bowls, BOX, batch_size=4, callback=stop)
    assert (result.status, result.nfev) == (Status.STOPPED, 20)


def test_the_result_pickles_and_plots_itself(plain):
    left, right = pickle.loads(pickle.dumps(plain)).plot(reference=(4, 4))
    assert np.array_equal(left.collections[0].get_offsets(), plain.fun)
    values = plain.history[["f", "g"]]
    expected = [pareto.hypervolume(values[: k + 1], (4, 4)) for k in range(80)]
    assert right.lines[0].get_ydata() == pytest.approx(expected)
    plt.close(left.figure)


def test_progress_is_shown_only_on_request(capsys):
    pareto.front(bowls, BOX, 5)
    assert capsys.readouterr() == ("", "")
    pareto.front(bowls, BOX, 5, progress=True)
    assert "5/5" in capsys.readouterr().err


@pytest.mark.parametrize("penalty", [1e6, 1.7e308])
def test_a_huge_penalty_value_in_place_of_a_failure_does_no_harm(penalty):
    result = pareto.front(lambda x: (penalty, penalty) if x[1] > 0.7 else bowls(x), BOX, maxfev=120)
    assert share(result.fun) > 0.97


@settings(max_examples=15)
@given(st.integers(1, 4), st.integers(0, 2), st.integers(1, 9), st.integers(0, 1000))
def test_any_outputs_at_all_leave_a_consistent_result(n, n_constraints, batch_size, seed):
    rng = np.random.default_rng(seed)
    pool = [0.0, 1.0, -1.0, 1e-320, 1.7e308, -1.7e308, np.nan, *rng.normal(size=6)]
    result = pareto.front(
        lambda x: rng.choice(pool, 2 + n_constraints),
        [(0, 1)] * n,
        30,
        seed,
        n_constraints,
        batch_size=batch_size,
    )
    table = result.history
    assert len(table.filter(regex="^x").drop_duplicates()) == result.nfev == 30
    assert np.array_equal(table[table.on_front].sort_values("f")[["f", "g"]], result.fun)


def test_the_function_keeps_its_blas_threads():
    def threads():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    seen = []
    with threadpool_limits(2):
        before = threads()
        pareto.front(lambda x: seen.append(threads()) or bowls(x), BOX, maxfev=14)
        assert [*seen, threads()] == [before] * 15


def test_time_limit_ends_the_run_between_batches_but_not_a_replay(tmp_path):
    options = {"batch_size": 4, "journal": tmp_path / "journal"}
    result = pareto.front(bowls, BOX, 12, time_limit=NO_TIME, **options)
    assert (result.status, result.nfev, result.interrupted) == (Status.STOPPED, 4, False)
    assert "time_limit" in result.message
    pareto.front(bowls, BOX, 12, **options)
    assert pareto.front(bowls, BOX, 40, time_limit=NO_TIME, **options).nfev == 12


def test_an_exception_from_the_callback_carries_the_front_so_far(plain):
    with pytest.raises(ZeroDivisionError) as caught:
        pareto.front(bowls, BOX, batch_size=4, callback=lambda x: 1 / 0)
    result = caught.value.result
    assert result.status is Status.STOPPED
    assert np.array_equal(result.to_dataframe().x0, plain.history.x0[:4])
