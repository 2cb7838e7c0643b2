"""bayes in six rounds of 64 against its own batches, on exact posteriors. Name some, or none."""

import functools
import warnings

import pandas as pd

import lfi

from .options import compare, words
from .tables import markdown

NAMES = ["growth", "dying_out", "two_modes", "no_time", "beds", "fashion"]
METHODS = {"own batches": "bayes", "6 × 64": lfi.calibrators.Bayes(batch_size=64)}


def main(names: list[str]) -> None:
    rows = []
    for name in names:
        (case,) = lfi.suite(f"posteriors/{name}").values()
        case = lfi.Case(case.problem, functools.cache(case.reference))
        trials = compare({name: case}, METHODS, 384, 3, score_runs=1, checkpoints=1).trials
        print(trials[["problem", "method", "seed", "off", "width"]], flush=True)
        rows += [trials, trials.assign(problem="all")]
    table = pd.concat(rows).pivot_table(["off", "width"], "problem", "method", "median")
    table.columns = [", ".join(column) for column in table.columns]
    print(markdown(table.loc[[*names, "all"]], 2))


if __name__ == "__main__":
    warnings.simplefilter("ignore", lfi.LfiWarning)
    main(words(__doc__) or NAMES)
