"""A prior on paths that wander: a damped random walk with Student's steps, and moves for it.

    x[t] − m = φ · (x[t−1] − m) + σ · ε[t]

The walk's own mean m is normal, with the variance that gives every x[t] a variance of 1. It is
filtered out, so ε are the errors of the best linear predictions. σ and φ are integrated out on a
grid, and no entries stand for them.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.fft import dct, idct
from scipy.linalg import solve_triangular
from scipy.ndimage import gaussian_filter1d
from scipy.special import betaln, log_softmax, logsumexp

from ..sampling import log_prior
from .paths import SpanPrior

FREEDOM = 4.0  # of the steps
LEAST_WANDER, LARGEST_STEP, SIZE_RATIO = 0.04, 0.9, 1.33  # the grid of σ; the wander is σ √spans
USUAL_WANDER, WANDER_DOUBT = 1.0, 1.3  # beforehand: its median, and the deviation of its logarithm
SHARES = np.array([1.0, 0.25, 0.05])  # the grid of the variance about m, which with σ gives φ
ORDER, POOLED = 4, 4.0  # of a move's autoregression: its lags, and the spans that share slopes
TAILS = 5.0  # the degrees of freedom of its errors, in the moves that take them to be heavy
STRETCH = (0.4, 1.3)  # the length of what a move changes, as a power of the spans
REACH = (0.4, 1.2)  # its whole size in standard deviations, as a power of 10
ROWS_A_SLOPE, STANDS_OUT = 8, 2.5  # of its mean's regression; the second in standard errors
RESCALED = 0.25  # the share of the moves that change the path's roughness


@dataclass(frozen=True)
class Walk(SpanPrior):
    """The columns of a path that is wider than 1 walk apart, and share σ and φ."""

    @cached_property
    def _grid(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each point's σ, φ and log prior."""
        least = LEAST_WANDER / np.sqrt(self.seen)
        sizes = np.exp(np.arange(np.log(LARGEST_STEP), np.log(least), -np.log(SIZE_RATIO)))
        size, share = np.meshgrid(sizes, SHARES)
        kept = size**2 < share
        logs = -0.5 * (np.log(size * np.sqrt(self.seen) / USUAL_WANDER) / WANDER_DOUBT) ** 2
        logs = log_softmax((logs - np.log(kept.sum(axis=0)))[kept])
        return size[kept], np.sqrt(1 - (size**2 / share)[kept]), logs

    def _filter(self, known: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For the level after each ``known`` number of levels: its mean's weights on the last,
        on their sum and on the first (known × 3 × grid), and its standard deviation."""
        size, phi, _ = self._grid
        share, pull = size**2 / (1 - phi**2), (1 - phi) / size**2
        doubt = np.maximum(1 - share, 1e-12)
        gain = (1 - phi) / (1 / doubt + 1 / share + (known[:, None] - 1) * (1 - phi) * pull)
        weights = [phi + gain * pull * phi, gain * pull * (1 - phi), gain * (1 / share - pull)]
        return np.stack(weights, axis=1), np.sqrt(size**2 + (1 - phi) * gain)

    @cached_property
    def _whitening(self) -> tuple[np.ndarray, np.ndarray]:
        """The weights that give the steps in Student's units, and each point's log constant."""
        weights, sd = self._filter(np.arange(1, self.seen))
        scale = sd * np.sqrt((FREEDOM - 2) / FREEDOM)
        weights = np.concatenate([np.ones_like(weights[:, :1]), -weights], axis=1)
        weights /= np.sqrt(FREEDOM) * scale[:, None]
        logs = -betaln(0.5, FREEDOM / 2) - np.log(np.sqrt(FREEDOM) * scale)
        return weights.astype(np.float32), logs.sum(axis=0)

    def _log_joint(self, z: np.ndarray) -> np.ndarray:
        """Paths × grid: the log density of a point and the steps."""
        x = self.levels(z)[:, : self.seen].transpose(1, 0, 2).reshape(self.seen, -1)
        parts = np.broadcast_arrays(x[1:], x[:-1], x.cumsum(axis=0)[:-1], x[:1])
        weights, constants = self._whitening
        terms = np.stack(parts, axis=2, dtype=np.float32) @ weights
        np.square(terms, out=terms)
        terms += 1
        sums = np.log(terms, out=terms).sum(axis=0).reshape(len(z), self.width, -1).sum(1, float)
        return np.asarray(self._grid[2] + self.width * constants - (FREEDOM + 1) / 2 * sums)

    def log_density(self, z: np.ndarray) -> np.ndarray:
        return np.asarray(log_prior(self.levels(z)[:, 0]) + logsumexp(self._log_joint(z), axis=1))

    def _walked(
        self, levels: np.ndarray, logs: np.ndarray, steps: int, rng: np.random.Generator
    ) -> np.ndarray:
        """So many more ``levels``, at points of the grid drawn by their log weights."""
        point = (logs + rng.gumbel(size=(len(levels), logs.shape[-1]))).argmax(axis=1)
        weights, sd = self._filter(levels.shape[1] + np.arange(steps))
        walked = rng.standard_t(FREEDOM, (len(levels), steps, self.width))
        walked *= np.sqrt((FREEDOM - 2) / FREEDOM) * sd.T[point, :, None]
        last, total = levels[:, -1], levels.sum(axis=1)
        for step in range(steps):
            a, b, c = weights[step][:, point, None]
            last = walked[:, step] = walked[:, step] + a * last + b * total + c * levels[:, 0]
            total = total + last
        return walked

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        first = rng.normal(size=(count, 1, self.width))
        rest = self._walked(first, self._grid[2], self.seen - 1, rng)
        return self._carried_on(np.hstack([first, rest]))

    def continued(self, z: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """The walk carried on, with the size and damping that its past tells of."""
        seen = self.levels(z)[:, : self.seen]
        each = max(round(self.horizon * self.seen / max(self.later, 1)), 1)  # a later span's steps
        later = self._walked(seen, self._log_joint(z), each * self.later, rng)[:, each - 1 :: each]
        return np.hstack([seen, later]).reshape(len(z), -1)

    def posterior(self, z: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """A draw of σ and of the damping 1 − φ for each path."""
        logs = self._log_joint(z)
        point = (logs + rng.gumbel(size=logs.shape)).argmax(axis=1)
        return self._grid[0][point], 1 - self._grid[1][point]

    def propose(
        self, z: np.ndarray, rng: np.random.Generator, given: np.ndarray | slice = slice(0)
    ) -> tuple[np.ndarray, np.ndarray]:
        """A move under a normal autoregression that other rows fit. The walk's mean in that is
        linear in the entries ``given``."""
        proposed, log_ratio = z.copy(), np.zeros(len(z))
        for half, others in _halves(len(z)):
            x, means = self.levels(z)[:, : self.seen], self._regression(z[others], given)(z)
            trial, log_ratio[half] = _moved(x[half], means[half], (x - means)[others], rng)
            proposed[half, self.where] = self._carried_on(trial)
        return proposed, log_ratio

    def following(self, z: np.ndarray, trial: np.ndarray, given: np.ndarray) -> np.ndarray:
        """Its entries, moved by their regression on those ``given``, which move to ``trial``."""
        levels = self.levels(z)[:, : self.seen].copy()
        for half, others in _halves(len(z)):
            expected = self._regression(z[others], given)
            levels[half] += expected(trial[half]) - expected(z[half])
        return self._carried_on(levels)

    def _regression(
        self, z: np.ndarray, given: np.ndarray | slice
    ) -> Callable[[np.ndarray], np.ndarray]:
        """The levels to expect. Only cosines that stand out are kept: the rough rows' chance
        would otherwise bar every move of the smooth ones."""
        mean, sizes = z[:, given].mean(axis=0), z[:, given].std(axis=0) + 1e-12
        _, values, axes = np.linalg.svd((z[:, given] - mean) / sizes, full_matrices=False)
        kept = (np.arange(len(values)) < len(z) // ROWS_A_SLOPE) & (values > 1e-6)
        white = (axes[kept] / sizes).T / values[kept]

        def design(rows: np.ndarray) -> np.ndarray:
            return np.column_stack(
                [np.full(len(rows), len(z) ** -0.5), (rows[:, given] - mean) @ white]
            )

        x, cosines = design(z), dct(self.levels(z)[:, : self.seen], axis=1, norm="ortho")
        slopes = np.tensordot(x.T, cosines, 1)
        slopes *= np.abs(slopes) > STANDS_OUT * (cosines - np.tensordot(x, slopes, 1)).std(axis=0)
        slopes = idct(slopes, axis=1, norm="ortho")
        return lambda rows: np.asarray(np.tensordot(design(rows), slopes, 1))


def _halves(count: int) -> list[tuple[slice, slice]]:
    """Rows to move, and those that shape the move. With about as many spans as rows, a move that
    was fitted to the rows that take it would draw them together."""
    first, second = slice(count // 2), slice(count // 2, None)
    return [(first, second), (second, first)] if count > 1 else [(second, second)]


def _autoregression(x: np.ndarray) -> np.ndarray:
    """For deviations (rows × spans × width), the lower triangular matrix that whitens a column."""
    spans, x = x.shape[1], x.transpose(1, 0, 2).reshape(x.shape[1], -1)
    sizes = np.sqrt((x**2).mean(axis=1)) + 1e-9
    lagged = np.lib.stride_tricks.sliding_window_view(
        np.pad(x, ((ORDER, 0), (0, 0))), ORDER + 1, axis=0
    )
    gram = lagged.transpose(0, 2, 1) @ lagged / x.shape[1] / sizes[:, None, None] ** 2
    pooled = gram.copy()
    if spans > ORDER:  # the first spans have fewer lags, and keep to themselves
        pooled[ORDER:] = gaussian_filter1d(gram[ORDER:], POOLED, axis=0, mode="nearest")
    normal = pooled[:, :-1, :-1] + 1e-7 * np.eye(ORDER)
    slopes = np.linalg.solve(normal, pooled[:, :-1, -1:])[..., 0]
    rows = np.column_stack([-slopes, np.ones(spans)])
    sd = np.sqrt(np.einsum("si,sij,sj->s", rows, (gram + pooled) / 2, rows) + 1e-7) * sizes
    matrix = np.zeros((spans, spans + ORDER))
    np.put_along_axis(matrix, np.arange(spans)[:, None] + np.arange(ORDER + 1), rows, axis=1)
    return np.asarray(matrix[:, ORDER:] / sd[:, None])


def _moved(
    x: np.ndarray, mean: np.ndarray, deviations: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """A Crank–Nicolson step in a stretch of the errors, or a new size for all of them."""
    (count, spans, width), matrix = x.shape, _autoregression(deviations)
    errors = np.tensordot(x - mean, matrix, (1, 1))  # rows × width × spans
    length = spans ** np.minimum(rng.uniform(*STRETCH, (count, 1, 1)), 1)
    first = rng.uniform(1 - length, spans).clip(0, spans - length)
    inside = (np.arange(spans) >= first.round()) & (np.arange(spans) < (first + length).round())
    fresh = np.minimum(10 ** rng.uniform(*REACH, length.shape) / np.sqrt(length * width), 1)
    heavy = rng.random(length.shape) < 0.5
    rest = width * (~inside).sum(axis=2, keepdims=True)  # the errors that show a row's roughness
    usual = (1 + (errors**2 * ~inside).sum((1, 2), keepdims=True)) / (1 + rest)
    mixing = (TAILS + errors**2 / usual) / rng.chisquare(TAILS + 1, errors.shape)
    noise = rng.normal(size=errors.shape) * np.sqrt(usual * np.where(heavy, mixing, 1))
    trial = np.where(inside, np.sqrt(1 - fresh**2) * errors + fresh * noise, errors)
    before, after = (
        np.where(heavy, (TAILS + 1) * np.log1p(e**2 / usual / TAILS), e**2 / usual) / -2
        for e in (errors, trial)
    )
    log_ratio = (before - after).sum(axis=(1, 2))
    step = solve_triangular(matrix, (trial - errors).reshape(-1, spans).T, lower=True)
    trial = x + step.T.reshape(count, width, spans).transpose(0, 2, 1)
    rescaled = rng.random(count) < RESCALED
    trial[rescaled], log_ratio[rescaled] = _rescaled(x[rescaled], rng)
    return trial, log_ratio


def _rescaled(x: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Stretch the fast cosines, which the data does not see and which hold σ where it is."""
    count, spans, width = x.shape
    corner = spans ** rng.uniform(0, 1, (count, 1))
    size = rng.normal(size=(count, 1)) * 0.6 / np.sqrt(corner)
    logs = size * np.arange(spans) ** 2 / (np.arange(spans) ** 2 + corner**2)
    stretched = dct(x, axis=1, norm="ortho") * np.exp(logs)[..., None]
    return idct(stretched, axis=1, norm="ortho"), width * logs.sum(axis=1)
