"""The parts of the report that a notebook shows too."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ..record import Record, forecast_table, sampled
from . import fit_plots, plots, scenarios, verdict
from .answer import COLUMNS, answer_table, range_ends, values
from .backtest_plots import plot_backtest
from .forecast_plots import plot_forecast
from .markup import MOST_ROWS, Section
from .scenario_plots import plot_scenarios
from .text import flattened, loss_title, number, predicted, scores, span
from .uncertainty import plot_range

FORECAST_ROWS = 5
ROWS_A_PANEL = 5  # of a table, beside which a plot's panel has room

RANGE_COLUMNS = {
    "value": "the mean prediction, then the parameters that give it",
    "low end": "the acceptable fits that predict the least and the most",
    "high end": "the acceptable fits that predict the least and the most",
}
SENSITIVITY_COLUMNS = {
    "value": "a parameter, or one of its spans of time, clusters or elements",
    "effect": "how much it moves the response, by the measure that is named above",
    "noise": "the effect that chance alone could give",
    "can_fix": "whether its effect is lost in that noise, or tiny beside the largest",
    "at_low": "the response at its lower and upper bound",
    "at_high": "the response at its lower and upper bound",
    "main": "its mean effect, with its sign",
    "mean": "its mean effect, with its sign",
    "largest_interaction": "its largest joint effect with one other value",
    "isolated": "whether the effect is its own, and not that of its group",
    "sigma": "how much its effect varies, as where it bends or acts with others",
    "first_order": "the share of the response's variance that it explains alone",
    "plus_minus": "half the width of the effect's 95% confidence interval",
}


def answer(result: Record) -> Section:
    method = result.details.get("chosen", result.method)
    kind = "One best fit, without intervals," if result.posterior is None else "A posterior"
    failed = f", of which {result.failures:,} failed" * bool(result.failures)
    elsewhere = {*result.details.get("cautions", ()), *_forecast_notes(result)}
    paths = fit_plots.shown_paths(result)
    table = answer_table(result, MOST_ROWS if result.sites else None)
    if paths:
        tall = len(paths) < 3 or len(table) >= ROWS_A_PANEL * len(paths)
        tall &= not any(result._titles.kinds[name].unit for name in paths)
        figure = fit_plots.plot_panels(result, [], paths, columns=1 if tall else 2)
    else:
        figure = plots.plot_parameters(result)
    notes = [note for note in result.notes if note not in elsewhere]
    if (count := sum(1 for _ in values(result))) > len(table):
        notes.insert(0, f"These are {len(table)} of {count:,} values: result.intervals() has all.")
    text = [f"{kind} by {method}, from {result.runs:,} runs{failed}."]
    figures = [figure] if result.best else []
    return Section("Answer", text, [table], figures, COLUMNS, notes, beside=True)


def fit(result: Record, misses: pd.DataFrame | None = None) -> Iterator[Section]:
    if not (outputs := fit_plots.shown_outputs(result)):
        return
    said = f"The {loss_title(result)} of the mean run at the best fit is {number(result.loss)}"
    if result.flat_line_loss is not None:
        said += f", and that of a flat line {number(result.flat_line_loss)}"
    text, notes = f"{said}.", []
    text += "".join(f" The {name} is {words}." for name, words in scores(result).items())
    if len(result.tables.get("given_past", ())):
        notes.append(
            "Given the past, each step is predicted from the data before it; only that band "
            "has the data's own noise. Judge rival models by the log score and the evidence, where "
            "higher is better: the mean run of a right model can miss the data."
        )
    if (count := len(result.observed or result.fitted)) > len(outputs):
        notes.append(f"These are the first {len(outputs)} of {count:,} outputs.")
    figure = fit_plots.plot_panels(result, outputs, misses=misses)
    yield Section("Fit", [text], figures=[figure], notes=notes)


def _forecast_notes(result: Record) -> list[str]:
    return list(result.details.get("forecast", {}).get("notes", ()))


def forecast(result: Record) -> Iterator[Section]:
    titles = [title for title, _, _ in sampled(result)]
    if (table := forecast_table(result, unobserved=not titles)) is None:
        return
    table = table[table["output"].isin(titles)] if titles else table
    count = FORECAST_ROWS if table["output"].nunique() == 1 else 2
    parts = [
        rows.iloc[np.unique(np.linspace(0, len(rows) - 1, count).round().astype(int))]
        for _, rows in table.groupby("output", sort=False)
    ]
    shown = pd.concat(parts)
    time = "date" if table.index.dtype.kind == "M" else str(table.index.name or "time")
    shown["90% band"] = list(map(span, shown.pop("low"), shown.pop("high")))
    columns = {
        time: "some of the rows after the data; result.forecast has all",
        "output": "the series",
        "mean": "over its possible futures" if titles else "of the runs at the best fit",
        "90% band": "holds 90% of those",
    }
    notes = _forecast_notes(result) or [
        "These are the best fit's own runs, with the last values of its parameters carried on. The "
        "band leaves out doubt about the parameters, the data's noise, and where the data ends."
    ]
    if titles:
        figure = plot_forecast(result)
    else:
        figure = fit_plots.plot_panels(result, fit_plots.shown_outputs(result), ahead=True)
    tables = [flattened(shown.rename_axis(time))]
    yield Section("Forecast", [], tables, [figure], columns, notes, beside=len(parts) == 1)


def what_if(study: Record) -> Section:
    cautions = study.details["cautions"]
    return Section(
        "What if",
        [f"The change in {predicted(study)}, from {study.details['runs']:,} runs.", *cautions],
        [scenarios.shown(study), *([study.tables["sites"]] if "sites" in study.tables else [])],
        [plot_scenarios(study)],
        scenarios.COLUMNS,
        [note for note in study.notes if note not in cautions],
    )


def backtest(study: Record) -> Section:
    said, tables = study.details, [study.tables["summary"]]
    figures = [plot_backtest(study)]
    return Section("Backtest", [said["headline"]], tables, figures, said["columns"], said["said"])


def prediction_range(study: Record) -> Section:
    section = Section("Range of predictions", study.notes, figures=[plot_range(study)])
    if "low" in study.details:
        ends = span(study.details["low"], study.details["high"])
        section.text = [f"Among the fits that are acceptable, {predicted(study)} is from {ends}."]
        section.tables, section.notes = [range_ends(study)], study.notes
        section.columns = RANGE_COLUMNS
    return section


def validation(study: Record) -> Section:
    """The rows of a miss are for the plot, and empty columns are left out."""
    tables = {}
    for name, table in study.tables.items():
        if len(table):
            filled = table.loc[:, (table.notna() & (table != "")).any()]
            tables[name] = filled.drop(columns=["first_row", "last_row"], errors="ignore")
    shown, captions = list(tables.values()), [verdict.TITLES.get(name, name) for name in tables]
    return Section("Validation", [], shown, [], verdict.COLUMNS, study.notes, captions=captions)


def sensitivity(study: Record) -> Section:
    tables, figures = [study.tables["sensitivity"]], [plots.plot_sensitivity(study)]
    return Section("Sensitivity", study.notes, tables, figures, SENSITIVITY_COLUMNS, beside=True)
