"""The report: one HTML file that needs no network and runs no script."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from ..record import Record
from . import paper, plots, sections
from .markup import Section, render
from .site_plots import plot_sites, site_values
from .state_plots import MOST_STATES, plot_states
from .text import span, verdict_word
from .uncertainty import MOST_PAIRED, plot_pairs
from .verdict import HEADLINES, findings, untested

COMPONENT_COLUMNS = {
    "component": "a type of agent with data of its own, or the whole model",
    "test": "the one that decided",
    "valid": "whether it passed",
    "statistic": "that test's own measure",
    "p_value": "the chance of so extreme a statistic under the test's null hypothesis",
    "power": "the chance that it detects an effect of the paper's size",
    "bound": "the largest sum of squares that passes",
    "runs": "those spent on it",
}
OPERATOR_COLUMNS = {
    "operator": "a way of breeding",
    **dict.fromkeys(
        ["mean", "min", "var"], "of its children's ranks in their generation; 1 is best"
    ),
    "count": "its children",
}
STATE_COLUMNS = {
    "state": "an output that was not observed",
    "90% band": "given all of the data; for a series, at the data's last step",
    "held": "the share of held-out runs' values that such bands held",
}
FAILURE_COLUMNS = {
    "cause": "the error",
    "runs": "how many had it",
    "first_run": "the first one's number",
}


def write_page(
    result: Record, studies: dict[str, Record], path: Path, first: Sequence[Section] = ()
) -> Path:
    verdict, checked = findings(result, studies), studies.get("validation")
    unseen = [f"Not tested: {said}" for said in untested(studies)]
    parts = [
        *first,
        sections.answer(result),
        *sections.fit(result, checked.tables.get("misses") if checked else None),
        *sections.forecast(result),
        *_hidden_states(result),
        Section("Verdict", findings=verdict, notes=unseen),
        *_studies(studies),
        *_details(result),
        *paper.sections(result),
        *_record(result),
    ]
    title, headline = result.name or "Calibration", HEADLINES[verdict[0].grade]
    page = render("report.html", title=title, headline=headline, worst=verdict[0], sections=parts)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(page, encoding="utf-8")
    return path


def _hidden_states(result: Record) -> Iterator[Section]:
    states, rows = result.states, []
    notes = [f"There is none for {n}: {why}." for n, why in states.left_out.items()][:MOST_STATES]
    timed = states.series(timed=True)
    numbers = [t for t in states.series(timed=False) if np.size(result.fitted.get(t, ())) == 1]
    for title in (shown := timed[:MOST_STATES] + numbers[:MOST_STATES]):
        last, held = states.drawn(title).iloc[: result.data_steps].iloc[-1], states.held(title)
        band = span(*np.quantile(last, [0.05, 0.95], method="inverted_cdf"))
        rows.append((title, band, "" if np.isnan(held) else f"{held:.0%}"))
    if len(shown) < len(states.series()):
        notes.append(f"These are {len(shown)} of {len(states.series()):,}: result.states has all.")
    if rows or notes:
        cautions = [("care", said) for title in shown if (said := states.caution(title))]
        tables = [pd.DataFrame(rows, columns=list(STATE_COLUMNS))] if rows else []
        figures = [plot_states(result)] if timed else []
        text = "What was not observed, given all of the data. The bands take the model to be right."
        yield Section("Hidden states", [text], tables, figures, STATE_COLUMNS, notes, cautions)


def _studies(studies: dict[str, Record]) -> Iterator[Section]:
    kinds = {
        "what-if": sections.what_if,
        "backtest": sections.backtest,
        "range": sections.prediction_range,
        "validation": sections.validation,
        "sensitivity": sections.sensitivity,
    }
    for kind, section in kinds.items():
        if kind in studies:
            yield section(studies[kind])


def _details(result: Record) -> Iterator[Section]:
    if site_values(result):
        yield Section("Sites", ["Each site's own values."], figures=[plot_sites(result)])
    if result.posterior is not None and (count := len(result.intervals())):
        text = (
            "Each value's samples, and each pair's. A slanted cloud is fixed only in combination."
        )
        text += f" These are {MOST_PAIRED} of {count} values." * (count > MOST_PAIRED)
        yield Section("Posterior", [text], figures=[plot_pairs(result)])
    if (profiles := result.cluster_profiles) is not None:
        columns = dict.fromkeys(map(str, profiles), "the median, or the commonest value") | {
            "cluster": "agents that share their values",
            "agents": "how many it has",
            "description": "what sets them apart",
        }
        drawn = any(kind.varies == "agent" for kind in result.parameters.values())
        figures = [plots.plot_clusters(result)] if drawn else []
        yield Section("Clusters of agents", [], [profiles], figures, columns)
    if result.verdicts is not None:
        table = result.verdicts.assign(valid=result.verdicts["valid"].map(verdict_word))
        yield Section("Components", tables=[table], columns=COMPONENT_COLUMNS)
    if "individuals" in result.tables:
        figures = [plots.plot_generations(result)]
        yield Section("Generations", [], [result.tables["operators"]], figures, OPERATOR_COLUMNS)
    if result.history["loss"].notna().any():
        text = "A posterior's runs spread out on purpose, so their losses need not fall."
        said = [text] if result.posterior is not None else []
        yield Section("Loss against runs", said, figures=[plots.plot_progress(result)])


def _record(result: Record) -> Iterator[Section]:
    if result.failures:
        failed = result.history[result.history["error"].notna()]
        numbers = failed.index.to_series().groupby(failed["error"])
        causes = numbers.agg(runs="size", first_run="min")
        text = ["result.run(number) has a run's parameters and traceback."]
        table = causes.sort_values("runs", ascending=False).rename_axis("cause")
        yield Section("Failed runs", text, [table], columns=FAILURE_COLUMNS)
    facts = {
        "method": result.method,
        "settings": str(result.settings),
        "budget": str(result.budget),
        "seed": str(result.seed),
        "store": result.store.name if result.store else "none",
        "revisions": ", ".join(f"{name} {n}" for name, n in result.revisions.items()),
        "made with": ", ".join(f"{name} {n}" for name, n in result.versions.items()),
    }
    text = [
        "The same problem with these arguments gives the same result, with any number of "
        "workers. If the budget was raised along the way, raise it in the same steps."
    ]
    table = pd.DataFrame(facts.items(), columns=["argument", "value"])
    columns = dict.fromkeys(table, "as given to lfi.calibrate")
    yield Section("How to reproduce it", text, [table], columns=columns)
