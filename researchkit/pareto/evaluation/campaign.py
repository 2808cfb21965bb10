"""The loop of `front`: ask for points, evaluate them, journal them, tell them.

A run resumes by replay: the search proposes its points again, and the store answers for the
function. Where the store holds a different point, as after a change of release or batch size,
that point takes the proposal's place, so no evaluation is ever lost.
"""

import contextlib
import heapq
import sys
import warnings
from concurrent.futures import BrokenExecutor
from dataclasses import replace
from itertools import chain, count, islice

import numpy as np

from researchkit.core.interrupts import uninterrupted
from researchkit.core.result import Status
from researchkit.core.run import CHECK_LIMITS, Ending, Row, Run, Stage
from researchkit.pareto.evaluation.outage import OutageWatch
from researchkit.pareto.evaluation.pool import ExecutorGone, Pool
from researchkit.pareto.evaluation.store import Entry, Store
from researchkit.pareto.guided.search import GuidedSearch
from researchkit.pareto.problem import Problem
from researchkit.pareto.result import FrontResult

# A run gives up when this many evaluations have failed and none has worked. More would find a
# smaller working region, and would take longer to report a broken function.
PATIENCE = 24


class Campaign:
    """One call of `front`. Each evaluation has an index, its place in the order of asking."""

    def __init__(
        self,
        problem: Problem,
        store: Store,
        rng: np.random.Generator,
        maxfev: int,
        function: str | None,
    ) -> None:
        self._problem, self._store, self._function = problem, store, function
        self._search = GuidedSearch(problem, rng, store.known())
        self._watch = OutageWatch(self._search.archive)
        self._done: list[int] = []  # the indices that await being told, as they completed
        self._exceptions: dict[int, BaseException] = {}
        self._disk_error: OSError | None = None
        self._used_up = False
        self._completed = 0
        self._plan(maxfev)

    def spend(self, run: Run, pool: Pool, width: int, stream: bool) -> Stage[Ending]:
        """Evaluate `width` points at a time, as a `stream` or in batches, to the budget's end."""
        self._run, self._pool = run, pool
        try:
            yield from self._stream(width) if stream else self._batches(width)
        except ExecutorGone as error:
            advice = "This is the front so far; a journal resumes on a new executor."
            return Status.STOPPED, f"{error} {advice}"
        return self._ending()

    def report(self, status: Status) -> FrontResult:
        """Return the front. A full run that found none keeps the search's account of why."""
        self._wind_down()
        result = self._search.result()
        if status is Status.STOPPED or len(result.x):
            del result["status"], result["message"]
        result.update(nresumed=len(self._stored), interrupted=False)
        return result

    def _plan(self, maxfev: int) -> None:
        """Settle which indices the run goes through: the stored ones, and new ones up to `maxfev`.

        The new ones are the points left pending, then the gaps that a kill left, then those beyond.
        """
        store = self._store
        failures = [entry for entry in store.evaluations() if entry.result.error]
        hopeless = not self._watch.worked and len(failures) == len(store.evaluations())
        if hopeless and len(blank := self._blank(failures)) >= min(PATIENCE, maxfev):
            # That run gave up, and the function has presumably been mended.
            store.add(*(Entry(entry.index) for entry in blank))
        rules = self._problem.rules  # which may be stricter than when a point was left pending
        store.add(*(Entry(e.index) for e in store.pending() if not rules.met(e.point[None])[0]))
        stored = sorted(entry.index for entry in store.evaluations())
        self._stored, spare = set(stored[:maxfev]), max(0, maxfev - len(stored))
        pending = sorted(entry.index for entry in store.pending())[:spare]
        unused = islice((i for i in count() if i not in store.latest), spare - len(pending))
        self._indices = heapq.merge(stored[:maxfev], pending, unused)
        self._first = self._next = next(self._indices, None)
        self._designs = {tuple(e.point) for e in chain(store.evaluations(), store.pending())}

    def _batches(self, size: int) -> Stage[None]:
        """Tell each batch in the order asked, whatever order it completes in."""
        asked = self._search.asked
        while self._next in self._stored or self._may_ask():
            if self._next != self._first and self._next not in self._stored:
                yield CHECK_LIMITS
            for _ in range(size):
                self._ask()
            for index in list(asked):
                self._accept(index) if index in self._stored else self._begin(index)
            while len(self._done) < len(asked):
                self._pool.advance()
                self._receive()
            if self._done:
                self._tell(*sorted(self._done))
                yield self._row()

    def _stream(self, workers: int) -> Stage[None]:
        """Ask for a new point as each one is told, in the order of completion."""
        asked = self._search.asked
        for index in [index for index in self._store.latest if index in self._stored]:
            while self._next is not None and (self._next <= index or len(asked) < workers):
                self._ask()
            self._accept(index)
            self._tell(index)
            yield self._row()
        if asked:
            yield CHECK_LIMITS
        for index in list(asked):
            self._begin(index)

        while True:
            while len(asked) - len(self._pool.suspects) < workers and self._may_ask():
                if self._completed:
                    yield CHECK_LIMITS
                if (new := self._ask()) is not None:
                    self._begin(new)
            if not asked:
                return
            if self._done:
                self._tell(self._done[0])
                yield self._row()
            else:
                self._pool.advance()
                self._receive()

    def _may_ask(self) -> bool:
        if self._next is None or self._used_up or self._watch.outage or self._disk_error:
            return False
        return self._watch.worked or len(self._blank(self._store.evaluations())) < PATIENCE

    def _blank(self, evaluations: list[Entry]) -> list[Entry]:
        """Return the failures that give the search nothing to follow.

        A violated constraint shows the way to better designs, unless it is one constant code.
        """
        outputs, failures = self._problem.outputs, [e for e in evaluations if e.result.error]
        limits = {e: outputs.minimised(e.result)[outputs.m :] for e in failures}
        codes = {e: values.tobytes() for e, values in limits.items() if (values > 0).any()}
        return failures if len({*codes.values()}) == 1 else [e for e in failures if e not in codes]

    def _ask(self) -> int | None:
        """Choose the point of the next index, and return that. Return None if there is none."""
        if (index := self._next) is None:
            return None
        self._next, check = next(self._indices, None), self._watch.wants_check(index)
        if entry := self._store.latest.get(index):
            self._search.propose_again(entry, check=check)
        elif not self._search.propose(index, check=check, avoid=self._designs):
            self._used_up = True
            return None
        return index

    def _begin(self, index: int) -> None:
        self._pool.add(index, self._problem.box.shown(self._asked(index).point))
        self._pool.dispatch()

    def _asked(self, index: int) -> Entry:
        if entry := self._store.latest.get(index):
            return entry
        return Entry(index, self._search.asked[index].x, origin=self._search.asked[index].origin)

    def _receive(self, *, failures: bool = True) -> None:
        """Journal the pool's replies."""
        while self._pool.replies:
            with uninterrupted():
                index, reply = self._pool.replies.popleft()
                if reply.outcome.error and not failures:
                    continue
                # The first point tests the call itself: more would only repeat such a mistake.
                mistake = reply.miscounted and index == self._first
                if reply.exception and (mistake or isinstance(reply.exception, KeyboardInterrupt)):
                    raise reply.exception
                if reply.exception and not self._watch.worked:
                    self._exceptions[index] = reply.exception
                entry = replace(self._asked(index), outcome=reply.outcome, function=self._function)
                self._write(entry)
                self._accept(index)

    def _accept(self, index: int) -> None:
        self._done.append(index)
        self._completed += 1
        if self._run.bar:
            self._run.bar.show({"nfev": self._completed})

    def _write(self, *entries: Entry) -> None:
        try:
            self._store.add(*entries)
            self._disk_error = None
        except OSError as error:
            self._disk_error = error

    @uninterrupted()
    def _tell(self, *indices: int) -> None:
        for index in indices:
            self._done.remove(index)
            entry, point = self._store.latest[index], self._search.asked[index].point
            self._search.learn(entry)
            failed = entry.result.error is not None
            if not failed or self._search.rows[-1] in self._blank(self._search.rows):
                self._watch.note(index, point, failed=failed)

    def _row(self) -> Row:
        wanted = self._run.wants_iterates or (self._run.bar and not self._problem.noisy)
        x, fun = self._search.front() if wanted else np.empty((2, 0))
        return {"x": x, "fun": fun, "nfev": self._completed}

    def _wind_down(self) -> None:
        """Keep the evaluations that still finish after an early end, unless Ctrl-C says not to.

        Failures after an interruption are dropped: Ctrl-C also ends the programs that `fun` runs.
        """
        pool, interrupted = self._pool, self._run.interrupted
        wait = not isinstance(sys.exception(), SystemExit)
        try:
            self._receive(failures=not interrupted)
            pool.cancel_unbegun()
            if interrupted and wait and pool.running:
                notice = f"Waiting for {len(pool.running)} running evaluations, to keep their"
                print(
                    f"{notice} results. Press Ctrl-C to stop at once.", file=sys.stderr, flush=True
                )
            while pool.running:
                with contextlib.suppress(ExecutorGone):
                    pool.collect(block=wait)
                self._receive(failures=not interrupted)
                if not wait:
                    break
        except KeyboardInterrupt:
            if not interrupted:
                raise  # the first one; the run then asks for its report again
            self._receive(failures=False)
        pool.abandon()
        self._tell(*sorted(self._done))
        for index in sorted(self._stored - {row.index for row in self._search.rows}):
            self._search.learn(self._store.latest[index])  # the run ended before it came to these
        self._write()  # an editor may have saved an older copy since the last line
        if self._disk_error:
            warnings.warn(self._disk_advice(), stacklevel=1)

    def _disk_advice(self) -> str:
        return (
            f"{self._disk_error}. The result holds every evaluation; the journal may lack the "
            "last. Mend the disk and resume, or pass result.to_dataframe() as known."
        )

    def _ending(self) -> Ending:
        if self._watch.outage:
            streak, last = sorted(self._watch.streak), self._search.rows[-1].result.error
            self._write(*(Entry(e.index, e.x, origin=e.origin) for e in map(self._asked, streak)))
            message = (
                f"The last {len(streak)} evaluations failed, even beside designs that worked, so "
                f"this looks like an outage. The last one: {last}. Mend the "
                "cause; the same call with a journal then tries those points again."
            )
            warnings.warn(message, stacklevel=1)
            return Status.STOPPED, message
        if self._disk_error:
            return Status.STOPPED, self._disk_advice()
        if self._exceptions and not self._watch.worked:
            error = self._exceptions[min(self._exceptions)]
            if not isinstance(error, Exception):  # `sys.exit` must not end the caller's program
                error, error.__cause__ = RuntimeError(f"fun raised {error!r}."), error
            error.add_note(f"front gave up: its first {self._completed} evaluations all failed.")
            if isinstance(error, BrokenExecutor):
                error.add_note(
                    "Workers that are spawned, as on macOS and Windows, die on a function from a "
                    "notebook. Move it to a module, or use loky's ProcessPoolExecutor."
                )
            raise error
        size = f"the front has {len(self._search.front()[0])} points."
        if self._search.exhausted:
            return Status.CONVERGED, f"Every valid design has been evaluated, and {size}"
        if self._used_up:
            cause = "No new design was found within bounds and constraints, in floating point"
            return Status.STALLED, f"{cause}, and {size} Widen them, or shift the variables."
        if (more := len(self._store.evaluations()) - self._completed) > 0:
            size += f" The journal holds {more} further evaluations."
        return Status.MAX_EVALUATIONS, f"The budget is spent, and {size} Raise maxfev to refine it."
