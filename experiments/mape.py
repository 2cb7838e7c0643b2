"""The MAPE benchmark: lfi's methods and its peers on the same problems and budgets.

``make benchmark`` runs the peers in their own environment first, and then this.
"""

import os
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import lfi

from . import trials
from .options import calibrate, words
from .peers import PEERS, SLOW
from .problems import PROBLEMS, available
from .tables import markdown

OURS = ["combined", "meta", "genetic", "nsga2", "cma", "random"]


def references() -> pd.DataFrame:
    rows = {}
    for name in available():
        problem = PROBLEMS[name][0]()
        floor = lfi.score(problem, problem.truth) if problem.truth else np.nan
        rows[name] = {"floor": floor, "flat line": problem.objective.flat_line_loss()}
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("problem")


def hidden_months(name: str) -> dict[str, float]:
    """Fit without a random fifth of the months, and score on those alone."""
    problem, rows = PROBLEMS[name][0]().replace(loss="mape"), []
    for seed in trials.SEEDS:
        hidden = np.random.default_rng(seed).permutation(problem.steps) < round(problem.steps / 5)
        seen, unseen = (
            problem.replace(
                observed={k: np.where(gap, np.nan, v) for k, v in problem.observed.items()}
            )
            for gap in (hidden, ~hidden)
        )
        best = calibrate(seen, budget=200, seed=seed).best
        flat = np.mean(
            [np.abs(np.median(v[~hidden]) / v[hidden] - 1) for v in problem.observed.values()]
        )
        rows.append((lfi.score(seen, best), lfi.score(unseen, best), flat))
    return dict(
        zip(
            ("fitted months", "hidden months", "flat line, hidden"),
            np.median(rows, axis=0),
            strict=True,
        )
    )


def main() -> None:
    trials.run(["auto"], [100, 200], available())
    trials.run(OURS, [200], available())
    done = trials.finished()
    done[[*trials.KEY, "mape", "values"]].sort_values(trials.KEY).to_csv(
        Path(__file__).parent / "losses.csv", index=False, float_format="%.5g"
    )
    medians = done.pivot_table(["mape", "values"], "problem", ["method", "budget"], "median")
    medians = medians.loc[available()]

    def columns(value: str, methods: list[str], budget: int) -> pd.DataFrame:
        return medians[value].xs(budget, axis=1, level="budget").reindex(columns=methods)

    longest = columns("mape", [m for m in PEERS if m not in SLOW], 2000).join(
        columns("mape", list(SLOW), 200)
    )
    headline = references().join(medians["mape"]["auto"].add_prefix("auto, "))
    headline["values"] = medians["values"]["auto"][200].astype(int)
    print(markdown(headline.join(longest)))
    print(markdown(columns("mape", [m for m in PEERS if m not in SLOW] + OURS, 200)))
    real = ["dallas", "korea"] if os.environ.get("LFI_REFERENCE_DATA") else ["dallas"]
    print(
        markdown(
            pd.DataFrame({name: hidden_months(name) for name in real}).T.rename_axis("problem")
        )
    )


if __name__ == "__main__":
    words(__doc__)
    warnings.simplefilter("ignore", lfi.DataWarning)
    main()
