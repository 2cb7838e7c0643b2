"""Plain figures of how well the model reproduces the data that it was fitted to."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from ..calibrators import Evaluation
from ..calibrators.meta.verdicts import apply_tests, make_fit
from ..problem.losses import best_constant
from ..problem.objective import Objective
from ..report.verdict import Finding
from .output_tests import distribution_test, mean_test, variance_test

LEVEL = 0.9


def by_output(objective: Objective, runs: Evaluation, noisy: np.ndarray) -> pd.DataFrame:
    """Each output's relative error beside a flat line's, interval coverage, and tests.

    ``noisy`` are the runs' vectors with any noise that the data adds.
    """
    from scipy import stats

    rows, count = [], len(noisy)
    reach = stats.t.ppf((1 + LEVEL) / 2, count - 1) * np.sqrt(1 + 1 / count)
    errors = np.abs(runs.vectors.mean(axis=0) - objective.values)
    for name, where in objective.slices.items():
        observed, table, scale = (
            objective.values[where],
            noisy[:, where],
            objective.relative[where],
        )
        gaps = np.abs(table.mean(axis=0) - observed)
        row = {"output": name, "MAPE": (errors[where] / scale).mean()}
        if name in objective.observed.samples and objective.summaries is None:
            test = distribution_test(
                objective.targets[name], [objective.match(name, run) for run in runs.replicates]
            )
            row |= {"distance": test.statistic, "p_distribution": test.p_value}
        elif np.ptp(table, axis=0).any():
            row |= {
                "coverage": np.mean(gaps <= reach * table.std(axis=0, ddof=1)),
                "p_mean": mean_test(observed, table).p_value,
            }
            row |= (
                {"p_variance": variance_test(observed, table).p_value} if observed.size > 2 else {}
            )
        if (objective.row[where] >= 0).all():
            row["flat_line"] = (
                np.abs(best_constant("mape", observed, scale) - observed) / scale
            ).mean()
        rows.append(row)
    order = ["MAPE", "flat_line", "coverage", "p_mean", "p_variance", "distance", "p_distribution"]
    return pd.DataFrame(rows).set_index("output").reindex(columns=order).dropna(axis=1, how="all")


def overall(objective: Objective, runs: Evaluation, noisy: np.ndarray, values: int) -> pd.DataFrame:
    rows = [
        *apply_tests(["f-test"], make_fit(objective, runs, values, 0.1), 1.5),
        *apply_tests(
            ["lack-of-fit"], make_fit(objective, replace(runs, vectors=noisy), values, 0.1), 1.5
        ),
    ]
    return pd.DataFrame(rows).set_index("test").drop(columns=["power", "bound"])


def judge(tests: pd.DataFrame) -> Iterator[Finding]:
    """For data that cannot be checked series by series."""
    beats, fits = (None if pd.isna(ok) else bool(ok) for ok in tests["valid"])
    if beats is False and not fits:
        yield Finding("bad", "By the F-test, the model does no better than a constant.")
    if fits:
        yield Finding(
            "good", "What is left of the misfit is about the size of the simulator's own noise."
        )
    elif fits is not None:
        yield Finding(
            "care",
            f"The misfit's sum of squares is {tests['statistic'].iloc[1]:.3g} times that of the "
            "simulator's own noise: the model leaves something out, or the data has more noise.",
        )
