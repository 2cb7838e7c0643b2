"""The distribution of one step: Student's for measurements, and negative binomial for counts.

Every array is steps × sets, or broadcasts to that.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Protocol, Self

import numpy as np
from scipy.special import betainc, gammaln, ndtr, ndtri, stdtr, xlogy

from ..observation import AddedVariance, counts
from ..series import Kind, Scale

OUTLIER_CHANCE = 0.002  # of a value from a far wider distribution, such as a backlog
OUTLIER_WIDTH = 3.0  # of that distribution, Student's with two degrees of freedom
FREEDOMS = np.array([3.0, 4.5, 7.0, 12.0, 25.0, 100.0])
SMALL_COUNT = 2.0  # the mean below which counts of 0 and 1 are binomial, if under-dispersed
OPEN = 200.0  # the standardised length of a cell that has no end
TINY = 1e-300


def outlier_density(r: np.ndarray) -> np.ndarray:
    """Of a standardised error. It takes tensors too."""
    return (2 + (r / OUTLIER_WIDTH) ** 2) ** -1.5 / OUTLIER_WIDTH


class Correction(Protocol):
    """Another distribution of the standardised value, which has ``weight`` in a linear pool."""

    weight: float

    def density(self, middle: np.ndarray, half: np.ndarray) -> np.ndarray:
        """Its mean over a cell, which may have no width."""

    def cdf(self, r: np.ndarray) -> np.ndarray: ...

    def sample(self, rng: np.random.Generator) -> np.ndarray: ...

    def blurred(self, share: np.ndarray) -> "Correction":
        """With normal noise added, of whose sum it has ``share``, and standardised again."""


@dataclass(frozen=True, kw_only=True)
class Distribution(ABC):
    """A family, and with a ``location`` and a ``dispersion`` its members.

    The mass beyond the kind's floor or ceiling lies at it. A value's probability is a density
    where the ``grain`` is 0, and else the mass of its cell.

    Attributes:
        noise: The variance of the noise that the data has and the simulator lacks.
        correction: What a network makes of it.
    """

    kind: Kind
    scale: Scale
    location: np.ndarray = field(default_factory=lambda: np.zeros(1))
    dispersion: np.ndarray = field(default_factory=lambda: np.zeros(1))
    noise: AddedVariance | None = None
    correction: Correction | None = None

    def at(self, location: np.ndarray, dispersion: np.ndarray) -> Self:
        return replace(self, location=location, dispersion=dispersion)

    def noisy(self, noise: AddedVariance | None) -> Self:
        return self if noise is self.noise else replace(self, noise=noise)

    def shifted(self, by: np.ndarray) -> Self:
        return replace(self, location=self.location + by)

    @property
    @abstractmethod
    def grain(self) -> float:
        """The step between two values."""

    @property
    @abstractmethod
    def mean(self) -> np.ndarray:
        """The location in the data's units."""

    @property
    @abstractmethod
    def variance(self) -> np.ndarray:
        """Of :meth:`error`."""

    @abstractmethod
    def error(self, y: np.ndarray) -> np.ndarray:
        """The working residual, on the scale of the location."""

    @abstractmethod
    def standardise(self, y: np.ndarray) -> np.ndarray:
        """A rising map under which a draw is about standard normal."""

    @abstractmethod
    def value(self, r: np.ndarray) -> np.ndarray:
        """The inverse of :meth:`standardise`."""

    @abstractmethod
    def slope(self, y: np.ndarray) -> np.ndarray:
        """That of :meth:`standardise`."""

    @abstractmethod
    def _prob(self, y: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def _cdf(self, edge: np.ndarray) -> np.ndarray:
        """At a cell's edge, as if there were no floor or ceiling."""

    @abstractmethod
    def _draw(self, rng: np.random.Generator) -> np.ndarray: ...

    def cell(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The edges of the interval that a value stands for."""
        low, high = y - self.grain / 2, y + self.grain / 2
        floor = max(self.kind.floor, 0) if self.grain else self.kind.floor
        return np.where(y == floor, -np.inf, low), np.where(y == self.kind.ceiling, np.inf, high)

    def standard_cell(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Its middle and half its width, standardised."""
        edges = self.cell(y)
        low, high = (
            self.standardise(np.where(np.isfinite(edge), edge, y)).clip(-OPEN / 2, OPEN / 2)
            for edge in edges
        )
        low, high = (
            np.where(edges[0] < -1e308, high - OPEN, low),
            np.where(edges[1] > 1e308, low + OPEN, high),
        )
        return (low + high) / 2, (high - low) / 2

    @cached_property
    def _correction(self) -> Correction | None:
        if self.correction is None or self.noise is None:
            return self.correction
        return self.correction.blurred(self.noisy(None).variance / self.variance)

    def _pooled(
        self, plain: Callable[[], np.ndarray], corrected: Callable[[Correction], np.ndarray]
    ) -> np.ndarray:
        if (other := self._correction) is None:
            return plain()
        rest = (1 - other.weight) * plain() if other.weight < 1 else 0.0
        return np.asarray(other.weight * corrected(other) + rest)

    def _below(self, edge: np.ndarray) -> np.ndarray:
        finite = np.where(np.isfinite(edge), edge, 0)
        inside = self._pooled(lambda: self._cdf(finite), lambda c: c.cdf(self.standardise(finite)))
        low = max(self.kind.floor, 0) if self.grain else self.kind.floor
        return np.where(edge < low, 0, np.where(edge > self.kind.ceiling, 1, inside))

    def _censored(self, y: np.ndarray) -> np.ndarray:
        return np.asarray((y == self.kind.floor) | (y == self.kind.ceiling))

    def prob(self, y: np.ndarray) -> np.ndarray:
        def corrected(correction: Correction) -> np.ndarray:
            middle, half = self.standard_cell(y)
            size = np.where(half > 0, 2 * half, self.slope(y) * (self.grain or 1))
            return np.asarray(correction.density(middle, half) * size)

        return self._pooled(lambda: self._censored_prob(y), corrected)

    def _censored_prob(self, y: np.ndarray) -> np.ndarray:
        usual = self._prob(y)
        if (censored := self._censored(y)).any():
            low, high = self.cell(y)
            below = self._cdf(np.where(np.isfinite(low), low, high))
            usual = np.where(censored, np.where(np.isfinite(low), 1 - below, below), usual)
        return usual

    def log_prob(self, y: np.ndarray, outliers: float = 0.0) -> np.ndarray:
        """``outliers`` is the chance of a value from a far wider distribution."""
        prob = self.prob(y)
        if outliers:
            wide = outlier_density(self.standardise(y)) * self.slope(y) * (self.grain or 1)
            wide = np.where(self._censored(y), np.minimum(wide, 1), wide)
            prob = (1 - outliers) * prob + outliers * wide
        return np.asarray(np.log(prob + TINY))

    def cdf(self, y: np.ndarray) -> np.ndarray:
        return self._below(self.cell(y)[1])

    def tail(self, y: np.ndarray) -> np.ndarray:
        """The chance of ``y`` or beyond, on its own side."""
        return np.asarray(np.minimum(self.cdf(y), 1 - self._below(self.cell(y)[0])))

    def quantile_residual(self, y: np.ndarray, uniform: np.ndarray | float) -> np.ndarray:
        """Dunn and Smyth's: standard normal for a draw, if ``uniform`` is uniform."""
        low, high = self.cell(y)
        upper = self._below(high)
        lower = upper if (low == high).all() else self._below(low)
        return np.asarray(ndtri((lower + uniform * (upper - lower)).clip(1e-10, 1 - 1e-10)))

    def rounded(self, y: np.ndarray) -> np.ndarray:
        """The value whose cell holds ``y``."""
        y = np.maximum((y / self.grain).round(), 0) * self.grain if self.grain else y
        return np.asarray(y.clip(self.kind.floor, self.kind.ceiling))

    def sample(self, rng: np.random.Generator) -> np.ndarray:
        values = self._draw(rng)
        if other := self._correction:
            corrected = rng.random(values.shape) < other.weight
            values = np.where(corrected, self.value(other.sample(rng)), values)
        return self.rounded(values)

    def quantile(self, level: np.ndarray | float) -> np.ndarray:
        """By bisection on the standardised scale."""
        r = np.zeros(np.broadcast_shapes(self.location.shape, np.shape(level)))
        for step in 2.0 ** np.arange(4, -9, -1):
            r += np.where(self.cdf(self.rounded(self.value(r))) < level, step, -step)
        return self.rounded(self.value(r + step))


def _student(squares: np.ndarray, freedom: np.ndarray | float) -> np.ndarray:
    """The log density, with a series for the constant as the freedom may differ by cell."""
    constant = -0.5 * np.log(2 * np.pi) - (0.25 - 1 / (24 * freedom**2)) / freedom
    return np.asarray(constant - (freedom + 1) / 2 * np.log1p(squares / freedom))


@dataclass(frozen=True, kw_only=True)
class Student(Distribution):
    """Student's distribution on a scale, whose squared width is ``exp(dispersion)``."""

    freedom: float = 5.0

    @property
    def grain(self) -> float:
        return self.kind.unit

    @cached_property
    def mean(self) -> np.ndarray:
        return self.scale.back(self.location)

    @cached_property
    def variance(self) -> np.ndarray:
        variance = np.exp(self.dispersion)
        if self.noise is None and not self.grain:
            return np.asarray(variance)
        squared = self.scale.slope(self.mean) ** 2
        variance = variance + (self.noise(self.mean) * squared if self.noise else 0)
        return np.asarray(np.maximum(variance, self.grain**2 / 12 * squared))

    @cached_property
    def _sd(self) -> np.ndarray:
        return np.asarray(np.sqrt(self.variance))

    @cached_property
    def _freedom(self) -> np.ndarray | float:
        """The simulator's tails count as far as its noise does."""
        if self.noise is None:
            return self.freedom
        diluted = self.freedom * self.variance / (np.exp(self.dispersion) + TINY)
        return np.asarray(np.minimum(diluted, FREEDOMS[-1]))

    def error(self, y: np.ndarray) -> np.ndarray:
        return np.asarray(self.scale(y) - self.location)

    def standardise(self, y: np.ndarray) -> np.ndarray:
        return np.asarray(self.error(y) / self._sd)

    def value(self, r: np.ndarray) -> np.ndarray:
        return self.scale.back(self.location + self._sd * r)

    def slope(self, y: np.ndarray) -> np.ndarray:
        return np.asarray(self.scale.slope(y) / self._sd)

    def _prob(self, y: np.ndarray) -> np.ndarray:
        log_density = _student(self.standardise(y) ** 2, self._freedom)
        density = np.exp(np.maximum(log_density, -500)) * self.slope(y)  # underflow is slow
        return np.asarray(np.minimum(density * self.grain, 1) if self.grain else density)

    def _cdf(self, edge: np.ndarray) -> np.ndarray:
        return np.asarray(stdtr(self._freedom, self.standardise(edge)))

    def _draw(self, rng: np.random.Generator) -> np.ndarray:
        return self.value(rng.standard_t(self._freedom, self.location.shape))

    def tuned(self, squares: np.ndarray, weights: np.ndarray) -> "Student":
        """With the tails that suit these squared errors, whatever their scale."""
        rows = slice(None, None, 1 + squares.size // 4000)
        squares, weights = squares.ravel()[rows], weights.ravel()[rows]
        factors = np.geomspace(0.5, 2, 9)[:, None]
        fits = [
            ((_student(squares / factors, freedom) - 0.5 * np.log(factors)) @ weights).max()
            for freedom in FREEDOMS
        ]
        return replace(self, freedom=float(FREEDOMS[np.argmax(fits)]))


@dataclass(frozen=True, kw_only=True)
class Counts(Distribution):
    """Counts with mean ``exp(location)``, and ``exp(dispersion)`` times a Poisson's variance.

    With more, they are negative binomial. With less, binomial where the count is small, and else
    Efron's (1986) double Poisson, which has no upper end for the data to fall beyond.
    """

    @property
    def grain(self) -> float:
        return self.kind.unit

    @cached_property
    def expected(self) -> np.ndarray:
        return np.asarray(np.exp(self.location.clip(-12, 40)))

    @property
    def mean(self) -> np.ndarray:
        return self.grain * self.expected

    @cached_property
    def _ratio(self) -> np.ndarray:
        """Of the variance to the mean, no less than whole numbers allow."""
        mean, ratio = self.expected, np.exp(self.dispersion.clip(-40, 40))
        if self.noise:
            ratio = ratio + self.noise(self.mean) / (self.grain**2 * mean)
        ratio = np.maximum(ratio, np.maximum(1 - mean, 0.02 / np.maximum(mean, 1)))
        return np.where(np.abs(ratio - 1) < 1e-3, 1.001, ratio)

    @cached_property
    def _roots(self) -> tuple[np.ndarray, np.ndarray]:
        """The location and the standard deviation of a count's root."""
        return np.sqrt(self.expected), np.sqrt(self._ratio) / 2

    @property
    def variance(self) -> np.ndarray:
        return np.asarray(self._ratio / self.expected)

    def error(self, y: np.ndarray) -> np.ndarray:
        return np.asarray(y / self.mean - 1)

    def standardise(self, y: np.ndarray) -> np.ndarray:
        root = np.sign(y) * np.sqrt(np.abs(y) / self.grain)
        return np.asarray((root - self._roots[0]) / self._roots[1])

    def value(self, r: np.ndarray) -> np.ndarray:
        return np.asarray(self.grain * np.maximum(self._roots[0] + self._roots[1] * r, 0) ** 2)

    def slope(self, y: np.ndarray) -> np.ndarray:
        return np.asarray(0.5 / np.sqrt(self.grain * (np.abs(y) + self.grain / 4)) / self._roots[1])

    def _censored(self, y: np.ndarray) -> np.ndarray:
        return np.asarray(super()._censored(y) & (y != 0))  # nothing lies below zero anyway

    def _deviance(self, count: np.ndarray) -> np.ndarray:
        mean = self.expected
        return np.asarray(xlogy(count, count) - count * np.log(mean) - count + mean)

    def _prob(self, y: np.ndarray) -> np.ndarray:
        mean, ratio, count = self.expected, self._ratio, np.abs(y / self.grain).round(6)
        size, log_ratio = mean / (ratio - 1), np.log(ratio)
        # With a negative size, the negative binomial's formula is the binomial's for 0 and 1.
        rising = gammaln(np.abs(size) + count) - gammaln(np.abs(size))
        logs = rising + count * (np.log(np.abs(ratio - 1)) - log_ratio) - size * log_ratio
        if (under := ratio < 1).any():
            double = xlogy(count, count) - count - 0.5 * log_ratio - self._deviance(count) / ratio
            small = ((count == 0) | (count == 1)) & (mean < SMALL_COUNT)
            logs = np.where(under & ~small, double, logs)
        return np.asarray(np.exp((logs - gammaln(count + 1)).clip(-500, 0)) * (y >= 0))

    def _cdf(self, edge: np.ndarray) -> np.ndarray:
        mean, ratio, count = self.expected, self._ratio, np.maximum(edge / self.grain, 1e-9)
        over = np.maximum(ratio, 1.001)
        below = betainc(mean / (over - 1), count + 0.5, 1 / over)
        if (under := ratio < 1).any():  # the signed root of the deviance is nearly normal
            root = np.sign(count - mean) * np.sqrt(2 * np.abs(self._deviance(count)) / ratio)
            double = ndtr(root + np.sqrt(ratio / np.maximum(mean, 1)) / 6)
            none = self._prob(np.zeros(1))
            rare = np.minimum(none + (count > 1) * self._prob(np.full(1, self.grain)), 1 - 1e-3)
            rare = np.where(count < 2, rare, np.maximum(rare, double))
            below = np.where(under, np.where(mean < SMALL_COUNT, rare, double), below)
        return np.asarray(below)

    def _draw(self, rng: np.random.Generator) -> np.ndarray:
        return self.grain * counts(self.expected, self.expected * self._ratio, rng)
