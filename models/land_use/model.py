"""The land-use model's rules."""

from typing import Any

import numpy as np

import lfi

from ..compiled import njit

VIEWS = 30  # cells that a household considers
REACH = 2  # its neighbourhood is the square of this radius
SPAN = 2 * REACH + 1
YEARS = 6


class LandUse:
    """A simulator on one map.

    Args:
        built: 1 where a cell is built, 0 where it is free, and NaN outside the region.
        covariates: A layer for each feature of a cell; they are standardised here.
        frames: Whether to return the map after each year too, for an animation.
    """

    def __init__(self, built: Any, covariates: Any, frames: bool = False) -> None:
        self.built, self.frames = np.asarray(built, float), frames
        layers = np.asarray(covariates, float)
        if self.built.ndim != 2 or layers.shape[1:] != self.built.shape:
            raise lfi.DataError(
                f"The covariates must be layers of the map's shape {self.built.shape}, got "
                f"{layers.shape}."
            )
        inside = layers[:, ~np.isnan(self.built)]
        spread = np.where(np.nanstd(inside, axis=1) > 0, np.nanstd(inside, axis=1), 1.0)
        self._layers = np.nan_to_num(
            (layers - np.nanmean(inside, axis=1)[:, None, None]) / spread[:, None, None]
        )

    def __call__(self, params: dict[str, Any], seed: int) -> dict[str, np.ndarray]:
        appeal = np.tensordot(params["taste"], self._layers, 1)
        year = _settle(
            np.random.default_rng(seed),
            self.built,
            appeal,
            float(params["company"]),
            round(params["households"]),
        )
        outputs = {"built": np.where(year > 0, 1.0, self.built)}
        if self.frames:
            outputs["frames"] = np.array(
                [np.where((year > 0) & (year <= t), 2.0, self.built) for t in range(YEARS + 1)]
            )
        return outputs


@njit(cache=True, inline="always")
def _build(neighbours: np.ndarray, row: int, column: int) -> None:
    for r in range(row, row + SPAN):
        for c in range(column, column + SPAN):
            neighbours[r, c] += 1


@njit(cache=True, error_model="numpy")
def _settle(
    rng: np.random.Generator, start: np.ndarray, appeal: np.ndarray, company: float, households: int
) -> np.ndarray:
    """The year in which each cell is settled, or 0."""
    year = np.zeros(start.shape, np.int64)
    # Counts are updated as cells are built, which is far rarer than they are viewed.
    neighbours = np.zeros((start.shape[0] + 2 * REACH, start.shape[1] + 2 * REACH), np.int16)
    for r, c in np.argwhere(start == 1):
        _build(neighbours, r, c)
    rows, columns = np.nonzero(start == 0)
    free, settlers = rows.size, min(households, rows.size)
    for household in range(settlers):
        best, most = 0, -np.inf
        for _ in range(VIEWS):
            i = int(rng.random() * free)
            share = neighbours[rows[i] + REACH, columns[i] + REACH] / (SPAN**2 - 1)
            utility = (
                appeal[rows[i], columns[i]] + company * share - np.log(rng.standard_exponential())
            )
            if utility > most:
                best, most = i, utility
        _build(neighbours, rows[best], columns[best])
        year[rows[best], columns[best]] = 1 + household * YEARS // settlers
        free -= 1
        rows[best], columns[best] = rows[free], columns[free]
    return year
