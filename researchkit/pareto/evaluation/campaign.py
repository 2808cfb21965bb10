"""The loop of `front`: ask for points, evaluate them, journal them, tell them.

A run resumes by replay: the search proposes its points again, and the journal answers for the
function. Where the journal holds a different point, as after a change of release or batch size,
that point takes the proposal's place, so no evaluation is ever lost.
"""

import contextlib
import sys
import warnings
from typing import Any

from researchkit.core.checks import Array
from researchkit.core.interrupts import uninterrupted
from researchkit.core.result import Status
from researchkit.core.run import CHECK_LIMITS, Ending, Row, Run, Stage
from researchkit.pareto.box import Box
from researchkit.pareto.evaluation.journal import Journal
from researchkit.pareto.evaluation.journal_format import Entry, evaluations
from researchkit.pareto.evaluation.outage import OutageWatch
from researchkit.pareto.evaluation.pool import ExecutorGone, Pool
from researchkit.pareto.guided.search import GuidedSearch
from researchkit.pareto.guided.strategy import Proposal
from researchkit.pareto.outcome import Outcome
from researchkit.pareto.result import FrontResult

# A run gives up when this many evaluations have failed and none has worked. More would find a
# smaller working region, and would take longer to report a broken function.
PATIENCE = 24


class Campaign(GuidedSearch):
    """One call of `front`. Each evaluation has an index, its place in the order of asking."""

    def __init__(self, box: Box, seed: Any, n_constraints: int, maximize: Any, known: Any) -> None:
        super().__init__(box, seed, n_constraints, maximize, known)
        archive = self._archive
        self._watch = OutageWatch(archive.points[archive.usable], archive.points[archive.failed])
        self._next = 0
        self._asked: dict[int, Proposal] = {}  # and not yet told
        self._done: dict[int, Outcome] = {}  # likewise
        self._stored: dict[int, Outcome] = {}  # the journal's evaluations
        self._points: dict[int, Array] = {}  # of each index that is asked for or journalled
        self._journalled: set[tuple[float, ...]] = set()
        self._exceptions: dict[int, BaseException] = {}
        self._disk_error: OSError | None = None
        self._completed = self._resumed = 0
        self._used_up = False

    def spend(
        self, run: Run, pool: Pool, journal: Journal | None, maxfev: int, width: int, stream: bool
    ) -> Stage[Ending]:
        """Evaluate `width` points at a time, as a `stream` or in batches, to the budget's end."""
        self._run, self._pool, self._journal = run, pool, journal
        self._read_journal(maxfev)
        try:
            yield from self._stream(maxfev, width) if stream else self._batches(maxfev, width)
        except ExecutorGone as error:
            advice = "This is the front so far; a journal resumes on a new executor."
            return Status.STOPPED, f"{error} {advice}"
        return self._ending()

    def report(self, status: Status) -> FrontResult:
        """Return the front. A full run that found none keeps the search's account of why."""
        self._wind_down()
        result = self.result()
        if status is Status.STOPPED or len(result.x):
            del result["status"], result["message"]
        result.update(nresumed=self._resumed, interrupted=False)
        return result

    def _batches(self, maxfev: int, size: int) -> Stage[None]:
        """Tell each batch in the order asked, whatever order it completes in."""
        while self._next < maxfev and (self._next in self._stored or self._may_ask()):
            if self._next > 0 and self._next not in self._stored:
                yield CHECK_LIMITS
            for _ in range(min(size, maxfev - self._next)):
                self._ask()
            for index in list(self._asked):
                self._resume(index) if index in self._stored else self._begin(index)
            while len(self._done) < len(self._asked):
                self._pool.advance()
                self._receive()
            if self._done:
                self._tell(*sorted(self._done))
                yield self._row()

    def _stream(self, maxfev: int, workers: int) -> Stage[None]:
        """Ask for a new point as each one is told, in the order of completion."""
        for index in list(self._stored):
            while self._next <= index or (len(self._asked) < workers and self._next < maxfev):
                self._ask()
            self._resume(index)
            self._tell(index)
            yield self._row()
        if self._asked:
            yield CHECK_LIMITS
        for index in list(self._asked):
            self._begin(index)

        while True:
            while len(self._asked) - self._pool.suspects < workers and self._next < maxfev:
                if not self._may_ask():
                    break
                if self._completed:
                    yield CHECK_LIMITS
                if (index := self._ask()) in self._asked:
                    self._begin(index)
            if not self._asked:
                return
            if self._done:
                self._tell(next(iter(self._done)))
                yield self._row()
            else:
                self._pool.advance()
                self._receive()

    def _may_ask(self) -> bool:
        hopeless = not self._watch.worked and self._completed >= PATIENCE
        return not (hopeless or self._used_up or self._watch.outage or self._disk_error)

    def _ask(self) -> int:
        """Choose the point of the next index. If the box is used up, the index stays empty."""
        index, self._next = self._next, self._next + 1
        check = self._watch.wants_check(index)
        proposal: Proposal | None
        if index in self._points:
            proposal = self._propose_again(self._points[index], check=check)
        else:
            proposal = self._propose(check=check)
            while proposal and tuple(self._design(proposal)) in self._journalled:
                self._tried.add(tuple(self._design(proposal)))  # a later index holds it
                self._withdraw(proposal)
                proposal = self._propose()
        if proposal:
            self._asked[index], self._points[index] = proposal, self._design(proposal)
        self._used_up |= proposal is None
        return index

    def _begin(self, index: int) -> None:
        self._pool.add(index, self._points[index])
        self._pool.dispatch()

    def _resume(self, index: int) -> None:
        self._resumed += 1
        self._accept(index, self._stored[index])

    def _receive(self, *, failures: bool = True) -> None:
        """Journal the pool's replies."""
        while self._pool.replies:
            with uninterrupted():
                index, reply = self._pool.replies.popleft()
                if reply.outcome.error and not failures:
                    continue
                # The first point tests the call itself: more would only repeat such a mistake.
                mistake = reply.miscounted and index == 0
                if reply.exception and (mistake or isinstance(reply.exception, KeyboardInterrupt)):
                    raise reply.exception
                if reply.exception and not self._watch.worked:
                    self._exceptions[index] = reply.exception
                self._accept(index, reply.outcome)
                self._write(Entry(index, self._points[index], reply.outcome))

    def _accept(self, index: int, outcome: Outcome) -> None:
        self._done[index] = outcome
        self._completed += 1
        if self._run.bar:
            self._run.bar.show({"nfev": self._completed})

    def _write(self, *entries: Entry) -> None:
        try:
            if self._journal:
                self._journal.append(*entries)
            self._disk_error = None
        except OSError as error:
            self._disk_error = error

    @uninterrupted()
    def _tell(self, *indices: int) -> None:
        for index in indices:
            outcome = self._done.pop(index)
            self._settle(self._asked.pop(index), self._points[index], outcome)
            self._watch.note(index, self._archive.points[-1], failed=outcome.error is not None)

    def _row(self) -> Row:
        x, fun = self.front if self._run.wants_iterates or self._run.bar else ((), ())
        return {"x": x, "fun": fun, "nfev": self._completed}

    def _read_journal(self, maxfev: int) -> None:
        lines = self._journal.lines if self._journal else []
        stored = evaluations(lines)
        hopeless = not self._watch.worked and all(outcome.error for _, outcome in stored.values())
        if hopeless and len(stored) >= min(PATIENCE, maxfev):
            return  # that run gave up, and the function has presumably been mended
        last = {line.index: line for line in lines if line.index < maxfev}
        self._stored = {index: outcome for index, (_, outcome) in stored.items() if index < maxfev}
        self._points = {i: line.x for i, line in last.items() if line.x is not None}
        self._journalled = {tuple(x) for x in self._points.values()}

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
                notice = f"Waiting for {pool.running} running evaluations, to keep their results."
                print(f"{notice} Press Ctrl-C to stop at once.", file=sys.stderr, flush=True)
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
            streak = sorted(self._watch.streak)
            self._write(*(Entry(index, self._points[index]) for index in streak))
            message = (
                f"The last {len(streak)} evaluations failed, even beside designs that worked, so "
                f"this looks like an outage. The last one: {self._told[-1][1].error}. Mend the "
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
            raise error
        size = f"the front has {len(self._archive.front)} points."
        if self._box.size <= len(self._tried):
            return Status.CONVERGED, f"Every design in the box has been evaluated, and {size}"
        if self._used_up:
            cause = "The bounds are so close that floating point leaves no new design between them"
            return Status.STALLED, f"{cause}, and {size} Widen them, or shift the variables."
        return Status.MAX_EVALUATIONS, f"The budget is spent, and {size} Raise maxfev to refine it."
