"""Regressions between parameters and statistics."""

import numpy as np

from .likelihood import shrunk_correlation

PENALTIES = np.geomspace(1e-10, 10, 23)  # as shares of the inputs' largest eigenvalue
GCV_CHARGE = 1.4  # for each degree of freedom, since plain GCV often penalises too little
MOST_KNOTS = 80  # of the radial basis functions
NEIGHBOURS = 15  # that link a point to its mode


def robust_scale(values: np.ndarray) -> np.ndarray:
    """Each column's median absolute deviation, as a standard deviation; never zero."""
    deviations = np.abs(values - np.median(values, axis=0))
    scale = 1.4826 * np.median(deviations, axis=0)
    scale = np.where(scale > 0, scale, deviations.mean(axis=0))
    return np.where(scale > 0, scale, 1.0)


class Ridge:
    """Linear regression, with a penalty for each target chosen by generalised cross-validation.

    Attributes:
        errors: Each row's leave-one-out errors.
    """

    def __init__(self, x: np.ndarray, y: np.ndarray) -> None:
        self._x_mean, self._mean = x.mean(axis=0), y.mean(axis=0)
        left, spectrum, right = np.linalg.svd(x - self._x_mean, full_matrices=False)
        projected = left.T @ (y - self._mean)
        penalties = (spectrum[0] ** 2 + 1e-300) * PENALTIES[:, None]
        kept = spectrum**2 / (spectrum**2 + penalties)
        outside = np.maximum(((y - self._mean) ** 2).sum(axis=0) - (projected**2).sum(axis=0), 0)
        freedom = np.maximum(len(x) - 1 - GCV_CHARGE * kept.sum(axis=1, keepdims=True), 1e-9)
        chosen = ((outside + (1 - kept) ** 2 @ projected**2) / freedom**2).argmin(axis=0)
        self._slopes = right.T @ (projected * (spectrum / (spectrum**2 + penalties))[chosen].T)
        leverage = 1 / len(x) + left**2 @ kept[chosen].T
        self.errors = (y - self.predict(x)) / np.maximum(1 - leverage, 1e-6)

    def predict(self, x: np.ndarray) -> np.ndarray:
        return np.asarray(self._mean + (x - self._x_mean) @ self._slopes)


