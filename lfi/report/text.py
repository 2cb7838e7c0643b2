"""Results as plain text."""

import os
import re
import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..data.timeline import label_text
from ..errors import writing
from ..problem import Choice
from ..problem.parameters import Fixed
from ..record import Record

MOST_SHOWN = 10


def number(value: Any) -> str:
    if isinstance(value, float | np.floating):
        return f"{value:,.0f}" if 1e4 <= abs(float(value)) < 1e12 else f"{value:.4g}"
    return str(value)


def brief(value: Any, most: int) -> str:
    """Any value on one line of at most so many letters."""
    text = " ".join(number(value).split())
    return text if len(text) <= most else f"{text[: most - 3]}..."


def wrapped(paragraphs: Iterable[str]) -> str:
    return "\n".join(textwrap.fill(paragraph, 100) for paragraph in paragraphs)


def aligned(rows: Sequence[Sequence[str]], indent: str = "") -> str:
    """Rows in columns; the last column is left ragged."""
    widths = [max(len(row[i]) for row in rows) for i in range(len(rows[0]))]
    return "\n".join(indent + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def flattened(table: pd.DataFrame) -> pd.DataFrame:
    """With its index as a column, if that has a name."""
    return table.reset_index(drop=table.index.name is None or table.index.name in table)


def cells(table: pd.DataFrame) -> list[list[str]]:
    """A table's header and rows as text, for the terminal and the report alike."""

    def text(value: Any) -> str:
        if isinstance(value, bool | np.bool_):
            return "yes" if value else "no"
        return "" if np.ndim(value) == 0 and pd.isna(value) else number(value)

    def texts(column: pd.Series) -> list[str]:
        if column.dtype.kind != "M":
            return list(map(text, column))
        known = pd.DatetimeIndex(column.dropna().unique())
        dates = {date: label_text(known, place) for place, date in enumerate(known)}
        return [dates.get(date, "") for date in column]

    flat = flattened(table)
    rows = zip(*(texts(column) for _, column in flat.items()), strict=True)
    return [list(map(str, flat.columns)), *map(list, rows)]


def write_csv(table: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    """A CSV in which no text is taken for a formula by a spreadsheet."""

    def inert(cell: Any) -> Any:
        risky = isinstance(cell, str) and cell.lstrip(" ").startswith(tuple("=+-@\t\r\n"))
        return "'" + cell if risky else cell

    with writing(path):
        table.map(inert).rename(columns=inert).to_csv(path, index=False)


def step_label(time: Any, step: int) -> str:
    if time is None or step >= len(time):
        return f"step {step}"
    return label_text(time, step)


def rounded(value: float, width: float) -> str:
    """To the digits that an interval of this width leaves meaningful."""
    if isinstance(value, int | np.integer) or not 1e-9 * abs(value) < width < np.inf:
        return number(value)
    places = 1 - int(np.floor(np.log10(width)))
    if abs(value) < width / 10 and value:  # near zero, as on a log scale
        return f"{value:.2g}" if abs(value) < 10 else f"{value:,.0f}"
    if abs(places) > 7:
        return f"{value:.{max(places + int(np.log10(abs(value) or width)), 1)}e}"
    return f"{round(value, places):,.{max(places, 0)}f}"


def span(low: Any, high: Any) -> str:
    if isinstance(low, float) or isinstance(high, float):  # both are then written alike
        low, high = float(low), float(high)
    return "" if pd.isna(low) else f"{number(low)} to {number(high)}"


def loss_title(result: Record) -> str:
    return "loss" if result.loss_name == "custom" else result.loss_name.upper()


def scores(result: Record) -> dict[str, str]:
    """The proper scores that it has, in words."""
    if "log_score" not in (about := result.details.get("evidence", {})):
        return {}
    said = f"{about['log_score']:.1f} for {about['points']:,} values, each given those before it"
    in_words = {"log score": said}
    if "log" in about:
        in_words["log evidence"] = f"{about['log']:.1f}, with a standard error of {about['se']:.1f}"
    return in_words


def quantity_name(rule: Any, outputs: Sequence[str] = ()) -> str:
    """What to call a prediction. A lambda goes by the ``outputs`` that it reads."""
    name = rule.strip() if isinstance(rule, str) else getattr(rule, "__name__", "<lambda>")
    if name != "<lambda>":
        return str(name).rpartition(".py:")[2]
    return f"the prediction from {', '.join(outputs[:3])}" if outputs else "the prediction"


def predicted(study: Record) -> str:
    """What a study predicts. A store of the first release has text, or a function's digest."""
    given = str(study.settings.get("predict", ""))
    known = given and not re.fullmatch("[0-9a-f]{16}", given)
    return str(study.details.get("predict") or (given if known else "the prediction"))


def verdict_word(valid: bool | None) -> str:
    return "untested" if pd.isna(valid) else "valid" if valid else "not valid"


def describe_value(result: Record, name: str, value: Any) -> str:
    parameter = result._titles.kinds[name]
    if isinstance(parameter, Fixed):
        return f"{brief(value, 60)} (fixed)"
    if not (parameter.varies or parameter.shape):
        return number(value)
    varies, names = parameter.varies, result._titles.labels(name)[0]
    flat = value.reshape(len(value), -1)
    changes = np.flatnonzero((flat[1:] != flat[:-1]).any(axis=1)) + 1
    if isinstance(varies, str) and not changes.size:
        return f"{_cell(flat[0])} for every {'step' if varies == 'time' else varies}"
    if varies == "time" and changes.size < 5:
        time = result.time if result.model_time is None else result.labels(len(flat))
        later = (f"{_cell(flat[t])} from {step_label(time, int(t))}" for t in changes)
        return ", ".join([_cell(flat[0]), *later])
    if varies == "agent" and result.clusters is not None:
        flat = flat[np.unique(result.clusters, return_index=True)[1]]
        if not names and len(flat) <= MOST_SHOWN:
            return "by cluster: " + ", ".join(map(_cell, flat))
    if names and len(names) == len(flat) <= MOST_SHOWN:
        return ", ".join(f"{label}: {_cell(row)}" for label, row in zip(names, flat, strict=True))
    if not varies and value.size <= MOST_SHOWN:
        return _cell(value.ravel())
    size = f"{changes.size} changes" if parameter.by_time else f"shape {value.shape}"
    size = f"{len(value):,} sites" if varies == "site" else size
    size += f", by {parameter.unit}" * (len(parameter.axes) > 1)
    if isinstance(parameter, Choice):
        return size
    return f"{number(value.min())} to {number(value.max())}, {size}"


def _cell(values: np.ndarray) -> str:
    shown = ", ".join(map(number, values[:MOST_SHOWN]))
    return shown if values.size == 1 else f"[{shown}{', ...' if values.size > MOST_SHOWN else ''}]"
