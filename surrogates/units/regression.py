"""A mixed-effects regression for one output's location and scale, which a network then corrects.

All units share its fixed effects. Random effects by step and by unit hold what sets those apart,
and shrink to nothing where the runs show no such thing.
"""

from typing import NamedTuple

import numpy as np

from ..autoregressive.training import FOLDS
from ..sampling import resample

MOST_ROWS = 30_000  # that the fixed effects are fitted to
MOST_LEADING = 10  # features by which the parameters' slopes may vary
MOST_SLOPES = 12  # inputs that have random slopes
SWEEPS, RIDGE = 4, 0.3
HUBER = 2.0  # standard deviations from which an error counts by its size, and not its square
LEAST_SD = 1e-4
SD_INFORMATION = 1.5  # on the log sd, of one absolute error
MEAN_DEVIATION = 0.8  # of a standard normal


class Examples(NamedTuple):
    """Slices × units, where a slice is one step of one run.

    Attributes:
        past, inputs: With a further axis of standardised features.
        y, half: The value on its scale, and half of its cell.
        steps, runs: Of each slice.
    """

    past: np.ndarray
    inputs: np.ndarray
    y: np.ndarray
    half: np.ndarray
    weights: np.ndarray
    steps: np.ndarray
    runs: np.ndarray


class Terms(NamedTuple):
    """location = intercept + slopes · (inputs, inputs²), and log sd = log_sd + a linear term."""

    intercept: np.ndarray
    slopes: np.ndarray
    log_sd: np.ndarray
    effects: np.ndarray


class MixedRegression:
    """Attributes:
    sd_slopes: Of the log sd in the inputs.
    usual: The median log sd.
    score: The mean log density of the examples.
    """

    _by_step: np.ndarray | None = None
    _by_unit: np.ndarray | None = None
    _by_cell: np.ndarray | None = None

    def __init__(self, rows: Examples, leading: int, rng: np.random.Generator) -> None:
        self._leading, self._count = min(leading, MOST_LEADING), rows.inputs.shape[-1]
        flat, index = rows.weights.ravel(), np.flatnonzero(rows.weights)
        weights = flat[index]
        if len(index) > MOST_ROWS:
            index, times = np.unique(resample(flat, MOST_ROWS, rng), return_counts=True)
            weights = times / times.mean()
        at = np.unravel_index(index, rows.y.shape)
        past, inputs, y = _with_one(rows.past[at]), rows.inputs[at], rows.y[at]
        products = past[:, : 1 + self._leading, None] * inputs[:, None]
        x = np.hstack([past, products.reshape(len(y), -1), inputs**2]).astype(float)
        z, least = np.hstack([past, inputs]).astype(float), 0.5 * rows.half[at] + LEAST_SD
        sd, errors = np.ones(len(y)), y - np.median(y)
        for sweep in range(SWEEPS):
            precision = weights / sd**2 / np.maximum(np.abs(errors) / sd / HUBER, 1)
            self._location = _ridge(x, y, precision, 1e-3 * RIDGE * np.median(sd**-2))
            errors = y - x @ self._location
            sizes = np.hypot(errors / MEAN_DEVIATION, least)
            scoring = np.log(sd) + np.minimum(sizes / sd - 1, 4)
            self._scale = _ridge(z, scoring if sweep else np.log(sizes) + 0.4, weights, 10 * RIDGE)
            self._ends = np.quantile(z @ self._scale, [0.001, 0.999])
            sd = np.exp((z @ self._scale).clip(*self._ends))
        self.sd_slopes, self.usual = self._scale[past.shape[1] :], float(np.median(np.log(sd)))
        robust = 3 * np.log1p((errors**2 + least**2) / sd**2 / 5)
        self.score = -float(np.average(np.log(sd) + robust, weights=weights))
        self.rows = at, weights

    def errors(self, rows: Examples) -> tuple[np.ndarray, np.ndarray]:
        """Each example's error, cut off where it is wild, and its standard deviation."""
        terms, inputs = self.terms(rows.past, rows.steps, rows.runs % FOLDS), rows.inputs
        location = (terms.slopes * np.concatenate([inputs, inputs**2], axis=-1)).sum(axis=-1)
        sd = np.exp(terms.log_sd + inputs @ self.sd_slopes)
        return (rows.y - terms.intercept - location).clip(-4 * sd, 4 * sd), sd

    def add_random_effects(self, rows: Examples, steps: int, by_unit: bool) -> None:
        """Each is fitted without each fold of the runs, and then with all. A network would find a
        row's own error in an effect that was fitted to it."""
        errors, sd = self.errors(rows)
        weights, x = rows.weights / sd**2, self._random(rows.past, rows.inputs)
        weighted, folds = x * weights[..., None].astype(np.float32), rows.runs % FOLDS
        each = [folds == fold for fold in range(FOLDS)]

        def by_step(values: np.ndarray) -> np.ndarray:
            sums = np.zeros((FOLDS, steps, *values.shape[1:]))
            np.add.at(sums, (folds, rows.steps), values)
            return sums

        def by_fold(values: np.ndarray) -> np.ndarray:
            return np.array([values[rows].sum(axis=0) for rows in each])

        if steps > 1:
            normal = by_step(weighted.transpose(0, 2, 1) @ x)
            self._by_step = _shrunk(normal, by_step(np.einsum("suk,su->sk", weighted, errors)))
            errors = errors - np.einsum("suk,sk->su", x, self._by_step[-1, rows.steps])
        if not by_unit or errors.shape[1] == 1:
            return
        normal = np.array([weighted[f].transpose(1, 2, 0) @ x[f].swapaxes(0, 1) for f in each])
        effects = _shrunk(normal, by_fold(weighted * errors[..., None]))
        errors = errors - np.einsum("suk,uk->su", x, effects[-1])
        if steps > 1:
            normal, pull = (by_step(v).reshape(FOLDS, -1, 1) for v in (weights, weights * errors))
            self._by_cell = _shrunk(normal[..., None], pull).reshape(FOLDS + 1, steps, -1)
            errors = errors - self._by_cell[folds, rows.steps]
        sizes, count = by_fold(rows.weights * np.abs(errors) / sd), by_fold(rows.weights)
        logs = np.log((sizes + 1) / (count * sizes.sum() / count.sum() + 1))
        spreads = _shrunk(
            SD_INFORMATION * count[..., None, None], SD_INFORMATION * (count * logs)[..., None]
        )
        self._by_unit = np.concatenate([effects, spreads], axis=2)

    def _random(self, past: np.ndarray, inputs: np.ndarray) -> np.ndarray:
        """What has random slopes: 1, the first feature of the past, and the first inputs."""
        first = past[..., :1] if past.shape[-1] else 0 * inputs[..., :1]
        return np.concatenate([_with_one(first), inputs[..., :MOST_SLOPES]], axis=-1)

    def terms(self, past: np.ndarray, steps: np.ndarray, folds: np.ndarray) -> Terms:
        """For slices × units × features, at the slices' ``steps`` and without their ``folds``."""
        past, count, size = _with_one(past), self._count, past.shape[-1] + 1
        fixed, scale = self._location.astype(np.float32), self._scale[:size].astype(np.float32)
        slopes = past[..., : 1 + self._leading] @ fixed[size : len(fixed) - count].reshape(
            -1, count
        )
        intercept, log_sd = past @ fixed[:size], (past @ scale).clip(*np.add(self._ends, [-2, 2]))
        shape, effects = intercept.shape, [past[..., :0]]
        by_step = None if self._by_step is None else self._by_step[folds, steps, None]
        by_unit = None if self._by_unit is None else self._by_unit[folds]
        for table in (by_step, by_unit):
            if table is not None:
                width = min(count, MOST_SLOPES)
                intercept += table[..., 0] + table[..., 1] * past[..., min(1, size - 1)] * (
                    size > 1
                )
                slopes[..., :width] += table[..., 2 : 2 + width]
                effects.append(np.broadcast_to(table, (*shape, table.shape[-1])))
        if by_unit is not None:
            log_sd += by_unit[..., -1]
        if self._by_cell is not None:
            intercept += self._by_cell[folds, steps]
            effects.append(self._by_cell[folds, steps, :, None])
        squares = np.broadcast_to(fixed[len(fixed) - count :], slopes.shape)
        return Terms(
            intercept,
            np.concatenate([slopes, squares], axis=-1),
            log_sd,
            np.concatenate(effects, axis=-1, dtype=np.float32),
        )


