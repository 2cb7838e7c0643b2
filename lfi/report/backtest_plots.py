"""A backtest's forecasts over the data."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..record import Record
from .drawing import (
    AHEAD,
    DATA,
    GIVEN,
    MODEL,
    PARAMETER,
    axis_for,
    draw_interval,
    legend_below,
    literal,
    panels,
)
from .selection import observed_series

MOST_SERIES = 11
LINES = {"model": MODEL, "naive": "#777777", "seasonal": PARAMETER, "usual": GIVEN}


def plot_backtest(study: Record) -> Figure:
    ours = dict(list(study.tables["scores"].query("forecaster == 'model'").groupby("output")))
    series = [one for one in observed_series(study) if one[0] in ours]
    shown = series[:MOST_SERIES]
    figure, axes = panels(len(shown) + 1, 2 if len(shown) < 4 else 3)
    for ax, (title, name, values) in zip(axes, shown, strict=False):
        _forecasts(ax, study.labels(len(values), name), values, ours[title])
        ax.set_title(literal(title))
    ratios, ax = study.tables["horizons"], axes[-1]
    for name, colour in LINES.items():
        ax.plot(ratios[name], ".-", color=colour, label=name, lw=2 if name == "model" else 1)
    ax.set(title="score over naive's (lower is better)", xlabel="rows ahead")
    ax.set_ylim(0, 1.1 * min(ratios.max().max(), 2 * max(ratios["model"].max(), 1)))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    legend_below(figure)
    if len(series) > len(shown):
        figure.suptitle(f"The first {len(shown)} of {len(series)} series")
    return figure


def _forecasts(ax: Axes, labels: pd.Index, values: np.ndarray, rows: pd.DataFrame) -> None:
    x = axis_for(ax, labels)
    rows = rows.assign(time=x[rows["origin"] + rows["horizon"]])
    ax.plot(x, values, ".", color=DATA, ms=4, label="observed", zorder=3)
    for number, (origin, fan) in enumerate(rows.groupby("origin")):
        hide = "_" * bool(number)  # one entry in the legend
        ax.axvline(x[origin], color="#bbbbbb", lw=0.7, label=f"{hide}origin")
        label = f"{hide}forecast: 90%"
        draw_interval(ax, fan["time"], fan["low"], fan["high"], 4, label=label, alpha=0.25)
        style = "-" if len(fan) > 1 else "_"
        ax.plot(fan["time"], fan["median"], style, color=AHEAD, label=f"{hide}forecast: median")
    low, high = np.nanmin(values), np.nanmax(values)
    if high > low:  # a wild band must not flatten the data
        bottom, top = ax.get_ylim()
        ax.set_ylim(max(bottom, 2 * low - high), min(top, 2 * high - low))
