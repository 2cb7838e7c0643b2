"""What a notebook shows of a result, through ``_repr_html_``."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import pandas as pd

from ..record import Record
from . import sections
from .markup import Section, render
from .verdict import HEADLINES

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def notebook_html(
    headline: str,
    *,
    findings: Sequence[tuple[str, str]] = (),
    text: Iterable[str] = (),
    tables: Iterable[pd.DataFrame] = (),
    columns: Mapping[str, str] | None = None,
    figures: Iterable["Figure"] = (),
    notes: Iterable[str] = (),
) -> str:
    """A fragment whose styles touch nothing else, and in which all text stays text.

    Args:
        findings: A grade and a sentence each, the worst first.
        columns: What the tables' columns mean, by name.
    """
    parts = list(text), list(tables), list(figures), columns or {}, list(notes), findings
    return section_html(Section(headline, *parts))


def section_html(*shown: Section) -> str:
    return render("notebook.html", sections=shown)


def result_html(result: Record) -> str:
    """The answer, the fit and the forecast, as the report has them."""
    first = sections.answer(result)
    first.title = result.name or "Calibration"
    first.notes += result.details.get("cautions", ())
    return section_html(first, *sections.fit(result), *sections.forecast(result))


def validation_html(study: Record) -> str:
    checks = sections.validation(study)
    found = [tuple(row) for row in study.details["findings"]]
    untested = [f"Not tested: {said}" for said in study.details.get("untested", ())]
    title = HEADLINES[found[0][0]] if found else checks.title
    return section_html(replace(checks, title=title, findings=found, text=untested))


def sensitivity_html(study: Record) -> str:
    return section_html(sections.sensitivity(study))
