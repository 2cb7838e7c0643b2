"""What a round minimises on the emulator, and the minimisation itself."""

import numpy as np
from scipy.optimize import minimize

from lfi_surrogates.partition import Quadratic, indicator

from . import constants as c
from .local import LocalModel
from .response import Response


class Criterion:
    """The loss of emulated outputs, smoothed where it has corners.

    Early on, outputs that the emulator predicts badly count less. For an oscillation those are the
    late ones, so the fit locks on to the first cycle and works forward.
    """

    def __init__(
        self, response: Response, model: LocalModel, centre: np.ndarray, exact: bool
    ) -> None:
        self._response, self._model, self._exact = response, model, exact
        self._weights = response.weights
        predicted = model.predict(centre[None])
        if not exact and not response.custom:
            errors = (model.errors * response.units) ** 2
            trusted = response.weights / np.sqrt(
                errors + np.quantile(errors, c.ERROR_QUANTILE) + 1e-150
            )
            self._weights = trusted / trusted.sum()
        self.misfit = (
            0.0 if response.custom else float(response.size(predicted - response.target)[0])
        )
        self._corner = (c.EXACT_ROUNDING if exact else c.ROUNDING) * self.misfit + 1e-150

    def of(self, transformed: np.ndarray) -> np.ndarray:
        """The criterion of each row: the loss itself, or for the built-in ones a size of error."""
        if self._response.custom:
            return self._response.loss(transformed)
        errors = self._response.residuals(transformed, self._exact)[0]
        if self._response.power == 2:
            return np.asarray(np.sqrt(errors**2 @ self._weights))
        return np.asarray(np.hypot(errors, self._corner) @ self._weights)

    def at(self, x: np.ndarray) -> np.ndarray:
        """The criterion that the model predicts at each row of ``x``."""
        return self.of(self._model.predict(np.atleast_2d(x)))

    def quadratic(self, x: np.ndarray, directions: np.ndarray, soften: float = 0.0) -> Quadratic:
        """A model of the criterion's square, in steps from ``x`` along ``directions``.

        ``soften`` rounds an absolute error's corner further, by that multiple of the misfit.
        """
        jacobian, predicted = self._model.jacobian(x, directions), self._model.predict(x[None])
        if self._response.custom:
            return self._by_differences(jacobian, predicted)
        errors, slopes = self._response.residuals(predicted[0], self._exact)
        weights = self._weights
        if self._response.power == 1:  # reweighted least squares
            sizes = np.hypot(errors, self._corner + soften * self.misfit)
            weights = weights / sizes * (sizes @ weights)
        jacobian = jacobian * (slopes * np.sqrt(weights))[:, None]
        constant = float(errors**2 @ weights) + (
            self._corner**2 if self._response.power == 1 else 0.0
        )
        return Quadratic(jacobian.T @ jacobian, -jacobian.T @ (errors * np.sqrt(weights)), constant)

    def _by_differences(self, jacobian: np.ndarray, predicted: np.ndarray) -> Quadratic:
        """Slopes from the loss; curvature from the outputs, scaled to match along those slopes."""
        scaled = jacobian * self._response.importance[:, None]
        matrix = scaled.T @ scaled
        here = float(self.of(predicted)[0])
        size = abs(here) or 1.0
        slopes = np.nan_to_num(self.of(predicted + 1e-4 * jacobian.T) - here, posinf=0.0) / 1e-4
        ridge = (1e-3 * np.trace(matrix) / len(matrix) + 1e-300) * np.eye(len(matrix))
        move = np.linalg.solve(matrix + ridge, -slopes)
        move /= np.abs(move).max() or 1.0
        lengths = np.geomspace(1e-4, 0.5, 12)
        length = lengths[self.of(predicted + np.outer(lengths, jacobian @ move)).argmin()]
        stiffness = -(slopes @ move) / (length * (move @ matrix @ move) or 1.0)
        return Quadratic(size * stiffness * matrix, -size * slopes, size**2)

    def minimise(
        self,
        x: np.ndarray,
        labels: np.ndarray,
        free: np.ndarray,
        reach: np.ndarray,
        damping: np.ndarray,
    ) -> np.ndarray:
        """Move the groups of the ``free`` entries, each by at most ``reach``."""
        members = indicator(labels)[:, np.unique(labels[free])]
        if not members.size:
            return x
        first = members.argmax(axis=0)
        low, high = np.maximum(-x, -reach)[first], np.minimum(1 - x, reach)[first]
        stiffness = members.T @ damping @ members
        if self._response.custom:
            return self._quasi_newton(x, members, low, high)

        def total(step: np.ndarray) -> float:
            return float(self.at(x + members @ step)[0] ** 2 + step @ stiffness @ step)

        step, fit, marquardt = np.zeros(first.size), None, 0.0
        value = total(step)
        for _ in range(c.MINIMISER_TRIES):  # Levenberg and Marquardt's method
            fit = fit or self.quadratic(x + members @ step, members)
            matrix = fit.matrix + stiffness + marquardt * np.eye(step.size)
            linear = fit.linear - stiffness @ step
            move = _box_minimum(matrix, linear, low - step, high - step)
            predicted_gain = move @ (2 * linear - matrix @ move)
            if not predicted_gain > c.LEAST_GAIN * value:
                break
            if (trial := total(step + move)) < value:
                step, value, fit = step + move, trial, None
                marquardt /= c.MARQUARDT_FACTOR
            else:
                marquardt = max(c.MARQUARDT_FACTOR * marquardt, predicted_gain / (move @ move))
        return np.asarray((x + members @ step).clip(0, 1))

    def _quasi_newton(
        self, x: np.ndarray, members: np.ndarray, low: np.ndarray, high: np.ndarray
    ) -> np.ndarray:
        """L-BFGS-B with finite differences, for a loss whose form is unknown."""
        width = np.maximum(high - low, 1e-300)
        offsets = np.vstack([np.zeros(width.size), 1e-5 * np.eye(width.size)])

        def values(step: np.ndarray) -> np.ndarray:
            return self.at(x + ((step + offsets) * width) @ members.T)

        first = values(np.zeros(width.size))
        if not np.isfinite(first).all():
            return x
        unit = np.abs(first - first[0]).max() / 1e-5 or 1.0

        def value_and_slopes(step: np.ndarray) -> tuple[float, np.ndarray]:
            scaled = np.minimum((values(step) - first[0]) / unit, 1e6)
            return scaled[0], (scaled[1:] - scaled[0]) / 1e-5

        bounds = list(zip(low / width, high / width, strict=True))
        options = {"maxfun": c.QUASI_NEWTON_CALLS, "ftol": 1e-7}
        solution = minimize(
            value_and_slopes,
            offsets[0],
            jac=True,
            method="L-BFGS-B",
            bounds=bounds,
            options=options,
        )
        return np.asarray((x + members @ (solution.x * width)).clip(0, 1))


