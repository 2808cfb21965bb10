"""Rules on the variables: no design breaks one, and the front along them is found."""

import math
from itertools import product

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from researchkit import Status, pareto

CUBE = [(0, 1)] * 3
MIXTURE = LinearConstraint(np.ones(3), 1, 1)


def corners(x):
    return ((x - np.eye(len(x))[:2]) ** 2).sum(axis=1)


def calls_of(fun, *arguments, **options):
    calls = []
    result = pareto.front(lambda x: calls.append(x) or fun(x), *arguments, **options)
    return np.array(calls), result


@pytest.mark.parametrize(("seed", "mode"), [(0, {}), (1, {"batch_size": 5}), (2, {"noisy": True})])
def test_no_design_breaks_a_rule_whatever_the_kinds_of_variable(seed, mode):
    bounds = {"a": (1e-3, 10), "b": (0, 10), "count": (0, 9), "grade": ["low", "high"]}
    rules = [
        LinearConstraint([[1, 1, 0.5, 0], [1, 0, -1, 0]], [8, -np.inf], [8, 1]),
        NonlinearConstraint(lambda x: x[0] * x[1] / {"low": 2, "high": 6}[x[3]], 0.1, 1),
    ]

    def fun(x):
        return (np.nan, np.nan) if x[2] == 4 else (x[0] + (x[3] == "high"), x[1] - x[0])

    kinds = {"log": {"a": True}, "integrality": {"count": True}}
    calls, _ = calls_of(fun, bounds, 26, seed, constraints=rules, **kinds, **mode)
    a, b, count = calls[:, :3].T.astype(float)
    assert len(set(map(tuple, calls))) == 26
    assert np.abs(a + b + count / 2 - 8).max() < 1e-11
    assert (a - count <= 1).all()
    assert (count % 1 == 0).all()
    assert all(0.1 <= rules[1].fun(x) <= 1 for x in calls)


def test_the_front_slides_along_a_curved_rule():
    outside = NonlinearConstraint(lambda x: x @ x, 1, np.inf)
    result = pareto.front(lambda x: x, [(0, 2)] * 2, 40, constraints=outside)
    assert np.median(np.hypot(*result.x.T)) < 1.001
    assert pareto.hypervolume(result.fun, (1, 1)) > 0.8 * (1 - np.pi / 4)


def test_the_front_of_a_mixture_is_found():
    result = pareto.front(corners, [(0, 1)] * 7, 45, constraints=LinearConstraint(np.ones(7), 1, 1))
    assert pareto.hypervolume(result.fun, (2, 2)) > 0.93 * (4 - 2 / 3)  # √f + √g = √2


def test_a_first_sample_is_spread_through_a_region_that_chance_would_never_hit():
    ball = NonlinearConstraint(lambda x: np.linalg.norm(x - 0.3), 0, 0.01)
    calls, _ = calls_of(corners, [(0, 1)] * 6, 12, constraints=ball)
    radii = np.linalg.norm(calls - 0.3, axis=1)
    assert radii.max() <= 0.01
    assert np.median(radii) < 0.0098
    assert np.ptp(calls, axis=0).min() > 0.002


def test_a_first_sample_tries_each_label_and_stays_off_a_boundary_that_depends_on_it():
    most = {"a": 6, "b": 2, "c": 3}
    rule = {"type": "ineq", "fun": lambda x, most: most[x[0]] - x[1], "args": (most,)}
    bounds = {"kind": list(most), "t": (1, 5), "u": (0, 1)}
    points = np.vstack([pareto.FrontSearch(bounds, s, constraints=rule).ask(12) for s in range(5)])
    room = np.array([most[kind] - t for kind, t, _ in points])
    assert np.unique(points[:, 0], return_counts=True)[1].tolist() == [20, 20, 20]
    assert room.min() >= 0
    assert (room < 0.001).sum() <= 4  # repairs alone would leave 25 there


def test_whole_variables_keep_their_sum_in_a_box_too_large_to_count():
    total = LinearConstraint(np.ones(8), 50, 50)
    calls, _ = calls_of(corners, [(0, 40)] * 8, 20, integrality=True, constraints=total)
    assert calls.sum(axis=1).tolist() == [50] * 20


def test_a_run_ends_when_every_valid_design_has_been_tried():
    rule = LinearConstraint([0.1, 0.1, 0.1], ub=0.3)
    calls, result = calls_of(corners, [(0, 5)] * 3, integrality=True, constraints=rule)
    assert sorted(map(tuple, calls)) == [x for x in product(range(6), repeat=3) if sum(x) <= 3]
    assert result.status is Status.CONVERGED


def test_a_corner_of_the_rules_is_paid_for_once():
    calls, _ = calls_of(lambda x: (-x[0], x[1]), CUBE, 30, constraints=MIXTURE)
    assert np.count_nonzero(calls[:, 0] > 1 - 1e-12) == 1
    result = pareto.front(corners, CUBE, constraints=LinearConstraint(np.ones(3), 3, 3))
    assert (result.status, result.nfev) == (Status.STALLED, 1)


def test_a_known_design_may_be_rounded_but_may_not_break_a_rule():
    points = [(0.33, 0.33, 0.33), (0.5, 0.5, 0.5), (0.9, 0.1, 0)]
    rules = [MIXTURE, LinearConstraint([1, 0, 0], ub=0.899)]
    search = pareto.FrontSearch(CUBE, constraints=rules, known=(points, [(2, 2), (1, 1), (0, 0)]))
    assert search.result().fun.tolist() == [[2, 2]]


@pytest.mark.parametrize(
    ("constraints", "message"),
    [
        (LinearConstraint([1, 1, 0], 2.5), "No design within bounds"),
        (NonlinearConstraint(lambda x: np.nan, 0, 1), "No design within bounds"),
        (LinearConstraint([1, 1, 0], 1, 0), "must have lb ≤ ub"),
        (LinearConstraint([1, 1], 0, 1), "A must have shape"),
        (LinearConstraint([1, 1, 1], 0, 1), r"0 for the categories \['kind'\]"),
        (NonlinearConstraint(lambda x: x[0] * x[1], 0.5, 0.5), "cannot be an equation"),
        (NonlinearConstraint(lambda x: x[:2], 0, [1, 1, 1]), "must fit the rule's 2 values"),
        (NonlinearConstraint(lambda x: math.sqrt(x[0] - 0.4), 0, 1), "may return NaN"),
        ({"type": "eq", "fun": lambda x: x[0] - 0.5}, "cannot be an equation"),
        (Bounds(0, 1), "or a NonlinearConstraint, not Bounds"),
        (2, "set n_constraints"),
    ],
)
def test_rules_that_cannot_work_are_refused_before_anything_is_spent(constraints, message):
    bounds = {"a": (0, 1), "b": (0, 1), "kind": ["x", "y"]}
    with pytest.raises((ValueError, TypeError), match=message):
        pareto.front(lambda x: pytest.fail("fun was called"), bounds, constraints=constraints)
