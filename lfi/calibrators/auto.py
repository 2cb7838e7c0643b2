"""The default method."""

from dataclasses import dataclass, field

from .cma import Cma
from .emulator import Emulator
from .genetic import Genetic
from .interface.base import Calibrator, Estimate
from .interface.clustering import Clustering
from .interface.task import Task
from .random_search import RandomSearch

MANY_VALUES = 40  # from about here, breeding beats emulating a single noisy number
FEWEST_RUNS = 12  # with fewer, an emulator has nothing to learn from


@dataclass(frozen=True, kw_only=True)
class Auto(Calibrator):
    """Picks the method for the problem and budget, and says why. Settings are the emulator's."""

    name = "auto"

    batch_size: int | None = None
    max_values: int | None = None
    clustering: Clustering = field(default_factory=Clustering)

    def __post_init__(self) -> None:
        Emulator(**self.settings())

    def check(self, task: Task) -> None:
        self._choose(task)[0].check(task)

    def search(self, task: Task) -> Estimate | None:
        method, reason = self._choose(task)
        if isinstance(method, Emulator) and self._is_blind(task):
            method = Genetic(batch_size=self._population, clustering=self.clustering)
            reason = "a run gives too few numbers to learn how so many values act"
        task.note(f"auto chose {method.name!r}: {reason}.")
        estimate = method.search(task)
        if estimate is not None:
            estimate.details["chosen"] = method.name
        return estimate

    @property
    def _population(self) -> int | None:
        return self.batch_size and max(self.batch_size, 4)

    def _is_blind(self, task: Task) -> bool:
        """Whether many values are judged by a number or two, which one run may have to show."""
        if not callable(task.objective.loss) or sum(task.count_values().values()) < MANY_VALUES:
            return False
        seen = task.best or task.evaluate([task.start])[0]
        return seen.ok and sum(values.size for values in seen.comparable.values()) <= 2

    def _choose(self, task: Task) -> tuple[Calibrator, str]:
        values = sum(task.count_values().values())
        if task.remaining < FEWEST_RUNS and task.best is None:
            reason = f"{task.remaining} runs are too few to learn how the outputs respond"
            return RandomSearch(max_regimes=1, clustering=self.clustering), reason
        if values > Emulator.most_values:
            reason = f"{values:,} values are more than the emulator's {Emulator.most_values:,}"
            few = sum(task.count_values(Cma.blocks).values()) <= Cma.most_values
            kind = Cma if few else Genetic
            return kind(batch_size=self._population, clustering=self.clustering), reason
        count = task.objective.values.size
        seen = "every output" if callable(task.objective.loss) else f"all {count:,} observed values"
        reason = f"it learns from {seen} of each run, and so needs the fewest runs"
        return Emulator(**self.settings()), reason
