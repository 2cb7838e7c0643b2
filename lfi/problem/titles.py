"""What tables call each value of a parameter: by its site, cluster and element."""

import itertools
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ..data.names import element_name
from .parameters import Parameter

Labels = Sequence[str] | None


@dataclass(frozen=True)
class Titles:
    """The names of a problem's values. Spans of time, and all that has no name, are numbered."""

    kinds: Mapping[str, Parameter]
    sites: Labels = None
    clusters: Labels = None

    def labels(self, name: str) -> list[Labels]:
        """The names along each axis of a parameter."""
        if (kind := self.kinds.get(name)) is None:  # the mean or sd that pools one
            return list(self.kinds[name.rpartition(".")[0]].names)
        units = {"time": None, "site": self.sites, "agent": self.clusters}
        return [*(units[axis] for axis in kind.axes), *(kind.names or [None] * len(kind.shape))]

    def of(self, name: str, counts: Sequence[int]) -> list[str]:
        """A title for each value, in row-major order. ``counts`` are those of its last axes."""
        labels = self.labels(name)
        axes: list[Sequence[int | str]] = [
            names if names is not None and len(names) == count else range(count)
            for names, count in zip(labels[len(labels) - len(counts) :], counts, strict=True)
        ]
        return [element_name(name, index) for index in itertools.product(*axes)]

    def named(self, text: str) -> str:
        """The text with names for numbers: a method's ``thrift[0]`` is ``thrift[renters]``."""
        for name in self.renamed:
            text = re.sub(rf"(?<![\w.])({re.escape(name)})\[(\d+(?:,\d+)*)\]", self._title, text)
        return text

    def label(self, key: Any) -> Any:
        """The name of a numbered column, or of a cluster's number."""
        if isinstance(key, str):
            return self.named(key)
        return dict(enumerate(self.clusters or ())).get(key, key)

    @property
    def renamed(self) -> list[str]:
        """The parameters that have names, and whose values a search numbers."""
        names = [n for n, kind in self.kinds.items() if kind.unit != "site" and any(self.labels(n))]
        pooled = [name for name, kind in self.kinds.items() if kind.pools and kind.names]
        return names + [f"{name}.{end}" for name in pooled for end in ("mean", "sd")]

    def _title(self, match: re.Match[str]) -> str:
        index, labels = list(map(int, match[2].split(","))), self.labels(match[1])
        if len(index) < len(labels) and getattr(self.kinds.get(match[1]), "by_time", False):
            labels = labels[1:]  # a whole path
        if len(index) != len(labels):
            return match[0]
        pairs = zip(labels, index, strict=True)
        named = (names[i] if names and i < len(names) else i for names, i in pairs)
        return element_name(match[1], tuple(named))


def columns_of(name: str, columns: Iterable[str]) -> list[str]:
    """A parameter's own columns of a posterior, without the mean and sd that pool them."""
    return [c for c in columns if c == name or (c.startswith(f"{name}[") and c.endswith("]"))]
