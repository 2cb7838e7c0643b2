"""How a model's errors carry on: as a part that fades, and one that is new at each step."""

import itertools

import numpy as np
from scipy.special import gammaln, logsumexp

# How much of the lasting part is left a step later, and its share of what is new at a step.
KEPT, SHARE = np.array(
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
        state, variance = np.zeros((len(KEPT), errors.shape[1])), SHARE / (1 - KEPT**2)
        squares, logs = np.full(len(KEPT), prior_steps + 1e-200), np.zeros(len(KEPT))
        gaps = np.diff(self.rows, append=len(errors) - 1)
        for row, weight, gap in zip(self.rows, self.weights, gaps, strict=True):
            whole, surprise = variance + 1 - SHARE, errors[row] - state
            squares += weight * surprise[:, 0] ** 2 / whole
            logs += weight * np.log(whole)
            kept = KEPT**gap
            state = kept[:, None] * (state + (variance / whole)[:, None] * surprise)
            variance = kept**2 * variance * (1 - variance / whole)
            variance += SHARE * (1 - kept**2) / (1 - KEPT**2)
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
        return np.asarray(self._chances * KEPT ** np.arange(1, steps + 1)[:, None] @ self._state)

    def draw(self, steps: int, count: int, rng: np.random.Generator) -> np.ndarray:
        """Steps × ``count`` futures of the first series."""
        which = rng.choice(len(KEPT), count, p=self._chances)
        size = np.sqrt(self._squares[which] / rng.chisquare(max(self._freedom, 3), count))
        state = self._state[which, 0] + size * np.sqrt(self._variance[which]) * rng.normal(
            size=count
        )
        found, kept, share = np.empty((steps, count)), KEPT[which], SHARE[which]
        for step in range(steps):
            state = kept * state + size * np.sqrt(share) * rng.normal(size=count)
            found[step] = state + size * np.sqrt(1 - share) * rng.normal(size=count)
        return found
