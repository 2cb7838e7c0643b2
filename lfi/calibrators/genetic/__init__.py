"""The genetic algorithm of Vock, Enz and Cleophas."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ...errors import MethodError, finite_number, must_be, one_of, suggest, whole_number
from ...problem import Layout, Params
from ..interface.base import Estimate
from ..interface.task import Task
from ..shared.selection import play_off, reserve
from ..shared.spans import Evolution
from .breeding import OPERATORS, POWERS, blend, by_groups, holder_mean, roulette


@dataclass(frozen=True, kw_only=True)
class Genetic(Evolution):
    """Breeds each generation with several operators, from parents chosen by shifted roulette.

    The first generation is scattered around the start values, which is where a manual guess goes.
    The result's tables ``"individuals"`` and ``"operators"`` record every rank.

    Attributes:
        batch_size: The population; by default 30, or fewer where that leaves few generations.
        parents: How many of the best may mate, and the size of the mating pool.
        operators: Which of ``"mutation"``, ``"arithmetic"``, ``"geometric"``, ``"harmonic"``,
            ``"blend"`` and ``"group"`` breed, in equal shares.
        groups: Named lists of parameters that the group crossover passes on whole. Any other
            parameter is a group by itself.
        spread: The first generation's standard deviation, as a share of each range.
        sigma: That of the mutation. It falls to ``final_sigma`` as the budget is spent.
        alpha: How far beyond its parents the blend crossover reaches.
    """

    name = "genetic"

    parents: int = 10
    operators: Sequence[str] = OPERATORS
    groups: Mapping[str, Sequence[str]] = field(default_factory=dict)
    spread: float = 0.15
    sigma: float = 0.05
    final_sigma: float = 0.01
    alpha: float = 0.5

    def __post_init__(self) -> None:
        super().__post_init__()
        whole_number("parents", self.parents)
        for setting in ("spread", "sigma", "final_sigma", "alpha"):
            if not 0 <= finite_number(setting, getattr(self, setting)) <= 1:
                raise must_be(setting, "from 0 to 1", getattr(self, setting))
        if isinstance(self.operators, str) or not self.operators:
            raise must_be("operators", "a list of names", self.operators)
        for operator in self.operators:
            one_of("Each operator", operator, OPERATORS)

    def check(self, task: Task) -> None:
        super().check(task)
        listed = [name for names in self.groups.values() for name in names]
        for name in listed:
            if name not in task.space.parameters:
                raise MethodError(f"groups names {name!r}. {suggest(name, task.space.parameters)}")
            if listed.count(name) > 1:
                raise MethodError(f"groups has {name!r} more than once.")

    def search(self, task: Task) -> Estimate | None:
        layout, clusters = self.layout(task)
        search = task.sparing(reserve(task))
        points = search.remaining // self.replications
        size = self.batch_size or int(np.clip(points // 60 * 6, 6, 30))
        breeder = _Breeder(self, search, layout)
        brood = [("start", task.start), *(("start", breeder.scattered()) for _ in range(size - 1))]
        records: list[tuple[int, str, float, int]] = []
        while search.remaining:
            # A generation shares its seeds, so that noise affects its ranking less.
            seeds = task.seeds(self.replications)
            done = search.evaluate([params for _, params in brood], seeds=seeds)
            order = np.argsort([e.loss for e in done], kind="stable")
            generation = records[-1][0] + 1 if records else 0
            records += [
                (generation, brood[i][0], done[i].loss, rank) for rank, i in enumerate(order, 1)
            ]
            if len(done) == size or not breeder.parents:
                ranked = [done[i] for i in order if done[i].ok]
                breeder.select([(layout.encode(e.params), e.loss) for e in ranked], size)
            names = [self.operators[i % len(self.operators)] for i in range(size)]
            brood = [(name, breeder.child(name)) for name in names] if search.remaining else []
        if task.best is None:
            return None
        finalists = [task.best.params]
        if breeder.parents:
            finalists += map(layout.decode, [np.mean(breeder.parents, axis=0), breeder.parents[0]])
        estimate = Estimate.of(layout, finalists[play_off(task, finalists)], clusters)
        table = pd.DataFrame(records, columns=["generation", "operator", "loss", "rank"])
        bred = table[table["operator"] != "start"]
        ranks = bred.groupby("operator")["rank"].agg(["mean", "min", "var", "count"])
        estimate.tables = {"individuals": table, "operators": ranks.sort_values("mean")}
        return estimate


class _Breeder:
    """The current parents, best first, and their mating pool."""

    def __init__(self, settings: Genetic, task: Task, layout: Layout) -> None:
        self._settings, self._task, self._layout, self._rng = settings, task, layout, task.rng
        self.parents: list[np.ndarray] = []
        owner = {name: (True, group) for group, names in settings.groups.items() for name in names}
        numbers: dict[tuple[bool, str], int] = {}
        self._groups, self._unordered = np.zeros(layout.size, int), layout.unordered
        # Where a small step would change nothing.
        self._coarse = self._unordered | ((layout.levels > 0) & (layout.levels < 10))
        for name, where in layout.slices.items():
            self._groups[where] = numbers.setdefault(owner.get(name, (False, name)), len(numbers))
        if len(numbers) == 1:  # a single parameter is crossed gene by gene
            self._groups = np.arange(layout.size)

    def select(self, ranked: list[tuple[np.ndarray, float]], size: int) -> None:
        if not ranked:
            return
        count = min(self._settings.parents, max(2, size // 3), len(ranked))
        self.parents = [x for x, _ in ranked[:count]]
        losses = np.array([loss for _, loss in ranked])
        # The paper shifts by the 15th of a population with 10 parents.
        chances = roulette(losses[:count], losses[min(count * 3 // 2, len(losses)) - 1])
        self._pool = self._rng.choice(count, count, p=chances)

    def scattered(self) -> Params:
        sd = self._settings.spread if self._task.used == 0 else 0.5
        start = self._layout.encode(self._task.start)
        return self._task.sample(lambda: self._mutated(start, sd))

    def child(self, operator: str) -> Params:
        if not self.parents:
            return self.scattered()
        spent = self._task.used / self._task.budget
        sigma = (1 - spent) * self._settings.sigma + spent * self._settings.final_sigma
        return self._task.sample(lambda: self._mutated(self._crossed(operator), sigma))

    def _crossed(self, operator: str) -> np.ndarray:
        if operator == "mutation":
            return self.parents[self._rng.integers(max(1, len(self.parents) // 3))]
        mates = self._rng.choice(self._pool, 2, replace=len(self._pool) < 2)
        a, b = (self.parents[i] for i in mates)
        if operator == "group":
            return by_groups(a, b, self._groups, self._rng)
        if operator == "blend":
            mixed = blend(a, b, self._settings.alpha, self._rng)
        else:
            mixed = holder_mean(a, b, POWERS[operator])
        return np.where(self._unordered, np.where(self._rng.random(a.size) < 0.5, a, b), mixed)

    def _mutated(self, x: np.ndarray, sigma: float) -> Params:
        redrawn = np.where(self._rng.random(x.size) < 3 * sigma, self._rng.random(x.size), x)
        moved = np.where(self._unordered, x, (x + self._rng.normal(0, sigma, x.size)).clip(0, 1))
        return self._layout.decode(np.where(self._coarse & (redrawn != x), redrawn, moved))
