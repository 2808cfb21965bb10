"""The parts of the guided search, against brute force and closed forms."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import approx_fprime

from researchkit import pareto
from researchkit.pareto.guided.archive import Archive
from researchkit.pareto.guided.kriging import Kriging, likeliest_lengths, misfit
from researchkit.pareto.guided.staircase import Staircase
from researchkit.pareto.guided.surrogate import Surrogate

seeds = st.integers(0, 1000)


@given(seeds, st.integers(1, 30))
def test_gain_and_lead_agree_with_the_hypervolume(seed, count):
    rng = np.random.default_rng(seed)
    values = rng.random((count, 2)) * (5, 1e6)
    staircase = Staircase(values[pareto.nondominated(values)], np.array([5, 1e6]), margin=0.3)
    front = staircase.normalise(values[pareto.nondominated(values)])
    reference = front.max(axis=0) + 0.3
    points = rng.uniform(-0.5, 1.6, (20, 2))
    before = pareto.hypervolume(front, reference)
    expected = [pareto.hypervolume([*front, point], reference) - before for point in points]
    assert staircase.gain(*points.T) == pytest.approx(expected, abs=1e-12)
    level = points + staircase.lead(*points.T)[:, None]
    assert (staircase.gain(*(level - 1e-5).T) > 0).all()
    assert (staircase.gain(*(level + 1e-5).T) == 0).all()


@given(st.lists(st.tuples(st.integers(0, 5), st.integers(0, 5), st.integers(-2, 1)), max_size=20))
def test_the_archive_keeps_the_feasible_front(rows):
    archive = Archive(1, 1)
    for row in rows:
        archive.add(np.zeros(1), np.array(row, dtype=float))
    feasible = [row[:2] if row[2] <= 0 else (np.nan, np.nan) for row in rows]
    assert archive.front.tolist() == pareto.nondominated(feasible).tolist()


@given(seeds, st.integers(1, 4))
def test_the_surrogate_interpolates_and_its_gradients_are_its_own(seed, n):
    rng = np.random.default_rng(seed)
    points, x = rng.random((3 * n + 4, n)), rng.random(n)
    outputs = np.column_stack([np.exp(points.sum(axis=1)), 1e9 * np.sin(points[:, 0])])
    model = Surrogate(points[0], points, outputs)
    assert model.objectives(model.predict(points)[0]) == pytest.approx(
        outputs, rel=1e-3, abs=1e-3 * np.ptp(outputs, axis=0).min()
    )
    differences = approx_fprime(x, lambda x: model.predict(x[None])[0][0], 1e-6)
    assert model.gradients(x) == pytest.approx(differences.T, abs=1e-3 * np.abs(differences).max())


def test_the_surrogate_doubts_a_direction_that_its_data_do_not_span():
    points = np.column_stack([np.linspace(0, 1, 8), np.zeros(8)])
    model = Surrogate(points[3], points, points[:, :1] * (1, -1))
    along, across = model.predict(np.array([(0.5, 0), (0.5, 0.1)]))[1][:, 0]
    assert across > 100 * along


@given(seeds, st.integers(1, 4), st.integers(1, 3))
def test_the_gradient_of_the_misfit_is_its_own(seed, n, columns):
    rng = np.random.default_rng(seed)
    data = rng.random((8, n)), rng.normal(size=(8, columns)), np.zeros(n)
    logs = rng.uniform(-2.5, -1, n)
    steps = 1e-4 * np.eye(n)
    slopes = [(misfit(logs + h, *data)[0] - misfit(logs - h, *data)[0]) / 2e-4 for h in steps]
    assert misfit(logs, *data)[1] == pytest.approx(slopes, rel=1e-3, abs=1e-3)


def test_kriging_doubts_the_unseen_stretch_of_the_variable_that_ripples():
    points = np.random.default_rng(0).random((40, 3)) * (1, 0.6, 0.6)
    outputs = np.column_stack([points.sum(axis=1), np.sin(25 * points[:, 1]) + points[:, 2]])
    model = Kriging(points, outputs, likeliest_lengths(points, outputs))
    assert model.objectives(model.predict(points)[0]) == pytest.approx(outputs, abs=0.01)
    rippling, straight = model.predict(np.array([(0.5, 0.9, 0.3), (0.5, 0.3, 0.9)]))[1][:, 1]
    assert rippling > 10 * straight


def test_cross_validation_is_the_error_of_refitting_without_each_point():
    points = np.random.default_rng(0).random((20, 2))
    outputs = np.column_stack([np.sin(5 * points).sum(axis=1), np.exp(points.prod(axis=1))])
    lengths, errors = likeliest_lengths(points, outputs), []
    for k in range(8):
        model = Kriging(np.delete(points, k, axis=0), np.delete(outputs, k, axis=0), lengths)
        errors.append(model.objectives(model.predict(points[k : k + 1])[0])[0] - outputs[k])
    guessed = outputs[:8] - np.median(outputs[:8], axis=0)
    expected = np.abs(errors).sum(axis=0) / np.abs(guessed).sum(axis=0)
    assert Kriging(points, outputs, lengths).cross_validation(8) == pytest.approx(
        expected, rel=0.02
    )


@pytest.mark.parametrize("seed", range(3))
def test_only_a_model_that_predicts_may_leap_and_once_in_a_batch(seed):
    def origins(fun):
        return pareto.front(fun, [(0, 1)] * 4, 48, seed, batch_size=8).history.origin

    noise = origins(lambda x: np.sin([9001 * x.sum(), 7001 * x.prod()]))
    rippled = origins(lambda x: (x[0], x[1:].sum() - x[0] * (1 + np.sin(20 * x[0]))))
    assert "leap" not in set(noise)
    assert (rippled == "leap").groupby(rippled.index // 8).sum().max() == 1
