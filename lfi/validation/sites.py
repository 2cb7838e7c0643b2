"""The fit at each site, and that of their total, in which a small miss that all share adds up."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ..data.keys import key_text
from ..problem.objective import Objective
from ..report.verdict import Finding
from .output_tests import share_held

TOTAL = "(total)"
FALSE_ALARMS = 0.002
LEAST_BIAS = 0.02  # of the total; a search with noisy runs may be off by less


def by_site(objective: Objective, noisy: np.ndarray) -> pd.DataFrame | None:
    """A row for the total and for each site of every keyed output. ``noisy`` are the runs' vectors
    with any noise that the data adds. A total is over the sites that were observed at each row."""
    data, rows = objective.observed, []
    if data.keys is None or len(data.keys) < 2 or objective.summaries is not None:
        return None
    for name in (name for name in objective.slices if name in data.keyed):
        where, timed = objective.slices[name], name in data.series
        site = np.nonzero(objective.seen[name])[int(timed)]
        both = np.vstack([objective.values[where], noisy[:, where]])
        total = pd.DataFrame(both.T).groupby(objective.row[where]).sum().to_numpy().T
        rows.append({"output": name, "site": TOTAL} | _figures(total))
        for place, points in pd.Series(site).groupby(site).indices.items():
            key = key_text(data.keys[place])
            rows.append({"output": name, "site": key} | _figures(both[:, points]))
    return pd.DataFrame(rows).set_index("output") if rows else None


def _figures(both: np.ndarray) -> dict[str, float]:
    """Of the data, which is the first row, among the runs."""
    from scipy import stats

    data, runs, count = both[0], both[1:], len(both) - 1
    errors, size = runs.mean(axis=0) - data, np.abs(data).sum() or np.nan
    figures = {"bias": errors.sum() / size, "miss": np.abs(errors).sum() / size}
    if not (sd := runs.sum(axis=1).std(ddof=1) * np.sqrt(1 + 1 / count)):
        return figures
    p_mean = 2 * stats.t.sf(abs(errors.sum()) / sd, count - 1)
    return figures | {"coverage": share_held(data, runs), "p_mean": p_mean}


def judge(table: pd.DataFrame) -> Iterator[Finding]:
    totals = table[table["site"] == TOTAL]
    for name, row in totals.iterrows():
        if row.get("p_mean", 1) * len(totals) < FALSE_ALARMS and abs(row["bias"]) > LEAST_BIAS:
            yield Finding(
                "care",
                f"Summed over the sites, the model's {name} is {abs(row['bias']):.1%} too "
                f"{'high' if row['bias'] > 0 else 'low'}, which is more than chance explains.",
            )
