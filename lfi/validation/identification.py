"""Whether the fitted values mean anything."""

from collections.abc import Iterator

import numpy as np

from ..calibrators import Evaluation, Task
from ..calibrators.meta.verdicts import make_fit, scaled
from ..problem import Choice, Layout, Params, Real, Shares
from ..report.verdict import Finding

NUDGE, NOISY_NUDGE = 0.05, 0.15  # of a range
LOOSE = 0.125  # a standard error, as a share of the range
FLAT_RUNS = 6


def on_bounds(task: Task, best: Params) -> Iterator[Finding]:
    for name, kind in task.space.parameters.items():
        if isinstance(kind, Real) or (not isinstance(kind, Choice) and (kind.levels or 0) > 4):
            unit, ends = (
                kind.to_unit(best[name]),
                kind.to_unit(kind.from_unit(np.array([0.0, 1.0]))),
            )
            sides = [
                side
                for side, end in zip(("lower", "upper"), ends, strict=True)
                if (np.abs(unit - end) < 0.002).any()
            ]
            if sides:
                part = ", in part," if np.ptp(unit) else ""
                yield Finding("care", f"{name} sits{part} on its {' and '.join(sides)} bound.")


def fitting_noise(task: Task, best: Params, runs: Evaluation) -> Iterator[Finding]:
    """Whether one value would do as well as a parameter's regimes or clusters."""
    from lfi_surrogates.goodness import lack_of_fit

    for name, kind in task.space.parameters.items():
        extra = len(np.unique(kind.to_unit(best[name]), axis=0)) - 1 if kind.varies else 0
        if not extra or isinstance(kind, Choice) or task.remaining < 2 * FLAT_RUNS:
            continue
        single = Layout(task.space, [name], held=best)
        own, flat = task.evaluate(
            [best, single.decode(single.encode(best))], seeds=task.seeds(FLAT_RUNS)
        )
        if not (own.ok and flat.ok):
            continue
        luck = min(2 * extra / max(task.objective.values.size, 20), 0.3)
        needless = flat.loss - own.loss <= luck * abs(own.loss)
        if (
            (fit := make_fit(task.objective, runs, 1, 0.1))
            and flat.vectors.size
            and np.ptp(fit.runs, axis=0).any()
        ):
            shifted = fit.runs + scaled(
                task.objective, flat.vectors.mean(axis=0) - own.vectors.mean(axis=0)
            )
            needless |= lack_of_fit(fit.observed, shifted, 0.5, 1.0).valid
        if needless:
            what = "regimes" if kind.varies == "time" else "clusters"
            yield Finding(
                "care", f"The {what} of {name} may only be fitting noise: one value does as well."
            )


def unidentified(task: Task, best: Params, runs: Evaluation, budget: int) -> Iterator[Finding]:
    """Values whose 95% interval, from the outputs' slopes, spans over half of their range.

    The slopes are measured twice. The product of the two is free of the noise that would make any
    value seem to matter.
    """
    kinds = task.space.parameters
    tied = [n for n in kinds if isinstance(kinds[n], Shares) or n in task.space.ties.on_planes]
    if tied:
        task.note(f"Not checked for being identified, as no value moves alone: {', '.join(tied)}.")
    layout = Layout(task.space, [n for n in kinds if isinstance(kinds[n], Real) and n not in tied])
    if tied and not layout.size:
        return
    if not layout.size or not runs.vectors.size or 4 * layout.size > budget:
        task.note(
            "Whether the values are identified was not checked: that takes observed data, "
            "and 4 spare runs for each real value."
        )
        return
    moves = [
        (name, np.eye(where.stop - where.start)[i].reshape(kinds[name].shape))
        for name, where in layout.slices.items()
        for i in range(where.stop - where.start)
    ]
    nudge = NOISY_NUDGE if np.ptp(runs.vectors, axis=0).any() else NUDGE
    first, second = (_slopes(task, best, moves, nudge) for _ in range(2))
    measured = np.isfinite(first + second).all(axis=0)
    first, second = first[:, measured], second[:, measured]
    information, axes = np.linalg.eigh((first.T @ second + second.T @ first) / 2)
    noise = (((first - second) @ axes) ** 2).sum(axis=0) / 2
    residuals = scaled(task.objective, runs.vectors - task.objective.values)
    floor = 0.5 * noise + 1e-10 * information.max(initial=0)
    # Below its floor, a direction may say nothing at all, or as much as the floor.
    worst, best_case = (
        np.sqrt(axes**2 @ (1 / (amount / (np.mean(residuals**2) + 1e-200) + 1)))
        for amount in (
            np.where(information > floor, information, 0),
            np.maximum(information, floor),
        )
    )
    names = np.array([name for name, _ in moves])[measured]
    if loose := ", ".join(dict.fromkeys(names[(best_case > LOOSE) | (worst > 3 * LOOSE)])):
        yield Finding(
            "care", f"The data does not pin down {loose}: quite different values would fit as well."
        )
    elif not tied and measured.all() and (worst <= LOOSE).all():
        yield Finding("good", "The data pins down every real parameter.")
    elif not (measured.all() and (worst <= LOOSE).all()):
        task.note("The runs are too noisy to tell whether every value is identified.")


def _slopes(
    task: Task, best: Params, moves: list[tuple[str, np.ndarray]], nudge: float
) -> np.ndarray:
    points, spans = [], []
    for name, move in moves:
        kind = task.space.parameters[name]
        ends = [(kind.to_unit(best[name]) + sign * nudge * move).clip(0, 1) for sign in (-1, 1)]
        points += [best | {name: kind.from_unit(end)} for end in ends]
        spans.append((ends[1] - ends[0]).sum() / np.broadcast_to(move, ends[0].shape).sum())
    size = task.objective.values.size
    vectors = np.array(
        [
            e.vectors[0] if e.vectors.size else np.full(size, np.nan)
            for e in task.evaluate(points, seeds=task.seeds(1))
        ]
    )
    return np.asarray(scaled(task.objective, vectors[1::2] - vectors[::2]).T / spans)
