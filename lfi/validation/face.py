"""Material for experts to judge by eye."""

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..errors import ProblemError, must_be, whole_number
from ..report.text import write_csv

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Path = str | os.PathLike[str]


def plot_traces(
    traces: Any, agents: Sequence[int] | None = None, path: Path | None = None
) -> "Figure":
    """Single agents over time, against the middle 90% of all. ``traces`` is steps × agents.

    By default it shows the most typical agent, the two strangest, and two at random.
    """
    from ..report.drawing import panels, saved

    table = np.asarray(traces, float)
    if table.ndim != 2 or not table.size:
        raise must_be("traces", "an array of steps × agents", table.shape)
    low, middle, high = np.nanquantile(table, [0.05, 0.5, 0.95], axis=1)
    if agents is None:
        order = np.argsort(np.nansum(np.abs(table - middle[:, None]), axis=0))
        at_random = np.random.default_rng(0).choice(order, 2)
        agents = list(dict.fromkeys([order[0], *order[-2:], *at_random]))
    if not all(0 <= agent < table.shape[1] for agent in agents):
        raise must_be("agents", f"numbers from 0 to {table.shape[1] - 1}", agents)
    figure, (ax,) = panels(1)
    ax.fill_between(range(len(table)), low, high, color="#e5e5e5", label="90% of agents")
    for agent in agents:
        ax.plot(table[:, agent], label=f"agent {agent}")
    ax.set_xlabel("step")
    figure.legend(frameon=False, loc="outside right upper", fontsize=8)
    return saved(figure, path)


def animate(frames: Any, path: Path, fps: int = 4) -> None:
    """Write a GIF of a spatial run. ``frames`` is steps × rows × columns, with NaN for no data."""
    from matplotlib.animation import PillowWriter
    from matplotlib.figure import Figure

    stack = np.asarray(frames, float)
    if stack.ndim != 3 or not np.isfinite(stack).any():
        raise must_be("frames", "an array of steps × rows × columns", stack.shape)
    figure = Figure(figsize=(5, 4.4), layout="constrained")
    ax = figure.add_subplot(xticks=[], yticks=[])
    low, high = np.nanmin(stack), np.nanmax(stack)
    image = ax.imshow(stack[0], vmin=low, vmax=high, interpolation="nearest")
    figure.colorbar(image)
    writer = PillowWriter(whole_number("fps", fps))
    with writer.saving(figure, os.fspath(path), dpi=90):
        for step, frame in enumerate(stack):
            image.set_data(frame)
            ax.set_title(f"step {step}")
            writer.grab_frame()


def turing_sheet(
    observed: Mapping[str, Any],
    runs: Sequence[Mapping[str, Any]],
    sheet: Path,
    key: Path,
    seed: int | None = None,
) -> "Figure":
    """Draw each observed series shuffled among its runs, and write which is real to a separate CSV.

    Runs get the data's length, gaps and rounding, which would otherwise give it away. Without a
    seed, the order cannot be worked out.
    """
    from ..report.drawing import DATA, literal, panels, saved

    if not observed or not 1 <= len(runs) < 26:
        raise ProblemError("A Turing test needs an observed series and from 1 to 25 runs.")
    rng, width, answers = np.random.default_rng(seed), len(runs) + 1, []
    figure, axes = panels(len(observed) * width, width)
    figure.set_size_inches(2.4 * width, 1.9 * len(observed) + 0.5)
    for row, (name, values) in enumerate(observed.items()):
        real = np.asarray(values, float)
        exact = (d for d in range(-3, 7) if np.allclose(real, real.round(d), 0, 1e-12, True))
        digits, gaps = next(exact, 12), np.isnan(real)
        made = [np.where(gaps, np.nan, np.round(run[name][: real.size], digits)) for run in runs]
        order, in_row = rng.permutation(width), axes[row * width : (row + 1) * width]
        for column, (ax, which) in enumerate(zip(in_row, order, strict=True)):
            ax.plot([real, *made][which], ".-", ms=2, lw=1, color=DATA)
            ax.set_title(literal(f"{name}: {chr(65 + column)}"), fontsize=9)
            ax.sharey(in_row[0])
            ax.tick_params(labelsize=7, labelleft=column == 0)
        answers.append((name, chr(65 + int(order.argmin()))))
    figure.suptitle("In each row, one series is real. Which?")
    write_csv(pd.DataFrame(answers, columns=["output", "real"]), key)
    return saved(figure, sheet)
