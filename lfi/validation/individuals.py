"""Whether a survey could be a sample of one of the model's populations.

Each feature's error is set against the survey's sampling error, from a bootstrap over its rows, and
against the Monte Carlo noise that all rows of one run share.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ..data.features import Features
from ..data.individuals import Rows
from ..problem.objective import Objective
from ..problem.outputs import Outputs
from ..report.verdict import Finding

BOOTSTRAPS, MOST_ROWS = 60, 20_000  # a larger table is resampled from so many of its rows
RESAMPLED_RUNS = 4
FALSE_ALARMS = 0.02
MOST_TOLD = 4
GROSS = 0.5  # the mean error of a column's features, in the data's standard deviations


def check_individuals(
    objective: Objective, runs: Sequence[Outputs], rng: np.random.Generator
) -> pd.DataFrame:
    """A row a feature: the runs' ``error``, its standard error, and a ``p_value`` that allows for
    the number of features."""
    from scipy import stats

    parts = []
    for name in (name for name in objective.individuals if name in objective.slices):
        features, data = objective.observed.features[name], objective.individuals[name]
        rows = [objective.run_rows(name, run) for run in runs]
        values, some = np.array([features(run) for run in rows]), rows[:RESAMPLED_RUNS]
        each = BOOTSTRAPS // len(some)
        within = np.mean([_sampling(features, run, each, rng) for run in some], axis=0)
        between = values.var(axis=0, ddof=1)
        # A feature that the survey lacks by chance shows no error in a bootstrap of it.
        expected = within * np.mean([run.effective for run in some]) / data.effective
        sampling = np.maximum(_sampling(features, data, BOOTSTRAPS, rng), expected)
        run_noise = np.maximum(between - within, 0) + between / len(rows)
        error, size = values.mean(axis=0) - features.observed, np.sqrt(sampling + run_noise)
        freedom = size**4 / (sampling**2 / BOOTSTRAPS + run_noise**2 / (len(rows) - 1) + 1e-300)
        chance = 2 * stats.t.sf(np.abs(error) / np.maximum(size, 1e-9), np.maximum(freedom, 1))
        table = pd.DataFrame(features.about).rename(columns={"what": "feature"})
        parts.append(table.assign(output=name, error=error, se=size, p_value=chance))
    table = pd.concat(parts, ignore_index=True).set_index("output")
    table = table.sort_values("p_value", kind="stable")
    return table.assign(p_value=np.minimum(table["p_value"] * len(table), 1))


def _sampling(features: Features, rows: Rows, count: int, rng: np.random.Generator) -> np.ndarray:
    """The variance of each feature over samples like this one, by the Bayesian bootstrap."""
    kept = rng.permutation(len(rows.values))[:MOST_ROWS]
    part = replace(rows, values=rows.values[kept], weights=rows.weights[kept])
    draws = (part.weights * rng.exponential(size=len(kept)) for _ in range(count))
    variance = np.var(
        [features(replace(part, weights=weights)) for weights in draws], axis=0, ddof=1
    )
    return np.asarray(variance * len(kept) / len(rows.values))


def judge(table: pd.DataFrame) -> Iterator[Finding]:
    for name, rows in table.groupby(level=0, sort=False):
        missed = rows[rows["p_value"] < FALSE_ALARMS]
        if missed.empty:
            yield Finding(
                "good",
                f"{name} could be a sample of the model's individuals: all {len(rows)} features "
                "of its distribution lie within sampling error.",
            )
            continue
        errors = (rows["error"].abs() * rows["weight"]).groupby(rows["column"].to_numpy()).sum()
        kinds = missed["feature"].str.replace("slice from.*", "", regex=True).to_numpy()
        told = missed.assign(kind=kinds).drop_duplicates(["column", "kind"]).head(MOST_TOLD)
        words = "; ".join(
            f"in {row.column}{f' where {row.group}' * bool(row.group)}, its {row.feature} is too "
            f"{'high' if row.error > 0 else 'low'}"
            for row in told.itertuples()
        )
        yield Finding(
            "bad" if errors.max() > GROSS else "care",
            f"The model's individuals differ from {name} in {len(missed)} of {len(rows)} features, "
            f"by more than sampling explains: {words}.",
        )
