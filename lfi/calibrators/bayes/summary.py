"""From the last likelihood to the answer: its checks, its posterior, and one best set."""

from dataclasses import replace
from typing import cast

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from lfi_surrogates.autoregressive import checks
from lfi_surrogates.autoregressive.inputs import Whitening
from lfi_surrogates.autoregressive.likelihood import Likelihood
from lfi_surrogates.autoregressive.regression import Regression
from lfi_surrogates.inference import smc
from lfi_surrogates.inference.moves import moves_for
from lfi_surrogates.sampling import thinned

from ...problem.outputs import bands
from ..interface.base import Estimate
from ..shared.forecast import AtOrigin, Forecasting
from . import kept, path_kinds, remarks, sentences
from .evidence import add_evidence
from .forecast import forecast
from .learner import Fit, Learner
from .settings import BAND_RUNS
from .states import add_states
from .tables import DRAWS, ENDS, Tables, path_bands

COLLECTIONS = 8  # the samples are the particles at so many times
CHECKED = 200  # samples at which the data's errors are looked at
INSIDE = (0.08, 0.92)  # the quantiles between which the best set's values are kept


class Summary:
    """A ``hurried`` one is not checked on held-out runs, and has no more samples than a round.
    An update has the ``errors`` that its first fit measured, and half of the samples."""

    def __init__(
        self, learner: Learner, hurried: bool = False, errors: kept.Errors | None = None
    ) -> None:
        self._hurried, self._errors = hurried, errors
        self._learner, self._transform = learner, learner.transform
        self._task, self._size = learner.transform.task, learner.transform.size

    def from_prior(self) -> Estimate:
        assert self._task.best is not None
        best = self._transform.steady(self._transform.encode(self._task.best.params)[None])[0]
        estimate = self._estimate(self._transform.from_prior(DRAWS), best)
        return sentences.as_prior(self._task, estimate)

    def from_fit(self, fit: Fit, before: Fit | None) -> Estimate:
        """``before`` is the fit of the last round."""
        learner, transform, task = self._learner, self._transform, self._task
        sandwich, misfit, factors = self._checks(fit)
        inflation = {name: fit.likelihood.inflation[name] * by for name, by in factors.items()}
        likelihood, posterior = replace(fit.likelihood, inflation=inflation), fit.posterior
        if not self._hurried:
            count = learner.tuning.particles // (2 if self._errors else 1)
            posterior = learner.sample(likelihood, 1.0, count, COLLECTIONS)
        elif max(factors.values(), default=1) > 1:
            posterior = learner.sample(likelihood)
        z = self._samples = self._allowed(posterior.particles)
        estimate = self._estimate(z[:, : self._size], self._best(likelihood, z))
        some = thinned(z, likelihood.affordable(CHECKED))
        estimate.tables["given_past"], loss = self._given_past(likelihood, some)
        fitted = likelihood.fitted(transform.points(some))
        estimate.details |= {
            "infers_noise": likelihood.counted >= transform.values + 3,
            "ess": posterior.ess,
            "acceptance": posterior.acceptance,
            "kinds": {series.name: series.kind.words() for series in likelihood.series},
            "noise": {name: noise.words() for name, noise in likelihood.noises.items() if noise},
            "outliers": remarks.outliers(learner.archive.data, likelihood),
            "widening": {name: float(np.sqrt(by)) for name, by in factors.items()},
            "misfit": {name: float(np.sqrt(value)) for name, value in misfit.items()},
            "drift": {density.series.name: chance for density, _, chance in fitted if chance},
            "held_out": float(np.sqrt(sandwich.ratio)),
            "networks": [n for n, m in likelihood.models.items() if not isinstance(m, Regression)],
            "loss_given_past": loss,
        }
        prior = transform.layout.table(transform.runs.unit(transform.from_prior(1000)))
        sentences.add_notes(task, estimate, remarks.notes(task, likelihood, estimate, prior))
        earlier = before and before.posterior.particles[:, : self._size]
        cautions = remarks.cautions(
            learner.archive, likelihood, z[:, : self._size], earlier, sandwich, misfit
        )
        sentences.add_cautions(task, estimate, [*cautions, *[sentences.HURRIED] * self._hurried])
        known = self._errors or kept.Errors(sandwich, None)
        if not isinstance(task, AtOrigin):
            rng = np.random.Generator(task.rng.bit_generator.jumped())  # type: ignore[attr-defined]
            estimate.tables["prior"] = prior.filter(list(cast(pd.DataFrame, estimate.posterior)))
            known = known._replace(point=add_evidence(estimate, learner, fit, z, rng, known.point))
            add_states(estimate, learner, likelihood, z, rng)
            self._on_paths(estimate, fit.likelihood, rng)
        if ahead := forecast(learner, likelihood, fit.timeline, z, known.held):
            known = known._replace(held=cast(dict, ahead.details["check"])["steps"]["held"])
        if self._errors:  # a first fit's last round has left a proposal
            learner.aim_at(learner.sample(likelihood, kept.BETA, kept.PARTICLES).particles)
        estimate.arrays |= kept.arrays(learner, likelihood, known)
        return estimate if ahead is None else Forecasting(**vars(estimate), forecast=ahead)

    def _on_paths(
        self, estimate: Estimate, likelihood: Likelihood, rng: np.random.Generator
    ) -> None:
        learner, z = self._learner, thinned(self._samples, DRAWS)
        details: dict[str, dict] = {"walks": path_kinds.walks(self._transform, z, rng)}
        if learner.tuning.compare_paths and not (self._hurried or self._errors):
            misfit = max(estimate.details["misfit"].values(), default=1) > 1
            details["walk_evidence"] = path_kinds.evidence_for_walks(
                learner, likelihood, z, misfit, rng
            )
        estimate.details |= {key: value for key, value in details.items() if value}
        for sentence in path_kinds.notes(self._transform, estimate.details):
            self._task.note(sentence)

    def _checks(self, fit: Fit) -> tuple[checks.Sandwich, dict[str, float], dict[str, float]]:
        """On held-out runs and on the data; and each series' variance inflation from both."""
        likelihood, tuning, rng = fit.likelihood, self._learner.tuning, self._task.rng
        points, sandwich = self._transform.points(fit.posterior.particles), checks.Sandwich()
        if self._errors:
            sandwich = self._errors.sandwich
        elif not self._hurried:
            sandwich = checks.sandwich_ratio(likelihood, points, rng)
        misfit = checks.misfit(likelihood, points.take(slice(likelihood.affordable(CHECKED))), rng)
        error = max(1.0, sandwich.ratio - sandwich.error) if tuning.widen_for_error else 1.0
        factors = {n: error * (v if tuning.widen_for_misfit else 1) for n, v in misfit.items()}
        return sandwich, misfit, factors

    def add_bands(self, estimate: Estimate) -> None:
        """Spend what is left on draws from the posterior. Where those are few, earlier runs join
        them, each as the nearest to another draw."""
        archive, transform, task = self._learner.archive, self._transform, self._task
        z, first = task.rng.permutation(self._samples[:, : self._size]), len(archive.z)
        while task.remaining:
            archive.run(transform.continued(np.resize(z, (task.remaining, self._size))))
        good = np.flatnonzero(archive.ok & [e.lasting for e in archive.evaluations])
        good = good if good.size else np.flatnonzero(archive.ok)
        chosen, others = good[good >= first], good[good < first]
        if (lacking := min(BAND_RUNS - len(chosen), len(others) // 3 + 1)) > 0:
            draws, runs = (
                transform.points(rows).until(transform.seen) for rows in (z, archive.z[others])
            )
            white = Whitening(draws, np.ones(len(z)), transform.floor)
            apart = cdist(white(draws)[-lacking:], white(runs), "sqeuclidean")
            chosen = np.append(chosen, others[linear_sum_assignment(apart)[1]])
        made = [archive.evaluations[i].replicates[0] for i in chosen]
        estimate.tables["bands"] = bands(task.objective.fitted(made))

    def _allowed(self, z: np.ndarray) -> np.ndarray:
        if (allowed := self._transform.runs.allowed(z[:, : self._size])).any():
            return np.resize(z[allowed], z.shape)
        runs = self._learner.archive.z[self._learner.archive.ok]
        return np.hstack([np.resize(runs, (len(z), self._size)), z[:, self._size :]])

    def _best(self, likelihood: Likelihood, z: np.ndarray) -> np.ndarray:
        """The mean, unless it lies between modes or off a curved ridge: then the most central
        of the samples that fit well."""
        if self._transform.stepped:
            return self._segmentation(likelihood, z)
        runs, some = self._transform.runs, thinned(z, 500)[:, : self._size]
        mean = runs.at(runs.unit(z[:, : self._size]).mean(axis=0, keepdims=True))
        points = self._transform.points(both := np.vstack([mean, some]))
        fits = likelihood(points) + likelihood.training.basis.extrapolation_penalty(points)
        fits += runs.log_success(both)
        if runs.allowed(mean)[0] and fits[0] >= np.quantile(fits[1:], 0.3):
            return np.asarray(mean[0])
        white = Whitening(points, np.ones(len(both)), self._transform.floor)(points)[1:]
        good = fits[1:] >= np.median(fits[1:])
        apart = np.linalg.norm(white - np.median(white[good], axis=0), axis=1)
        return np.asarray(some[good][apart[good].argmin()])

    def _segmentation(self, likelihood: Likelihood, z: np.ndarray) -> np.ndarray:
        """A mean of paths would have every change. So this is the MAP segmentation, among the sets
        that lie within their own intervals."""
        (prior, log_likelihood), size = self._learner.target(likelihood), self._size
        (low, high), sd = np.quantile(z[:, :size], INSIDE, axis=0), z[:, :size].std(axis=0) + 1e-14

        def penalised(z: np.ndarray) -> np.ndarray:
            beyond = (z[:, :size] - z[:, :size].clip(low, high)) / sd
            return np.asarray(
                log_likelihood(z) - 5 * (np.abs(beyond) * self._reported(z)).sum(axis=1)
            )

        modes = smc.modes(prior, penalised, moves_for(prior), self._task.rng, z[-200:], 5)
        allowed = modes[self._transform.runs.allowed(modes[:, :size]), :size]
        return np.asarray(allowed[0] if len(allowed) else z[0, :size])

    def _reported(self, z: np.ndarray) -> np.ndarray:
        """The entries that a set's intervals are of: for a path, the middle of each regime."""
        reported = np.ones((len(z), self._size), bool)
        for path in self._transform.paths.values():
            labels = path.labels(z)[:, : path.seen] + path.seen * np.arange(len(z))[:, None]
            _, first, count = np.unique(labels, return_index=True, return_counts=True)
            middles = np.isin(np.arange(labels.size), first + (count - 1) // 2).reshape(
                labels.shape
            )
            reported[:, path.where] = np.pad(middles, ((0, 0), (0, path.later))).repeat(
                path.width, 1
            )
        return reported

    def _estimate(self, z: np.ndarray, best: np.ndarray) -> Estimate:
        transform, runs = self._transform, self._transform.runs
        tables = Tables(self._task, transform.layout, transform, best)
        estimate = tables.estimate(runs.params(best), runs.unit(z))
        if transform.paths:  # after the data they widen, with the changes that may yet come
            unit = runs.unit(transform.continued(thinned(z, 2000)))
            estimate.tables["paths"] = path_bands(
                transform.layout, unit, transform.paths, transform.spans
            )
        return estimate

    def _given_past(
        self, likelihood: Likelihood, z: np.ndarray
    ) -> tuple[pd.DataFrame, float | None]:
        """What each observation was expected to be from those before it, and the loss of that."""
        objective, rows, training = self._task.objective, [], likelihood.training
        expected = self._learner.archive.data.observed.copy()
        for density, step in likelihood.predict(self._transform.points(z), z[:, self._size :]):
            series, steps = density.series, density.steps
            draws = np.hstack([step.sample(self._task.rng) for _ in range(-(-CHECKED // len(z)))])
            same = series.values(training.clean[:1], steps)
            draws = np.where(density.model.varies[steps, None], draws, same)
            if sign := series.kind.sign:
                draws = series.levels(likelihood.reported[None], steps) + sign * (draws - density.y)
            expected[series.columns[steps]] = draws.mean(axis=1)
            if series.timed:
                ends = np.quantile(draws, list(ENDS.values()), axis=1).T
                places = zip(objective.row[series.columns[steps]], ends, strict=True)
                rows += [(series.name, row, *values) for row, values in places]
        whole = len(likelihood.models) == len(likelihood.series) and (objective.row >= 0).all()
        loss = float(objective.vector_loss(expected)) if whole and training.stochastic else None
        return pd.DataFrame(rows, columns=["output", "step", *ENDS]), loss
