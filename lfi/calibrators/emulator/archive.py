"""The runs that the emulator learns from."""

import itertools
from collections.abc import Iterable

import numpy as np

from ..interface.evaluation import Evaluation
from . import constants as c
from .coordinates import Coordinates
from .response import Response


class Archive:
    """Successful runs as vectors, and where runs failed. Its capacity bounds a round's cost.

    Attributes:
        x: Runs × entries, in the unit cube.
        y: Each run's transformed outputs.
        failed: Failed runs × entries.
    """

    def __init__(self, coordinates: Coordinates, response: Response, capacity: int) -> None:
        self._coordinates, self._response, self._capacity = coordinates, response, capacity
        self.x, self.failed = np.empty((2, 0, coordinates.size))
        self.y: list[np.ndarray] = []
        self._numbers: list[int | None] = []

    def add(self, evaluations: Iterable[Evaluation]) -> None:
        good, bad = [], []
        for evaluation in evaluations:
            if evaluation.ok:
                good.append(self._coordinates.encode(evaluation.params))
                self.y.append(self._response.transformed(evaluation))
                self._numbers.append(evaluation.number)
            elif evaluation.runs:
                bad.append(self._coordinates.encode(evaluation.params))
        self.x = np.vstack([self.x, *good])
        self.failed = np.vstack([self.failed, *bad])[-self._capacity :]

    def revise(self, guesses: Iterable[Evaluation]) -> None:
        """Take better guesses at what reused runs would have given, had they gone on."""
        places = {number: i for i, number in enumerate(self._numbers)}
        for guess in guesses:
            if guess.number in places:
                self.y[places[guess.number]] = self._response.transformed(guess)

    def replicate_noise(self, near: np.ndarray) -> list[float]:
        """The noise that pairs of runs at one point show, from the farthest pair to the nearest."""
        order = np.argsort(-((self.x - near) ** 2).sum(axis=1), kind="stable")
        return [
            float(self._response.size(self.y[i] - self.y[j])) / np.sqrt(2)
            for i, j in itertools.pairwise(order)
            if np.array_equal(self.x[i], self.x[j])
        ]

    def trim(self, distances: np.ndarray) -> None:
        """Forget the farthest runs, and among equally far ones the oldest."""
        if len(self.y) > self._capacity:
            keep = np.sort(np.lexsort((-np.arange(len(self.y)), distances))[: self._capacity])
            self.x, self.y = self.x[keep], [self.y[i] for i in keep]
            self._numbers = [self._numbers[i] for i in keep]

    def near_failures(self, point: np.ndarray) -> bool:
        return near_failures(point, self.failed, self.x)


def near_failures(point: np.ndarray, failed: np.ndarray, succeeded: np.ndarray) -> bool:
    """Whether the nearest run failed, and more than chance would have of those near it."""
    if not len(failed):
        return False
    apart = ((np.vstack([failed, succeeded]) - point) ** 2).sum(axis=1)
    nearest = np.argsort(apart)[: c.FAILURE_NEIGHBOURS] < len(failed)
    return bool(nearest[0] and nearest.mean() >= 0.5)
