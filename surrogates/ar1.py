"""A model's errors as an AR(1) process plus white noise."""

import itertools

import numpy as np
from scipy.special import gammaln, logsumexp

# A grid of the AR coefficient, and of the AR part's share of the variance that is new at a step.
PHI, SHARE = np.array(
    [
        (0.0, 0.0),
        *itertools.product((0.4, 0.65, 0.8, 0.9, 0.96, 0.995), (0.02, 0.08, 0.25, 0.6, 1.0)),
    ]
).T
LOG_PRIOR = np.log(np.where(SHARE == 0, 0.25, 0.75 / (len(SHARE) - 1)))
HALF_LIFE, MOST_STEPS = 30, 150  # errors of long ago say less of the size of the next


class AR1PlusNoise:
    """The posterior over those two numbers and the errors' size, by Kalman filters.

    Args:
        errors: Steps × series, NaN at gaps. The first series is learnt from; the others are
            only filtered alike.
        prior_steps: How many errors of size 1 the size is as sure as beforehand.
    """

    def __init__(self, errors: np.ndarray, prior_steps: float = 0.0) -> None:
        seen = np.flatnonzero(~np.isnan(errors[:, 0]))
        self.weights = 0.5 ** ((len(seen) - 1 - np.arange(len(seen))) / HALF_LIFE)
        self.rows, self.weights = seen[-MOST_STEPS:], self.weights[-MOST_STEPS:]
        state, variance = np.zeros((len(PHI), errors.shape[1])), SHARE / (1 - PHI**2)
        squares, logs = np.full(len(PHI), prior_steps + 1e-200), np.zeros(len(PHI))
        gaps = np.diff(self.rows, append=len(errors) - 1)
        for row, weight, gap in zip(self.rows, self.weights, gaps, strict=True):
            whole, innovation = variance + 1 - SHARE, errors[row] - state
            squares += weight * innovation[:, 0] ** 2 / whole
            logs += weight * np.log(whole)
            phi = PHI**gap
            state = phi[:, None] * (state + (variance / whole)[:, None] * innovation)
            variance = phi**2 * variance * (1 - variance / whole)
            variance += SHARE * (1 - phi**2) / (1 - PHI**2)
        self._state, self._variance, self._squares = state, variance, squares
        self._freedom = self.weights.sum() + prior_steps
        fits = LOG_PRIOR - logs / 2 - self._freedom / 2 * np.log(squares / 2)
        self._chances = np.exp(fits - logsumexp(fits))
        self.log_evidence = float(logsumexp(fits) + gammaln(self._freedom / 2))
        if prior_steps:  # then against independent errors of size 1
            half = prior_steps / 2
            self.log_evidence += half * np.log(half) - gammaln(half)
            self.log_evidence += self.weights @ errors[self.rows, 0] ** 2 / 2

    def expected(self, steps: int) -> np.ndarray:
        """Steps × series: the errors to come."""
        return np.asarray(self._chances * PHI ** np.arange(1, steps + 1)[:, None] @ self._state)

    def draw(self, steps: int, count: int, rng: np.random.Generator) -> np.ndarray:
        """Steps × ``count`` futures of the first series."""
        which = rng.choice(len(PHI), count, p=self._chances)
        size = np.sqrt(self._squares[which] / rng.chisquare(max(self._freedom, 3), count))
        state_sd = size * np.sqrt(self._variance[which])
        state = self._state[which, 0] + state_sd * rng.normal(size=count)
        paths, phi, share = np.empty((steps, count)), PHI[which], SHARE[which]
        for step in range(steps):
            state = phi * state + size * np.sqrt(share) * rng.normal(size=count)
            paths[step] = state + size * np.sqrt(1 - share) * rng.normal(size=count)
        return paths
