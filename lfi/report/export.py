"""A result as tables, and those as files."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..problem.names import element_name, find_name
from ..problem.timeline import carried_labels
from .text import flattened, write_csv

if TYPE_CHECKING:
    from ..result import Result


def write_tables(result: "Result", studies: dict[str, "Result"], folder: Path) -> list[Path]:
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


def forecast_table(result: "Result") -> pd.DataFrame | None:
    series = [v for name, v in result.observed.items() if v.ndim and name not in result.samples]
    seen = max(map(len, series), default=0)
    unordered = {find_name(name, result.fitted) for name in result.samples}
    found = {find_name(name, result.fitted) for name in result.observed} - unordered
    steps = max((len(v) for n, v in result.fitted.items() if n in found and v.ndim), default=0)
    if not 0 < seen < steps:
        return None
    bands = result.tables.get("bands", pd.DataFrame(columns=["output", "step", "low", "high"]))
    parts = []
    for name, values in result.fitted.items():
        if values.shape[:1] != (steps,) or values.size > 100 * steps or name in unordered:
            continue
        band = bands[bands["output"] == name].set_index("step").reindex(range(steps))
        for place in np.ndindex(values.shape[1:]):
            columns = {"output": element_name(name, place), "mean": values[(slice(None), *place)]}
            columns |= {end: band[end].to_numpy(float) for end in ("low", "high")}
            parts.append(pd.DataFrame(columns, carried_labels(result.time, steps))[seen:])
    return pd.concat(parts) if parts else None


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


def _fit(result: "Result") -> pd.DataFrame:
    observed = {
        find_name(name, result.fitted) or name: values for name, values in result.observed.items()
    }
    return (
        _long(observed, "output")
        .rename(columns={"value": "observed"})
        .merge(_long(result.fitted, "output").rename(columns={"value": "fitted"}), how="outer")
    )
