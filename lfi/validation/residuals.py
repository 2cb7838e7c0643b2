"""One series of the data beside its replications, on a scale where their noise is even."""

import numpy as np

from lfi_surrogates.diagnostics import misfit, shapes
from lfi_surrogates.diagnostics.whitening import Whitening
from lfi_surrogates.excess import excess_noise, forms
from lfi_surrogates.observation import Noise
from lfi_surrogates.series import Series, direction

NEGLIGIBLE = 0.005  # of a series' standard deviation over time
NOISIER = 0.05  # the p-value below which patterns are judged against the data's larger noise
SMOOTHED = 1 / 3  # of the runs' noise, below which data is taken for a mean or a smoothed curve
SHIFTED = 0.75  # of the squared errors, that a shift in time must explain to be named
ABSORBED = 20.0  # in twice the log likelihood: a fit absorbs noise, which then seems absent
ANSCOMBE = 0.375  # the shift that evens the variance of a count's root
FINEST_LATTICE = 1e-6  # of the values' range


class ResidualSeries:
    """The data's errors about the runs' mean, and each run's, to rank it among them.

    Attributes:
        data: The series' values, or their increments if it is a running total (``sign`` is not 0).
        expected: The runs' mean of the same.
        scalable: Whether the size of the runs' noise comes from a number of agents, which is the
            modeller's choice and says nothing of the data.
        ratio: The data's noise over the runs', if both can be measured.
        dispersion: The check of that ratio, if the model makes a claim about it.
        guessed: Whether the data's noise could be neither simulated nor measured, and is assumed.
        reported: The runs as the data might have come out of them, with any noise that it may add.
    """

    def __init__(
        self,
        series: Series,
        observed: np.ndarray,
        vectors: np.ndarray,
        guess: np.ndarray,
        agents: bool,
        rng: np.random.Generator,
    ) -> None:
        self.series, self.levels, self._rng = series, observed[series.columns], rng
        levels = vectors[:, series.columns]
        self.ordered = series.timed and len(self.levels) >= misfit.FEWEST_STEPS
        self.noisy = bool(np.ptp(levels, axis=0).any())
        self.sign = direction(series, vectors, observed, self.noisy) if self.ordered else 0
        self._origin = max(self.levels[0], levels[:, 0].max()) if self.sign < 0 else 0.0
        self.data, clean = self.values(self.levels[None])[0], self.values(levels)
        self.expected = clean.mean(axis=0)
        self._whole = not (self.data % 1).any() and min(self.data.min(), clean.min()) >= 0
        counts = self._whole and not (clean % 1).any()
        self.scalable = self.noisy and _scalable(self.levels, levels, agents, self._whole)
        # Counts that happen to be the same in every run, such as zeros, are no sign of no noise.
        self.noisy |= counts and bool(np.ptp(vectors, axis=0).any())
        declared = bool(series.noise or series.sd.any())
        free = series.noise not in (None, "none", "poisson") or not (declared or self.noisy)
        self.guessed = not self.ordered and (free or (self.scalable and not declared))
        self.guessed &= not series.sd.any()
        sd = guess[series.columns] if self.guessed else series.sd
        noise = Noise(poisson=series.noise == "poisson")
        if free and self.ordered:
            noise = excess_noise(self.data, clean, sd, forms(self.data, series.noise))
        runs = noise.added(clean, sd, self._whole and not self.guessed, rng)
        self._choose_scale(runs)
        self.whitening = self._whitening(runs)
        self.ratio: float | None = None
        self.dispersion: misfit.Miss | None = None
        if self.ordered and not free:
            noisier = self._compare_noise(runs, declared, counts)
            runs = noisier if self.dispersion is None else runs
        self.reported = self._origin + self.sign * runs.cumsum(axis=1) if self.sign else runs

    def _compare_noise(self, runs: np.ndarray, declared: bool, counts: bool) -> np.ndarray:
        """Returns the runs with as much noise as the data, which ``whitening`` then describes."""
        white = self.errors()[1]
        self.ratio = misfit.noise_ratio(white)
        both_ways = not declared and (counts or self.ratio > SMOOTHED)
        both_ways &= int(np.count_nonzero(np.diff(self.data))) >= misfit.FEWEST_STEPS
        dispersion = misfit.spread(white, np.abs(self.expected), both_ways)
        self.dispersion = None if self.scalable and not declared else dispersion
        if dispersion.p_value > NOISIER or dispersion.size < 1:
            return runs
        # The data may have more noise of the model's own kind, noise of another, or some of each.
        even, kinds, options = self._even(runs), forms(self.data, None), []
        for share in (0, 0.5, 1) if self.ratio > 1 else (0,):
            factor = self.ratio**share
            noisier = self._back(self.whitening.mean + factor * (even - self.whitening.mean))
            noisier = noisier if factor > 1 else runs
            none = np.zeros(len(self.data))
            noise = excess_noise(self.data, noisier, none, kinds)
            noisier = noise.added(noisier, none, self._whole and noise.poisson, self._rng)
            noisier = noisier.clip(0) if self._whole else noisier
            whitening = self._whitening(noisier)
            cost = whitening.cost(self._even(self.data)) - ABSORBED * share * self.scalable
            options.append((cost, noisier, whitening))
        _, runs, self.whitening = min(options, key=lambda option: option[0])
        return runs

    def values(self, levels: np.ndarray) -> np.ndarray:
        return self.sign * np.diff(levels, prepend=self._origin) if self.sign else levels

    def _choose_scale(self, runs: np.ndarray) -> None:
        least = min(runs.min(), self.data.min())
        self._power, self._shift, self._least = 1.0, 0.0, 0.0
        self._step = _resolution(self.data, runs)
        if self._whole and least >= 0:
            self._power, self._shift = 0.5, ANSCOMBE
        elif least > 0:
            skews = {power: _skew(runs**power if power else np.log(runs)) for power in (1, 0.5, 0)}
            self._power = min(skews, key=lambda power: skews[power] + 0.1 * (power != 1))
            self._least = least / 10
        elif least == 0 and (unit := _lattice(self.data) or _lattice(runs)):  # counts, as shares
            self._power, self._shift, self._step = 0.5, ANSCOMBE * unit, unit

    def _whitening(self, runs: np.ndarray) -> Whitening:
        middle, even = runs.mean(axis=0), self._even(runs)
        floor = (self._even(middle + self._step) - self._even(middle)) ** 2 / 12
        floor += 1e-9 * self._even(self.data).var() + 1e-18 * np.mean(even**2) + 1e-100
        return Whitening(even, floor, self.series.timed and len(middle) > 2)

    def _even(self, values: np.ndarray) -> np.ndarray:
        if self._power == 1:
            return values
        moved = np.maximum(values, self._least) + self._shift
        return np.asarray(moved**self._power if self._power else np.log(moved))

    def _back(self, even: np.ndarray) -> np.ndarray:
        if self._power == 0.5:
            return np.asarray((even.clip(0) ** 2 - self._shift).clip(self._least))
        return even if self._power else np.exp(even.clip(-200, 200))

    def change(self, to: np.ndarray, origin: np.ndarray) -> np.ndarray:
        """From rows of one vector to rows of another, on the even scale."""
        ends = [self._even(self.values(rows[:, self.series.columns])) for rows in (to, origin)]
        return np.asarray(ends[0] - ends[1])

    def errors(self) -> tuple[np.ndarray, np.ndarray]:
        """The data's and then each run's, in standard deviations: plain, and given the past."""
        whitening = self.whitening
        deviations = self._even(self.data[None]) - whitening.mean
        plain = np.vstack([deviations / whitening.sd, whitening.plain])
        return plain, np.vstack([whitening.whiten(deviations), whitening.white])

    def shift(self, places: np.ndarray) -> float:
        """By how many rows the data comes later, if that explains its errors; or 0.

        In a line or an exponential, a shift is only another level.
        """
        shifts = np.linspace(-places[-1] / 4, places[-1] / 4, 101)
        moved = np.array([np.interp(places - by, places, self.expected) for by in shifts])
        left = ((self.data - moved) ** 2).sum(axis=1)
        line = np.column_stack([np.ones(len(places)), self.expected])
        scaled = np.sum((self.data - line @ np.linalg.lstsq(line, self.data, None)[0]) ** 2)
        most = min((1 - SHIFTED) * np.sum((self.data - self.expected) ** 2), scaled / 2)
        return float(shifts[left.argmin()]) if left.min() < most else 0.0

    def slow_shapes(self, places: np.ndarray, free: np.ndarray, clear: float) -> list[shapes.Shape]:
        """What its slow errors look like, if rows of ``free`` may be added to the runs."""
        whitening, mean = self.whitening, self._even(self.expected)
        shift = self.shift(places)
        later = [self._even(np.interp(places - shift, places, self.expected)) - mean] * bool(shift)
        units = [np.ones(len(mean)), self._even(1.1 * self.expected) - mean]
        # The fit may have distorted the model's autocorrelation, so plainer ones are tried too.
        metrics = [shapes.autoregressive(whitening.sd, phi) for phi in (0, 0.5, 0.8)]
        return shapes.likeliest(
            self._even(self.data) - whitening.mean,
            free,
            shapes.candidates(places, units, later),
            [(whitening.whiten, whitening.volume), *metrics],
            clear,
        )

    def negligible(self, start: int = 0, stop: int | None = None) -> bool:
        """Whether the miss there is too small to matter, however sure it is."""
        size = NEGLIGIBLE * self.data.std() * self.ordered + 1e-4 * np.abs(self.data).mean()
        return bool(np.sqrt(np.mean((self.data - self.expected)[start:stop] ** 2)) <= size)


