"""The land-use model's rules."""

from typing import Any

import numpy as np
from numba import njit

import lfi

VIEWS = 30  # cells that a household considers
REACH = 2  # its neighbourhood is the square of this radius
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


@njit(cache=True)
def _settle(
    rng: np.random.Generator, start: np.ndarray, appeal: np.ndarray, company: float, households: int
) -> np.ndarray:
    """The year in which each cell is settled, or 0."""
    built, year = start == 1, np.zeros(start.shape, np.int64)
    rows, columns = np.nonzero(start == 0)
    free, settlers = rows.size, min(households, rows.size)
    for household in range(settlers):
        best, most = 0, -np.inf
        for _ in range(VIEWS):
            i = int(rng.random() * free)
            neighbours = 0
            for r in range(max(rows[i] - REACH, 0), min(rows[i] + REACH + 1, start.shape[0])):
                for c in range(
                    max(columns[i] - REACH, 0), min(columns[i] + REACH + 1, start.shape[1])
                ):
                    neighbours += built[r, c]
            share = neighbours / ((2 * REACH + 1) ** 2 - 1)
            utility = (
                appeal[rows[i], columns[i]] + company * share - np.log(rng.standard_exponential())
            )
            if utility > most:
                best, most = i, utility
        built[rows[best], columns[best]] = True
        year[rows[best], columns[best]] = 1 + household * YEARS // settlers
        free -= 1
        rows[best], columns[best] = rows[free], columns[free]
    return year
