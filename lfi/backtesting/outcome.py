"""What a backtest found."""

import os
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import pandas as pd

from ..errors import MethodError, StoreError, one_of
from ..problem import Problem
from ..report.text import aligned, cells, wrapped
from ..result import Result
from .origins import row_labels
from .summary import in_words, summaries, summary

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def on_log_scale(study: Result) -> Result:
    """The backtest with its ``wis``, and all that follows from it, for log(1 + value)."""
    tables, details = study.tables, study.details
    if "log_wis" not in tables["scores"]:
        raise StoreError("This stored backtest has no log scale. Run it with another seed=.")
    scores = tables["scores"].assign(wis=tables["scores"]["log_wis"])
    words = in_words(scores, tables["fits"], details["horizon"], "log")
    words["said"] += details["said"][len(words["said"]) :]
    tables = tables | {"scores": scores} | summaries(scores)
    if "totals" in tables:
        tables["totals"] = tables["totals"].assign(wis=tables["totals"]["log_wis"])
    return replace(study, tables=tables, details=details | words)


@dataclass(repr=False, eq=False)
class Backtest:
    """Forecasts from several origins, the model's and three baselines', and how they did."""

    result: Result
    problem: Problem

    @property
    def scores(self) -> pd.DataFrame:
        """A row for each origin, series, horizon and forecaster: what was ``observed`` at that
        ``time``, the ``median`` and the 90% band, whether the bands held it, and the ``wis``."""
        table = self.result.tables["scores"]
        time = row_labels(self.problem)[(table["origin"] + table["horizon"]).to_numpy()]
        table = self._labelled(table)
        table.insert(3, "time", time)
        return table

    @property
    def fits(self) -> pd.DataFrame:
        """A row an origin: its fit's new and stored runs, its method, and any cautions."""
        return self._labelled(self.result.tables["fits"]).set_index("origin")

    def _labelled(self, table: pd.DataFrame) -> pd.DataFrame:
        labels = row_labels(self.problem)[table["origin"].to_numpy()]
        return table.drop(columns="origin_label").assign(origin=labels)

    @property
    def table(self) -> pd.DataFrame:
        """A row a forecaster: the shares that its 50% and 90% bands held, its mean weighted
        interval score ``wis``, and that over the naive one's: ``relative_wis`` gives each series
        an equal say, and ``hub_relative_wis`` is the ratio of the means."""
        return summary(self.scores, [])

    @property
    def total(self) -> pd.DataFrame:
        """The same for each output's sum over the sites that were forecast, at the rows where all
        of them were observed."""
        if "totals" not in self.result.tables:
            raise MethodError("This backtest has no series with two or more sites to sum.")
        return summary(self.result.tables["totals"], ["output"])

    def by(self, column: str) -> pd.DataFrame:
        """The same for each ``"output"``, ``"horizon"`` or ``"origin"``."""
        one_of("column", column, ("output", "horizon", "origin"))
        return summary(self.scores, [column])

    @property
    def runs(self) -> int:
        """How many new simulator runs it took."""
        return self.result.runs

    def plot(self, path: str | os.PathLike[str] | None = None) -> "Figure":
        """The data with each origin's forecast, and the scores by horizon; saved, given a path."""
        from ..report.backtest_plots import plot_backtest
        from ..report.drawing import saved

        return saved(plot_backtest(self.result), path)

    def _notes(self) -> list[str]:
        details = self.result.details
        stored = f", and {details['reused']:,} stored ones" if details["reused"] else ""
        runs = f"{self.runs:,} new runs{stored}; {self.result.failures:,} failed."
        return [*details["said"], runs]

    def __repr__(self) -> str:
        details = self.result.details
        key = [f"{name}: {meaning}." for name, meaning in details["columns"].items()]
        headline, table = wrapped([details["headline"]]), self.result.tables["summary"]
        return "\n\n".join([headline, aligned(cells(table)), wrapped(key), wrapped(self._notes())])

    def _repr_html_(self) -> str:
        from ..report import notebook, sections

        return notebook.section_html(replace(sections.backtest(self.result), notes=self._notes()))
