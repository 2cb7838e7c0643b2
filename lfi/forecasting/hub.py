"""The table that forecast hubs take: a row for each target, location, horizon and quantile."""

import contextlib
import numbers
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..data.names import find_name
from ..data.tables.dates import parse_dates
from ..data.timeline import label_text
from ..errors import DataWarning, ProblemError, must_be, suggest, warn, whole_number
from .tables import quantiles

ONE_DAY = pd.Timedelta(days=1)


class Series(NamedTuple):
    """One series' data and forecast.

    Attributes:
        observed: A value for each row of the data.
        paths: The rows after it × paths, NaN where there is no forecast.
        labels: Those of both, and of one row more.
    """

    target: str
    location: str | None
    observed: np.ndarray
    paths: np.ndarray
    labels: pd.Index


class Request(NamedTuple):
    """The arguments of :meth:`lfi.Result.forecast_hub`. ``starts`` says that labels start their
    periods."""

    location: str | None
    levels: Sequence[float]
    reference_date: Any
    target: str | Mapping[str, str] | None
    horizons: Iterable[int] | None
    samples: int
    starts: bool


def hub_table(series: Sequence[Series], asked: Request) -> pd.DataFrame:
    series = _located(_named(series, asked.target), asked)
    horizons, count = _checked(asked.horizons), whole_number("samples", asked.samples, 0)
    parts, lacking = [], []
    for number, one in enumerate(series):
        ends = _ends(one.labels, asked.starts)
        origin = _origin(ends, len(one.observed), asked)
        values = _values(one, origin, horizons, ends)
        if horizons is not None and len(values) < len(horizons):
            lacking.append(" ".join(filter(None, [one.target, one.location])))
        drawn = _drawn(values, count)
        # A hub takes rows with one number for one future, so each series has its own numbers.
        drawn.columns = pd.Index(number * count + np.arange(count) + 1)
        for kind, table in (("quantile", quantiles(values, asked.levels)), ("sample", drawn)):
            rows = table.index.repeat(table.shape[1])
            names = table.columns.astype(str) if count else table.columns
            columns = {
                "reference_date": ends[origin],
                "target": one.target,
                "horizon": rows - origin,
                "target_end_date": ends[rows],
                "location": one.location,
                "output_type": kind,
                "output_type_id": np.tile(names, len(table)),
                "value": table.to_numpy().ravel(),
            }
            parts += [pd.DataFrame(columns)] if table.size else []
    if not parts:
        raise ProblemError("No series has a forecast or a value at those horizons.")
    if lacking:
        shown = ", ".join(map(repr, lacking[:5]))
        warn(f"Some horizons have no forecast or value, and are left out: {shown}.", DataWarning)
    table = pd.concat(parts, ignore_index=True)
    return table.drop(columns="location") if table["location"].isna().all() else table


def _named(series: Sequence[Series], target: str | Mapping[str, str] | None) -> list[Series]:
    outputs = dict.fromkeys(s.target for s in series)
    if target is None:
        return list(series)
    if isinstance(target, str):
        if len(outputs) > 1:
            raise ProblemError(
                f"There are forecasts of {', '.join(map(repr, list(outputs)[:5]))}. Say which is "
                f"{target!r}, as in target={ {next(iter(outputs)): target}!r}."
            )
        target = dict.fromkeys(outputs, target)
    if not isinstance(target, Mapping) or not 0 < len(set(target.values())) == len(target):
        raise must_be("target", "a name, or a dict from outputs to names of their own", target)
    names = {}
    for given, name in target.items():
        if (output := find_name(given, outputs)) is None:
            raise ProblemError(f"There is no forecast of {given!r}. {suggest(given, outputs)}")
        names[output] = name
    return [s._replace(target=names[s.target]) for s in series if s.target in names]


