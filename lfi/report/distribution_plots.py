"""Samples and individuals against the model's, on a scale that suits them."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ..data.features import tail_scale
from ..record import Record
from .drawing import DATA, MODEL, label_rows, literal, log_axis

MOST_GROUPS, MOST_BARS = 5, 16
BAND = "90% of runs at the best fit"


def suit_scale(ax: Axes, values: np.ndarray) -> None:
    """For long tails a logarithm; with zeros or debts among them, one that is linear near zero."""
    if (knee := tail_scale(values := values[np.isfinite(values)])) is None:
        return
    if values.min() > 0:
        log_axis(ax)
        return
    ax.set_xscale("asinh", linear_width=knee)
    powers = 10.0 ** np.arange(np.ceil(np.log10(knee / 2)), np.log10(np.abs(values).max()))
    ticks = np.concatenate([-powers[::-1], [0], powers])
    ticks = ticks[(values.min() <= ticks) & (ticks <= values.max())]
    ax.set_xticks(ticks, [f"{tick:,.12g}" for tick in ticks], fontsize=8)
    ax.tick_params(axis="x", labelrotation=40 * (len(ticks) > 5))
    ax.minorticks_off()
    ax.autoscale(axis="x")


def draw_sample(ax: Axes, observed: np.ndarray, fitted: np.ndarray | None) -> None:
    for values, color, label in ((observed, DATA, "observed"), (fitted, MODEL, "fitted")):
        if values is not None and values.size:
            ax.ecdf(values[np.isfinite(values)], color=color, label=label)
    suit_scale(ax, np.concatenate([observed, np.empty(0) if fitted is None else fitted.ravel()]))
    ax.set_ylabel("cumulative share")


def parts(result: Record, name: str) -> list[tuple[str, pd.DataFrame]]:
    """What each panel of a table of individuals shows: a column, and then the same by group."""
    table = result.tables.get("distributions", pd.DataFrame(columns=["output", "column"]))
    panels = []
    for column, rows in table[table["output"] == name].groupby("column", sort=False):
        if (rows["feature"] == "mean").all():
            panels.append((f"{column}: mean", rows))
            continue
        panels.append((str(column), rows[rows["group"] == ""]))
        groups = rows["group"].unique()[1 : MOST_GROUPS + 1]
        if len(groups) and (rows["feature"] == "quantile").all():
            first = [group for group in groups if group.split()[0] == groups[0].split()[0]]
            panels.append((f"{column}, by group", rows[rows["group"].isin(first)]))
    return panels


def draw_part(ax: Axes, title: str, rows: pd.DataFrame) -> None:
    ax.set_title(literal(title))
    if not (rows["feature"] == "quantile").all():
        _draw_bars(ax, rows.head(MOST_BARS))
        return
    for number, (group, curve) in enumerate(rows.groupby("group", sort=False)):
        data, model = (f"C{number + 1}",) * 2 if group else (DATA, MODEL)
        label = f" {group}" if group else "observed"
        ax.plot(curve["observed"], curve["level"], "o", ms=2, color=data, label=label, zorder=4)
        ax.plot(curve["median"], curve["level"], color=model, label="_" * bool(group) + "fitted")
        band, label = (curve["level"], curve["low"], curve["high"]), "_" * bool(group) + BAND
        ax.fill_betweenx(*band, color=model, alpha=0.2, lw=0, label=label)
    suit_scale(ax, rows[["observed", "median"]].to_numpy().ravel())
    ax.set_ylabel("cumulative share")


def _draw_bars(ax: Axes, rows: pd.DataFrame) -> None:
    """The shares of categories, or the mean in each group."""
    means, at = (rows["feature"] == "mean").all(), np.arange(len(rows))
    labels = rows["group"].replace("", "all") if means else rows["feature"]
    ax.hlines(at, rows["low"], rows["high"], MODEL, lw=8, alpha=0.2, label=BAND)
    ax.plot(rows["median"], at, "|", ms=10, mew=2, color=MODEL, label="fitted")
    ax.plot(rows["observed"], at, "o", ms=4, color=DATA, label="observed")
    label_rows(ax, [label[:30] for label in labels], fontsize=8)
