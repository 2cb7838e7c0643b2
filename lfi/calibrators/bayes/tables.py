"""Samples as a result's tables. They are vectors of a layout that has a value for each span."""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from lfi_surrogates.sampling import thinned

from ...problem import Layout, Params
from ..interface.base import Estimate
from ..interface.task import Task
from .transform import Transform

DRAWS = 500  # whole paths that are kept
ENDS = {"low": 0.05, "median": 0.5, "high": 0.95}


class Tables:
    """A by-time parameter has a column for each regime of ``best``: the value at its middle.

    Args:
        transform: Has the spans and the paths, and ``best`` is one of its vectors.
    """

    def __init__(self, task: Task, layout: Layout, transform: Transform, best: np.ndarray) -> None:
        self._task, self._layout, self._transform = task, layout, transform
        labels = {name: path.labels(best[None])[0] for name, path in transform.paths.items()}
        regimes = {name: by_span[transform.spans] for name, by_span in labels.items()}
        self._by_regime, self._middles = task.layout(regimes, transform.clusters), {}
        for name, by_span in labels.items():
            _, first, count = np.unique(
                by_span[: transform.seen], return_index=True, return_counts=True
            )
            self._middles[name] = first + (count - 1) // 2

    def _at(self, unit: np.ndarray, spans: Mapping[str, np.ndarray]) -> np.ndarray:
        parts = []
        for name, where in self._layout.slices.items():
            values = unit[:, where]
            if name in spans:
                values = values.reshape(len(unit), self._layout.shapes[name][0], -1)[:, spans[name]]
            parts.append(values.reshape(len(unit), -1))
        return np.hstack(parts)

    def table(self, unit: np.ndarray) -> pd.DataFrame:
        return self._by_regime.table(self._at(unit, self._middles))

    def estimate(self, best: Params, unit: np.ndarray) -> Estimate:
        transform = self._transform
        estimate = Estimate.of(self._by_regime, best, transform.clusters)
        estimate.posterior = self.table(unit)
        if transform.paths:
            spans = estimate.details["spans"] = np.minimum(transform.spans, transform.seen - 1)
            seen = dict.fromkeys(transform.paths, np.arange(transform.seen))
            layout = self._task.layout(spans, transform.clusters)
            estimate.tables["draws"] = layout.table(self._at(thinned(unit, DRAWS), seen))
        return estimate


def path_bands(
    layout: Layout, unit: np.ndarray, names: Iterable[str], spans: np.ndarray
) -> pd.DataFrame:
    """Each step's band, for every site, cluster and element of these by-time parameters."""
    table, parts, columns = layout.table(unit), [], ["parameter", "step", *ENDS]
    for name in names:
        for titles in np.reshape(layout.titles(name), (layout.shapes[name][0], -1)).T:
            if (values := table[titles].to_numpy()).dtype.kind in "biuf":
                ends = np.quantile(values.astype(float), [*ENDS.values()], 0, method="nearest")
                part = pd.DataFrame(ends.T[spans], columns=list(ENDS)).rename_axis("step")
                rest = titles[0][len(name) :].partition(",")[2].lstrip()
                parts.append(
                    part.reset_index().assign(parameter=f"{name}[{rest}" if rest else name)
                )
    return pd.concat(parts, ignore_index=True)[columns] if parts else pd.DataFrame(columns=columns)
