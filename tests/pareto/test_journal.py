"""No evaluation is lost, none is repeated, and a refused journal is left as it was."""

import errno
import json
import os
import signal
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from researchkit import Status, pareto

pytestmark = pytest.mark.filterwarnings("ignore:.*(unfinished line|seems to have changed)")
BOX = [(-2, 2), (-2, 2)]
VERSION_1 = Path(__file__).with_name("journal_version_1.jsonl")


class Model:
    """Two bowls with a failing region, and a log of the calls."""

    def __init__(self):
        self.calls = []

    def __call__(self, x):
        self.calls.append(tuple(x))
        return (
            (np.nan, 0) if x[1] > 1 else ((x[0] - 1) ** 2 + x[1] ** 2, (x[0] + 1) ** 2 + x[1] ** 2)
        )


front = partial(pareto.front, bounds=BOX, maxfev=22, batch_size=4)
pics = partial(pareto.pics, bounds=BOX, maxfev=60, sample=10, step=0.02)


def same(first, second):
    return (
        first.history.equals(second.history)
        and np.array_equal(first.x, second.x)
        and first.nfev == second.nfev
    )


@pytest.fixture
def path(tmp_path):
    return tmp_path / "runs" / "journal.jsonl"


@pytest.fixture(
    scope="module",
    params=[partial(front, maxfev=16), partial(pics, maxfev=25)],
    ids=["front", "pics"],
)
def finished(request, tmp_path_factory):
    path = tmp_path_factory.mktemp("journal") / "journal.jsonl"
    model = Model()
    result = request.param(model, journal=path)
    return request.param, path, path.read_bytes(), result, model.calls


@given(share=st.floats(0, 1), padding=st.sampled_from([b"", b"\0\0\0"]))
def test_a_journal_cut_at_any_byte_resumes_to_the_same_result(finished, share, padding):
    solve, path, content, result, calls = finished
    cut = content[: round(share * len(content))]
    path.write_bytes(cut + padding * (not cut.endswith(b"}")))
    model = Model()
    assert same(solve(model, journal=path), result)
    assert model.calls == calls[max(cut.count(b"}") - 1, 0) :]
    assert path.read_bytes() == content


def test_a_larger_budget_carries_on_and_a_smaller_one_loses_nothing(finished):
    solve, path, content, result, calls = finished
    path.write_bytes(content)
    model = Model()
    assert same(
        solve(model, journal=path, maxfev=len(calls) + 13), solve(Model(), maxfev=len(calls) + 13)
    )
    assert len(model.calls) == 13
    assert same(solve(model, journal=path), result)
    assert len(pareto.read_journal(path)) == len(calls) + 13 == len(calls) + len(model.calls)


def test_holes_in_a_batch_are_filled(path):
    model = Model()
    result = front(model, journal=path)
    header, *lines = path.read_text().splitlines(keepends=True)
    path.write_text("".join([header, *lines[:16], lines[19], lines[17]]))
    resumed = Model()
    assert same(front(resumed, journal=path), result)
    assert resumed.calls == [model.calls[i] for i in (16, 18, 20, 21)]


def test_another_batch_size_still_uses_every_evaluation(path):
    first, second = Model(), Model()
    front(first, journal=path)
    result = front(second, journal=path, batch_size=3, maxfev=30)
    assert (len(second.calls), result.nresumed) == (8, 22)
    assert np.array_equal(result.history[["x0", "x1"]], first.calls + second.calls)


@pytest.mark.parametrize("solve", [front, pics])
def test_a_run_without_a_seed_resumes_with_the_one_it_drew(solve, path):
    result, model = solve(Model(), journal=path, seed=None), Model()
    assert same(solve(model, journal=path, seed=None), result)
    assert model.calls == []


