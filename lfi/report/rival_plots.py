"""Where one model gains on its rivals."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ..record import Record
from .drawing import DATA, axis_for, legend_below, literal, panels

MOST_SERIES = 20


def plot_gains(best: Record, points: pd.DataFrame) -> Figure:
    """``points`` are log scores by output and step, with a column a model, the best first."""
    gains = points.iloc[:, 1:].rsub(points.iloc[:, 0], axis=0)
    by_step = gains.groupby("step").sum().loc[0:].cumsum()
    by_series = gains.groupby("output", sort=False).sum()
    timed, several = len(by_step) > 1, len(by_series) > 1
    figure, axes = panels(max(timed + several, 1), size=(6.0, 3.2))
    said = literal(f"log score of {points.columns[0]} less the rival's")
    if timed:
        untimed = *best.samples, *best.timeless
        series = next(n for n, v in best.observed.items() if v.ndim and n not in untimed)
        x = axis_for(axes[0], best.labels(by_step.index[-1] + 1, series))[by_step.index]
        for name, sums in by_step.items():
            axes[0].plot(x, sums, label=f"against {name}")
        axes[0].axhline(0, color=DATA, lw=0.6)
        axes[0].set(title="The gain so far", ylabel=said)
    if several or not timed:
        largest = by_series.abs().max(axis=1).nlargest(MOST_SERIES).index
        shown = by_series.loc[largest].sort_values(by_series.columns[0])
        height = 0.8 / gains.shape[1]
        for i, (name, sums) in enumerate(shown.items()):
            place = np.arange(len(shown)) - 0.4 + (i + 0.5) * height
            axes[-1].barh(place, sums, height, label=f"against {name}")
        axes[-1].set_yticks(range(len(shown)), list(map(literal, shown.index)), fontsize=8)
        axes[-1].axvline(0, color=DATA, lw=0.6)
        some = f", the {len(shown)} largest" * (len(shown) < len(by_series))
        axes[-1].set(title=f"The gain by series{some}", xlabel=said)
    legend_below(figure)
    return figure
