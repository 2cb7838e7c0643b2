"""The plot of the hidden states."""

import numpy as np
from matplotlib.figure import Figure

from ..errors import MethodError
from ..record import Record
from .drawing import DATA, MODEL, USUAL, WIDE, axis_for, legend_below, literal, panels
from .selection import ALL, Selection

MOST_STATES = 6


def plot_states(result: Record, chosen: Selection = ALL) -> Figure:
    """The first unobserved series, each given all of the data."""
    titles = [t for t in result.states.series(timed=True) if chosen.output(t)]
    if not (titles := [t for t in titles if chosen.at_site(t, result.sites)][:MOST_STATES]):
        raise MethodError("This result has no unobserved series, or its method is not 'bayes'.")
    figure, axes = panels(len(titles), 3, WIDE if len(titles) == 1 else USUAL)
    for ax, title in zip(axes, titles, strict=True):
        paths = result.states.drawn(title)
        x, (low, median, high) = axis_for(ax, paths.index), np.quantile(paths, [0.05, 0.5, 0.95], 1)
        ax.fill_between(x, low, high, color=MODEL, alpha=0.2, lw=0, label="90% given the data")
        ax.plot(x, median, color=MODEL, lw=2, label="median")
        if 0 < (end := result.data_steps or 0) < len(x):
            ax.axvline(x[end - 1], color=DATA, lw=0.8, ls=":", label="the data's end")
        ax.set_title(literal(title))
    legend_below(figure)
    return figure
