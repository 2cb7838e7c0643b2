"""What the data would look like if the model were right: replications, with the data's noise."""

import numpy as np

from ..calibrators import Evaluation
from ..calibrators.shared.cautions import DEAD, LEAST_OUTBREAK
from ..calibrators.shared.weighted import noise_sizes
from .matched import Matched
from .residuals import ResidualSeries

COPIES = 200  # of the run of a simulator without noise, each with the data's noise drawn afresh
MOST_CELLS = 3_000_000  # runs × points
GUESS = 0.05  # of a value: its noise, where nothing shows that
FEWEST_ALIVE = 8  # runs that did not die out, for the others to be set aside


class Reference:
    """Every series' residuals about the same runs.

    Attributes:
        vectors: The runs that the data is compared with.
        died: How many others were set aside, as they died out and the data did not.
    """

    def __init__(self, matched: Matched, vectors: np.ndarray, rng: np.random.Generator) -> None:
        assert matched.data is not None
        self.matched, self.data = matched, matched.data
        alive = self._alive(vectors)
        self._selects = bool(alive.sum() >= max(FEWEST_ALIVE, len(vectors) / 10))
        self.died = int((~alive).sum()) * self._selects
        self.vectors = vectors = vectors[alive] if self._selects else vectors
        self.middle = vectors.mean(axis=0, keepdims=True)
        self.noisy = bool(np.ptp(vectors, axis=0).any())
        most = max(MOST_CELLS // vectors.shape[1], 20)
        self._rows = vectors[:most] if self.noisy else np.tile(vectors[0], (min(COPIES, most), 1))
        observed, guess = self.data.observed, noise_sizes(self.data.objective)
        guess = np.append(guess, GUESS * np.abs(observed[len(guess) :]))
        self.residual_series = [
            ResidualSeries(series, observed, self._rows, guess, matched.agents, rng)
            for series in self.data.series
        ]
        self._ends = np.cumsum([len(residuals.data) for residuals in self.residual_series])[:-1]

    def _alive(self, vectors: np.ndarray) -> np.ndarray:
        alive = np.ones(len(vectors), bool)
        for series in self.data.series if len(vectors) else ():
            seen, runs = self.data.observed[series.columns], vectors[:, series.columns]
            if series.timed and min(seen.min(), runs.min()) >= 0 and seen.sum() > LEAST_OUTBREAK:
                alive &= runs.sum(axis=1) > DEAD * seen.sum()
        return alive

    def rows(self, evaluation: Evaluation) -> np.ndarray:
        """Its runs as vectors, less those that died out, unless all did."""
        vectors = self.matched(evaluation)
        alive = self._alive(vectors)
        return vectors[alive] if self.died and alive.any() else vectors

    def white(self) -> np.ndarray:
        """The data's errors given its past and then each run's, with all series side by side."""
        return np.hstack([residuals.errors()[1] for residuals in self.residual_series])

    def effect(self, to: np.ndarray, origin: np.ndarray) -> np.ndarray:
        """What going from one vector to another does to those errors, for rows of each."""
        return np.hstack([r.whitening.whiten(r.change(to, origin)) for r in self.residual_series])

    def split(self, errors: np.ndarray) -> list[np.ndarray]:
        return np.split(errors, self._ends, axis=-1)

    def reported(self) -> np.ndarray:
        """The runs at the objective's points, with the noise that the data may add."""
        rows = self._rows.copy()
        for residuals in self.residual_series:
            rows[:, residuals.series.columns] = residuals.reported
        return rows[:, : self.data.objective.values.size]
