"""A result as tables, and those as files."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..data.names import find_name, name_finder
from ..forecasting.tables import quantiles
from ..record import Record, sampled
from ..states import ENDS
from .answer import pooling_columns
from .columns import Columns, reported
from .paper import noise_rows, prior_of, write_latex
from .text import flattened, write_csv

JSON = {"orient": "records", "double_precision": 15, "default_handler": str, "date_format": "iso"}


def write_tables(result: Record, studies: dict[str, Record], folder: Path) -> list[Path]:
    tables = {
        "parameters": _parameters(result),
        "fit": _labelled(_fit(result), result, result.observed | result.fitted),
        "history": result.history,
    }
    tables |= result.tables
    if (forecast := result.forecast) is not None:
        tables["forecast"] = forecast
    if drawn := sampled(result):
        tables["forecast-quantiles"] = result.forecast_hub()
        paths = pd.concat([table.assign(output=title) for title, _, table in drawn])
        tables["forecast-paths"] = paths[["output", *paths.columns[:-1]]].rename(columns=str)
    if titles := result.states.series():
        tables["states"] = pd.concat([_state(result, title) for title in titles], ignore_index=True)
    for kind, study in studies.items():
        for name, table in study.tables.items():
            tables[name if name == kind else f"{kind}-{name}"] = table
    folder.mkdir(parents=True, exist_ok=True)
    written = []
    for name, table in tables.items():
        flat = flattened(table)
        written += [folder / f"{name}.csv", folder / f"{name}.json"]
        write_csv(flat, written[-2])
        flat.to_json(written[-1], **JSON)
    return written + write_latex(result, tables, folder / "latex")


def _parameters(result: Record) -> pd.DataFrame:
    """With each element's name, prior and 90% interval; then those of pooling and any noise."""
    best = result.best | result.derived
    table = _labelled(_long(best, "parameter"), result, best)
    titles, priors = [], []
    for name, (kind, _) in reported(result).items():
        columns, count = Columns(result, name), int((table["parameter"] == name).sum())
        elements = columns.expand(np.array(columns.titles, object).reshape(columns.shape))
        titles += list(np.resize(elements, count))
        words = [prior_of(result, name, name, part) for part in kind.parts]
        priors += list(np.resize(np.array(words, object), count))
    if any(any(result._titles.labels(name)) for name in best):
        table["name"] = titles
    if result.posterior is None:
        return table
    ends = result.intervals().reindex(columns=list(ENDS))
    table["prior"], table[list(ENDS)] = priors, ends.reindex(titles).to_numpy()
    pooling = [
        (column, prior_of(result, name, column, None), ends.loc[column].tolist())
        for name in result.best
        for column in pooling_columns(result, name)
    ]
    noise = [
        {"parameter": title, "element": 0, "value": sizes[1], "prior": words}
        | dict(zip(ENDS, sizes, strict=True))
        for title, words, sizes in (*pooling, *noise_rows(result))
    ]
    return pd.concat([table, pd.DataFrame(noise)], ignore_index=True) if noise else table


def _state(result: Record, title: str) -> pd.DataFrame:
    paths = result.states.drawn(title)
    table = quantiles(paths, list(ENDS.values())).set_axis(list(ENDS), axis=1)
    about = {"output": title, "time": paths.index.astype(str), "held": result.states.held(title)}
    return table.assign(**about)[["output", "time", *ENDS, "held"]]


def _long(values: dict[str, np.ndarray], kind: str) -> pd.DataFrame:
    """A row an element, numbered in row-major order."""
    rows = []
    for name, array in values.items():
        elements = array.ravel().tolist() if isinstance(array, np.ndarray) else [array]
        rows += [(name, place, value) for place, value in enumerate(elements)]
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
            series = result._titles.kinds[name].by_time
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
    columns = {"time": times, "key": keys}
    return table.assign(**{name: c for name, c in columns.items() if c.notna().any()})


def _fit(result: Record) -> pd.DataFrame:
    observed = {find_name(n, result.fitted) or n: v for n, v in result.observed.items()}
    data = _long(observed, "output").rename(columns={"value": "observed"})
    fitted = _long(result.fitted, "output").rename(columns={"value": "fitted"})
    table = data.merge(fitted, how="outer")
    apart = [find_name(name, result.fitted) for name in result.individuals]
    return table[~table["output"].isin(apart)]  # tables["distributions"] has those
