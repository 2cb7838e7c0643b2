"""Plots of a result. Each function returns a figure that belongs to no pyplot window."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..errors import must_be
from ..problem import Choice
from ..problem.objective import find_name
from .drawing import DATA, MODEL, MOST_PANELS, PARAMETER, literal, panels, time_axis
from .text import number
from .uncertainty import draw_band, plot_pairs

if TYPE_CHECKING:
    from ..comparison import Comparison
    from ..result import Result


def plot_fit(result: "Result") -> Figure:
    """Each observed output beside its fit, then the path of each by-time parameter."""
    outputs = list(result.observed or result.fitted)[:MOST_PANELS]
    paths = [n for n in result.best if result.parameters[n].varies == "time"][:MOST_PANELS]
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
        axes[0].legend(frameon=False)
    title = f"{result.method}, {result.runs} runs, {result.loss_name} loss {number(result.loss)}"
    figure.suptitle(literal(f"{result.name}: {title}" if result.name else title))
    return figure


def plot_comparison(comparison: "Comparison") -> Figure:
    """Each method's median loss against runs, with the range over seeds."""
    figure, (ax,) = panels(1)
    figure.set_size_inches(7.5, 4.5)
    curves = comparison.curves.replace(np.inf, np.nan)
    # A method may leave a few runs unspent; its answers still belong at one point.
    answers = ~curves.duplicated(["method", "seed"], keep="last")
    curves.loc[answers, "runs"] = curves["runs"].max()
    lines = {}
    for method in comparison.table.index:
        band = (
            curves[curves["method"] == method].groupby("runs")["loss"].agg(["min", "median", "max"])
        )
        (lines[method],) = ax.plot(band.index, band["median"], marker="o", ms=4)
        ax.fill_between(
            band.index, band["min"], band["max"], color=lines[method].get_color(), alpha=0.15, lw=0
        )
    marks = {
        "true parameters": (comparison.floor, "-"),
        "flat line": (comparison.flat_line_loss, ":"),
        "target": (comparison.target, "--"),
    }
    for label, (value, style) in marks.items():
        if value is not None and np.isfinite(value):
            lines[f"({label})"] = ax.axhline(value, color=DATA, linestyle=style, linewidth=0.8)
    ax.set(xscale="log", xlabel="simulator runs", ylabel="loss on fresh seeds")
    ax.set_yscale("log" if curves["loss"].min() > 0 else "linear")
    figure.legend(lines.values(), map(literal, lines), frameon=False, loc="outside right upper")
    return figure


def plot_generations(result: "Result") -> Figure:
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


def _draw_output(ax: Axes, result: "Result", name: str) -> None:
    ax.set_title(literal(name))
    observed, fitted = (
        result.observed.get(name),
        result.fitted.get(find_name(name, result.fitted) or ""),
    )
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
            x = time_axis(ax, result, longest)[: len(values)]
            for line in ax.plot(x, values.reshape(len(values), -1)[:, :12], **style)[1:]:
                line.set_label("_nolegend_")


KINDS = {"fit": plot_fit, "generations": plot_generations, "pairs": plot_pairs}
