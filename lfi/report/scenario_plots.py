"""The plot of a comparison of scenarios."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from ..data.names import find_name
from ..record import Record
from .drawing import DATA, MODEL, axis_for, draw_band, legend_below, literal, panels
from .scenarios import FITTED

COLORS = ("#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#7b3294", "#8c564b", "#7f7f7f")
MOST_BANDS = 4  # more would hide each other


def plot_scenarios(study: Record) -> Figure:
    table, series = study.tables["what-if"].iloc[1:], study.tables["series"]
    colors = {FITTED: MODEL} | {n: COLORS[i % len(COLORS)] for i, n in enumerate(table.index)}
    outputs = list(dict.fromkeys(series["output"]))
    figure, axes = panels(1 + len(outputs), 3, (4.4, max(3.0, 0.3 * len(table))))
    _draw_changes(axes[0], table, colors)
    axes[0].set_title(literal(f"change in {study.details['predict']}"), wrap=True)
    bands = len(colors) <= MOST_BANDS
    for ax, name in zip(axes[1:], outputs, strict=True):
        _draw_series(ax, study, name, colors, bands)
    keys: dict[str, Any] = {
        "90% interval of the mean change": Line2D([], [], color=DATA, lw=5, alpha=0.6),
        "90% of single runs' changes": Line2D([], [], color=DATA, lw=1),
    }
    if outputs:
        keys |= {f"{n}: mean": Line2D([], [], color=c) for n, c in list(colors.items())[:12]}
        keys |= {"90% of a scenario's runs": Patch(color=DATA, alpha=0.15, lw=0)} if bands else {}
    legend_below(figure, keys)
    return figure


def _draw_changes(ax: Axes, table: pd.DataFrame, colors: dict[str, str]) -> None:
    for place, (name, row) in enumerate(table.iterrows()):
        color, y = colors[str(name)], [place, place]
        ax.plot(row[["run_low", "run_high"]], y, color=color, lw=1)
        ax.plot(row[["low", "high"]], y, color=color, lw=7, alpha=0.6, solid_capstyle="butt")
        ax.plot(row["change"], place, "o", color=color, mec="white", ms=7)
    ax.axvline(0, color=MODEL, lw=1)
    ax.set_yticks(range(len(table)), [literal(name)[:40] for name in table.index])
    ax.set_ylim(len(table) - 0.4, -0.6)
    ax.locator_params(axis="x", nbins=5)


def _times(values: Any) -> pd.Index:
    times = pd.Index(list(values))
    return times if times.dtype.kind in "iuf" else pd.DatetimeIndex(times)


def _draw_series(ax: Axes, study: Record, name: str, colors: dict[str, str], bands: bool) -> None:
    series = study.tables["series"]
    for scenario, color in reversed(colors.items()):  # the fitted model lies on top
        rows = series[(series["output"] == name) & (series["scenario"] == scenario)]
        times = _times(rows["time"]).rename(study.labels(1).name)
        x, filled = axis_for(ax, times), rows["mean"].notna().to_numpy()
        ax.plot(x[filled], rows["mean"][filled], color=color)
        if bands:
            draw_band(ax, x, rows, color=color, alpha=0.15)
    observed = study.observed.get(find_name(name, study.observed) or "")
    if observed is not None and np.ndim(observed) == 1:
        ax.plot(x[: len(observed)], observed, "o", ms=2.5, color=DATA, label="observed")
    for start in _times(set(study.details["starts"].values())).to_numpy():
        ax.axvline(start, color="#888888", lw=0.8, ls=":", label="a scenario starts")
    ax.set_title(literal(name))
