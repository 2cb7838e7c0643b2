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
from .output_tests import distribution_test, mean_test, share_held, variance_test

ALPHA, MARGIN = 0.1, 1.5  # of the tests of the whole fit, as ``meta`` has them by default
COLUMNS = ["MAPE", "flat_line", "coverage", "p_mean", "p_variance", "distance", "p_distribution"]


def by_output(objective: Objective, runs: Evaluation, noisy: np.ndarray) -> pd.DataFrame:
    """Each output's relative error beside a flat line's, interval coverage, and tests.

    ``noisy`` are the runs' vectors with any noise that the data adds.
    """
    rows, errors = [], np.abs(runs.vectors.mean(axis=0) - objective.values)
    for name, where in objective.slices.items():
        observed, table, scale = objective.values[where], noisy[:, where], objective.relative[where]
        row = {"output": name, "MAPE": (errors[where] / scale).mean()}
        if name in objective.observed.samples and objective.summaries is None:
            samples = [objective.match(name, run) for run in runs.replicates]
            test = distribution_test(objective.targets[name], samples)
            row |= {"distance": test.statistic, "p_distribution": test.p_value}
        elif np.ptp(table, axis=0).any():
            row["coverage"] = share_held(observed, table)
            row["p_mean"] = mean_test(observed, table).p_value
            if observed.size > 2:
                row["p_variance"] = variance_test(observed, table).p_value
        if (objective.row[where] >= 0).all():
            flat = best_constant("mape", observed, scale)
            row["flat_line"] = (np.abs(flat - observed) / scale).mean()
        rows.append(row)
    return pd.DataFrame(rows).set_index("output").reindex(columns=COLUMNS).dropna(axis=1, how="all")


def overall(objective: Objective, runs: Evaluation, noisy: np.ndarray, values: int) -> pd.DataFrame:
    rows = []
    for test, tested in (("f-test", runs), ("lack-of-fit", replace(runs, vectors=noisy))):
        rows += apply_tests([test], make_fit(objective, tested, values, ALPHA), MARGIN)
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
