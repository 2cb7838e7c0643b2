"""What a backtest found."""

import os
import textwrap
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..errors import one_of
from ..problem import Problem
from ..report.text import aligned, cells
from ..result import Result
from .origins import row_labels
from .scoring import MODEL

if TYPE_CHECKING:
    from matplotlib.figure import Figure

LEAST_HELD = 0.75  # by 90% bands, below which they are called too narrow
COLUMNS = {
    "forecaster": "naive repeats the last value, seasonal the last season, and usual has the "
    "spread of all earlier values",
    "held_50": "the share of the later values that the 50% band held",
    "held_90": "the same for the 90% band",
    "wis": "the mean weighted interval score, in the data's units; lower is better",
    "relative_wis": "that over naive's, as a geometric mean over the series",
}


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
        interval score ``wis``, and ``relative_wis``, which is 1 for the naive one."""
        return _summary(self.scores, [])

    def by(self, column: str) -> pd.DataFrame:
        """The same for each ``"output"``, ``"horizon"`` or ``"origin"``."""
        one_of("column", column, ("output", "horizon", "origin"))
        return _summary(self.scores, [column])

    @property
    def runs(self) -> int:
        """How many new simulator runs it took."""
        return self.result.runs

    def plot(self, path: str | os.PathLike[str] | None = None) -> "Figure":
        """The data with each origin's forecast, and the scores by horizon; saved, given a path."""
        from ..report.drawing import saved
        from .plots import plot_backtest

        return saved(plot_backtest(self.problem, self.scores, self.by("horizon")), path)

    def _headline(self) -> str:
        table = self.table
        scores, held = table["relative_wis"], table["held_90"][MODEL]
        best = scores.drop(MODEL).idxmin()
        ratio = scores[MODEL] / scores[best]
        verb = "ties with" if round(ratio, 2) == 1 else "beats" if ratio < 1 else "loses to"
        return (
            f"The model {verb} the best baseline, {best}, with {ratio:.2f} times its score. Its "
            f"90% bands held {held:.0%} of what followed"
            + (", so take them as too narrow." if held < LEAST_HELD else ".")
        )

    def _notes(self) -> list[str]:
        fits, details = self.result.tables["fits"], self.result.details
        wins = self.by("origin")["relative_wis"].unstack()
        won = int((wins[MODEL] < wins[self.table["relative_wis"].drop(MODEL).idxmin()]).sum())
        notes = [
            f"It did better than that baseline at {won} of {len(wins)} origins "
            f"({', '.join(fits['origin_label'])}), up to {details['horizon']} rows ahead. The "
            "errors from one origin go together, so few origins give a rough figure.",
            *self.result.notes,
        ]
        if doubted := int((fits["cautions"] != "").sum()):
            notes.append(
                f"The fit had cautions at {doubted} of the origins: see the table of fits."
            )
        stored = f", and {details['reused']:,} stored ones" if details["reused"] else ""
        return [*notes, f"{self.runs:,} new runs{stored}; {self.result.failures:,} failed."]

    def _shown(self) -> pd.DataFrame:
        return self.table.round({"held_50": 2, "held_90": 2, "relative_wis": 2})

    def __repr__(self) -> str:
        key = [f"{name}: {meaning}." for name, meaning in COLUMNS.items()]
        parts = [self._headline()], key, self._notes()
        head, *rest = ("\n".join(textwrap.fill(line, 100) for line in part) for part in parts)
        return "\n\n".join([head, aligned(cells(self._shown())), *rest])

    def _repr_html_(self) -> str:
        from ..report.notebook import notebook_html

        return notebook_html(
            self._headline(),
            tables=[self._shown()],
            columns=COLUMNS,
            figures=[self.plot()],
            notes=self._notes(),
        )


def _summary(scores: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    table = scores.groupby([*keys, "forecaster"], sort=False)[["held_50", "held_90", "wis"]].mean()
    # Series differ in size, so each is compared with its own naive forecast.
    each = scores.assign(series=scores["output"]).pivot_table(
        "wis", [*keys, "series"], "forecaster", sort=False
    )
    floor = 1e-3 * each.max(axis=1) + 1e-300  # a series that some rule gets exactly right
    logs = np.log(each.clip(lower=floor, axis=0))
    ratios = logs.sub(logs["naive"], axis=0)
    means = ratios.groupby(keys).mean().stack() if keys else ratios.mean()
    return table.assign(relative_wis=np.exp(means))
