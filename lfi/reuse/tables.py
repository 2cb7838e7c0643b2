"""From a table with a row a run, or a row a run and step, to each run's values."""

import json
import re
from collections.abc import Collection, Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from ..data.names import find_name, plain_name
from ..data.timeline import STEP_NAMES, names_time
from ..errors import DataWarning, warn
from ..problem import Problem
from ..problem.parameters import Choice

RUN_NAMES = ("run", "run_id", "runid", "run_number", "[run_number]", "number", "simulation", "sim")
SEED_NAMES = ("seed", "random_seed", "rng", "rng_seed")
_REPEATS = ("iteration", "replicate", "replication", "rep", "repetition")
_AGENT = "AgentID"  # in Mesa's batch_run, the agents' own columns follow it
_ELEMENT = re.compile(r"(.+?)(?:\[(\d+(?:, ?\d+)*)\]|[_. ]t?(\d+))")


def wanted_outputs(problem: Problem) -> set[str]:
    return {plain_name(name) for name in problem.objective.matcher.sources.values()}


def stem_of(column: str, wanted: Collection[str]) -> str:
    """``cases`` for ``cases[3]`` or ``cases_3``, if only that is wanted."""
    match = plain_name(column) not in wanted and _ELEMENT.fullmatch(column)
    return match[1] if match and plain_name(match[1]) in wanted else column


def split(
    table: pd.DataFrame, problem: Problem, where: str
) -> Iterator[tuple[Any, dict[str, Any], Any, dict[str, Any]]]:
    """Each run's label, parameters, seed, and the rest of its columns."""
    named = [name for name in table.index.names if name is not None and name not in table]
    table = table.reset_index(named).reset_index(drop=True).rename(columns=str)
    outputs = wanted_outputs(problem)
    table = _with_arrays(table, {*outputs, *map(plain_name, problem.parameters)})
    columns = dict.fromkeys(table)
    given = {name: c for name in problem.parameters if (c := find_name(name, columns))}
    free = [c for c in table if c not in given.values() and plain_name(c) not in outputs]
    ids, repeats, seeds = (among(free, names) for names in (RUN_NAMES, _REPEATS, SEED_NAMES))
    timing = [c for c in free if plain_name(c) in STEP_NAMES or names_time(c) or _dated(table[c])]
    places = timing + [c for key in problem.by if (c := find_name(key, columns))]
    steady = [c for name, c in given.items() if not problem.parameters[name].by_time]
    rest = [c for c in table if c not in (*ids, *repeats, *seeds, *steady)]
    rest = [c for c in rest if c not in given.values() or plain_name(c) in outputs]
    keys = [*ids, *repeats, *seeds, *steady]
    runs = _run_numbers(table, keys, places, _one_row_a_run(table, problem, outputs))
    for _, rows in table.groupby(runs, sort=False):
        agents: dict[str, Any] = {}
        if _AGENT in rows:
            rows, agents = _without_agents(rows, timing, problem)
        elif timing and len(places) == len(timing) and plain_name(timing[0]) in STEP_NAMES:
            rows = rows.drop_duplicates(timing, keep="last")  # NetLogo's last step may come twice
        if timing and plain_name(timing[0]) in STEP_NAMES:
            rows = rows.sort_values(timing[0], kind="stable")
        values = {name: _value(rows[c], problem.parameters[name]) for name, c in given.items()}
        label = rows[ids[0]].iloc[0] if ids else rows.index[0] + 1
        seed = rows[seeds[0]].iloc[0] if seeds else None
        yield label, values, seed, {c: _cells(rows[c]) for c in rest if c in rows} | agents
    # Last, since a misspelt parameter is better told by the error for a missing one.
    _mention_hidden_variables(table, runs, rest, outputs, places, where)


def among(columns: Iterable[str], names: Collection[str]) -> list[str]:
    return [column for column in columns if plain_name(column) in names]


def _dated(column: pd.Series) -> bool:
    return bool(column.dtype.kind == "M")


