"""Which form the data's own noise has in each series, by the evidence."""

from dataclasses import replace

import numpy as np
from scipy.special import logsumexp, softmax

from ..observation import FORMS, Noise
from .distributions import Distribution
from .inputs import Points
from .likelihood import ConditionalDensity, Likelihood

ODDS_AGAINST_NOISE = 20.0  # a simulator that could have made the data is taken at its word
SIZES = np.geomspace(0.12, 2.5, 12)  # of noise to try, in units of the data's errors
FEWEST_STEPS = 5  # to show that the noise grows with the value
PAST_THE_PEAK = 4.0  # in log evidence, from where larger sizes are not tried
SAME_SIZE = 1.4  # the factor within which two sizes count as alike


def likeliest_noises(likelihood: Likelihood, points: Points, z: np.ndarray) -> dict[str, Noise]:
    """For each series the form with the most evidence, at its likeliest size.

    ``points`` and ``z`` are from the posterior under the present noises; their weights under
    another give its Bayes factor.
    """
    noises = dict(likelihood.noises)
    for density, step in likelihood.predict(points, z):
        if density.judged.any():
            present = _log_likelihood(density, step, bool(noises[density.series.name]))
            options = [
                _evidence(density, step, form, np.log(odds) - present)
                for form, odds in forms_of(density, likelihood)
            ]
            noises[density.series.name] = max(options, key=lambda option: option[0])[1]
    return noises


def alike(a: Noise, b: Noise) -> bool:
    if (a.power, a.poisson, bool(a.size)) != (b.power, b.poisson, bool(b.size)):
        return False
    return not a.size or abs(np.log(a.size / b.size)) < np.log(SAME_SIZE)


def _log_likelihood(density: ConditionalDensity, step: Distribution, drifts: bool) -> np.ndarray:
    """Outliers count, or too little noise could hide behind them."""
    return np.asarray(np.logaddexp.reduce(density.by_drift(step, drifts, density.judged)[0]))


def _evidence(
    density: ConditionalDensity, step: Distribution, form: Noise, log_weights: np.ndarray
) -> tuple[float, Noise]:
    def gain(size: float, drifts: bool) -> float:
        noisy = step.noisy(replace(form, size=size).at(density.sd))
        return float(logsumexp(_log_likelihood(density, noisy, drifts) + log_weights))

    sizes = _error_size(density, step, form) * SIZES if form.size else np.zeros(1)
    gains = np.full(len(sizes), -np.inf)
    for i, size in enumerate(sizes):
        gains[i] = gain(size, False)
        if gains[i] < gains.max() - PAST_THE_PEAK:
            break
    near = max(int(gains.argmax()) - 2, 0) + np.arange(3)  # a drift leaves less for the noise
    for i in near[near < len(sizes)] if form and density.may_drift else ():
        gains[i] = gain(sizes[i], True)
    size = float(np.exp(softmax(gains) @ np.log(sizes))) if form.size else 0.0
    return float(logsumexp(gains) - np.log(len(sizes))), replace(form, size=size)


def forms_of(density: ConditionalDensity, likelihood: Likelihood) -> list[tuple[Noise, float]]:
    """The forms that a series' noise may have, with their prior odds."""
    series, training, data = density.series, likelihood.training, density.y[density.counted]
    if series.noise:
        return [(form, 1.0) for form in FORMS[series.noise]]
    smooth, forms = bool((series.values(training.clean) % 1).any()), [(Noise(1, 0), 0.5)]
    # Whole numbers with a common divisor, as prices have, were rounded and not counted.
    rounded = series.kind.whole and len(np.unique(data)) >= FEWEST_STEPS
    counts = series.kind.whole and not (
        rounded and np.gcd.reduce(data.ravel().astype(np.int64)) >= 10
    )
    if len(data) >= FEWEST_STEPS and data.min() >= 0:
        forms += [(Noise(1, 1), 0.2 if counts else 0.03), (Noise(1, 0.5), 0.1 if counts else 0.01)]
    if counts and not series.sd.any():
        forms += [(Noise(1, 1, True), 1.0 if smooth else 0.2)]
        forms += [(Noise(0, 0, True), 4.0 if smooth else 0.2)]
    if series.sd.any() or (training.stochastic and not (smooth and series.kind.whole)):
        return [(Noise(), ODDS_AGAINST_NOISE), *forms]
    return [(Noise(), 1.0), *forms] if training.stochastic else forms


def _error_size(density: ConditionalDensity, step: Distribution, form: Noise) -> float:
    """The size at which this form alone would explain the data's errors."""
    mean, data = step.mean[density.judged], density.y[density.judged]
    level = np.maximum(np.abs(mean), np.abs(data)) + 1e-300
    errors = np.abs(data - mean) / ((level + np.abs(mean)) / 2) ** form.power
    least = 1e-9 * float(np.median(level ** (1 - form.power)))
    return max(1.25 * float(np.median(errors.mean(axis=0))), least, 1e-100)
