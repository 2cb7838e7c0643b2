"""The four ranges of Brooks and Shi, by their search and by lfi's.

With the argument ``sources``, it fits the six constants that the paper leaves out.
"""

import sys
from functools import cache

import numpy as np
import pandas as pd

import lfi
from lfi_models import word_of_mouth as model

from .options import calibrate, prediction_range, words
from .tables import markdown
from .trials import OUTPUT

PAPER = {70: (58, 376), 105: (79, 319), 140: (91, 277), 175: (109, 187)}
WEEKS = [days // 7 - 1 for days in model.PAPER_SALES]


def sources() -> None:
    def simulate(params, seed):
        table = np.column_stack([params["knowledge"], params["preference"], params["influence"]])
        runs = [model.simulate({"sources": table}, seed + i)["sales"][WEEKS] for i in range(25)]
        return {"sales": np.mean(runs, axis=0)}

    parameters = {
        "knowledge": lfi.Real(40, 100, shape=2, start=[59, 82]),
        "preference": lfi.Real(30, 100, shape=2, start=[87, 46]),
        "influence": lfi.Real(8, 15, shape=2, start=[10.4, 11.8]),
    }
    result = calibrate(
        lfi.Problem(simulate, parameters, {"sales": list(model.PAPER_SALES.values())}, loss="mape"),
        budget=300,
    )
    print(result, result.fitted)


@cache
def _remembered(values: tuple, seed: int) -> dict:
    """The scenarios share their grid and its seeds. Each is still charged for every run."""
    return model.simulate(dict(values), seed)


def ranges() -> None:
    print(
        "sales:",
        np.mean([model.simulate({}, seed)["sales"][WEEKS] for seed in range(1000)], axis=0),
    )
    OUTPUT.mkdir(exist_ok=True)
    rows = []
    for days, published in PAPER.items():
        problem = model.problem(days).replace(
            simulate=lambda params, seed: _remembered(tuple(params.items()), seed)
        )
        theirs = prediction_range(problem, model.total_sales, 110_000, search="paper")
        ours = prediction_range(
            model.problem(days), model.total_sales, min(theirs.runs // 10, 10_000)
        )
        ours.plot(OUTPUT / f"range-{days}.png")
        rows.append(
            {
                "days": days,
                "published": "{} to {}".format(*published),
                "paper's search": f"{theirs.low:.0f} to {theirs.high:.0f}",
                "its runs": f"{theirs.runs:,}",
                "default search": f"{ours.low:.0f} to {ours.high:.0f}",
                "runs": f"{ours.runs:,}",
                "share of the width": (ours.high - ours.low) / (theirs.high - theirs.low),
            }
        )
        print(rows[-1], file=sys.stderr)
    print(markdown(pd.DataFrame(rows).set_index("days")))


if __name__ == "__main__":
    sources() if "sources" in words(__doc__) else ranges()
