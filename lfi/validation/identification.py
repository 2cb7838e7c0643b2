"""Whether the fitted values mean anything."""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd

from ..calibrators import Task
from ..calibrators.shared.cautions import FEW_LEVELS, ON_BOUND
from ..problem import Choice, Layout, Parameter, Params, Real
from ..problem.titles import columns_of
from ..report.verdict import Finding
from .nearby import Slopes
from .reference import Reference
from .wording import listed

PARTS = {"time": "regimes", "agent": "clusters", "site": "sites' own values"}
SIDES = {"lower": 0.0, "upper": 1.0}
LOOSE = 0.125  # a standard error, as a share of the range: 95% then span half of it
AT_PRIOR = 0.8  # of the prior's standard deviation
FLAT_RUNS = 6
EARNED = 4.0  # squared standard deviations, that each further regime or cluster must gain
LAST_STEPS = (3, 6, 12, 24)  # in which a change is tried
SHOWN = 3.0  # standard deviations, by which a change must move the data to be seen


def on_bounds(task: Task, best: Params) -> Iterator[Finding]:
    for name, kind in task.space.parameters.items():
        many_levels = not isinstance(kind, Choice) and (kind.levels or 0) > FEW_LEVELS
        if not (isinstance(kind, Real) or many_levels):
            continue
        unit = kind.to_unit(best[name])
        ends = {side: kind.to_unit(kind.from_unit(np.array(end))) for side, end in SIDES.items()}
        if sides := [side for side, end in ends.items() if (np.abs(unit - end) < ON_BOUND).any()]:
            part = ", in part," if np.ptp(unit) else ""
            said = f"{name} sits{part} on its {' and '.join(sides)} bound."
            yield Finding("care", f"{said} Widen that, unless no value beyond it is possible.")


