"""Adaptive importance sampling in which every round's runs keep counting."""

import numpy as np
from scipy.special import logsumexp

from lfi_surrogates.sampling import Kernels, log_prior

from .runs import ReferenceTable
from .start import AroundStart

FROM_PRIOR = 0.05  # of each round, which bounds the weights


class Proposals:
    """The densities that runs were drawn from. A run's weight is the prior over their mixture.

    Runs from a smaller budget have no known density: they guide the first round, and get no weight.
    """

    def __init__(self, runs: ReferenceTable) -> None:
        self._runs, self.first = runs, len(runs.z)
        self._rounds: list[tuple[Kernels | AroundStart | None, int]] = []

    def draw(self, kernels: Kernels | AroundStart | None, count: int) -> np.ndarray:
        rng = self._runs.task.rng
        plain = count if kernels is None else int(FROM_PRIOR * count)
        self._rounds += [(None, plain), (kernels, count - plain)]
        z = rng.normal(size=(plain, self._runs.size))
        if kernels is None:
            return z
        return rng.permutation(np.vstack([z, kernels.sample(count - plain, rng)]))

    def log_weights(self, z: np.ndarray) -> np.ndarray:
        if not self._rounds:
            return np.zeros(len(z))
        parts = [
            (k.log_density(z) if k else log_prior(z)) + np.log(n) for k, n in self._rounds if n
        ]
        return np.asarray(log_prior(z) - logsumexp(parts, axis=0))

    def usable(self) -> np.ndarray:
        """The successful runs that count: this search's, or before it has any, the earlier ones."""
        good = np.flatnonzero(self._runs.ok)
        return good[good >= self.first] if self._rounds else good
