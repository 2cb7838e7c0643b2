"""The meta-algorithm of Volk-Makarewicz and Cleophas: calibration by decomposition."""

from dataclasses import dataclass

from ...errors import MethodError, suggest
from ..interface.base import Estimate
from ..interface.task import Task
from .climb import Climb
from .settings import Settings
from .verdicts import Fit

__all__ = ["Fit", "Meta"]


@dataclass(frozen=True, kw_only=True)
class Meta(Settings):
    """Fits and tests each type of agent alone, then climbs over them within what stays valid.

    The budget counts runs of the whole model; the agents' own models are counted apart.
    """

    name = "meta"

    def check(self, task: Task) -> None:
        known = [*task.components, "environment"]
        for name in self.optimisers:
            if name not in known:
                raise MethodError(
                    f"optimisers names {name!r}, which is no component. {suggest(name, known)}"
                )
        owners = {parameter: name for name, names in task.components.items() for parameter in names}
        for members, plane in task.space.ties.planes:
            if plane.freedom and len({owners.get(name) for name, _ in members}) > 1:
                raise MethodError(
                    f"'meta' moves one component at a time, which {plane.label} forbids: it ties "
                    "values of different ones. Use 'auto'."
                )
        for name, parameters in Climb.parts(task).items():
            self.optimiser_for(name).check(task.restrict(parameters))

    def search(self, task: Task) -> Estimate | None:
        return Climb(self, task).run()
