"""The plot of the fit: a panel for each output and by-time parameter."""

import itertools
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..data.names import element_name, find_name
from ..errors import MethodError, must_be
from ..record import Record
from . import drawing
from .columns import reported
from .distribution_plots import draw_part, draw_sample, parts
from .drawing import DATA, GIVEN, MODEL, MOST_LINES, MOST_PANELS, Panel, draw_band, literal
from .forecast_plots import draw_future, forecast_bands
from .path_plots import path_panels
from .selection import ALL, Selection
from .text import loss_title, number

MOST_MISSES, MOST_TICKS = 8, 30
Style = dict[str, Any]
DOTS: Style = {"color": DATA, "label": "observed", "ls": "", "marker": "o", "ms": 3, "zorder": 4}
LINE: Style = {"color": MODEL, "label": "fitted", "linewidth": 2}


def shown_outputs(result: Record, chosen: Selection = ALL) -> list[str]:
    names = dict.fromkeys(result.observed or result.fitted)
    names |= {n: None for n in result.fitted if chosen.series and not find_name(n, names)}
    return list(filter(chosen.output, names))[:MOST_PANELS]


def shown_paths(result: Record, chosen: Selection = ALL) -> list[str]:
    names = [name for name, (kind, _) in reported(result).items() if kind.by_time]
    return list(filter(chosen.value, names))[:MOST_PANELS]


def plot_fit(result: Record, chosen: Selection = ALL) -> Figure:
    """Each observed output beside its fit and forecast, then each by-time parameter."""
    outputs, paths = shown_outputs(result, chosen), shown_paths(result, chosen)
    if chosen.parameters and not outputs + paths:
        raise MethodError("Those parameters do not vary by time: plot them with kind='parameters'.")
    figure = plot_panels(result, outputs, paths, ahead=True, chosen=chosen)
    title = f"{result.method}, {result.runs} runs, {loss_title(result)} {number(result.loss)}"
    title = ", ".join(filter(None, [title, figure.get_suptitle()]))
    figure.suptitle(literal(f"{result.name}: {title}" if result.name else title), wrap=True)
    return figure


def plot_paths(result: Record, chosen: Selection = ALL) -> Figure:
    """Each by-time parameter, with its band where there is a posterior."""
    if not (paths := shown_paths(result, chosen)):
        raise must_be("The result", "one with a by-time parameter", list(result.parameters))
    return plot_panels(result, [], paths, chosen=chosen)


