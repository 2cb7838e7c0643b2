"""Weighted regression with some coefficients for each step, and some that all steps share."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .chunks import chunks

JITTER = 1e-9  # on a unit diagonal
MOST_CHANGE = 100.0  # the factor by which one update may move a prior variance
APART = 2.0  # standard errors, from which a step's intercept differs from the others'
CHI_SQUARE_MEDIAN = 0.455
# In squared standard errors, what the steps' own terms must gain on average, or one step's.
USEFUL, STANDS_OUT = 1.0, 15.0
STEP_POOLING = 2.0  # coefficients' worth of belief that a step is like the others
CHUNK_CELLS = 6000  # steps × runs whose design is made at a time, so that it stays in the cache

# Some steps -> a new array of the local and then the shared features × those steps × runs. It is
# made again for each use, since the whole of it would take gigabytes.
Design = Callable[[slice], np.ndarray]


class _Sums(NamedTuple):
    """Of the features' products with each other and the target, about each step's means. Those
    with local features are by step."""

    local: np.ndarray
    cross: np.ndarray
    shared: np.ndarray
    local_target: np.ndarray
    shared_target: np.ndarray


def _inverse(matrices: np.ndarray) -> np.ndarray:
    """Of symmetric matrices whose diagonals may span many powers of ten."""
    scale = np.sqrt(np.maximum(np.diagonal(matrices, axis1=-2, axis2=-1), 1e-200))
    outer = scale[..., :, None] * scale[..., None, :]
    return np.asarray(np.linalg.inv(matrices / outer + JITTER * np.eye(scale.shape[-1])) / outer)


def _updated(
    old: np.ndarray, squares: np.ndarray, used: np.ndarray, groups: np.ndarray, pooling: float
) -> np.ndarray:
    """MacKay's (1992) update of prior variances, each pulled towards that of its group."""
    sizes = np.maximum(np.bincount(groups), 1)
    squares, used = (
        v + pooling * (np.bincount(groups, v) / sizes)[groups] for v in (squares, used)
    )
    new = np.clip(squares / np.maximum(used, 1e-12), old / MOST_CHANGE, old * MOST_CHANGE)
    return np.asarray(np.maximum(new, 1e-150))