def adjusted(points: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """Where each point would lie had its run met the data (Beaumont, Zhang and Balding).

    Each separate mode gets its own regression, since their slopes may be opposite.
    """
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import connected_components
    from scipy.spatial import KDTree

    scaled, count = points / np.maximum(points.std(axis=0), 1e-12), len(points)
    near = KDTree(scaled).query(scaled, min(count, NEIGHBOURS))[1].reshape(count, -1)
    links = csr_array((np.ones(near.size), (np.indices(near.shape)[0].ravel(), near.ravel())))
    links.resize(count, count)
    # A stray between two modes is nobody's neighbour, and so does not join them.
    modes = connected_components(links.multiply(links.T), directed=False)[1]
    large = np.bincount(modes)[modes] > max(5 * offsets.shape[1], NEIGHBOURS)
    if large.mean() > 0.5:
        modes = modes[large][KDTree(scaled[large]).query(scaled)[1]]
    elif count > 5 * offsets.shape[1]:
        modes = np.zeros(count, int)
    else:
        return points
    moved = points.copy()
    for members in modes == np.unique(modes)[:, None]:
        fit = Ridge(offsets[members], points[members])
        moved[members] += fit.predict(0 * offsets[:1]) - fit.predict(offsets[members])
    return moved


def variance_stabilised(
    parameters: np.ndarray, statistics: np.ndarray, observed: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The runs' statistics and the observed ones, each on the scale where a regression fits best.

    Counts that grow span orders of magnitude between runs, and the largest would decide a
    regression on their own scale. As with Box and Cox, the likelihood picks how soon an ``arcsinh``
    turns from a line into a logarithm.
    """
    white = (parameters - parameters.mean(axis=0)) / np.maximum(parameters.std(axis=0), 1e-12)
    features, count = _quadratic(white), len(white)

    def misfit(values: np.ndarray) -> np.ndarray:
        return np.asarray(0.5 * np.log((Ridge(features, values).errors ** 2).mean(axis=0) + 1e-300))

    size = np.where(observed != 0, np.abs(observed), robust_scale(statistics))
    least = np.where((statistics % 1 == 0).all(axis=0), 2.0, 0.0)  # or zeros would look exact
    both = np.vstack([statistics, observed])
    best, lowest = both, misfit(statistics) - 3 / count  # the knee costs a parameter
    for knee in np.maximum(np.outer([3, 1, 0.2], size), least):
        damped = knee * np.arcsinh(both / knee)
        value = misfit(damped[:-1]) + np.log(np.hypot(1, statistics / knee)).mean(axis=0)
        best, lowest = np.where(value < lowest, damped, best), np.minimum(value, lowest)
    return best[:-1], best[-1]


def _quadratic(white: np.ndarray) -> np.ndarray:
    size = white.shape[1]
    a, b = np.triu_indices(size) if size <= 20 else (np.arange(size),) * 2
    return np.hstack([3 * white, white[:, a] * white[:, b] / np.sqrt(size)])


class Compressor:
    """Many statistics as one estimate for each parameter (Fearnhead and Prangle's summaries)."""

    def __init__(self, statistics: np.ndarray, parameters: np.ndarray) -> None:
        self._median, self._scale = np.median(statistics, axis=0), 3 * robust_scale(statistics)
        self._fit = Ridge(self._tamed(statistics), parameters)

    def _tamed(self, statistics: np.ndarray) -> np.ndarray:
        return np.asarray(np.arcsinh((statistics - self._median) / self._scale))

    def __call__(self, statistics: np.ndarray) -> np.ndarray:
        return self._fit.predict(self._tamed(statistics))


class PooledGaussian:
    """A synthetic likelihood whose mean and variances are regressions over single runs.

    Every run then informs every point, where replications would inform only their own.
    """

    def __init__(self, parameters: np.ndarray, statistics: np.ndarray) -> None:
        self._location = parameters.mean(axis=0)
        covariance = np.atleast_2d(np.cov(parameters.T))
        covariance += 1e-6 * np.diag(np.diag(covariance))
        self._whiten = np.linalg.inv(
            np.linalg.cholesky(covariance + 1e-18 * np.eye(len(covariance)))
        ).T
        white = self._white(parameters)
        self._knots = white[: min(len(white) // 8, MOST_KNOTS)]
        self._reach = (white**2).sum(axis=1).max()
        self._mean = Ridge(self._features(white), statistics)
        squares = self._mean.errors**2 + (1e-9 * robust_scale(statistics)) ** 2
        self._log_variance = Ridge(white, np.log(squares + 0.1 * np.median(squares, axis=0)))
        relative = np.exp(self._log_variance.predict(white))
        self._level = (squares / relative).mean(axis=0)
        correlation = shrunk_correlation(self._mean.errors / np.sqrt(self._level * relative))
        self._decorrelate = np.linalg.inv(np.linalg.cholesky(correlation)).T

    def _white(self, parameters: np.ndarray) -> np.ndarray:
        return np.asarray((parameters - self._location) @ self._whiten)

    def _features(self, white: np.ndarray) -> np.ndarray:
        lengths = (white**2).sum(axis=1)[:, None] + (self._knots**2).sum(axis=1)
        apart = lengths - 2 * white @ self._knots.T
        return np.hstack([_quadratic(white), np.exp(-apart / white.shape[1])])

    def log_likelihood(self, parameters: np.ndarray, observed: np.ndarray) -> np.ndarray:
        white = self._white(parameters)
        log_variance = self._log_variance.predict(white) + np.log(self._level)
        errors = observed - self._mean.predict(self._features(white))
        errors *= np.exp(-0.5 * log_variance.clip(-600, 600))
        value = -0.5 * (((errors @ self._decorrelate) ** 2).sum(axis=1) + log_variance.sum(axis=1))
        # Far beyond its runs, a regression's good fits are artefacts.
        return np.where((white**2).sum(axis=1) <= 1.5 * self._reach, value, -np.inf)
