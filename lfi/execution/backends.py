"""Running the simulator: in this process, or in worker processes that can be killed."""

import contextlib
import os
import time
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from typing import Any, Protocol

from ..errors import SimulatorError
from ..problem.simulator import Simulator
from . import worker
from .worker import Job, Outcome, run_job


class Backend(Protocol):
    def run(self, jobs: Sequence[Job]) -> Iterator[Outcome]:
        """The outcome of each job, in the order in which they finish."""

    def close(self) -> None: ...


class InProcess:
    def __init__(self, simulator: Simulator) -> None:
        self._simulator = simulator

    def run(self, jobs: Sequence[Job]) -> Iterator[Outcome]:
        return (run_job(self._simulator, job) for job in jobs)

    def close(self) -> None:
        pass


class _Worker:
    """A pool of one, so that a death or a kill touches one run only."""

    def __init__(self, payload: bytes) -> None:
        from loky import ProcessPoolExecutor

        self.pool = ProcessPoolExecutor(max_workers=1)
        self.future: Future[Any] = self.pool.submit(worker.start, payload, os.getpid())
        self.pid: int | None = None  # known once the simulator has loaded
        self.job: Job | None = None
        self.since = 0.0

    @property
    def idle(self) -> bool:
        return self.pid is not None and self.job is None

    def give(self, job: Job) -> None:
        self.job, self.since = job, time.monotonic()
        try:
            self.future = self.pool.submit(worker.run, job)
        except BrokenExecutor as error:  # it died while idle
            self.future = Future()
            self.future.set_exception(error)

    def stop(self) -> None:
        self.pool.shutdown(wait=True, kill_workers=True)
        if self.pid is not None:
            worker.kill_group(self.pid)


class Pool:
    """Worker processes, started when first needed and replaced when they die or hang."""

    def __init__(self, simulator: Simulator, size: int, timeout: float | None) -> None:
        import cloudpickle

        try:
            self._payload = cloudpickle.dumps(simulator)
        except Exception as error:
            raise SimulatorError(
                f"The simulator cannot be sent to a worker process ({error}). Open files, locks "
                "and connections inside it, or use workers=1 without a timeout."
            ) from error
        self._size, self._timeout = size, timeout
        self._workers: list[_Worker] = []

    def run(self, jobs: Sequence[Job]) -> Iterator[Outcome]:
        waiting, left = deque(jobs), len(jobs)
        retried: set[int] = set()
        while left:
            while len(self._workers) < min(self._size, left):
                self._workers.append(_Worker(self._payload))
            for member in self._workers:
                if member.idle and waiting:
                    member.give(waiting.popleft())
            busy = [member for member in self._workers if not member.idle]
            wait([member.future for member in busy], self._patience(busy), FIRST_COMPLETED)
            for member in busy:
                if outcome := self._collect(member, waiting, retried):
                    left -= 1
                    yield outcome

    def _patience(self, busy: list[_Worker]) -> float:
        """Seconds to the next time-out. At most one, since Windows holds Ctrl-C during a wait."""
        ends = [m.since + self._timeout for m in busy if m.job and self._timeout]
        return max(0.0, min([1.0, *(end - time.monotonic() for end in ends)]))

    def _collect(self, member: _Worker, waiting: deque[Job], retried: set[int]) -> Outcome | None:
        job, seconds = member.job, time.monotonic() - member.since
        if job is None:
            if member.future.done():
                member.pid = _started(member.future)
            return None
        if not member.future.done():
            if self._timeout is None or seconds < self._timeout:
                return None
            self._retire(member)
            return Outcome(job.number, seconds, error=f"timeout: no result in {self._timeout:g} s")
        try:
            outcome: Outcome = member.future.result()
        except BrokenExecutor as error:
            self._retire(member)
            if job.number in retried:
                return Outcome(job.number, seconds, error=f"crash: the worker died{_how(error)}")
            retried.add(job.number)
            waiting.appendleft(job)
            return None
        member.job = None
        return outcome

    def _retire(self, member: _Worker) -> None:
        member.stop()
        self._workers.remove(member)

    def close(self) -> None:
        for member in list(self._workers):
            with contextlib.suppress(Exception):
                self._retire(member)


def _started(future: Future[int]) -> int:
    try:
        return future.result()
    except Exception as error:
        raise SimulatorError(
            f"The simulator failed to load in a worker process: {type(error).__name__}: {error}"
        ) from error


def _how(error: Exception) -> str:
    """The signal or exit code, which loky puts in braces in its message."""
    _, _, rest = str(error).partition("{")
    return f" with {rest.partition('}')[0]}" if rest else ""