def _box_minimum(
    matrix: np.ndarray, linear: np.ndarray, low: np.ndarray, high: np.ndarray
) -> np.ndarray:
    """Minimise ``s·matrix·s − 2·linear·s`` within a box that holds 0, by active sets."""
    matrix = matrix + (1e-13 * np.trace(matrix) / len(matrix) + 1e-300) * np.eye(len(matrix))

    def value(step: np.ndarray) -> float:
        return float(step @ (matrix @ step - 2 * linear))

    step = np.zeros(linear.size)
    held = np.zeros(linear.size, bool)
    for _ in range(min(3 * linear.size + 2, 40)):
        move = np.zeros(linear.size)
        move[~held] = np.linalg.solve(matrix[np.ix_(~held, ~held)], (linear - matrix @ step)[~held])
        with np.errstate(divide="ignore", invalid="ignore"):
            room = np.where(move == 0, np.inf, (np.where(move > 0, high, low) - step) / move)
        if room.min() < 1:
            projected = (step + move).clip(low, high)
            stopped = step + max(room.min(), 0.0) * move
            if value(projected) < value(stopped):
                step, held = projected, held | (room < 1)
            else:
                step, held = stopped, held | (room <= room.min())
            continue
        step = step + move
        downhill = linear - matrix @ step
        inward = held & (downhill * (low + high - 2 * step) > 0)
        if not inward.any():
            break
        held &= ~inward
    return np.asarray(step.clip(low, high))
