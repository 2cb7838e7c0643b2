"""What the descents of one search share."""

from dataclasses import dataclass

import numpy as np

from ..interface.task import Task
from .archive import Archive
from .coordinates import Coordinates
from .response import Response


@dataclass(frozen=True)
class Context:
    """The task, the search's view of it, and its runs.

    Attributes:
        window: How many of the nearest runs a model is fitted to.
        max_values: The most values and change points that an answer may have.
        wide: Whether a round has room for several steps.
    """

    task: Task
    coordinates: Coordinates
    response: Response
    archive: Archive
    window: int
    max_values: int
    wide: bool = False

    def allowed(self, x: np.ndarray) -> bool:
        """Whether a point meets the constraints and lies clear of failed runs."""
        if self.archive.near_failures(x):
            return False
        constrained = self.task.space.constraints or self.task.costly_constraints
        return not constrained or self.task.feasible(self.coordinates.decode(x))
