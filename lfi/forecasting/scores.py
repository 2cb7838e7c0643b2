"""Scores of quantile forecasts."""

from collections.abc import Sequence

import numpy as np


def weighted_interval_score(
    quantiles: np.ndarray, levels: Sequence[float], observed: np.ndarray
) -> np.ndarray:
    """Of forecasts whose last axis is ``levels``: a median, and the ends of central intervals.

    It is twice the mean quantile loss, so it has the data's units, and for a forecast of one
    value it is the absolute error.
    """
    errors = np.asarray(observed)[..., None] - quantiles
    return np.asarray(2 * (errors * (np.asarray(levels) - (errors < 0))).mean(axis=-1))
