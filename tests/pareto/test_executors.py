"""`front` on threads, processes, loky and a real local Dask cluster."""

import _thread
import os
import signal
import sys
import threading
import time
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor, wait
from contextlib import suppress
from functools import partial
from itertools import count
from multiprocessing import get_context
from types import SimpleNamespace

import loky
import pytest

from researchkit import Status, pareto
from researchkit.problems.pareto import lis

LIS = lis()
# Forking saves seconds for each new worker, but Windows lacks it and on macOS it is unsafe.
PROCESSES = get_context("fork" if sys.platform == "linux" else "spawn")


def run(fun=LIS.fun, **options):
    return pareto.front(fun, LIS.bounds, **{"maxfev": 36, "batch_size": 4} | options)


def crashing(x):
    if x[0] > 8.7:  # the first design has one point in each twelfth of the range
        os._exit(1)
    return LIS.fun(x)


def prepare():
    os.environ["PREPARED"] = "yes"


def needing_preparation(x):
    return crashing(x) if "PREPARED" in os.environ else None


def interrupted_once(x):
    signal.raise_signal(signal.SIGINT)
    return x


def test_the_order_of_completion_does_not_matter():
    with ThreadPoolExecutor(4) as pool:
        result = run(lambda x: time.sleep(x[1] % 0.01) or LIS.fun(x), executor=pool)
    assert result.history.equals(run().history)


def test_a_batch_runs_at_once():
    barrier = threading.Barrier(4, timeout=60)
    with ThreadPoolExecutor(4) as pool:
        assert run(lambda x: (barrier.wait(), LIS.fun(x))[1], executor=pool).nfailed == 0


class UnpicklableError(Exception):
    def __init__(self, step, lock):
        super().__init__(f"step {step}")
        self.lock = lock


class UnloadableError(Exception):
    def __init__(self, step, residual):
        super().__init__(f"step {step}, residual {residual}")


def misbehaving(x):
    """Each of the first six twelfths of the range goes wrong in its own way."""
    match int((x[0] + 5) / 1.25):
        case 0:
            raise UnpicklableError(3, threading.Lock())
        case 1:
            raise UnloadableError(3, 1e9)
        case 2:
            sys.exit(2)
        case 3:
            raise GeneratorExit
        case 4:
            return []
        case 5:
            return "diverged"
    return LIS.fun(x)


def assert_as_without_executor(executor):
    expected = run(misbehaving, maxfev=16).history
    assert expected.error.nunique() == 6
    assert run(misbehaving, maxfev=16, executor=executor).history.equals(expected)


def assert_only_the_guilty_fail(result, nfev):
    table = result.history
    assert result.nfev == len(table.drop_duplicates(["x0", "x1"])) == nfev
    assert table.error.notna().tolist() == (table.x0 > 8.7).tolist()
    assert result.nfailed >= 1


def test_whatever_the_function_does_is_the_same_on_threads_and_processes():
    with ThreadPoolExecutor(2) as threads, ProcessPoolExecutor(2, get_context("spawn")) as pool:
        assert_as_without_executor(threads)
        assert_as_without_executor(pool)


@pytest.mark.parametrize("mode", [{"batch_size": 2}, {"batch_size": None, "workers": 2}])
def test_a_crash_in_a_process_pool_costs_only_the_guilty_point(mode):
    with ProcessPoolExecutor(2, PROCESSES) as pool, pytest.warns(match="initializer"):
        result = run(crashing, executor=pool, **mode)
    assert_only_the_guilty_fail(result, 36)


def assert_ctrl_c_keeps_what_workers_are_running(executor, folder, monkeypatch):
    """The seventh and eighth points run until `front` says that it is waiting for them."""
    folder.mkdir()
    said = []

    def fun(x):
        for call in count(1):  # the workers number their calls by the files that they create
            with suppress(FileExistsError):
                (folder / f"call {call}").touch(exist_ok=False)
                break
        deadline = time.monotonic() + 120
        while call > 6 and not (folder / "waiting").exists() and time.monotonic() < deadline:
            time.sleep(0.01)
        return x**2

    def press_or_wait(*arguments):
        """Press only while `front` waits, since a worker can begin before `submit` has returned."""
        if (folder / "call 8").exists() and not said:
            signal.raise_signal(signal.SIGINT)
        return wait(*arguments)

    def write(text):
        said.append(text)
        (folder / "waiting").touch()

    options = {"batch_size": None, "workers": 2, "executor": executor, "journal": folder / "j"}
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stderr", SimpleNamespace(write=write, flush=lambda: None))
        patch.setattr("researchkit.pareto.evaluation.pool.wait", press_or_wait)
        result = run(fun, **options)
    assert said[0].startswith("Waiting for 2 running evaluations")
    assert (result.status, result.interrupted, result.nfailed) == (Status.STOPPED, True, 0)
    assert result.nfev == len(pareto.read_journal(folder / "j")) == 8
    resumed = run(fun, maxfev=14, **options)
    assert (resumed.nresumed, resumed.nfev, len(list(folder.glob("call*")))) == (8, 14, 14)


def test_loky_keeps_its_work_on_ctrl_c_and_a_crash_costs_only_the_guilty_point(
    tmp_path, monkeypatch
):
    with loky.ProcessPoolExecutor(2) as pool:
        assert_as_without_executor(pool)
        assert_ctrl_c_keeps_what_workers_are_running(pool, tmp_path / "run", monkeypatch)
        with pytest.warns(match="initializer"):
            result = run(lambda x: crashing(x), executor=pool, batch_size=2, maxfev=12)
    assert_only_the_guilty_fail(result, 12)


