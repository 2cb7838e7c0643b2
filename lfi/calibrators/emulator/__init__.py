"""Trust-region search on an emulator of all outputs."""

from dataclasses import dataclass, field

from ...errors import MethodError, whole_number
from ..base import Calibrator, Estimate
from ..clustering import Clustering
from ..task import Task

MOST_VALUES = 1000  # before regimes and clusters; a round's cost is cubic in them


@dataclass(frozen=True)
class Emulator(Calibrator):
    """Learns how every output responds to the parameters, and steps to the best predicted fit.

    Attributes:
        batch_size: Runs in a round; by default 4, or more for many values. Raise it to keep more
            workers busy, at some cost in runs.
        max_values: The most values to fit, change points included. By default one for every five
            observations. Static parameters, and one value for each other, are always fitted.
    """

    name = "emulator"

    batch_size: int | None = None
    max_values: int | None = None
    clustering: Clustering = field(default_factory=Clustering)

    def __post_init__(self) -> None:
        for setting, least in (("batch_size", 2), ("max_values", 1)):
            if getattr(self, setting) is not None:
                whole_number(setting, getattr(self, setting), least)

    def check(self, task: Task) -> None:
        layout = task.layout()
        if layout.size > MOST_VALUES:
            largest = max(
                layout.slices, key=lambda n: layout.slices[n].stop - layout.slices[n].start
            )
            raise MethodError(
                f"The emulator fits at most {MOST_VALUES:,} values, and there are {layout.size:,}, "
                f"most of them in {largest!r}. Fix some, or use 'cma'."
            )

    def search(self, task: Task) -> Estimate | None:
        from .search import Search

        return Search(self, task).run()
