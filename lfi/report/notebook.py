"""What a notebook shows of a result, through ``_repr_html_``."""

from dataclasses import replace

from ..record import Record
from . import sections
from .markup import Section, render
from .verdict import HEADLINES


def section_html(*shown: Section) -> str:
    """A fragment whose styles touch nothing else, and in which all text stays text."""
    return render("notebook.html", sections=shown)


def result_html(result: Record) -> str:
    """The answer, the fit and the forecast, as the report has them."""
    first = sections.answer(result)
    first.title = result.name or "Calibration"
    first.notes += result.details.get("cautions", ())
    return section_html(first, *sections.fit(result), *sections.forecast(result))


def validation_html(study: Record) -> str:
    checks = sections.validation(study)
    findings = [tuple(row) for row in study.details["findings"]]
    untested = [f"Not tested: {said}" for said in study.details.get("untested", ())]
    title = HEADLINES[findings[0][0]] if findings else checks.title
    return section_html(replace(checks, title=title, findings=findings, text=untested))
