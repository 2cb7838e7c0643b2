"""Time and memory of read_table on a long table, beside pandas' read_csv."""

import tempfile
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

import lfi

from .tables import markdown


def write(path: Path, days: int, sites: int) -> None:
    dates = pd.date_range("2000-01-01", periods=days).strftime("%Y-%m-%d")
    table = {
        "date": np.repeat(dates, sites),
        "site": np.tile([f"site {number}" for number in range(sites)], days),
        "value": np.random.default_rng(0).gamma(2, 50, days * sites),
    }
    pd.DataFrame(table).to_csv(path, index=False)


def pivoted(path: Path) -> pd.DataFrame:
    return pd.read_csv(path).pivot(index="date", columns="site", values="value")


def seconds(read: Callable[[Path], object], path: Path) -> float:
    start = time.process_time()
    read(path)
    return time.process_time() - start


def megabytes(path: Path) -> float:
    tracemalloc.start()
    lfi.read_table(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def main() -> None:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "long.csv"
        for days, sites in (100, 1000), (1000, 100), (1000, 1000):
            write(path, days, sites)
            turns = [
                [seconds(read, path) for read in (lfi.read_table, pd.read_csv, pivoted)]
                for _ in range(7)
            ]
            ours, theirs, with_pivot = np.median(turns, axis=0)
            rows.append(
                {
                    "days and sites": f"{days} × {sites}",
                    "read_table, s": round(ours, 3),
                    "read_csv, s": round(theirs, 3),
                    "ratio": round(ours / theirs, 2),
                    "ratio to read_csv and pivot": round(ours / with_pivot, 2),
                    "peak, MB": round(megabytes(path), 1),
                }
            )
    print(markdown(pd.DataFrame(rows).set_index("days and sites")))


if __name__ == "__main__":
    main()
