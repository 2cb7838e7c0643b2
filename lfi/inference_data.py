"""A result as ArviZ's groups, with named dimensions."""

import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .errors import needs
from .problem import Choice, Parameter

Variable = tuple[tuple[str, ...], np.ndarray]
DRAWS = ("chain", "draw")


class Data(NamedTuple):
    """The observations. ``labels`` gives those of the rows of one, or None if it has no time.

    Attributes:
        places: For each of a likelihood's points, its series and its row.
    """

    observed: Mapping[str, np.ndarray]
    labels: Callable[[str], pd.Index | None]
    keys: Mapping[str, list[str]]
    places: pd.DataFrame | None


def inference_data(
    samples: Mapping[str, pd.DataFrame],
    parameters: Mapping[str, Parameter],
    data: Data,
    pointwise: Mapping[str, np.ndarray],
) -> Any:
    """``samples`` are the ``posterior`` and any ``prior``."""
    with warnings.catch_warnings():  # once a day it announces its next version; both work here
        warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)
        arviz = needs("arviz", "to_arviz", "arviz")
    xarray = needs("xarray", "to_arviz", "arviz")
    groups = {name: xarray.Dataset(*_draws(table, parameters)) for name, table in samples.items()}
    observed, coords = _observed(data)
    groups["observed_data"] = xarray.Dataset(observed, coords)
    if pointwise and data.places is not None:
        drawn = {"chain": [0], "draw": pointwise["draws"]}
        scored, places = np.isfinite(pointwise["cells"]), data.places
        # All series are one variable, as a comparison of models needs their sum.
        points = {
            "point": np.flatnonzero(scored),
            "output": ("point", places["output"][scored].to_numpy(str)),
            "row": ("point", places["step"][scored].to_numpy()),
        }
        logs = {"data": ((*DRAWS, "point"), pointwise["log_likelihood"][None, :, scored])}
        groups["log_likelihood"] = xarray.Dataset(logs, drawn | points)
        predicted = {}
        for (name, (dims, values)), original in zip(observed.items(), data.observed, strict=True):
            if (columns := pointwise.get(f"columns/{original}")) is not None:
                full = np.where(columns >= 0, pointwise["predicted"][:, columns], np.nan)
                predicted[name] = (*DRAWS, *dims), full.reshape(1, -1, *values.shape)
        groups["posterior_predictive"] = xarray.Dataset(predicted, drawn | coords)
    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(**groups)
    return xarray.DataTree.from_dict(groups)


def _draws(table: pd.DataFrame, parameters: Mapping[str, Parameter]) -> tuple[dict, dict]:
    """A choice among names is the place of its option, which its ``options`` attribute lists."""
    variables: dict[str, tuple] = {}
    for name, (title, column) in zip(_renamed(table), table.items(), strict=True):
        kind, about = parameters.get(str(title)) or parameters.get(str(title).partition("[")[0]), {}
        if column.dtype.kind not in "biuf" and isinstance(kind, Choice):
            options = list(dict.fromkeys([*map(str, kind.options), *map(str, column)]))
            column, about = column.map(str).map(options.index), {"options": options}
        values = column.to_numpy()
        variables[name] = (
            DRAWS,
            (values.astype(int) if values.dtype == bool else values)[None],
            about,
        )
    return variables, {"chain": [0], "draw": np.arange(len(table))}


def _observed(data: Data) -> tuple[dict[str, Variable], dict[str, Any]]:
    variables, coords, names = {}, dict[str, Any](), _renamed(data.observed)
    for name, (original, values) in zip(names, data.observed.items(), strict=True):
        axes: dict[int, tuple[str, Any]] = {}
        if original in data.keys:
            axes[values.ndim - 1] = "site", data.keys[original]
        if (labels := data.labels(original)) is not None:
            axes[0] = "date" if labels.dtype.kind == "M" else "time", labels.to_numpy()
        dims = []
        for axis, size in enumerate(values.shape):
            dim, labelled = axes.get(axis, (f"{name}_dim_{axis}", np.arange(size)))
            while dim in names or len(coords.setdefault(dim, labelled)) != size:
                dim += "_"
            dims.append(dim)
        variables[name] = tuple(dims), values
    return variables, coords


def _renamed(names: Iterable[Any]) -> list[str]:
    """xarray takes a slash for a path, and ArviZ has two names for its own dimensions."""
    names, renamed = list(names), list[str]()
    for name in names:
        safe = name.replace("/", "_")
        while safe in (*DRAWS, *renamed) or (safe != name and safe in names):
            safe += "_"
        renamed.append(safe)
    return renamed
