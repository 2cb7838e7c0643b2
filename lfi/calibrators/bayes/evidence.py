"""How well the model predicts the data: its evidence, and each point's share of the log score.

Both are of every point that the likelihood can judge, outliers included, so that no model gains
by setting a value aside.
"""

from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np
import pandas as pd
from scipy.special import logsumexp, softmax

from lfi_surrogates.autoregressive import noise_forms
from lfi_surrogates.autoregressive.distributions import OUTLIER_CHANCE
from lfi_surrogates.autoregressive.likelihood import Likelihood
from lfi_surrogates.autoregressive.training import FOLDS
from lfi_surrogates.inference import smc
from lfi_surrogates.inference.moves import moves_for
from lfi_surrogates.scores import ATOM, left_out, too_many_unscored

from ..interface.base import Estimate
from .learner import Fit, Learner

FEWEST_DRAWS, MOST_DRAWS, MOST_CELLS = 50, 500, 200_000  # that are kept; draws × points
PROBES = 16  # draws at which a refitted likelihood is compared
PRIOR_DRAWS = 2000  # for the share that meets the constraints
FEWEST_ALLOWED = 10
SAMPLER_VARIANCE = 0.02  # of the log evidence, for each value
SHAPE_ERROR = 0.004  # what a point's log score loses to the step model's form, which no refit shows
COLD_RUNS, COLD_SWEEPS = 2, 4  # of the sampler from the prior, where the fit's had a warm start


class Pointwise(NamedTuple):
    """Attributes:
    log_likelihood: Draws × points, each point given those before it.
    predicted: A value drawn for each of those.
    cells: The width that a point stands for: 0 for a density, ``ATOM`` for a value with a mass of
        its own, and NaN where it is not scored.
    """

    log_likelihood: np.ndarray
    predicted: np.ndarray
    cells: np.ndarray

    def keep(self, estimate: Estimate, draws: np.ndarray, observed: np.ndarray) -> None:
        """With the posterior's rows that the draws are, and the points' values."""
        parts = self._asdict() | {"draws": draws, "observed": observed}
        estimate.arrays |= {f"pointwise/{name}": part for name, part in parts.items()}


