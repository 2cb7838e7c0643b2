"""Paths past the data: draws from the posterior, each carried on by the shared step models."""

from collections.abc import Sequence

import numpy as np

from lfi_surrogates.units.forward import carried_on
from lfi_surrogates.units.sampler import Draws
from lfi_surrogates.units.training import BlockModel

from ...shared.forecast import AtOrigin, Forecast, path_count
from .learner import Learner

NOTE = (
    "The forecast takes learnt steps from the data's end, for all units together. Its band holds "
    "doubt about the parameters, the model's chance and the data's noise, and takes the model to "
    "be right. Test it with lfi.backtest."
)


def rows_ahead(learner: Learner) -> int | None:
    """The data's rows and those to forecast, if the runs go on past it."""
    task, seen = learner.task, learner.task.objective.observed.steps or 0
    rows = max((panel.reach() for panel in learner.panels if panel.group.timed), default=0)
    rows = min(rows, seen + task.horizon) if isinstance(task, AtOrigin) else rows
    return rows if rows > seen else None


def forecast(
    learner: Learner, members: Sequence[Sequence[BlockModel]], samples: Sequence[Draws]
) -> Forecast | None:
    """Each member carries on its own ``samples``."""
    if not (rows := rows_ahead(learner)):
        return None
    coordinates, rng, objective = learner.coordinates, learner.task.rng, learner.task.objective
    timed = [(i, panel) for i, panel in enumerate(learner.panels) if panel.group.timed]
    count = path_count(sum(p.observed[:, 0].size * (rows - p.group.steps) for _, p in timed))
    ahead, futures = Forecast(notes=[NOTE], details={"way": "steps"}), {i: [] for i, _ in timed}  # type: ignore[var-annotated]
    for member, draws in zip(members, samples, strict=True):
        z, shared, local = draws.take(rng.integers(len(draws.z), size=count // len(members)))
        later, now = (coordinates.level(v).shared for v in (coordinates.top.continued(z), z))
        for i, _ in timed:
            futures[i].append(carried_on(member[i], shared + later - now, local, rng))
    order = rng.permutation(count // len(members) * len(members))
    for i, panel in timed:
        paths = panel.as_reported(np.vstack(futures[i])[order]).swapaxes(1, 2)
        for name in panel.group.targets:
            values = paths[..., [target == name for target in panel.targets]]
            ahead.paths[name] = values.reshape(*paths.shape[:2], *objective.targets[name].shape[1:])
    return ahead
