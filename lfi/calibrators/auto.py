"""The default method."""

from dataclasses import dataclass

from .base import Calibrator, Estimate
from .combined import Combined
from .task import Task


@dataclass(frozen=True)
class Auto(Calibrator):
    """Picks the method for the problem, and says why."""

    name = "auto"

    def search(self, task: Task) -> Estimate | None:
        task.note("auto chose 'combined', which fits every kind of parameter.")
        return Combined().search(task)
