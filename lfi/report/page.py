"""The report: one HTML file that needs no network and runs no script."""

import platform
from collections.abc import Iterator
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pandas as pd

from ..record import Record
from . import plots
from .markup import Section, render
from .text import describe_value, verdict_word
from .uncertainty import plot_pairs, plot_range
from .verdict import HEADLINES, findings


def write_page(result: Record, studies: dict[str, Record], path: Path) -> Path:
    found = findings(result, studies)
    sections = [*_calibration(result), *_studies(studies), *_record(result)]
    page = render(
        "report.html",
        title=result.name or "Calibration",
        headline=HEADLINES[found[0].grade],
        findings=found,
        sections=sections,
    )
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(page, encoding="utf-8")
    return path


def _calibration(result: Record) -> Iterator[Section]:
    outputs, paths = plots.fit_panels(result)
    spread = "the posterior's runs" if result.posterior is not None else "the final check's runs"
    text = (
        [f"Lines are means on fresh seeds. Bands hold 90% of {spread}."]
        if "bands" in result.tables
        else []
    )
    yield Section("Fit", text, figures=[plots.plot_fit(result, ([name], [])) for name in outputs])
    if (forecast := result.forecast) is not None:
        steps = forecast.index.unique()
        shown = forecast[forecast.index.isin(steps[:: -1 - len(steps) // 5])]
        yield Section("Forecast", ["The last values of the parameters carry on."], [shown])
    yield Section("Loss against runs", result.notes, figures=[plots.plot_progress(result)])
    rows = [
        (n, describe_value(result, n, v), result.parameters[n].domain)
        for n, v in result.best.items()
    ]
    yield Section(
        "Parameters",
        [],
        [pd.DataFrame(rows, columns=["parameter", "value", "allowed"])],
        [plots.plot_parameters(result)],
    )
    if paths:
        yield Section(
            "Regimes over time", figures=[plots.plot_fit(result, ([], [name])) for name in paths]
        )
    if result.cluster_profiles is not None:
        yield Section(
            "Clusters of agents", [], [result.cluster_profiles], [plots.plot_clusters(result)]
        )
    if result.verdicts is not None:
        yield Section(
            "Components",
            [],
            [result.verdicts.assign(valid=result.verdicts["valid"].map(verdict_word))],
        )
    if "individuals" in result.tables:
        yield Section(
            "Generations", [], [result.tables["operators"]], [plots.plot_generations(result)]
        )
    if result.posterior is not None and len(intervals := result.intervals()):
        yield Section(
            "Posterior",
            ["Intervals hold 90%."],
            [intervals.rename_axis("value")],
            [plot_pairs(result)],
        )


def _studies(studies: dict[str, Record]) -> Iterator[Section]:
    if study := studies.get("validation"):
        yield Section("Validation", study.notes, list(study.tables.values()))
    if study := studies.get("range"):
        yield Section("Range of predictions", study.notes, figures=[plot_range(study)])
    if study := studies.get("sensitivity"):
        yield Section(
            "Sensitivity",
            study.notes,
            [study.tables["sensitivity"]],
            [plots.plot_sensitivity(study)],
        )


def _record(result: Record) -> Iterator[Section]:
    if result.failures:
        failed = result.history[result.history["error"].notna()]
        causes = (
            failed.rename_axis("first run")
            .reset_index()
            .groupby("error")["first run"]
            .agg(runs="size", first_run="min")
        )
        text = ["result.run(number) has a run's parameters and traceback."]
        yield Section(
            "Failed runs", text, [causes.sort_values("runs", ascending=False).rename_axis("cause")]
        )
    facts = {
        "method": result.method,
        "settings": str(result.settings),
        "budget": str(result.budget),
        "seed": str(result.seed),
        "store": result.store.name if result.store else "none",
        "written with": f"lfi {version('lfi')}, numpy {np.__version__}, Python "
        f"{platform.python_version()}",
    }
    text = [
        "The same problem with these arguments gives the same result, with any number of "
        "workers. If the budget was raised along the way, raise it in the same steps."
    ]
    yield Section(
        "How to reproduce it", text, [pd.DataFrame(facts.items(), columns=["argument", "value"])]
    )
