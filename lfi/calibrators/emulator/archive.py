"""The runs that the emulator learns from."""

from collections.abc import Iterable

import numpy as np

from ..interface.evaluation import Evaluation
from . import constants as c
from .coordinates import Coordinates
from .response import Response


class Archive:
    """Successful runs as vectors, and where runs failed.

    Its size is bounded, and so a round's cost.
    """

    def __init__(self, coordinates: Coordinates, response: Response, capacity: int) -> None:
        self._coordinates, self._response, self._capacity = coordinates, response, capacity
        self.x, self.failed = np.empty((2, 0, coordinates.size))
        self.y: list[np.ndarray] = []

    def add(self, evaluations: Iterable[Evaluation]) -> None:
        good, bad = [], []
        for evaluation in evaluations:
            if evaluation.ok:
                good.append(self._coordinates.encode(evaluation.params))
                self.y.append(self._response.transformed(evaluation))
            elif evaluation.runs:
                bad.append(self._coordinates.encode(evaluation.params))
        self.x = np.vstack([self.x, *good])
        self.failed = np.vstack([self.failed, *bad])[-self._capacity :]

    def trim(self, distances: np.ndarray) -> None:
        """Forget the farthest runs, and among equally far ones the oldest."""
        if len(self.y) > self._capacity:
            keep = np.sort(np.lexsort((-np.arange(len(self.y)), distances))[: self._capacity])
            self.x, self.y = self.x[keep], [self.y[i] for i in keep]

    def risky(self, point: np.ndarray) -> bool:
        return near_failures(point, self.failed, self.x)


def near_failures(point: np.ndarray, failed: np.ndarray, succeeded: np.ndarray) -> bool:
    """Whether the nearest run failed, and more than chance would have of those near it."""
    if not len(failed):
        return False
    apart = ((np.vstack([failed, succeeded]) - point) ** 2).sum(axis=1)
    nearest = np.argsort(apart)[: c.FAILURE_NEIGHBOURS] < len(failed)
    return bool(nearest[0] and nearest.mean() >= 0.5)
