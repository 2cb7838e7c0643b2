"""For ``lfi check``: which of the model's steps meet which rows of the data."""

import textwrap

import numpy as np

from ..problem import Problem
from ..problem.outputs import Outputs
from ..report.text import aligned, number, step_label

MOST_SERIES, FIRST_ROWS = 6, 3


def describe_matching(problem: Problem, run: Outputs) -> str:
    objective = problem.objective
    names = [name for name in objective.fitted_names if name in objective.observed.series]
    seen, plans = objective.matcher.see(run), objective.matcher.usual_plans(names)
    steps = objective.labels(run)[0]
    rows = [("series", "row", "model step", "observed", "this run")]
    for name in [name for name in names if name in seen.rows][:MOST_SERIES]:
        data, ours = (v.reshape(len(v), -1) for v in (problem.observed[name], seen.rows[name]))
        filled = np.flatnonzero(~np.isnan(data).all(axis=1))
        for row in dict.fromkeys([*filled[:FIRST_ROWS], *filled[-1:]]):
            if len(filled) > FIRST_ROWS + 1 and row == filled[-1]:
                rows.append(("", "...", "", "", ""))
            met = np.unique([plans[name].first[row], plans[name].stop[row] - 1] if plans else [row])
            where = " to ".join(map(str, met))
            if objective.matcher.numbered and problem.time is not None:
                where = str(problem.time[row])
            elif steps is not None:
                where += f" ({' to '.join(step_label(steps, step) for step in met)})"
            if len(met) > 1:
                where += f", {objective.matcher.rule(name).over}"
            column = int(np.argmin(np.isnan(data[row])))
            label = f"row {row}" if problem.time is None else step_label(problem.time, row)
            values = number(data[row, column]), number(ours[row, column])
            rows.append((name if row == filled[0] else "", label, where, *values))
    notes = [said for said, _ in objective.notes()]
    if len(names) > MOST_SERIES:
        notes.insert(0, f"{len(names) - MOST_SERIES:,} more series are not shown.")
    if seen.short:
        notes.append(
            f"This run ended after {seen.short.length} steps, before the data does. From there, "
            f"{', '.join(seen.short.done[:5])}."
        )
    wrapped = (textwrap.indent(textwrap.fill(note, 98), "  ") for note in notes)
    return "\n".join(["Matching:", aligned(rows, "  "), *wrapped])
