"""The parts of the guided search, against brute force and closed forms."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from researchkit import pareto
from researchkit.pareto.guided.archive import Archive
from researchkit.pareto.guided.kriging import Kriging, misfit, prior_logs
from researchkit.pareto.guided.staircase import Staircase
from researchkit.pareto.guided.surrogate import Surrogate
from researchkit.pareto.guided.warp import SHAPES, Warp

seeds = st.integers(0, 1000)


def archive_of(outputs, reference):
    archive = Archive(1, np.array(reference, float), np.shape(outputs)[1] - len(reference))
    for row in outputs:
        archive.add(np.zeros(1), np.array(row, dtype=float))
    return archive


def fitted(points, values):
    logs = prior_logs(points.shape[1], noisy=False)
    logs = Kriging(points, values[:, None], logs).likeliest_logs(noisy=False)
    return Kriging(points, values[:, None], logs), logs


@given(seeds, st.integers(1, 30), st.integers(2, 5), st.booleans(), st.sampled_from([np.inf, 4.5]))
def test_gain_and_lead_agree_with_the_hypervolume(seed, count, m, ties, reference):
    rng, span = np.random.default_rng(seed), 10.0 ** np.arange(m)
    values = rng.integers(0, 5, (count, m)) if ties else rng.uniform(0, 5, (count, m))
    corner = np.full(m, min(reference, 6))
    staircase = Staircase(archive_of(values * span, reference * span).corners, span, corner * span)
    points = rng.uniform(-1, 6.5, (10, m))
    before = pareto.hypervolume(values, corner)
    expected = [pareto.hypervolume([*values, point], corner) - before for point in points]
    assert staircase.gain(points[None] * span) == pytest.approx(expected, abs=1e-9)
    level = points + staircase.lead(points * span)[:, None]
    assert (staircase.gain((level[None] - 1e-5) * span) > 0).all()
    assert (staircase.gain((level[None] + 1e-5) * span) == 0).all()


def test_the_expected_gain_is_the_mean_over_every_combination_of_samples():
    rng, weights = np.random.default_rng(0), np.array([0.3, 0.7])
    corners = archive_of(rng.dirichlet(np.ones(3), 20), [np.inf] * 3).corners
    staircase = Staircase(corners, np.ones(3), np.ones(3))
    samples = np.sort(rng.uniform(0, 0.5, (2, 8, 3)), axis=0)
    expected = sum(
        weights[list(picks)].prod() * staircase.gain(samples[picks, :, range(3)].T[None])
        for picks in product(range(2), repeat=3)
    )
    assert staircase.gain(samples, weights) == pytest.approx(expected)


@given(seeds, st.integers(2, 4))
def test_the_archive_keeps_the_feasible_front_within_the_reference(seed, m):
    rows = np.random.default_rng(seed).integers(-2, 3, (25, m + 1))
    wanted = np.where((rows[:, m:] <= 0) & (rows[:, :1] < 2), rows[:, :m], np.nan)
    archive = archive_of(rows, [2] + [np.inf] * (m - 1))
    assert archive.front.tolist() == sorted(pareto.nondominated(wanted))


def test_every_warp_rises_and_can_be_undone_also_beyond_the_data():
    warp = Warp(np.full(SHAPES.shape[1], 3.0), np.full(SHAPES.shape[1], 2.0), *SHAPES)
    outputs = np.linspace(1, 7, 61)[:, None]
    assert (np.diff(warp.apply(outputs), axis=0) > 0).all()
    assert np.abs(warp.undo(warp.apply(outputs)) - outputs).max() < 1e-8


@given(seeds, st.integers(1, 4), st.booleans())
def test_a_model_interpolates_and_its_gradients_are_its_own(seed, n, local):
    rng = np.random.default_rng(seed)
    points, x = rng.random((3 * n + 4, n)), rng.random((2, n))
    outputs = np.column_stack([1e9 * np.sin(2 * points[:, 0]), np.exp(points.sum(axis=1))])
    if local:
        model = Surrogate(points[0], points, outputs)
    else:
        model, outputs = fitted(points, outputs[:, 0])[0], outputs[:, :1]
    errors = model.warp.undo(model.predict(points)[0]) - outputs
    assert (np.abs(errors) <= (1e-3 if local else 0.03) * np.ptp(outputs, axis=0)).all()
    steps = 1e-4 * np.eye(n)
    slopes = np.dstack([(model.predict(x + h) - model.predict(x - h))[0] / 2e-4 for h in steps])
    assert model.gradients(x) == pytest.approx(slopes, abs=1e-3 * np.abs(slopes).max())


def test_the_surrogate_doubts_a_direction_that_its_data_do_not_span():
    points = np.column_stack([np.linspace(0, 1, 8), np.zeros(8)])
    model = Surrogate(points[3], points, points[:, :1] * (1, -1))
    along, across = model.predict(np.array([(0.5, 0), (0.5, 0.1)]))[1][:, 0]
    assert across > 100 * along


@given(seeds, st.integers(1, 4))
def test_the_gradient_of_the_misfit_is_its_own(seed, n):
    rng = np.random.default_rng(seed)
    data = rng.random((8, n)), rng.normal(size=(8, 1)), np.zeros(n + 1)
    logs = rng.uniform(-2.5, -1, n + 1)
    steps = 1e-4 * np.eye(n + 1)
    slopes = [(misfit(logs + h, *data)[0] - misfit(logs - h, *data)[0]) / 2e-4 for h in steps]
    assert misfit(logs, *data)[1] == pytest.approx(slopes, rel=1e-3, abs=1e-3)


def test_kriging_doubts_the_unseen_stretch_of_the_variable_that_ripples():
    points = np.random.default_rng(0).random((40, 3)) * (1, 0.6, 0.6)
    model, _ = fitted(points, np.sin(25 * points[:, 1]) + points[:, 2])
    rippling, straight = model.predict(np.array([(0.5, 0.9, 0.3), (0.5, 0.3, 0.9)]))[1][:, 0]
    assert rippling > 10 * straight


def test_kriging_predicts_the_small_values_of_an_output_that_spans_decades():
    points, others = np.random.default_rng(0).random((2, 40, 2))
    model, _ = fitted(points, 10 ** (3 * points.sum(axis=1)))
    predicted = model.warp.undo(model.predict(others)[0])[:, 0]
    assert np.median(np.abs(predicted / 10 ** (3 * others.sum(axis=1)) - 1)) < 0.05


def test_cross_validation_is_the_error_of_refitting_without_each_point(monkeypatch):
    points = np.random.default_rng(0).random((20, 2))
    values = np.sin(5 * points).sum(axis=1)
    model, logs = fitted(points, values)
    monkeypatch.setattr(Warp, "likeliest", lambda *_: model.warp)
    warped, errors = model.warp.apply(values), []
    for k in range(8):
        without = Kriging(np.delete(points, k, axis=0), np.delete(values, k)[:, None], logs)
        errors.append(without.predict(points[k : k + 1])[0].item() - warped[k])
    expected = np.abs(errors).sum() / np.abs(warped[:8] - np.median(warped[:8])).sum()
    assert model.cross_validation(8) == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize("seed", range(3))
def test_only_a_model_that_predicts_may_leap_and_once_in_a_batch(seed):
    def origins(fun):
        return pareto.front(fun, [(0, 1)] * 4, 48, seed, batch_size=8).history.origin

    noise = origins(lambda x: np.sin([9001 * x.sum(), 7001 * x.prod()]))
    rippled = origins(lambda x: (x[0], x[1:].sum() - x[0] * (1 + np.sin(20 * x[0]))))
    assert not {"leap", "global"} & set(noise)
    assert (rippled == "leap").groupby(rippled.index // 8).sum().max() == 1
    assert (rippled == "global").groupby(rippled.index // 8).sum().max() <= 1


def test_global_steps_go_on_while_they_gain_and_back_off_when_they_miss():
    def global_steps(failing):
        search = pareto.FrontSearch([(0, 1)] * 3, objectives=3)
        for _ in range(40):
            x = search.ask()
            fails = failing and search._store.pending()[0].origin == "global"
            search.tell(x, None if fails else (x[0], x[1], (2 - x[0] - x[1]) ** 2 + x[2]))
        return (search.result().history.origin == "global").sum()

    # After misses the pauses are 2, 4, 8 and 16, which leaves room for four in 28 evaluations.
    assert 1 <= global_steps(failing=True) <= 4 < global_steps(failing=False)
