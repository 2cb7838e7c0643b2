"""A result as tables, and those as files."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..data.names import find_name, name_finder
from ..record import Record, sampled
from .text import flattened, write_csv


def write_tables(result: Record, studies: dict[str, Record], folder: Path) -> list[Path]:
    tables = {
        "parameters": _labelled(_long(result.best, "parameter"), result, result.best),
        "fit": _labelled(_fit(result), result, result.observed | result.fitted),
        "history": result.history,
    }
    tables |= result.tables
    if (forecast := result.forecast) is not None:
        tables["forecast"] = forecast
    if drawn := sampled(result):
        tables["forecast-quantiles"] = result.forecast_hub()
        paths = pd.concat([own.assign(output=title) for title, _, own in drawn])
        tables["forecast-paths"] = paths[["output", *paths.columns[:-1]]].rename(columns=str)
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
        flat.to_json(
            written[-1],
            orient="records",
            double_precision=15,
            default_handler=str,
            date_format="iso",
        )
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


def _labelled(table: pd.DataFrame, result: Record, arrays: dict[str, Any]) -> pd.DataFrame:
    """With the time label and the key of each element that has one."""
    kind, timed = table.columns[0], result.time is not None or result.model_time is not None
    times, keys = (pd.Series(None, table.index, object) for _ in range(2))
    find = name_finder(tuple(result.observed))
    steps = result.time if result.model_time is None else result.model_time
    for name, rows in table.groupby(kind)["element"]:
        shape, target = np.shape(arrays[name]), find(name) if kind == "output" else None
        if kind == "parameter":
            series = result.parameters[name].varies == "time"
        elif target:
            series = target not in (*result.samples, *result.timeless)
        else:
            series = steps is not None and shape[:1] == (len(steps),)
        if timed and series and shape:
            labels = result.labels(shape[0], target)
            texts = labels.astype(str) if labels.dtype.kind == "M" else labels
            times[rows.index] = np.asarray(texts, object)[rows // int(np.prod(shape[1:]))]
        if result.keys and target in result.keyed and shape[-1:] == (len(result.keys),):
            keys[rows.index] = np.array(result.keys, object)[rows % len(result.keys)]
    found = {"time": times, "key": keys}
    return table.assign(**{name: c for name, c in found.items() if c.notna().any()})


def _fit(result: Record) -> pd.DataFrame:
    observed = {
        find_name(name, result.fitted) or name: values for name, values in result.observed.items()
    }
    return (
        _long(observed, "output")
        .rename(columns={"value": "observed"})
        .merge(_long(result.fitted, "output").rename(columns={"value": "fitted"}), how="outer")
    )
