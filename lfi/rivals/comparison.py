"""``compare_models``, and what it returns."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..calibrators.shared.forecast import Forecast
from ..errors import MethodError, must_be, one_of, writing
from ..record import future, sampled
from ..report.markup import Section
from ..report.text import aligned, cells
from ..report.verdict import Finding, graded_lines
from ..result import Result, studies
from .remarks import verdict
from .scoring import common_scores

if TYPE_CHECKING:
    from matplotlib.figure import Figure

COLUMNS = {
    "model": "the best first",
    "log_evidence": "the log probability of the data under the model and its priors",
    "se": "its standard error, from sampling and from learning the likelihood",
    "probability": "that of the model, if one of these is right and all were equally likely; it "
    "leaves out se",
    "log_score": "the sum of each value's log probability given those before it, with parameters "
    "that were not fitted to that value; higher is better",
    "weight": "its share in the mixture with the best log score",
}


@dataclass(repr=False, eq=False)
class ModelComparison:
    """Rival models of the same data.

    Attributes:
        table: A row a model, the best first: ``log_evidence``, its ``se``, the model's
            ``probability``, its one-step-ahead ``log_score``, and its stacking ``weight``.
        points: Each observed value's log score, by series and row, with a column a model.
        findings: A ``grade`` and a text each: the choice, then the reasons to doubt it.
        notes: What was done to score the models alike.
    """

    table: pd.DataFrame
    points: pd.DataFrame
    findings: list[Finding]
    notes: list[str]
    results: dict[str, Result]
    _studies: dict[str, Any]

    @property
    def best(self) -> Result:
        """The result of the table's first model."""
        return self.results[self.table.index[0]]

    @property
    def forecasts(self) -> bool:
        """Whether every model has a forecast to mix."""
        return all(map(sampled, self.results.values()))

    @cached_property
    def _mixed(self) -> Result:
        """The best result, with the paths of all by their weights."""
        forecasts = {name: result._forecast for name, result in self.results.items()}
        for name, result in self.results.items():
            if (
                not sampled(result)
                or forecasts[name].paths.keys() != self.best._forecast.paths.keys()
            ):
                raise MethodError(
                    f"{name!r} has no forecast of some series to mix. Give each problem steps= "
                    "past the data."
                )
        paths = _mix({name: f.paths for name, f in forecasts.items()}, self.table["weight"])
        steady = {name: f.steady or f.paths for name, f in forecasts.items()}
        return replace(self.best, _forecast=Forecast(paths, _mix(steady, self.table["weight"])))

    @property
    def forecast(self) -> pd.DataFrame:
        """The observed series' forecast, mixed by the models' weights, as far as all go."""
        return pd.concat([future(title, paths) for title, _, paths in sampled(self._mixed)])

    def forecast_paths(self, output: str | None = None, steady: bool = False) -> pd.DataFrame:
        """Equally likely futures of that mixture; each is one model's in all series."""
        return self._mixed.forecast_paths(output, steady)

    def forecast_quantiles(
        self, levels: Sequence[float] = (0.05, 0.25, 0.5, 0.75, 0.95), steady: bool = False
    ) -> pd.DataFrame:
        """As a result's, of that mixture."""
        return self._mixed.forecast_quantiles(levels, steady)

    def forecast_hub(self, *arguments: Any, **options: Any) -> pd.DataFrame:
        """As a result's, of that mixture."""
        return self._mixed.forecast_hub(*arguments, **options)

    def plot(self, path: str | os.PathLike[str] | None = None, kind: str = "gains") -> "Figure":
        """Where the best model ``"gains"`` on each rival, by date and by series; or the mixed
        ``"forecast"``."""
        from ..report.drawing import saved
        from ..report.rival_plots import plot_gains

        one_of("kind", kind, ("gains", "forecast"))
        if kind == "forecast":
            return self._mixed.plot(path, kind)
        return saved(plot_gains(self.best, self.points[self.table.index]), path)

    def report(self, path: str | os.PathLike[str]) -> Path:
        """Write one page: the comparison, the mixed forecast, then the best model's report."""
        from ..report import sections
        from ..report.page import write_page

        first, name = [self._section()], self.table.index[0]
        if self.forecasts:
            (mixed,) = sections.forecast(self._mixed)
            weights = ", ".join(f"{w:.0%} from {n}" for n, w in self.table["weight"].items())
            notes = [f"Of its paths, {weights}."]
            first.append(replace(mixed, title="Mixed forecast", notes=notes))
        first[-1].notes.append(f"The rest of this page is of {name} alone.")
        named = replace(self.best, name=self.best.name or name)
        with writing(path):
            return write_page(named, self._studies, Path(path), first)

    def _shown(self) -> pd.DataFrame:
        return self.table.round(dict.fromkeys(self.table, 1) | {"probability": 3, "weight": 2})

    def _section(self) -> Section:
        parts = [self._shown()], [self.plot()], COLUMNS, list(self.notes), self.findings
        return Section("Rival models", [], *parts)

    def __repr__(self) -> str:
        parts = aligned(cells(self._shown())), graded_lines(self.findings), *self.notes
        return "\n\n".join(parts)

    def _repr_html_(self) -> str:
        from ..report.notebook import section_html

        return section_html(self._section())


def _mix(
    paths: Mapping[str, Mapping[str, np.ndarray]], weights: pd.Series
) -> dict[str, np.ndarray]:
    """Paths are spread evenly over each model's own, and shuffled so that any few are a sample."""
    first = next(iter(paths.values()))
    count = min(len(values) for model in paths.values() for values in model.values())
    shares = np.diff(np.append(0, (weights.cumsum() * count).round())).astype(int)
    order, mixed = np.random.default_rng(0).permutation(count), {}
    for series in first:
        by_model = [paths[name][series] for name in weights.index]
        rows = min(values.shape[1] for values in by_model)
        parts = [
            values[np.linspace(0, len(values) - 1, share).astype(int), :rows]
            for values, share in zip(by_model, shares, strict=True)
        ]
        mixed[series] = np.concatenate(parts)[order]
    return mixed


def compare_models(results: Mapping[str, Result], extras: Iterable[Any] = ()) -> ModelComparison:
    """Which of some models the data favours. It makes no runs.

    Args:
        results: Posteriors by ``bayes`` from the same data, by name. Their parameters may differ.
        extras: Validations and backtests that are not in the results' stores.
    """
    from scipy.special import softmax

    from lfi_surrogates.scores import stacking_weights

    if not isinstance(results, Mapping) or len(results) < 2:
        raise must_be("results", "a dict of two or more results by name", results)
    for name, result in results.items():
        if not isinstance(name, str) or not isinstance(result, Result):
            rule = "a name and what lfi.calibrate gave"
            raise must_be("Each entry of results", rule, (name, result))
    points, table, notes = common_scores(results)
    table = table.assign(
        probability=softmax(table["log_evidence"].to_numpy()),
        log_score=points.sum(),
        weight=stacking_weights(points.to_numpy().T),
    )
    by = "log_score" if table["log_evidence"].isna().any() else "log_evidence"
    table = table.sort_values(by, ascending=False, kind="stable").rename_axis("model")
    of_best = studies(results[table.index[0]], extras)
    findings = verdict(table, points, results, of_best)
    return ModelComparison(table, points, findings, notes, dict(results), of_best)
