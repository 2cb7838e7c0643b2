"""What a notebook shows of a result, through ``_repr_html_``."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

import pandas as pd

from .markup import Section, render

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
    section = Section(headline, list(text), list(tables), list(figures), columns or {}, list(notes))
    return render("notebook.html", headline=headline, findings=findings, section=section)
