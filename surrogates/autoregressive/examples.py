"""What a regression leaves unexplained, as a table with a row for each step of each run."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.hermite_e import hermevander
from scipy.special import factorial

from ..observation import AddedVariance
from .distributions import Distribution
from .history import Reader
from .inputs import Basis, Encoded, Standard
from .regression import Regression
from .training import TrainingSet

MOST_ROWS = 250_000
LEAST_WEIGHT = 0.02
MOST_TESTED, ROWS_A_WAVE, MOST_WAVES = 12_000, 12, 80  # for the smooth test
ORDERS = 4  # of its Hermite polynomials: location, variance, skewness and kurtosis
SIGNIFICANT = 4.0  # standard deviations


class Predictors:
    """What a network sees of a step: the parameters, the past, and both together."""

    def __init__(self, regression: Regression, training: TrainingSet) -> None:
        self._regression, past, weights = regression, regression.history, regression.weights + 1e-12
        self._of_basis = training.basis.of(Basis.LINEAR, Basis.LOG)
        self._of_past = np.concatenate(
            [past.leading, past.others, past.volatility, past.recent, past.time]
        )
        # The runs' mean and spread at each step tell of seasons and of known inputs.
        by_step = Standard(regression.left_out.location.T, weights.mean(axis=0))
        seasons = np.column_stack([by_step.mean, by_step.scale])
        floor = 0.2 * np.median(by_step.scale) + 1e-100
        self._seasons = Standard(seasons, weights.sum(axis=1), floor)(seasons).clip(-5, 5)
        self._by_step = by_step
        left_out = self._of_regression(regression.left_out, slice(None))
        self._standard = Standard(
            left_out.reshape(-1, 3), weights.ravel(), np.array([1e-100, 1e-100, 0.3])
        )

    def _of_regression(self, base: Distribution, steps: slice) -> np.ndarray:
        within = base.location - self._by_step.mean[steps, None]
        return np.stack([base.location, within, base.dispersion], axis=2)

    def parameters(self, x: Encoded) -> np.ndarray:
        """Sets × features."""
        return np.asarray(2 * np.arcsinh(x.basis[:, self._of_basis] / 2), np.float32)

    def past(self, past: np.ndarray, steps: slice) -> np.ndarray:
        """Steps × histories × features."""
        seasons = np.broadcast_to(self._seasons[steps, None], (*past.shape[:2], 2))
        return np.concatenate([past[..., self._of_past].clip(-8, 8), seasons], 2, dtype=np.float32)

    def joint(self, x: Encoded, base: Distribution, steps: slice) -> np.ndarray:
        """Steps × sets × features: the regression's prediction, and the paths' lags."""
        predicted = self._standard(self._of_regression(base, steps)).clip(-8, 8)
        lagged = self._regression.lags(x.paths[:, : x.paths.shape[1] // 2], steps)
        return np.concatenate([predicted, lagged], axis=2, dtype=np.float32)


@dataclass(frozen=True)
class Examples:
    """Attributes:
    y: Each value as it was simulated.
    base: Its distribution by the regression, fitted without its run.
    reported, noise: The same value with the data's noise, and that noise.
    """

    predictors: Predictors
    parameters: np.ndarray
    past: np.ndarray
    joint: np.ndarray
    y: np.ndarray
    base: Distribution
    reported: np.ndarray
    noise: AddedVariance | None
    weights: np.ndarray
    folds: np.ndarray

    @classmethod
    def of(
        cls, regression: Regression, training: TrainingSet, most: int, rng: np.random.Generator
    ) -> "Examples":
        predictors, series, left_out = (
            Predictors(regression, training),
            regression.series,
            regression.left_out,
        )
        x, chosen = training.basis.encode(training.points), regression.weights > LEAST_WEIGHT
        chosen &= rng.random(chosen.shape) * chosen.sum() < most
        past, joint = [], []
        for steps, features in Reader(regression.history, training.past).in_parts(len(chosen)):
            base = left_out.at(left_out.location[steps], left_out.dispersion[steps])
            past.append(predictors.past(features, steps)[chosen[steps]])
            joint.append(predictors.joint(x, base, steps)[chosen[steps]])
        step, run = np.nonzero(chosen)
        base = left_out.at(left_out.location[chosen], left_out.dispersion[chosen])
        return cls(
            predictors,
            predictors.parameters(x)[run],
            np.vstack(past),
            np.vstack(joint),
            base.rounded(series.values(training.clean)[chosen]),
            base,
            base.rounded(series.values(training.noisy)[chosen]),
            regression.noise.at(series.sd[step]),
            regression.weights[chosen],
            training.folds[run],
        )

    def room(self, rng: np.random.Generator) -> float:
        """The log score a step that a richer model could gain, or 0 if that is within chance.

        This is Neyman's smooth test on the quantile residuals: do their first moments differ from
        a normal's, on the whole or with random Fourier features of the predictors?
        """
        if (rows := len(self.y)) < 5 * ROWS_A_WAVE:
            return 0.0
        residuals = self.base.noisy(self.noise).quantile_residual(self.reported, rng.random(rows))
        residuals = residuals.clip(-3.5, 3.5)
        moments = hermevander(residuals, ORDERS)[:, 1:] / np.sqrt(factorial(np.arange(ORDERS) + 1))
        moments /= np.maximum(moments.std(axis=0), 1)
        x = np.hstack([self.past[:, :6], 0.6 * self.parameters[:, :6], self.joint[:, :1]])
        count = min(MOST_WAVES, rows // ROWS_A_WAVE)
        waves, sharp = rng.normal(0, 0.6, (x.shape[1], count)), count // 6
        waves[:, :sharp], waves[0, :sharp] = 0, np.linspace(1, 7, sharp)  # in the latest value
        features = np.cos(x @ waves + rng.uniform(0, 2 * np.pi, count))
        roots = np.sqrt(self.weights / self.weights.mean())[:, None]
        features, moments = np.hstack([roots, roots * features]), roots * moments
        axes = (
            features
            @ np.linalg.inv(np.linalg.cholesky(features.T @ features + 1e-6 * np.eye(count + 1))).T
        )
        squares = (axes.T @ moments) ** 2 / ((axes**2).T @ roots**2)
        gain = 0.0
        for part in (squares[:1], *squares[1:].T):
            excess = part.sum() - part.size
            gain += excess / (2 * rows) * (excess > SIGNIFICANT * np.sqrt(2 * part.size) + 4)
        return gain
