"""Trust-region search on an emulator of all outputs."""

from dataclasses import dataclass, field

from ...errors import whole_number
from ...problem import Choice
from ..interface.base import Calibrator, Estimate
from ..interface.clustering import Clustering
from ..interface.task import Task
from . import constants as c


@dataclass(frozen=True, kw_only=True)
class Emulator(Calibrator):
    """Learns how every output responds to the parameters, and steps to the best predicted fit.

    With many values by site, it learns each site's outputs from the shared values and its own.

    Attributes:
        batch_size: Runs in a round; by default 4, or more for many values. Raise it to keep more
            workers busy, at some cost in runs.
        max_values: The most values to fit, change points included. By default one for every five
            observations. Static parameters, and one value for each other, are always fitted.
    """

    name = "emulator"
    revision = 2
    overlaps = True
    most_values = 1000  # before regimes and clusters; a round's cost is cubic in them

    batch_size: int | None = None
    max_values: int | None = None
    clustering: Clustering = field(default_factory=Clustering)

    def __post_init__(self) -> None:
        for setting, least in (("batch_size", 2), ("max_values", 1)):
            if getattr(self, setting) is not None:
                whole_number(setting, getattr(self, setting), least)

    def check(self, task: Task) -> None:
        if not by_sites(task):
            super().check(task)

    def search(self, task: Task) -> Estimate | None:
        from .search import TrustRegionSearch
        from .sites import SiteSearch

        kind = SiteSearch if by_sites(task) else TrustRegionSearch
        return kind(task, self.batch_size, self.max_values, self.clustering).run()


def by_sites(task: Task) -> bool:
    """Whether there are many values by site, and the loss is a sum over the sites' points."""
    objective, counts = task.objective, task.count_values(c.SITE_SPANS)
    sites = len(task.sites or ()) or 1
    site_values = sum(counts[name] for name in task.varying("site"))
    inputs = sum(counts.values()) - site_values + site_values // sites
    keyed = sum(objective.seen[n].sum() for n in objective.observed.keyed & objective.slices.keys())
    return bool(
        site_values > c.FEW_SITE_VALUES
        and inputs <= c.MOST_SITE_INPUTS
        and not (callable(objective.loss) or objective.summaries)
        and keyed
        and max(keyed // sites, objective.values.size - keyed) * sites <= c.MOST_SITE_POINTS
        and not (task.costly_constraints or task.space.ties.planes)
        and not any(isinstance(task.space.parameters[name], Choice) for name in task.names)
    )
