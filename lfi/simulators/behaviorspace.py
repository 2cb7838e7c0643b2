"""What a run of NetLogo's BehaviorSpace gave: its errors, and its rows against the data's."""

import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from ..data.names import find_name
from ..errors import ProblemError
from ..problem.outputs import Labelled, Outputs
from ..problem.simulator import Outline
from ..problem.time.steps import StepRows, counts_steps
from ..scratch import LAST_WORDS
from .rows import carried_on, lined_up, stopped_early

_ERROR = re.compile(rb"Run #\d+, (?:RUNTIME ERROR|JAVA EXCEPTION): .*")


def runtime_error(logs: Path) -> str | None:
    """NetLogo prints it, fills its table with stale values, and exits with 0."""
    for path in (logs / LAST_WORDS, logs / "stdout"):
        if match := _ERROR.search(path.read_bytes()):
            return match[0].decode(errors="replace").partition(", ")[2].strip()[:300]
    return None


def by_tick(
    outputs: Outputs,
    ticks: np.ndarray,
    outline: Outline,
    after_stop: Mapping[str, float],
    steps: int | None,
    limit: int | None,
) -> Outputs:
    """Metrics are lined up as a Mesa model's are. ``limit`` is the experiment's, if known."""
    if outline.continues:
        raise ProblemError("For NetLogo, give after_stop= to the simulator, not the problem.")
    names = (find_name(name, outputs) for name in outline.observed.samples)
    last = {name: outputs[name][-1] for name in names if name and outputs[name].ndim > 1}
    series = {name: values for name, values in outputs.items() if name not in last}
    if outline.clocked and (len(ticks) > 1 or not ticks[0]):
        run: Outputs = _on_clock(series, ticks, outline, after_stop, steps or 0)
    elif ticks[0] or (np.diff(ticks) != 1).any():
        run = series | {"step": ticks} if outline.parameters and len(ticks) > 1 else series
    else:
        run = _in_rows(series, len(ticks), outline, after_stop, steps, limit)
    run.update({name: values[~np.isnan(values)] for name, values in last.items()})
    return run


def _in_rows(
    series: Outputs,
    count: int,
    outline: Outline,
    after_stop: Mapping[str, float],
    steps: int | None,
    limit: int | None,
) -> Labelled:
    data = outline.observed
    rows = StepRows.of(data.time, steps, True, limit) if steps else None
    if rows and limit and rows.needed > limit + 1:
        raise ProblemError(
            f"The data reaches tick {rows.needed - 1}, but {{steps}} is its number of rows, "
            f"{limit}. Write the time limit as a number."
        )
    length = max(rows.needed if rows else 0, (limit or 0) + 1)
    lined = lined_up(carried_on(series, length, after_stop), rows, outline)
    run = Labelled({name: v[:steps] if v.ndim else v for name, v in lined.items()})
    run.numbered = counts_steps(data.time)
    if rows and count < rows.needed and data.series:
        run.short = stopped_early(count, outline.sources, series, after_stop)
    return run


def _on_clock(
    series: Outputs,
    ticks: np.ndarray,
    outline: Outline,
    after_stop: Mapping[str, float],
    steps: int,
) -> Labelled:
    labels = StepRows(ticks.astype(int)).carried_to(steps)
    run = Labelled(carried_on(series, len(labels), after_stop))
    run.times = dict.fromkeys(run, pd.Index(labels, name="step"))
    if len(labels) > len(ticks):
        run.short = stopped_early(len(ticks), outline.sources, series, after_stop)
    return run
