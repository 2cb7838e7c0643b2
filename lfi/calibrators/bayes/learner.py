"""The likelihood and its posterior, kept up to date with the runs."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lfi_surrogates.autoregressive import noise_forms, outliers
from lfi_surrogates.autoregressive.arrangement import arrange
from lfi_surrogates.autoregressive.inputs import Basis
from lfi_surrogates.autoregressive.likelihood import Likelihood, with_noise
from lfi_surrogates.autoregressive.selection import step_models
from lfi_surrogates.autoregressive.training import TrainingSet
from lfi_surrogates.inference import smc
from lfi_surrogates.inference.moves import moves_for
from lfi_surrogates.inference.priors import GaussianReference, Prior
from lfi_surrogates.observation import Noise

from .archive import MOST_RUNS, Archive
from .settings import Tuning
from .timeline import Timeline


class Effort(NamedTuple):
    """Attributes:
    cells: Runs × steps of one series that are learnt from.
    sweeps: Of the regressions.
    training: The share of the networks' updates.
    attempts: At a likelihood that agrees with its posterior on the noise. With none, the
        noise and the outliers stay as they were.
    ahead: Whether the steps after the data are learnt too.
    runs: The most that are learnt from.
    """

    cells: int
    sweeps: int
    training: float
    attempts: int = 1
    ahead: bool = False
    runs: int = MOST_RUNS


EARLY, LATER = Effort(60_000, 2, 0.0), Effort(60_000, 2, 0.4)  # in the rounds
FINAL, HURRIED = Effort(500_000, 4, 1.0, 3, True), Effort(30_000, 2, 0.0, 0, True)
UPDATE, UPDATE_NETWORKS = Effort(30_000, 2, 0.0, 1, True, 100), Effort(100_000, 2, 0.5, 1, True)
OUTLIER_REFITS = 2  # further attempts, as the step models must learn what is missing
PROBES = 32  # particles that judge the noise and the outliers
ROUND_PARTICLES = 0.4  # of the last sampler's
WARM_BETA = 0.15  # the inverse temperature that a warm start is taken to have


class Fit(NamedTuple):
    likelihood: Likelihood
    posterior: smc.SMCResult
    timeline: Timeline


class Learner:
    """Attributes:
    proposal: Where the latest runs were drawn from. It decides which runs are learnt from.
    warm: Particles to go on from, where paths make it slow to start from the prior each time.
    weights: Of each run in the latest fit.
    noises, outliers: The data's, as they were last found.
    """

    def __init__(self, archive: Archive, tuning: Tuning) -> None:
        self.archive, self.transform, self.tuning = archive, archive.transform, tuning
        self._task, data = archive.transform.task, archive.data
        self.proposal: np.ndarray | None = None
        self.warm: np.ndarray | None = None
        self.noises = {series.name: Noise() for series in data.series}
        self._cleaned, self.outliers = data.observed, np.zeros(data.observed.size, bool)
        self._constrained, self.weights = False, np.empty(0)
        weights = data.objective.output_weights
        self._discounts = {
            label: max(weights.values()) / weights[name] for label, name in data.targets.items()
        }

    def learn(self, effort: Effort) -> Fit:
        self.weights = self.archive.weights(self.proposal, effort.cells, effort.runs)
        timeline = Timeline(self.archive, np.flatnonzero(self.weights), effort.ahead)
        attempts, refits = effort.attempts, OUTLIER_REFITS
        while True:
            likelihood = self._likelihood(timeline, effort)
            posterior = self.sample(likelihood)
            if not attempts:
                return Fit(likelihood, posterior, timeline)
            z = posterior.particles[:PROBES]
            if refits and self._found_other_outliers(likelihood, z):
                refits -= 1
                continue
            if self._found_the_same_noise(likelihood, z):
                return Fit(likelihood, posterior, timeline)
            if not (attempts := attempts - 1):
                likelihood = replace(likelihood, noises=self.noises)
                return Fit(likelihood, self.sample(likelihood), timeline)

    def _likelihood(self, timeline: Timeline, effort: Effort) -> Likelihood:
        transform, stochastic, rng = self.transform, self.archive.stochastic, self._task.rng
        weights = self.weights[self.weights > 0]
        points = transform.points(self.archive.z[self.weights > 0])
        cleaned, whole = timeline.padded(self._cleaned, np.nan), timeline.known.all(axis=1)
        runs = timeline.vectors[whole] if whole.sum() > 8 else timeline.vectors
        every = arrange(timeline.series, runs[::-1], cleaned, stochastic)
        wild, clean = timeline.padded(self.outliers, False), timeline.vectors
        noisy = with_noise(every, self.noises, clean, rng)
        cleaned = outliers.imputed(every, timeline.observed[None], wild, clean)[0]
        training = TrainingSet(
            points,
            Basis(points, weights, transform.floor, transform.seen),
            weights,
            clean,
            noisy,
            outliers.imputed(every, noisy, wild, clean) if wild.any() else noisy,
            timeline.known,
            cleaned,
            transform.spans,
            stochastic,
        )
        updates = int(effort.training * self.tuning.updates * self.tuning.networks)
        models = step_models(
            every, training, self.noises, effort.sweeps, updates, rng, self._task.device
        )
        return Likelihood(
            *(every, models, training, self.noises, timeline.observed, wild, cleaned),
            drifts=self.tuning.drift,
            inflation=self._discounts,
        )

    def _found_other_outliers(self, likelihood: Likelihood, z: np.ndarray) -> bool:
        if not self.tuning.outliers:
            return False
        screened, size = outliers.screened(likelihood, self.transform.points(z)), self._cleaned.size
        self._cleaned, self.outliers = screened.cleaned[:size], screened.outliers[:size]
        return not np.array_equal(screened.outliers, likelihood.outliers)

    def _found_the_same_noise(self, likelihood: Likelihood, z: np.ndarray) -> bool:
        if self.tuning.infer_noise or not self.archive.stochastic:
            points, sizes = self.transform.points(z), z[:, self.transform.size :]
            self.noises = noise_forms.likeliest_noises(likelihood, points, sizes)
        return all(noise_forms.alike(likelihood.noises[n], new) for n, new in self.noises.items())

    def target(
        self, likelihood: Likelihood, beta: float = 1.0
    ) -> tuple[Prior, Callable[[np.ndarray], np.ndarray]]:
        """The prior, and the log likelihood at an inverse temperature. Below 1 the noises keep
        their size, or they would grow to excuse any parameters."""
        transform, runs, size = self.transform, self.transform.runs, self.transform.size
        sizes = likelihood.sizes if beta == 1 else 0

        def log_likelihood(z: np.ndarray) -> np.ndarray:
            points = transform.points(z)
            value = beta * likelihood(points, z[:, size:] if sizes else None)
            value += likelihood.training.basis.extrapolation_penalty(points)
            value += runs.log_success(z[:, :size])
            return (
                np.where(runs.allowed(z[:, :size]), value, -np.inf) if self._constrained else value
            )

        return Prior(size + sizes, transform.prior.paths), log_likelihood

    def sample(
        self,
        likelihood: Likelihood,
        beta: float = 1.0,
        count: int | None = None,
        collections: int = 1,
    ) -> smc.SMCResult:
        transform, size, rng = self.transform, self.transform.size, self._task.rng
        (prior, log_likelihood), runs = self.target(likelihood, beta), transform.runs
        particles, more = count or int(ROUND_PARTICLES * self.tuning.particles), prior.size - size
        weights, reference, start = self.weights, None, self.warm
        good = self.archive.z[: len(weights)][weights > 0]
        if self.proposal is not None and not prior.paths and weights.sum() > 4 * size:
            reference = GaussianReference.of(good, weights[weights > 0], more)
        if start is None and self._constrained:
            rare = runs.allowed((reference or prior).draw(100, rng)[:, :size]).mean() < 0.1
            start = good if rare else None
        if start is not None:
            start = transform.steady(np.resize(start, (particles, size)))
            start = np.hstack([start, rng.normal(0, 0.3, (particles, more))])
        values = min(int(prior.plain.sum()), 12)
        posterior = smc.sample(
            *(prior, log_likelihood, moves_for(prior), rng, particles),
            sweeps=-(-(3 + values // 3) // len(prior.paths)) + 1
            if prior.paths
            else 2 + values // 2,
            collections=collections,
            reference=reference,
            start=start,
            start_beta=0.0 if self.warm is None else WARM_BETA if beta == 1 else 0.5,
        )
        if not self._constrained and runs.allowed(posterior.particles[:100, :size]).mean() < 0.5:
            self._constrained = True  # checks are slow, so they wait until a filter will not do
            return self.sample(likelihood, beta, count, collections)
        return posterior

    def aim_at(self, z: np.ndarray) -> None:
        """Learn from the runs near these particles, and go on from them."""
        self.proposal, self.warm = z, z if self.transform.paths else None