def _located(series: list[Series], asked: Request) -> list[Series]:
    keyed = all(s.location is not None for s in series)
    if keyed and asked.location is not None:
        warn("location= is not used, as the table's keys are the locations.", DataWarning)
    if not keyed and asked.location is None and asked.reference_date is not None:
        warn("A hub requires a location: give location=, such as 'US' or '06'.", DataWarning)
    return [s._replace(location=s.location or asked.location) for s in series]


def _checked(horizons: Iterable[int] | None) -> np.ndarray | None:
    if horizons is None:
        return None
    listed = list(horizons) if isinstance(horizons, Iterable) else []
    if not listed or not all(isinstance(horizon, numbers.Integral) for horizon in listed):
        raise must_be("horizons", "a list of whole numbers, such as range(4)", horizons)
    return np.unique(listed)


def _ends(labels: pd.Index, starts: bool) -> pd.Index:
    """The last day of each row's period."""
    if not isinstance(labels, pd.DatetimeIndex) or not labels.normalize().is_unique:
        return labels[:-1]
    days = labels.tz_localize(None).normalize()
    return days[1:] - ONE_DAY if starts else days[:-1]


def _origin(ends: pd.Index, seen: int, asked: Request) -> int:
    """The row of horizon 0."""
    if (given := asked.reference_date) is None:
        return seen - 1
    wanted = None
    with contextlib.suppress(TypeError, ValueError):
        dated = isinstance(ends, pd.DatetimeIndex)
        wanted = parse_dates([str(given)], "reference_date") if dated else pd.Index([float(given)])
    if wanted is None:
        raise must_be("reference_date", f"a label such as {label_text(ends, seen - 1)}", given)
    if (row := int(ends.get_indexer(wanted)[0])) >= 0:
        return row
    if not ends[0] < wanted[0] < ends[-1]:
        raise ProblemError(
            f"reference_date {given} is not among the rows of the data and its forecast, from "
            f"{label_text(ends, 0)} to {label_text(ends, -1)}. More steps= give a longer forecast."
        )
    after = int(np.argmax(ends > wanted[0]))
    side = "end" if asked.starts else "start"
    raise ProblemError(
        f"reference_date {given} is the end of no row: the nearest are "
        f"{label_text(ends, after - 1)} and {label_text(ends, after)}. If the data's labels {side} "
        f"their periods, give label={side!r}."
    )


def _values(
    series: Series, origin: int, horizons: np.ndarray | None, ends: pd.Index
) -> pd.DataFrame:
    """Rows × paths. A row of the data has its observed value on every path."""
    seen = len(series.observed)
    rows = np.arange(seen, len(ends)) if horizons is None else origin + horizons
    if rows[0] < 0:
        raise ProblemError(f"Horizon {rows[0] - origin} lies before the data.")
    if rows[-1] >= len(ends):
        last, wanted = len(ends) - 1 - origin, rows[-1] - origin
        raise ProblemError(
            f"The forecast ends at {label_text(ends, -1)}, which is horizon {last}. For horizon "
            f"{wanted}, give the problem more steps=."
        )
    if origin < seen - 1:
        warn(
            f"The data goes on to {label_text(ends, seen - 1)}, past the reference date, so this "
            "is not what could be known then.",
            DataWarning,
        )
    values = np.array(
        [
            series.paths[r - seen] if r >= seen else [series.observed[r]] * series.paths.shape[1]
            for r in rows
        ]
    )
    table = pd.DataFrame(values, rows)[np.isfinite(values).all(axis=1)]
    known = series.observed[~np.isnan(series.observed)]
    counts = known.size and known.min() >= 0 and not (known % 1).any()
    return table.clip(0, 2**62).round().astype(np.int64) if counts else table


def _drawn(values: pd.DataFrame, count: int) -> pd.DataFrame:
    if count > (paths := values.shape[1]):
        raise must_be("samples", f"at most the forecast's {paths} paths", count)
    return values.iloc[:, np.arange(count) * paths // max(count, 1)]
