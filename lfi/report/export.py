"""A result as tables, and those as files."""

from pathlib import Path

import numpy as np
import pandas as pd

from ..data.names import find_name
from ..record import Record
from .text import flattened, write_csv


def write_tables(result: Record, studies: dict[str, Record], folder: Path) -> list[Path]:
    tables = {
        "parameters": _long(result.best, "parameter"),
        "fit": _fit(result),
        "history": result.history,
    }
    tables |= result.tables
    if (forecast := result.forecast) is not None:
        tables["forecast"] = forecast
    for kind, study in studies.items():
        tables |= {
            name if name == kind else f"{kind}-{name}": table
            for name, table in study.tables.items()
        }
    folder.mkdir(parents=True, exist_ok=True)
    written = []
    for name, table in tables.items():
        flat = flattened(table)
        written += [folder / f"{name}.csv", folder / f"{name}.json"]
        write_csv(flat, written[-2])
        flat.to_json(written[-1], orient="records", double_precision=15, default_handler=str)
    return written


def _long(values: dict[str, np.ndarray], kind: str) -> pd.DataFrame:
    """A row an element, numbered in row-major order."""
    rows = [
        (name, place, value)
        for name, array in values.items()
        for place, value in enumerate(
            array.ravel().tolist() if isinstance(array, np.ndarray) else [array]
        )
    ]
    return pd.DataFrame(rows, columns=[kind, "element", "value"])


def _fit(result: Record) -> pd.DataFrame:
    observed = {
        find_name(name, result.fitted) or name: values for name, values in result.observed.items()
    }
    return (
        _long(observed, "output")
        .rename(columns={"value": "observed"})
        .merge(_long(result.fitted, "output").rename(columns={"value": "fitted"}), how="outer")
    )
