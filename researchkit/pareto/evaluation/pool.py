"""Keep evaluations running on an executor, and find out which point killed a worker.

`call` catches all that the function raises, so a future that raises has lost its worker. That may
be a neighbour's fault, and the point runs again as a suspect. Only a second loss counts.

One dead worker breaks a process pool for good. The run then goes on in pools of one worker each,
where a crash harms no other point and names the guilty one.
"""

import multiprocessing
import os
import warnings
from collections import deque
from collections.abc import Callable
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    Executor,
    Future,
    ProcessPoolExecutor,
    ThreadPoolExecutor,
    wait,
)
from contextlib import ExitStack, nullcontext
from dataclasses import dataclass
from functools import partial
from typing import Any

from researchkit.core.checks import Array, require_callable
from researchkit.core.interrupts import uninterrupted
from researchkit.pareto.evaluation.call import Reply, call, call_on_worker
from researchkit.pareto.evaluation.workers import Objectives, require_executor
from researchkit.pareto.outcome import Outputs

_POLL = 0.2  # seconds; on some systems Ctrl-C cannot end an endless wait


class ExecutorGone(RuntimeError):  # noqa: N818
    """The executor takes no more work."""


@dataclass
class _Job:
    index: int
    x: Array
    suspect: bool = False
    solo: Executor | None = None  # the pool of one worker that runs it, if any


class Pool(ExitStack):
    """Run up to `width` evaluations at once. As a context, it closes the executors that it made.

    Attributes
    ----------
    replies : deque of (index, Reply)
        What has completed, for the caller to take.
    running : dict
        The evaluations that are with an executor.
    suspects : deque
        The points that wait to run again, and hold no worker meanwhile.
    """

    def __init__(
        self, fun: Objectives, outputs: Outputs, executor: Any, width: int, *, threads: bool
    ) -> None:
        super().__init__()
        require_callable("fun", fun)
        self._fun, self._outputs, self._width = fun, outputs, width
        self._make_solo: Callable[..., Executor] | None = None
        if callable(executor) and not isinstance(executor, Executor):
            self._make_solo, executor = executor, None
        require_executor(executor)
        if threads and executor is None and self._make_solo is None:
            executor = ThreadPoolExecutor(width)
            self.callback(executor.shutdown, wait=False)
        self._shared: Executor | None = executor
        self._start_method: Future[Any] | None = None
        self._idle_solos: list[Executor] = []
        self._queue: deque[_Job] = deque()
        self.suspects: deque[_Job] = deque()
        self.running: dict[Future[Reply], _Job] = {}
        self._witnesses: set[Future[Reply]] = set()  # what must end before a suspect runs again
        self.replies: deque[tuple[int, Reply]] = deque()

    def add(self, index: int, x: Array) -> None:
        """Queue a point. `dispatch` or `advance` begins it."""
        self._queue.append(_Job(index, x))

    def dispatch(self) -> None:
        """Give queued points to the free workers."""
        if self.suspects and (self._make_solo or self._witnesses.isdisjoint(self.running)):
            self._queue.appendleft(self.suspects.popleft())
        while self._queue and len(self.running) < self._width and (self._shared or self._make_solo):
            # Ctrl-C must not fall between submitting a job and noting it. But a process that is
            # forked while signals are held back would ignore them for good, so only threads wait.
            on_threads = isinstance(self._shared, ThreadPoolExecutor)
            with uninterrupted() if on_threads else nullcontext():
                future = self._submit(job := self._queue.popleft())
                self.running[future] = job
            if job.suspect:
                self._witnesses.add(future)

    def advance(self) -> None:
        """Work or wait until there is a reply, or a worker is lost."""
        if not (self._shared or self._make_solo):
            job = self._queue.popleft()
            self.replies.append((job.index, call(self._fun, job.x, self._outputs)))
            return
        self.dispatch()
        self.collect(block=True)

    def collect(self, *, block: bool) -> None:
        """Take in what has ended, and begin nothing. With `block`, wait for something first."""
        while block and self.running and not any(future.done() for future in self.running):
            wait(self.running, _POLL, FIRST_COMPLETED)
        for future in [future for future in self.running if future.done()]:
            with uninterrupted():
                self._take(future, self.running.pop(future))

    def cancel_unbegun(self) -> None:
        """Withdraw what no worker has begun. Dask does not tell which that is, so it keeps all."""
        if any(future.running() for future in self.running):
            self.running = {f: job for f, job in self.running.items() if not f.cancel()}

    def abandon(self) -> None:
        """Cancel all that the executors let us."""
        while self.running:
            self.running.popitem()[0].cancel()

    def _take(self, future: Future[Reply], job: _Job) -> None:
        if future.cancelled():
            raise ExecutorGone("The executor cancelled an evaluation.")
        error = future.exception()
        if job.solo and isinstance(error, BrokenExecutor):
            job.solo.shutdown(wait=False)
        elif job.solo:
            self._idle_solos.append(job.solo)
        reply = Reply(self._outputs.outcome(error), error) if error else future.result()
        if not error or job.solo or job.suspect:
            self.replies.append((job.index, reply))
            return
        job.suspect = True
        if isinstance(error, BrokenExecutor):
            self._queue.appendleft(job)
        else:
            self.suspects.append(job)
            self._witnesses = set(self.running)

    def _submit(self, job: _Job) -> Future[Reply]:
        task = partial(call_on_worker, self._fun, job.x, self._outputs, os.getpid())
        if self._shared:
            try:
                if self._start_method is None and isinstance(self._shared, ProcessPoolExecutor):
                    self._start_method = self._shared.submit(multiprocessing.get_start_method)
                return self._shared.submit(task)
            except RuntimeError as error:
                self._replace_shared(error)
        while self._idle_solos:
            job.solo = self._idle_solos.pop()
            try:
                return job.solo.submit(task)
            except BrokenExecutor:  # its worker died while idle
                job.solo.shutdown(wait=False)
        assert self._make_solo is not None
        job.solo = self._make_solo(max_workers=1)
        require_executor(job.solo)
        self.callback(job.solo.shutdown, wait=False)
        return job.solo.submit(task)

    def _replace_shared(self, error: RuntimeError) -> None:
        """Go on in new pools of the broken one's kind, the standard library's or loky's."""
        kinds = [k for k in type(self._shared).__mro__ if k.__name__ == "ProcessPoolExecutor"]
        if not (kinds and isinstance(error, BrokenExecutor)):
            raise ExecutorGone(f"The executor takes no more work ({error}).") from error
        self._shared, self._make_solo = None, kinds[-1]
        probe = self._start_method
        if probe and probe.done() and not probe.exception():
            context = multiprocessing.get_context(probe.result())
            self._make_solo = partial(kinds[-1], mp_context=context)
        warnings.warn(
            f"A worker died and broke the process pool. The run goes on in {self._width} new "
            "processes, which lack the pool's initializer, if it had one. To keep that, pass "
            "executor=functools.partial(ProcessPoolExecutor, initializer=...).",
            stacklevel=1,
        )