def _with_arrays(table: pd.DataFrame, wanted: Collection[str]) -> pd.DataFrame:
    """Numbered columns, and lists written as text, as columns of arrays."""
    groups: dict[str, dict[tuple[int, ...], str]] = {}
    for column in table:
        if (stem := stem_of(column, wanted)) != column and stem not in table:
            place = tuple(map(int, re.findall(r"\d+", column[len(stem) :])))
            groups.setdefault(stem, {})[place] = column
    made = {}
    for stem, parts in groups.items():
        shape = [len(set(axis)) for axis in zip(*parts, strict=False)]
        cells = table[[parts[place] for place in sorted(parts)]].to_numpy()
        shape = shape if np.prod(shape) == len(parts) else [-1]
        made[stem] = list(cells.reshape(len(table), *shape))
    for column in among(table, wanted):
        if len(table) and isinstance(first := table[column].iloc[0], str) and first[:1] == "[":
            made[column] = [_listed(cell) for cell in table[column]]
    used = [column for parts in groups.values() for column in parts.values()]
    return table.drop(columns=used).assign(
        **{name: pd.Series(cells, table.index, object) for name, cells in made.items()}
    )


def _listed(cell: Any) -> Any:
    """A list as Python, numpy or NetLogo prints it."""
    try:
        text = re.sub(r"(?<=[\d.\]n])\s+(?=[-\d.\[n])", ",", re.sub(r"\[\s+", "[", cell))
        return json.loads(re.sub(r"\.(?!\d)", ".0", text).replace("nan", "NaN"))
    except (TypeError, ValueError):
        return cell


def _one_row_a_run(table: pd.DataFrame, problem: Problem, outputs: Collection[str]) -> bool:
    listed = any(np.ndim(cell) for c in among(table, outputs) for cell in table[c].iloc[:20])
    data = problem.objective.observed
    return listed or (bool(data.values) and all(v.size == 1 for v in data.values.values()))


def _run_numbers(table: pd.DataFrame, keys: list[str], places: list[str], single: bool) -> Any:
    """Rows are one run's while they agree in ``keys``, until a step comes a second time."""
    texts = [table[c].map(str) if table[c].dtype == object else table[c] for c in keys]
    if not places and single and _AGENT not in table:
        return np.arange(len(table))
    groups = table.groupby(texts or np.zeros(len(table)), sort=False, dropna=False).ngroup()
    if not places or (_AGENT in table and among(keys, RUN_NAMES)):
        return groups
    again = table.groupby([groups, *(table[c] for c in places)], dropna=False).cumcount()
    if among(keys, RUN_NAMES):  # a numbered run may repeat its last step, as NetLogo's do
        times = table[places[0]]
        begins = times == times.groupby(groups).transform("min")
        anew = begins & ~begins.groupby(groups).shift(fill_value=True)
        again = again.where(anew).groupby(groups).ffill().fillna(0)
    return table.groupby([groups, again], sort=False).ngroup()


def _mention_hidden_variables(
    table: pd.DataFrame,
    runs: Any,
    rest: list[str],
    outputs: Collection[str],
    places: list[str],
    where: str,
) -> None:
    names = list(table)
    variables = names[: names.index("[step]")] if "[step]" in names else []
    if not variables and len(table) < 3 * len(set(runs)):
        return  # in so few rows, an output is as steady as a variable
    for column in [c for c in variables or rest if c in rest and c not in places]:
        cells = table[column].map(str) if table[column].dtype == object else table[column]
        steady = (cells.groupby(runs).nunique() <= 1).all()
        if steady and cells.nunique() > 1 and plain_name(column) not in {*outputs, "error"}:
            warn(
                f"In {where}, {column!r} differs between runs and is no parameter of the problem, "
                "so its effect is taken for chance. If it was varied, make it a parameter, or "
                "give it a fixed value to keep only those runs.",
                DataWarning,
            )


def _without_agents(
    rows: pd.DataFrame, timing: list[str], problem: Problem
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """A row a step, and the last values of the agents' variables that are observed."""
    of_agents = list(rows)[list(rows).index(_AGENT) :]
    last = rows[rows[timing[0]] == rows[timing[0]].max()] if timing else rows
    agents = {c: last[c].dropna().to_numpy() for c in among(of_agents, wanted_outputs(problem))}
    steps = rows.drop_duplicates(timing[0]) if timing else rows[:1]
    return steps.drop(columns=of_agents), agents


def _cells(column: pd.Series) -> Any:
    """One row is a run's own values, and more are its steps."""
    if len(column) == 1:
        return column.iloc[0]
    if column.dtype == object and np.ndim(column.iloc[0]):
        return list(column)
    return column.to_numpy()


def _value(column: pd.Series, kind: Any) -> Any:
    by_row = kind.by_time and np.ndim(column.iloc[0]) == len(kind.axes + kind.shape) - 1
    value = _cells(column) if by_row else column.iloc[0]
    if isinstance(value, np.ndarray) and value.dtype == object and not isinstance(kind, Choice):
        return value.tolist()
    return value.item() if isinstance(value, np.generic) else value
