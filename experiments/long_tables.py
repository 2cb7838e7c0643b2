"""Loading a long table, beside pandas' read_csv and pivot, and how that grows with its size."""

import tempfile
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import lfi

from .options import words
from .tables import markdown

SIZES = {
    "a tenth of the days": (100, 1000),
    "a tenth of the sites": (1000, 100),
    "whole": (1000, 1000),
}


def table(days: int, sites: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    names = [f"site {number}" for number in range(sites)]
    cells = pd.MultiIndex.from_product([pd.date_range("2020", periods=days), names])
    frame = cells.to_frame(index=False, name=["date", "site"])
    return frame.assign(cases=1 + rng.poisson(50, len(frame))).sample(frac=1, random_state=rng)


def by_lfi(source: Any, outputs: Any = None) -> lfi.Problem:
    return lfi.Problem(lambda params, seed: outputs, {"a": lfi.Real(0, 1)}, source, by="site")


def by_pandas(path: Path) -> pd.DataFrame:
    return pd.read_csv(path, parse_dates=["date"]).pivot(
        index="date", columns="site", values="cases"
    )


def cpu_seconds(work: Callable[[], Any]) -> float:
    times = []
    for _ in range(3):
        began = time.process_time()
        work()
        times.append(time.process_time() - began)
    return min(times)


def peak_megabytes(work: Callable[[], Any]) -> float:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def main() -> None:
    words(__doc__)
    rows = {}
    with tempfile.TemporaryDirectory() as folder:
        for name, size in SIZES.items():
            path, frame = Path(folder) / "long.csv", table(*size)
            frame.to_csv(path, index=False)
            problem = by_lfi(path, frame)
            assert (problem.observed["cases"] == by_pandas(path).to_numpy()).all()
            run = problem.run()
            assert problem.objective.score_run(run).loss == 0
            rows[name] = {
                "lfi, s": cpu_seconds(partial(by_lfi, path)),
                "pandas, s": cpu_seconds(partial(by_pandas, path)),
                "lfi, MB": peak_megabytes(partial(by_lfi, path)),
                "reading a long run, s": cpu_seconds(problem.run),
                "scoring it, s": cpu_seconds(partial(problem.objective.score_run, run)),
            }
    found = pd.DataFrame(rows).T
    found["lfi / pandas"] = found["lfi, s"] / found["pandas, s"]
    for column, ratio in (("lfi, s", "whole / this, time"), ("lfi, MB", "whole / this, memory")):
        found[ratio] = found.loc["whole", column] / found[column]
    print(markdown(found))


if __name__ == "__main__":
    main()
