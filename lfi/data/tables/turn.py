"""Turning a table with time across the top, to have a row a date and a column a series."""

from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from ...errors import DataError
from .cells import Cells, Column
from .dates import column_dates, numbered_dates
from .header import times_across
from .lengths import length_key, of_length
from .parser import ColumnParser, whole_if_possible
from .periods import NUMBERED, are_split_years, first_month, period_of
from .series import series_names


def turned(
    rows: Cells, times: list[str], length: str | None, names: list[str] | None, parser: ColumnParser
) -> pd.DataFrame:
    """``names`` are the series that were asked for, which are kept even if they are empty."""
    labels = [name for name in rows.columns if name not in times]
    if length or times_across(["", *times]):
        texts = [name.removesuffix(".0") for name in times]
        keep = of_length(texts, length, length_key(rows), f"The header of {parser.path}")
        times = list(compress(times, keep))
    values = np.array([parser.numbers(name, rows) for name in times])
    if first_month(times[0]):
        return _year_by_year(rows, times, values, labels, parser)
    time = _time_labels([name.removesuffix(".0") for name in times], parser)
    order = np.argsort(time.to_numpy(), kind="stable")
    filled = ~np.isnan(values).all(axis=0)
    if not filled.any():
        raise DataError(f"{parser.path} has no values in the rows that were read.")
    series, unused = series_names(rows, labels, filled, parser)
    if names is None:
        _left_out("rows with no values", list(compress(series, ~filled)), parser)
        _left_out("columns that are of no one time", unused, parser)
    taken = set(compress(series, filled))
    table = {
        name: whole_if_possible(column)
        for name, column, kept in zip(series, values[order].T, filled, strict=True)
        if kept or (names is not None and name not in taken)
    }
    if time.name in table:
        raise DataError(f"{parser.path} has a series named {time.name!r}, like its time column.")
    return pd.DataFrame({time.name: time[order], **table})


def _left_out(what: str, names: list[str], parser: ColumnParser) -> None:
    if names:
        parser.notes[what] = f"{parser.path}: {what} were left out ({_some(names)})."


def _some(names: list[str]) -> str:
    return ", ".join(map(repr, names[:3])) + (f" and {len(names) - 3} more" if names[3:] else "")


def _time_labels(texts: list[str], parser: ColumnParser) -> pd.Index:
    where = f"The header of {parser.path}"
    periods = [period_of(text) for text in texts]
    time: Any
    if all(period and period.length == "year" for period in periods):
        time = pd.Index([period.start.year for period in periods if period], name="year")
    elif are_split_years(texts):
        time = pd.Index(texts, name="period")
    elif all(matches := [NUMBERED.fullmatch(t) for t in texts]) and not any(periods):
        numbers = np.array([float(match[1]) for match in matches if match])
        years = all(period_of(match[1]) for match in matches if match)
        dates = numbered_dates(numbers)
        time = pd.Index(whole_if_possible(numbers), name="year" if years else "step")
        time = dates[0].rename("date") if dates else time
    else:
        parsed, period = column_dates(Column.of(texts), where, parser.dayfirst)
        if parsed is None or parsed.hasnans:
            raise DataError(f"{where} has time labels of no one kind: {_some(texts)}.")
        time = parsed.rename("date")
        parser.weeks |= {"date": time[0].weekday()} if period else {}
    if time.has_duplicates:
        raise DataError(f"{where} has two columns for {texts[time.duplicated().argmax()]!r}.")
    return time


def _year_by_year(
    rows: Cells, times: list[str], values: np.ndarray, labels: list[str], parser: ColumnParser
) -> pd.DataFrame:
    """A row a year and a column a month or a quarter are one series."""
    years = [period_of(text) for text in rows.columns[labels[0]].texts()] if labels else [None]
    if not all(year and year.length == "year" for year in years) or len(years) < len(rows.lines):
        raise DataError(
            f"{parser.path} has months or quarters across the top, so its first column must hold "
            "years, each once. Choose the rows of one series with where=."
        )
    months = [first_month(name) for name in times]
    dates = pd.DatetimeIndex([y.start.replace(month=m) for m in months for y in years if y])
    _left_out("columns that are of no one time", labels[1:], parser)
    table = pd.DataFrame({"date": dates.as_unit("us"), "value": whole_if_possible(values.ravel())})
    return table.sort_values("date", ignore_index=True)
