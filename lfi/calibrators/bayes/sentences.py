"""What is said of any posterior, whether of a few series or of many units, and how it is told."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from ...data.timeline import label_text
from ...errors import ConvergenceWarning, DataWarning, warn
from ...problem.objective import Objective
from ..interface.base import Estimate
from ..interface.task import Task

MOST_NAMED, MOST_NOISES = 6, 4  # in one sentence
ENOUGH = 0.8  # of the runs that a likelihood needs
MOST_MISFIT = 9.0  # in variance, beyond which inflating it is no cure
MOST_FAILED = 0.1  # of the runs
HURRIED = (
    "The time limit left no time for networks or for the check on held-out runs, so the intervals "
    "may be too narrow. relearn=True learns them again from the same runs."
)


def listed(names: Iterable[str]) -> str:
    names = [repr(name) for name in names]
    rest = f" and {len(names) - MOST_NAMED} more" if len(names) > MOST_NAMED else ""
    return ", ".join(names[:MOST_NAMED]) + rest


def add_notes(task: Task, estimate: Estimate, sentences: Iterable[str]) -> None:
    """These, between what is said of the loss and of the outliers."""
    objective = task.objective
    if objective.loss_named:
        task.note(f"{objective.name!r} only scores the runs: it does not shape the posterior.")
    if len({objective.output_weights[name] for name in objective.slices}) > 1:
        task.note(
            "An output with less than the largest weight has its evidence discounted by as much."
        )
    for sentence in sentences:
        task.note(sentence)
    if outliers := estimate.details["outliers"]:
        task.note(sentence := _on_outliers(outliers))
        warn(sentence, DataWarning)


def add_cautions(task: Task, estimate: Estimate, sentences: Iterable[str]) -> None:
    cautions = estimate.details.setdefault("cautions", [])
    for sentence in sentences:
        cautions.append(sentence)
        task.note(sentence)
        warn(sentence, ConvergenceWarning)


def as_prior(task: Task, estimate: Estimate) -> Estimate:
    estimate.details["ess"] = 0.0
    add_cautions(
        task, estimate, ["Too few runs succeeded to learn from, so the posterior is the prior."]
    )
    return estimate


def outlier(objective: Objective, output: str, row: int | None, value: float) -> dict[str, Any]:
    """An entry of ``details["outliers"]``. A value without time has no ``row``."""
    time = objective.observed.time
    label = None if row is None else f"row {row}" if time is None else label_text(time, row)
    return {"output": output, "row": row, "label": label, "value": float(value)}


def _on_outliers(outliers: Sequence[dict[str, Any]]) -> str:
    named = [
        f"{one['value']:g} in {one['output']!r}" + (f" at {one['label']}" if one["label"] else "")
        for one in outliers[:MOST_NAMED]
    ]
    more = len(outliers) - MOST_NAMED
    rest = f", and {more} more (see details['outliers'])" if more > 0 else ""
    return (
        f"Treated as missing, as far from anything that the model gives "
        f"after what came before: {', '.join(named)}{rest}. Check the data there."
    )


def on_noise(noises: Mapping[str, str]) -> Iterator[str]:
    if named := [f"{name!r}, {words}" for name, words in noises.items()][:MOST_NOISES]:
        more = len(noises) - MOST_NOISES
        rest = f"; and in {more} more series" if more > 0 else ""
        yield f"The data has noise that the simulator lacks: in {'; in '.join(named)}{rest}."


def on_widening(factors: Mapping[str, float]) -> Iterator[str]:
    """``factors`` are in width, for the series that were widened for their misfit."""
    if factors:
        yield (
            f"The model misses {listed(factors)} in ways that chance does not explain, so what "
            f"that says of the parameters was widened, by up to {max(factors.values()):.1f} times."
        )


def on_misfit(inflation: Mapping[str, float]) -> Iterator[str]:
    if wrong := [name for name, factor in inflation.items() if factor > MOST_MISFIT]:
        yield (
            f"The model is far from the data in {listed(wrong)}, so the intervals are only a "
            "guess. Look at the fit: a bound may be too tight, or a fixed value may need freeing."
        )


def on_few_runs(task: Task, count: int, needed: int, repeats: int = 0) -> Iterator[str]:
    if count + task.remaining < ENOUGH * needed:
        aside = f" ({repeats} more only repeat them)" if repeats > 2 else ""
        yield (
            f"The likelihood was learnt from {count} runs{aside}, and needs about {needed}, so the "
            "intervals may be too narrow. Give it more runs."
        )
