"""The size of each output, by which errors of different outputs are compared."""

import numpy as np

from ...problem.objective import Objective


def output_sizes(objective: Objective, share: float = 1.0) -> np.ndarray:
    """For each observed point, ``share`` of its output's mean absolute value; 1 if that is 0."""
    sizes = np.ones(objective.values.size)
    for where in objective.slices.values():
        sizes[where] = share * np.abs(objective.values[where]).mean() or 1.0
    return sizes
