"""The ways in which a series can miss, each scored on the data and on replications alike.

Every array of errors has the data as its first row, and then a row a run. Scores are on the scale
of a squared standard deviation.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .whitening import scaled

FEWEST_STEPS = 8  # to tell one kind of miss from another
TAIL = 0.3  # the share of the runs' scores to which an exponential tail is fitted
PERIODS = {7: 0.0, 12: 3.0, 4: 3.0, 5: 3.0, 24: 3.0}  # of calendars, each with a handicap
SLOWEST = 8  # the first frequency of the doubled series: four waves in the data
TAME = 4.0  # standard deviations, beyond which a point counts only as an outlier


class Miss(NamedTuple):
    """The data's worst case of one kind: the points ``start`` to ``stop``, and a ``size`` that is
    a direction, a ratio or a period. ``more`` are other stretches that miss, likewise."""

    p_value: float
    score: float
    start: int
    stop: int
    size: float
    more: tuple[tuple[int, int, float], ...] = ()


def tail_chance(scores: np.ndarray) -> float:
    """The chance of a score as high as the first, from the rest.

    Among them it is a rank. Towards and past their highest it follows an exponential tail, with
    the doubt about that tail's length.
    """
    score, runs = scores[0], np.sort(scores[1:])[::-1]
    count = min(max(int(TAIL * len(runs)), 4), len(runs) - 1)
    if score <= runs[count]:
        return float((1 + (runs >= score).sum()) / (1 + len(runs)))
    length = max((runs[:count] - runs[count]).mean(), 0.5)
    chance = (
        (count + 1) / (len(runs) + 1) * (1 + (score - runs[count]) / (count * length)) ** -count
    )
    return float(max(chance, (runs >= score).sum() / (1 + len(runs))))


def standard(values: np.ndarray) -> np.ndarray:
    """Each column in the runs' standard deviations, with Student's tails made normal."""
    mean, freedom = values[1:].mean(axis=0), len(values) - 2
    runs, sd = scaled(values[1:] - mean, 1e-3 * values[1:].var(axis=0).mean() + 1e-12)
    t = np.vstack([(values[0] - mean) / sd, runs])
    return np.asarray(np.sign(t) * np.sqrt(freedom * np.log1p(t**2 / freedom)))


def roughness(white: np.ndarray) -> np.ndarray:
    """Each row's noise from one step to the next, which a slow miss or one jump hardly moves."""
    squares = np.diff(white) ** 2 / 2
    most = 9 * np.maximum(np.quantile(squares, 0.75, axis=1, keepdims=True), 0.5)
    return np.asarray(np.sqrt(np.minimum(squares, most).mean(axis=1)) + 1e-6)


def spread(white: np.ndarray, level: np.ndarray, both_ways: bool) -> Miss:
    """Noise of the wrong size: throughout, where the series is high, or in one half."""
    steps = np.arange(white.shape[1])
    parts = [steps, steps[level > np.quantile(level, 0.7)], *np.array_split(steps, 2)]
    parts = [part for part in parts if len(part) >= FEWEST_STEPS]
    sizes = np.transpose([roughness(white[:, part]) for part in parts])
    z = standard(sizes ** (2 / 3))
    scores = np.where((z > 0) | both_ways, z**2, 0) - 2 * (np.arange(len(parts)) > 0)
    ratios, worst = sizes[0] / np.median(sizes[1:], axis=0), int(scores[0].argmax())
    start, stop = int(parts[worst][0]), int(parts[worst][-1]) + 1
    return Miss(
        tail_chance(scores.max(axis=1)), scores[0, worst], start, stop, float(ratios[worst])
    )


def noise_ratio(white: np.ndarray) -> float:
    """The data's noise over a usual run's."""
    rough = roughness(white)
    return float(rough[0] / np.median(rough[1:]))


def values(plain: np.ndarray) -> Miss:
    """For numbers too few or without order: the farthest one, or all of them together."""
    z = standard(plain)
    worst, count = int(np.abs(z[0]).argmax()), z.shape[1]
    one = (z**2).max(axis=1) - 2 * np.log(count)
    together = standard(np.cbrt((z**2).mean(axis=1, keepdims=True)))[:, 0].clip(0) ** 2
    scores = np.maximum(one, together) if count > 2 else one
    return Miss(tail_chance(scores), scores[0], worst, worst + 1, float(z[0, worst]))


def patterns(
    plain: np.ndarray, white: np.ndarray, places: np.ndarray, least: float
) -> dict[str, Miss]:
    """The worst miss of each kind, judged against the row's own noise and not the model's.

    Args:
        plain, white: Errors in standard deviations, as they are and after AR whitening.
        places: The points' positions on an even calendar.
        least: The least share of the runs' noise that a row is taken to have.
    """
    rough = roughness(white)
    unit = np.maximum(rough / np.median(rough[1:]), least if white.shape[1] >= 20 else 1)[:, None]
    plain, white = plain / unit, white / unit
    tame = [_tamed(plain), _tamed(white)]
    return {
        "level": _worst(_stretches(tame)),
        "trend": _worst(_trends(tame, places)),
        "break": _worst(_breaks([plain, tame[1]])),
        "cycle": _cycle(tame[1], places),
        "outliers": _outliers(white),
        "memory": _memory(tame[1]),
    }


