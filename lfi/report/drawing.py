"""What all plots share. Figures belong to no pyplot window."""

import os

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from ..record import Record

MOST_PANELS = 24
DATA, MODEL, PARAMETER = "#222222", "#0072b2", "#d55e00"


def literal(text: object) -> str:
    """Users' text, safe from matplotlib's reading of dollars as mathematics."""
    return str(text).replace("$", r"\$")


def saved(figure: Figure, path: str | os.PathLike[str] | None) -> Figure:
    if path is not None:
        figure.savefig(path, dpi=120)
    return figure


def panels(count: int, columns: int = 3) -> tuple[Figure, list[Axes]]:
    columns = min(max(count, 1), columns)
    rows = max(1, -(-count // columns))
    figure = Figure(figsize=(max(5.0, 4.2 * columns), 2.7 * rows + 0.6), layout="constrained")
    axes = [figure.add_subplot(rows, columns, i + 1) for i in range(count)]
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
    return figure, axes


def time_axis(ax: Axes, result: Record, steps: int, output: str | None = None) -> np.ndarray:
    """Label the axis, and give the place on it of each step, or of each row of an output."""
    labels = result.labels(steps, output)
    if labels.dtype.kind == "M":
        locator = AutoDateLocator(minticks=3, maxticks=7)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    else:
        ax.set_xlabel(literal(labels.name))
    return np.asarray(labels.to_numpy())
