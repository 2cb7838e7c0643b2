"""Where a simulator runs."""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from lfi_surrogates.runtime import device_fault

from ..errors import ProblemError, SimulatorError, needs, positive, whole_number
from ..problem import Problem
from ..problem.outputs import Outputs
from ..problem.simulator import Simulator
from ..store.behaviour import PastRun
from .backends import Backend, Elsewhere, InProcess
from .native import may_crash
from .trial import repeated
from .worker import Payload


@dataclass(frozen=True)
class Placement:
    """Arguments of :func:`lfi.calibrate` that change a result only by time-outs and rounding."""

    workers: int = 1
    timeout: float | None = None
    isolate: bool | None = None
    device: str | None = None
    cluster: Any = None

    def __post_init__(self) -> None:
        whole_number("workers", self.workers)
        if self.timeout is not None:
            positive("timeout", self.timeout)
        if self.device is not None:
            object.__setattr__(self, "device", str(self.device))

    def local_device(self, simulator: Simulator) -> str:
        """Where torch works in this process. Only a cluster's workers may have the device."""
        if self.device is None or self.device == "cpu":
            return "cpu"
        if not (fault := device_fault(self.device)):
            return self.device
        if self.cluster is not None and "device" in simulator.extras:
            return "cpu"
        raise ProblemError(f"torch cannot use device {self.device!r} here ({fault}). Use 'cpu'.")

    @contextlib.contextmanager
    def open(self, simulator: Simulator, crashed: bool = False) -> Iterator[Backend]:
        """``crashed`` says that the simulator may have ended Python before."""
        self.local_device(simulator)
        with contextlib.closing(self._backend(simulator.on(self.device), crashed)) as backend:
            yield backend

    def _backend(self, simulator: Simulator, crashed: bool) -> Backend:
        if self.cluster is not None:
            needs("distributed", "cluster=", "dask")
            from .cluster import Cluster

            return Cluster(Payload.of(simulator), simulator.max_batch, self.cluster, self.timeout)
        if self.workers > 1 or self.timeout or self.isolate:
            return self._pool(simulator)
        if self.isolate is None and (crashed or may_crash(simulator)):
            with contextlib.suppress(SimulatorError):
                return self._pool(simulator)
        return InProcess(simulator)

    def _pool(self, simulator: Simulator) -> Backend:
        from .pool import Pool

        return Pool(Payload.of(simulator), simulator.max_batch, self.workers, self.timeout)


class Backends:
    """Where each problem of a calibration runs. A back end is opened when it is first needed.

    Args:
        problem: The calibration's main one, whose runs may be made ``elsewhere``.
        crashed: Whether a simulator may have ended Python before.

    Attributes:
        seen: A run that was repeated for the main problem, and so shows its calendar.
    """

    def __init__(
        self,
        placement: Placement,
        problem: Problem,
        elsewhere: bool,
        stack: contextlib.ExitStack,
        crashed: bool,
    ) -> None:
        self._placement, self._problem = placement, problem
        self._stack, self._crashed = stack, crashed
        self._open: dict[Simulator, Backend] = {}
        self._elsewhere = Elsewhere(1) if elsewhere else None
        self.seen: Outputs | None = None

    def _here(self, problem: Problem) -> Backend:
        if problem.simulator not in self._open:  # a problem gets a new one with new steps
            opening = self._placement.open(problem.simulator, self._crashed)
            self._open[problem.simulator] = self._stack.enter_context(opening)
        return self._open[problem.simulator]

    def of(self, problem: Problem) -> Backend:
        return (problem is self._problem and self._elsewhere) or self._here(problem)

    def rerun(self, problem: Problem, runs: Sequence[PastRun]) -> list[Outputs | str]:
        repeats = repeated(self._here(problem), runs)
        if problem is self._problem:
            self.seen = next((run for run in repeats if not isinstance(run, str)), self.seen)
        return repeats
