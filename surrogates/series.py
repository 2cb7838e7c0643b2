"""What kind of thing a series is: a total or a flow, its count unit, floor, ceiling and scale."""

from dataclasses import dataclass

import numpy as np

FEW_STEPS = 8  # below which a series' steps share no coefficients
ATOM_SHARE, FEWEST_AT_ATOM = 0.01, 5  # of the runs' values, that pile up at a floor or ceiling
MONOTONE_SHARE = 0.97  # of the runs, that a running total must never turn back in
TOTAL_MEMORY = 0.35  # the autocorrelation of errors from which they are taken to add up


@dataclass(frozen=True, eq=False)
class Series:
    """Points of the vector that follow each other in time.

    Attributes:
        columns: Their places in the vector. The data is NaN at those that lie in the future.
        steps: The model's step at each.
        sd: Their standard errors, or zeros.
        noise: The kind of noise that was declared for it.
        timed: False for numbers that merely stand in a row.
    """

    name: str
    columns: np.ndarray
    steps: np.ndarray
    sd: np.ndarray
    noise: str | None = None
    timed: bool = True

    @property
    def long(self) -> bool:
        return self.timed and len(self.columns) >= FEW_STEPS

    def latest(self, steps: np.ndarray, inclusive: bool) -> np.ndarray:
        """The index of its latest point before each of ``steps``, or -1."""
        return np.asarray(np.searchsorted(self.steps, steps, "right" if inclusive else "left") - 1)


@dataclass(frozen=True)
class Kind:
    """The values that a series can take. For a running total they are its changes.

    Attributes:
        sign: 1 or -1 for a running total that rises or falls; else 0.
        whole: Whether the data's values are whole numbers, and no value is negative.
        unit: What one count of the runs is worth, as in a share of the agents; 0 for no counts.
        floor, ceiling: Values at which the runs pile up, and which nothing passes.
    """

    sign: int = 0
    whole: bool = False
    unit: float = 0.0
    floor: float = -np.inf
    ceiling: float = np.inf

    def words(self) -> str:
        counts = "counts" if self.whole else f"multiples of {self.unit:.3g}" if self.unit else ""
        parts = [("a running total of " if self.sign else "") + (counts or "amounts")]
        parts += [f"a floor at {self.floor:g}"] * bool(np.isfinite(self.floor) and not counts)
        parts += [f"a ceiling at {self.ceiling:g}"] * bool(np.isfinite(self.ceiling))
        return ", with ".join(parts)


def describe(series: Series, runs: np.ndarray, observed: np.ndarray, stochastic: bool) -> Kind:
    """``runs`` are runs × points, and ``observed`` is the data's vector."""
    sign = direction(series, runs, observed, stochastic)
    both = np.vstack([observed[series.columns], runs[:, series.columns]])
    both = sign * np.diff(both) if sign else both
    data, values = both[0][~np.isnan(both[0])], both[1:]
    whole = bool(not (data % 1).any() and min(data.min(), values.min()) >= 0)
    varying = values[:, np.ptp(values, axis=0) > 0]
    if not stochastic or not varying.size:
        return Kind(sign, whole, float(whole))

    def atom(end: float, passed: bool, otherwise: float) -> float:
        piled = (varying == end).sum() >= max(ATOM_SHARE * varying.size, FEWEST_AT_ATOM)
        return float(end) if piled and not passed else otherwise

    floor = atom(varying.min(), data.min() < varying.min(), -np.inf)
    ceiling = atom(varying.max(), data.max() > varying.max(), np.inf)
    return Kind(sign, whole, 1.0 if whole else count_unit(values), floor, ceiling)


