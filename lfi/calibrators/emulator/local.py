"""The emulator around one point of the search."""

import numpy as np
from scipy.spatial.distance import cdist

from lfi_surrogates.emulator import OutputEmulator, Shape

from . import constants as c
from .archive import Archive
from .coordinates import Coordinates
from .response import Response


class LocalModel:
    """Predicts transformed outputs from the runs nearest a centre.

    Distance is measured by how much the outputs change, as far as that has been learnt, so
    parameters that matter little do not make runs seem far apart.

    Attributes:
        errors: Each output's typical leave-one-out error near the centre.
        error: Their size over all outputs, in the loss's units.
        replicates: What single runs at the centre would look like.
        correlation: That of the errors of neighbouring outputs.
    """

    def __init__(self, coordinates: Coordinates, response: Response, window: int) -> None:
        self._coordinates, self._response, self._window = coordinates, response, window
        self._shape, self._tries = Shape(), 0
        self._learnt_metric = np.zeros_like(coordinates.metric)
        self._lag_slopes, self._fits = np.zeros((0, 0)), 0

    def fit(
        self, archive: Archive, centre: np.ndarray, rng: np.random.Generator, thorough: bool = False
    ) -> None:
        """Fit to the runs nearest ``centre``. ``thorough`` tries more kernels."""
        self._centre, self._origin = centre, self._coordinates.features(centre[None])
        self._map = self._root_of_metric()
        inputs = self._inputs(archive.x)
        distances = np.linalg.norm(inputs, axis=1)
        nearest = np.argsort(distances, kind="stable")[: self._window]
        offsets, outputs = archive.x[nearest] - centre, np.array([archive.y[i] for i in nearest])
        close = min(len(nearest), max(c.FEWEST_NEAR, len(nearest) // c.NEAR_PART))
        unit = max(np.sqrt(np.mean(distances[nearest[:close]] ** 2)), 1e-12)
        self._map, inputs = self._map / unit, inputs[nearest] / unit
        archive.trim(distances)
        kept = ~self._past_tipping_point(inputs, outputs, close)
        inputs, offsets, outputs = inputs[kept], offsets[kept], outputs[kept]
        close = int(kept[:close].sum())
        rest = outputs - self._by_lags(offsets)
        self._tune(inputs, rest, close, rng, thorough or len(inputs) < c.SMALL_FIT)
        self._fits += 1
        if (lags := self._coordinates.lags) and (self._fits < c.EARLY_ROUNDS or self._fits % 2):
            self._lag_slopes = lags.slopes(offsets, outputs, self._emulator)
            self._emulator.fit(outputs - self._by_lags(offsets))
        errors = self._near_errors = self._emulator.errors[:close]
        self._shift = np.zeros(errors.shape[1])
        self.errors = np.sqrt(np.mean(errors**2, axis=0))
        self.error = float(self._response.size(errors).mean())
        scaled = errors / np.maximum(self.errors, 1e-300)
        self.correlation = (
            float(np.mean(scaled[:, 1:] * scaled[:, :-1])) if errors.shape[1] > 1 else 0.0
        )
        self._learn_metric(inputs[rng.integers(close, size=c.METRIC_POINTS)])

    def _past_tipping_point(
        self, inputs: np.ndarray, outputs: np.ndarray, close: int
    ) -> np.ndarray:
        """Runs past a tipping point, which no smooth model can join to those at the centre.

        They differ far more than their distance explains, and lie together, as bad luck would not.
        """
        changes = self._response.size(outputs - np.median(outputs[:close], axis=0))
        usual = c.CLIFF * np.median(changes[:close])
        outlying = changes > usual * np.maximum(np.linalg.norm(inputs, axis=1), 1.0)
        calm = c.CLIFF * self._response.size(np.full(outputs.shape[1], c.CALM_CHANGE))
        if not (0 < usual < calm and outlying[:close].any()):
            return np.zeros_like(outlying)
        apart = cdist(inputs[outlying], inputs)
        apart[np.arange(outlying.sum()), outlying] = np.inf
        far = changes > usual
        return outlying & (far[apart.argmin(axis=1)].mean() >= 0.5)

    def _by_lags(self, offsets: np.ndarray) -> np.ndarray | float:
        return offsets @ self._lag_slopes if self._lag_slopes.size else 0.0

    def _root_of_metric(self) -> np.ndarray:
        """The map from features to inputs, in which distance is Euclidean."""
        prior, shares = self._coordinates.metric, self._coordinates.scale
        covariance = self._coordinates.covariance * np.outer(shares, shares)
        entries = np.s_[: len(shares), : len(shares)]  # the other features are options
        # Scaled so that a random move is as long by what was learnt as by the prior.
        scale = np.sum(covariance * prior[entries])
        scale /= np.sum(covariance * self._learnt_metric[entries]) or 1.0
        metric = scale * self._learnt_metric + c.PRIOR_METRIC * prior
        return np.linalg.cholesky(metric + 1e-12 * np.trace(metric) * np.eye(len(prior)))

    def _learn_metric(self, points: np.ndarray) -> None:
        """Update it by the mean outer product of the slopes at ``points``."""
        scale = self._response.importance[:, None]
        chosen = slice(None, None, 1 + len(scale) // c.METRIC_OUTPUTS)
        lagged = self._by_lags(np.eye(len(self._map), self._centre.size))
        slopes = np.vstack(
            [
                ((self._emulator.jacobian(p, self._map.T).T + lagged).T * scale)[chosen]
                for p in points
            ]
        )
        outer = slopes.T @ slopes
        latest = (1 - c.METRIC_MEMORY) * outer / (np.trace(outer) or 1.0)
        self._learnt_metric = c.METRIC_MEMORY * self._learnt_metric + latest

    def _tune(
        self,
        inputs: np.ndarray,
        outputs: np.ndarray,
        close: int,
        rng: np.random.Generator,
        thorough: bool,
    ) -> None:
        """Fit, and try a neighbouring kernel on some of the outputs, by leave-one-out error.

        One try a round is enough, since the runs change slowly; small fits can afford more.
        """
        some = np.sort(rng.permutation(outputs.shape[1])[: c.TUNING_OUTPUTS])
        scale = self._response.units[some] * self._response.weights[some]
        self._emulator = OutputEmulator(inputs, outputs, self._shape)
        if len(inputs) < c.FEWEST_TUNING:
            return
        least = np.abs(self._emulator.errors[:close, some]).mean(axis=0) @ scale
        fitted = self._shape
        for _ in range(c.TUNING_TRIES if thorough else 1):
            shape = self._shape.nudged(self._tries)
            errors = OutputEmulator(inputs, outputs[:, some], shape).errors[:close]
            if (error := np.abs(errors).mean(axis=0) @ scale) < least:
                least, self._shape = error, shape
            else:
                self._tries += 1
        if self._shape != fitted:
            self._emulator = OutputEmulator(inputs, outputs, self._shape)

    def _inputs(self, x: np.ndarray) -> np.ndarray:
        return np.asarray((self._coordinates.features(x) - self._origin) @ self._map)

    def predict(self, x: np.ndarray) -> np.ndarray:
        """The mean outputs at each row of ``x``, transformed."""
        return (
            self._emulator.predict(self._inputs(x)) + self._by_lags(x - self._centre) + self._shift
        )

    def pooled_losses(self, archive: Archive, x: np.ndarray) -> np.ndarray:
        """For each row, the loss of the plain mean of the nearest runs, summed over two counts."""
        response, losses = self._response, []
        for apart in cdist(self._inputs(x), self._inputs(archive.x)):
            nearest = np.argsort(apart, kind="stable")[: max(c.POOLED)]
            runs = response.restore(np.array([archive.y[i] for i in nearest]))
            means = np.array([runs[:count].mean(axis=0) for count in c.POOLED])
            losses.append(response.objective.vector_loss(means).sum())
        return np.array(losses)

    def uncertainty(self, x: np.ndarray) -> np.ndarray:
        """The error to expect of the prediction at each row, in the loss's units."""
        return self._response.size(np.sqrt(self._emulator.variance(self._inputs(x))))

    def anchor(self, run: np.ndarray, noise: float) -> None:
        """Set the level at the centre, given its ``run`` and how much of the errors is ``noise``.

        The loss sees the mean of the outputs, which lies above the mean of their logarithms. If
        noise cannot explain the run's distance from that, the fit has smoothed over curvature, and
        is moved to pass through the run.
        """
        response, middle = self._response, self._emulator.predict(self._inputs(self._centre[None]))
        errors = self._near_errors - self._near_errors.mean(axis=0)
        self.replicates = middle + noise / (self.error or 1.0) * errors[: c.MOST_REPLICATES]
        level = response.transform(response.restore(self.replicates).mean(axis=0))
        if response.size(run - level) > c.NOISE_MARGIN * noise:
            self.replicates, level = self.replicates + (run - level), run
        self._shift = level - middle[0]

    def jacobian(self, x: np.ndarray, directions: np.ndarray | None = None) -> np.ndarray:
        """Derivatives along each entry of ``x``, or along the columns of ``directions``."""
        axes = (self._map[: x.size] * ~self._coordinates.unordered[:, None]).T
        point = self._inputs(x[None])[0]
        directions = np.eye(x.size) if directions is None else directions
        return (self._emulator.jacobian(point, axes @ directions).T + self._by_lags(directions.T)).T
