"""Plots of the fit, and of the paths of by-time parameters."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..data.names import element_name, find_name
from ..errors import must_be
from ..problem import Choice
from ..record import Record
from .drawing import (
    DATA,
    GIVEN,
    MODEL,
    MOST_PANELS,
    PARAMETER,
    legend_below,
    literal,
    panels,
    time_axis,
)
from .forecast_plots import draw_future, forecast_bands
from .text import loss_title, number

MOST_KEYS, MOST_LINES = 8, 12


def shown_outputs(result: Record) -> list[str]:
    return list(result.observed or result.fitted)[:MOST_PANELS]


def shown_paths(result: Record) -> list[str]:
    return [name for name in result.best if result.parameters[name].varies == "time"][:MOST_PANELS]


def plot_fit(result: Record) -> Figure:
    """Each observed output beside its fit and forecast, then each by-time parameter."""
    figure = plot_panels(result, shown_outputs(result), shown_paths(result), ahead=True)
    title = f"{result.method}, {result.runs} runs, {loss_title(result)} {number(result.loss)}"
    figure.suptitle(literal(f"{result.name}: {title}" if result.name else title), wrap=True)
    return figure


def plot_paths(result: Record) -> Figure:
    """Each by-time parameter, with its band where there is a posterior."""
    if not shown_paths(result):
        raise must_be("The result", "one with a by-time parameter", list(result.parameters))
    return plot_panels(result, [], shown_paths(result))


def plot_panels(
    result: Record,
    outputs: Sequence[str],
    paths: Sequence[str] = (),
    *,
    ahead: bool = False,
    misses: pd.DataFrame | None = None,
    columns: int = 3,
) -> Figure:
    """``misses`` are the stretches that a validation names."""
    count = len(outputs) + len(paths)
    long = any(np.size((result.observed or result.fitted)[name]) > 1 for name in outputs)
    size = ({1: 9.0, 2: 5.2}.get(count, 4.2), 3.0) if long else (4.2, 2.7)
    figure, axes = panels(count, min(columns, 2) if count == 4 else columns, size)
    futures = forecast_bands(result) if ahead else {}
    for ax, name in zip(axes, outputs, strict=False):
        _draw_output(ax, result, name, futures, ahead)
        if misses is not None:
            _draw_misses(ax, result, name, misses)
    for ax, name in zip(axes[len(outputs) :], paths, strict=True):
        _draw_path(ax, result, name)
    source = "from the posterior" if result.posterior is not None else "at the best fit"
    longer = {"fitted": "mean run at the best fit", "90% band": f"90% of runs {source}"}
    legend_below(figure, longer=longer)
    return figure


def _rows(result: Record, table: str, titles: Sequence[str], count: int) -> pd.DataFrame | None:
    """One series of a table of bands, with a row for each of ``count`` steps."""
    if (bands := result.tables.get(table)) is None:
        return None
    own = bands[bands["output"].isin(titles)].drop_duplicates("step").set_index("step")
    return (
        own[["low", "median", "high"]].astype(float).reindex(range(count)) if len(own) > 1 else None
    )


def _fill(ax: Axes, x: np.ndarray, band: pd.DataFrame, alpha: float = 0.2, **style: Any) -> None:
    """A weekly series on daily rows is one band."""
    filled = band["low"].notna().to_numpy()
    ax.fill_between(
        x[filled], band["low"][filled], band["high"][filled], alpha=alpha, lw=0, **style
    )


def _draw_output(
    ax: Axes, result: Record, name: str, futures: dict[str, pd.DataFrame], ahead: bool
) -> None:
    ax.set_title(literal(name))
    own = find_name(name, result.fitted) or name
    observed, fitted = result.observed.get(name), result.fitted.get(own)
    if observed is not None and fitted is not None and observed.ndim and fitted.ndim:
        continued = any(title == own or title.startswith(f"{own}[") for title in futures)
        if name not in result.samples and (continued or not ahead):
            fitted = fitted[: len(observed)]
    if result.keys and name in result.keyed and observed is not None:
        _draw_keyed(ax, result, name, observed, fitted, futures)
    elif observed is not None and observed.ndim == 2 and min(observed.shape) > MOST_LINES:  # a map
        maps = [m for m in (observed, fitted) if m is not None and m.shape == observed.shape]
        ax.imshow(np.hstack(maps), cmap="Blues")
        ax.set(xticks=[], yticks=[], xlabel="observed, then fitted")
    elif name in result.samples:
        for values, color, label in ((observed, DATA, "observed"), (fitted, MODEL, "fitted")):
            if values is not None and values.size:
                ax.ecdf(values[np.isfinite(values)], color=color, label=label)
        ax.set_ylabel("cumulative share")
    elif all(values is None or values.size <= 1 for values in (observed, fitted)):
        _draw_number(ax, result, own, observed, fitted)
    else:
        _draw_series(ax, result, name, observed, fitted)
        for title, future in list(futures.items())[:100]:
            if title == own or title.startswith(f"{own}["):
                draw_future(ax, future, observed, alone=title == own)


def _draw_number(
    ax: Axes, result: Record, name: str, observed: np.ndarray | None, fitted: np.ndarray | None
) -> None:
    if observed is not None and observed.size:
        ax.plot(0, observed.item(), "o", color=DATA, label="observed", zorder=4)
    if fitted is not None and fitted.size:
        ax.plot([-1, 1], [fitted.item()] * 2, color=MODEL, lw=2, label="fitted")
    bands = result.tables.get("bands", pd.DataFrame(columns=["output"]))
    for row in bands[bands["output"] == name].head(1).itertuples():
        ax.fill_between([-1, 1], row.low, row.high, color=MODEL, alpha=0.2, lw=0, label="90% band")
    ax.set(xticks=[], xlim=(-3, 3))


def _draw_series(
    ax: Axes, result: Record, name: str, observed: np.ndarray | None, fitted: np.ndarray | None
) -> None:
    styles: list[tuple[np.ndarray | None, dict[str, Any]]] = [
        (
            observed,
            {"color": DATA, "label": "observed", "ls": "", "marker": "o", "ms": 3, "zorder": 4},
        ),
        (fitted, {"color": MODEL, "label": "fitted", "linewidth": 2}),
    ]
    tables = [
        (v.reshape(len(np.atleast_1d(v)), -1), s) for v, s in styles if v is not None and v.size
    ]
    x = time_axis(ax, result, max(len(table) for table, _ in tables), name)
    for table, style in tables:
        filled = ~np.isnan(table).all(axis=1)  # a weekly series on daily rows is one line
        for line in ax.plot(x[: len(table)][filled], table[filled, :MOST_LINES], **style)[1:]:
            line.set_label("_nolegend_")
    own, width = find_name(name, result.fitted) or name, tables[0][0].shape[1]
    for place in [(), *((i,) for i in range(min(width, MOST_LINES)))]:
        titles = [element_name(name, place), element_name(own, place)]
        if (band := _rows(result, "bands", titles, len(x))) is not None:
            _fill(ax, x, band, color=MODEL, label="90% band")
        if width == 1 and (band := _rows(result, "given_past", titles, len(x))) is not None:
            at, band = x[band["median"].notna()], band.dropna(subset="median")
            ax.plot(at, band["median"], color=GIVEN, lw=1.2, label="given the past: median")
            for end in ("low", "high"):
                ax.plot(at, band[end], ":", color=GIVEN, lw=0.9, label="given the past: 90%")


def _draw_keyed(
    ax: Axes,
    result: Record,
    name: str,
    observed: np.ndarray,
    fitted: np.ndarray | None,
    futures: dict[str, pd.DataFrame],
) -> None:
    """A colour for each of the first keys, with dots for the data and a line for the fit."""
    keys, own = (result.keys or [])[:MOST_KEYS], find_name(name, result.fitted) or name
    if len(keys) < len(result.keys or ()):
        ax.set_title(literal(f"{name} (the first {len(keys)} of {len(result.keys or ()):,})"))
    if name in result.timeless:
        names = list(map(literal, keys))
        ax.plot(names, observed[: len(keys)], "o", ms=4, color=DATA, label="observed")
        if fitted is not None:
            ax.plot(names, fitted[: len(keys)], "_", ms=16, mew=2, color=MODEL, label="fitted")
        return
    x = time_axis(ax, result, len(observed if fitted is None else fitted), name)
    for place, key in enumerate(keys):
        color = f"C{place}"
        ax.plot(x[: len(observed)], observed[:, place], "o", ms=3, color=color, label=f" {key}")
        if fitted is None:
            continue
        filled, at = ~np.isnan(fitted[:, place]), x
        ax.plot(x[filled], fitted[filled, place], color=color, label="fitted")
        band, label = _rows(result, "bands", [element_name(own, (place,))], len(x)), "90% band"
        if (future := futures.get(f"{own}[{key}]")) is not None:
            ax.plot(
                future.index.to_numpy(), future[0.5], "--", color=color, label="forecast: median"
            )
            at = np.append(x[: 0 if band is None else len(x)], future.index.to_numpy())
            band = pd.concat([band, future.rename(columns={0.05: "low", 0.95: "high"})])
            label = "90% of runs, then of the forecast"
        if band is not None:
            _fill(ax, at, band, color=color, label=label)


def _draw_misses(ax: Axes, result: Record, name: str, misses: pd.DataFrame) -> None:
    """A miss of the whole series needs no pointing at."""
    observed = result.observed.get(name)
    if observed is None or not observed.ndim or name in (*result.samples, *result.timeless):
        return
    x = result.labels(len(observed), name).to_numpy()
    own = misses[
        [str(title) == name or str(title).startswith(f"{name}[") for title in misses.index]
    ]
    for first, last in own[["first_row", "last_row"]].dropna().astype(int).to_numpy()[:MOST_KEYS]:
        if first >= 0 and last - first < 0.9 * len(x):
            ends = x[first], x[min(last, len(x) - 1)]
            ax.axvspan(*ends, color="#c4352b", alpha=0.12, lw=3, label="where the model misses")


def _draw_path(ax: Axes, result: Record, name: str) -> None:
    parameter, value = result.parameters[name], result.best[name]
    if isinstance(parameter, Choice):
        value = parameter.index(value)
        ax.set_yticks(range(parameter.levels), list(map(literal, parameter.options)))
    x = time_axis(ax, result, len(value))
    table = value.reshape(len(value), -1)
    ax.step(x, table, where="post", color=PARAMETER)[0].set_label("parameter: best fit")
    bands = {} if isinstance(parameter, Choice) else result.paths
    for index in list(np.ndindex(parameter.shape))[:MOST_LINES]:
        if (band := bands.get(element_name(name, index))) is not None:
            ax.step(
                x, band["median"], ":", where="post", color=PARAMETER, label="parameter: median"
            )
            _fill(ax, x, band, color=PARAMETER, step="post", label="parameter: 90% interval")
    rows = result.data_steps or max((len(v) for v in result.observed.values() if v.ndim), default=0)
    if 0 < rows < len(x):
        ax.axvline(x[rows - 1], color="#888888", lw=0.8, ls="--", label="the data ends")
    ax.set_title(literal(f"{name} (parameter)"))
