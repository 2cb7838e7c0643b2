"""What every way of running a simulator shares, and the simplest one."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence

from ..problem.simulator import Simulator
from .worker import Call, Job, Outcome, run_call

SMALL_BATCHES = 5  # in a row, from which idle workers are the rule


class Backend(ABC):
    """Runs a simulator.

    Attributes:
        on_idle: Called once, with the calls in a batch and the workers, if these stay idle.
    """

    def __init__(self, max_batch: int) -> None:
        self._max_batch = max_batch
        self._small: list[int] = []
        self.on_idle: Callable[[int, int], None] | None = None

    def run(self, jobs: Sequence[Job]) -> Iterator[list[Outcome]]:
        """The outcomes of each call of the simulator, in the order in which they finish."""
        size = self._max_batch  # never the workers, which must not change what a call gets
        calls = {jobs[i].number: jobs[i : i + size] for i in range(0, len(jobs), size)}
        self._watch(len(calls))
        singly: list[Call] = []
        for outcomes in self.execute(list(calls.values())):
            first = outcomes[0]
            if len(outcomes) > 1 and first.error and not first.certain:
                singly += [[job] for job in calls[first.number]]  # to find those at fault
            else:
                yield outcomes
        yield from self.execute(sorted(singly, key=lambda call: call[0].number))

    def _watch(self, calls: int) -> None:
        if not (calls and self.on_idle):
            return
        workers = self.capacity()
        self._small = [*self._small, calls] if calls < workers else []
        if len(self._small) == SMALL_BATCHES:
            tell, self.on_idle = self.on_idle, None
            tell(max(self._small), workers)

    @abstractmethod
    def execute(self, calls: Sequence[Call]) -> Iterator[list[Outcome]]: ...

    def capacity(self) -> int:
        """How many calls can run at once."""
        return 1

    def close(self) -> None:  # noqa: B027 (a backend may hold nothing)
        pass


class InProcess(Backend):
    def __init__(self, simulator: Simulator) -> None:
        super().__init__(simulator.max_batch)
        self._simulator = simulator

    def execute(self, calls: Sequence[Call]) -> Iterator[list[Outcome]]:
        return (run_call(self._simulator, call) for call in calls)
