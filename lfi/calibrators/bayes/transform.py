"""A task's parameters as a sampler's vectors, and as the points that a likelihood learns from."""

from collections.abc import Callable

import numpy as np

from lfi_surrogates.autoregressive.inputs import Points
from lfi_surrogates.inference.paths import Path, SpanPrior
from lfi_surrogates.inference.priors import Prior
from lfi_surrogates.inference.walks import Walk

from ...problem import Params
from ..interface.task import Task
from ..posterior.runs import ReferenceTable

MOST_LOGGED = 14  # values up to which the logarithms of positive ones are features too
MOST_SPANS = 150  # of the data, and again after it; a path changes only at the start of a span
PRIORS: dict[str, type[Path | Walk]] = {"steps": Path, "walk": Walk}
TRIES = 8  # at a future within the constraints, before the last level is kept


class Transform:
    """Every by-time parameter has a value for each span, which its prior ties together.

    Attributes:
        spans: The span of each model step.
        seen: How many spans the data covers. Any others lie after it.
        floor: The least spread of each static input.
    """

    def __init__(self, task: Task, clusters: np.ndarray | None) -> None:
        self.clusters, self.task = clusters, task
        self.spans = task.blocks(MOST_SPANS)
        self.seen, steps = int(self.spans.max()) + 1, len(self.spans) - task.steps
        # A later step might alter an observed number without time, such as a peak.
        changing = bool(task.varying("time")) and (task.objective.row >= 0).all()
        if later := min(-(-steps * self.seen // task.steps), MOST_SPANS) if changing else 0:
            self.spans[task.steps :] = self.seen + np.arange(steps) * later // steps
        self.layout = layout = task.layout(self.spans, clusters)
        self.runs = ReferenceTable(task, layout)
        self.size, kinds = layout.size, task.space.parameters
        self.paths: dict[str, SpanPrior] = {
            name: PRIORS[kinds[name].path](where, self.seen + later, later, steps / task.steps)
            for name, where in layout.slices.items()
            if kinds[name].by_time and where.stop > where.start
        }
        self._plain, self._levels = self.prior.plain, layout.levels
        self._unordered = layout.unordered
        # An entry plus its offset is proportional to a positive value.
        self._offsets = np.full(layout.size, np.nan)
        for name, where in layout.slices.items():
            for entry in range(where.start, where.stop):
                kind = kinds[name].part(entry - where.start)
                low, high = (getattr(kind, end, -1) for end in ("low", "high"))
                if 0 <= 2 * low < high and not getattr(kind, "log", False):
                    self._offsets[entry] = max(low / (high - low), 1e-3)
        ordered = self._levels[self._plain & ~self._unordered]
        options = int(np.maximum(self._levels[self._plain & self._unordered] - 1, 1).sum())
        self.floor = np.append(
            np.where(ordered, 0.3 / np.maximum(ordered, 1), 1e-13), [0.3] * options
        )
        self._discrete = bool(self._levels.any() or self._unordered.any())

    @property
    def values(self) -> int:
        """About how many values there are to find, with three for each path."""
        return int(self._plain.sum()) + 3 * sum(path.width for path in self.paths.values())

    @property
    def stepped(self) -> dict[str, Path]:
        """The paths of levels and jumps."""
        return {name: path for name, path in self.paths.items() if isinstance(path, Path)}

    @property
    def prior(self) -> Prior:
        return Prior(self.size, list(self.paths.values()))

    def _with_paths(self, z: np.ndarray, entries: Callable[[SpanPrior], np.ndarray]) -> np.ndarray:
        changed = z.copy()
        for path in self.paths.values():
            changed[:, path.where] = entries(path)
        return changed

    def steady(self, z: np.ndarray) -> np.ndarray:
        """With no change after the data."""
        return self._with_paths(z, lambda path: path.steady(z))

    def continued(self, z: np.ndarray) -> np.ndarray:
        """Each with a future drawn from the prior, within the constraints."""
        continued, rows = z.copy(), np.arange(len(z) * bool(self.spans[-1] >= self.seen))
        for _ in range(TRIES if rows.size else 0):
            trial = self._with_paths(z, lambda path: path.continued(z, self.task.rng))[rows]
            allowed = self.runs.allowed(trial[:, : self.size])
            continued[rows[allowed]], rows = trial[allowed], rows[~allowed]
            if not rows.size:
                break
        return continued

    def encode(self, params: Params) -> np.ndarray:
        # Rounding in a span's mean must not look like a change.
        return self.runs.at(self.layout.encode(params).round(13)[None])[0].clip(-4.5, 4.5)

    def from_prior(self, count: int) -> np.ndarray:
        """Within the constraints. Where few draws meet them, the rest are pulled inside."""
        rng, drawn = self.task.rng, np.empty((0, self.size))
        for _ in range(20):
            z = self.prior.draw(count, rng)
            if len(drawn := np.vstack([drawn, z[self.runs.allowed(z)]])) >= count:
                return drawn[:count]
        pulled = [
            self.encode(self.task.sample(lambda: self.runs.params(self.prior.draw(1, rng)[0]), 10))
            for _ in range(min(count - len(drawn), 100))
        ]
        return np.resize(np.vstack([drawn, *pulled]), (count, self.size))

    def first_round(self, count: int) -> np.ndarray:
        """Draws from the prior; a third of them ever nearer to a start that the user gave."""
        z, task = self.continued(self.from_prior(count)), self.task
        z[-1] = z[-2 if count > 8 else -1]  # twins show whether the simulator has any noise
        start, middle = (
            self.layout.encode(task.start),
            self.layout.snap(np.full(self.size, 0.5)),
        )
        if count < 6 or np.allclose(start, middle, atol=1e-6) or not task.feasible(task.start):
            return z
        shares = np.append(0, np.geomspace(0.002, 0.3, count // 3 - 1))[:, None]
        near = self.runs.at((start + shares * (self.runs.unit(z[: len(shares)]) - start)).round(13))
        z[: len(shares)] = np.where(self.runs.allowed(near)[:, None], near, z[: len(shares)])
        return z

    def around(self, best: np.ndarray, others: np.ndarray, count: int = 200) -> np.ndarray:
        """Particles with the regimes of ``best``, spread a little as ``others`` are."""
        a, b = self.task.rng.integers(len(others), size=(2, count))
        z, step = np.tile(best, (count, 1)), 0.3 * (others[a] - others[b])
        for path in self.paths.values():
            z[:, path.where] = path.simplified(best)
            step[:, path.where] = path.within_regimes(z, step)
        return z + step

    def points(self, z: np.ndarray) -> Points:
        unit = self.runs.unit(z[:, : self.size])
        unit = self.layout.snap(unit) if self._discrete else unit
        static = [unit[:, self._plain & ~self._unordered]]
        static += [
            self._options(unit[:, i], int(i)) for i in np.flatnonzero(self._plain & self._unordered)
        ]
        values, offsets = np.hstack(static), self._offsets[self._plain & ~self._unordered]
        positive = np.flatnonzero(~np.isnan(offsets) & (self.values <= MOST_LOGGED))
        logs = values.copy()
        logs[:, positive] = np.log(values[:, positive] + offsets[positive])
        paths, curved = [], []
        for path in self.paths.values():
            levels, entry = path.levels(unit).transpose(0, 2, 1), path.where.start
            if self._unordered[entry]:
                levels = np.moveaxis(self._options(levels, entry), 3, 1).reshape(
                    len(z), -1, path.spans
                )
            offset = self._offsets[entry]
            paths.append(levels)
            curved.append((levels - 0.5) ** 2 if np.isnan(offset) else np.log(levels + offset))
        none = [np.empty((len(z), 0, 1))]
        return Points(
            values,
            logs,
            np.concatenate(paths or none, axis=1),
            np.concatenate(curved or none, axis=1),
        )

    def _options(self, unit: np.ndarray, entry: int) -> np.ndarray:
        """A choice as one indicator for each option but the first."""
        count = self._levels[entry]
        return np.asarray(np.floor(unit * count)[..., None] == np.arange(1, max(count, 2)), float)
