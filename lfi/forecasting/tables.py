"""Sample paths as the tables that people ask for."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..errors import must_be

# The levels that the influenza and COVID-19 forecast hubs ask for.
HUB_LEVELS = (0.01, 0.025, *(round(0.05 * i, 2) for i in range(1, 20)), 0.975, 0.99)


def checked_levels(levels: Sequence[float]) -> list[float]:
    try:
        checked = [float(level) for level in np.atleast_1d(levels)]
    except (TypeError, ValueError):
        checked = []
    if not checked or not all(0 < level < 1 for level in checked):
        raise must_be("levels", "numbers between 0 and 1, such as [0.05, 0.5, 0.95]", levels)
    return checked


def quantiles(paths: pd.DataFrame, levels: Sequence[float]) -> pd.DataFrame:
    """Each is a value that a path has, so those of counts are whole."""
    values = np.quantile(paths.to_numpy(), levels, axis=1, method="inverted_cdf")
    return pd.DataFrame(values.T, paths.index, list(levels))
