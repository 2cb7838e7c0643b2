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