def _with_one(x: np.ndarray) -> np.ndarray:
    return np.concatenate([np.ones((*x.shape[:-1], 1), x.dtype), x], axis=-1)


def _ridge(x: np.ndarray, y: np.ndarray, weights: np.ndarray, penalty: float) -> np.ndarray:
    """The first column, the intercept, goes free."""
    scaled, ridge = x * np.sqrt(weights)[:, None], np.append(1e-9, np.full(x.shape[1] - 1, penalty))
    return np.asarray(np.linalg.solve(scaled.T @ scaled + np.diag(ridge), x.T @ (weights * y)))


def _shrunk(normals: np.ndarray, pulls: np.ndarray) -> np.ndarray:
    """Each group's coefficients without each fold, and with all, from the folds' normal equations.
    Their prior variances maximise the evidence (MacKay's updates), or are 0 if chance will do."""
    normal, pull, eye = normals.sum(axis=0, dtype=float), pulls.sum(axis=0), np.eye(pulls.shape[2])
    usual = np.diagonal(normal, axis1=1, axis2=2).mean(axis=0) + 1e-12
    precision = usual / 10
    for _ in range(12):
        covariance = np.linalg.inv(normal + precision * eye)
        effects = (covariance @ pull[..., None])[..., 0]
        learnt = (1 - precision * np.diagonal(covariance, axis1=1, axis2=2)).sum(axis=0)
        precision = (learnt / ((effects**2).sum(axis=0) + 1e-300)).clip(1e-6 * usual, 1e6 * usual)
    chance, sizes = 2 * np.sqrt(2 * len(pull)), np.diagonal(normal, axis1=1, axis2=2)
    kept = np.minimum(learnt, ((pull**2 - sizes) / (sizes + 1e-12)).sum(axis=0)) > chance
    normals = np.array([*(normal - normals), normal]) + np.where(kept, precision, 1e9 * usual) * eye
    effects = np.linalg.solve(normals, np.array([*(pull - pulls), pull])[..., None])[..., 0]
    return np.asarray(effects * kept, np.float32)
