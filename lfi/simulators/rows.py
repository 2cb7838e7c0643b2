"""The series of a model that records its own steps: on the data's rows, and after an early stop."""

from collections.abc import Iterable, Mapping
from typing import Any

from ..data.names import find_name
from ..errors import ProblemError, suggest
from ..problem.outputs import EarlyEnd, Outputs, continuation_words, continued
from ..problem.simulator import Outline
from ..problem.time.steps import StepRows, single_numbers


def lined_up(series: Outputs, rows: StepRows | None, outline: Outline) -> Outputs:
    """Each series at ``rows``, or its last value where the data has a single number."""
    lined, final = dict(series), single_numbers(outline.observed, outline.sources, series)
    for name, values in series.items():
        if name in final:
            lined[name] = values[-1]
        elif rows and len(values) > 1:
            lined[name] = rows.take(values)
    return lined


def check_after_stop(after_stop: Mapping[str, float], series: Mapping[str, Any]) -> None:
    for name in after_stop.keys() - series.keys():
        hint = suggest(name, series)
        raise ProblemError(f"after_stop names {name!r}, which is no output. {hint}")


def carried_on(series: Outputs, rows: int, after_stop: Mapping[str, float]) -> Outputs:
    """Series of a run that stopped early, filled up with their last value or a given one."""
    check_after_stop(after_stop, series)
    return {n: continued(values, rows, after_stop.get(n, "last")) for n, values in series.items()}


def stopped_early(
    length: int, observed: Iterable[str], series: Mapping[str, Any], after_stop: Mapping[str, float]
) -> EarlyEnd:
    """What :func:`carried_on` did to the outputs that are observed."""
    names = dict.fromkeys(filter(None, (find_name(name, series) for name in observed)))
    done = tuple(continuation_words(name, after_stop.get(name, "last")) for name in names)
    return EarlyEnd(length, done, guessed=False, declared=True)