def plot_panels(
    result: Record,
    outputs: Sequence[str],
    paths: Sequence[str] = (),
    *,
    ahead: bool = False,
    misses: pd.DataFrame | None = None,
    columns: int = 3,
    chosen: Selection = ALL,
) -> Figure:
    """``misses`` are the stretches that a validation names. Sites are small multiples."""
    futures = forecast_bands(result) if ahead else {}
    groups = [_output_panels(result, name, futures, ahead, misses, chosen) for name in outputs]
    groups += [path_panels(result, name, chosen) for name in paths]
    single = sum(len(group) == 1 for group in groups)
    room = max((MOST_PANELS - single) // max(len(groups) - single, 1), 1)
    if chosen.sites is not None or any("[" in title for title in chosen.series or ()):
        room = MOST_PANELS
    drawn = [draw for group in groups for draw in drawing.evenly(group, room)]
    count = len(drawn)
    long = any(np.size(result.observed.get(n, result.fitted.get(n))) > 1 for n in outputs)  # type: ignore[arg-type]
    size = ({1: 9.0, 2: 5.2}.get(count, 4.2), 3.0) if long else drawing.USUAL
    if many := count > max(len(groups), 9):
        size, columns = drawing.SMALL, columns + 1
    figure, axes = drawing.panels(count, min(columns, 2) if count == 4 else columns, size)
    for ax, draw in zip(axes, drawn, strict=True):
        draw(ax)
        if many:
            ax.set_xlabel("")
            ax.title.set_fontsize(10)
            ax.tick_params(labelsize=8)
    if count < (whole := sum(map(len, groups))):
        figure.suptitle(f"{count} of {whole:,} panels: plot(sites=, series=) chooses others")
    source = "from the posterior" if result.posterior is not None else "at the best fit"
    longer = {"fitted": "mean run at the best fit", "90% band": f"90% of runs {source}"}
    drawing.legend_below(figure, longer=longer)
    return figure


def _output_panels(
    result: Record,
    name: str,
    futures: dict[str, pd.DataFrame],
    ahead: bool,
    misses: pd.DataFrame | None,
    chosen: Selection,
) -> list[Panel]:
    if name in result.individuals:
        return [partial(draw_part, title=t, rows=rows) for t, rows in parts(result, name)]
    output = find_name(name, result.fitted) or name
    observed, fitted = result.observed.get(name), result.fitted.get(output)
    if observed is not None and fitted is not None and observed.ndim and fitted.ndim:
        continued = any(title == output or title.startswith(f"{output}[") for title in futures)
        if name not in result.samples and (continued or not ahead):
            fitted = fitted[: len(observed)]

    def draw(ax: Axes, place: int | None = None) -> None:
        site, data, fit = "", observed, fitted
        if place is not None and result.keys:
            site = f"[{result.keys[place]}]"
            data, fit = (None if v is None else v[:, place] for v in (observed, fitted))
        ax.set_title(literal(name + site))
        _draw_output(ax, result, name, site, data, fit, futures)
        if misses is not None:
            _draw_misses(ax, result, name, site, misses)

    if not (result.keys and name in result.keyed and observed is not None):
        return [draw]
    places = chosen.places(name, result.keys)
    if name in result.timeless:
        return [lambda ax: _draw_by_site(ax, result, name, observed, fitted, places)]
    return [partial(draw, place=place) for place in places]


def _band(result: Record, table: str, titles: Sequence[str], count: int) -> pd.DataFrame | None:
    """One series of a table of bands, with a row for each of ``count`` steps."""
    if (bands := result.tables.get(table)) is None:
        return None
    rows = bands[bands["output"].isin(titles)].drop_duplicates("step").set_index("step")
    if len(rows) < 2:
        return None
    return rows[["low", "median", "high"]].astype(float).reindex(range(count))


def _draw_output(
    ax: Axes,
    result: Record,
    name: str,
    site: str,
    observed: np.ndarray | None,
    fitted: np.ndarray | None,
    futures: dict[str, pd.DataFrame],
) -> None:
    """``site`` is what follows the name in a title, as ``[Ohio]``."""
    output = (find_name(name, result.fitted) or name) + site
    if observed is not None and observed.ndim == 2 and min(observed.shape) > MOST_LINES:  # a map
        maps = [m for m in (observed, fitted) if m is not None and m.shape == observed.shape]
        ax.imshow(np.hstack(maps), cmap="Blues")
        ax.set(xticks=[], yticks=[], xlabel="observed, then fitted")
    elif observed is not None and name in result.samples:
        draw_sample(ax, observed, fitted)
    elif all(values is None or values.size <= 1 for values in (observed, fitted)):
        _draw_number(ax, result, output, observed, fitted)
    else:
        _draw_series(ax, result, name, site, observed, fitted)
        titles = (title for title in futures if title == output or title.startswith(f"{output}["))
        for title in itertools.islice(titles, 100):
            draw_future(ax, futures[title], observed, alone=title == output)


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
    ax: Axes,
    result: Record,
    name: str,
    site: str,
    observed: np.ndarray | None,
    fitted: np.ndarray | None,
) -> None:
    tables = [
        (values.reshape(len(np.atleast_1d(values)), -1), style)
        for values, style in ((observed, DOTS), (fitted, LINE))
        if values is not None and values.size
    ]
    x = drawing.time_axis(ax, result, max(len(table) for table, _ in tables), name)
    for table, style in tables:
        filled = ~np.isnan(table).all(axis=1)  # a weekly series on daily rows is one line
        for line in ax.plot(x[: len(table)][filled], table[filled, :MOST_LINES], **style)[1:]:
            line.set_label("_nolegend_")
    output, width = find_name(name, result.fitted) or name, tables[0][0].shape[1]
    for place in [(), *((i,) for i in range(min(width, MOST_LINES)))]:
        titles = [element_name(name + site, place), element_name(output + site, place)]
        if (band := _band(result, "bands", titles, len(x))) is not None:
            draw_band(ax, x, band, color=MODEL, label="90% band")
        if width == 1 and (band := _band(result, "given_past", titles, len(x))) is not None:
            at, band = x[band["median"].notna()], band.dropna(subset="median")
            ax.plot(at, band["median"], color=GIVEN, lw=1.2, label="given the past: median")
            for end in ("low", "high"):
                ax.plot(at, band[end], ":", color=GIVEN, lw=0.9, label="given the past: 90%")


def _draw_by_site(
    ax: Axes,
    result: Record,
    name: str,
    observed: np.ndarray,
    fitted: np.ndarray | None,
    places: list[int],
) -> None:
    """One number a site: side by side, or for many sites against each other."""
    ax.set_title(literal(name))
    if fitted is not None and len(places) > MOST_TICKS:
        ax.plot(fitted[places], observed[places], "o", ms=2, color=DATA, label="observed")
        ax.axline((np.nanmean(fitted),) * 2, slope=1, color=MODEL, label="fitted")
        ax.set(xlabel="fitted", ylabel="observed")
        return
    names = [literal((result.keys or [])[place]) for place in places[:MOST_TICKS]]
    ax.plot(names, observed[places[:MOST_TICKS]], "o", ms=4, color=DATA, label="observed")
    if fitted is not None:
        ax.plot(names, fitted[places], "_", ms=12, mew=2, color=MODEL, label="fitted")
    ax.tick_params(axis="x", labelrotation=90 * (len(names) > 5))


def _draw_misses(ax: Axes, result: Record, name: str, site: str, misses: pd.DataFrame) -> None:
    """A miss of the whole series needs no pointing at."""
    observed, title = result.observed.get(name), name + site
    if observed is None or not observed.ndim or name in (*result.samples, *result.timeless):
        return
    x = result.labels(len(observed), name).to_numpy()
    rows = misses[[str(t) == title or str(t).startswith(f"{title}[") for t in misses.index]]
    for first, last in (
        rows[["first_row", "last_row"]].dropna().astype(int).to_numpy()[:MOST_MISSES]
    ):
        if first >= 0 and last - first < 0.9 * len(x):
            ends = x[first], x[min(last, len(x) - 1)]
            ax.axvspan(*ends, color="#c4352b", alpha=0.12, lw=3, label="where the model misses")
