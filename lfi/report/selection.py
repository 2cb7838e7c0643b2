"""Which series, parameters and sites a plot shows."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..data.names import element_name, find_name, plain_name
from ..errors import ProblemError, suggest
from ..record import Record
from .answer import Value, values
from .columns import Columns, reported


@dataclass(frozen=True)
class Selection:
    """Names such as ``cases``, or titles such as ``cases[Ohio]``; None for the usual ones."""

    series: Sequence[str] | None = None
    parameters: Sequence[str] | None = None
    sites: Sequence[str] | None = None

    @classmethod
    def of(cls, result: Record, series: Any, parameters: Any, sites: Any) -> "Selection":
        """Checked against a result. To choose only series, or only parameters, is to show no
        other."""
        if series is None and parameters is None and sites is None:
            return cls()
        outputs = [*result.observed, *result.fitted, *result.states.series()]
        outputs += [f"{name}[{key}]" for name in result.keyed for key in result.keys or ()]
        titles = [*result.tables.get("posterior", ()), *result.paths]
        for name in reported(result):
            titles += [name, *Columns(result, name).titles]
        chosen = series is not None or parameters is not None
        return cls(
            _known("series", series, outputs) if chosen else None,
            _known("parameters", parameters, titles) if chosen else None,
            None if sites is None else _known("sites", sites, result.sites or ()),
        )

    def output(self, title: str) -> bool:
        return _among(title, self.series)

    def value(self, title: str) -> bool:
        return _among(title, self.parameters)

    def values(self, result: Record) -> list[Value]:
        """The chosen ones of a result."""
        titled = (
            (v, v.title if v.samples is None else str(v.samples.name)) for v in values(result)
        )
        return [v for v, title in titled if self.value(title) and self.at_site(title, result.sites)]

    def places(self, name: str, sites: Sequence[str], output: bool = True) -> list[int]:
        """Those of the chosen sites of an output, or of a parameter."""
        shown = self.output if output else self.value
        kept = set(sites if self.sites is None else self.sites)
        return [i for i, site in enumerate(sites) if site in kept and shown(f"{name}[{site}]")]

    def at_site(self, title: str, sites: Sequence[str] | None) -> bool:
        """Whether a title names no site that was left out."""
        if self.sites is None:
            return True
        inside = f", {title.partition('[')[2].rpartition(']')[0]}, "
        return any(f", {s}, " in inside for s in self.sites) or not any(
            f", {site}, " in inside for site in sites or ()
        )


ALL = Selection()


def observed_series(
    result: Record, as_outputs: bool = False
) -> Iterator[tuple[str, str, np.ndarray]]:
    """Each one's title, observation and values. ``as_outputs`` takes the model's spelling."""
    for name, data in result.observed.items():
        spelt = (as_outputs and find_name(name, result.fitted)) or name
        keys = result.keys if name in result.keyed and data.ndim == 2 else None
        for place in np.ndindex(data.shape[1:]) if data.ndim else ():
            yield element_name(spelt, (keys[place[0]],) if keys else place), name, data[:, *place]


def _known(what: str, given: Any, among: Iterable[str]) -> list[str]:
    known: Mapping[str, None] = dict.fromkeys(among)
    names = [] if given is None else [given] if isinstance(given, str | int) else given
    spelt = []
    for name in names:
        if (match := find_name(str(name), known)) is None:
            raise ProblemError(f"{what} names {name!r}, which there is not. {suggest(name, known)}")
        spelt.append(match)
    return spelt


def _among(title: str, chosen: Sequence[str] | None) -> bool:
    """Whether it is one of them, a part of one, or has one as its part."""
    title = plain_name(title)
    return chosen is None or any(
        title == name or title.startswith((f"{name}[", f"{name}.")) or name.startswith(f"{title}[")
        for name in map(plain_name, chosen)
    )
