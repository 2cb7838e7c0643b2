"""Trust-region search on an emulator of all outputs."""

from dataclasses import dataclass, field

from ...errors import whole_number
from ..interface.base import Calibrator, Estimate
from ..interface.clustering import Clustering
from ..interface.task import Task


@dataclass(frozen=True, kw_only=True)
class Emulator(Calibrator):
    """Learns how every output responds to the parameters, and steps to the best predicted fit.

    Attributes:
        batch_size: Runs in a round; by default 4, or more for many values. Raise it to keep more
            workers busy, at some cost in runs.
        max_values: The most values to fit, change points included. By default one for every five
            observations. Static parameters, and one value for each other, are always fitted.
    """

    name = "emulator"
    overlaps = True
    most_values = 1000  # before regimes and clusters; a round's cost is cubic in them

    batch_size: int | None = None
    max_values: int | None = None
    clustering: Clustering = field(default_factory=Clustering)

    def __post_init__(self) -> None:
        for setting, least in (("batch_size", 2), ("max_values", 1)):
            if getattr(self, setting) is not None:
                whole_number(setting, getattr(self, setting), least)

    def search(self, task: Task) -> Estimate | None:
        from .search import Search

        return Search(task, self.batch_size, self.max_values, self.clustering).run()