def _scalable(data: np.ndarray, runs: np.ndarray, agents: bool, whole: bool) -> bool:
    """Counts of the data's own population are not; shares, means and scaled counts of another
    are."""
    step = _lattice(runs)
    if whole and not (runs % 1).any():
        return step > 1 and bool((data % step).any())
    if not step:
        return agents
    apart = (data - runs.flat[0]) / step
    return bool(np.abs(apart - apart.round()).max() > 1e-2 or _lattice(data) > 1.5 * step)


def _lattice(values: np.ndarray) -> float:
    """The step of which all values are multiples, or 0."""
    span = float(np.ptp(values))
    gaps = np.diff(np.unique(values))
    gaps = gaps[gaps > 1e-9 * span]
    if len(gaps) < 3:
        return float(bool(span) and not (values % 1).any())
    for step in gaps.min() / np.arange(1, 21):
        if step < FINEST_LATTICE * span / 20:
            break
        if np.abs(gaps / step - (gaps / step).round()).max() < 1e-3:
            return float(step)
    return 0.0


def _skew(runs: np.ndarray) -> float:
    centred = runs - runs.mean(axis=0)
    return float(abs(((centred / (centred.std(axis=0) + 1e-100)) ** 3).mean()))


def _resolution(data: np.ndarray, runs: np.ndarray) -> float:
    """To what the data is rounded. A few round numbers may be so by chance."""
    if len(np.unique(data)) < misfit.FEWEST_STEPS:
        return float(not (data % 1).any() and not (runs % 1).any())
    exact = (d for d in range(7) if np.allclose(data, data.round(d), rtol=1e-12, atol=0))
    return 10.0 ** -next(exact, 300)
