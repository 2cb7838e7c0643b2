"""Worker processes on this machine, which can be killed."""

import contextlib
import itertools
import os
import subprocess
import sys
import tempfile
import time
import uuid
from collections import deque
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from pathlib import Path
from typing import Any

from loky import ProcessPoolExecutor, cpu_count

from ..errors import SimulatorError
from ..scratch import MARK, last_words
from . import guard, worker
from .backends import TURN, Backend
from .worker import Call, Outcome, Payload, failed

THREADS = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMBA_NUM_THREADS",
)


def _environment(workers: int) -> dict[str, str]:
    """Workers order sets alike, and share the cores, unless the user has said otherwise."""
    variables = {"PYTHONHASHSEED": os.getenv("PYTHONHASHSEED") or "0"}
    if workers > 1 and not any(map(os.getenv, THREADS)):
        variables |= dict.fromkeys(THREADS, str(max(cpu_count() // workers, 1)))
    return variables


class _Worker:
    """A pool of one, so that a death or a kill touches one call only."""

    def __init__(self, payload: Payload, folder: Path, workers: int) -> None:
        self.folder = folder
        self.pool = ProcessPoolExecutor(
            max_workers=1, env=_environment(workers) | {MARK: str(folder)}
        )
        self.future: Future[Any] = self.pool.submit(worker.start, payload)
        self.pid: int | None = None  # known once the simulator has loaded
        self.call: Call | None = None
        self.since = 0.0

    @property
    def idle(self) -> bool:
        return self.pid is not None and self.call is None

    def give(self, call: Call) -> None:
        self.call, self.since = call, time.monotonic()
        try:
            self.future = self.pool.submit(worker.run, call)
        except BrokenExecutor as error:  # it died while idle
            self.future = Future()
            self.future.set_exception(error)

    def stop(self) -> None:
        self.pool.shutdown(wait=True, kill_workers=True)
        guard.sweep(MARK, str(self.folder), [self.pid] if self.pid else [])


class Pool(Backend):
    """Workers start when first needed, and are replaced when they die or hang.

    Attributes:
        abandoned: Set from another thread, it ends the calls that are running.
    """

    def __init__(self, payload: Payload, max_batch: int, size: int, timeout: float | None) -> None:
        super().__init__(max_batch)
        self._payload, self._size, self._timeout = payload, size, timeout
        self._workers: list[_Worker] = []
        self._numbers = itertools.count()
        self._guard: subprocess.Popen[bytes] | None = None
        self._calls: deque[Call] = deque()
        self._retried: set[int] = set()
        self.abandoned = False

    def capacity(self) -> int:
        return self._size

    def whole(self, call: Call) -> list[Outcome] | None:
        """Make one call as it is, and wait for it unless it is abandoned."""
        self._start(call)
        while not self.abandoned:
            if outcomes := self._wait(TURN):
                return outcomes
        return None

    def _start(self, call: Call) -> None:
        self._calls.append(call)

    def _wait(self, seconds: float) -> list[Outcome]:
        given = sum(member.call is not None for member in self._workers)
        while len(self._workers) < min(self._size, given + len(self._calls)):
            self._hire()
        for member in self._workers:
            if member.idle and self._calls:
                member.give(self._calls.popleft())
        busy = [member for member in self._workers if not member.idle]
        wait([member.future for member in busy], self._patience(busy, seconds), FIRST_COMPLETED)
        # The oldest first, so that quick runs cannot keep a finished one from being stored.
        return next(filter(None, map(self._collect, sorted(busy, key=lambda m: m.since))), [])

    def _give_up(self) -> None:
        self._calls.clear()
        for member in [member for member in self._workers if member.call]:
            self._retire(member)

    def _hire(self) -> None:
        if self._guard is None:
            self._folder = Path(tempfile.gettempdir()) / f"lfi-{uuid.uuid4().hex}"
            command = [sys.executable, "-P", guard.__file__, MARK, str(self._folder)]
            self._guard = subprocess.Popen(
                command, bufsize=0, stdin=subprocess.PIPE, start_new_session=os.name == "posix"
            )
        folder = self._folder / str(next(self._numbers))
        self._workers.append(_Worker(self._payload, folder, self._size))

    def _tell_guard(self, number: int) -> None:
        assert self._guard is not None and self._guard.stdin is not None
        with contextlib.suppress(OSError):
            self._guard.stdin.write(b"%d\n" % number)

    def _patience(self, busy: list[_Worker], most: float) -> float:
        """Seconds to the next time-out."""
        ends = [m.since + self._timeout for m in busy if m.call and self._timeout]
        return max(0.0, min([most, *(end - time.monotonic() for end in ends)]))

    def _collect(self, member: _Worker) -> list[Outcome]:
        call, seconds = member.call, time.monotonic() - member.since
        if call is None:
            if member.future.done():
                member.pid = _started(member.future)
                self._tell_guard(member.pid)
            return []
        if not member.future.done():
            if self._timeout is None or seconds < self._timeout:
                return []
            cause = f"timeout: no result in {self._timeout:g} s"
            return failed(call, seconds, cause, self._retire(member))
        try:
            outcomes: list[Outcome] = member.future.result()
        except BrokenExecutor as error:
            stderr = self._retire(member)
            if call[0].number in self._retried:
                self._retried.remove(call[0].number)
                return failed(call, seconds, f"crash: the worker died{_how(error)}", stderr)
            self._retried.add(call[0].number)
            self._calls.appendleft(call)
            return []
        member.call = None
        self._retried.discard(call[0].number)
        return outcomes

    def _retire(self, member: _Worker) -> str:
        """Stop a worker, and give its last words."""
        stderr = last_words(member.folder)
        self._workers.remove(member)
        member.stop()
        if member.pid:
            self._tell_guard(-member.pid)
        return stderr

    def close(self) -> None:
        for member in list(self._workers):
            with contextlib.suppress(Exception):
                self._retire(member)
        if self._guard is not None:
            self._guard.kill()
            self._guard.communicate()
            self._guard = None
            guard.sweep(MARK, str(self._folder), [])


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
