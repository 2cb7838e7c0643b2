"""Plots of a comparison. A method has the same colour in each."""

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from ..report.drawing import DATA, MODEL, MOST_PANELS, label_rows, literal, one_panel, panels
from .statistics import LEVEL

MARKS = {
    "floor": ("true parameters", "-"),
    "flat_line": ("flat line", ":"),
    "target": ("target", "--"),
}


def _legend(figure: Figure, lines: dict) -> Figure:
    figure.set_figwidth(figure.get_figwidth() + 2)
    figure.legend(lines.values(), map(literal, lines), frameon=False, loc="outside right upper")
    return figure


def losses(curves: pd.DataFrame, methods: pd.Index, marks: pd.DataFrame) -> Figure:
    """Each method's median loss against runs, with the range over seeds.

    With several budgets the points are their answers, and not a search's best runs so far.
    """
    curves = curves.replace(np.inf, np.nan)
    answers = ~curves.duplicated(["problem", "budget", "method", "seed"], keep="last")
    # A method may leave a few runs unspent; its answers still belong at one point.
    curves["runs"] = curves["runs"].mask(answers, curves["budget"])
    curves = curves[answers] if curves["budget"].nunique() > 1 else curves
    problems = list(curves.groupby("problem", sort=False))[:MOST_PANELS]
    figure, axes = panels(len(problems))
    if len(problems) == 1:
        figure.set_size_inches(5.5, 4.5)
    lines = {}
    others: dict[str, Artist] = {"(range over seeds)": Patch(color=DATA, alpha=0.15, lw=0)}
    for ax, (name, rows) in zip(axes, problems, strict=True):
        for method in methods:
            by_runs = rows[rows["method"] == method].groupby("runs")["loss"]
            (line,) = ax.plot(median := by_runs.median(), marker="o", ms=4)
            band = median.index, by_runs.min(), by_runs.max()
            ax.fill_between(*band, color=line.get_color(), alpha=0.15, lw=0)
            lines[method] = line
        for column, (label, style) in MARKS.items():
            if len(values := marks.loc[name, column].dropna()) and np.isfinite(values.median()):
                others[f"({label})"] = ax.axhline(values.median(), c=DATA, ls=style, lw=0.8)
        ax.set(xscale="log", xlabel="simulator runs", ylabel="loss on fresh seeds")
        ticks = np.unique(rows["runs"])
        ax.set_xticks(ticks, map(str, ticks))
        ax.set_xticks([], minor=True)
        ax.set_yscale("log" if rows["loss"].min() > 0 else "linear")
        ax.set_title(literal(name) if len(problems) > 1 else "")
    return _legend(figure, lines | others)


def profile(shares: pd.DataFrame) -> Figure:
    figure, (ax,) = panels(1)
    lines = {
        method: ax.step([0, *shares.index], [0, *shares[method]], where="post")[0]
        for method in shares
    }
    ax.set(xlabel="simulator runs", ylabel="share that reached the target", ylim=(-0.03, 1.03))
    return _legend(figure, lines)


def ranks(table: pd.DataFrame) -> Figure:
    figure, ax = one_panel(6, 1.3 + 0.3 * len(table))
    for place, (rank, p) in enumerate(zip(table["mean_rank"], table["p_value"], strict=True)):
        ax.plot(rank, place, "o", c=f"C{place}", mfc="none" if p <= LEVEL else None, ms=8)
    label_rows(ax, list(table.index))
    ax.set(xlim=(0.8, len(table) + 0.2), xlabel="mean rank (hollow: told apart from the first)")
    return figure


def pairs(table: pd.DataFrame, leader: str) -> Figure:
    """How much more loss each method has than the leader."""
    table = table[(table["method"] == leader) | (table["against"] == leader)]
    problems = list(table.groupby("problem", sort=False))[:MOST_PANELS]
    figure, axes = panels(len(problems))
    for ax, (name, rows) in zip(axes, problems, strict=True):
        labels = []
        for place, row in enumerate(rows.itertuples()):
            sign, other = (-1, row.against) if row.method == leader else (1, row.method)
            ax.plot(sign * np.array([row.low, row.high]), [place, place], c=MODEL)
            ax.plot(sign * row.difference, place, "o", c=MODEL)
            labels.append(f"{other}, {row.budget} runs")
        ax.axvline(0, c=DATA, lw=0.8)
        label_rows(ax, labels)
        ax.set_title(literal(name))
        bars = "95% interval" if np.isfinite(rows["low"]).any() else "too few seeds for an interval"
        ax.set_xlabel(literal(f"loss above {leader}'s\n({bars})"))
    return figure
