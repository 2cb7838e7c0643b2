"""Plots of a comparison."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ..report.drawing import DATA, literal, panels


def plot_comparison(
    curves: pd.DataFrame, methods: pd.Index, marks: dict[str, tuple[float | None, str]]
) -> Figure:
    """Each method's median loss against runs, with the range over seeds, and lines at ``marks``."""
    figure, (ax,) = panels(1)
    figure.set_size_inches(7.5, 4.5)
    curves = curves.replace(np.inf, np.nan)
    # A method may leave a few runs unspent; its answers still belong at one point.
    answers = ~curves.duplicated(["method", "seed"], keep="last")
    curves.loc[answers, "runs"] = curves["runs"].max()
    lines = {}
    for method in methods:
        band = (
            curves[curves["method"] == method].groupby("runs")["loss"].agg(["min", "median", "max"])
        )
        (lines[method],) = ax.plot(band.index, band["median"], marker="o", ms=4)
        ax.fill_between(
            band.index, band["min"], band["max"], color=lines[method].get_color(), alpha=0.15, lw=0
        )
    for label, (value, style) in marks.items():
        if value is not None and np.isfinite(value):
            lines[f"({label})"] = ax.axhline(value, color=DATA, linestyle=style, linewidth=0.8)
    ax.set(xscale="log", xlabel="simulator runs", ylabel="loss on fresh seeds")
    ax.set_yscale("log" if curves["loss"].min() > 0 else "linear")
    figure.legend(lines.values(), map(literal, lines), frameon=False, loc="outside right upper")
    return figure
