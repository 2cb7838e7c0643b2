"""A backtest's forecasts over the data."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..problem import Problem
from ..report import drawing
from .origins import row_labels
from .scoring import MODEL, each_series

MOST_SERIES = 11
LINES = {MODEL: drawing.MODEL, "naive": "#777777", "seasonal": "#d55e00", "usual": "#009e73"}


def plot_backtest(problem: Problem, scores: pd.DataFrame, by_horizon: pd.DataFrame) -> Figure:
    ours, labels = scores[scores["forecaster"] == MODEL], row_labels(problem)
    scored = set(ours["output"])
    series = [(title, values) for title, _, _, values in each_series(problem) if title in scored]
    shown = series[:MOST_SERIES]
    figure, axes = drawing.panels(len(shown) + 1, 2 if len(shown) < 4 else 3)
    for ax, (title, values) in zip(axes, shown, strict=False):
        _forecasts(ax, labels[: len(values)], values, ours[ours["output"] == title])
        ax.set_title(drawing.literal(title))
    ratios, ax = by_horizon["relative_wis"].unstack(), axes[-1]
    for name, colour in LINES.items():
        ax.plot(ratios[name], ".-", color=colour, label=name, lw=2 if name == MODEL else 1)
    ax.set(title="score over naive's (lower is better)", xlabel="rows ahead")
    ax.set_ylim(0, 1.1 * min(ratios.max().max(), 2 * max(ratios[MODEL].max(), 1)))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    (marks, words), (lines, names) = (one.get_legend_handles_labels() for one in (axes[0], ax))
    figure.legend(marks + lines, words + names, loc="outside lower center", ncols=8, frameon=False)
    if len(series) > len(shown):
        figure.suptitle(f"The first {len(shown)} of {len(series)} series")
    return figure


def _forecasts(ax: Axes, labels: pd.Index, values: np.ndarray, rows: pd.DataFrame) -> None:
    ax.plot(labels, values, ".", color=drawing.DATA, ms=4, label="observed", zorder=3)
    for number, (origin, own) in enumerate(rows.groupby("origin")):
        hide = "_" * bool(number)  # one entry in the legend
        ax.axvline(origin, color="#bbbbbb", lw=0.7, label=f"{hide}origin")
        band, look = (own["time"], own["low"], own["high"]), {"color": drawing.MODEL, "alpha": 0.25}
        if len(own) > 1:
            ax.fill_between(*band, lw=0, label=f"{hide}90% band", **look)
        else:
            ax.vlines(*band, lw=4, label=f"{hide}90% band", **look)
        style = "-" if len(own) > 1 else "_"
        ax.plot(own["time"], own["median"], style, color=drawing.MODEL, label=f"{hide}median")
    low, high = np.nanmin(values), np.nanmax(values)
    if high > low:  # a wild band must not flatten the data
        bottom, top = ax.get_ylim()
        ax.set_ylim(max(bottom, 2 * low - high), min(top, 2 * high - low))
    if labels.dtype.kind == "M":
        locator = AutoDateLocator(minticks=3, maxticks=7)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    else:
        ax.set_xlabel(drawing.literal(labels.name or "step"))
