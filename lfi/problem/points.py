"""The observed points as one vector, and what a run gives at them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..data.individuals import Rows
from ..data.keys import key_text
from ..data.names import find_name, name_finder
from ..data.timeline import label_text
from ..errors import (
    ProblemError,
    finite_number,
    must_be,
    suggest,
)
from .individuals import rows_of
from .matching import Matched, Matcher
from .outputs import BadOutput, Outputs, quantile_means
from .summaries import Summaries, check_summary, summarise

MAX_QUANTILES = 1000  # that stand for a sample


class Points:
    """Every observed point that is fitted, in vectors of one length.

    Attributes:
        values: Every observed point (or summary of them), gaps left out.
        weights: The weight of each point.
        relative: What MAPE divides each point's error by.
        row: The row of the data that each point belongs to, -1 for none.
        sd: The standard error that was given for each point, or NaN.
        slices: Where each target lies in those vectors.
        targets: The observed arrays, or their summaries. A series' first axis is the data's rows.
        seen: For each target, the mask of its points that are in the vectors.
        noise: For each target, the kind of noise that was declared, or None.
        matcher: What turns a run into the observed quantities.
        individuals: The tables whose rows match no agent. Their targets are their features.
    """

    def __init__(
        self,
        matcher: Matcher,
        weights: Mapping[str, float],
        summaries: Summaries | None,
        steps: int | None,
    ) -> None:
        self.matcher, self.summaries = matcher, summaries
        self.observed = observed = matcher.data
        self.steps = steps or observed.steps
        self.targets, self.individuals = dict(observed.values), observed.individuals
        self._samples = observed.samples if summaries is None else frozenset()
        if summaries is not None and observed.values:
            try:
                self.targets = summarise(summaries, observed.values)
            except BadOutput as error:
                raise ProblemError(f"On the observed data, {error}") from error
        self.output_weights = self._check_weights(weights)
        if summaries is not None:
            self._check_summaries()
        self._flatten()
        self.noise = {name: None if summaries else self._noise(name) for name in self.targets}
        self._stepped: tuple[Matcher, np.ndarray, int] | None = None

    def _noise(self, name: str) -> str | None:
        """A size or repeated measurements give a count's own noise, which must not count twice."""
        noise, data = self.matcher.rule(name).noise, self.observed
        given = name in data.sizes or name in data.repeated
        return None if given and noise in ("binomial", "poisson") else noise

    def _check_weights(self, weights: Mapping[str, float]) -> dict[str, float]:
        if not isinstance(weights, Mapping):
            raise must_be("weights", "a dict from output name to number", weights)
        checked = dict.fromkeys(self.targets, 1.0)
        for given, weight in weights.items():
            if (name := find_name(given, self.targets)) is None:
                hint = suggest(given, self.targets)
                raise ProblemError(f"weights names {given!r}, which is not observed. {hint}")
            checked[name] = finite_number(f"The weight of {given!r}", weight)
            if weight < 0:
                raise must_be(f"The weight of {given!r}", "zero or more", weight)
        return checked

    def _check_summaries(self) -> None:
        for name, rule in self.matcher.rules.items():
            if rule.noise not in (None, "none") or rule.sd is not None or rule.out_of:
                raise ProblemError(
                    f"The noise and sd of {name!r}, as also out_of, describe its points, but only "
                    "summaries are fitted. Leave out one or the other."
                )
        for name, values in self.targets.items():
            if self.output_weights[name]:
                self.matcher.notes |= check_summary(name, values, self.observed)

    def _flatten(self) -> None:
        self.slices: dict[str, slice] = {}
        self.seen: dict[str, np.ndarray] = {}
        parts, size, series_length = [np.empty((5, 0))], 0, self.observed.steps or 1
        for name, array in self.targets.items():
            weight: Any = self.output_weights[name]
            if not weight or not (seen := ~np.isnan(array)).any():
                continue
            values, row = array[seen], np.full(seen.sum(), -1)
            if name in self._samples:
                values = quantile_means(values, min(values.size, MAX_QUANTILES))
                # A sample counts as much as one series, however many values it has.
                weight, row = weight * series_length / values.size, row[: values.size]
            elif name in self.observed.series and self.summaries is None:
                row = np.nonzero(seen)[0]
            typical = np.abs(values).mean() or 1.0
            scale = np.where((values == 0) | (name in self._samples), typical, np.abs(values))
            if name in self.individuals:  # whose features have no unit; a column counts as a series
                shares = np.array([f.weight for f in self.observed.features[name].about])
                weight, scale = weight * series_length * shares, np.ones(values.size)
            given = None if name in self._samples else self.observed.errors.get(name)
            sd = np.full(values.size, np.nan) if given is None else given[seen]
            parts.append(np.array([values, np.full(values.size, weight), scale, row, sd]))
            self.slices[name], self.seen[name] = slice(size, size + values.size), seen
            size += values.size
        self.values, self.weights, self.relative, rows, self.sd = np.hstack(parts)
        self.row = rows.astype(int)

    @property
    def step(self) -> np.ndarray:
        """The model's step at which each point is complete, -1 for none."""
        return self._steps()[0]

    @property
    def span(self) -> int:
        """How many of the model's steps there are up to the data's end."""
        return self._steps()[1]

    def _steps(self) -> tuple[np.ndarray, int]:
        if self._stepped is None or self._stepped[0] is not self.matcher:
            plans = self.matcher.usual_plans(self.fitted_names)
            step = self.row.copy()
            for name in plans.keys() & self.slices.keys() if self.summaries is None else ():
                step[self.slices[name]] = plans[name].stop[self.row[self.slices[name]]] - 1
            rows = self.observed.steps or 0
            ends = [int(plan.stop[:rows].max()) for plan in plans.values()]
            self._stepped = self.matcher, step, max(ends, default=rows)
        return self._stepped[1:]

    @property
    def fitted_names(self) -> list[str]:
        """The observations that a run must give."""
        return list(self.slices if self.summaries is None else self.observed.values)

    def match(self, name: str, outputs: Outputs, later: bool = False) -> np.ndarray:
        """What one run gives for the observation ``name``, in its shape and with no noise added.

        With ``later``, a series goes on past the data's end for as long as the run does, on the
        data's calendar; :meth:`row_labels` has the labels.
        """
        return self._rows(name, self.matcher.see(outputs), later)

    def rows(self, name: str, outputs: Outputs) -> np.ndarray:
        """One run's individuals for ``name``: rows by columns, in the coding of the data's.

        Those of a :class:`Sample` have one column.
        """
        return self.run_rows(name, outputs).values

    def run_rows(self, name: str, outputs: Outputs) -> Rows:
        """The same with their weights, which are 1 unless the run has the data's column of them."""
        if name not in self.individuals:
            values = self.match(name, outputs).reshape(-1, 1)
            return Rows([name], 0, values, weights=np.ones(len(values)))
        run = self.matcher.read(outputs)
        output = find_name(self.matcher.sources[name], run) or name
        return rows_of(run, output, self.individuals[name])

    def _rows(self, name: str, seen: Matched, later: bool = False) -> np.ndarray:
        if name in seen.faults:
            raise seen.faults[name]
        rows, observed = seen.rows[name], self.observed.values[name]
        whole = later or not observed.ndim or name in self.observed.samples
        return rows if whole else rows[: len(observed)]

    def fitted(self, runs: Sequence[Outputs]) -> list[Outputs]:
        """Each run's outputs, with the observed quantities in the place of those of their names.

        Series go on past the data's end, and equally far in all runs.
        """
        runs = [self.whole(run) for run in runs]
        seen = [self.matcher.see(run) for run in runs]
        lengths = [{len(s.rows[n]) for s in seen if n in s.rows} for n in self.observed.series]
        if any(len(distinct) > 1 for distinct in lengths):
            reach = max(map(self.length, runs))
            seen = [self.matcher.see(run, reach) for run in runs]
        return [one.outputs for one in seen]

    def whole(self, run: Outputs) -> Outputs:
        """The run with all the problem's steps, if ``after_stop`` says how it goes on."""
        return run if self.matcher.after_stop is None else self.matcher.whole(run, self.steps or 0)

    def length(self, run: Outputs) -> int:
        """How many steps a run's observed series have."""
        run = self.matcher.read(run) if getattr(run, "times", None) else run
        find = name_finder(tuple(run))
        outputs = (find(self.matcher.sources[name]) for name in self.observed.series)
        return max((len(run[name]) for name in outputs if name and run[name].ndim), default=0)

    def row_labels(self, count: int) -> pd.Index:
        """The labels of the data's rows, carried on to ``count`` of them."""
        return self.matcher.row_labels(count)

    def drawn(self, vector: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """A run's vector, with the noise that ``out_of``, ``complete`` and ``weekday`` add.
        Losses see its mean. Without those it is the vector itself, and ``rng`` is not used."""
        for name, reporting in self.matcher.reporting.items():
            if name in self.slices and self.summaries is None:
                where, seen = self.slices[name], self.seen[name]
                rows, vector = np.zeros(seen.shape), vector.copy()
                rows[seen] = vector[where]
                vector[where] = reporting.drawn(rows, rng)[seen]
        return vector

    def labels(self, run: Outputs) -> tuple[pd.Index | None, pd.Index | None]:
        """The labels of a run's steps, and of its rows; None where a row is a step."""
        steps = self.matcher.step_labels(max(self.length(run), self.steps or 0, self.span))
        if not self.matcher.timing.by_label:
            return steps, steps
        rows = self.matcher.see(run).rows
        count = max((len(rows[name]) for name in self.observed.series if name in rows), default=0)
        return steps, self.row_labels(count)

    def notes(self) -> list[tuple[str, bool]]:
        """How runs were matched to the data, each with whether it deserves a warning."""
        matcher = self.matcher
        by_row = self.observed.series and not matcher.numbered and matcher.timing.row_note()
        return [*([by_row] if by_row else []), *sorted(matcher.notes.items())]

    def vector(self, comparable: Outputs) -> np.ndarray:
        """One run's values at the observed points."""
        vector, find = np.empty(self.values.size), name_finder(tuple(comparable))
        for name, where in self.slices.items():
            output, seen = comparable.get(find(name) or name), self.seen[name]
            if output is not None and name in self._samples:
                if not output.size or not np.isfinite(output).all():
                    raise BadOutput(f"output {name!r} is empty, or holds NaN or infinity.")
                vector[where] = quantile_means(output, where.stop - where.start)
                continue
            if output is not None and self.summaries is None:
                output = output.reshape(seen.shape) if output.size == 1 else output[: len(seen)]
            if output is None or output.shape != seen.shape:
                raise BadOutput(f"summary {name!r} has another shape than on the observed data.")
            vector[where] = output[seen]
            if not np.isfinite(vector[where]).all():
                first = where.start + int(np.argmin(np.isfinite(vector[where])))
                raise BadOutput(f"output {name!r} is {vector[first]}{self._place(name, first)}.")
        return vector

    def _place(self, name: str, point: int) -> str:
        data, row = self.observed, self.row[point]
        if row < 0:
            return ""
        by_label = self.matcher.timing.by_label and data.time is not None
        place = f" at {label_text(data.time, row) if by_label else f'step {row}'}"
        if name in data.keyed and data.keys is not None:
            column = np.nonzero(self.seen[name])[1][point - self.slices[name].start]
            place += f" for {key_text(data.keys[column])!r}"
        return place

    def places(self, name: str) -> np.ndarray:
        """In a target's shape, the place of each of its points in the vectors, or -1 for a gap."""
        places, where = np.full(self.seen[name].shape, -1), self.slices[name]
        places[self.seen[name]] = np.arange(where.start, where.stop)
        return places

    def previous(self, name: str) -> np.ndarray:
        """For each point of a series, the place of the last one observed before it, or -1."""
        seen, latest = self.seen[name], np.maximum.accumulate(self.places(name))
        return np.concatenate([np.full_like(latest[:1], -1), latest[:-1]])[seen]
