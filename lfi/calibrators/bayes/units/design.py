"""Which of the shared values and of a site's local ones a unit's step model takes as its inputs."""

from collections.abc import Collection

import numpy as np

from lfi_surrogates.units.blocks import Design

from ....problem.space import relabel
from .coordinates import Coordinates
from .grouping import AGENTS, SITES

LAGS, MEMORIES = 3, (0.3, 0.08)  # of a path: single rows, and the weights of moving averages
UNTIMED_ROWS = 6  # into which a path is cut for data without time


def design(
    coordinates: Coordinates, steps: np.ndarray, kind: str, noisy: Collection[str]
) -> Design:
    """For units of this ``kind`` at these of the model's steps, with these outputs' noises."""
    clusters, sites, shared = coordinates.top.clusters, kind == SITES, coordinates.size
    groups = relabel(clusters) if kind == AGENTS and clusters is not None else np.zeros(0, int)
    count, size = int(groups.max(initial=0)) + 1, shared + coordinates.local_size * sites
    windows, local_inputs, other_inputs = _windows(coordinates.top.spans, steps), [], []
    for part in coordinates.parts.values():
        if (part.role == "noise" and part.of not in noisy) or (part.role == "offset" and not sites):
            continue
        where, weights = part.where, windows if part.by_time else np.ones((1, len(steps), 1))
        if not (part.by_cluster and groups.size):  # every cluster's value acts on every unit
            where = where.reshape(len(where), 1, -1).repeat(count, axis=1)
        for column, window in np.ndindex(where.shape[2], len(weights)):
            row = np.zeros((count, len(steps), size))
            for group in range(count):
                row[group][:, where[:, group, column]] = weights[window]
            if sites and part.of in coordinates.local and part.role in ("value", "offset"):
                hats = coordinates.hats(part.of) if part.by_time else np.ones((1, 1))
                row[0][:, shared + coordinates.local[part.of][:, column]] = weights[window] @ hats
                local_inputs.append(row)
            else:
                other_inputs.append(row)
    matrix = np.stack([*local_inputs, *other_inputs], axis=2)  # the first have random slopes
    return Design(matrix[..., :shared], matrix[0, ..., shared:], groups)


def _windows(spans: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Inputs × steps × spans: a path's mean over each of the last rows, and over longer."""
    pace = np.ptp(steps) / (len(steps) - 1) if len(steps) > 1 else len(spans) / UNTIMED_ROWS
    ages = (steps.clip(0, len(spans) - 1)[:, None] - np.arange(len(spans))) / max(pace, 1)
    shapes = [np.floor(ages) == np.minimum(lag, np.floor(ages[:, :1])) for lag in range(LAGS)]
    shapes += [(1 - memory) ** ages.clip(0) * (ages >= 0) for memory in MEMORIES]
    of_step = np.eye(spans.max() + 1)[spans]
    return np.array([shape / shape.sum(axis=1, keepdims=True) @ of_step for shape in shapes])
