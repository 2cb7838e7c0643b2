"""What all plots share. Figures belong to no pyplot window."""

import io
import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from ..errors import writing
from ..record import Record

MOST_PANELS, MOST_LINES = 24, 12
USUAL, WIDE, SMALL = (4.2, 2.7), (7.0, 3.0), (2.9, 1.9)  # a panel's inches
DATA, MODEL, PARAMETER, GIVEN, AHEAD = "#222222", "#0072b2", "#d55e00", "#009e73", "#7b3294"
LETTERS_AN_INCH = 14  # in a legend


Item = TypeVar("Item")
Panel = Callable[[Axes], None]


class Shown(Figure):
    """A notebook shows a plain figure only once pyplot has been set up."""

    def _repr_png_(self) -> bytes:
        return png(self, 100)


def png(figure: Figure, dpi: int) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=dpi)
    return buffer.getvalue()


def literal(text: object) -> str:
    """Users' text, safe from matplotlib's reading of dollars as mathematics."""
    return str(text).replace("$", r"\$")


def saved(figure: Figure, path: str | os.PathLike[str] | None) -> Figure:
    if path is not None:
        with writing(path):
            figure.savefig(path, dpi=120)
    return figure


def evenly(items: Sequence[Item], most: int) -> list[Item]:
    """At most ``most`` of them, from the first to the last."""
    return [items[i] for i in np.linspace(0, len(items) - 1, min(most, len(items))).astype(int)]


def panels(
    count: int, columns: int = 3, size: tuple[float, float] = USUAL
) -> tuple[Figure, list[Axes]]:
    columns = min(max(count, 1), columns)
    rows = max(1, -(-count // columns))
    inches = max(5.0, size[0] * columns), size[1] * rows + 0.6
    figure = Shown(figsize=inches, layout="constrained")
    axes = [figure.add_subplot(rows, columns, i + 1) for i in range(count)]
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
    return figure, axes


def one_panel(width: float, height: float) -> tuple[Figure, Axes]:
    figure, (ax,) = panels(1)
    figure.set_size_inches(width, height)
    return figure, ax


def draw_band(ax: Axes, x: np.ndarray, band: pd.DataFrame, **style: Any) -> None:
    """From its column ``low`` to ``high``. A weekly series on daily rows is one band."""
    filled = band["low"].notna().to_numpy()
    low, high = (band[end].to_numpy(float)[filled] for end in ("low", "high"))
    style.setdefault("alpha", 0.2)
    ax.fill_between(x[filled], low, high, lw=0, **style)


def draw_interval(ax: Axes, x: Any, low: Any, high: Any, bar: float, **style: Any) -> None:
    """A forecast's band; for a single row, a bar of that width."""
    if len(x) == 1:
        ax.vlines(x, low, high, lw=bar, color=AHEAD, **style)
    else:
        ax.fill_between(x, low, high, lw=0, color=AHEAD, **style)


def label_rows(ax: Axes, labels: Sequence[object], **style: Any) -> None:
    """For a plot with a row an item, the first at the top."""
    ax.set_yticks(range(len(labels)), list(map(literal, labels)), **style)
    ax.set_ylim(len(labels) - 0.5, -0.5 - (not labels))


def legend_below(
    figure: Figure, keys: Mapping[str, Any] | None = None, longer: Mapping[str, str] | None = None
) -> None:
    """One legend for all panels: ``keys``, then each label once, in its ``longer`` words."""
    entries = dict(keys or {})
    for ax in figure.axes:
        for handle, label in zip(*ax.get_legend_handles_labels(), strict=True):
            entries.setdefault((longer or {}).get(label, label), handle)
    if not entries:
        return
    entries = dict(
        sorted(entries.items(), key=lambda item: not item[0].startswith(" "))
    )  # keys first
    labels = [literal(label if len(label) < 60 else f"{label[:57]}...") for label in entries]
    room = int(figure.get_figwidth() * LETTERS_AN_INCH // (max(map(len, labels)) + 6))
    rows = -(-len(labels) // max(room, 1))
    figure.set_figheight(figure.get_figheight() + 0.19 * (rows - 1))
    style: dict[str, Any] = {"loc": "outside lower center", "frameon": False, "fontsize": 9}
    figure.legend(entries.values(), labels, ncols=-(-len(labels) // rows), **style)


def log_axis(ax: Axes) -> None:
    """With plain numbers, which a short range has between the powers of ten too."""
    ax.set_xscale("log")
    ax.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.12g}"))
    ax.xaxis.set_minor_formatter(NullFormatter())
    if (decades := np.ptp(np.log10(ax.get_xlim()))) < 3:
        ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)) if decades > 1 else MaxNLocator(4))


def time_axis(ax: Axes, result: Record, steps: int, output: str | None = None) -> np.ndarray:
    """Label the axis, and give the place on it of each step, or of each row of an output."""
    return axis_for(ax, result.labels(steps, output))


def axis_for(ax: Axes, labels: pd.Index) -> np.ndarray:
    if labels.dtype.kind == "M":
        locator = AutoDateLocator(minticks=3, maxticks=7)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    else:
        ax.set_xlabel(literal(labels.name))
    return np.asarray(labels.to_numpy())
