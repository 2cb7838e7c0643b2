"""Results as plain text."""

import os
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..data.timeline import label_text
from ..problem import Choice
from ..problem.parameters import Fixed
from ..record import Record

MOST_SHOWN = 10


def number(value: Any) -> str:
    if isinstance(value, float | np.floating):
        return f"{value:,.0f}" if 1e4 <= abs(float(value)) < 1e12 else f"{value:.4g}"
    return str(value)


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
        return "" if pd.isna(value) else number(value)

    flat = flattened(table)
    return [
        list(map(str, flat.columns)),
        *(list(map(text, row)) for row in flat.itertuples(index=False)),
    ]


def write_csv(table: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    """A CSV in which no text is taken for a formula by a spreadsheet."""

    def inert(cell: Any) -> Any:
        risky = isinstance(cell, str) and cell.lstrip(" ").startswith(tuple("=+-@\t\r\n"))
        return "'" + cell if risky else cell

    table.map(inert).rename(columns=inert).to_csv(path, index=False)


def step_label(time: Any, step: int) -> str:
    if time is None or step >= len(time):
        return f"step {step}"
    return label_text(time, step)


def summarise(result: Record) -> str:
    loss_name = "loss" if result.loss_name == "custom" else result.loss_name.upper()
    flat = result.flat_line_loss
    rows = [
        ("method", f"{result.method}, seed {result.seed}"),
        (
            loss_name,
            number(result.loss) + ("" if flat is None else f" (flat line: {number(flat)})"),
        ),
        ("runs", f"{result.runs} of {result.budget}, {result.failures} failed"),
    ]
    if (given := result.details.get("loss_given_past")) is not None:
        rows.insert(
            2,
            (
                "given the past",
                f"{number(given)}, with each step predicted from the data before it",
            ),
        )
    if result.n_values is not None:
        rows.append(("fitted values", str(result.n_values)))
    parts = [aligned(rows)]
    if result.best:
        parts.append(
            aligned(
                [
                    ("parameter", "value"),
                    *((n, describe_value(result, n, v)) for n, v in result.best.items()),
                ]
            )
        )
    if result.posterior is not None:
        table = result.intervals().head(2 * MOST_SHOWN)
        spans = [
            (str(n), number(r["median"]), f"{number(r['low'])} to {number(r['high'])}")
            for n, r in table.iterrows()
        ]
        parts.append(aligned([("posterior", "median", "90% interval"), *spans]))
    if result.cluster_profiles is not None:
        profiles = result.cluster_profiles.head(MOST_SHOWN)
        lines: list[tuple[str, ...]] = [
            (str(i), f"{row['agents']:,}", row["description"]) for i, row in profiles.iterrows()
        ]
        parts.append(aligned([("cluster", "agents", "description"), *lines]))
    if result.verdicts is not None:
        lines = [
            (
                str(name),
                verdict_word(row["valid"]),
                row["test"],
                *(number(row[c]) for c in ("statistic", "p_value", "power")),
            )
            for name, row in result.verdicts.iterrows()
        ]
        parts.append(
            aligned([("component", "verdict", "test", "statistic", "p-value", "power"), *lines])
        )
    if result.notes:
        parts.append("\n".join(textwrap.fill(note, 100) for note in result.notes))
    return "\n\n".join(parts)


def verdict_word(valid: bool | None) -> str:
    return "untested" if pd.isna(valid) else "valid" if valid else "not valid"


def describe_value(result: Record, name: str, value: Any) -> str:
    parameter = result.parameters[name]
    if isinstance(parameter, Fixed):
        shown = " ".join(number(value).split())
        return f"{shown if len(shown) <= 60 else shown[:57] + '...'} (fixed)"
    if not (parameter.varies or parameter.shape):
        return number(value)
    flat = value.reshape(len(value), -1) if parameter.varies else value.reshape(-1, 1)
    changes = np.flatnonzero((flat[1:] != flat[:-1]).any(axis=1)) + 1
    if parameter.varies and not changes.size:
        return f"{_cell(flat[0])} for every {'step' if parameter.varies == 'time' else 'agent'}"
    if parameter.varies == "time" and changes.size < 5:
        time = result.time if result.model_time is None else result.labels(len(flat))
        later = (f"{_cell(flat[t])} from {step_label(time, int(t))}" for t in changes)
        return ", ".join([_cell(flat[0]), *later])
    if parameter.varies == "agent" and result.clusters is not None:
        firsts = np.unique(result.clusters, return_index=True)[1]
        if firsts.size <= MOST_SHOWN:
            return "by cluster: " + ", ".join(_cell(flat[i]) for i in firsts)
    if not parameter.varies and value.size <= MOST_SHOWN:
        return _cell(value.ravel())
    size = f"{changes.size} changes" if parameter.varies == "time" else f"shape {value.shape}"
    if isinstance(parameter, Choice):
        return size
    return f"{number(value.min())} to {number(value.max())}, {size}"


def _cell(values: np.ndarray) -> str:
    shown = ", ".join(map(number, values[:MOST_SHOWN]))
    return shown if values.size == 1 else f"[{shown}{', ...' if values.size > MOST_SHOWN else ''}]"
