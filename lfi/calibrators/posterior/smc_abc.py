"""Approximate Bayesian computation by sequential Monte Carlo."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ...errors import MethodError, whole_number
from ..interface.base import Estimate
from ..interface.task import Task
from .base import MOST_STATISTICS, PosteriorMethod, Samples
from .runs import ReferenceTable

if TYPE_CHECKING:
    from .start import AroundStart

LEAST_LEADERS = 20  # the nearest runs, around which the next round is drawn
NARROWING = 0.6  # their standard deviation over all kept runs', above which all lead
STRAY = 1.5  # times the latest round's median distance


@dataclass(frozen=True, kw_only=True)
class SmcAbc(PosteriorMethod):
    """Keeps the runs nearest to the data, and proposes the next round around them.

    The tolerance is the distance of the last run kept. The distance scales each statistic by its
    spread in the latest round; a loss of the user's own takes its place.

    Attributes:
        population: How many runs are kept; by default five times the root of the budget.
        adjust: Whether to correct the kept runs for their distance by linear regression.
    """

    name = "smc-abc"
    needs_observed = False

    population: int | None = None
    adjust: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.population is not None:
            whole_number("population", self.population, 2)

    def check(self, task: Task) -> None:
        super().check(task)
        if not task.budget:
            raise MethodError(
                f"{self.name!r} weighs each run by how it drew it, so it needs runs of its own. "
                "To fit reused runs alone, use 'bayes'."
            )

    def populations(
        self, runs: ReferenceTable, first: "AroundStart | None"
    ) -> list[tuple[np.ndarray, np.ndarray, float]]:
        """Spend the budget. Gives each round's kept points, their weights and the tolerance."""
        from lfi_surrogates.likelihood import normalised
        from lfi_surrogates.regression import adjusted
        from lfi_surrogates.sampling import Kernels

        from .importance import Proposals

        task, proposals, turn = runs.task, Proposals(runs), 0
        size = self.population or int(min(5 * np.sqrt(task.budget), task.budget / 5 + 2))
        answers, kernels, latest = [], None, 0
        while True:
            if len(usable := proposals.usable()) >= 2:
                newest = usable >= min(latest, usable[-2])
                offsets, distances = self._distances(runs, usable, newest)
                # Early rounds keep a third of their runs, or the first would hardly narrow.
                kept = np.argsort(distances, kind="stable")[: max(2, min(size, len(usable) // 3))]
                z = runs.z[usable[kept]]
                weights = normalised(proposals.log_weights(z))
                # While the runs narrow, a round aims at the tolerance that the last will reach.
                lead = max(int(size * task.used / task.budget), LEAST_LEADERS, 5 * runs.size)
                if (z[:lead].std(axis=0) > NARROWING * z.std(axis=0)).all():
                    lead = len(z)
                # One chance draw from the prior must not take the whole round.
                kernels = Kernels(z[:lead], weights[:lead].clip(max=10 * np.median(weights[:lead])))
                if self.adjust and not runs.by_loss:
                    z = adjusted(z, offsets[kept])
                answers.append((z, weights, distances[kept[-1]]))
            if not task.remaining:
                break
            latest, turn = len(runs.z), turn + 1
            runs.run(proposals.draw(kernels or first, self.batch(runs, turn - 1, 8)))
        return answers

    def sample(self, runs: ReferenceTable) -> Samples | None:
        from .start import around_start

        task, answers = runs.task, self.populations(runs, around_start(runs))
        if not answers:
            return None
        kept, _, tolerance = answers[-1]
        task.note(f"The last tolerance was {tolerance:.3g}, with {len(kept)} runs within it.")
        return Samples.of_rounds(answers, task.rng)

    @staticmethod
    def _distances(
        runs: ReferenceTable, usable: np.ndarray, latest: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each run's scaled offsets from the data, and its distance."""
        from lfi_surrogates.regression import Compressor, robust_scale

        statistics, observed = runs.statistics[usable], runs.observed
        if runs.by_loss:
            return statistics, statistics[:, 0]
        weights = np.sqrt(runs.task.objective.weights)
        stray = np.zeros(len(usable), bool)
        if observed.size > max(min(MOST_STATISTICS, runs.task.budget // 30), runs.size):
            # Compressed, a run that looks nothing like the data may still land beside it.
            raw = np.linalg.norm((statistics - observed) / robust_scale(statistics[latest]), axis=1)
            stray = raw > STRAY * np.median(raw[latest])
            # The regression is local: it is fitted again to the runs that it puts nearest.
            near = np.arange(len(usable))
            for _ in range(3):
                compress = Compressor(statistics[near], runs.z[usable][near])
                estimates = compress(statistics[near]) - compress(observed)
                apart = np.linalg.norm(estimates / robust_scale(estimates), axis=1)
                near = near[np.argsort(apart)[: max(len(near) // 2, 3 * observed.size)]]
            statistics, observed = compress(statistics), compress(observed)
            weights = np.ones(runs.size)
        offsets = (statistics - observed) / robust_scale(statistics[latest]) * weights
        distances = np.linalg.norm(offsets, axis=1)
        return offsets, distances + stray * distances.max()


@dataclass(frozen=True, kw_only=True)
class ByLikelihood(PosteriorMethod):
    """A method that learns a likelihood of the data, in which a loss has no place."""

    def search(self, task: Task) -> Estimate | None:
        if not callable(task.objective.loss):
            return super().search(task)
        task.note(
            f"{self.name!r} cannot use a loss of your own, so 'smc-abc' ran in its place. To "
            "weigh the data by the simulator's own noise, leave loss= out."
        )
        stand_in = SmcAbc(rounds=self.rounds, blocks=self.blocks, clustering=self.clustering)
        if estimate := stand_in.search(task):
            estimate.details["chosen"] = stand_in.name
        return estimate
