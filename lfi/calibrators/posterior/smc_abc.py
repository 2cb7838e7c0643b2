"""Approximate Bayesian computation by sequential Monte Carlo."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ...errors import whole_number
from .base import MOST_STATISTICS, SAMPLES, PosteriorMethod, Samples

if TYPE_CHECKING:
    from .runs import Runs


@dataclass(frozen=True, kw_only=True)
class SmcAbc(PosteriorMethod):
    """Keeps the runs nearest to the data, and proposes the next round around them.

    The tolerance is the distance of the last run kept. The distance scales each statistic by its
    spread in the latest round; without observed data it is the loss.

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

    def sample(self, runs: "Runs") -> Samples | None:
        from lfi_surrogates.likelihood import normalised
        from lfi_surrogates.regression import Ridge
        from lfi_surrogates.sampling import Kernels, effective_size, smoothed

        from .importance import Proposals

        task, proposals, turn = runs.task, Proposals(runs), 0
        size = self.population or int(min(5 * np.sqrt(task.budget), task.budget / 5 + 2))
        answers, kernels, latest = [], None, 0
        while True:
            if len(usable := proposals.usable()) >= 2:
                offsets, distances = self._distances(
                    runs, usable, usable >= min(latest, usable[-2])
                )
                # Early rounds keep a third of their runs, or the first would hardly narrow.
                kept = np.argsort(distances, kind="stable")[: max(2, min(size, len(usable) // 3))]
                z = runs.z[usable[kept]]
                weights = normalised(proposals.log_weights(z))
                kernels = Kernels(z, weights)
                if self.adjust and not runs.by_loss and len(z) > 5 * offsets.shape[1]:
                    fit = Ridge(offsets[kept], z)
                    z = z - fit.predict(offsets[kept]) + fit.predict(0 * offsets[:1])
                answers.append((z, weights, distances[kept[-1]]))
            if not task.remaining:
                break
            latest, turn = len(runs.z), turn + 1
            runs.run(proposals.draw(kernels, self.batch(runs, turn - 1, 8)))
        if not answers:
            return None
        task.note(
            f"The last tolerance was {answers[-1][2]:.3g}, with {len(answers[-1][0])} runs "
            "within it."
        )
        before, last = (
            smoothed(*answer[:2], SAMPLES, task.rng) for answer in (answers[-2:] * 2)[:2]
        )
        return Samples(last, effective_size(answers[-1][1]), before)

    @staticmethod
    def _distances(
        runs: "Runs", usable: np.ndarray, latest: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each run's scaled offsets from the data, and its distance."""
        from lfi_surrogates.regression import Compressor, robust_scale

        statistics, observed = runs.statistics[usable], runs.observed
        if runs.by_loss:
            return statistics, statistics[:, 0]
        weights = np.sqrt(runs.task.objective.weights)
        if observed.size > max(min(MOST_STATISTICS, runs.task.budget // 30), runs.size):
            # The regression is local: it is fitted again to the runs that it puts nearest.
            near = np.arange(len(usable))
            for _ in range(3):
                compress = Compressor(statistics[near], runs.z[usable][near])
                estimates = compress(statistics[near]) - compress(observed)
                apart = np.linalg.norm(estimates / robust_scale(estimates), axis=1)
                near = near[np.argsort(apart)[: max(len(near) // 2, 3 * observed.size)]]
            statistics, observed, weights = (
                compress(statistics),
                compress(observed),
                np.ones(runs.size),
            )
        offsets = (statistics - observed) / robust_scale(statistics[latest]) * weights
        return offsets, np.linalg.norm(offsets, axis=1)
