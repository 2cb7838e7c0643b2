"""The observed points as series in time, and each run's values at them."""

import itertools

import numpy as np

from lfi_surrogates.series import Series

from ...data.keys import key_text
from ...data.names import element_name
from ...problem.objective import Objective
from ...problem.outputs import Outputs, quantile_means

MOST_APART = 24  # numbers without time that are each modelled by themselves
SLICES = 8  # of a sample, whose means stand for it


class Data:
    """Attributes:
    series: What the likelihood models.
    targets: For each series, the name of the observation that it is part of.
    observed: The data's vector. A sample's slices follow the objective's points.
    """

    def __init__(self, objective: Objective) -> None:
        self.objective, self._sd = objective, np.nan_to_num(objective.sd)
        self.series: list[Series] = []
        self.targets: dict[str, str] = {}
        self._samples = {
            name: where
            for name, where in objective.slices.items()
            if name in objective.observed.samples and objective.summaries is None
        }
        self.observed = self.vector(objective.values)
        self._sd = np.pad(self._sd, (0, self.observed.size - self._sd.size))
        loose, end = {}, objective.values.size
        for name, where in objective.slices.items():
            if name in self._samples:
                loose[name] = end + np.arange(min(SLICES, where.stop - where.start))
                end += len(loose[name])
            elif objective.row[where.start] < 0:
                loose[name] = np.arange(where.start, where.stop)
            else:
                self._add_timed(name, where)
        self._add_loose(loose)

    def _add(
        self, label: str, name: str, columns: np.ndarray, steps: np.ndarray, timed: bool
    ) -> None:
        noise = self.objective.noise[name]
        self.series.append(Series(label, columns, steps, self._sd[columns], noise, timed))
        self.targets[label] = name

    def _add_timed(self, name: str, where: slice) -> None:
        seen, data = self.objective.seen[name], self.objective.observed
        element = np.nonzero(seen.reshape(len(seen), -1))[1]
        for place in np.unique(element):
            columns = where.start + np.flatnonzero(element == place)
            label = element_name(name, tuple(map(int, np.unravel_index(place, seen.shape[1:]))))
            if name in data.keyed and data.keys is not None and seen.ndim == 2:
                label = f"{name}[{key_text(data.keys[place])}]"
            self._add(label, name, columns, self.objective.step[columns], True)

    def _add_loose(self, loose: dict[str, np.ndarray]) -> None:
        """They come after the last step, each knowing those before it."""
        end = max(self.objective.span, int(self.objective.step.max()) + 1)
        if sum(map(len, loose.values())) <= MOST_APART:
            for name, columns in loose.items():
                for i in range(len(columns)):
                    label = element_name(name, (i,) if len(columns) > 1 else ())
                    self._add(label, name, columns[[i]], np.array([end]), False)
            return

        def kind(name: str) -> tuple[str | None, float]:
            single = len(loose[name]) == 1
            return (
                (self.objective.noise[name], self.objective.output_weights[name])
                if single
                else (name, 0)
            )

        for _, group in itertools.groupby(loose, kind):
            first, *rest = group
            columns = np.concatenate([loose[name] for name in (first, *rest)])
            label = f"{first} to {rest[-1]}" if rest else first
            self._add(label, first, columns, end + np.arange(len(columns)), False)
            end += len(columns)

    def resampled(self, run: Outputs) -> list[str]:
        """The samples that a run has far more of than the data, and so with less sampling noise."""
        return [
            name
            for name in self._samples
            if self.objective.match(name, run).size > 2 * self.objective.targets[name].size
        ]

    def vector(
        self,
        values: np.ndarray,
        resampled: list[str] | None = None,
        rng: np.random.Generator | None = None,
    ) -> np.ndarray:
        parts = [values if rng is None else self.objective.drawn(values, rng)]
        for name, where in self._samples.items():
            sample = values[where]
            if rng is not None and name in (resampled or ()):
                sample = rng.choice(sample, self.objective.targets[name].size)
            parts.append(quantile_means(sample, min(SLICES, where.stop - where.start)))
        return np.concatenate(parts)
