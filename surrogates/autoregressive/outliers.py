"""Wild values in the data, which are treated as missing.

However wide its own tail, a wild value would mislead every later step that has it in its past. So
it is imputed there, in the data and in the runs alike, unless the next steps bear it out: then it
was a real shock.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import logsumexp

from .arrangement import TransformedSeries, complete
from .distributions import OUTLIER_CHANCE
from .inputs import Points
from .likelihood import Likelihood

FALSE_ALARMS = 5e-4  # the chance that a series of a true model has a value so far out on one side
APART = 4.0  # how many times the data's usual error it must be off too
WITNESSES, BORNE_OUT = 3, 2.0  # the next steps; the log Bayes factor from which they bear it out
# Wild values in a row, and at the data's end. More are a change that the model lacks.
LONGEST_STRETCH, LONGEST_AT_END = 7, 2
MOST_SHARE, MOST_TRIED = 0.15, 30  # of the data
FEWEST_STEPS = 8

Suspect = tuple[TransformedSeries, int]


def imputed(
    every: Sequence[TransformedSeries], vectors: np.ndarray, missing: np.ndarray, runs: np.ndarray
) -> np.ndarray:
    """``vectors`` with each missing value as the one before, plus the runs' usual change."""
    vectors = vectors.copy()
    for series in every:
        if not series.identity and (places := np.flatnonzero(missing[series.columns])).size:
            values, usual = series.values(vectors).copy(), series.values(runs)
            for at in places:
                change = np.median(usual[at] - (usual[at - 1] if at else 0))
                value = (values[at - 1] if at else 0) + (
                    round(change) if series.kind.whole else change
                )
                values[at] = np.maximum(value, 0) if usual.min() >= 0 else value
            series.put(vectors, values)
    implied = vectors.copy()
    complete(every, implied)
    same = np.isclose(implied, vectors, 1e-5, 1e-7 * np.nanmedian(np.abs(vectors)) + 1e-12)
    return np.where(same | np.isnan(vectors), vectors, implied)


def screened(likelihood: Likelihood, points: Points) -> Likelihood:
    """With the outliers that sets from the posterior find, from the earliest on."""
    outliers, tried = np.zeros((2, likelihood.reported.size), bool)
    current = _given(likelihood, outliers)
    most = min(max(MOST_SHARE * current.counted, 1), MOST_TRIED)
    while tried.sum() < most and (suspect := _earliest(current, points, tried)):
        (series, first), last, trial, more = suspect, suspect[1], current, outliers.copy()
        goes_on = first and tried[before := series.columns[first - 1]] > outliers[before]
        # Suspects at the same step and at the next ones stand or fall together.
        while suspect and last - first < LONGEST_STRETCH:
            at = int(np.searchsorted(series.steps, suspect[0].steps[suspect[1]]))
            if at > last + 1:
                break
            column = suspect[0].columns[suspect[1]]
            more[column] = tried[column] = True
            last, trial = at, _given(likelihood, more)
            suspect = _earliest(trial, points, tried)
        ended = not np.isnan(likelihood.reported[series.columns[last + 1 :]]).all()
        if last - first < (LONGEST_STRETCH if ended else LONGEST_AT_END) and not goes_on:
            steps = series.steps[first], series.steps[min(last + WITNESSES, len(series.steps) - 1)]
            if _fit(trial, points, *steps) > _fit(current, points, *steps) - BORNE_OUT:
                current, outliers = trial, more
    if not outliers.any():  # then what breaks an identity is wrong itself
        outliers = ~np.isnan(likelihood.reported) & (current.cleaned != likelihood.reported)
    return replace(current, outliers=outliers)


def _given(likelihood: Likelihood, missing: np.ndarray) -> Likelihood:
    """With these imputed in the past, and every step still judged."""
    data, runs = likelihood.reported[None], likelihood.training.clean
    cleaned = imputed(likelihood.series, data, missing, runs)[0]
    return replace(likelihood, cleaned=cleaned, outliers=np.zeros_like(missing))


def _fit(likelihood: Likelihood, points: Points, first: int, last: int) -> float:
    total = np.zeros(len(points.static))
    for density, step in likelihood.predict(points):
        steps = density.series.steps[density.steps]
        rows = density.judged & (first <= steps) & (steps <= last)
        total += step.log_prob(density.y, OUTLIER_CHANCE)[rows].sum(axis=0)
    return float(logsumexp(total))


def _earliest(likelihood: Likelihood, points: Points, tried: np.ndarray) -> Suspect | None:
    """The first value that its past cannot explain."""
    earliest = []
    for density, step in likelihood.predict(points):
        if density.judged.sum() < FEWEST_STEPS:
            continue
        errors = np.abs(np.median(step.standardise(density.y), axis=1))
        far = errors > APART * max(1.48 * np.median(errors[density.judged]), 1)
        far &= density.judged & ~tried[density.series.columns[density.steps]]
        if far.any():
            far &= step.tail(density.y).mean(axis=1) < FALSE_ALARMS / density.judged.sum()
        if far.any():
            earliest.append((density.series, int(far.argmax())))
    return min(earliest, key=lambda suspect: suspect[0].steps[suspect[1]], default=None)
