"""Idle parameters: those whose regimes or clusters change no output, and are the model's errors."""

import numpy as np

from . import constants as c
from .context import Context
from .coordinates import Coordinates
from .descent import Descent

TINY = 1e-10


def suspects(descent: Descent) -> list[slice]:
    """The entries of each parameter whose groups may have no effect."""
    x, model, coordinates = descent.x, descent.model, descent.context.coordinates
    here = model.predict(x[None])[0]
    limit = c.IDLE_SUSPECT * model.error + _misfit(descent) + TINY

    def may_be_idle(where: slice) -> bool:
        flat = _flat(coordinates, x, [where])
        effect = descent.context.response.size(model.predict(flat[None])[0] - here)
        return bool(coordinates.cost(flat) < coordinates.cost(x) and effect < limit)

    return list(filter(may_be_idle, coordinates.varying))


def idle_parameters(descent: Descent) -> list[slice]:
    """The suspects for which a run with one value does the same. The runs share a seed, so that
    noise does not hide it."""
    context = descent.context
    task, coordinates, response = context.task, context.coordinates, context.response
    if task.remaining < 2 or not (tried := suspects(descent)):
        return []
    points = [descent.x, *(_flat(coordinates, descent.x, [where]) for where in tried)]
    centre, *others = task.evaluate(list(map(coordinates.decode, points)), seeds=task.seeds(1))
    limit = c.IDLE_EFFECT * _misfit(descent) + TINY
    return [
        where
        for where, run in zip(tried, others, strict=False)
        if centre.ok
        and run.ok
        and response.size(response.transformed(run) - response.transformed(centre)) < limit
    ]


def flattened(context: Context, x: np.ndarray, idle: list[slice]) -> np.ndarray:
    """``x`` with one value for each idle parameter, if the constraints allow that."""
    flat = _flat(context.coordinates, x, idle)
    return flat if idle and context.task.feasible(context.coordinates.decode(flat)) else x


def _flat(coordinates: Coordinates, x: np.ndarray, parameters: list[slice]) -> np.ndarray:
    flat, tied = x.copy(), coordinates.snap(coordinates.tied(x, coordinates.coarsest))
    for where in parameters:
        flat[where] = tied[where]
    return flat


def _misfit(descent: Descent) -> float:
    response, here = descent.context.response, descent.model.predict(descent.x[None])[0]
    return 0.0 if response.custom else float(response.size(here - response.target))
