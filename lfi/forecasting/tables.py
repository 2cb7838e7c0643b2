"""Sample paths as the tables that people ask for."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from ..errors import must_be

# The levels that the influenza and COVID-19 forecast hubs ask for.
HUB_LEVELS = (0.01, 0.025, *(round(0.05 * i, 2) for i in range(1, 20)), 0.975, 0.99)


def checked_levels(levels: Sequence[float]) -> list[float]:
    try:
        found = [float(level) for level in np.atleast_1d(levels)]
    except (TypeError, ValueError):
        found = []
    if not found or not all(0 < level < 1 for level in found):
        raise must_be("levels", "numbers between 0 and 1, such as [0.05, 0.5, 0.95]", levels)
    return found


def quantiles(paths: pd.DataFrame, levels: Sequence[float]) -> pd.DataFrame:
    """Each is a value that a path has, so those of counts are whole."""
    found = np.quantile(paths.to_numpy(), levels, axis=1, method="inverted_cdf")
    return pd.DataFrame(found.T, paths.index, list(levels))


def hub_table(
    paths: Mapping[tuple[str, str | None], pd.DataFrame],
    labels: Mapping[str, pd.Index],
    location: str | None,
    levels: Sequence[float],
) -> pd.DataFrame:
    """``paths`` are by target and key; ``labels`` are each target's rows from the data's last."""
    parts = []
    for (target, key), own in paths.items():
        values, rows = quantiles(own, levels), labels[target]
        columns = {
            "reference_date": rows[0],
            "target": target,
            "horizon": np.repeat(rows.get_indexer(own.index), len(levels)),
            "target_end_date": own.index.repeat(len(levels)),
            "location": location if key is None else key,
            "output_type": "quantile",
            "output_type_id": np.tile(levels, len(own)),
            "value": values.to_numpy().ravel(),
        }
        parts.append(pd.DataFrame(columns))
    table = pd.concat(parts, ignore_index=True)
    return table.drop(columns="location") if table["location"].isna().all() else table
