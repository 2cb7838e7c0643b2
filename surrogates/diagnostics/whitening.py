"""AR whitening: the autocorrelation that replications show, and errors with it taken out."""

import numpy as np
from scipy.ndimage import convolve1d
from scipy.signal import lfilter

DECAYS = (0.6, 0.85, 0.97)  # of the moving averages that stand for the past
EXAMPLES = 300  # that a step's regression borrows from its neighbours to reach
PENALTY = 6.0  # in examples
FOLDS = 4
BORROWED = 8  # runs' worth of a step's variance that comes from its neighbours


def past(values: np.ndarray) -> np.ndarray:
    """Rows × steps × linear features of the steps before each."""
    last = np.pad(values, ((0, 0), (1, 0)))[:, :-1]
    before = np.pad(last, ((0, 0), (1, 0)))[:, :-1]
    return np.stack([last, before, *(lfilter([1 - d], [1, -d], last) for d in DECAYS)], axis=2)


def scaled(
    errors: np.ndarray, floor: np.ndarray | float, borrow: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """Each run's errors over the standard deviation of the other runs', and that for a new run.

    No run sees itself, so that the data can be ranked among them.
    """
    count, squares = len(errors), errors**2
    total = squares.sum(axis=0)
    others = (total - squares * count / (count - 1)).clip(0) / (count - 2)
    variance = np.vstack([total / (count - 1), others]) + floor
    if borrow:
        near = np.exp(convolve1d(np.log(variance), np.ones(5) / 5, mode="nearest"))
        variance = (count * variance + BORROWED * near) / (count + BORROWED)
    sd = np.sqrt(variance * (1 + 1 / count))
    return errors * count / (count - 1) / sd[1:], sd[0]


class Whitening:
    """A regression of each step on the past, which changes smoothly with time.

    Attributes:
        plain: The runs' deviations from their mean, in standard deviations.
        white: What is left of those given the past, likewise.
    """

    def __init__(self, runs: np.ndarray, floor: np.ndarray | float, timed: bool) -> None:
        self.mean = runs.mean(axis=0)
        self.plain, self.sd = scaled(runs - self.mean, floor, timed)
        errors = (runs - self.mean) / self.sd
        self._slopes = np.zeros((runs.shape[1], 2 + len(DECAYS)))
        if timed:
            errors = self._learn(errors)
        self.white, self._left = scaled(errors, floor / self.sd**2 + 1e-6, timed)

    def _learn(self, values: np.ndarray) -> np.ndarray:
        """Returns each run's errors under a regression that has not seen it."""
        features, folds = past(values), [slice(i, None, FOLDS) for i in range(FOLDS)]
        reach = int(np.clip(EXAMPLES // len(values), 2, 30))
        window = np.bartlett(2 * reach + 1)
        both = np.concatenate([features, values[..., None]], axis=2).transpose(1, 2, 0)
        sums = np.array([both[:, :-1, f] @ both[..., f].transpose(0, 2, 1) for f in folds])
        sums = convolve1d(sums, window, axis=1, mode="constant")

        def solved(moments: np.ndarray) -> np.ndarray:
            sizes = np.einsum("tii->ti", moments[..., :-1]) * PENALTY / (len(values) * reach) / 4
            penalty = (sizes + 1e-6)[..., None] * np.eye(moments.shape[1])
            return np.asarray(
                np.linalg.solve(moments[..., :-1] + penalty, moments[..., -1:])[..., 0]
            )

        total, errors = sums.sum(axis=0), values.copy()
        self._slopes = solved(total)
        for fold, of_fold in zip(folds, sums, strict=True):
            errors[fold] -= (features[fold] * solved(total - of_fold)).sum(axis=2)
        return errors

    def whiten(self, deviations: np.ndarray) -> np.ndarray:
        """Rows of deviations from the mean, as ``white`` has the runs'. It is linear."""
        values = deviations / self.sd
        return np.asarray((values - (past(values) * self._slopes).sum(axis=2)) / self._left)

    def cost(self, values: np.ndarray) -> float:
        """Minus twice the log likelihood of one series, with Student's tails."""
        errors = self.whiten(values[None] - self.mean)
        return float(9 * np.log1p(errors**2 / 8).sum()) + self.volume

    @property
    def volume(self) -> float:
        """The log of the variance that ``whiten`` takes out."""
        return float(2 * np.log(self.sd * self._left).sum())
