"""An outage stops a run and is retried. Bad designs and bad luck do neither."""

from itertools import count

import numpy as np
import pytest

from researchkit import Status, pareto

BOX = [(-8, 8)] * 3
MODES = [{}, {"batch_size": 8}, {"workers": 1}, {"workers": 4}, {"integrality": True}]


def bowls(x):
    return (x**2).sum(), ((x - 3) ** 2).sum()


@pytest.mark.parametrize("mode", MODES, ids=str)
@pytest.mark.parametrize("healthy", [3, 20])
@pytest.mark.filterwarnings("ignore:fun seems to have changed")
def test_an_outage_stops_the_run_and_a_resume_retries_its_points(mode, healthy, tmp_path):
    calls, retried = count(1), []
    options = {"bounds": BOX, "maxfev": healthy + 30, "journal": tmp_path / "j", **mode}

    def licensed(x):
        if next(calls) > healthy:
            raise ConnectionError("no licence")
        return bowls(x)

    for _ in range(2):  # a resume that comes too early loses nothing either
        with pytest.warns(match="outage.*no licence"):
            first = pareto.front(licensed, **options)
        assert (first.status, first.nfev - first.nfailed) == (Status.STOPPED, healthy)
        assert first.nfailed <= 24
    second = pareto.front(lambda x: retried.append(tuple(x)) or bowls(x), **options)
    failed = first.history[first.history.error.notna()]
    assert (second.nfev, second.nfailed, len(retried)) == (healthy + 30, 0, 30)
    assert set(map(tuple, failed[["x0", "x1", "x2"]].values)) <= set(retried)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("mode", [{}, {"batch_size": 30}, {"integrality": True}], ids=str)
@pytest.mark.parametrize("cause", ["region", "chance"])
def test_a_function_that_mostly_fails_is_no_outage(mode, cause):
    rng = np.random.default_rng(1)

    def fun(x):
        return None if (x[0] > -6 if cause == "region" else rng.random() < 0.6) else bowls(x)

    assert pareto.front(fun, BOX, 150, **mode).nfev == 150


@pytest.mark.filterwarnings("error")
def test_the_bad_designs_that_a_finite_box_leaves_for_last_are_no_outage():
    result = pareto.front(lambda x: None if x[0] > 3 else bowls(x), [(0, 9)] * 2, integrality=True)
    assert (result.nfev, result.nfailed) == (100, 60)


@pytest.mark.parametrize("output", [[], [1.0], "diverged", [[1, 2], [3]]])
def test_a_malformed_output_is_a_failure_even_as_the_first(output):
    calls = count()
    result = pareto.front(lambda x: output if next(calls) in (0, 9) else bowls(x), BOX, 12)
    assert result.history.error[0] == result.history.error[9]
    assert result.nfailed == 2
