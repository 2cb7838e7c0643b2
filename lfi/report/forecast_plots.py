"""A forecast's fan."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..errors import MethodError
from ..forecasting.tables import quantiles
from ..record import Record, sampled, totals
from . import drawing
from .drawing import AHEAD, DATA, axis_for, draw_interval, evenly, legend_below, literal, panels
from .selection import ALL, Selection, observed_series
from .text import number

MOST_SERIES = 12
LEVELS = [0.05, 0.25, 0.5, 0.75, 0.95]
HEADROOM = 3  # times the range of the data and the likelier half, where a forecast's band is cut


def forecast_bands(result: Record) -> dict[str, pd.DataFrame]:
    """The quantiles of each series that has sample paths."""
    return {title: quantiles(paths, LEVELS) for title, _, paths in sampled(result)}


def draw_future(
    ax: Axes, future: pd.DataFrame, observed: np.ndarray | None, alone: bool = True
) -> None:
    x, limits = future.index.to_numpy(), ax.get_ylim()
    ax.plot(x, future[0.5], color=AHEAD, lw=2, marker="o" * (len(x) == 1), label="forecast: median")
    for low, high, alpha in ((0.25, 0.75, 0.3), (0.05, 0.95, 0.15)):
        label = f"forecast: {high - low:.0%}"
        draw_interval(ax, x, future[low], future[high], 8, alpha=alpha, label=label)
    ax.autoscale(axis="y")
    if alone and observed is not None:
        bottom = min(limits[0], future[0.25].min())
        top = bottom + HEADROOM * (max(limits[1], future[0.75].max()) - bottom)
        if (highest := future[0.95].max()) > top:  # which would flatten the data
            ax.set_ylim(min(bottom, future[0.05].min()) - 0.02 * (top - bottom), top)
            said = f"the band reaches {number(highest)}"
            ax.text(0.98, 0.98, said, transform=ax.transAxes, ha="right", va="top", fontsize=8)


def plot_forecast(result: Record, chosen: Selection = ALL) -> Figure:
    """The data's end and the forecast, for each series that has one; sites after their total."""
    futures = forecast_bands(result)
    if not futures:
        raise MethodError(
            "This result has no sample paths to plot: give the problem steps= past the data."
        )
    seen = {title: (name, v) for title, name, v in observed_series(result, as_outputs=True)}
    wanted = [t for t in futures if chosen.output(t) and chosen.at_site(t, result.sites)]
    summed = totals(result) if len(result.keys or ()) > 1 and chosen.sites is None else {}
    titles = []
    for output, paths in summed.items():
        if chosen.series is None or output in chosen.series:
            parts = [seen[title] for title in futures if title.startswith(f"{output}[")]
            titles.append(title := f"{output}, all {len(parts):,} sites")
            seen[title] = parts[0][0], np.sum([values for _, values in parts], axis=0)
            futures[title] = quantiles(paths, LEVELS)
    if not (titles := titles[:MOST_SERIES] + evenly(wanted, max(MOST_SERIES - len(titles), 0))):
        raise MethodError("None of the chosen series has a forecast.")
    figure, axes = panels(len(titles), 3, drawing.WIDE if len(titles) == 1 else drawing.USUAL)
    for ax, title in zip(axes, titles, strict=True):
        name, values = seen[title]
        last = slice(-max(3 * len(futures[title]), 20), None)
        x = axis_for(ax, result.labels(len(values), name))
        ax.plot(x[last], values[last], "o", ms=3, color=DATA, label="observed")
        draw_future(ax, futures[title], values)
        ax.set_title(literal(title))
    legend_below(figure)
    return figure