def test_a_mended_function_gets_a_fresh_try(path):
    with pytest.raises(NameError):
        front(lambda x: eval("misspelt"), journal=path)
    assert pareto.read_journal(path).error.str.contains("misspelt").all()
    assert same(front(Model(), journal=path), front(Model()))
    assert len(pareto.read_journal(path)) == 22


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no forked workers")
def test_a_killed_process_with_living_workers_leaves_a_journal_that_resumes(path):
    program = f"""
import multiprocessing, time
from concurrent.futures import ProcessPoolExecutor
from researchkit import pareto
def model(x):
    time.sleep(0.02)
    return x[0] ** 2 + x[1] ** 2, x[0]
pool = ProcessPoolExecutor(2, multiprocessing.get_context("fork"))
pareto.front(model, {BOX}, 10_000, batch_size=4, executor=pool, journal={str(path)!r})
"""
    solve = partial(pareto.front, lambda x: (x[0] ** 2 + x[1] ** 2, x[0]), BOX, batch_size=4)
    with subprocess.Popen([sys.executable, "-c", program], start_new_session=True) as process:
        try:
            while process.poll() is None and not (
                path.exists() and path.read_bytes().count(b"\n") > 18
            ):
                time.sleep(0.01)
            with pytest.raises(ValueError, match="in use by another run"):
                solve(journal=path)
            process.kill()
            process.wait()
            stored = len(pareto.read_journal(path))
            result = solve(journal=path, maxfev=stored + 10)
        finally:
            os.killpg(process.pid, signal.SIGKILL)
    assert result.nresumed == stored
    assert same(result, solve(maxfev=stored + 10))


@pytest.mark.parametrize(
    ("options", "change", "message"),
    [
        ({"bounds": [(-2, 2), (-2, 3)]}, None, "another problem.*bounds="),
        ({"n_constraints": 1}, None, "n_constraints=0"),
        ({"maximize": True}, None, "maximize="),
        ({"seed": 1}, None, "seed=0"),
        ({"label": "v2"}, None, "label=None"),
        ({}, (b'"front"', b'"pics"'), "method='pics'"),
        ({}, (b'"version": 3', b'"version": 4'), "version 4.*Upgrade"),
        ({"integrality": True}, None, "integrality="),
        ({}, (b'"index": 2,', b'"index": 2'), "Line 4 .* not JSON"),
        ({}, (b"[[-2.0,", b"[[NaN,"), "first line .* bounds"),
        ({}, (b'"index": 2,', b""), "Line 4 .* lacks 'index'"),
        ({}, (b'"index": 2, "x": [', b'"index": 2, "x": [0, '), "Line 4 .* length 2"),
        ({}, (b'{"format"', b"a,b\n"), "not a researchkit journal"),
    ],
)
def test_a_wrong_journal_is_refused_and_left_untouched(path, options, change, message):
    front(Model(), journal=path, maxfev=5)
    content = path.read_bytes().replace(*change or (b"", b"")) + b'{"index": 5, "x'
    path.write_bytes(content)
    with pytest.raises(ValueError, match=message):
        front(lambda x: pytest.fail("fun was called"), journal=path, **options)
    assert path.read_bytes() == content


@pytest.mark.parametrize("content", [b"my notes", b'{"a": 1}', b"\x89PNG\r\n", b"[1, 2]\n"])
def test_another_kind_of_file_is_never_taken_for_a_torn_journal(tmp_path, content):
    (tmp_path / "file").write_bytes(content)
    with pytest.raises(ValueError, match="not a researchkit journal"):
        front(Model(), journal=tmp_path / "file")
    assert (tmp_path / "file").read_bytes() == content


def test_every_line_is_strict_json(finished):
    for line in finished[2].splitlines():
        assert isinstance(json.loads(line, parse_constant=pytest.fail), dict)


@pytest.mark.parametrize(
    "resave", [bytes, lambda b: b"\xef\xbb\xbf" + b.replace(b"\n", b"\r\n\r\n")]
)
def test_version_1_opens_whole(tmp_path, resave):
    path = tmp_path / "old.jsonl"
    path.write_bytes(resave(VERSION_1.read_bytes()))
    table = pareto.read_journal(path)
    assert table.x0.tolist() == [0.125, 0.25, 1.0, 0.75, 0.0625]
    assert table.g[1:4].tolist() == [0.5, -np.inf, 0.875]
    assert table.on_front.tolist() == [False, True, False, False, False]
    assert table.error[4] == "OSError: disque plein, arrêt"
    result = pareto.front(
        lambda x: (9, 0, 0), [(0, 1), (2, 2)], 7, 3, 1, (False, True), journal=path, label="beam"
    )
    assert (result.nresumed, result.nfailed, result.fun.tolist()) == (5, 3, [[0.25, 0.5]])
    assert len(pareto.read_journal(path)) == 7


