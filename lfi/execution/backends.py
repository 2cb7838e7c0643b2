"""What every way of running a simulator shares, and the simplest one."""

import math
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Collection, Iterator, Sequence

from ..problem.simulator import Simulator
from ..store.store import Row
from .idle import IdleWatch
from .sharing import Sharing
from .worker import Call, Job, Outcome, run_call

TURN = 1.0  # the most seconds of one wait, since Windows holds Ctrl-C during it


class Backend(ABC):
    """A queue of calls of a simulator. ``idle``, if it is set, hears how busy the workers are."""

    def __init__(self, max_batch: int) -> None:
        self.max_batch = max_batch
        self._waiting: deque[Call] = deque()
        self._running: dict[int, Call] = {}
        self._ready: deque[list[Outcome]] = deque()
        self._sharing = Sharing()
        self.idle: IdleWatch | None = None

    def run(self, jobs: Sequence[Job]) -> Iterator[list[Outcome]]:
        """The outcomes of each call of the simulator, in the order in which they finish."""
        self.abandon()
        self.submit(jobs)
        while self.busy:
            yield self.finished()

    @property
    def busy(self) -> bool:
        return bool(self._waiting or self._running or self._ready)

    def submit(self, jobs: Sequence[Job]) -> None:
        size = self.max_batch  # never the workers, which must not change what a call gets
        self._waiting += (jobs[i : i + size] for i in range(0, len(jobs), size))
        if jobs and self.idle:
            self.idle.submitted(math.ceil(len(jobs) / size), self.capacity())

    def finished(self, patience: float | None = None) -> list[Outcome]:
        """The outcomes of the next call to finish; none if that takes over ``patience`` seconds."""
        while self.busy and not self._ready:
            room = 1 if self._sharing.alone else self._room()
            while self._waiting and len(self._running) < room:
                call = self._waiting.popleft()
                self._running[call[0].number] = call
                self._sharing.started(self._running)
                self._start(call)
            if outcomes := self._timed_wait(patience or TURN):
                self._receive(self._running.pop(outcomes[0].number), outcomes)
            elif patience is not None:
                break
        return self._ready.popleft() if self._ready else []

    def _timed_wait(self, seconds: float) -> list[Outcome]:
        began, outcomes = time.monotonic(), self._wait(seconds)
        if self.idle and not self._sharing.alone:
            waited = time.monotonic() - began
            self.idle.waited(waited, min(len(self._running) / max(self.capacity(), 1), 1))
        return outcomes

    def _receive(self, call: Call, outcomes: list[Outcome]) -> None:
        sound, again = self._sharing.sort(call, outcomes, last=not self._running)
        for call, outcomes in sound:
            if len(outcomes) > 1 and outcomes[0].error and not outcomes[0].certain:
                again += [[job] for job in call]  # to find those at fault
            else:
                self._ready.append(outcomes)
        self._waiting.extendleft(reversed(again))

    def withdraw(self, keep: Collection[int] = ()) -> list[int]:
        """Take back the calls that have not started, and give the numbers of their runs."""
        calls, self._waiting = self._waiting, deque()
        self._waiting += (call for call in calls if call[0].number in keep)
        return [job.number for call in calls if call[0].number not in keep for job in call]

    def abandon(self) -> None:
        """Give up the calls whose outcomes nobody waited for."""
        if self.busy:
            self._give_up()
            self._sharing = Sharing()
            for calls in (self._waiting, self._running, self._ready):
                calls.clear()

    @abstractmethod
    def _start(self, call: Call) -> None: ...

    @abstractmethod
    def _wait(self, seconds: float) -> list[Outcome]:
        """Those of one call that was started, or none after about this long."""

    def _give_up(self) -> None:  # noqa: B027 (a backend may hold nothing)
        pass

    def _room(self) -> int:
        """How many calls may have been started."""
        return self.capacity()

    def capacity(self) -> int:
        """How many calls can run at once."""
        return 1

    def close(self) -> None:  # noqa: B027
        pass


class InProcess(Backend):
    def __init__(self, simulator: Simulator) -> None:
        super().__init__(simulator.max_batch)
        self._simulator = simulator

    def _start(self, call: Call) -> None:
        self._call = call

    def _wait(self, seconds: float) -> list[Outcome]:
        return run_call(self._simulator, self._call)


class RunsWanted(BaseException):
    """A search needs runs that are made elsewhere. No method's ``except`` may catch this."""

    rows: Sequence[Row] = ()


class Elsewhere(Backend):
    """Runs nothing: for :func:`lfi.ask`, and to learn which runs a search wants first."""

    @property
    def calls(self) -> list[Call]:
        return [*self._running.values(), *self._waiting]

    def _start(self, call: Call) -> None:
        raise RunsWanted

    def _wait(self, seconds: float) -> list[Outcome]:
        raise RunsWanted
