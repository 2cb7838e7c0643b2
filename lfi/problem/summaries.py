"""The user's summaries, of the data and of runs."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..data.observed import Observed
from ..errors import DataError
from .outputs import BadOutput, Outputs, as_outputs, for_users

Summaries = Callable[[Any], Mapping[str, Any]] | Mapping[str, Callable[[Any], Any]]


def summarise(summaries: Summaries, outputs: Outputs) -> Outputs:
    view = for_users(outputs)
    try:
        if isinstance(summaries, Mapping):
            return as_outputs({name: f(view) for name, f in summaries.items()})
        return as_outputs(summaries(view))
    except Exception as error:
        raise BadOutput(f"the summaries raised {type(error).__name__}: {error}") from error


def check_summary(name: str, values: np.ndarray, data: Observed) -> dict[str, bool]:
    """Refuse a summary that is NaN on the data. One that is itself a series may have gaps, of
    which this gives a note, with whether to warn."""
    lost = np.isnan(values)
    if not lost.any():
        return {}
    holes = {n: int(count) for n, v in data.values.items() if (count := np.isnan(v).sum())}
    series = values.ndim and len(values) >= max((data.steps or 0) / 2, 3)
    if lost.all() or (holes and not series):
        advice = ". Mend it, or give it weight 0."
        if holes:
            advice = (
                f", which has gaps in {', '.join(map(repr, holes))}. Let it skip them, as "
                "np.nanmean does; each run is given the same gaps."
            )
        raise DataError(f"The summary {name!r} is nan on the observed data{advice}")
    said = (
        f"The summary {name!r} is nan at {lost.sum()} of its {lost.size} points, which are skipped."
    )
    return {said: bool(holes) and lost.sum() > 2 * sum(holes.values())}