def test_pools_from_a_callable_keep_their_initializer_after_a_crash():
    make = partial(ProcessPoolExecutor, mp_context=PROCESSES, initializer=prepare)
    assert_only_the_guilty_fail(run(needing_preparation, executor=make), 36)


class Cluster(Executor):
    """Completes nothing until four points are in, and then loses all that ran beside a crash."""

    def __init__(self):
        self.held, self.count = [], 0

    def submit(self, task):
        self.held.append((Future(), task()))
        future, self.count = self.held[-1][0], self.count + 1
        if self.count >= 4:
            crashed = any(reply.outcome.error for _, reply in self.held)
            for held, reply in self.held:
                held.set_exception(OSError("lost")) if crashed else held.set_result(reply)
            self.held = []
        return future


@pytest.mark.parametrize("mode", [{}, {"batch_size": None, "workers": 4}])
def test_points_lost_with_a_neighbour_run_again(mode):
    first = run(maxfev=4).history.x0
    result = run(lambda x: None if x[0] == first[2] else x**2, executor=Cluster(), **mode)
    assert result.history.x0[result.history.error.notna()].tolist() == [first[2]]


def test_an_executor_with_no_number_of_workers_gets_a_warning():
    with ThreadPoolExecutor(2) as pool, pytest.warns(match="workers=k.*batch_size=k"):
        run(executor=pool, batch_size=None, maxfev=2)


@pytest.mark.parametrize("threads", [0, 2])
def test_a_function_that_always_exits_does_not_end_the_program(threads):
    with ThreadPoolExecutor(2) as pool, pytest.raises(RuntimeError, match=r"SystemExit\(3\)"):
        run(lambda x: sys.exit(3), executor=pool if threads else None)


def test_an_exit_on_a_signal_is_no_failure_of_the_design():
    before = signal.signal(signal.SIGTERM, lambda *_: sys.exit(143))
    try:
        with pytest.raises(SystemExit) as caught:
            run(lambda x: signal.raise_signal(signal.SIGTERM) if x[0] > 8.7 else x)
    finally:
        signal.signal(signal.SIGTERM, before)
    assert caught.value.result.nfailed == 0


def test_a_function_that_cannot_reach_the_workers_shows_why():
    with (
        ProcessPoolExecutor(1, get_context("spawn")) as pool,
        pytest.raises(Exception, match="local object"),
    ):
        run(lambda x: x, executor=pool)


def test_an_executor_that_closes_leaves_the_front_so_far():
    with ThreadPoolExecutor(2) as pool:
        result = run(executor=pool, callback=lambda x: pool.shutdown())
    assert (result.status, result.nfev) == (Status.STOPPED, 4)
    assert "takes no more work" in result.message


@pytest.mark.filterwarnings("ignore:fun seems to have changed")
def test_ctrl_c_returns_the_front_so_far_and_the_run_resumes(tmp_path):
    calls = count(1)
    result = run(
        lambda x: signal.raise_signal(signal.SIGINT) if next(calls) == 19 else LIS.fun(x),
        journal=tmp_path / "j",
    )
    assert (result.status, result.interrupted, result.nfailed) == (Status.STOPPED, True, 0)
    assert result.nfev == len(pareto.read_journal(tmp_path / "j")) == 18
    assert run(journal=tmp_path / "j").history.equals(run().history)


@pytest.mark.parametrize("mode", [{}, {"batch_size": None, "workers": 4}])
@pytest.mark.parametrize(("presses", "kept"), [(1, 19), (2, 16)])
def test_ctrl_c_waits_for_what_is_running_and_a_second_does_not(
    mode, presses, kept, tmp_path, monkeypatch
):
    calls, release, said = count(1), threading.Event(), []

    def press():
        if sys.platform == "win32":  # which cannot send a signal to a thread
            _thread.interrupt_main()
        else:
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)

    def fun(x):
        if (call := next(calls)) == 20:
            press()
        if call > 16:
            release.wait(60)
        return 1 / 0 if call == 18 else LIS.fun(x)  # as if Ctrl-C had ended its program

    def write(text):
        said.append(text)
        release.set() if presses == 1 else press()

    monkeypatch.setattr(sys, "stderr", SimpleNamespace(write=write, flush=lambda: None))
    with ThreadPoolExecutor(4) as pool:
        result = run(fun, executor=pool, journal=tmp_path / "j", **mode)
        release.set()
    assert said[0].startswith("Waiting for 4 running evaluations")
    assert (result.status, result.interrupted, result.nfailed) == (Status.STOPPED, True, 0)
    assert result.nfev == len(pareto.read_journal(tmp_path / "j")) == kept


def test_a_worker_process_finishes_through_the_first_ctrl_c():
    with ProcessPoolExecutor(1, PROCESSES) as pool:
        assert run(interrupted_once, executor=pool, maxfev=4).nfev == 4


def test_a_dask_cluster_gives_the_same_result_and_survives_ctrl_c_and_a_crash(
    tmp_path, monkeypatch
):
    distributed = pytest.importorskip("distributed")
    import dask

    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        distributed.LocalCluster(
            host="127.0.0.1",
            n_workers=3,  # the bad point kills two, and on a busy machine Dask may restart neither
            threads_per_worker=1,
            dashboard_address=None,
            worker_dashboard_address="127.0.0.1:0",
            local_directory=tmp_path,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        executor = client.get_executor(pure=False)
        assert_as_without_executor(executor)
        assert_ctrl_c_keeps_what_workers_are_running(executor, tmp_path / "run", monkeypatch)
        result = run(
            lambda x: os._exit(1) if x[0] > 8.7 else x**2,
            executor=executor,
            maxfev=12,
        )
    assert_only_the_guilty_fail(result, 12)
    assert result.history.error.dropna().str.startswith("KilledWorker").all()
