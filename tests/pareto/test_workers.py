"""`workers=k`, on a simulated clock."""

import heapq
import threading
from concurrent.futures import Executor, Future

import numpy as np
import pytest

from researchkit import Status, pareto
from tests.solvers import NO_TIME

BOX = [(-2, 2)] * 3


def bowls(x):
    return (x**2).sum(), ((x - 1) ** 2).sum()


class Clock(Executor):
    """Workers whose run times are spread tenfold. Time passes only while the caller looks."""

    def __init__(self):
        self.now = self.busy = 0.0
        self.peak, self._jobs, self._rng = 0, [], np.random.default_rng(0)

    def submit(self, task):
        self.busy += (seconds := 10 ** self._rng.random())
        heapq.heappush(self._jobs, (self.now + seconds, future := Future(), task()))
        self.peak = max(self.peak, len(self._jobs))
        return future

    def wait(self, *_):
        self.now, future, reply = heapq.heappop(self._jobs)
        future.set_result(reply)


@pytest.fixture
def run(monkeypatch):
    def run(fun=bowls, bounds=BOX, maxfev=40, **options):
        clock = Clock()
        monkeypatch.setattr("researchkit.pareto.evaluation.pool.wait", clock.wait)
        return pareto.front(fun, bounds, maxfev, executor=clock, **options), clock

    return run


def test_workers_are_kept_busy_for_the_same_front(run):
    (streamed, busy), (batched, idle) = run(maxfev=160, workers=8), run(maxfev=160, batch_size=8)
    assert (busy.peak, streamed.nfev) == (8, 160)
    assert busy.busy / (8 * busy.now) > 0.9 > 0.6 > idle.busy / (8 * idle.now)
    volumes = [pareto.hypervolume(result.fun, (3.3, 3.3)) for result in (streamed, batched)]
    assert volumes[0] > 0.99 * volumes[1]


@pytest.mark.filterwarnings("ignore:.*(unfinished line|seems to have changed)")
@pytest.mark.parametrize("integrality", [False, True])
@pytest.mark.parametrize(
    ("kept", "mode"),
    [(1, {"workers": 8}), (25, {"workers": 8}), (25, {"workers": 3}), (20, {"batch_size": 5})],
)
def test_a_killed_run_resumes_and_repeats_nothing(run, tmp_path, integrality, kept, mode):
    options = {"journal": tmp_path / "j", "integrality": integrality}
    whole, _ = run(workers=8, **options)
    lines = (tmp_path / "j").read_bytes().splitlines(keepends=True)
    (tmp_path / "j").write_bytes(b"".join(lines[: 1 + kept]) + lines[1 + kept][:30])
    calls = []
    result, _ = run(lambda x: calls.append(x) or bowls(x), **mode, **options)
    table = result.history
    assert (result.nresumed, len(calls)) == (kept, 40 - kept)
    assert len(table.drop_duplicates(["x0", "x1", "x2"])) == 40
    if mode == {"workers": 8}:  # the search is then just where it was
        columns = ["x0", "x1", "x2", "origin"]
        assert table[columns][:kept].equals(whole.history[columns][:kept])


def test_an_early_end_keeps_what_is_running(run):
    def stop(intermediate_result):
        if intermediate_result.nfev == 10:
            raise StopIteration

    result, _ = run(workers=8, callback=stop)
    assert (result.status, result.nfev) == (Status.STOPPED, 17)
    assert run(workers=8, time_limit=NO_TIME)[0].nfev == 8


def test_without_an_executor_the_workers_are_threads():
    barrier = threading.Barrier(4, timeout=60)
    assert pareto.front(lambda x: (barrier.wait(), bowls(x))[1], BOX, 8, workers=4).nfailed == 0
