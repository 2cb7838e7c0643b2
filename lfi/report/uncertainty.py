"""Plots of posteriors and of ranges of predictions."""

import itertools
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..data.names import find_name
from ..record import Record
from .drawing import DATA, MODEL, PARAMETER, literal, panels, time_axis
from .text import number

MOST_PAIRED = 8


def draw_band(ax: Axes, result: Record, name: str) -> None:
    """The central 90% of the check's or the posterior's runs, where the result has them."""
    bands = result.tables.get("bands")
    if bands is None or name in result.samples or name in result.timeless:
        return
    band = bands[bands["output"] == find_name(name, dict.fromkeys(bands["output"]))]
    if len(band) > 1:
        filled = band["low"].notna().to_numpy()
        x, band = time_axis(ax, result, len(band), name)[filled], band[filled]
        ax.fill_between(
            x, band["low"], band["high"], color=MODEL, alpha=0.2, lw=0, label="90% band"
        )


def plot_pairs(result: Record) -> Figure:
    """The posterior's histograms, and each pair of values against each other."""
    names = result.intervals().index[:MOST_PAIRED]
    samples = result.tables["posterior"][names]
    count = samples.shape[1]
    figure = Figure(figsize=(1.7 * count + 2, 1.7 * count + 1.5), layout="constrained")
    for row, column in itertools.combinations_with_replacement(range(count), 2):
        ax = figure.add_subplot(count, count, column * count + row + 1)
        ax.spines[["top", "right"]].set_visible(False)
        x, y = samples.iloc[:, row], samples.iloc[:, column]
        if row == column:
            ax.hist(x, bins=40, color=MODEL)
            ax.set_yticks([])
        else:
            ax.plot(x[:3000], y[:3000], ".", ms=2, alpha=0.2, color=MODEL)
            ax.set_ylabel(literal(y.name) if row == 0 else "")
        ax.set_xlabel(literal(x.name) if column == count - 1 else "")
        ax.tick_params(labelsize=8, labelbottom=column == count - 1, labelleft=row == 0)
    return figure


def plot_range(study: Record) -> Figure:
    """The fan of forecasts, then the acceptable region: each value against the prediction."""
    points, fan = study.tables["points"], study.tables["fan"]
    series = list(dict.fromkeys(fan["output"]))[:3]
    values = list(points.select_dtypes("number").drop(columns=["prediction", "excess"]))[:9]
    figure, axes = panels(len(series) + len(values))
    for ax, name in zip(axes, series, strict=False):
        _draw_fan(ax, study, name)
    for ax, name in zip(axes[len(series) :], values, strict=True):
        for fits, color, label in (
            (False, "#cccccc", "does not fit"),
            (True, MODEL, "seems to fit"),
        ):
            chosen = points[(points["excess"] <= 0) == fits]
            ax.plot(chosen[name], chosen["prediction"], ".", ms=3, color=color, label=label)
        ends = points[points["end"] != ""]
        ax.plot(ends[name], ends["prediction"], "o", color=PARAMETER, label="confirmed end")
        ax.set(xlabel=literal(name), ylabel="prediction")
    if values:
        figure.legend(
            *axes[-1].get_legend_handles_labels(),
            frameon=False,
            loc="outside lower center",
            ncols=3,
        )
    figure.suptitle(
        f"Predictions from {number(study.details['low'])} to {number(study.details['high'])}"
        if "low" in study.details
        else "No acceptable fit"
    )
    return figure


def _draw_fan(ax: Axes, study: Record, name: str) -> None:
    fan = study.tables["fan"]
    for row in fan[fan["output"] == name].itertuples():
        style: dict[str, Any] = (
            {"color": PARAMETER, "lw": 2} if row.end else {"color": MODEL, "lw": 0.6, "alpha": 0.4}
        )
        ax.plot(time_axis(ax, study, len(row.values), name), row.values, **style)
    observed = study.observed.get(find_name(name, study.observed) or "")
    if observed is not None and np.ndim(observed) == 1:
        ax.plot(time_axis(ax, study, len(observed), name), observed, "o", ms=4, color=DATA)
    ax.set_title(literal(name))
