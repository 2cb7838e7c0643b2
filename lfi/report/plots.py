"""Plots of a result. Each function returns a figure that belongs to no pyplot window."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..data.names import element_name, find_name
from ..errors import must_be
from ..problem import Choice
from ..problem.parameters import Fixed
from ..record import Record
from .drawing import DATA, MODEL, MOST_PANELS, PARAMETER, literal, panels, time_axis
from .text import number
from .uncertainty import draw_band, plot_pairs

MOST_KEYS = 8


def fit_panels(result: Record) -> tuple[list[str], list[str]]:
    """The outputs and the by-time parameters that :func:`plot_fit` shows."""
    paths = [name for name in result.best if result.parameters[name].varies == "time"]
    return list(result.observed or result.fitted)[:MOST_PANELS], paths[:MOST_PANELS]


def plot_fit(result: Record, only: tuple[list[str], list[str]] | None = None) -> Figure:
    """Each observed output beside its fit, then the path of each by-time parameter."""
    outputs, paths = only or fit_panels(result)
    figure, axes = panels(len(outputs) + len(paths))
    for ax, name in zip(axes, outputs, strict=False):
        _draw_output(ax, result, name)
        draw_band(ax, result, name)
    for ax, name in zip(axes[len(outputs) :], paths, strict=True):
        parameter, value = result.parameters[name], result.best[name]
        if isinstance(parameter, Choice):
            value = parameter.index(value)
            ax.set_yticks(range(parameter.levels), list(map(literal, parameter.options)))
        x = time_axis(ax, result, len(value))
        ax.step(x, value.reshape(len(value), -1), where="post", color=PARAMETER)
        ax.set_title(literal(f"{name} (parameter)"))
    if outputs and axes[0].get_legend_handles_labels()[0]:
        axes[0].legend(frameon=False, fontsize=8 if result.keys else None)
    if only is None:
        title = (
            f"{result.method}, {result.runs} runs, {result.loss_name} loss {number(result.loss)}"
        )
        figure.suptitle(literal(f"{result.name}: {title}" if result.name else title), wrap=True)
    return figure


def plot_generations(result: Record) -> Figure:
    """From ``genetic``: the losses of each generation's ten best."""
    if "individuals" not in result.tables:
        raise must_be("The result's method", "'genetic'", result.method)
    table = result.tables["individuals"]
    best = table[(table["rank"] <= 10) & np.isfinite(table["loss"])].groupby("generation")["loss"]
    figure, (ax,) = panels(1)
    figure.set_size_inches(8, 4)
    ax.boxplot(
        [losses for _, losses in best],
        positions=list(best.groups),
        manage_ticks=False,
        medianprops={"color": MODEL},
        flierprops={"markersize": 3},
    )
    ax.axhline(result.loss, color=PARAMETER, linewidth=1, label="the answer, on fresh seeds")
    ax.set(xlabel="generation", ylabel="loss of the ten best")
    ax.legend(frameon=False)
    return figure


def _draw_output(ax: Axes, result: Record, name: str) -> None:
    ax.set_title(literal(name))
    observed, fitted = (
        result.observed.get(name),
        result.fitted.get(find_name(name, result.fitted) or ""),
    )
    if result.keys and name in result.keyed and observed is not None:
        return _draw_keyed(ax, result, name, observed, fitted)
    if observed is not None and observed.ndim == 2 and min(observed.shape) > 12:  # a map
        ax.imshow(
            np.hstack(
                [m for m in (observed, fitted) if m is not None and m.shape == observed.shape]
            ),
            cmap="Blues",
        )
        ax.set(xticks=[], yticks=[], xlabel="observed, then fitted")
        return
    styles: list[tuple[np.ndarray | None, dict[str, Any]]] = [
        (observed, {"color": DATA, "label": "observed", "linestyle": "", "marker": "o", "ms": 3}),
        (fitted, {"color": MODEL, "label": "fitted", "linewidth": 2}),
    ]
    longest = max(len(np.atleast_1d(values)) for values, _ in styles if values is not None)
    for values, style in styles:
        if values is None or not values.size:
            continue
        if name in result.samples:
            ax.ecdf(values[np.isfinite(values)], color=style["color"], label=style["label"])
            ax.set_ylabel("cumulative share")
        elif values.size == 1:
            ax.bar(style["label"], values.item(), color=style["color"])
        else:
            x, table = time_axis(ax, result, longest, name), values.reshape(len(values), -1)
            filled = ~np.isnan(table).all(axis=1)  # a weekly series on daily rows is one line
            for line in ax.plot(x[: len(values)][filled], table[filled, :12], **style)[1:]:
                line.set_label("_nolegend_")


