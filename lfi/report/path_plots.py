"""The panels of by-time parameters."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ..problem import Choice, Parameter
from ..problem.derived import Derived
from ..record import Record
from .columns import Columns, reported
from .drawing import MOST_LINES, PARAMETER, Panel, draw_band, literal, time_axis
from .selection import Selection


def path_panels(result: Record, name: str, chosen: Selection) -> list[Panel]:
    """By site or cluster too, it has a panel for each, after any path that all sites share."""
    kind, value = reported(result)[name]
    draw = partial(_draw_path, result=result, kind=kind, bands=result.paths)
    if kind.unit is None:
        return [partial(draw, title=name, value=value, titles=result._titles.of(name, kind.shape))]
    columns = Columns(result, name)
    titles = np.reshape(result._titles.of(name, columns.shape[1:]), (columns.shape[1], -1)).tolist()
    firsts = np.unique(columns.labels[1], return_index=True)[1]
    names = result._titles.labels(name)[1]
    if not names or len(names) != len(firsts):
        names = [f"cluster {i}" for i in range(len(firsts))]
    places = chosen.places(name, names, False) if kind.unit == "site" else range(len(firsts))
    by_unit: list[Panel] = [
        partial(draw, title=f"{name}[{names[i]}]", value=value[:, firsts[i]], titles=titles[i])
        for i in places
    ]
    common = partial(draw, title=name, value=value[:, :0], titles=[name])
    return [common, *by_unit] if name in result.paths else by_unit


def _draw_path(
    ax: Axes,
    result: Record,
    kind: Parameter,
    bands: dict[str, pd.DataFrame],
    title: str,
    value: np.ndarray,
    titles: list[str],
) -> None:
    """``titles`` are those that its elements have among the ``bands``."""
    if isinstance(kind, Choice):
        value, titles = kind.index(value), []
        ax.set_yticks(range(kind.levels), list(map(literal, kind.options)))
    x = time_axis(ax, result, len(value))
    if value.size:
        lines = ax.step(x, value.reshape(len(value), -1), where="post", color=PARAMETER)
        lines[0].set_label("parameter: best fit")
    for band in (bands[element] for element in titles[:MOST_LINES] if element in bands):
        ax.step(x, band["median"], ":", where="post", color=PARAMETER, label="parameter: median")
        draw_band(ax, x, band, color=PARAMETER, step="post", label="parameter: 90% interval")
    rows = result.data_steps or max((len(v) for v in result.observed.values() if v.ndim), default=0)
    if 0 < rows < len(x):
        ax.axvline(x[rows - 1], color="#888888", lw=0.8, ls="--", label="the data ends")
    ax.set_title(literal(f"{title} ({'derived' if isinstance(kind, Derived) else 'parameter'})"))