def fitting_noise(task: Task, best: Params, reference: Reference | None) -> Iterator[Finding]:
    """Whether one value would do as well as a parameter's regimes or clusters."""
    names = _with_groups(task, best)
    if rest := names[max(task.remaining // FLAT_RUNS - 1, 0) :]:
        task.note(f"Whether the parts of {listed(rest)} only fit noise: raise the budget.")
    if not (names := [name for name in names if name not in rest]):
        return
    singles = [Layout.as_wholes(task.space, [name], best) for name in names]
    points = [best, *(single.decode(single.encode(best)) for single in singles)]
    answer, *flats = task.evaluate(points, seeds=task.seeds(FLAT_RUNS))
    for name, flat in zip(names, flats, strict=True):
        if not (answer.ok and flat.ok):
            continue
        kind = task.space.parameters[name]
        extra = _distinct(kind, best[name]) - 1
        by_chance = min(2 * extra / max(task.objective.values.size, 20), 0.3)
        needless = flat.loss - answer.loss <= by_chance * abs(answer.loss)
        rows = [] if reference is None else [reference.rows(e) for e in (flat, answer)]
        if reference is not None and min(map(len, rows)) > 1:
            first, second = (
                reference.effect(*(r[half::2].mean(axis=0, keepdims=True) for r in rows))[0]
                for half in (0, 1)
            )
            needless = first @ second - reference.white()[0] @ (first + second) < EARNED * extra
        if needless:
            what = " and ".join(PARTS[axis] for axis in kind.axes)
            yield Finding(
                "care",
                f"The {what} of {name} may only be fitting noise: one value does as well. Try it "
                "without varies=.",
            )


def _distinct(kind: Parameter, value: np.ndarray) -> int:
    return len(np.unique(kind.to_unit(value).reshape(-1, math.prod(kind.shape)), axis=0))


def _with_groups(task: Task, best: Params) -> list[str]:
    """The parameters to which the answer gives several regimes or clusters."""
    kinds = task.space.parameters
    return [
        name
        for name in task.names
        if kinds[name].varies
        and not isinstance(kinds[name], Choice)
        and _distinct(kinds[name], best[name]) > 1
    ]


def _not_pinned(names: list[str]) -> str:
    return (
        f"The data does not pin down {listed(names, 20)}: quite different values would fit as well."
    )


def by_slopes(task: Task, slopes: Slopes, reference: Reference) -> Iterator[Finding]:
    """Values of a point fit whose 95% interval spans over half of their range."""
    layout, (least, most) = slopes.layout, slopes.errors(reference)
    loose = (least > LOOSE) | ((least > LOOSE / 2) & (most > 2 * LOOSE))
    moved = np.abs(slopes.moves).max(axis=0) > 0
    names, unsure = [], []
    for name, where in layout.slices.items():
        enough = np.all if task.space.parameters[name].varies else np.any
        if not layout.levels[where].any() or layout.levels[where].min() > 1 / LOOSE:
            if enough(loose[where]) and where.stop > where.start:
                names.append(name)
            elif enough((most[where] > LOOSE) | ~moved[where]):
                unsure.append(name)
    if names:
        yield Finding(
            "care",
            f"{_not_pinned(names)} Fix some, add data that tells them apart, or name no loss to "
            "get a posterior, which also learns from the noise.",
        )
    elif unsure:
        task.note(f"Whether the data pins down {listed(unsure)}: the runs are too noisy to tell.")
    else:
        yield Finding("good", f"The data pins down {listed(layout.slices)}.")


def by_posterior(task: Task, posterior: pd.DataFrame) -> Iterator[Finding]:
    """Wide intervals mislead nobody, so only a value that is left at its prior is a warning."""
    places, left, wide = (np.arange(200) + 0.5) / 200, [], []
    for name in task.names:
        kind = task.space.parameters[name]
        columns = columns_of(name, posterior)
        if columns and isinstance(kind, Real):
            units = kind.to_unit(posterior[columns].to_numpy(float))
            priors = np.array([kind.part(i).prior_to_unit(places) for i in range(len(columns))])
            middle, width = priors.mean(axis=1), priors.std(axis=1)
            sd = units.std(axis=0)
            stayed = np.abs(units.mean(axis=0) - middle) < 0.4 * width
            # A narrow prior is knowledge, which the data need not add to.
            left += [name] * bool((stayed & (sd > np.maximum(AT_PRIOR * width, LOOSE))).all())
            wide += [name] * bool(sd.min() > LOOSE)
    if left:
        yield Finding(
            "care",
            f"{_not_pinned(wide)} The interval of {listed(left)} is only the prior's, so "
            "conclusions that turn on it rest on your bounds.",
        )
    elif wide:
        yield Finding("good", f"The data fixes {listed(wide)} only loosely, as the intervals show.")
    else:
        yield Finding("good", "The data narrows every real parameter that its prior left open.")


def hidden_steps(task: Task, best: Params, name: str, reference: Reference) -> int:
    """For how many of the data's last steps a large change in a by-time parameter would not show.

    That is so behind a lag. It takes two runs for each of ``LAST_STEPS``.
    """
    kind, end = task.space.parameters[name], task.steps
    unit, spans = kind.to_unit(best[name]), [k for k in LAST_STEPS if k <= end / 2]
    points = []
    for span in spans:
        moved = unit.copy()
        # A fall is what a lag hides longest.
        moved[end - span :] += np.where(unit[end - span :] > 0.25, -1, 1) * 0.4
        points.append(best | {name: kind.from_unit(moved.clip(0, 1))})
    hidden, evaluations = 0, task.evaluate(points, seeds=task.seeds(2)) if points else []
    for span, tried in zip(spans, evaluations, strict=True):
        if not len(rows := reference.rows(tried)):
            break
        errors = reference.split(reference.effect(rows, reference.middle).mean(axis=0))
        for residuals, effect in zip(reference.residual_series, errors, strict=True):
            late = effect[residuals.series.steps >= end - span][::-1]
            if (np.abs(late.cumsum()) / np.sqrt(np.arange(len(late)) + 1) > SHOWN).any():
                return hidden
        hidden = span
    return hidden
