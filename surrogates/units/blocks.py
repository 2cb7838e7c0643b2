"""Outputs that have the same units and steps, and the values that each of them can take."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..series import ATOM_SHARE, count_unit

MOST_ATOMS = 12
HEAPED = 3.0  # a count is an atom if it is so many times as common as those beside it
FARTHEST = 50.0  # standard deviations, at which a wild run's values are cut off
MOST_DESCRIBED = 200_000  # of the runs' values


class Design(NamedTuple):
    """The step model's inputs, as a linear map of the shared values and of a unit's local ones.

    Attributes:
        shared: Groups × steps × inputs × shared values.
        local: Steps × inputs × local values, of which there may be none.
        groups: That of each unit, such as its cluster.
    """

    shared: np.ndarray
    local: np.ndarray
    groups: np.ndarray

    def __call__(
        self, shared: np.ndarray, local: np.ndarray, step: int, units: np.ndarray
    ) -> np.ndarray:
        """Sets × units × inputs, at one step."""
        inputs = np.tensordot(shared, self.shared[:, step], (1, 2))
        inputs = inputs[:, self.groups[units] if len(self.shared) > 1 else 0 * units]
        return np.asarray(
            inputs + local[:, units] @ self.local[step].T if self.local.size else inputs
        )


@dataclass(frozen=True, eq=False)
class Block:
    """Attributes:
    observed: Units × steps × outputs; NaN in gaps, and from the step ``seen`` on.
    known: Units × what is known of each.
    weights: Of each unit in the likelihood.
    matched: Whether a run's units are the data's own, and not other individuals.
    given: How many of the first outputs are conditioned on, and not modelled.
    categorical: The outputs that are codes of categories.
    exposures: Like ``observed``: the log of the factor by which each value is reported.
    """

    names: list[str]
    observed: np.ndarray
    seen: int
    design: Design
    known: np.ndarray
    weights: np.ndarray
    matched: bool = True
    given: int = 0
    categorical: frozenset[int] = frozenset()
    exposures: np.ndarray | None = None

    def with_gaps(self, runs: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Runs × units × steps × outputs, with the data's gaps, so that their past is like its."""
        gaps = np.isnan(self.observed)
        gaps[:, self.seen :] = False
        if not self.matched:
            gaps = gaps[rng.integers(len(gaps), size=runs.shape[1])]
        return np.where(gaps, np.nan, runs) if gaps.any() else runs


@dataclass(frozen=True)
class Column:
    """One output's scale and support.

    Attributes:
        knee: The scale is plain below it and logarithmic above (an inverse hyperbolic sine).
        grain: The distance between neighbouring values; 0 for amounts.
        atoms: Values that have a probability of their own, and ``shares`` their usual ones.
    """

    knee: float = np.inf
    location: float = 0.0
    sd: float = 1.0
    grain: float = 0.0
    floor: float = -np.inf
    ceiling: float = np.inf
    atoms: tuple[float, ...] = ()
    shares: tuple[float, ...] = ()

    def __call__(self, y: np.ndarray) -> np.ndarray:
        transformed = y if np.isinf(self.knee) else np.arcsinh(y / self.knee)
        return np.asarray((transformed - self.location) / self.sd).clip(-FARTHEST, FARTHEST)

    def heaped(self, y: np.ndarray) -> np.ndarray:
        """Which values have a probability of their own: the atoms, the floor and the ceiling."""
        return np.asarray((y <= self.floor) | (y >= self.ceiling) | np.isin(y, self.atoms))

    def log_slope(self, y: np.ndarray) -> np.ndarray:
        bend = 0 * y if np.isinf(self.knee) else np.log(np.hypot(y, self.knee))
        return np.asarray(-bend - np.log(self.sd))

    def back(self, g: np.ndarray) -> np.ndarray:
        y = g.clip(-FARTHEST, FARTHEST) * self.sd + self.location
        y = y if np.isinf(self.knee) else self.knee * np.sinh(y.clip(-100, 100))
        y = (y / self.grain).round() * self.grain if self.grain else y
        return np.asarray(y.clip(self.floor, self.ceiling))

    def cells(self, y: np.ndarray) -> np.ndarray:
        """A further axis with what each value stands for: its cell's middle and half width; or
        its one end, and the side (±1) on which it has none; and its place among the atoms."""
        low = self(y - self.grain / 2)
        high = self(y + self.grain / 2) if self.grain else low
        side = 1.0 * (y >= self.ceiling) - (y <= self.floor)
        middle = np.where(side > 0, low, np.where(side < 0, high, (low + high) / 2))
        atom = np.full(y.shape, -1.0)
        for i, value in enumerate(self.atoms):
            atom[y == value] = i
        return np.stack([middle, (high - low) / 2 * (side == 0), side, atom], axis=-1)

    def words(self) -> str:
        kind = {0: "amounts", 1: "whole numbers"}.get(self.grain, f"multiples of {self.grain:.3g}")  # type: ignore[call-overload]
        heaps = ", ".join(f"{value:g}" for value in self.atoms)
        return f"{kind}, with heaps at {heaps}" if heaps else str(kind)


def describe(data: np.ndarray, runs: np.ndarray, categorical: bool) -> list[Column]:
    """The output on each scale that might suit it, the plain one first."""
    data, runs = data[np.isfinite(data)], runs[np.isfinite(runs)]
    runs = runs[:: len(runs) // MOST_DESCRIBED | 1] if runs.size else data
    grain = 1.0 if not (runs % 1).any() else count_unit(runs)
    values, counts = np.unique(runs, return_counts=True)
    shares = counts / runs.size
    common = (shares >= ATOM_SHARE) & (counts > 2)
    beside = sum(
        counts[np.searchsorted(values, v).clip(max=len(values) - 1)] * np.isin(v, values)
        for v in (values - grain, values + grain)
    )
    heaped = categorical | (common & (counts > HEAPED * bool(grain) * beside / 2))
    atoms = np.sort(np.argsort(-counts * heaped, kind="stable")[: min(heaped.sum(), MOST_ATOMS)])
    floor = values[0] if common[0] and data.min(initial=np.inf) >= values[0] else -np.inf
    if grain and min(values[0], data.min(initial=0)) >= 0:
        floor = max(floor, 0.0)
    capped = common[-1] and floor < values[-1] >= data.max(initial=-np.inf)
    plain = Column(
        *(np.inf, 0.0, 1.0, grain, float(floor), float(values[-1]) if capped else np.inf),
        *(tuple(part[atoms].tolist()) for part in (values, shares)),
    )
    sizes = np.abs(data[data != 0])
    knees = [np.inf]
    if sizes.size and len(values) > 3 and not categorical:
        small, usual = np.quantile(sizes, [0.02, 0.5])
        knees += sorted({max(usual, grain), max(small / 3, grain)}, reverse=True)
    return [_standardised(replace(plain, knee=float(knee)), data, runs) for knee in knees]


def _standardised(column: Column, data: np.ndarray, runs: np.ndarray) -> Column:
    """By the data, and by the runs' bulk where the data is a few values."""
    both = np.append(data, np.quantile(runs, [0.25, 0.5, 0.75]))
    transformed = both if np.isinf(column.knee) else np.arcsinh(both / column.knee)
    return replace(column, location=float(transformed.mean()), sd=float(transformed.std() or 1.0))


def tame(x: np.ndarray, reach: float = 5.0) -> np.ndarray:
    """Standardised values, which go on logarithmically beyond their ``reach``."""
    inside = x.clip(-reach, reach)
    return np.asarray(inside + np.arcsinh(x - inside))
