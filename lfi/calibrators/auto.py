"""The default method."""

import math
from dataclasses import dataclass, field

from ..errors import MethodError, one_of
from .bayes import Bayes
from .cma import Cma
from .emulator import Emulator, by_sites
from .genetic import Genetic
from .interface.base import Calibrator, Estimate
from .interface.clustering import Clustering
from .interface.task import Task
from .random_search import RandomSearch
from .shared.weighted import reweighted

MANY_VALUES = 40  # from about here, breeding beats emulating a single noisy number
FEWEST_RUNS = 12  # with fewer, an emulator has nothing to learn from


@dataclass(frozen=True, kw_only=True)
class Auto(Calibrator):
    """Picks the method for the problem and budget, and says why.

    Attributes:
        batch_size: Runs in a round.
        max_values: As for the emulator. Setting it asks for a point.
        aim: ``"posterior"``, or ``"loss"`` to minimise that. By default a loss that the problem
            names is minimised.
    """

    name = "auto"
    overlaps = True

    batch_size: int | None = None
    max_values: int | None = None
    clustering: Clustering = field(default_factory=Clustering)
    aim: str | None = None

    def __post_init__(self) -> None:
        if self.aim is not None:
            one_of("aim", self.aim, ("posterior", "loss"))
        self._emulator()

    def _emulator(self) -> Emulator:
        return Emulator(
            batch_size=self.batch_size, max_values=self.max_values, clustering=self.clustering
        )

    def _bayes(self) -> Bayes:
        return Bayes(batch_size=self.batch_size, clustering=self.clustering)

    @property
    def gives_posterior(self) -> bool:
        return self.aim == "posterior"

    def aim_for(self, loss_named: bool) -> str:
        return self.aim or ("loss" if loss_named else "posterior")

    def check(self, task: Task) -> None:
        if self.aim == "posterior" and callable(task.objective.loss):
            self._bayes().check(task)
        self._choose(task)[0].check(task)

    def search(self, task: Task) -> Estimate | None:
        (method, reason), weighted = self._choose(task), False
        if self.aim_for(task.objective.loss_named) == "loss":
            if isinstance(method, Emulator) and self._is_blind(task):
                method = Genetic(batch_size=self._population, clustering=self.clustering)
                reason = "a run gives too few numbers to learn how so many values act"
        elif obstacle := self._against_posterior(task):
            weighted = True
            reason = (
                f"{obstacle}. So this is one best fit with no intervals, by least squares with "
                "each error in units of the data's noise"
            )
        else:
            method, reason = self._bayes(), "no loss was named, so the answer is a posterior"
        task.note(f"auto chose {method.name!r}: {reason}.")
        estimate = reweighted(method, task, self.batch_size) if weighted else method.search(task)
        if estimate is not None:
            estimate.by = estimate.by or method
            estimate.details |= {"chosen": method.name} | ({"weighted": True} if weighted else {})
        return estimate

    def _against_posterior(self, task: Task) -> str | None:
        try:
            self._bayes().check(task)
        except MethodError as error:
            return str(error).partition(". ")[0].rstrip(".")
        runs = task.remaining + sum(e.runs for e in (*task.earlier(), *task.partial()))
        if runs < (needed := self._bayes().runs_needed(task)):
            return f"a posterior needs a budget of at least {math.ceil(needed / 0.95) + 2}"
        if task.costly_constraints:
            return "its constraints are too costly to sample under"
        return "max_values was set" if self.max_values else None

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
        if values > Emulator.most_values and not by_sites(task):
            reason = f"{values:,} values are more than the emulator's {Emulator.most_values:,}"
            few = sum(task.count_values(Cma.blocks).values()) <= Cma.most_values
            kind = Cma if few else Genetic
            return kind(batch_size=self._population, clustering=self.clustering), reason
        count = task.objective.values.size
        seen = "every output" if callable(task.objective.loss) else f"all {count:,} observed values"
        reason = f"it learns from {seen} of each run, and so needs the fewest runs"
        return self._emulator(), reason
