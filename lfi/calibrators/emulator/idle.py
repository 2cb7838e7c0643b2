"""Regimes and clusters of a parameter that has no effect, which errors of the emulator suggest."""

import numpy as np

from . import constants as c
from .context import Context
from .coordinates import Coordinates
from .descent import Descent

TINY = 1e-10


def suspects(context: Context, descent: Descent) -> list[slice]:
    """The entries of each parameter whose groups may have no effect."""
    x, model, coordinates = descent.x, descent.model, context.coordinates
    here, found = model.predict(x[None])[0], []
    limit = c.IDLE_SUSPECT * model.error + _misfit(context, descent) + TINY
    for where in coordinates.varying:
        flat = _flat(coordinates, x, [where])
        effect = context.response.size(model.predict(flat[None])[0] - here)
        if coordinates.cost(flat) < coordinates.cost(x) and effect < limit:
            found.append(where)
    return found


def idle_parameters(context: Context, descent: Descent) -> list[slice]:
    """The suspects for which a run with one value does the same. The runs share a seed, so that
    noise does not hide it."""
    task, coordinates, response = context.task, context.coordinates, context.response
    if task.remaining < 2 or not (tried := suspects(context, descent)):
        return []
    points = [descent.x, *(_flat(coordinates, descent.x, [where]) for where in tried)]
    own, *others = task.evaluate(list(map(coordinates.decode, points)), seeds=task.seeds(1))
    limit = c.IDLE_EFFECT * _misfit(context, descent) + TINY
    return [
        where
        for where, run in zip(tried, others, strict=False)
        if own.ok
        and run.ok
        and response.size(response.transformed(run) - response.transformed(own)) < limit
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


def _misfit(context: Context, descent: Descent) -> float:
    response, here = context.response, descent.model.predict(descent.x[None])[0]
    return 0.0 if response.custom else float(response.size(here - response.target))
