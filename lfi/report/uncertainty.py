"""Plots of posteriors and of ranges of predictions."""

import itertools
import re

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..data.names import find_name
from ..record import Record
from . import answer
from .drawing import DATA, MODEL, PARAMETER, Shown, legend_below, literal, panels, time_axis
from .selection import ALL, Selection
from .text import number, predicted

MOST_PAIRED = 8
PRIOR_BINS, BINS, MOST_DOTS = 15, 40, 3000


def plot_pairs(result: Record, chosen: Selection = ALL) -> Figure:
    """The posterior's histograms, and each pair of values against each other."""
    samples = result._samples().select_dtypes("number")
    sampled = [
        v for v in chosen.values(result) if v.samples is not None and v.samples.name in samples
    ]
    titles = {
        v.samples.name: literal(re.sub(r", (?![^[]*])", "\n", v.title, count=1))
        for v in answer.first_of_each(sampled, MOST_PAIRED)
        if v.samples is not None
    }
    samples = samples[list(titles) or list(samples)[:MOST_PAIRED]]
    count = samples.shape[1]
    side = 1.7 if count < 5 else 1.1
    figure = Shown(figsize=(side * count + 2, side * count + 1.5), layout="constrained")
    for row, column in itertools.combinations_with_replacement(range(count), 2):
        ax = figure.add_subplot(count, count, column * count + row + 1)
        ax.spines[["top", "right"]].set_visible(False)
        x, y = samples.iloc[:, row], samples.iloc[:, column]
        if row == column:
            if (before := result.tables.get("prior", {}).get(x.name)) is not None:
                heights, edges = np.histogram(before, PRIOR_BINS, density=True)
                ax.stairs(
                    heights, edges, color=DATA, lw=0.8, zorder=3, baseline=None, label="prior"
                )
                ax.set_xlim(x.min() - 0.05 * np.ptp(x) - 1e-12, x.max() + 0.05 * np.ptp(x) + 1e-12)
            ax.hist(x, bins=BINS, color=MODEL, density=True, label="posterior")
            ax.set_yticks([])
        else:
            ax.plot(x[:MOST_DOTS], y[:MOST_DOTS], ".", ms=2, alpha=0.2, color=MODEL)
            ax.set_ylabel(titles.get(y.name, literal(y.name)) * (row == 0), fontsize=9)
        ax.set_xlabel(titles.get(x.name, literal(x.name)) * (column == count - 1), fontsize=9)
        ax.tick_params(labelsize=8, labelbottom=column == count - 1, labelleft=row == 0)
    if "prior" in result.tables:
        legend_below(figure)
    return figure


def plot_range(study: Record) -> Figure:
    """The fan of forecasts, then the acceptable region: each value against the prediction."""
    points, fan = study.tables["points"], study.tables["fan"]
    series = list(dict.fromkeys(fan["output"]))[:3]
    values = list(points.select_dtypes("number").drop(columns=["prediction", "excess"]))[:9]
    figure, axes = panels(len(series) + len(values))
    for ax, name in zip(axes, series, strict=False):
        _draw_fan(ax, study, name)
    fitting, last = points["excess"] <= 0, points[points["end"] != ""]
    fits, others = points[fitting], points[~fitting]
    for ax, name in zip(axes[len(series) :], values, strict=True):
        ax.plot(others[name], others["prediction"], ".", ms=3, c="#cccccc", label="does not fit")
        ax.plot(fits[name], fits["prediction"], ".", ms=3, color=MODEL, label="seems to fit")
        ax.plot(last[name], last["prediction"], "o", color=PARAMETER, label="confirmed end")
        ax.set(xlabel=literal(name), ylabel=literal(predicted(study)[:30]))
    legend_below(figure)
    ends, title = study.details, "No acceptable fit"
    if "low" in ends:
        title = f"{predicted(study)}: from {number(ends['low'])} to {number(ends['high'])}"
    figure.suptitle(literal(title))
    return figure


def _draw_fan(ax: Axes, study: Record, name: str) -> None:
    fan = study.tables["fan"]
    for row in fan[fan["output"] == name].itertuples():
        x = time_axis(ax, study, len(row.values), name)
        if row.end:
            ax.plot(x, row.values, c=PARAMETER, lw=2, label="mean run of an end")
        else:
            ax.plot(
                x, row.values, c=MODEL, lw=0.6, alpha=0.4, label="mean run of an acceptable fit"
            )
    observed = study.observed.get(find_name(name, study.observed) or "")
    if observed is not None and np.ndim(observed) == 1:
        x = time_axis(ax, study, len(observed), name)
        ax.plot(x, observed, "o", ms=4, color=DATA, label="observed")
    ax.set_title(literal(name))
