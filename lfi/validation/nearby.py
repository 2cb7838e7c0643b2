"""How the outputs respond around the answer, and whether a better fit lies that way."""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from ..calibrators import Task
from ..problem import Choice, Layout, Params
from ..problem.space import relabel
from .reference import Reference

FIRST_NUDGE, LONGEST = 0.03, 0.25  # of a range
REACH = 4.0  # standard deviations from the answer, at which slopes are measured
SUSPECT, FAR = 2e-3, 1e-4  # the chances of a gain that is looked into, and that is reported
GROSS = 10.0  # standard deviations, from which an answer that is far off may be rejected
STRIDES = (0.4, 1.0, 2.0)
WILD = 5.0  # standard deviations, beyond which an error pulls no harder
BY_CHANCE = 2.0  # times the usual, that a series' slow errors may be before it counts for less
MINOR = 0.05  # the chance of a gain that is not worth another stride
FEWEST_RUNS = 12  # that confirm a better fit


def movable(task: Task, best: Params, most: int) -> Layout | None:
    """The ordered values, with the answer's regimes and clusters; if those are more than ``most``,
    only the values that do not vary."""
    kinds = task.space.parameters
    names = [name for name in task.names if not isinstance(kinds[name], Choice)]
    for moved in (names, [name for name in names if not kinds[name].varies]):
        places = {n: kinds[n].to_unit(best[n]) for n in moved if kinds[n].varies}
        groups = {n: relabel(v) for n, v in places.items() if kinds[n].varies != "site"}
        units = {n: relabel(v.swapaxes(0, 1)) for n, v in places.items() if len(kinds[n].axes) > 1}
        if moved and 0 < (layout := Layout(task.space, moved, groups, best, units)).size <= most:
            return layout
    return None


