"""Beta proposals on the unit interval."""

from typing import NamedTuple

import numpy as np

_EDGE = 1e-3


class Beta(NamedTuple):
    """Independent Beta distributions, given by their means and standard deviations."""

    mean: np.ndarray
    sd: np.ndarray

    @classmethod
    def uniform(cls, shape: int | tuple[int, ...]) -> "Beta":
        return cls(np.full(shape, 0.5), np.full(shape, np.sqrt(1 / 12)))

    @classmethod
    def fit(cls, values: np.ndarray, weights: np.ndarray, jitter: float = 0.0) -> "Beta":
        """Match the weighted moments along the first axis; ``jitter`` is a floor against
        collapse."""
        mean = np.average(values, axis=0, weights=weights)
        variance = np.average((values - mean) ** 2, axis=0, weights=weights)
        return cls(mean, np.sqrt(variance + jitter**2))

    def shapes(self) -> tuple[np.ndarray, np.ndarray]:
        """α and β. The mean keeps clear of the ends, where a Beta could never leave them."""
        margin = np.clip(self.sd / 2, _EDGE, 0.5)
        mean = np.clip(self.mean, margin, 1 - margin)
        size = np.maximum(mean * (1 - mean) / np.maximum(self.sd, 1e-9) ** 2 - 1, 2.0)
        return mean * size, (1 - mean) * size

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        return np.asarray(rng.beta(*self.shapes()))
