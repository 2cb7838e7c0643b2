"""What the report and the notebook displays share: sections, and the way to HTML."""

import base64
import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import pandas as pd

from .text import cells, flattened

if TYPE_CHECKING:
    import jinja2
    from matplotlib.figure import Figure

MOST_ROWS = 40


@dataclass
class Section:
    """A titled part of a page.

    Attributes:
        columns: What each column of its tables means.
        notes: Small print, which comes last.
        findings: A grade and a sentence each, which come first.
        captions: Those of the first tables.
        beside: Whether its figures go beside its tables, where there is room.
    """

    title: str
    text: list[str] = field(default_factory=list)
    tables: list[pd.DataFrame] = field(default_factory=list)
    figures: list["Figure"] = field(default_factory=list)
    columns: Mapping[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    findings: Sequence[tuple[str, str]] = ()
    captions: Sequence[str] = ()
    beside: bool = False

    def explained(self, table: pd.DataFrame) -> list[tuple[str, str]]:
        """The meanings of a table's columns; neighbours that share one are named together."""
        names: dict[str, list[str]] = {}
        for name in flattened(table.head(0)).columns:
            if name in self.columns:
                names.setdefault(self.columns[name], []).append(str(name))
        return [(", ".join(group), meaning) for meaning, group in names.items()]


def render(template: str, **values: Any) -> str:
    return _environment().get_template(template).render(**values)


@functools.cache
def _environment() -> "jinja2.Environment":
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("lfi.report"), autoescape=True, trim_blocks=True
    )
    environment.filters.update(png=_png, cells=lambda table: cells(table.head(MOST_ROWS)))
    environment.globals["most"] = MOST_ROWS
    return environment


def _png(figure: "Figure") -> str:
    from .drawing import png

    return base64.b64encode(png(figure, 130)).decode()
