"""The lowest and highest prediction among acceptable fits (Brooks and Shi)."""

from dataclasses import dataclass

from ..interface.base import Estimate
from ..interface.task import Task
from .settings import Settings


@dataclass(frozen=True, kw_only=True)
class Extremes(Settings):
    """The search behind :func:`lfi.prediction_range`."""

    def search(self, task: Task) -> Estimate | None:
        from .findings import Findings
        from .guided import GuidedSearch
        from .paper import paper_search

        findings = Findings(self, task)
        if self.search_by == "paper":
            paper_search(findings)
        else:
            GuidedSearch(findings).run()
        return findings.estimate()