def _tamed(errors: np.ndarray) -> np.ndarray:
    """With lone wild points pulled in towards their neighbours."""
    padded = np.pad(errors, ((0, 0), (2, 2)), mode="reflect")
    near = np.sort(np.lib.stride_tricks.sliding_window_view(padded, 5, axis=1))[..., 2]
    return np.asarray(errors.clip(np.minimum(near, 0) - TAME, np.maximum(near, 0) + TAME))


# Rows × windows of contrasts, where the windows start, their width, and a handicap for their number
Scan = tuple[np.ndarray, np.ndarray, int, float]


def _worst(scans: Iterator[Scan]) -> Miss:
    highest, of_data = [], []
    for contrasts, starts, width, handicap in scans:
        z = standard(contrasts)
        highest.append((z**2).max(axis=1) - handicap)
        of_data.append([z[0] ** 2 - handicap, starts, starts + width, np.sign(z[0])])
    best, (scores, starts, stops, signs) = np.max(highest, axis=0), np.hstack(of_data)
    at = scores.argmax()
    return Miss(tail_chance(best), best[0], int(starts[at]), int(stops[at]), float(signs[at]))


def _sums(errors: np.ndarray) -> np.ndarray:
    return np.pad(errors.cumsum(axis=1), ((0, 0), (1, 0)))


def _stretches(views: list[np.ndarray]) -> Iterator[Scan]:
    steps = views[0].shape[1]
    for sums in map(_sums, views):
        for width in np.unique(np.geomspace(3, steps, 9).round().astype(int)):
            starts = np.union1d(np.arange(0, steps - width, 1 + width // 8), [steps - width])
            contrasts = sums[:, starts + width] - sums[:, starts]
            yield contrasts, starts, width, 2 * np.log(steps / width)


def _trends(views: list[np.ndarray], places: np.ndarray) -> Iterator[Scan]:
    for errors in views:
        yield errors @ (places - places.mean())[:, None], np.zeros(1), len(places), 0.0


def _breaks(views: list[np.ndarray]) -> Iterator[Scan]:
    """The steps after a point against as many before it."""
    steps = views[0].shape[1]
    for sums in map(_sums, views):
        for width in 3 * 2 ** np.arange(int(np.log2(steps / 6)) + 1):
            at = np.arange(width, steps - width + 1, 1 + width // 48)
            contrasts = sums[:, at + width] - 2 * sums[:, at] + sums[:, at - width]
            yield contrasts, at, 1, 2 * np.log(steps / width)


def _cycle(white: np.ndarray, places: np.ndarray) -> Miss:
    """A calendar's period in any shape, or a wave of any period that comes four times or more."""
    steps, length = len(places), int(places[-1]) + 1
    centred = white - white.mean(axis=1, keepdims=True)
    least = 0.3 * centred[1:].var() + 1e-12
    centred /= np.sqrt(np.maximum(centred.var(axis=1, keepdims=True), least))
    grid = np.zeros((len(white), 2 * length))
    grid[:, places] = centred
    power = 2 * np.abs(np.fft.rfft(grid)[:, SLOWEST:]) ** 2 / steps
    scores = [power.max(axis=1) - 2 * np.log(steps) - 2]
    periods = [2 * length / (SLOWEST + power[0].argmax())]
    for period, handicap in PERIODS.items():
        phases = places[:, None] % period == np.unique(places % period)
        if steps >= 2 * period and (freedom := phases.shape[1] - 1):
            between = ((centred @ phases) ** 2 / phases.sum(axis=0)).sum(axis=1)
            excess = np.maximum(between / freedom, 1)
            scores.append(freedom * (excess - 1 - np.log(excess)) - handicap)
            periods.append(period)
    table = np.transpose(scores)
    # A wave that is part of a calendar's pattern goes by the calendar's name.
    named = int((table[0] * np.where(np.arange(len(periods)), 1, 0.6)).argmax())
    return Miss(tail_chance(table.max(axis=1)), table[0].max(), 0, steps, float(periods[named]))


def _outliers(white: np.ndarray) -> Miss:
    scores, at = (white**2).max(axis=1), int(np.abs(white[0]).argmax())
    handicap = 2 * np.log(white.shape[1])
    chance = tail_chance(np.log1p(scores) * 8)  # a power law, as the model's own tails may be
    return Miss(chance, scores[0] - handicap, at, at + 1, float(white[0, at]))


def _memory(white: np.ndarray) -> Miss:
    """Autocorrelation: at the first lag, the second, or the first several."""
    steps = white.shape[1]
    lags = range(1, min(steps // 4, 8) + 1)
    acf = np.transpose([(white[:, lag:] * white[:, :-lag]).sum(axis=1) for lag in lags])
    sizes = (white**2).sum(axis=1, keepdims=True)
    acf /= np.maximum(sizes, 0.5 * np.median(sizes[1:])) + 1e-12  # tiny errors do not count
    z = standard(np.transpose([np.arctanh(acf[:, 0]), acf[:, 1], acf @ 0.8 ** np.array(lags)]))
    scores = (z**2 - [0, 2, 0]).max(axis=1)
    return Miss(tail_chance(scores), scores[0], 0, steps, float(z[0, np.abs(z[0]).argmax()]))
