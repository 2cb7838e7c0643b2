"""A local regression for each block of outputs, such as a site's, on inputs of its own."""

import numpy as np

FULL, SQUARES = 6, 14  # the most inputs that have all products, and that have their squares
TAIL = 3  # the power by which a run's weight falls with its squared distance
PENALTIES = 1e-8, 1e-3, 0.3  # of the level, the slopes and the curvatures, for a run of weight 1


class BlockModel:
    """Weighted quadratic ridge regressions around the origin.

    Args:
        x: Blocks × runs × inputs, in units of the region that matters.
        y: Blocks × runs × outputs.
        far: For each run, a squared distance that its inputs do not show.

    Attributes:
        residuals: Like ``y``, each from a fit that leaves its run out.
    """

    def __init__(self, x: np.ndarray, y: np.ndarray, far: np.ndarray) -> None:
        self._size = size = x.shape[-1]
        squared = np.arange(size * (size <= SQUARES))
        self._pairs = np.triu_indices(size) if size <= FULL else (squared, squared)
        weights = (1 + ((x**2).mean(axis=-1) + far) / TAIL) ** -TAIL
        terms, weights = self._terms(x), weights / weights.max(axis=1, keepdims=True)
        weighted = (terms * weights[..., None]).swapaxes(1, 2)
        penalty = np.diag(np.repeat(PENALTIES, [1, size, len(self._pairs[0])]))
        solved = np.linalg.solve(weighted @ terms + penalty, weighted)
        self._coefficients = solved @ y
        leverage = np.einsum("brt,btr->br", terms, solved).clip(max=0.99)
        self.residuals = (y - terms @ self._coefficients) / (1 - leverage[..., None])

    def _terms(self, x: np.ndarray) -> np.ndarray:
        a, b = self._pairs
        return np.concatenate([np.ones((*x.shape[:-1], 1)), x, x[..., a] * x[..., b]], axis=-1)

    def predict(self, x: np.ndarray) -> np.ndarray:
        """Blocks × outputs, at one point for each block."""
        return np.asarray(self._terms(x[:, None]) @ self._coefficients)[:, 0]

    def slopes(self, x: np.ndarray) -> np.ndarray:
        """Blocks × inputs × outputs there. Central differences are exact for a quadratic."""
        moves = np.eye(self._size)
        change = self._terms(x[:, None] + moves) - self._terms(x[:, None] - moves)
        return np.asarray(change @ self._coefficients / 2)
