"""How far an answer lies from the truth, and a posterior from its reference."""

import numpy as np
import pandas as pd

from ..errors import ProblemError, suggest
from ..problem import Choice, Problem
from ..record import Record
from ..report.columns import Columns

LEVEL = 0.9
DIRECTIONS = 200  # along which two posteriors are compared


def parameter_error(problem: Problem, result: Record) -> float:
    """The root mean square error as a share of the range, with equal weight for each parameter."""
    if problem.truth is None:
        return np.nan
    squares = []
    for name in problem.space.fitted(problem.parameters):
        kind = problem.parameters[name]
        errors = kind.to_unit(result.best[name]) - kind.to_unit(problem.truth[name])
        errors = errors[: result.data_steps] if kind.by_time else errors
        squares.append(np.mean(errors != 0 if isinstance(kind, Choice) else errors**2))
    return float(np.sqrt(np.mean(squares)))


def coverage(problem: Problem, result: Record) -> float:
    """The share of true values inside their 90% intervals, with equal weight for each parameter."""
    if problem.truth is None or result.posterior is None:
        return np.nan
    ends, shares = result.intervals(LEVEL), []
    for name in problem.space.fitted(problem.parameters):
        kind, truth = problem.parameters[name], np.asarray(problem.truth[name])
        if not isinstance(kind, Choice):
            shares.append(_inside(name, truth, result, ends))
    return float(np.mean(shares)) if shares else np.nan


def _inside(name: str, truth: np.ndarray, result: Record, ends: pd.DataFrame) -> float:
    columns, paths = Columns(result, name), result.paths
    whole = result._titles.of(name, columns.shape[1:]) if columns.kind.by_time else []
    if whole and set(whole) <= set(paths):
        bands = np.stack([paths[title][["low", "high"]].to_numpy() for title in whole], axis=1)
        columns = Columns(result, name, np.arange(len(bands)))
    else:
        bands = ends.reindex(columns.titles)[["low", "high"]].to_numpy()
    low, high = (columns.expand(bands[..., end].reshape(columns.shape)) for end in (0, 1))
    seen = slice(result.data_steps) if columns.kind.by_time else ...
    return float(np.mean((low[seen] <= truth[seen]) & (truth[seen] <= high[seen])))


def against_reference(result: Record, reference: pd.DataFrame) -> dict[str, float]:
    """``off``, ``width`` and ``distance``. A point counts as a posterior with no spread."""
    answer = _point(result) if result.posterior is None else result.posterior
    for name in (name for name in reference if name not in answer):
        hint = suggest(name, answer.columns)
        raise ProblemError(f"The reference has the column {name!r}, which is not fitted. {hint}")
    reference = reference.select_dtypes("number").loc[:, lambda table: table.std() > 0]
    mean, sd = reference.mean().to_numpy(), reference.std(ddof=0).to_numpy()
    exact, ours = ((t[list(reference)].to_numpy(float) - mean) / sd for t in (reference, answer))
    directions = np.random.default_rng(0).normal(size=(exact.shape[1], DIRECTIONS))
    directions /= np.linalg.norm(directions, axis=0)
    levels = (np.arange(100) + 0.5) / 100
    a, b = (np.quantile(samples @ directions, levels, axis=0) for samples in (exact, ours))
    return {
        "off": float(np.sqrt(np.mean(ours.mean(axis=0) ** 2))),
        "width": float(np.prod(ours.std(axis=0) ** (1 / ours.shape[1]))),
        "distance": float(np.abs(a - b).mean()),
    }


def _point(result: Record) -> pd.DataFrame:
    row: dict[str, object] = {}
    for name in (name for name, kind in result.parameters.items() if kind.axes in ((), ("site",))):
        columns = Columns(result, name)
        row |= dict(zip(columns.titles, columns.first(result.best[name]), strict=True))
    return pd.DataFrame([row])
