"""The values of sites, as a forest plot."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..errors import MethodError
from ..problem import Choice
from ..record import Record
from .columns import Columns, reported
from .drawing import GIVEN, MODEL, PARAMETER, legend_below, literal, log_axis, panels
from .selection import ALL, Selection

MOST_FORESTS, MOST_LABELS = 6, 60
ROW = 0.17  # inches


def site_values(result: Record, chosen: Selection = ALL) -> list[tuple[str, int]]:
    """Each value that varies by site alone: its parameter, and the place of its element."""
    return [
        (name, element)
        for name, (kind, _) in reported(result).items()
        if kind.varies == "site" and not isinstance(kind, Choice) and chosen.value(name)
        for element in range(math.prod(kind.shape))
    ][:MOST_FORESTS]


def plot_sites(result: Record, chosen: Selection = ALL) -> Figure:
    """Each site's values, with their intervals, in the order of the first."""
    if not (shown := site_values(result, chosen)):
        raise MethodError("This result has no value that varies by site alone.")
    sites = result.sites or []
    places = np.array(chosen.places(shown[0][0], sites, output=False) or range(len(sites)))
    tables = [_ends(result, name, element) for name, element in shown]
    places = places[np.argsort(tables[0][1, places], kind="stable")]
    named = len(places) <= MOST_LABELS
    height = ROW * min(len(places), MOST_LABELS if named else MOST_LABELS // 2) + 0.9
    figure, axes = panels(len(shown), 3, (3.6, height))
    for number, (ax, (name, element), ends) in enumerate(zip(axes, shown, tables, strict=True)):
        _draw_forest(ax, result, name, element, ends[:, places], named)
        labels = [literal(sites[place][:30]) for place in places] * (named and not number % 3)
        ax.set_yticks(range(len(labels)), labels, fontsize=8)
        ax.set_ylabel(f"{len(places):,} sites, in order" * (not named and not number % 3))
    legend_below(figure)
    return figure


def _ends(result: Record, name: str, element: int) -> np.ndarray:
    """Low, median and high by sites; without a posterior, the best fit thrice."""
    columns = Columns(result, name)
    samples = None if result.posterior is None else columns.read(result.tables["posterior"])
    samples = reported(result)[name][1][None] if samples is None else samples
    by_site = samples.reshape(*samples.shape[:2], -1)[..., element]
    return np.asarray(np.quantile(by_site, [0.05, 0.5, 0.95], axis=0))


def _draw_forest(
    ax: Axes, result: Record, name: str, element: int, ends: np.ndarray, named: bool
) -> None:
    kind, rows = reported(result)[name][0], np.arange(ends.shape[1])
    posterior = result.tables.get("posterior")
    if posterior is not None:
        width = 2.5 if named else 0.5
        ax.hlines(rows, ends[0], ends[2], MODEL, lw=width, alpha=0.6, label="90% interval")
    label = "best fit" if posterior is None else "median"
    ax.plot(ends[1], rows, "o", ms=4 if named else 1.5, color=PARAMETER, label=label)
    if posterior is not None and (mean := posterior.get(f"{name}.mean")) is not None:
        ends = mean.quantile([0.05, 0.95])
        ax.axvspan(*ends, color=GIVEN, alpha=0.2, lw=0, zorder=0, label="pooled mean: 90%")
    if getattr(kind, "log", False):
        log_axis(ax)
    ax.set(title=literal(result._titles.of(name, kind.shape)[element]), ylim=(-1, len(rows)))