@dataclass
class Slopes:
    """The mean run at both ends of some moves through the answer.

    Attributes:
        moves: A row a move, in the layout's unit cube.
        halves: Two sets of seeds × the ends, low and then high × the observed points.
    """

    layout: Layout
    moves: np.ndarray
    halves: np.ndarray

    @classmethod
    def measure(cls, task: Task, layout: Layout, reference: Reference, budget: int) -> "Slopes":
        """Each round moves along the axes that the last one found, as far as shows above the
        noise. ``budget`` is at least four runs a value."""
        size, centre, noisy = layout.size, layout.encode(layout.held), reference.noisy
        pairs, points = budget // (2 * size), reference.middle.size
        early = max(pairs // 5, 1) if noisy else 1
        counts = [early] * min(pairs - 1 - noisy, 2)
        counts.append(pairs - sum(counts) if noisy else 1)
        steps = (layout.levels > 0) / np.maximum(layout.levels - 1, 1)
        axes = np.diag(np.maximum(FIRST_NUDGE if len(counts) > 1 else LONGEST / 2, steps))
        for count in counts:
            ends = layout.snap(np.vstack([centre - axes, centre + axes]).clip(0, 1))
            evaluations = task.evaluate([layout.decode(x) for x in ends], seeds=task.seeds(count))
            halves = np.tile(reference.middle, (2, 2 * size, 1))
            for i, rows in enumerate(map(reference.rows, evaluations)):
                if len(rows):
                    halves[:, i] = rows[::2].mean(axis=0), rows[len(rows) > 1 :: 2].mean(axis=0)
                else:
                    ends[i] = centre
            slopes = cls(layout, ends[size:] - ends[:size], halves)
            reach = max(REACH, 2 * np.sqrt(noisy * points / counts[-1]))
            axes = slopes._axes(reference, reach, noisy * 2 * points / count, steps)
        return slopes

    @property
    def ends(self) -> list[np.ndarray]:
        """High, and low."""
        return np.split(self.halves.mean(axis=0), 2)[::-1]

    @property
    def noise(self) -> list[np.ndarray]:
        """Like ``ends``, but they differ only by chance."""
        (low, high), (other_low, other_high) = (np.split(half, 2) for half in self.halves)
        return [(high + other_low) / 2, (low + other_high) / 2]

    def _axes(
        self, reference: Reference, reach: float, noise: float, steps: np.ndarray
    ) -> np.ndarray:
        effects = reference.effect(*self.ends)
        sizes, turns = np.linalg.eigh(effects @ effects.T)
        if steps.any():  # rounding would bend the turned axes
            sizes, turns = (effects**2).sum(axis=1), np.eye(len(sizes))
        signal = np.maximum(sizes - noise, 0.1 * sizes) + 1e-12
        axes = np.minimum(reach / np.sqrt(signal), 4)[:, None] * turns.T @ self.moves
        axes /= np.maximum(np.abs(axes).max(axis=1, keepdims=True) / LONGEST, 1)
        return np.maximum(axes, np.diag(steps)) if steps.any() else np.asarray(axes)

    def _prior(self) -> np.ndarray:
        """A uniform range has a variance of a twelfth."""
        return np.asarray(12 * self.moves @ self.moves.T + 1e-14 * np.eye(len(self.moves)))

    def shares(self, effects: np.ndarray, errors: np.ndarray) -> np.ndarray:
        """How much of each move best explains each row of ``errors``, within about the bounds."""
        most = WILD * np.maximum(np.quantile(np.abs(errors), 0.8, axis=1, keepdims=True), 1)
        pulls = effects @ errors.clip(-most, most).T
        return np.asarray(np.linalg.lstsq(effects @ effects.T + self._prior(), pulls, 1e-13)[0].T)

    def refit(self, reference: Reference) -> "Refit":
        """The data and each run, fitted again as if the outputs were linear in the parameters."""
        white, effects = reference.white(), reference.effect(*self.ends)
        # A series that the model misses even alone must not drag the fit away from the others.
        lasting = [
            np.full(errors.shape[1], _lasting(errors - self.shares(effect, errors) @ effect))
            for effect, errors in zip(*map(reference.split, (effects, white)), strict=True)
        ]
        weights = np.hstack(lasting) ** -0.5
        sharper = weights**2 / weights.max()
        shares = self.shares(effects * sharper, white * sharper)
        gains = ((shares @ (effects * sharper)) ** 2).sum(axis=1)
        overlap = max(float(gains[1:].mean()) / self.layout.size, 1.0)
        return Refit(self, shares, weights / np.sqrt(overlap), float(gains[0]) / overlap)

    def errors(self, reference: Reference) -> tuple[np.ndarray, np.ndarray]:
        """Each value's standard error as a share of its range: at least, and at most.

        The product of slopes from two sets of seeds is free of the noise that would make any value
        seem to matter. Below a floor, a direction may say nothing, or as much as the floor.
        """
        first, second = (reference.effect(*np.split(half, 2)[::-1]) for half in self.halves)
        sizes, turns = np.linalg.eigh((first @ second.T + second @ first.T) / 2)
        noise = ((turns.T @ (first - second)) ** 2).sum(axis=1) / np.sqrt(first.shape[1])
        floor, bounds = noise + 1e-10 * sizes.max(initial=0), []
        for amount in (np.maximum(sizes, floor), np.where(sizes > floor, sizes, 0)):
            information = turns * amount @ turns.T + self._prior() / 12
            covariance = self.moves.T @ np.linalg.pinv(information, 1e-14) @ self.moves
            bounds.append(np.sqrt(np.diag(covariance).clip(0)))
        return bounds[0], bounds[1]

    def critical(self, chance: float) -> float:
        """The gain that a refit exceeds with this chance, if the answer is right."""
        return float(stats.chi2.isf(chance, self.layout.size))


@dataclass
class Refit:
    """A linearised fit of the data, and of each run as if it were the data.

    Attributes:
        shares: Of each move, for the data and then each run.
        weights: Of each error, less where it is one of many that miss or move together.
        gain: The squared standard deviations from the answer to the data's best fit.
    """

    slopes: Slopes
    shares: np.ndarray
    weights: np.ndarray
    gain: float

    @property
    def suspect(self) -> bool:
        return self.gain > self.slopes.critical(SUSPECT)

    @property
    def far(self) -> bool:
        return self.gain > self.slopes.critical(FAR)


def _lasting(white: np.ndarray) -> float:
    """How many times over a series' slow errors overstate what it says."""
    width = int(np.clip(np.sqrt(white.shape[1]), 1, 30))
    if width < 3:
        return 1.0
    sums = white.cumsum(axis=1)
    sizes = ((sums[:, width:] - sums[:, :-width]) ** 2).sum(axis=1) + 1e-12
    return max(float(sizes[0] / sizes[1:].mean()) / BY_CHANCE, 1.0)


@dataclass
class Better:
    """A fit that is ``distance`` standard deviations from the answer."""

    params: Params
    reference: Reference
    distance: float


def better_fit(task: Task, slopes: Slopes, reference: Reference, budget: int) -> Better | None:
    """Follow the slopes, and confirm on fresh runs that a far better fit lies that way."""
    noisy, layout, data = reference.noisy, slopes.layout, reference.data.observed[None]
    each, end = max(budget // 24, 1) if noisy else 1, task.remaining - budget
    params, middle, effects = layout.held, reference.middle, reference.effect(*slopes.ends)
    least = float((reference.effect(data, middle) ** 2).sum())
    least += noisy * data.size / each  # as a mean of so few runs would score
    for _ in range(2 if noisy else 6):
        if task.remaining - each * len(STRIDES) - (FEWEST_RUNS if noisy else 1) < end:
            break
        step = slopes.shares(effects, reference.effect(data, middle))[0] @ slopes.moves
        centre, before = layout.encode(params), least
        points = [layout.decode((centre + stride * step).clip(0, 1)) for stride in STRIDES]
        for tried in task.evaluate(points, seeds=task.seeds(each)):
            if len(rows := reference.rows(tried)):
                mean = rows.mean(axis=0, keepdims=True)
                if (left := float((reference.effect(data, mean) ** 2).sum())) < least:
                    params, middle, least = tried.params, mean, left
        if before - least < slopes.critical(MINOR):
            break
    if params is layout.held:
        return None
    (runs,) = task.evaluate([params], task.remaining - end if noisy else 1)
    if len(rows := reference.matched(runs)) < (FEWEST_RUNS // 2 if noisy else 1):
        return None
    there = Reference(reference.matched, rows, task.rng)
    weights = slopes.refit(there).weights
    before, after = (
        ((there.effect(data, one.middle) * weights) ** 2).sum()
        - noisy * (weights**2).sum() / len(one.vectors)
        for one in (reference, there)
    )
    gain = float(before - after)
    return Better(params, there, np.sqrt(gain)) if gain > slopes.critical(FAR) else None
