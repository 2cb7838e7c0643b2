"""Regimes and clusters of a parameter that has no effect, which errors of the emulator suggest."""

import numpy as np

from . import constants as c
from .context import Context
from .descent import Descent

TINY = 1e-10


def without_idle_groups(context: Context, descent: Descent) -> np.ndarray:
    """The descent's point, with one value for each parameter where a run shows that to do the
    same. The runs share a seed, so that noise does not hide it."""
    task, coordinates, response = context.task, context.coordinates, context.response
    x, model, suspects = descent.x.copy(), descent.model, []
    here = model.predict(x[None])[0]
    misfit = 0.0 if response.custom else float(response.size(here - response.target))
    for where in coordinates.varying:
        flat = x.copy()
        flat[where] = coordinates.snap(coordinates.tied(x, coordinates.coarsest))[where]
        effect = response.size(model.predict(flat[None])[0] - here)
        if (
            coordinates.cost(flat) < coordinates.cost(x)
            and effect < c.IDLE_SUSPECT * model.error + misfit + TINY
        ):
            suspects.append((where, flat))
    if not suspects or task.remaining < 2:
        return x
    points = [coordinates.decode(point) for point in (x, *(flat for _, flat in suspects))]
    own, *others = task.evaluate(points, seeds=task.seeds(1))
    for (where, flat), run in zip(suspects, others, strict=False):
        if not (own.ok and run.ok):
            continue
        effect = response.size(response.transformed(run) - response.transformed(own))
        if effect < c.IDLE_EFFECT * misfit + TINY:
            x[where] = flat[where]
    return x if task.feasible(coordinates.decode(x)) else descent.x
