"""The table of agents: reading it, turning it into numbers, and describing its clusters."""

import os
import re
from typing import Any

import numpy as np
import pandas as pd

from ..data.features import tail_scale
from ..data.names import find_name, names_identifier
from ..data.tables import read_table
from ..errors import DataError, must_be, suggest
from .space import relabel

MAX_AGENTS = 10_000_000
MAX_CATEGORIES = 20
LOG_RATIO = 10  # of a column's largest value to its least, from which it counts by its logarithm
MARKED, MOST_TRAITS = 0.3, 4  # standard deviations from which a trait describes a cluster


def read_agents(source: Any) -> pd.DataFrame | np.ndarray | None:
    if source is None:
        return None
    if isinstance(source, str | os.PathLike):
        source = read_table(source, wide=False)
    if isinstance(source, dict | pd.Series):
        source = pd.DataFrame(source)
    table = source if isinstance(source, pd.DataFrame) else np.asarray(source)
    if table.ndim not in (1, 2) or not len(table):
        raise must_be("agents", "a path, DataFrame or array with a row for each agent", source)
    if len(table) > MAX_AGENTS:
        raise DataError(f"There are {len(table):,} agents; the limit is {MAX_AGENTS:,}.")
    return table.copy()


def as_table(agents: pd.DataFrame | np.ndarray) -> pd.DataFrame:
    if isinstance(agents, pd.DataFrame):
        return agents.rename(columns=str).reset_index(drop=True).infer_objects()
    table = pd.DataFrame(agents).infer_objects()
    return table if agents.dtype.names else table.add_prefix("column ")


def read_clusters(
    clusters: Any, agents: pd.DataFrame | np.ndarray | None
) -> tuple[np.ndarray | None, list[str] | None]:
    """The user's own clusters, from a column's name or a label an agent: as integers from 0, and
    their names, unless those are these integers."""
    if clusters is None:
        return None, None
    if agents is None:
        raise DataError("clusters= labels the agents: give agents= too.")
    if isinstance(clusters, str):
        table = as_table(agents)
        if (column := find_name(clusters, table)) is None:
            raise DataError(f"The agents have no column {clusters!r}. {suggest(clusters, table)}")
        clusters = table[column]
    if np.shape(clusters) != (len(agents),):
        rule = f"a column's name or {len(agents)} labels, one an agent"
        raise must_be("clusters", rule, clusters)
    labels, distinct = pd.factorize(pd.Series(np.asarray(clusters)), sort=True)
    if (labels < 0).any():
        raise DataError(f"Agent {int(np.argmin(labels)) + 1} has no cluster.")
    names = [f"{label:g}" if isinstance(label, float) else str(label) for label in distinct]
    if names == [str(label) for label in range(len(names))] or len(set(names)) < len(names):
        return labels, None
    if any(re.fullmatch(r"[\d,.-]+", name) for name in names):  # x[1] is the second cluster's
        names = [f"{getattr(clusters, 'name', None) or 'cluster'}={name}" for name in names]
    return labels, names


def _attributes(agents: pd.DataFrame | np.ndarray) -> pd.DataFrame:
    """The columns that say something about an agent: not constants, and not identifiers."""
    table, kept = as_table(agents), {}
    for name, column in table.items():
        if column.dtype.kind in "Mm":
            column = (column - column.min()).dt.days
        distinct = column.nunique(dropna=False)
        if column.dtype.kind in "biuf":
            identifier = names_identifier(name) and distinct == len(table)
            column = column.astype(float).replace([np.inf, -np.inf], np.nan)
        else:
            identifier = distinct > max(MAX_CATEGORIES, len(table) // 2)
        if distinct > 1 and not identifier:
            kept[name] = column
    return pd.DataFrame(kept, index=table.index)


def _one_hot(column: pd.Series) -> np.ndarray:
    """Rows by the commonest categories, the commonest first."""
    codes = relabel(pd.factorize(column)[0])
    common = np.argsort(-np.bincount(codes), kind="stable")[:MAX_CATEGORIES]
    return np.asarray(codes[:, None] == common, float)


def agent_features(agents: pd.DataFrame | np.ndarray) -> np.ndarray:
    """A matrix for clustering, in which each of the table's columns has a variance of about 1."""
    blocks = [np.empty((len(agents), 0))]
    for _, column in _attributes(agents).items():
        if column.dtype.kind != "f":
            block = _one_hot(column)
        else:
            # Incomes and wealth have long tails, which would make clusters of outliers.
            centred = column - column.median()
            block = np.arcsinh(centred / (2 * centred.abs().mean() or 1.0)).fillna(0.0)
            if column.nunique() == 1:
                block = column.isna()
            block = block.to_numpy(float)[:, None]
        blocks.append((block - block.mean(0)) / np.sqrt(block.var(0).sum()))
    return np.hstack(blocks)


def unit_features(table: pd.DataFrame | np.ndarray) -> np.ndarray:
    """What is known of sites or agents, as the inputs of a regression: a row each.

    Each column has mean 0 and variance 1. A gap takes the mean, and a column that marks it.
    """
    columns: list[Any] = []
    for _, column in _attributes(table).items():
        if column.dtype.kind != "f":
            columns += list(_one_hot(column).T[1:])
            continue
        if column.min() > 0 and column.max() >= LOG_RATIO * column.min():
            column = np.log(column)
        elif knee := tail_scale(column.dropna().to_numpy()):
            column = np.arcsinh(column / knee)
        columns += [column.fillna(column.mean()), column.isna()]
    matrix = np.array(columns, float).reshape(-1, len(table)).T
    matrix = matrix[:, np.ptp(matrix, axis=0) > 0]
    return np.asarray((matrix - matrix.mean(axis=0)) / matrix.std(axis=0))


def profile_clusters(agents: pd.DataFrame | np.ndarray, labels: np.ndarray) -> pd.DataFrame:
    """A row a cluster: its size, what sets it apart in words, and each column's typical value."""
    table, rows = _attributes(agents), []
    for label in np.unique(labels):
        inside = labels == label
        traits = {name: _trait(name, column, inside) for name, column in table.items()}
        marked = sorted((t for t in traits.values() if t[0] >= MARKED), key=lambda t: -t[0])
        words = "; ".join(text for _, text, _ in marked[:MOST_TRAITS])
        row = {"agents": int(inside.sum()), "description": words or "close to the average agent"}
        rows.append(row | {f"{n} (column)" if n in row else n: t[2] for n, t in traits.items()})
    return pd.DataFrame(rows, index=pd.Index(np.unique(labels), name="cluster"))


def _trait(name: str, column: pd.Series, inside: np.ndarray) -> tuple[float, str, Any]:
    """How far a cluster stands out in a column (in standard deviations), the words, the value."""
    members = column[inside].dropna()
    if members.empty:
        return 1.0, f"no {name}", None
    if column.dtype.kind != "f" or column.nunique() <= 2:
        value = members.mode().iloc[0]
        share, overall = (members == value).mean(), (column.dropna() == value).mean()
        size = (share - overall) / (np.sqrt(overall * (1 - overall)) or 1.0)
        value = float(value) if column.dtype.kind == "f" else str(value)
        shown = _number(value) if isinstance(value, float) else value
        return size, f"{name} = {shown}" + (f" ({share:.0%})" if share < 0.995 else ""), value
    ranks = column.rank(pct=True)
    shift = (ranks[inside].mean() - ranks.mean()) / ranks.std()
    word, median = "high" if shift > 0 else "low", float(members.median())
    return abs(shift), f"{word} {name} (median {_number(median)})", median


def _number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.3g}"