def _pooled(levels: np.ndarray, variances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The steps' intercepts as random effects with heavy tails, and how much each keeps."""
    mean = np.median(levels)
    squares = (levels - mean) ** 2
    between = max(np.quantile(squares / CHI_SQUARE_MEDIAN - variances, 0.5), 0.0)
    between = np.maximum(between, squares - APART**2 * variances)
    kept = between / (between + variances)
    return mean + kept * (levels - mean), kept


@dataclass
class Mixed:
    """``y[t, i] = level[t] + local[t, i] · own[t] + shared[t, i] · common``.

    Each coefficient has a normal prior whose variance is learnt. So where the shared ones explain
    every step, a step's own go to zero and add no noise. Each ``fit`` goes on from the last's.

    Attributes:
        own, common: The coefficients: steps × local features, and those of the shared ones.
        left_out: The prediction of each ``y`` without it. The shared coefficients, which rest on
            all steps, count as known.
    """

    local_groups: np.ndarray
    shared_groups: np.ndarray
    variance: float

    def __post_init__(self) -> None:
        self._local_prior = np.full(len(self.local_groups), self.variance)
        self._shared_prior = np.full(len(self.shared_groups), self.variance)
        self._step_prior: np.ndarray = np.ones((1, 1))
        self.level: np.ndarray = np.zeros(1)

    def fit(
        self, design: Design, y: np.ndarray, weights: np.ndarray, passes: int, select: bool = True
    ) -> None:
        """Arrays are steps × runs. Each pass but the first updates the priors."""
        total = np.maximum(weights.sum(axis=1, keepdims=True), 1e-200)
        shares, size = weights / total, len(self.local_groups)
        means, sums = self._moments(design, y, weights, shares)
        for _ in range(passes - 1):
            self._solve(sums, learn=True)

        def errors(free: np.ndarray) -> np.ndarray:
            """Each step's squares out of sample, if the ``free`` ones have their own terms."""
            inverse = self._solve(sums, free=free)
            fitted, leverage = np.empty_like(y), np.zeros_like(y)
            for steps in chunks(len(y), y.shape[1], CHUNK_CELLS):
                x = design(steps)
                fitted[steps] = np.tensordot(self.common, x[size:], 1)
                if free[steps].any():
                    local = x[:size].swapaxes(0, 1)
                    fitted[steps] += (self.own[steps, None] @ local)[:, 0]
                    local -= means[steps, :size, None]
                    leverage[steps] = np.einsum("tkn,tkn->tn", inverse[steps] @ local, local)
            levels = (shares * (y - fitted)).sum(axis=1)
            self.level, kept = _pooled(levels, 1 / total[:, 0]) if self.common.size else (levels, 1)
            self.fitted = fitted + self.level[:, None]
            leverage = weights * leverage + (shares.T * kept).T
            self.left_out = y - (y - self.fitted) / (1 - leverage.clip(0, 0.98))
            return np.asarray((weights * (y - self.left_out) ** 2).sum(axis=1))

        every = np.ones(len(y), bool)
        if not (len(self.shared_groups) and size and select):
            errors(every)
            return
        # The prior variances shrink too slowly to rid a steady process of noise in those terms.
        without, with_own = errors(~every), errors(every)
        gains = (without - with_own) / (with_own.sum() / (weights > 0).sum() + 1e-300)
        if gains[gains < STANDS_OUT].sum() < USEFUL * len(y) and np.median(gains) < STANDS_OUT:
            errors(gains >= STANDS_OUT)

    def _moments(
        self, design: Design, y: np.ndarray, weights: np.ndarray, shares: np.ndarray
    ) -> tuple[np.ndarray, _Sums]:
        """Each step's mean features, and the sums of products about them."""
        size, others, roots = len(self.local_groups), len(self.shared_groups), np.sqrt(weights)
        target = (y - (shares * y).sum(axis=1, keepdims=True)) * roots
        means, local = np.empty((len(y), size + others)), np.empty((len(y), size, size + others))
        shared, with_target = np.zeros((others, others)), np.empty_like(means)
        for steps in chunks(len(y), y.shape[1], CHUNK_CELLS):
            by_step = (x := design(steps)).swapaxes(0, 1)
            means[steps] = (by_step @ shares[steps, :, None])[..., 0]
            by_step -= means[steps, :, None]
            x *= roots[steps]
            local[steps] = by_step[:, :size] @ by_step.swapaxes(1, 2)
            with_target[steps] = (by_step @ target[steps, :, None])[..., 0]
            flat = x[size:].reshape(others, y[steps].size)
            shared += flat @ flat.T
        squares = local[..., :size], np.ascontiguousarray(local[..., size:]), shared
        return means, _Sums(
            *squares, with_target[:, :size, None], with_target[:, size:].sum(axis=0)
        )

    def _solve(
        self, sums: _Sums, learn: bool = False, free: np.ndarray | None = None
    ) -> np.ndarray:
        """Each step's own coefficients are eliminated, so the cost is linear in the steps."""
        local, cross, shared, local_target, shared_target = sums
        steps, size, others = cross.shape
        prior = self._step_prior * self._local_prior
        rows, inverse = slice(None) if free is None else free, np.zeros_like(local)
        inverse[rows] = _inverse((local + np.eye(size) / prior[:, None, :])[rows])
        gain = inverse @ cross
        flat = gain.reshape(steps * size, others)
        rest = shared - cross.reshape(flat.shape).T @ flat
        # Rounding in that difference must not leave a negative variance.
        covariance = _inverse(
            rest + np.diag(1 / self._shared_prior + 10 * JITTER * np.diag(shared))
        )
        self.common = covariance @ (shared_target - flat.T @ local_target.ravel())
        self.own = (inverse @ local_target)[..., 0] - gain @ self.common
        if learn:
            # Taking the shared ones as known saves most of the work, and errs in their favour.
            left = np.diagonal(inverse, axis1=1, axis2=2)
            self._learn(
                (1 - left / prior).clip(1e-12, 1),
                (1 - np.diag(covariance) / self._shared_prior).clip(1e-12, 1),
            )
        return inverse

    def _learn(self, local_used: np.ndarray, shared_used: np.ndarray) -> None:
        if shared_used.size:
            self._shared_prior = _updated(
                self._shared_prior, self.common**2, shared_used, self.shared_groups, 1.0
            )
        if local_used.size:
            self._local_prior = _updated(
                self._local_prior,
                (self.own**2 / self._step_prior).sum(axis=0),
                local_used.sum(axis=0),
                self.local_groups,
                max(0.15, 4 / len(local_used)),
            )
            squares = (self.own**2 / self._local_prior).sum(axis=1, keepdims=True)
            used = local_used.sum(axis=1, keepdims=True)
            self._step_prior = (squares + STEP_POOLING) / (used + STEP_POOLING)