def direction(series: Series, runs: np.ndarray, observed: np.ndarray, stochastic: bool) -> int:
    """A running total, whose errors add up, is told from a rising curve by its errors."""
    data, levels = observed[series.columns], runs[:, series.columns]
    seen = ~np.isnan(data)
    if not series.timed or seen.sum() < 5 or series.sd.any() or series.noise not in (None, "none"):
        return 0
    if not stochastic and (data[seen] % 1).any():  # a measured curve
        return 0
    sign = 1 if data[seen][-1] > data[0] else -1
    monotone = (sign * np.diff(levels) >= 0).all(axis=1).mean() > MONOTONE_SHARE
    if not monotone or (sign * np.diff(data[seen]) < 0).any() or not np.ptp(data[seen]):
        return 0
    errors = levels[:, seen] - data[seen]
    # What is left after the runs' main differences is the data's own.
    nearest = errors[np.argsort(np.abs(errors).sum(axis=1))[:40]]
    mean = nearest.mean(axis=0)
    main = np.linalg.svd(nearest - mean, full_matrices=False)[2][: min(3, seen.sum() // 8 + 1)]
    left = mean - mean @ main.T @ main
    return sign if left[1:] @ left[:-1] > TOTAL_MEMORY * left @ left else 0


def count_unit(values: np.ndarray) -> float:
    """What one count is worth, if ``values`` are counts times a number; else 0."""
    gaps = np.diff(np.unique(np.append(values, 0)))
    gaps = gaps[gaps > 1e-6 * values.max()]  # the others are errors of rounding
    if values.min() < 0 or not gaps.size:
        return 0.0
    unit = np.median(gaps[gaps < 1.5 * gaps.min()])
    multiples = values / unit
    return float(unit) if np.abs(multiples - multiples.round()).max() < 0.01 else 0.0


@dataclass(frozen=True)
class Scale:
    """Values as they are (``power`` 1), their roots (0.5) or their logarithms (0).

    Beyond ``low`` and ``high`` it goes on logarithmically, so that a wild run is tame.
    """

    power: float
    shift: float
    low: float
    high: float

    def _transformed(self, y: np.ndarray | float) -> np.ndarray:
        moved = np.asarray(y) + self.shift
        return np.asarray(np.log(moved) if self.power == 0 else moved**self.power)

    def _steepness(self, y: np.ndarray) -> np.ndarray:
        if self.power == 1:
            return np.ones_like(y)
        return np.asarray(0.5 / np.sqrt(y + self.shift) if self.power else 1 / (y + self.shift))

    @property
    def _width(self) -> float:
        return float(self._transformed(self.high) - self._transformed(self.low)) / 4

    def __call__(self, y: np.ndarray) -> np.ndarray:
        inside = np.clip(y, self.low, self.high)
        beyond = (y - inside) * self._steepness(inside) / self._width
        return np.asarray(self._transformed(inside) + self._width * np.arcsinh(beyond))

    def slope(self, y: np.ndarray) -> np.ndarray:
        inside = np.clip(y, self.low, self.high)
        steepness = self._steepness(inside)
        return np.asarray(steepness / np.hypot(1, (y - inside) * steepness / self._width))

    def back(self, g: np.ndarray) -> np.ndarray:
        within = np.clip(g, self._transformed(self.low), self._transformed(self.high))
        inside = (np.exp(within) if self.power == 0 else within ** (1 / self.power)) - self.shift
        beyond = np.sinh(((g - within) / self._width).clip(-40, 40)) * self._width
        return np.asarray(inside + beyond / self._steepness(inside))


def scale_for(data: np.ndarray, runs: np.ndarray, power: float) -> Scale:
    """The scale of this power for these values, or the plain one if they can be negative."""
    data = data[~np.isnan(data)]
    usual = np.quantile(runs, [0.2, 0.8])
    low, high = data.min(), data.max()
    width = high - low if len(data) >= FEW_STEPS else max(high, usual[1]) - min(low, usual[0])
    width = width or abs(high) or 1.0
    if power == 1 or low < 0 or high == 0 or (runs < 0).mean() > 0.02:
        return Scale(1, 0.0, low - 2 * width, high + 2 * width)
    if (data % 1 == 0).all():
        return Scale(power, 0.5, 0.0, 1e3 * high)
    least = data[data > 0].min()
    if low > 0:
        return Scale(power, 0.0, least / 30, 1e3 * high)
    return Scale(power, least / 2, 0.0, 1e3 * high)
