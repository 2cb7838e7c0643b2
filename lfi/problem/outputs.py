"""A run's outputs as named float arrays."""

import copy
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..data.individuals import decoded
from ..data.names import element_name, plain_name
from ..data.observed import MAX_VALUES
from ..data.values import unmasked
from .tensors import on_host

Outputs = dict[str, np.ndarray]

# The most values of an output that gets bands: a series, a table, and a table by site.
BANDED_SERIES, BANDED_TABLE, BANDED_SITES = 2000, 20_000, 200_000
BANDED_COLUMNS = 100  # of a table that is not by site


class BadOutput(Exception):
    """Outputs that cannot be scored. ``certain`` marks a mistake that no other run would avoid."""

    def __init__(self, message: str, certain: bool = False) -> None:
        super().__init__(message)
        self.certain = certain


class EndsTooSoon(BadOutput):
    """A run that stops before the data does, where ``after_stop`` makes that a failure."""


class EarlyEnd(NamedTuple):
    """A run that ended early, after ``length`` steps.

    Attributes:
        done: What became of each output, in words.
        guessed: Whether another of the usual continuations would have given other values.
        declared: Whether the user or the model itself said that runs may end early.
    """

    length: int
    done: tuple[str, ...]
    guessed: bool
    declared: bool


class Labelled(Outputs):
    """One run's outputs, and what else it takes to match them to the data.

    Attributes:
        times: The time labels of the outputs that have any.
        params: The values of the parameters that an ``Observe`` names.
        keyed: The outputs that were arranged by key.
        remarks: Sentences for the result, each with whether it deserves a warning.
        short: How an adapter continued it, if it ended early.
        numbered: Whether an adapter has picked the steps that the data's labels number.
        gaps: Why some steps are NaN, for the error that follows if one of them is observed.
        tables: For each output of individuals, its columns, with their categories or None.
    """

    def __init__(self, *outputs: Any) -> None:
        super().__init__(*outputs)
        self.times: dict[str, pd.Index] = {}
        self.params: dict[str, np.ndarray] = {}
        self.keyed: set[str] = set()
        self.remarks: dict[str, bool] = {}
        self.short: EarlyEnd | None = None
        self.numbered = False
        self.gaps = ""
        self.tables: dict[str, dict[str, list[str] | None]] = {}


class Scored(NamedTuple):
    """A run, or the mean of several, with its loss.

    Attributes:
        outputs: Its outputs, with each observed series on the data's rows.
        comparable: What the loss was given: those, or their summaries.
        vector: Its values at the observed points.
        run: As it was made, carried on by any ``after_stop``.
    """

    outputs: Outputs
    comparable: Outputs
    vector: np.ndarray
    loss: float
    run: Outputs
    short: EarlyEnd | None = None


def as_outputs(returned: Any, runs: int = 1) -> Outputs:
    """The numeric entries of what a simulator returned; text and dates are labels, and go."""
    if not isinstance(returned, Mapping | pd.DataFrame | pd.Series):
        gave_up = returned is None or (isinstance(returned, float) and np.isnan(returned))
        raise BadOutput(
            "the simulator must return a dict or DataFrame of numbers and arrays, such as "
            f"{{'cases': cases}}, but it returned "
            f"{returned if gave_up else type(returned).__name__}.",
            certain=not gave_up,
        )
    outputs, size = {}, 0
    for name, value in returned.items():
        value = on_host(value)
        try:
            array = unmasked(value)
            if array.dtype.kind in "biufO":
                size += array.size // runs
                if size > MAX_VALUES:
                    limit = f"the limit is {MAX_VALUES:,}"
                    raise BadOutput(f"a run returned {size:,} values; {limit}.", certain=True)
                outputs[str(name)] = array.astype(float)
        except (TypeError, ValueError):
            continue
    return outputs


def continued(values: np.ndarray, length: int, rule: float | str = "last") -> np.ndarray:
    """A series that stopped early, filled up to ``length`` rows with its last one or a number."""
    rest = np.repeat(values[-1:], max(length - len(values), 0), axis=0)
    if rule != "last":
        rest[:] = rule
    return np.concatenate([values, rest])


def continuation_words(name: str, rule: float | str) -> str:
    return f"{name!r} kept its last value" if rule == "last" else f"{name!r} went on as {rule}"


def mean_outputs(runs: Sequence[Outputs], samples: Collection[str] = ()) -> Outputs:
    """The mean of each output. Samples, and outputs whose size varies, are averaged by quantile."""
    means = {}
    for name in runs[0]:
        arrays = [run[name] for run in runs if name in run]
        if plain_name(name) in samples or len({array.shape for array in arrays}) > 1:
            size = max(array.size for array in arrays)
            arrays = [quantile_means(array, size) for array in arrays if array.size] or arrays[:1]
        with np.errstate(invalid="ignore", over="ignore"):
            means[name] = np.asarray(np.mean(arrays, axis=0))
    return means


def quantile_means(values: np.ndarray, count: int) -> np.ndarray:
    """The means of ``count`` equally likely slices of a sample, from low to high.

    The mean absolute difference of two such vectors is the Wasserstein distance between the
    samples at that resolution.
    """
    ordered = np.sort(values, axis=None)
    if ordered.size == count:
        return ordered
    integral = np.concatenate([[0.0], np.cumsum(ordered)])
    cuts = np.linspace(0, ordered.size, count + 1)
    return np.diff(np.interp(cuts, np.arange(ordered.size + 1), integral)) * count / ordered.size


def for_users(outputs: Outputs) -> dict[str, Any]:
    """Copies, so that a user's function cannot change what lfi keeps."""
    return {n: v.copy() if v.ndim else v[()] for n, v in with_tables(outputs).items()}


def with_tables(run: Outputs) -> Outputs:
    """The run with its individuals as DataFrames, as the simulator gave them."""
    if not isinstance(run, Labelled) or not run.tables:
        return run
    shown = copy.copy(run)
    for name, columns in run.tables.items():
        shown[name] = decoded(run[name], columns)
    shown.tables = {}
    return shown


def bands(runs: Sequence[Outputs], sites: int = 0) -> pd.DataFrame:
    """The 5%, 50% and 95% quantiles over runs of each number, series and column of a table. That
    may be wider than others if it has a column for each of the ``sites``."""
    rows = []
    for name, first in (runs[0] if runs else {}).items():
        alike = [run[name] for run in runs if name in run and run[name].shape == first.shape]
        most = BANDED_SERIES if first.ndim <= 1 else 0
        if first.ndim == 2 and first.shape[1] == sites:
            most = BANDED_SITES
        elif first.ndim == 2 and first.shape[1] <= BANDED_COLUMNS:
            most = BANDED_TABLE
        if not 0 < first.size <= most:
            continue
        table = np.array(alike)
        columns = {name: table}
        if first.ndim == 2:
            columns = {element_name(name, (i,)): table[..., i] for i in range(first.shape[1])}
        for title, column in columns.items():
            with np.errstate(invalid="ignore"):
                quantiles = np.quantile(column, [0.05, 0.5, 0.95], axis=0).reshape(3, -1).T
            rows += [(title, step, *values) for step, values in enumerate(quantiles)]
    return pd.DataFrame(rows, columns=["output", "step", "low", "median", "high"])


def same_outputs(a: Outputs, b: Outputs) -> bool:
    def same(first: Any, second: Any) -> bool:
        framed = isinstance(first, pd.DataFrame)
        return bool(first.equals(second) if framed else np.array_equal(first, second, True))

    return a.keys() == b.keys() and all(same(a[name], b[name]) for name in a)
