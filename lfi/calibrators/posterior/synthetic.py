"""Synthetic likelihood (Wood 2010)."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ...errors import MethodError, whole_number
from ..interface.task import Task
from .base import Samples
from .runs import ReferenceTable
from .smc_abc import ByLikelihood

MOST_POINTS = 2000  # whose covariance is factorised
INVERSE_TEMPERATURE = 0.5  # of the rounds


@dataclass(frozen=True, kw_only=True)
class SyntheticLikelihood(ByLikelihood):
    """Takes the statistics to be Gaussian, with a covariance shrunk towards independence.

    Attributes:
        replications: Runs at each point for its own mean and covariance, as in Wood's method. By
            default these are regressions over single runs, which takes far fewer.
    """

    name = "synthetic-likelihood"

    replications: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.replications is not None:
            whole_number("replications", self.replications, 4)

    def check(self, task: Task) -> None:
        super().check(task)
        if (count := task.objective.values.size) > MOST_POINTS:
            raise MethodError(
                f"{self.name!r} takes at most {MOST_POINTS:,} observed values, got {count:,}. Give "
                "the problem summaries=."
            )

    def sample(self, runs: ReferenceTable) -> Samples | None:
        if self.replications:
            return self._replicated(runs, self.replications)
        from lfi_surrogates.regression import PooledGaussian, robust_scale, variance_stabilised

        from .sequential import learn_and_sample

        def learn(last: bool) -> Any:
            good = np.flatnonzero(runs.ok)
            # Early rounds and stray draws would bend the regression; shuffling spreads its knots.
            recent = runs.task.rng.permutation(good[-max(len(good) // 2, 30, 5 * runs.size) :])
            z = runs.z[recent]
            near = (np.abs(z - np.median(z, axis=0)) < 5 * robust_scale(z)).all(axis=1)
            recent = recent[near] if near.mean() > 0.7 else recent
            z = runs.z[recent]
            statistics, observed = variance_stabilised(z, runs.statistics[recent], runs.observed)
            return partial(PooledGaussian(z, statistics).log_likelihood, observed=observed)

        return learn_and_sample(self, runs, learn, INVERSE_TEMPERATURE)

    def _replicated(self, runs: ReferenceTable, replications: int) -> Samples | None:
        """Importance sampling, whose batches run in parallel where a Markov chain's cannot."""
        from lfi_surrogates.likelihood import normalised, synthetic_log_likelihood
        from lfi_surrogates.sampling import Kernels, largest_power

        from .importance import Proposals
        from .start import around_start

        task, proposals, turn = runs.task, Proposals(runs), 0
        late = runs.z[runs.ok][len(runs.z) // 2 :][-300:]
        kernels = Kernels(late, np.ones(len(late))) if len(late) > 1 else around_start(runs)
        values: list[float] = []
        answers = []
        while task.remaining >= replications:
            count = self.batch(runs, turn, 8 * replications) // replications
            for e in runs.run(proposals.draw(kernels, count), replications):
                good = len(e.vectors) if e.vectors.size else 0
                values.append(
                    synthetic_log_likelihood(runs.drawn(e), runs.observed) + np.log(good / e.runs)
                    if good > 2
                    else -np.inf
                )
            turn += 1
            best = np.argsort(values)[::-1][: min(1500, int(np.isfinite(values).sum()))]
            if len(best) >= 2:
                z, likelihood = runs.z[proposals.first + best], np.array(values)[best]
                base = proposals.log_weights(z)
                least_ess = min(len(z) / 2, max(5 * runs.size, count / 5))
                beta = largest_power(likelihood, least_ess, 1.0)
                kernels = Kernels(*_weighty(z, normalised(beta * (base + likelihood))))
                answers.append(_weighty(z, normalised(base + likelihood)))
        return Samples.of_rounds(answers, task.rng) if answers else None


def _weighty(z: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The points that matter; the others would only blur their neighbours' kernels."""
    count = max(int((weights > 1e-3 * weights.max()).sum()), 2 * z.shape[1] + 2)
    kept = np.argsort(-weights)[:count]
    return z[kept], weights[kept]
