"""The observed series and the runs, with the rows after the data as further points."""

from dataclasses import replace

import numpy as np

from lfi_surrogates.series import Series

from ...problem.outputs import Outputs
from ..shared.forecast import AtOrigin, on_rows, runs_on
from .archive import Archive

FEWEST_RUNS = 12  # that go on past the data, for a forecast


class Timeline:
    """Attributes:
    series: With ``ahead``, each timed one goes on from its last observed row.
    observed: The data's vector, NaN at the further points.
    vectors: Those of the ``used`` runs.
    known: Where those are a run's own numbers; elsewhere it is filled in.
    unsound: How many runs gave NaN or infinity after the data.
    """

    def __init__(self, archive: Archive, used: np.ndarray, ahead: bool) -> None:
        data, self._objective = archive.data, archive.data.objective
        self.series, self.observed, self.unsound = list(data.series), data.observed, 0
        self.vectors, self.known = archive.vectors[used], archive.known[used]
        self._places: list[tuple[str, int, np.ndarray, np.ndarray]] = []
        lasting = [row for row, i in enumerate(used) if archive.evaluations[i].lasting]
        made = [archive.evaluations[used[row]].replicates[0] for row in lasting]
        if not ahead or len(made) < FEWEST_RUNS or not runs_on(self._objective, made[-1]):
            return
        task = archive.transform.task
        runs = on_rows(self._objective, made, task.horizon if isinstance(task, AtOrigin) else None)
        for name, reporting in self._objective.matcher.reporting.items():
            if name in runs:
                runs[name] = np.array([reporting.drawn(run, task.rng) for run in runs[name]])
        self._shapes = {name: values.shape[1:] for name, values in runs.items()}
        parts, size = [self.vectors], data.observed.size
        for i, series in enumerate(data.series):
            if series.timed and (name := data.targets[series.name]) in runs:
                place, seen = self._place(name, series), self._objective.row[series.columns]
                values = runs[name].reshape(*runs[name].shape[:2], -1)[..., place]
                rows = np.flatnonzero(np.isfinite(values).mean(axis=0) > 0.5)
                rows = rows[rows > seen[-1]]
                columns, size = size + np.arange(len(rows)), size + len(rows)
                parts.append(np.full((len(used), len(rows)), np.nan))
                parts[-1][lasting] = values[:, rows]
                self._places.append((name, place, rows, columns))
                self.series[i] = self._extended(series, seen, rows, columns)
        vectors, more = np.hstack(parts), size - data.observed.size
        sound = np.isfinite(vectors).all(axis=1)
        if sound.sum() < FEWEST_RUNS:
            self.series, self._places = list(data.series), []
            return
        self.unsound = len(lasting) - int(sound.sum())
        self.vectors = np.where(np.isfinite(vectors), vectors, vectors[sound][-1])
        self.known = np.hstack([self.known, np.repeat(sound[:, None], more, axis=1)])
        self.observed = self.padded(data.observed, np.nan, size)

    def padded(self, vector: np.ndarray, value: float, size: int | None = None) -> np.ndarray:
        more = (size or self.observed.size) - vector.size
        return np.pad(vector, (0, more), constant_values=value)

    def _place(self, name: str, series: Series) -> int:
        seen, first = self._objective.seen[name], self._objective.slices[name].start
        return int(np.nonzero(seen.reshape(len(seen), -1))[1][series.columns[0] - first])

    def _extended(
        self, series: Series, seen: np.ndarray, rows: np.ndarray, columns: np.ndarray
    ) -> Series:
        objective = self._objective
        pace = objective.span / (objective.observed.steps or 1)
        if len(seen) > 1:
            pace = np.ptp(series.steps) / np.ptp(seen)
        steps = series.steps[-1] + np.ceil((rows - seen[-1]) * pace - 1e-9).astype(int)
        return replace(
            series,
            columns=np.append(series.columns, columns),
            steps=np.append(series.steps, steps),
            sd=np.append(series.sd, np.full(len(rows), np.median(series.sd[-5:]))),
        )

    def by_name(self, vectors: np.ndarray) -> Outputs:
        """Paths × the rows after the data × other axes; NaN where nothing was forecast."""
        first = self._objective.observed.steps or 0
        outputs: Outputs = {}
        for name, place, rows, columns in self._places:
            count, *rest = self._shapes[name]
            if name not in outputs:
                outputs[name] = np.full((len(vectors), count - first, *rest), np.nan)
            flat, later = outputs[name].reshape(len(vectors), count - first, -1), rows >= first
            flat[:, rows[later] - first, place] = vectors[:, columns[later]]
        return outputs
