"""Why a forecast lacks rows that the problem's steps reach."""

import copy
from collections.abc import Iterator, Sequence

import numpy as np

from ..calibrators.shared.forecast import Forecast
from ..problem.objective import Objective
from ..problem.outputs import Outputs

MOST_NAMED = 3  # series, each with its own caution


def gaps(forecast: Forecast, objective: Objective, runs: Sequence[Outputs]) -> list[str]:
    """A caution for each such series. ``runs`` are those of the answer."""
    return list(_cautions(forecast, objective, runs))[:MOST_NAMED] if runs else []


def _cautions(forecast: Forecast, objective: Objective, runs: Sequence[Outputs]) -> Iterator[str]:
    past, sound = objective.observed.steps or 0, copy.copy(runs[0])
    sound |= {name: np.nan_to_num(values) for name, values in sound.items()}
    whole = objective.matcher.see(sound, objective.steps or 0).rows
    series = [name for name in objective.observed.series if len(whole.get(name, ())) > past]
    seen = [objective.matcher.see(run).rows for run in runs] if series else []
    for name in series:
        # A series that is sparser than the data's rows has gaps by design, as has one of weekdays.
        regular = np.isfinite(whole[name][:past]).all()
        due = np.isfinite(whole[name][past:])
        due |= regular & ~np.maximum.accumulate(due[::-1])[::-1]
        simulated = [rows[name] for rows in seen if name in rows]
        ended = sum(len(rows) < len(whole[name]) for rows in simulated)
        broken = sum((due & ~_given(rows[past:], due, True)).any() for rows in simulated)
        if name in forecast.paths:
            lacking = due & ~_given(forecast.paths[name].mean(axis=0), due, False)
        else:
            lacking = due & bool(ended or broken)
        if not lacking.any() or (
            regular and not all(np.isfinite(r[:past]).all() for r in simulated)
        ):
            continue
        counts = {"end sooner": ended, "give NaN or infinity there": broken}
        causes = [
            f"{n} of {len(simulated)} runs at the answer {what}" for what, n in counts.items() if n
        ]
        cause = ", and ".join(causes) or "other runs have no value there, or its data is too short"
        rows = lacking.reshape(len(lacking), -1).any(axis=1)
        yield (
            f"{name!r} has no forecast at {rows.sum()} of the {len(rows)} rows after the data, "
            f"from row {rows.argmax() + 1} of them: {cause}."
        )


def _given(values: np.ndarray, like: np.ndarray, beyond: bool) -> np.ndarray:
    """Which values are finite, with ``beyond`` for the rows that are not there."""
    finite = np.full(like.shape, beyond)
    finite[: len(values)] = np.isfinite(values[: len(like)])
    return finite
