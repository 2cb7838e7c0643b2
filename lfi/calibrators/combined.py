"""The calibration framework of Kim, Yun, Moon and Bae: the other two methods in turn."""

from dataclasses import dataclass, field

import numpy as np

from ..errors import MethodError, ProblemError, at_least, whole_number
from .dynamic import Dynamic, DynamicSearch
from .heterogeneous import Heterogeneous, HeterogeneousSearch
from .interface.base import Calibrator, Estimate
from .interface.task import Task
from .shared.selection import play_off, reserve


@dataclass(frozen=True, kw_only=True)
class Combined(Calibrator):
    """``c_dyn`` dynamic iterations, then ``c_het`` heterogeneous ones, until converged.

    Static parameters go with the heterogeneous step. A count of zero gives the other method.

    Attributes:
        tolerance: The share by which a cycle must lower the loss to count as progress.
        patience: Cycles in a row without progress after which the search has converged.
    """

    name = "combined"

    c_dyn: int = 5
    c_het: int = 5
    tolerance: float = 0.002
    patience: int = 12
    dynamic: Dynamic = field(default_factory=Dynamic)
    heterogeneous: Heterogeneous = field(default_factory=Heterogeneous)

    def __post_init__(self) -> None:
        if not whole_number("c_dyn", self.c_dyn, 0) + whole_number("c_het", self.c_het, 0):
            raise ProblemError("c_dyn and c_het cannot both be zero.")
        whole_number("patience", self.patience)
        at_least("tolerance", self.tolerance, 0)

    def check(self, task: Task) -> None:
        by_time = task.varying("time")
        for name in (name for name in task.varying("agent") if name in by_time):
            raise MethodError(
                f"'combined' fits time and agents in turn, and {name!r} varies by both. Use 'auto'."
            )
        rest = [name for name in task.space.fitted(task.names) if name not in by_time]
        if not self.c_het or (self.c_dyn and by_time):
            self.dynamic.check(task.restrict(by_time) if self.c_het else task)
        if not self.c_dyn or (self.c_het and rest):
            self.heterogeneous.check(task.restrict(rest) if self.c_dyn else task)

    def batch_setting(self, runs: int) -> str | None:
        parts = self.dynamic.batch_setting(runs), self.heterogeneous.batch_setting(runs)
        return "dynamic.{} and heterogeneous.{}".format(*parts)

    def search(self, task: Task) -> Estimate | None:
        by_time = task.varying("time")
        rest = [name for name in task.space.fitted(task.names) if name not in by_time]
        if not self.c_het or (self.c_dyn and not rest):
            return self.dynamic.search(task)
        if not self.c_dyn or not by_time:
            return self.heterogeneous.search(task)
        kept = reserve(task, 4)
        work = task.sparing(kept)
        dynamic = DynamicSearch(self.dynamic, work.restrict(by_time))
        agents = HeterogeneousSearch(self.heterogeneous, work.restrict(rest))
        current = task.start
        losses: list[float] = []
        while work.remaining and not self._converged(losses):
            part = work.restrict(by_time, current)
            for _ in range(self.c_dyn):
                if part.remaining:
                    dynamic.iterate(part, work.used / work.budget)
            current = dynamic.recent_mean(part, max(1, self.c_dyn // 2))
            part = work.restrict(rest, current)
            agents.hold(current)
            for _ in range(self.c_het):
                if part.remaining:
                    agents.iterate(part)
            if part.best is not None:
                current = agents.leaders(part)[0]
                losses.append(part.best.loss)
        if work.remaining:
            task.note(f"Converged after {len(losses)} cycles, with {work.remaining} runs to spare.")
        finalists = [current, *(p for _, p in dynamic.finalists(task.restrict(by_time, current)))]
        finalists += [task.best.params] if task.best else []
        clusters = agents.clusters
        estimates = [
            Estimate.of(task.layout(task.regimes_in(params), clusters), params, clusters)
            for params in finalists
        ]
        last = task.restrict(task.names, budget=kept)
        winner = estimates[play_off(last, finalists, [e.n_values or 0 for e in estimates])]
        winner.details["cycle_losses"] = losses
        return winner

    def _converged(self, losses: list[float]) -> bool:
        if len(losses) <= self.patience:
            return False
        before = np.min(losses[: -self.patience])
        return bool(np.min(losses[-self.patience :]) >= before - self.tolerance * abs(before))
