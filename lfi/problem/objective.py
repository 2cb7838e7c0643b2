"""How a run's outputs are matched to the observed data and scored."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from ..data.names import find_name, plain_name
from ..data.observed import Observed
from ..errors import (
    DataError,
    DataWarning,
    ProblemError,
    finite_number,
    must_be,
    one_of,
    suggest,
    warn,
)
from .losses import LOSSES, Unnamed, pooled
from .outputs import BadOutput, Outputs, Scored, as_outputs, for_users, mean_outputs, quantile_means

LossFunction = Callable[[Any, Any], float]
Summaries = Callable[[Any], Mapping[str, Any]] | Mapping[str, Callable[[Any], Any]]

MAX_QUANTILES = 1000


class Objective:
    """The observed points as one vector, and the loss on it.

    Attributes:
        values: Every observed point (or summary of them), gaps left out.
        weights: The weight of each point.
        relative: What MAPE divides each point's error by.
        step: The step that each point belongs to, -1 for none.
        slices: Where each target lies in those vectors.
    """

    def __init__(
        self,
        observed: Observed,
        loss: str | LossFunction = "mape",
        weights: Mapping[str, float] | None = None,
        summaries: Summaries | None = None,
        steps: int | None = None,
    ) -> None:
        if not callable(loss):
            one_of("loss (unless it is a function)", loss, LOSSES)
            if not observed.values:
                raise ProblemError(f"The loss {loss!r} needs observed data: give observed=.")
        elif weights:
            raise ProblemError("weights= applies to the built-in losses; weigh inside your own.")
        self.observed, self.loss, self.summaries = observed, loss, summaries
        self.steps = steps or observed.steps
        self.targets = dict(observed.values)
        self._samples = observed.samples if summaries is None else frozenset()
        if summaries is not None and observed.values:
            try:
                self.targets = self._summarise(observed.values)
            except BadOutput as error:
                raise ProblemError(f"On the observed data, {error}") from error
        self.output_weights = self._check_weights(weights or {})
        self._flatten()

    @property
    def name(self) -> str:
        return self.loss if isinstance(self.loss, str) else "loss"

    @property
    def loss_named(self) -> bool:
        """Whether the user chose the loss."""
        return not isinstance(self.loss, Unnamed)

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

    def _flatten(self) -> None:
        self.slices: dict[str, slice] = {}
        self._seen: dict[str, np.ndarray] = {}
        parts, zeros, size = [np.empty((4, 0))], [], 0
        for name, array in self.targets.items():
            weight, seen = self.output_weights[name], ~np.isnan(array)
            if not weight or not seen.any():
                continue
            values, step = array[seen], np.full(seen.sum(), -1)
            if name in self._samples:
                values = quantile_means(values, min(values.size, MAX_QUANTILES))
                # A sample counts as much as one series, however many values it has.
                weight, step = (
                    weight * (self.observed.steps or 1) / values.size,
                    step[: values.size],
                )
            elif array.ndim and self.summaries is None:
                step = np.nonzero(seen)[0]
            typical = np.abs(values).mean() or 1.0
            scale = np.where((values == 0) | (name in self._samples), typical, np.abs(values))
            if name not in self._samples and (values == 0).any():
                zeros.append(name)
            parts.append(np.array([values, np.full(values.size, weight), scale, step]))
            self.slices[name], self._seen[name] = slice(size, size + values.size), seen
            size += values.size
        self.values, self.weights, self.relative, step = np.hstack(parts)
        self.step = step.astype(int)
        if not size and not callable(self.loss):
            raise DataError("There is nothing to fit: every observation is empty or has weight 0.")
        if zeros and self.loss == "mape":
            warn(
                f"MAPE is undefined at the observed zeros in {', '.join(map(repr, zeros))}: those "
                "errors are divided by the series' mean absolute value.",
                DataWarning,
            )

    def _summarise(self, outputs: Outputs) -> Outputs:
        view = for_users(outputs)
        try:
            if isinstance(self.summaries, Mapping):
                return as_outputs({name: f(view) for name, f in self.summaries.items()})
            return as_outputs(self.summaries(view)) if self.summaries else outputs
        except Exception as error:
            raise BadOutput(f"the summaries raised {type(error).__name__}: {error}") from error

    def match(self, name: str, outputs: Outputs) -> np.ndarray:
        """The part of ``outputs`` that stands against the observation ``name``."""
        if (found := find_name(name, outputs)) is None:
            raise BadOutput(
                f"{name!r} is observed, but the simulator returns no numbers of that name. "
                f"{suggest(name, outputs)} To ignore a column, give it weight 0.",
                certain=bool(outputs),
            )
        output, observed = outputs[found], self.observed.values[name]
        if name in self.observed.samples:
            return output.ravel()
        if output.shape == observed.shape or output.size == observed.size == 1:
            return output.reshape(observed.shape)
        longer = 0 < output.ndim == observed.ndim and len(output) > len(observed)
        if longer and len(output) <= (self.steps or 0) and output.shape[1:] == observed.shape[1:]:
            return output[: len(observed)]
        hint = f" If it is meant to run past the data, set steps={len(output)}." if longer else ""
        raise BadOutput(
            f"output {name!r} has shape {output.shape}, but the observed one has "
            f"{observed.shape}.{hint}"
        )

    def comparable(self, outputs: Outputs) -> Outputs:
        """What the loss sees of one run: its outputs, or their summaries."""
        if self.summaries is None:
            return outputs
        window = {}
        for name, observed in self.observed.values.items():
            # Summaries must meet the same steps and gaps in both.
            window[name] = self.match(name, outputs)
            if name not in self.observed.samples:
                window[name] = np.where(np.isnan(observed), np.nan, window[name])
        return self._summarise(outputs | window)

    def vector(self, comparable: Outputs) -> np.ndarray:
        """One run's values at the observed points."""
        vector = np.empty(self.values.size)
        for name, where in self.slices.items():
            output = (
                self.match(name, comparable) if self.summaries is None else comparable.get(name)
            )
            if output is not None and name in self._samples:
                if not output.size or not np.isfinite(output).all():
                    raise BadOutput(f"output {name!r} is empty, or holds NaN or infinity.")
                vector[where] = quantile_means(output, where.stop - where.start)
                continue
            if output is None or output.shape != self._seen[name].shape:
                raise BadOutput(f"summary {name!r} has another shape than on the observed data.")
            vector[where] = output[self._seen[name]]
            if not np.isfinite(vector[where]).all():
                first = where.start + int(np.argmin(np.isfinite(vector[where])))
                place = f" at step {self.step[first]}" if self.step[first] >= 0 else ""
                raise BadOutput(f"output {name!r} is {vector[first]}{place}.")
        return vector

    def previous(self, name: str) -> np.ndarray:
        """For each point of a series, the place of the last one observed before it, or -1."""
        seen = self._seen[name]
        places = np.full(seen.shape, -1)
        places[seen] = np.arange(self.slices[name].start, self.slices[name].stop)
        latest = np.maximum.accumulate(places)
        return np.concatenate([np.full_like(latest[:1], -1), latest[:-1]])[seen]

    def scale(self, vectors: np.ndarray) -> np.ndarray:
        """What a built-in loss divides each error by."""
        if self.loss == "smape":
            return np.maximum((np.abs(vectors) + np.abs(self.values)) / 2, 1e-300)
        return self.relative if self.loss == "mape" else np.ones(self.values.size)

    def vector_loss(self, vectors: np.ndarray) -> np.ndarray:
        """The built-in loss of each vector along the last axis."""
        return pooled(self.name, (vectors - self.values) / self.scale(vectors), self.weights)

    def custom_loss(self, comparable: Outputs) -> float:
        assert callable(self.loss)
        try:
            value = self.loss(for_users(comparable), for_users(self.targets) or None)
        except Exception as error:
            raise BadOutput(f"the loss raised {type(error).__name__}: {error}") from error
        if np.size(value) != 1 or np.asarray(value).dtype.kind not in "biuf":
            raise BadOutput(str(must_be("the loss's result", "one number", value)), certain=True)
        return float(np.asarray(value).item())

    def score_run(self, outputs: Outputs) -> Scored:
        """Score one run, or raise :class:`BadOutput` with the reason that it cannot be scored."""
        comparable = self.comparable(outputs)
        if callable(self.loss):
            loss = self.custom_loss(comparable)
            try:
                vector = self.vector(comparable)
            except BadOutput:  # a loss of the user's own need not match outputs by name
                vector = np.empty(0)
        else:
            vector = self.vector(comparable)
            loss = float(self.vector_loss(vector))
        if not np.isfinite(loss):
            raise BadOutput(f"the loss is {loss}.")
        return Scored(outputs, comparable, vector, loss)

    def score_mean(self, runs: Sequence[Scored]) -> Scored:
        """Score the mean of replications."""
        if len(runs) == 1:
            return runs[0]
        samples = {plain_name(name) for name in self.observed.samples}
        outputs = mean_outputs([run.outputs for run in runs], samples)
        comparable = outputs
        if self.summaries is not None:
            comparable = mean_outputs([run.comparable for run in runs])
        whole = all(run.vector.size for run in runs)
        vector = np.mean([run.vector for run in runs], axis=0) if whole else np.empty(0)
        try:
            loss = self.custom_loss(comparable) if callable(self.loss) else self.vector_loss(vector)
        except BadOutput as error:
            raise ProblemError(f"On the mean of {len(runs)} replications, {error}") from error
        return Scored(outputs, comparable, vector, float(loss) if np.isfinite(loss) else np.inf)

    def flat_line_loss(self) -> float | None:
        """The loss of a constant at each series' median, where there are only series to fit."""
        if callable(self.loss) or (self.step < 0).any():
            return None
        flat = np.empty(self.values.size)
        for name, where in self.slices.items():
            seen = self._seen[name]
            columns = np.ma.median(np.ma.masked_array(self.targets[name], ~seen), axis=0)
            flat[where] = np.broadcast_to(np.ma.filled(columns, np.nan), seen.shape)[seen]
        return float(self.vector_loss(flat))
