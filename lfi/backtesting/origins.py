"""Where the data is cut, and the problem as it stood there."""

import numbers
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..data.names import find_name
from ..data.observed import Observed
from ..data.timeline import label_text
from ..errors import DataWarning, ProblemError, must_be, whole_number
from ..problem import Problem
from ..problem.time.clock import places

FEWEST_ROWS = 8  # up to an origin
USUAL_ORIGINS = 4


def fitted_series(problem: Problem) -> dict[str, np.ndarray]:
    """The observed series that count in the fit."""
    objective = problem.objective
    return {n: v for n, v in objective.observed.series.items() if n in objective.fitted_names}


def row_labels(problem: Problem) -> pd.Index:
    return problem.objective.row_labels(problem.objective.observed.steps or 0)


def plan(problem: Problem, origins: Any, horizon: int | None) -> tuple[list[int], int]:
    """How many rows each origin has seen, and the horizon."""
    series = fitted_series(problem).values()
    seen = {row for v in series for row in np.nonzero(~np.isnan(v))[0].tolist()}
    rows = np.array(sorted(seen), int)
    if len(rows) <= FEWEST_ROWS:
        raise ProblemError(
            f"A backtest needs a series of more than {FEWEST_ROWS} observed rows, and the data "
            f"has {len(rows)}."
        )
    least, end, labels = int(rows[FEWEST_ROWS - 1]) + 1, int(rows[-1]) + 1, row_labels(problem)
    if horizon is None:
        horizon = int(np.clip((end - rows[0]) // 8, 1, end - least))
    elif whole_number("horizon", horizon) > end - least:
        raise must_be("horizon", f"at most {end - least} rows for this data", horizon)
    if origins is None or isinstance(origins, numbers.Real):
        count = USUAL_ORIGINS if origins is None else whole_number("origins", origins)
        last = end - horizon
        first = max(least, min(int(rows[len(rows) // 2]), last - count + 1))
        if origins is not None and count > last - first + 1:
            raise must_be("origins", f"at most {last - first + 1} with this horizon", origins)
        return sorted(set(np.linspace(last, first, count).round().astype(int).tolist())), horizon
    cuts = sorted({_cut(labels, label) for label in _listed(origins)})
    if not cuts or cuts[0] < least or cuts[-1] >= end:
        ends = f"from {label_text(labels, least - 1)} to {label_text(labels, end - 2)}"
        raise must_be("origins", f"a count, or labels {ends}", origins)
    return cuts, horizon


def moments(problem: Problem, origins: Any, cuts: list[int]) -> list[float]:
    """The place in time of each origin: the label that was given, or else its last row's."""
    labels = row_labels(problem)
    by_cut = dict(zip(cuts, places(labels)[np.subtract(cuts, 1)].tolist(), strict=True))
    for label in [] if origins is None or isinstance(origins, numbers.Real) else _listed(origins):
        cut = _cut(labels, label)
        place = pd.Index([pd.Timestamp(label) if labels.dtype.kind == "M" else float(label)])
        by_cut[cut] = max(by_cut[cut], float(places(place)[0]))
    return list(by_cut.values())


def _listed(origins: Any) -> list[Any]:
    return [origins] if isinstance(origins, str) or not np.iterable(origins) else list(origins)


def _cut(labels: pd.Index, label: Any) -> int:
    """The rows up to a label, and its own."""
    dated = labels.dtype.kind == "M"
    try:
        if dated and isinstance(label, numbers.Real):
            raise ValueError
        place = pd.Timestamp(label) if dated else float(label)
        return int((labels <= place).sum())
    except (TypeError, ValueError):
        kind = "a date" if dated else "a number"
        raise must_be("an origin", f"{kind}, as the data's rows are labelled", label) from None


def up_to(
    problem: Problem,
    rows: int,
    names: Sequence[str],
    loss: Any = None,
    data: Observed | None = None,
) -> Problem:
    """The problem with the first rows of these series, or of other ``data`` for them.
    Its runs go as far as before."""
    objective, loss = problem.objective, loss or problem.loss
    given = objective.output_weights
    kept = list(names) if objective.summaries is None else list(given)
    weights = {name: given[name] for name in kept if given.get(name, 1) != 1}
    # These were said of the whole data.
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        return problem.replace(
            observed=(data or objective.observed).head(rows, names),
            observe={name: rule for name, rule in problem.observe.items() if name in names},
            steps=problem.steps,
            weights=weights or None,
            components=None,
            loss=_on_rows_seen(loss) if callable(loss) else loss,
        )


def _on_rows_seen(loss: Callable[[Any, Any], float]) -> Callable[[Any, Any], float]:
    """A loss that is shown no more of a series than the data has, lest it know the rest."""

    def shortened(outputs: Mapping[str, Any], observed: Mapping[str, Any]) -> float:
        seen = dict(outputs)
        for name, values in observed.items():
            if (output := find_name(name, outputs)) and np.ndim(outputs[output]):
                seen[output] = outputs[output][: len(values)]
        return loss(seen, observed)

    return shortened
