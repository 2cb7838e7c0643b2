"""What the checks of a fit found, and what they could not see, in words."""

from collections.abc import Iterator

import numpy as np

from ..calibrators import Task
from ..problem import Params
from ..report.text import number
from ..report.verdict import Finding
from .misses import Failure, is_gross, rejects
from .nearby import GROSS, Better
from .reference import GUESS, Reference
from .residuals import SMOOTHED
from .wording import Described, listed

MOST_TOLD = 6  # misses that get a finding of their own
FEW_ROWS, ENOUGH_RUNS = 20, 20


def of_better_fit(task: Task, best: Params, better: Better, reference: Reference) -> Finding:
    params, series = better.params, reference.residual_series
    values = (
        f"other {n}" if np.ndim(best[n]) else f"{n} {number(params[n])} (not {number(best[n])})"
        for n in task.names
        if not np.array_equal(best[n], params[n])
    )
    advice = (
        "The loss may weigh the errors unlike the noise, or the search stopped short: name no "
        "loss, or raise the budget."
        if task.objective.loss_named
        else "The search stopped short: raise the budget, or give those values as start=."
    )
    gross = 2 * sum(map(is_gross, series)) >= len(series) and better.distance > GROSS
    said = f"The answer is about {better.distance:.0f} standard deviations from a better fit"
    return Finding("bad" if gross else "care", f"{said}, with {listed(values)}. {advice}")


def of_misses(
    reference: Reference, failures: list[Failure], told: list[Described], after_refit: bool
) -> Iterator[Finding]:
    """``told`` describes the ``failures``."""
    if rejects(reference, failures):
        names = listed(f.residuals.series.name for f in failures if is_gross(f.residuals))
        said = f"The model leaves most of {names} unexplained, by far more than chance would."
        yield Finding("bad", said)
    lead = "A better fit would not mend this. " if after_refit else ""
    yield from (Finding("care", lead + miss.text) for miss in told[:MOST_TOLD])
    said = "Chance does not explain that, even in so many checks: the model leaves something out."
    if rest := told[MOST_TOLD:]:
        said += f" tables['misses'] has {len(rest)} more, in {listed(m.output for m in rest)}."
    yield Finding("care", said)


def limits(reference: Reference, n_values: int) -> Iterator[str]:
    """What the checks of the series cannot see, for a fit of so many values."""
    series = reference.residual_series
    affected = {
        f"A small miss in {{}}: it has under {FEW_ROWS} rows.": [
            r for r in series if r.ordered and len(r.data) < FEW_ROWS
        ],
        "Patterns in {}: it has too few rows, so only its values were checked.": [
            r for r in series if r.series.timed and not r.ordered
        ],
        f"The noise of {{}}: nothing shows its size, so about {GUESS:.0%} was assumed. Give it "
        "with Observe(sd=).": [r for r in series if r.guessed],
        "The size of the noise in {}: the simulator does not give it, so it was taken from "
        "the data.": [r for r in series if r.ordered and r.ratio is None],
        "The size of the noise in {}: the simulator's depends on its number of agents or its "
        "scale, so it was taken from the data.": [
            r for r in series if r.ratio is not None and r.dispersion is None
        ],
        "A miss in {} that is smaller than the runs' noise: the data is far smoother than a run, "
        "as a mean or a larger population would be.": [
            r for r in series if (r.ratio or 1) < SMOOTHED
        ],
    }
    for said, those in affected.items():
        if those:
            yield said.format(listed(r.series.name for r in those))
    if reference.noisy and len(reference.vectors) < ENOUGH_RUNS:
        yield f"Any but a large miss: there were only {len(reference.vectors)} runs to compare."
    if reference.data.observed.size <= n_values:
        yield "The model's form: it has as many fitted values as the data has numbers."
    if sum(r.ordered for r in series) > 1:
        yield "Whether the series move together as in the data: each was checked alone."
