"""One group of observations and its runs, as a block that step models can learn."""

import contextlib
from dataclasses import replace

import numpy as np

from lfi_surrogates.observation import FORMS, Noise
from lfi_surrogates.sampling import effective_size, thinned
from lfi_surrogates.series import Series, direction
from lfi_surrogates.units.blocks import Block

from ....problem.outputs import BadOutput, Outputs
from .coordinates import Coordinates
from .design import design
from .grouping import AGENTS, INDIVIDUALS, SITES, Group

FEWEST_ROWS, MOST_ROWS = 500, 20_000  # that are kept of a run's individuals, by the data's number
NOISE_SIZES = (0.004, 1.5)  # as shares of a value, or of the data's standard deviation
VOTERS = 20  # units by which an output is judged a running total
GROWING = 0.5  # the power of the level from which roughness is taken to be proportional to it


class Panel:
    """Attributes:
    observed: Units × steps × outputs.
    outliers: Which of those are treated as missing.
    noises: By output, the form of the noise that the data has and the runs lack, at size 1.
    powers: Of each output's likelihood.
    """

    def __init__(self, group: Group, coordinates: Coordinates) -> None:
        self.group, self._coordinates, self._task = group, coordinates, coordinates.task
        objective, self.matched = self._task.objective, group.kind != INDIVIDUALS
        self.targets = [
            n for n, count in group.targets.items() for _ in range(count or len(group.outputs))
        ]
        self.rows = objective.individuals.get(self.targets[0])
        self.weights, self._runs = np.ones(group.units), list[np.ndarray]()
        if self.matched:
            self.observed = group.arranged(objective.observed.values, group.steps)
            errors = {
                n: objective.observed.errors.get(n, 0 * objective.targets[n]) for n in group.targets
            }
            self._sd = np.nan_to_num(group.arranged(errors, group.steps))
        elif self.rows:
            self.observed, given = self.rows.values[:, None], self.rows.weights
            self.weights = given * given.sum() / (given**2).sum()  # they sum to the effective size
        else:
            self.observed = objective.targets[self.targets[0]].reshape(-1, 1, 1)
        self.outliers, self.noises = np.zeros(self.observed.shape, bool), dict[int, Noise]()
        most = max(objective.output_weights.values())
        pairs = zip(group.outputs, self.targets, strict=True)
        self.powers = {output: objective.output_weights[name] / most for output, name in pairs}
        self._reported = group.targets.keys() & objective.matcher.reporting.keys()
        self._totals = np.zeros(len(self.targets), bool)

    def add(self, run: Outputs) -> None:
        objective, group, rng = self._task.objective, self.group, self._task.rng
        if self.matched:
            arrays = {
                name: np.empty((0, *objective.targets[name].shape[1:])) for name in group.targets
            }
            for name in arrays:
                with contextlib.suppress(BadOutput):  # a reused run may be too short
                    arrays[name] = objective.match(name, run, later=group.timed)
                    if reporting := objective.matcher.reporting.get(name):
                        arrays[name] = reporting.drawn(arrays[name], rng)
            longest = max(group.steps, *map(len, arrays.values())) if group.timed else 1
            self._runs.append(group.arranged(arrays, longest))
            return
        rows = objective.run_rows(self.targets[0], run)
        count, shares = len(rows.values), None
        if np.ptp(rows.weights):  # resampled, to their effective number
            shares = rows.weights / rows.weights.sum()
            count = int(effective_size(shares))
        count = min(count, max(min(group.units, MOST_ROWS), FEWEST_ROWS))
        chosen = rng.choice(len(rows.values), count, shares is not None, shares)
        self._runs.append(rows.values[chosen, None])

    def titles(self) -> np.ndarray:
        """Units × outputs: the name of each series. Individuals have their column's."""
        group, sites = self.group, self._task.sites
        if group.units == 1 or not self.matched:
            return np.array([group.outputs], object).repeat(group.units, axis=0)
        keys = sites if group.kind == SITES and sites else range(group.units)
        return np.array([[f"{name}[{key}]" for name in group.outputs] for key in keys], object)

    def reach(self) -> int:
        """The rows that half of the latest runs have."""
        return int(np.median([run.shape[1] for run in self._runs[-20:]]))

    def runs(self, steps: int | None = None) -> np.ndarray:
        """Runs × units × steps × outputs, NaN where a run has none."""
        steps, units = steps or self.group.steps, max(map(len, self._runs))
        padded = np.full((len(self._runs), units, steps, len(self.targets)), np.nan)
        for row, run in zip(padded, self._runs, strict=True):
            row[: len(run), : run.shape[1]] = run[:, :steps]
        padded[np.isinf(padded)] = np.nan
        return padded

    def settle(self) -> None:
        """Decide by the first runs which outputs are running totals, and which need noise."""
        runs, objective = self.runs(), self._task.objective
        for j, name in enumerate(self.targets if self.matched else ()):
            data, simulated = self.observed[..., j], runs[..., j]
            counted = _whole(data) and not _whole(simulated) and np.nanmin(data, initial=0) >= 0
            if counted or objective.noise[name] not in (None, "none"):
                self.add_noise(j)
            self._totals[j] = name not in self._reported and self._is_total(j, simulated)

    def _is_total(self, j: int, runs: np.ndarray) -> bool:
        """Whether its counts never fall, and most of some units that rise are running totals."""
        data, noise = self.observed[..., j], self._task.objective.noise[self.targets[j]]
        changes = _changes(data[..., None])[:, 1:, 0]
        if not _whole(data) or (changes < 0).any() or self._sd[..., j].any():
            return False
        signs = []
        for unit in thinned(np.flatnonzero((changes > 0).any(axis=1)), VOTERS):
            steps = np.flatnonzero(~np.isnan(data[unit]))
            complete = runs[~np.isnan(runs[:, unit, steps]).any(axis=1), unit]
            if len(complete):
                series = Series("", steps, steps, np.zeros(len(steps)), noise)
                signs.append(direction(series, complete, data[unit], stochastic=True))
        return bool(signs) and 2 * sum(signs) >= len(signs)

    def add_noise(self, j: int) -> bool:
        """Says whether that is a change."""
        declared, data = self._task.objective.noise[self.targets[j]], self.observed[..., j]
        if j in self.noises or declared == "none" or not self.matched:
            return False
        spread = float(np.nanstd(data)) or 1.0
        if declared:
            form = FORMS[declared][0]
        elif _whole(data) and np.nanmin(data) >= 0:
            form = Noise(1, 1, not _whole(self._runs[-1][..., j]))
        else:
            form = Noise(1, float(np.nanmin(data) > 0 and _grows(data)))
        self.noises[j] = replace(form, size=form.size * spread ** (1 - form.power))
        return True

    def noise_size(self, j: int, share: np.ndarray) -> np.ndarray:
        low, high = NOISE_SIZES
        return np.asarray(self.noises[j].size * low * (high / low) ** share)

    def noise_place(self, j: int) -> int:
        return int(self._coordinates.parts[f"{self.group.outputs[j]}.noise"].where.item())

    def block(self, steps: int | None = None) -> Block:
        group, task, rows, steps = self.group, self._task, self.rows, steps or self.group.steps
        tables = {SITES: task.site_features, AGENTS: task.agent_features}
        known = tables.get(group.kind, np.empty((0, 0)))
        noisy = [group.outputs[j] for j, noise in self.noises.items() if noise.size]
        later = np.full((group.units, steps - group.steps, len(self.targets)), np.nan)
        data = self.as_modelled(np.where(self.outliers, np.nan, self.observed))
        return Block(
            group.outputs,
            np.concatenate([data, later], axis=1),
            group.steps,
            design(self._coordinates, self.model_steps(steps), group.kind, noisy),
            known if len(known) else np.empty((group.units, 0)),
            self.weights,
            self.matched,
            rows.given if rows else 0,
            frozenset(map(rows.columns.index, rows.categories)) if rows else frozenset(),
            self._exposures(steps),
        )

    def _exposures(self, steps: int) -> np.ndarray | None:
        objective = self._task.objective
        if not self._reported:
            return None
        shares = {n: np.ones((steps, *objective.targets[n].shape[1:])) for n in self.group.targets}
        shares |= {n: objective.matcher.reporting[n].expected(shares[n]) for n in self._reported}
        return np.asarray(np.log(self.group.arranged(shares, steps).clip(1e-6)))

    def model_steps(self, count: int | None = None) -> np.ndarray:
        """The model's step at each of so many rows, by default the data's."""
        objective, count = self._task.objective, count or self.group.steps
        if not self.group.timed:
            return np.array([self._task.steps - 1])
        at = np.concatenate(
            [np.arange(objective.values.size)[objective.slices[n]] for n in self.group.targets]
        )
        rows, first = np.unique(objective.row[at], return_index=True)
        steps, wanted = objective.step[at][first], np.arange(count)
        pace = np.ptp(steps) / np.ptp(rows) if len(rows) > 1 else 1
        beyond = wanted - wanted.clip(rows[0], rows[-1])
        return np.asarray(np.interp(wanted, rows, steps) + pace * beyond).round().astype(int)

    def as_modelled(self, values: np.ndarray) -> np.ndarray:
        return np.where(self._totals, _changes(values), values) if self._totals.any() else values

    def as_reported(self, later: np.ndarray) -> np.ndarray:
        """Steps after the data, with running totals going on from their last values."""
        last = np.nansum(_changes(np.where(self.outliers, np.nan, self.observed)), axis=1)
        return np.where(self._totals, last[:, None] + later.cumsum(axis=-2), later)

    def training(self, block: Block, shared: np.ndarray) -> np.ndarray:
        """The runs as the data would have shown them, with the sizes of noise in ``shared``."""
        rng, steps = self._task.rng, block.observed.shape[1]
        values = self.as_modelled(block.with_gaps(self.runs(steps), rng))
        for j in range(len(self.targets)):
            whole = _whole(self.observed[..., j])
            if not self.matched:
                values[..., j] = values[..., j].round() if whole else values[..., j]
            elif j in self.noises or self._sd[..., j].any():
                sd = np.pad(self._sd[..., j], ((0, 0), (0, steps - block.seen)), mode="edge")
                form, counts = self.noises.get(j, Noise()), np.nanmin(self.observed[..., j]) >= 0
                sizes = (
                    self.noise_size(j, shared[:, self.noise_place(j)]) if form else 0 * shared[:, 0]
                )
                for run, size in zip(values[..., j], sizes, strict=True):
                    noisy = replace(form, size=size).added(
                        np.nan_to_num(run), sd, whole and counts, rng
                    )
                    run[:] = np.where(np.isnan(run), np.nan, noisy)
        return values


def _whole(values: np.ndarray) -> bool:
    return not (values % 1 > 0).any()


def _changes(values: np.ndarray) -> np.ndarray:
    """Since the last value that is no gap, along the axis before the last; at first, from 0."""
    steps = np.arange(1, values.shape[-2] + 1)[:, None]
    latest = np.maximum.accumulate(steps * ~np.isnan(values), axis=-2)
    padded = np.concatenate([np.zeros_like(values[..., :1, :]), values], axis=-2)
    filled = np.take_along_axis(padded, latest, axis=-2)
    return np.asarray(values - np.concatenate([padded[..., :1, :], filled[..., :-1, :]], axis=-2))


def _grows(data: np.ndarray) -> bool:
    """Whether positive values (units × steps) are rougher where they are larger."""
    rough, level = np.abs(np.diff(data, 2)), data[:, 1:-1]
    used = rough > 0
    return bool(
        used.sum() > 8 and np.polyfit(np.log(level[used]), np.log(rough[used]), 1)[0] > GROWING
    )
