"""The loss of a run, or of the mean of several, on the observed points."""

import contextlib
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from ..data.names import find_name, name_finder, plain_name
from ..data.observed import Observed
from ..errors import (
    DataError,
    DataWarning,
    ProblemError,
    must_be,
    one_of,
    warn,
)
from .losses import LOSSES, Unnamed, best_constant, pooled
from .matching import Matched, Matcher
from .outputs import BadOutput, Outputs, Scored, for_users, mean_outputs
from .points import Points
from .summaries import Summaries, summarise

LossFunction = Callable[[Any, Any], float]


class Objective(Points):
    """The observed points, and a loss on them: a built-in one's name, or the user's function."""

    def __init__(
        self,
        observed: Observed,
        loss: str | LossFunction = "mape",
        weights: Mapping[str, float] | None = None,
        summaries: Summaries | None = None,
        steps: int | None = None,
        matcher: Matcher | None = None,
    ) -> None:
        if not callable(loss):
            one_of("loss (unless it is a function)", loss, LOSSES)
            if not observed.values:
                raise ProblemError(f"The loss {loss!r} needs observed data: give observed=.")
        elif weights:
            raise ProblemError("weights= applies to the built-in losses; weigh inside your own.")
        if observed.individuals and (summaries is not None or callable(loss)):
            raise ProblemError(
                "lfi.Individuals have a distance of their own, so they cannot go with summaries= "
                "or a function as the loss. For those, give each column as an lfi.Sample."
            )
        super().__init__(matcher or Matcher(observed, steps=steps), weights or {}, summaries, steps)
        self.loss = loss
        if not self.values.size and not callable(loss):
            raise DataError("There is nothing to fit: every observation is empty or has weight 0.")
        if loss == "mape" and self.loss_named:
            self._warn_of_zeros()

    def _warn_of_zeros(self) -> None:
        plain = [n for n in self.slices if n not in self._samples and n not in self.individuals]
        if zeros := [name for name in plain if (self.values[self.slices[name]] == 0).any()]:
            warn(
                f"MAPE is undefined at the observed zeros in {', '.join(map(repr, zeros))}: those "
                "errors are divided by the series' mean absolute value.",
                DataWarning,
            )

    @property
    def name(self) -> str:
        return self.loss if isinstance(self.loss, str) else "loss"

    @property
    def loss_named(self) -> bool:
        """Whether the user chose the loss."""
        return not isinstance(self.loss, Unnamed)

    def comparable(self, outputs: Outputs) -> Outputs:
        """What the loss sees of one run: its outputs, or their summaries."""
        return self.score_run(outputs).comparable

    def _comparable(self, seen: Matched) -> Outputs:
        if self.summaries is None:
            return seen.outputs
        window = {}
        for name, observed in self.observed.values.items():
            # Summaries must meet the same steps and gaps in both.
            window[name] = self._rows(name, seen)
            if name not in self.observed.samples:
                window[name] = np.where(np.isnan(observed), np.nan, window[name])
        return summarise(self.summaries, seen.outputs | window)

    def scale(self, vectors: np.ndarray) -> np.ndarray:
        """What a built-in loss divides each error by."""
        if self.loss == "smape":
            scale = np.maximum((np.abs(vectors) + np.abs(self.values)) / 2, 1e-300)
            for name in self.individuals.keys() & self.slices.keys():
                scale[..., self.slices[name]] = 1.0
            return np.asarray(scale)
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
        seen, whole = self.matcher.see(outputs), self.whole(outputs)
        if whole is not outputs and not seen.faults:
            seen = self.matcher.see(whole)._replace(short=seen.short)
        comparable = self._comparable(seen)
        try:
            for name in self.slices if self.summaries is None and seen.faults else ():
                self._rows(name, seen)
            vector = self.vector(comparable)
        except BadOutput as error:
            if not callable(self.loss):
                said = f"{error} {getattr(outputs, 'gaps', '')}".rstrip()
                raise BadOutput(said, error.certain) from None
            vector = np.empty(0)  # a loss of the user's own need not match outputs by name
        if not callable(self.loss):
            loss = float(self.vector_loss(vector))
        else:
            views = self._views(outputs, seen) if self.summaries is None else [comparable]
            comparable, loss = self._first_loss(views)
        if not np.isfinite(loss):
            raise BadOutput(f"the loss is {loss}.")
        short = getattr(outputs, "short", None) if comparable is outputs else seen.short
        return Scored(seen.outputs, comparable, vector, loss, whole, short)

    def _views(self, run: Outputs, seen: Matched) -> list[Outputs]:
        """What a custom loss may be given, the likeliest first.

        That is the run on the data's rows. But one that begins with those rows is given whole if
        it is shorter, or longer by ``steps``, and a loss may line the steps up by itself.
        """
        matcher, find = self.matcher, name_finder(tuple(seen.outputs))
        names = {n: output for n in self.observed.series if (output := find(n))}
        needed = [name for name in names if matcher.timing.by_label or name in seen.rows]
        cut = {names[name]: self._rows(name, seen) for name in needed}
        if matcher.rules or matcher.timing.clock or matcher.after_stop is not None:
            return [seen.outputs | cut]
        whole = not matcher.timing.by_label or (
            np.array_equal(self.step, self.row) and (seen.short or self.steps != self.span)
        )
        return [run, seen.outputs | cut] if whole else [seen.outputs | cut, run]

    def _first_loss(self, views: Sequence[Outputs]) -> tuple[Outputs, float]:
        """The loss on the first of ``views`` that it takes."""
        try:
            return views[0], self.custom_loss(views[0])
        except BadOutput as error:
            for view in views[1:]:
                with contextlib.suppress(BadOutput):
                    return view, self.custom_loss(view)
            raise error

    def score_mean(self, runs: Sequence[Scored]) -> Scored:
        """Score the mean of replications."""
        if len(runs) == 1:
            return runs[0]
        samples = {plain_name(name) for name in self.observed.samples}
        views = [run.outputs for run in runs]
        if _shapes_differ(views):
            views = self.fitted([run.run for run in runs])
        outputs = comparable = mean_outputs(views, samples)
        options = [outputs]
        if self.summaries is not None:
            options = [comparable := mean_outputs([run.comparable for run in runs])]
        elif callable(self.loss):
            given = [run.comparable for run in runs]
            if _shapes_differ(given) and not _shapes_differ(views):
                series = [name for name in outputs if find_name(name, self.observed.series)]
                options.append(outputs | {n: outputs[n][: self.observed.steps] for n in series})
            else:
                options = [mean_outputs(given, samples)]
        whole = all(run.vector.size for run in runs)
        vector = np.mean([run.vector for run in runs], axis=0) if whole else np.empty(0)
        try:
            if callable(self.loss):
                comparable, loss = self._first_loss(options)
            else:
                loss = float(self.vector_loss(vector))
        except BadOutput as error:
            raise ProblemError(f"On the mean of {len(runs)} replications, {error}") from error
        loss = float(loss) if np.isfinite(loss) else np.inf
        return Scored(outputs, comparable, vector, loss, runs[0].run)

    def flat_line_loss(self) -> float | None:
        """The loss of the best constant for each series, where there are only series to fit."""
        if callable(self.loss) or (self.row < 0).any():
            return None
        flat = np.empty(self.values.size)
        for name, where in self.slices.items():
            seen = self.seen[name]
            columns = np.nonzero(seen.reshape(len(seen), -1))[1]
            order = where.start + np.argsort(columns, kind="stable")
            for points in np.split(order, np.flatnonzero(np.diff(np.sort(columns))) + 1):
                flat[points] = best_constant(self.name, self.values[points], self.relative[points])
        return float(self.vector_loss(flat))


def _shapes_differ(runs: Sequence[Outputs]) -> bool:
    return len({tuple(values.shape for values in run.values()) for run in runs}) > 1
