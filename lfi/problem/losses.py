"""The built-in losses, on flat vectors of observed points."""

from typing import NamedTuple

import numpy as np


class Norm(NamedTuple):
    """A loss as ``(Σ w·|error / scale|^power / (Σ w if mean else 1))^(1 / root)``."""

    power: int
    mean: bool = True
    root: int = 1


LOSSES = {
    "mape": Norm(1),
    "smape": Norm(1),
    "mae": Norm(1),
    "rmse": Norm(2, root=2),
    "sse": Norm(2, mean=False),
}


class Unnamed(str):
    """The loss of a problem that names none. It scores runs, but no method has to minimise it."""


DEFAULT_LOSS = Unnamed("mape")


def pooled(name: str, scaled_errors: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Pool errors along the last axis."""
    power, mean, root = LOSSES[name]
    with np.errstate(over="ignore"):
        total = np.abs(scaled_errors) ** power @ weights
    return (total / weights.sum() if mean else total) ** (1 / root)


def best_constant(name: str, values: np.ndarray, relative: np.ndarray) -> float:
    """The number with the least loss on ``values``; MAPE divides by ``relative``."""
    if LOSSES[name].power == 2:
        return float(values.mean())
    if name == "smape":  # it has no closed form
        levels = np.linspace(0, 1, min(values.size, 101))
        tried = np.quantile(values, levels, method="nearest")[:, None]
        errors = np.abs(tried - values) / np.maximum(np.abs(tried) + np.abs(values), 1e-300)
        return float(tried[errors.sum(axis=1).argmin(), 0])
    order = np.argsort(values)
    shares = np.cumsum(1 / relative[order] if name == "mape" else np.ones(values.size))
    return float(values[order[np.searchsorted(shares, shares[-1] / 2)]])
