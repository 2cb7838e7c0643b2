"""What a comparison of scenarios found."""

import os
from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from ..errors import MethodError
from ..report import scenarios
from ..report.text import write_csv
from ..result import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(repr=False, eq=False)
class WhatIf:
    """How much each scenario changes a prediction."""

    result: Result

    @property
    def table(self) -> pd.DataFrame:
        """A row a scenario, with its mean ``prediction`` and its ``change`` from the fitted model.

        ``low`` to ``high`` is the 90% interval of that mean change, and ``run_low`` to ``run_high``
        holds 90% of single runs' changes. ``best_if_lower`` and ``best_if_higher`` are the chances
        that it has the lowest or highest mean, the fitted model included.
        """
        return self.result.tables["what-if"].iloc[1:].copy()

    @property
    def by_site(self) -> pd.DataFrame:
        """The same for each scenario and site, without the chances."""
        if "sites" not in self.result.tables:
            raise MethodError(
                "This prediction has no value by site. Give text that reads only outputs by site, "
                "as 'sum(cases)', or a function with a number for each of up to 1,000 sites."
            )
        return self.result.tables["sites"].set_index("site", append=True)

    @property
    def baseline(self) -> pd.Series:
        """The fitted model's mean ``prediction``, and its chances of being the best."""
        row = self.result.tables["what-if"].iloc[0]
        return row[["prediction", "best_if_lower", "best_if_higher"]]

    @property
    def predictions(self) -> pd.DataFrame:
        """Every run's: a row for each draw and seed, and a column for the fitted model and each
        scenario. That of a failed run is NaN."""
        wide = self.result.tables["runs"].pivot(index=["draw", "seed"], columns="scenario")
        return wide["prediction"][self.result.tables["what-if"].index].astype(float)

    @property
    def notes(self) -> list[str]:
        """What the data leaves open, and what the intervals hold."""
        return self.result.notes

    @property
    def runs(self) -> int:
        """How many runs it rests on, with any that an earlier what-if had made."""
        return int(self.result.details["runs"])

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write ``table``, after a row for the fitted model."""
        write_csv(self.result.tables["what-if"].reset_index(), path)

    def plot(self, path: str | os.PathLike[str] | None = None) -> "Figure":
        """Each change with its intervals, and the series over time; also saved, given a path."""
        from ..report.drawing import saved
        from ..report.scenario_plots import plot_scenarios

        return saved(plot_scenarios(self.result), path)

    def __repr__(self) -> str:
        return scenarios.summarise(self.result)

    def _repr_html_(self) -> str:
        from ..report import notebook, sections

        return notebook.section_html(sections.what_if(self.result))
