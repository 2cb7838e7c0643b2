"""What a reader must know of a comparison of scenarios, in words."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from ..problem import Problem
from ..report.text import number
from ..result import Result
from .changes import Change
from .draws import Draws
from .estimates import Estimates
from .plan import Plan

OPEN = 0.5  # of the prior's standard deviation, above which the data has left a direction open
VAGUE = 0.4  # of the change, above which an interval's width is worth a remark
FEW_DRAWS = 19  # with fewer, the ends of a 90% interval lie beyond all of them
MANY_FAILED = 0.1
FEWEST_NEAR = 6
SHARED_PAST = 0.9  # the correlation of two arms' distances from the data


def _listed(names: Iterable[str]) -> str:
    return ", ".join(map(repr, names))


def cautions(
    result: Result, draws: Draws, plan: Plan, estimates: Estimates, changes: Sequence[Change]
) -> Iterator[str]:
    """Why a change may be other than the table says."""
    if draws.count == 1:
        yield (
            "The result is one best fit, so the intervals hold only the error of these runs. Other "
            "parameters that fit as well may give another change: calibrate without a loss for a "
            "posterior, or see lfi.prediction_range."
        )
    elif len(plan.rows) < FEW_DRAWS:
        yield f"{len(plan.rows)} draws give only rough intervals. Raise the budget."
    for name, (at, effects) in estimates.effects.items():
        change, low, high = estimates.table.loc[name, ["change", "low", "high"]]
        if low == high == 0:
            idle = not next(c for c in changes if c.name == name).changed
            why = "it changes no parameter" if idle else "check that what it changes acts on that"
            yield f"{name!r} leaves the prediction as it is: {why}."
        elif high - low > VAGUE * abs(change):
            yield from _why_vague(name, effects, draws, plan.rows[at], low < 0 < high)
    for said in result.details.get("cautions", ()):
        yield f"Of the fit: {said}"


def _why_vague(
    name: str, effects: np.ndarray, draws: Draws, rows: np.ndarray, unsigned: bool
) -> Iterator[str]:
    doubt, error = np.quantile(effects.var(axis=1), 0.1), effects.mean(axis=1).var()
    if doubt <= error:
        if unsigned:
            yield f"These runs cannot tell {name!r} from no change. A larger budget may."
        return
    hint = "lfi.prediction_range shows how far fits to this data can differ."
    if loose := _open_parameters(effects.mean(axis=0), draws, rows):
        yield (
            f"The data does not fix the change of {name!r}: it turns on {_listed(loose)}, which "
            f"the data leaves open, so its interval rests on your bounds and priors. {hint}"
        )
    elif unsigned:
        yield f"The data does not fix whether {name!r} raises or lowers the prediction. {hint}"


def _open_parameters(effects: np.ndarray, draws: Draws, rows: np.ndarray) -> list[str]:
    """Those along which the posterior is nearly its prior, if they explain most of the doubt."""
    scores = draws.scores - draws.scores.mean(axis=0)
    _, sizes, axes = np.linalg.svd(scores, full_matrices=False)
    axes = axes[sizes > OPEN * np.sqrt(len(scores))][: (len(rows) - 2) // 4]
    if not len(axes):
        return []
    along, effects = scores[rows] @ axes.T, effects - effects.mean()
    design = np.hstack([along, along**2])
    design -= design.mean(axis=0)
    slopes = np.linalg.lstsq(design, effects, rcond=None)[0]
    left = ((effects - design @ slopes) ** 2).sum() / (len(rows) - 1 - design.shape[1])
    if left > 0.5 * effects.var(ddof=1):
        return []
    linear, quadratic = slopes.reshape(2, -1)
    weights = np.abs(linear @ axes) + np.abs(quadratic) @ np.abs(axes)
    return list(dict.fromkeys(draws.owners[i] for i in np.flatnonzero(weights > weights.max() / 2)))


def own_history(values: np.ndarray, distances: np.ndarray, estimates: Estimates) -> Iterator[str]:
    """Runs that died out, say, dilute a mean, although the data is known to be none of them."""
    for arm, (name, row) in enumerate(estimates.table.iloc[1:].iterrows(), 1):
        changes = values[:, arm] - values[:, 0]
        known = ~np.isnan(changes + distances[:, 0] + distances[:, arm])
        ours, theirs = distances[known][:, [0, arm]].T
        changes = changes[known][np.argsort(ours, kind="stable")]
        if (count := len(changes) // 5) < FEWEST_NEAR or not (np.ptp(ours) and np.ptp(theirs)):
            continue
        # If its past has noise of its own, picking by the fitted run's would only pick that noise.
        if np.corrcoef(ours, theirs)[0, 1] < SHARED_PAST:
            continue
        near, far = changes[:count], changes[count:]
        error = np.sqrt(near.var(ddof=1) / count + far.var(ddof=1) / len(far))
        gap, width = abs(near.mean() - row["change"]), row["high"] - row["low"]
        matters = gap > max(width / 4, abs(row["change"]) / 10)
        if matters and abs(near.mean() - far.mean()) > 3 * error:
            yield (
                f"The change of {name!r} turns on how a history has gone. In the {count} runs most "
                f"like the end of your data it is {number(near.mean())} on average, not "
                f"{number(row['change'])}: go by that for your own history."
            )


def failures(values: np.ndarray, names: Sequence[str]) -> Iterator[tuple[str, bool]]:
    """Each with whether it deserves a warning."""
    for name, failed in zip(names, np.isnan(values).T, strict=True):
        if failed.any():
            said = (
                f"{failed.sum()} of {len(failed)} runs of {name!r} failed. The changes are those "
                "of the pairs that ran, which may be unlike the others."
            )
            yield said, bool(failed.mean() > MANY_FAILED)


def notes(
    problem: Problem, draws: Draws, plan: Plan, estimates: Estimates, changes: Sequence[Change]
) -> Iterator[str]:
    where = f"{len(plan.rows)} draws from the posterior" if draws.count > 1 else "the best fit"
    said = f"Each scenario and the fitted model ran {len(plan.seeds)} times, at {where}, "
    said += "with the same seeds."
    if saving := [value for value in estimates.saving.values() if value is not None]:
        least = min(saving)
        if least < 1.5:
            said += " The model's luck does not cancel between such runs, so sharing saved little."
        elif least < 1000:
            said += f" Independent seeds would need {least:.0f} or more times as many runs."
    yield said
    if saving:
        yield (
            "This answer is for any history that the fitted model could have, and not for the one "
            "in your data, also where a scenario starts at a date. Runs begin at the model's first "
            "step, not where the data ends. So a change is the mean over histories. Its interval "
            "leaves their luck out, and the range of one run has it."
        )
    by_time = [name for name, kind in problem.parameters.items() if kind.by_time]
    if by_time and (problem.steps or 0) > problem.objective.span > 0:
        yield f"After the data, the fitted model keeps {_listed(by_time)} at the last level."
    for change in changes:
        if change.outside:
            yield f"{change.name!r} takes {_listed(change.outside)} outside the fitted bounds."
        if change.broken:
            yield f"{change.name!r} breaks a constraint of the problem, and was run all the same."
        if change.rounded:
            yield f"{change.name!r} has {_listed(change.rounded)} rounded to whole numbers."