def add_evidence(
    estimate: Estimate,
    learner: Learner,
    fit: Fit,
    z: np.ndarray,
    rng: np.random.Generator,
    error: float | None = None,
) -> float | None:
    """``fit`` is before any widening, and ``z`` are the posterior's samples. Gives the squared
    ``error`` of the learnt log likelihood for each point, which it measures unless it is given."""
    likelihood, data = fit.likelihood, learner.archive.data
    count = int(np.clip(MOST_CELLS // data.observed.size, FEWEST_DRAWS, MOST_DRAWS))
    draws = np.linspace(0, len(z) - 1, min(count, len(z))).astype(int)
    pointwise = _pointwise(learner, likelihood, z[draws], rng)
    places, sharp = _places(learner), fit.posterior.particles[:count]
    scores = left_out(_pointwise(learner, likelihood, sharp, rng).log_likelihood)
    pointwise.keep(estimate, draws, data.observed)
    for name in data.objective.slices:
        if data.objective.summaries is None and name not in data.objective.observed.samples:
            estimate.arrays[f"pointwise/columns/{name}"] = data.objective.places(name)
    estimate.tables["log_scores"] = places.assign(
        log_score=np.where(np.isnan(pointwise.cells), np.nan, scores)
    )
    sizes = likelihood.noise_sizes(z[:, learner.transform.size :])
    estimate.details["noise_sizes"] = {
        name: {"power": likelihood.noises[name].power, "ends": np.quantile(size, [0.05, 0.5, 0.95])}
        for name, size in sizes.items()
        if size is not None
    }
    unscored = places["output"].notna() & np.isnan(pointwise.cells)
    about: dict[str, object] = {
        "why": f"at {unscored.sum()} points its runs are all alike, and unlike the data"
    }
    if not too_many_unscored(int(unscored.sum()), len(places), len(likelihood.series)):
        about = _evidence(learner, fit, sharp[:PROBES], rng, error)
    measured = about.pop("error", error)
    estimate.details["evidence"] = about | {
        "log_score": float(estimate.tables["log_scores"]["log_score"].sum()),
        "points": int(np.isfinite(pointwise.cells).sum()),
    }
    return cast(float | None, measured)


def _places(learner: Learner) -> pd.DataFrame:
    """Each point's series, and its row of the data or -1."""
    data = learner.archive.data
    names, rows = np.full(data.observed.size, None), np.full(data.observed.size, -1)
    for series in data.series:
        names[series.columns] = series.name
        if series.timed:
            rows[series.columns] = data.objective.row[series.columns]
    return pd.DataFrame({"output": names, "step": rows})


def _pointwise(
    learner: Learner, likelihood: Likelihood, z: np.ndarray, rng: np.random.Generator
) -> Pointwise:
    transform, observed = learner.transform, learner.archive.data.observed
    pointwise = Pointwise(
        np.zeros((len(z), observed.size)),
        np.tile(observed, (len(z), 1)),
        np.full(observed.size, np.nan),
    )
    for series in likelihood.series:
        if series.identity:  # given the others it is certain
            pointwise.cells[series.columns[series.columns < observed.size]] = ATOM
    for density, step in likelihood.predict(transform.points(z), z[:, transform.size :]):
        series, judged, y = density.series, density.judged, density.y
        columns = series.columns[density.steps]
        runs = series.levels(likelihood.training.clean, density.steps)
        certain = (runs == observed[columns, None]).all(axis=1)
        certain |= density.model.varies[density.steps] & (y[:, 0] == 0)  # zeros that absorb
        censored = np.isin(y[:, 0], [series.kind.floor, series.kind.ceiling])
        cells = np.where(censored, ATOM, step.grain)
        pointwise.cells[columns] = np.where(judged, cells, np.where(certain, ATOM, np.nan))
        joint, shifts = density.by_drift(step, bool(likelihood.noises[series.name]))
        step = step.shifted((softmax(np.nan_to_num(joint), axis=0)[:, None] * shifts).sum(axis=0))
        logs, counted = step.log_prob(y, OUTLIER_CHANCE), density.counted
        if counted.any():  # a drift is fitted to all steps, so all share what it costs
            logs[counted] += (logsumexp(joint, axis=0) - logs[counted].sum(axis=0)) / counted.sum()
        pointwise.log_likelihood[:, columns[judged]] = logs[judged].T
        change = (series.kind.sign or 1) * (step.sample(rng) - y)
        pointwise.predicted[:, columns[judged]] += change[judged].T
    return pointwise


def _learning_error(
    learner: Learner, likelihood: Likelihood, z: np.ndarray, rng: np.random.Generator
) -> float:
    """The mean squared error of the learnt log likelihood at the data.

    By the jackknife: leaving out one fold of the runs moves each point by a part of its error. A
    point is also too low by half of its variance, while that is small.
    """
    models = {name: m.without(likelihood.training, 0) for name, m in likelihood.models.items()}
    whole, part = (
        _pointwise(learner, one, z, rng).log_likelihood
        for one in (likelihood, replace(likelihood, models=models))
    )
    moved = np.nan_to_num(whole - part).mean(axis=0)
    variances = (FOLDS - 1) * moved**2 + 2 * SHAPE_ERROR * (moved != 0)
    return float(variances.sum() + (np.minimum(variances, 1).sum() / 2) ** 2)


def _evidence(
    learner: Learner, fit: Fit, probes: np.ndarray, rng: np.random.Generator, error: float | None
) -> dict[str, object]:
    """The ``log`` evidence and its ``se``, or else ``why`` there is none."""
    transform, likelihood, results = learner.transform, fit.likelihood, [fit.posterior]
    if any(by != 1 for by in likelihood.inflation.values()):
        return {"why": "weights= discounts some of the data, which then has no probability"}
    if np.isnan(fit.posterior.log_evidence):
        if not learner.tuning.cold_evidence:
            return {
                "why": "its sampler did not set out from the prior, as with by-time parameters or "
                "tight constraints. Bayes(tuning={'cold_evidence': True}) adds one that does"
            }
        prior, target = learner.target(likelihood)
        count, moves = learner.tuning.particles, moves_for(prior)
        results = [
            smc.sample(prior, target, moves, rng, count, sweeps=COLD_SWEEPS)
            for _ in range(COLD_RUNS)
        ]
    allowed = transform.runs.allowed(transform.prior.draw(PRIOR_DRAWS, rng))
    if allowed.sum() < FEWEST_ALLOWED:
        return {"why": "too little of the prior meets the constraints to measure how much"}
    logs = np.array([one.log_evidence + _omitted(learner, likelihood, one, rng) for one in results])
    if not np.isfinite(logs).all():
        return {"why": "its sampler found no parameters that could have made the data"}
    variance = SAMPLER_VARIANCE * transform.values + np.ptp(logs) ** 2
    variance += (1 - allowed.mean()) / allowed.sum()
    value = logsumexp(logs) - np.log(len(logs) * allowed.mean()) + _log_noise_prior(likelihood)
    points = max(likelihood.counted, 1)
    learning = error * points if error else _learning_error(learner, likelihood, probes, rng)
    return {
        "log": float(value),
        "se": float(np.sqrt(variance + learning)),
        "error": learning / points,
    }


def _omitted(
    learner: Learner, likelihood: Likelihood, posterior: smc.SMCResult, rng: np.random.Generator
) -> float:
    """The log chance of what the sampler did not see: the outliers, and the constraints."""
    z, size = posterior.particles, learner.transform.size
    logs = np.where(learner.transform.runs.allowed(z[:, :size]), 0.0, -np.inf)
    if (wild := likelihood.outliers[: learner.archive.data.observed.size]).any():
        logs += _pointwise(learner, likelihood, z, rng).log_likelihood[:, wild].sum(axis=1)
    return float(logsumexp(logs) - np.log(len(z)))


def _log_noise_prior(likelihood: Likelihood) -> float:
    """A form of noise that was chosen by the data costs its prior chance."""
    total = 0.0
    for name, density in likelihood.densities.items():
        if noise := likelihood.noises[name]:
            forms = noise_forms.forms_of(density, likelihood)
            form = replace(noise, size=float(bool(noise.size)))
            total += np.log(dict(forms).get(form, 1.0) / sum(odds for _, odds in forms))
    return float(total)
