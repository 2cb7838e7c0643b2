"""Plots of a result. Each function returns a figure that belongs to no pyplot window."""

from collections.abc import Callable

import numpy as np
from matplotlib.figure import Figure

from ..errors import must_be
from ..problem import Choice, Integer, Real, Shares
from ..record import Record
from .answer import first_of_each
from .columns import Columns, reported
from .drawing import DATA, MODEL, PARAMETER, label_rows, legend_below, literal, one_panel, panels
from .fit_plots import plot_fit, plot_paths
from .forecast_plots import plot_forecast
from .selection import ALL, Selection
from .site_plots import plot_sites
from .state_plots import plot_states
from .text import loss_title
from .uncertainty import plot_pairs

MOST_VALUES = 40


def plot_generations(result: Record) -> Figure:
    """From ``genetic``: the losses of each generation's ten best."""
    if "individuals" not in result.tables:
        raise must_be("The result's method", "'genetic'", result.method)
    table = result.tables["individuals"]
    best = table[(table["rank"] <= 10) & np.isfinite(table["loss"])].groupby("generation")["loss"]
    figure, ax = one_panel(8, 4)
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


def plot_progress(result: Record) -> Figure:
    """Each run's loss, and the lowest so far."""
    losses = result.history["loss"]
    figure, (ax,) = panels(1)
    ax.plot(losses[:: 1 + len(losses) // 5000], ".", ms=3, color="#aaaaaa", label="one run")
    ax.plot(losses.ffill().cummin(), color=MODEL, label="lowest so far")
    ax.axhline(result.loss, color=PARAMETER, lw=1, label="the answer, on fresh seeds")
    ax.set(xlabel="run", ylabel=loss_title(result), yscale="log" if losses.min() > 0 else "linear")
    ax.legend(frameon=False, fontsize=8)
    return figure


def plot_parameters(result: Record, chosen: Selection = ALL) -> Figure:
    """Where each value lies within its range, with its interval where there is a posterior."""
    ordered = [v for v in chosen.values(result) if isinstance(v.kind, Real | Integer | Shares)]
    rows = first_of_each(ordered, MOST_VALUES)
    figure, ax = one_panel(6, 0.28 * len(rows) + 1)
    for row, (_, _, best, samples, kind) in enumerate(rows):
        assert kind is not None
        ax.plot([0, 1], [row, row], color="#e4e4e4", lw=5)
        if samples is not None:
            ends = kind.to_unit(samples.quantile([0.05, 0.95]))
            ax.plot(ends, [row, row], color=MODEL, alpha=0.6, lw=5, label="90% interval")
        places = np.unique(kind.to_unit(best))[:500]
        ax.plot(places, np.full(places.size, row), "o", ms=5, color=PARAMETER, label="best fit")
    label_rows(ax, [row.title[:45] for row in rows])
    ax.set_xticks([0, 1], ["lower bound", "upper bound"])
    legend_below(figure)
    return figure


def plot_clusters(result: Record, chosen: Selection = ALL) -> Figure:
    """Each by-agent parameter's value in each cluster."""
    if result.clusters is None:
        raise must_be("The result", "one with clusters", result.method)
    by_agent = {
        name: best
        for name, (kind, best) in reported(result).items()
        if kind.varies == "agent" and not isinstance(kind, Choice) and chosen.value(name)
    }
    numbers, firsts = np.unique(result.clusters, return_index=True)
    labels = list(map(literal, result.cluster_names or numbers))
    figure, axes = panels(len(by_agent))
    for ax, (name, best) in zip(axes, by_agent.items(), strict=True):
        means = best[firsts].reshape(len(labels), -1).mean(axis=1)
        ax.bar(labels, means, color=PARAMETER, label="best fit")
        posterior = result.tables.get("posterior")
        samples = None if posterior is None else Columns(result, name).read(posterior)
        if samples is not None and samples.ndim == 2:
            low, high = np.quantile(samples, [0.05, 0.95], axis=0)
            ax.vlines(labels, low, high, DATA, label="90% interval")
        ax.set(title=literal(name), xlabel="cluster")
        ax.tick_params(axis="x", labelrotation=30 * (sum(map(len, labels)) > 35))
    legend_below(figure)
    return figure


def plot_sensitivity(study: Record) -> Figure:
    """The largest effects, from the result of a sensitivity analysis."""
    table = study.tables["sensitivity"].head(25)[::-1]
    figure, ax = one_panel(5, 0.28 * len(table) + 1)
    colors = np.where(table["can_fix"], "#bbbbbb", MODEL)
    ax.barh(list(map(literal, table.index)), table["effect"], color=colors)
    ax.set_xlabel(literal(f"{study.details['measure']} (grey: can be fixed)"))
    return figure


KINDS: dict[str, Callable[[Record, Selection], Figure]] = {
    "progress": lambda result, _: plot_progress(result),
    "parameters": plot_parameters,
    "clusters": plot_clusters,
    "fit": plot_fit,
    "forecast": plot_forecast,
    "paths": plot_paths,
    "states": plot_states,
    "generations": lambda result, _: plot_generations(result),
    "sites": plot_sites,
    "pairs": plot_pairs,
}
