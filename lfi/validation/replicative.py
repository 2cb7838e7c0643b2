"""Whether the fitted model reproduces the data that it was fitted to."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ..calibrators import Evaluation
from ..calibrators.meta.verdicts import apply_tests, make_fit
from ..problem.objective import Objective
from ..report.verdict import Finding
from .output_tests import distribution_test, mean_test, variance_test

LEVEL = 0.9


def by_output(objective: Objective, runs: Evaluation) -> pd.DataFrame:
    """Each output's relative error beside a flat line's, interval coverage, and tests."""
    from scipy import stats

    rows, count = [], len(runs.vectors)
    reach = stats.t.ppf((1 + LEVEL) / 2, count - 1) * np.sqrt(1 + 1 / count)
    for name, where in objective.slices.items():
        observed, table, scale = (
            objective.values[where],
            runs.vectors[:, where],
            objective.relative[where],
        )
        gaps = np.abs(table.mean(axis=0) - observed)
        row = {"output": name, "MAPE": (gaps / scale).mean()}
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
            row["flat_line"] = (np.abs(np.median(observed) - observed) / scale).mean()
        rows.append(row)
    order = ["MAPE", "flat_line", "coverage", "p_mean", "p_variance", "distance", "p_distribution"]
    return pd.DataFrame(rows).set_index("output").reindex(columns=order).dropna(axis=1, how="all")


def overall(objective: Objective, runs: Evaluation, n_values: int) -> pd.DataFrame:
    rows = apply_tests(("f-test", "lack-of-fit"), make_fit(objective, runs, n_values, 0.1), 1.5)
    return pd.DataFrame(rows).set_index("test").drop(columns=["power", "bound"])


def judge(outputs: pd.DataFrame, tests: pd.DataFrame, runs: int) -> Iterator[Finding]:
    def named(mask: pd.Series) -> str:
        return ", ".join(outputs.index[mask])

    full = outputs.reindex(
        columns=["MAPE", "flat_line", "coverage", "p_mean", "p_variance", "p_distribution"]
    )
    if names := named(full["MAPE"] > full["flat_line"]):
        yield Finding("care", f"A flat line fits better for {names}.")
    if names := named(full["coverage"] < 0.6):
        yield Finding("care", f"The runs' 90% interval holds under 60% of the data for {names}.")
    # Many tests are made, so each must be clearer than usual. A rank test cannot go below 1/runs.
    alpha = 0.05 / max(int(full.filter(like="p_").count().sum()), 1)
    for what in ("mean", "variance", "distribution"):
        limit = max(alpha, 1.001 / (runs + 1)) if what == "distribution" else alpha
        if names := named(full[f"p_{what}"] < limit):
            yield Finding("care", f"The {what} of the data differs from the runs' for {names}.")
    valid = {name: None if pd.isna(ok) else bool(ok) for name, ok in tests["valid"].items()}
    if valid["f-test"] is False:
        yield Finding("bad", "By the F-test, the model does no better than a constant.")
    if valid["lack-of-fit"] is not None:
        ratio = tests["statistic"]["lack-of-fit"]
        yield (
            Finding(
                "good", "What is left of the misfit is about the size of the simulator's own noise."
            )
            if valid["lack-of-fit"]
            else Finding(
                "care",
                f"The misfit's sum of squares is {ratio:.3g} times that of the simulator's "
                "own noise: the model leaves something out.",
            )
        )
