"""The fitted values, in words and with their intervals."""

import itertools
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..problem import Choice, Parameter
from ..record import Record
from .columns import Columns, reported
from .text import describe_value, number, rounded, span, step_label

WALK_ROWS = 6  # evenly spaced spans that stand for a walk
COLUMNS = {
    "parameter": "its name, and the time, site or cluster for which the value holds; .mean and .sd "
    "are those of the sites' values, the sd on the scale that is searched",
    "value": "as the simulator takes it",
    "best fit": "the one set in result.best",
    "median": "the middle of the posterior; for a choice, its likeliest option",
    "90% interval": "holds the truth nine times in ten, if the model and your priors are right",
    "allowed": "the range that you gave, or the rule of a derived value",
}


class Value(NamedTuple):
    """One column of the posterior, or else a whole parameter that has none.

    Attributes:
        kind: That of its own element; None for the mean or sd that pools sites.
    """

    parameter: str
    title: str
    best: Any
    samples: pd.Series | None
    kind: Parameter | None


def values(result: Record) -> Iterator[Value]:
    """The parameters' values, and then the derived ones."""
    posterior = result.tables.get("posterior", pd.DataFrame())
    for name, (kind, best) in reported(result).items():
        for column in pooling_columns(result, name):
            yield Value(name, column, None, posterior[column], None)
        columns = Columns(result, name)
        if not set(columns.titles) <= set(posterior):
            yield Value(name, name, best, None, kind)
            continue
        each = zip(columns.titles, _in_words(result, columns), columns.first(best), strict=True)
        shown = np.ones(columns.shape, bool)
        if kind.path == "walk":
            spans = np.linspace(0, len(shown) - 1, WALK_ROWS).round()
            shown[~np.isin(np.arange(len(shown)), spans)] = False
        for place, (column, title, value) in itertools.compress(enumerate(each), shown.flat):
            yield Value(name, title, value, posterior[column], kind.part(place))


def pooling_columns(result: Record, name: str) -> list[str]:
    """The posterior's columns for the mean and sd of a parameter's sites."""
    pattern = re.compile(rf"{re.escape(name)}(\[.*\])?\.\w+(\[.*\])?")
    columns = result.tables.get("posterior", ()) if result._titles.kinds[name].pools else ()
    return [c for c in columns if pattern.fullmatch(c) and c not in result.parameters]


def _in_words(result: Record, columns: Columns) -> list[str]:
    """Titles in which a time, or a cluster that has no name, follows the rest."""
    kind, titles, after = columns.kind, result._titles, []
    for axis, labels in zip(kind.axes, columns.labels, strict=True):
        groups = range(labels.max() + 1)
        if axis == "time":
            after.append([f", {_stretch(result, np.flatnonzero(labels == g))}" for g in groups])
        elif axis == "agent" and len(groups) != len(titles.clusters or ()):
            after.append([f", cluster {group}" for group in groups])
    inner = titles.of(columns.name, columns.shape[len(after) :])
    places = itertools.product(*(words if len(words) > 1 else [""] for words in after))
    return [title + "".join(place) for place in places for title in inner]


def _stretch(result: Record, steps: np.ndarray) -> str:
    labelled = result.time is not None or result.model_time is not None
    time = result.labels(max(int(steps[-1]) + 1, 3)) if labelled else None
    said = f"from {step_label(time, int(steps[0]))}"
    return said if (np.diff(steps) == 1).all() else f"{said}, with breaks"


def answer_table(result: Record, most: int | None = None) -> pd.DataFrame:
    """A row a value, as text. With more than ``most``, the longest parameters are cut short."""
    if result.posterior is None:
        rows: list[tuple[str, ...]] = [
            (name, describe_value(result, name, value), _allowed(kind))
            for name, (kind, value) in reported(result).items()
        ]
        return pd.DataFrame(rows, columns=["parameter", "value", "allowed"])
    rows = []
    for name, title, best, samples, kind in first_of_each(list(values(result)), most):
        if samples is None:
            said = describe_value(result, name, best), "", ""
        elif isinstance(kind, Choice):
            said = number(best), *_likeliest(samples)
        else:
            low, median, high = np.quantile(samples, [0.05, 0.5, 0.95], method=_method(samples))
            best, median, low, high = (
                "" if v is None else rounded(v, high - low) for v in (best, median, low, high)
            )
            said = best, median, f"{low} to {high}"
        rows.append((title, *said, _allowed(kind) if kind else ""))
    return pd.DataFrame(rows, columns=[name for name in COLUMNS if name != "value"])


def first_of_each(shown: list[Value], most: int | None) -> list[Value]:
    """At most ``most`` values, of which every parameter has its share."""
    ranks = pd.Series(0, range(len(shown))).groupby([v.parameter for v in shown]).cumcount()
    return [shown[place] for place in sorted(ranks.sort_values(kind="stable").index[:most])]


def _method(samples: pd.Series) -> Any:
    return "linear" if samples.dtype.kind == "f" else "nearest"


def _likeliest(samples: pd.Series) -> tuple[str, str]:
    """The likeliest option, and the fewest that hold 90%."""
    shares = samples.value_counts(normalize=True)
    held = shares[shares.cumsum() - shares < 0.9].head(6)
    return str(shares.index[0]), ", ".join(f"{name} ({share:.0%})" for name, share in held.items())


def _allowed(kind: Parameter) -> str:
    if not hasattr(kind, "low") or len(kind.parts) > 1:
        return kind.domain
    return span(*kind.ends) + ", rising" * kind.tied


def range_ends(study: Record) -> pd.DataFrame:
    """The two ends of a range of predictions, and the parameters that give each."""
    ends = [study.run(study.details[key]).params for key in ("low_run", "high_run")]
    rows = [("the prediction", number(study.details["low"]), number(study.details["high"]))]
    rows += [
        (name, describe_value(study, name, value), describe_value(study, name, ends[1][name]))
        for name, value in ends[0].items()
    ]
    return pd.DataFrame(rows, columns=["value", "low end", "high end"])
