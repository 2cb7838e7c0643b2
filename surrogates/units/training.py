"""From the runs of one block to its step models."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ..autoregressive.training import FOLDS
from .blocks import Block, Column, describe, tame
from .history import Reader
from .regression import Examples, MixedRegression
from .step_model import StepModel, Whitening

TRIAL_ROWS = 8000  # on which a scale is judged
FEWEST_SLICES, MOST_CELLS = 150, 1_500_000  # that show a unit's own effects, if they are affordable
PLAIN_BONUS = 0.005  # in the log score, for each step towards the plain scale
MOST_NEIGHBOURS = 400  # units, among which those that act on each other are sought
SIGNIFICANT = 4.0  # standard errors


class Runs(NamedTuple):
    """Attributes:
    values: Runs × units × steps × outputs, with the data's noise and gaps.
    shared, local: Runs × shared values, and runs × sites × local values.
    """

    values: np.ndarray
    shared: np.ndarray
    local: np.ndarray
    weights: np.ndarray

    def take(self, rows: np.ndarray) -> "Runs":
        return Runs(*(part[rows] for part in self))


@dataclass
class Standard:
    """Standardises the features that vary."""

    kept: np.ndarray
    mean: np.ndarray
    sd: np.ndarray

    @classmethod
    def of(cls, past: np.ndarray, weights: np.ndarray) -> "Standard":
        shares = weights.ravel() / weights.sum()
        x = past.reshape(len(shares), past.shape[-1])
        mean = shares @ x
        sd = np.sqrt(shares @ (x - mean) ** 2)
        kept = np.flatnonzero(sd > 1e-5)
        return cls(kept, mean[kept].astype(np.float32), sd[kept].astype(np.float32))

    def __call__(self, past: np.ndarray) -> np.ndarray:
        return tame((past[..., self.kept] - self.mean) / self.sd)


@dataclass
class BlockModel:
    """The step models of a block's outputs, by their places.

    Attributes:
        neighbours: Units × units, for the outputs in which some act on others.
    """

    block: Block
    columns: list[Column]
    neighbours: dict[int, np.ndarray] = field(default_factory=dict)
    standards: dict[int, Standard] = field(default_factory=dict)
    models: dict[int, StepModel] = field(default_factory=dict)

    def reader(self, shape: tuple[int, ...]) -> Reader:
        return Reader(self.block, self.columns, self.neighbours, shape)

    def table(
        self, reader: Reader, j: int, now: np.ndarray, folds: np.ndarray | int = FOLDS
    ) -> np.ndarray:
        """Histories × units × what output ``j``'s model needs, at the reader's step. Runs give
        their ``folds``."""
        past = self.standards[j](reader.read(j, now, slice(None))[0])
        return self.models[j].table(
            past, np.full(len(past), reader.step), np.full(len(past), folds)
        )

    def tables(
        self, values: np.ndarray, folds: np.ndarray | int
    ) -> Iterator[dict[int, np.ndarray]]:
        """Those of each step of the data, for histories × units × steps × outputs."""
        reader = self.reader(values.shape[:2])
        for step in range(self.block.seen):
            yield {j: self.table(reader, j, values[:, :, step], folds) for j in self.models}
            reader.advance(values[:, :, step])


class Trainer:
    """Fits a block's regressions. The members of an ensemble then differ in their networks."""

    def __init__(
        self, block: Block, runs: Runs, rows: int, rng: np.random.Generator, device: str
    ) -> None:
        self._runs, self._rng, self._device = runs, rng, device
        near = runs.values[runs.weights >= np.median(runs.weights)]
        options = [
            describe(block.observed[..., j], near[..., j], j in block.categorical)
            for j in range(len(block.names))
        ]
        self._model = BlockModel(block, [columns[len(columns) // 2] for columns in options])
        self._modelled = [
            j
            for j in range(block.given, len(options))
            if np.isfinite(block.observed[..., j]).any() and np.isfinite(near[..., j]).any()
        ]
        self._rows, self._options = rows, options

    def members(self, folds: Sequence[int], updates: int) -> list[BlockModel]:
        model, trained = self._model, {}
        for j in self._modelled:
            model.columns[j] = self._best_scale(j)
        for j in self._modelled:
            step_model, rows, cells = self._fit(j)
            trained[j] = step_model.trained(
                rows, cells, folds, updates, int(self._rng.integers(2**30))
            )
        return [
            replace(model, models={j: trained[j][i] for j in trained}) for i in range(len(folds))
        ]

    def _best_scale(self, j: int) -> Column:
        if len(options := self._options[j]) == 1:
            return options[0]
        seed, scores = self._rng.integers(2**31), []
        for place, column in enumerate(options):
            self._model.columns[j], rng = column, np.random.default_rng(seed)
            raw, leading = self._examples(j, TRIAL_ROWS, rng, False)
            _, regression, _ = self._regression(j, raw, leading, rng)
            at, weights = regression.rows
            jacobian = np.average(column.log_slope(raw.y[at]), weights=weights)
            scores.append(regression.score + jacobian - PLAIN_BONUS * place)
        return options[int(np.argmax(scores))]

    def _examples(
        self, j: int, count: int, rng: np.random.Generator, by_unit: bool
    ) -> tuple[Examples, int]:
        """About ``count`` of them as they are, and how many features lead. ``by_unit`` they have
        every unit in each slice."""
        runs, block = self._runs, self._model.block
        (_, units, steps, _), design = runs.values.shape, block.design
        slices = max(count / units, min(FEWEST_SLICES, len(runs.weights) * steps))
        chances = np.minimum(slices * runs.weights / runs.weights.sum() / steps, 1)
        if not by_unit:
            chances = np.maximum(chances, (runs.weights > 0.5) / steps)
        chosen = rng.random((steps, len(chances))) < chances
        active = np.flatnonzero(chosen.any(axis=0))
        runs, chosen, chances = runs.take(active), chosen[:, active], chances[active]
        reader, parts = self._model.reader(runs.values.shape[:2]), []
        kept = units if by_unit else int(np.clip(count // max(chosen.sum(), 1), 1, units))
        for step, rows in enumerate(map(np.flatnonzero, chosen)):
            now = runs.values[:, :, step]
            if rows.size:
                past, leading = reader.read(j, now, rows)
                some = np.arange(units) if kept == units else rng.choice(units, kept, False)
                inputs = design(runs.shared[rows], runs.local[rows], step, some)
                parts.append((past[:, some], inputs, now[rows][:, some, j], 0 * rows + step, rows))
            reader.advance(now)
        past, inputs, y, at, rows = map(np.concatenate, zip(*parts, strict=True))
        weights = (runs.weights / chances)[rows, None] * np.isfinite(y)
        weights /= np.quantile(weights[weights > 0], 0.9)
        y = np.nan_to_num(y, nan=0.0, posinf=0.0, neginf=0.0)
        return Examples(past, inputs, y, y, weights, at, active[rows]), leading

    def _regression(
        self, j: int, raw: Examples, leading: int, rng: np.random.Generator
    ) -> tuple[Examples, MixedRegression, Whitening]:
        model, column = self._model, self._model.columns[j]
        standard = model.standards[j] = Standard.of(raw.past, raw.weights)
        whitening = Whitening(raw.inputs, raw.weights)
        half = (column(raw.y + column.grain / 2) - column(raw.y - column.grain / 2)) / 2
        rows = raw._replace(
            past=standard(raw.past), inputs=whitening(raw.inputs), y=column(raw.y), half=half
        )
        return rows, MixedRegression(rows, int((standard.kept < leading).sum()), rng), whitening

    def _fit(self, j: int) -> tuple[StepModel, Examples, np.ndarray]:
        model, rng, (count, units, steps, _) = self._model, self._rng, self._runs.values.shape
        by_unit = model.block.matched and units * min(FEWEST_SLICES, count * steps) <= MOST_CELLS
        raw, leading = self._examples(j, self._rows, rng, by_unit)
        rows, regression, whitening = self._regression(j, raw, leading, rng)
        if by_unit and steps > 1:
            errors, sd = regression.errors(rows)
            near = _neighbours(errors / sd * (rows.weights > 0), rows, raw.past[..., 0])
            if near is not None:
                model.neighbours[j] = near
                raw, leading = self._examples(j, self._rows, rng, by_unit)
                rows, regression, whitening = self._regression(j, raw, leading, rng)
        if model.block.matched:
            regression.add_random_effects(rows, steps, by_unit)
        step_model = StepModel(model.columns[j], rows, regression, whitening, self._device)
        return step_model, rows, model.columns[j].cells(raw.y)


def _neighbours(errors: np.ndarray, rows: Examples, last: np.ndarray) -> np.ndarray | None:
    """Units × units: how much each other unit's last value adds to a unit's error, where that
    is beyond doubt."""
    later, units = rows.steps > 0, errors.shape[1]
    weights = rows.weights[later].max(axis=1)
    if not 2 < units <= MOST_NEIGHBOURS or weights.sum() < 3 * units:
        return None
    x, y = last[later].astype(float), errors[later]
    x, y = (np.sqrt(weights)[:, None] * (v - np.average(v, 0, weights)) for v in (x, y))
    inverse = np.linalg.inv(x.T @ x + 1e-6 * np.eye(units))
    slopes = (inverse @ x.T @ y).T
    np.fill_diagonal(slopes, np.nan)
    slopes = np.nan_to_num(slopes - np.nanmedian(slopes, axis=1, keepdims=True))
    doubt = np.sqrt(np.outer((y**2).sum(axis=0) / weights.sum(), np.diag(inverse)))
    near = np.where(slopes > SIGNIFICANT * doubt, slopes, 0)
    return near if np.count_nonzero(near) > units / 4 else None
