"""What a comparison found, as tables, words and plots."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..errors import one_of
from ..report.markup import Section
from ..report.text import aligned, cells, number, write_csv
from ..report.typeset import latex, markdown
from ..result import Result
from . import statistics

if TYPE_CHECKING:
    from matplotlib.figure import Figure

RANKED = ("loss", "runs_to_target", "parameter_error", "held_out_loss", "off", "distance")
MEANINGS = {
    "median": "the median over seeds of the answer's loss on fresh seeds",
    "lowest": "the range of that loss",
    "highest": "the range of that loss",
    "runs_to_target": "the runs after which the loss was at most the target",
    "seconds": "the time of one calibration",
    "parameter_error": "the root mean square error of the parameters, as a share of their range",
    "held_out_loss": "the loss on the last rows, which the fit did not see",
    "coverage": "the share of true values inside their 90% intervals",
    "off": "how far the mean lies from the reference's, in its standard deviations",
    "width": "the spread over the reference's",
    "distance": "the sliced Wasserstein distance from the reference, in its standard deviations",
    "mean_rank": "the mean place over all problems, budgets and seeds; 1 is the best",
    "wins": "the share of those in which it alone came first",
    "p_value": "of its difference from the first, allowing for the number of pairs",
    "beats": "the methods that it is better than, beyond chance",
}


@dataclass(repr=False, eq=False)
class Comparison:
    """What each method reached with each seed.

    Attributes:
        trials: A row a problem, budget, method and seed. ``loss`` is the answer's, on the same
            fresh seeds for all.
        curves: The rescored loss of the best point so far, after some numbers of runs.
        marks: For each problem and seed, the ``target``, ``floor`` and ``flat_line``.
        target: The loss for which ``runs_to_target`` is counted. This and the next two are the
            medians of ``marks``, and None if there are several problems.
        floor: The loss of the true parameters, where the problem has them.
        results: Each calibration, by method and seed; by problem, method, budget and seed if the
            problems or the budgets were given as a collection.
    """

    trials: pd.DataFrame
    curves: pd.DataFrame
    marks: pd.DataFrame
    target: float | None
    floor: float | None
    flat_line_loss: float | None
    results: dict[Any, Result]

    @property
    def _parts(self) -> list[str]:
        return [name for name in ("problem", "budget") if self.trials[name].nunique() > 1]

    @property
    def table(self) -> pd.DataFrame:
        """A row a method, best first: the median and range of the loss, the mean coverage, and
        other medians. Several problems or budgets are further levels of the index."""
        groups = self.trials.groupby([*self._parts, "method"], sort=False)
        table = groups["loss"].agg(median="median", lowest="min", highest="max")
        for name in MEANINGS:
            if name in self.trials and (name == "seconds" or self.trials[name].notna().any()):
                table[name] = groups[name].agg("mean" if name == "coverage" else _median)
        places = [pd.factorize(table.index.get_level_values(name))[0] for name in self._parts]
        return table.iloc[np.lexsort([table["median"], *places[::-1]])]

    @property
    def ranks(self) -> pd.DataFrame:
        """A row a method, the best by loss first, over all problems and budgets."""
        return self.ranked("loss")

    def ranked(self, score: str = "loss") -> pd.DataFrame:
        """``ranks`` by any score of ``trials`` for which lower is better."""
        return statistics.ranks(self._scores(score))

    def pairs(self, score: str = "loss") -> pd.DataFrame:
        """Every two methods on each problem and budget: their ``difference`` seed by seed, with
        its 95% interval, and whether they ``differ`` once the number of pairs is allowed for."""
        return statistics.pairs(self._scores(score))

    def _scores(self, score: str) -> pd.DataFrame:
        known = [name for name in RANKED if name in self.trials and self.trials[name].notna().any()]
        one_of("score", score, known)
        return statistics.by_method(self.trials, score)

    @property
    def profile(self) -> pd.DataFrame:
        """A column a method: the share of problems and seeds at their target, by runs."""
        least = self.trials.groupby(["method", "problem", "seed"])["runs_to_target"].min()
        runs = np.unique([*least[np.isfinite(least)], self.trials["budget"].max()]).astype(int)
        shares = {
            method: (least[method].to_numpy() <= runs[:, None]).mean(axis=1)
            for method in self.ranks.index
        }
        return pd.DataFrame(shares, pd.Index(runs, name="runs"))

    @property
    def notes(self) -> list[str]:
        """What the seeds can and cannot tell, in words."""
        ranks, seeds, notes = self.ranks, self.trials["seed"].nunique(), []
        alike = ranks.index[ranks["p_value"] > statistics.LEVEL]
        if len(ranks) > 1 and seeds < (needed := statistics.fewest_seeds(len(ranks))):
            notes.append(
                f"There are too few seeds to tell two methods apart: {len(ranks)} methods take at "
                f"least {needed}, and there {'is' if seeds == 1 else 'are'} {seeds}."
            )
        elif len(alike):
            notes.append(
                f"{seeds} seeds cannot tell {ranks.index[0]!r} from {', '.join(map(repr, alike))}."
            )
        labelled = zip(self.trials["method"], self.results.values(), strict=True)
        sampled = {label for label, result in labelled if result.posterior is not None}
        if sampled:
            notes.append(
                f"The answer of {', '.join(map(repr, sorted(sampled)))} is a posterior, which does "
                "not aim for the lowest loss. Judge it by its parameters, or name a loss."
            )
        return notes

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write ``trials``."""
        write_csv(self.trials, path)

    def to_markdown(self) -> str:
        """``table``, ``ranks`` and ``notes``."""
        return "\n\n".join([*map(markdown, self._shown()), *map(markdown, self.notes)]) + "\n"

    def to_latex(self) -> str:
        """The same, for the package booktabs."""
        return "\n\n".join([*map(latex, self._shown()), *map(latex, self.notes)]) + "\n"

    def _shown(self) -> list[pd.DataFrame]:
        table = self.table.reset_index()
        table["runs_to_target"] = list(map(_reached, table["runs_to_target"]))
        return [table, self.ranks.reset_index()]

    def export(self, folder: str | os.PathLike[str]) -> list[Path]:
        """Write every table as CSV, the main ones as Markdown and LaTeX, and the plots."""
        tables = {
            "trials": self.trials,
            "table": self.table.reset_index(),
            "ranks": self.ranks.reset_index(),
            "pairs": self.pairs(),
            "profile": self.profile.reset_index(allow_duplicates=True),
        }
        (folder := Path(folder)).mkdir(parents=True, exist_ok=True)
        paths = []
        for name, table in tables.items():
            paths.append(folder / f"{name}.csv")
            write_csv(table, paths[-1])
        for name, text in (("table.md", self.to_markdown()), ("table.tex", self.to_latex())):
            paths.append(folder / name)
            paths[-1].write_text(text, encoding="utf-8")
        for kind in self._plots():
            paths.append(folder / f"{kind}.png")
            self.plot(paths[-1], kind)
        return paths

    def plot(self, path: str | os.PathLike[str] | None = None, kind: str = "losses") -> "Figure":
        """A figure; also saved, given a path. ``kind`` is ``"losses"`` (against runs),
        ``"profile"``, ``"ranks"`` or ``"pairs"``."""
        from ..report.drawing import saved

        one_of("kind", kind, kinds := self._plots())
        return saved(kinds[kind](), path)

    def _plots(self) -> dict[str, Callable[[], "Figure"]]:
        from . import plots

        return {
            "losses": lambda: plots.losses(self.curves, self.ranks.index, self.marks),
            "profile": lambda: plots.profile(self.profile),
            "ranks": lambda: plots.ranks(self.ranks),
            "pairs": lambda: plots.pairs(self.pairs(), self.ranks.index[0]),
        }

    def __repr__(self) -> str:
        table, ranks = self._shown()
        runs = "runs to " + ("target" if self.target is None else number(self.target))
        ranges = zip(table["lowest"], table.pop("highest"), strict=True)
        table["lowest"] = [f"{number(low)} to {number(high)}" for low, high in ranges]
        table["seconds"] = table["seconds"].map("{:.1f}".format)
        titles = {"median": "median loss", "lowest": "range", "runs_to_target": runs}
        rows = cells(table.rename(columns=titles))
        before = len(self._parts)
        for name, value in (("true parameters", self.floor), ("flat line", self.flat_line_loss)):
            if value is not None:
                row = [*[""] * before, f"({name})", number(value)]
                rows.append(row + [""] * (len(rows[0]) - len(row)))
        parts = [aligned(rows), *([aligned(cells(ranks))] if len(ranks) > 1 else [])]
        return "\n\n".join(filter(None, [*parts, "\n".join(self.notes)]))

    def _repr_html_(self) -> str:
        from ..report.notebook import section_html

        parts = self.notes, self._shown(), [self.plot()], MEANINGS
        return section_html(Section("Methods at equal budget", *parts))


def _median(values: pd.Series) -> float:
    """pandas gives NaN for the median of two infinities."""
    known = values.dropna().to_numpy(float)
    return float(np.median(known)) if known.size else np.nan


def _reached(runs: float) -> str:
    return f"{runs:.0f}" if np.isfinite(runs) else "not reached"