def rename_a_copy_over(path, old):
    path.with_suffix(".tmp").write_bytes(path.read_bytes())
    path.with_suffix(".tmp").replace(path)


SAVES = {
    "renamed over": rename_a_copy_over,
    "moved aside": lambda path, old: path.write_bytes(path.rename(f"{path}~").read_bytes()),
    "an old copy": lambda path, old: path.write_bytes(old),
    "no last line end": lambda path, old: path.write_bytes(path.read_bytes().rstrip()),
    "Windows": lambda path, old: path.write_bytes(b"\xef\xbb\xbf" + old.replace(b"\n", b"\r\n")),
    "half written": lambda path, old: path.write_bytes(old[:-20]),
    "deleted": lambda path, old: path.unlink(),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("save", SAVES)
@pytest.mark.parametrize("when", [2, 6])
def test_the_journal_survives_being_saved_in_mid_run(path, save, when):
    copies = []

    def callback(x):
        copies.append(path.read_bytes())
        if len(copies) == when:
            SAVES[save](path, copies[0])
            with pytest.raises(ValueError, match="in use by another run"):
                front(Model(), journal=path)

    front(Model(), journal=path, callback=callback)
    front(Model(), journal=path.with_name("untouched"))
    assert path.read_bytes() == path.with_name("untouched").read_bytes()


def test_an_edit_in_mid_run_is_kept_aside(path):
    def annotate(intermediate_result):
        if intermediate_result.nit == 2:
            path.write_text(path.read_text() + "my note\n")

    with pytest.warns(match="journal.jsonl.edited1"):
        front(Model(), journal=path, callback=annotate)
    assert len(pareto.read_journal(path)) == 22
    assert Path(f"{path}.edited1").read_text().endswith("my note\n")


def refusal(code):
    def refuse(*_):
        raise OSError(code, os.strerror(code))

    return refuse


@pytest.mark.parametrize("options", [{}, {"batch_size": None, "workers": 3}])
def test_a_full_disk_ends_the_run_with_all_that_was_paid_for(path, monkeypatch, options):
    def fill(intermediate_result):
        if intermediate_result.nfev >= 8:
            monkeypatch.setattr(os, "fsync", refusal(errno.ENOSPC))

    model = Model()
    with pytest.warns(match="No space left.*journal.jsonl"):
        result = front(model, journal=path, callback=fill, **options)
    assert result.status is Status.STOPPED
    assert "journal.jsonl" in result.message
    assert result.nfev == len(model.calls) < 22
    monkeypatch.undo()
    assert front(Model(), journal=path, **options).nfev == 22


def test_a_file_system_without_locks_gets_a_warning(path, monkeypatch):
    lock = "msvcrt.locking" if sys.platform == "win32" else "fcntl.flock"
    monkeypatch.setattr(lock, refusal(errno.ENOLCK))
    with pytest.warns(match="journal.jsonl cannot be locked"):
        front(Model(), journal=path)
    assert len(pareto.read_journal(path)) == 22
    assert (
        os.listdir(path.parent) == [path.name] or sys.platform == "win32"
    )  # its lock's file stays


def test_version_1_becomes_version_2_when_a_point_is_pending(tmp_path):
    path = tmp_path / "old.jsonl"
    path.write_bytes(b"\xef\xbb\xbf" + VERSION_1.read_bytes())
    before = pareto.read_journal(path)
    reopen = partial(
        pareto.FrontSearch, [(0, 1), (2, 2)], 3, 1, (False, True), journal=path, label="beam"
    )
    x = reopen().ask()
    assert json.loads(path.read_bytes().splitlines()[0])["version"] == 2
    assert pareto.read_journal(path).equals(before)
    assert (reopen().result().nfev, reopen().pending.tolist()) == (5, [x.tolist()])


def test_zeros_after_the_first_byte_are_a_cut_and_not_utf_16(finished):
    solve, path, content, result, _ = finished
    path.write_bytes(b"{\0\0\0")
    assert same(solve(Model(), journal=path), result)
    assert path.read_bytes() == content
