"""What the descents of one search share."""

from dataclasses import dataclass

import numpy as np

from ..interface.task import Task
from .archive import Archive
from .coordinates import Coordinates
from .response import Response


@dataclass(frozen=True)
class Context:
    task: Task
    coordinates: Coordinates
    response: Response
    archive: Archive
    batch_size: int
    window: int
    max_values: int
    wide: bool = False

    def allowed(self, x: np.ndarray) -> bool:
        """Whether a point meets the constraints and lies clear of failed runs."""
        if self.archive.risky(x):
            return False
        constrained = self.task.space.constraints or self.task.costly_constraints
        return not constrained or self.task.feasible(self.coordinates.decode(x))