def _draw_keyed(
    ax: Axes, result: Record, name: str, observed: np.ndarray, fitted: np.ndarray | None
) -> None:
    """A colour for each of the first keys, with dots for the data and a line for the fit."""
    keys = [literal(key) for key in result.keys or ()][:MOST_KEYS]
    if len(keys) < len(result.keys or ()):
        ax.set_title(literal(f"{name} (the first {len(keys)} of {len(result.keys or ()):,})"))
    if name in result.timeless:
        ax.plot(keys, observed[: len(keys)], "o", ms=4, color=DATA, label="observed")
        if fitted is not None:
            ax.plot(keys, fitted[: len(keys)], "_", ms=16, mew=2, color=MODEL, label="fitted")
        return
    x = time_axis(ax, result, len(observed if fitted is None else fitted), name)
    bands = result.tables.get("bands", pd.DataFrame(columns=["output"]))
    for place, key in enumerate(keys):
        ax.plot(x[: len(observed)], observed[:, place], "o", ms=3, color=f"C{place}", label=key)
        if fitted is not None:
            filled = ~np.isnan(fitted[:, place])
            ax.plot(x[filled], fitted[filled, place], color=f"C{place}")
            column = element_name(find_name(name, result.fitted) or name, (place,))
            band = bands[bands["output"] == column]
            if len(band) == len(x):
                ends = band["low"][filled], band["high"][filled]
                ax.fill_between(x[filled], *ends, color=f"C{place}", alpha=0.2, lw=0)


def plot_progress(result: Record) -> Figure:
    """Each run's loss, and the lowest so far."""
    losses = result.history["loss"]
    figure, (ax,) = panels(1)
    ax.plot(losses[:: 1 + len(losses) // 5000], ".", ms=3, color="#aaaaaa", label="one run")
    ax.plot(losses.ffill().cummin(), color=MODEL, label="lowest so far")
    ax.axhline(result.loss, color=PARAMETER, lw=1, label="the answer, on fresh seeds")
    ax.set(xlabel="run", ylabel="loss", yscale="log" if losses.min() > 0 else "linear")
    ax.legend(frameon=False, fontsize=8)
    return figure


def plot_parameters(result: Record) -> Figure:
    """Where each value lies within its range."""
    kinds = result.parameters
    names = [name for name in result.best if not isinstance(kinds[name], Choice | Fixed)][:40]
    figure, (ax,) = panels(1)
    figure.set_figheight(0.28 * len(names) + 1)
    for row, name in enumerate(names):
        places = np.unique(result.parameters[name].to_unit(result.best[name]))[:500]
        ax.plot([0, 1], [row, row], color="#dddddd", lw=4)
        ax.plot(places, np.full(places.size, row), "o", ms=5, color=PARAMETER)
    ax.set_yticks(range(len(names)), list(map(literal, names)))
    ax.set_xticks([0, 1], ["lower bound", "upper bound"])
    ax.set_ylim(len(names) - 0.5, -0.5 - (not names))
    return figure


def plot_clusters(result: Record) -> Figure:
    """Each by-agent parameter's value in each cluster."""
    if result.clusters is None:
        raise must_be("The result", "one with clusters", result.method)
    kinds = result.parameters
    names = [
        n for n in result.best if kinds[n].varies == "agent" and not isinstance(kinds[n], Choice)
    ]
    labels, firsts = np.unique(result.clusters, return_index=True)
    figure, axes = panels(len(names))
    for ax, name in zip(axes, names, strict=True):
        ax.bar(
            labels.astype(str),
            result.best[name][firsts].reshape(len(labels), -1).mean(axis=1),
            color=PARAMETER,
        )
        ax.set(title=literal(name), xlabel="cluster")
    return figure


def plot_sensitivity(study: Record) -> Figure:
    """The largest effects, from the result of a sensitivity analysis."""
    table = study.tables["sensitivity"].head(25)[::-1]
    figure, (ax,) = panels(1)
    figure.set_figheight(0.28 * len(table) + 1)
    ax.barh(
        list(map(literal, table.index)),
        table["effect"],
        color=np.where(table["can_fix"], "#bbbbbb", MODEL),
    )
    ax.set_xlabel(literal(f"{study.details['measure']} (grey: can be fixed)"))
    return figure


KINDS: dict[str, Callable[[Record], Figure]] = {
    "progress": plot_progress,
    "parameters": plot_parameters,
    "clusters": plot_clusters,
    "fit": plot_fit,
    "generations": plot_generations,
    "pairs": plot_pairs,
}
