"""Reused runs that end before the data does, completed from a few whole ones.

They then guide a search for a point as earlier runs do. No posterior rests on such guesses, and
the answer's loss comes from fresh runs.
"""

import dataclasses
import itertools
from collections.abc import Sequence

import numpy as np

from lfi_surrogates.spacing import farthest_first

from ...problem import Params
from ..interface.evaluation import Evaluation
from ..interface.task import Task
from .scales import output_sizes

SHARE, FEWEST, MOST = 0.15, 6, 60  # of the budget, for whole runs
MOST_WHOLE = 240  # from which the guesses are made
NEAREST = 250  # of the short runs, those that fit best
CHANGE = 0.075, 0.225  # of a by-time parameter's range, in the first whole runs
LAST_POINTS = 3  # of a series, whose level goes on
COMPONENTS = 3  # of the known part, which stand for what the parameters did
PENALTIES = np.geomspace(1e-3, 1e3, 13)


class Completion:
    """Guesses at the rest of the best short runs, which improve as whole runs come in."""

    def __init__(self, task: Task) -> None:
        good = (e for e in task.partial() if e.ok)
        self.short = sorted(good, key=_misfit)[:NEAREST]
        self._task, self._whole = task, list[Evaluation]()
        if self.short:
            self._layout = task.layout(task.blocks(8), task.clusters())
            numbers = {e.number for e in self.short}
            self._whole = [e for e in task.earlier() if e.ok and e.number not in numbers]
            del self._whole[:-MOST_WHOLE]

    def places(self, runs: Sequence[Evaluation]) -> np.ndarray:
        return np.array([self._layout.encode(e.params) for e in runs])

    def given(self, runs: Sequence[Evaluation]) -> list[Evaluation]:
        """The short runs made whole in the light of these; none if that would tell nothing new."""
        task, whole, made = self._task, self._whole, list[Evaluation]()
        if not self.short or len(whole) > MOST_WHOLE:
            return []
        whole += (e for e in runs if e.ok)
        masks = {e.known.tobytes(): e.known for e in self.short if e.known is not None}
        for mask in masks.values() if len(whole) >= FEWEST // 2 else ():
            group = [e for e in self.short if e.known is not None and (e.known == mask).all()]
            tails = _tails(task, whole, group, self.places([*whole, *group]))
            made += map(_with_vector, [task] * len(group), group, tails)
        return made


def completed(task: Task) -> list[Evaluation]:
    """Spend a share of the budget. Gives those runs, after the best short ones made whole."""
    completion = Completion(task)
    short = completion.short
    count = min(int(np.clip(SHARE * task.remaining, FEWEST, MOST)), task.remaining)
    if not short or not count:
        return []
    x = completion.places(short[: max(len(short) // 2, count)])
    others = itertools.islice(farthest_first(x / np.maximum(x.std(axis=0), 1e-9)), 1, count)
    moved = [_with_change(task, short[i], (-1) ** k) for k, i in enumerate(others)]
    fresh = task.evaluate([short[0].params, *moved])
    return [*completion.given(fresh), *fresh]


def _with_change(task: Task, run: Evaluation, sign: int) -> Params:
    """Its by-time parameters moved from where it ended, since no run has varied them there."""
    params, end = dict(run.params), int(task.objective.step[run.known].max()) + 1
    for place, name in enumerate(task.varying("time")):
        kind = task.space.parameters[name]
        unit = np.array(kind.to_unit(params[name]), float)
        sign = task.rng.choice([-1, 1]) if place else sign
        unit[end:] += sign * task.rng.uniform(*CHANGE, unit.shape[1:])
        if kind.contains(path := kind.from_unit(unit.clip(0, 1))):  # shares must still sum to 1
            params[name] = path
    return params if task.feasible(params) else run.params


def _misfit(run: Evaluation) -> float:
    """Per point reached, so that a shorter run does not seem the better."""
    assert run.known is not None
    return float(run.loss / run.known.mean())


def _tails(
    task: Task, whole: Sequence[Evaluation], short: Sequence[Evaluation], points: np.ndarray
) -> np.ndarray:
    """The short runs' vectors, with a ridge regression's guess at the points that they lack."""
    objective, known, n = task.objective, short[0].known, len(whole)
    assert known is not None
    vectors = np.array([e.vectors.mean(axis=0) for e in (*whole, *short)])
    size = output_sizes(objective, 0.1)
    y = np.arcsinh(vectors / size)
    head = y[:, known] - y[:, known].mean(axis=0)
    main = head @ np.linalg.svd(head, full_matrices=False)[2][:COMPONENTS].T
    features = np.hstack([points, main])
    features = (features - features[:n].mean(axis=0)) / np.maximum(features.std(axis=0), 1e-9)
    for name, where in objective.slices.items():
        lacking = where.start + np.flatnonzero(~known[where])
        level = _levels(task, name, y, known, lacking)
        # A series with memory goes on from where its run was; one without does not.
        fits = [(*_ridge(features, y[:n, lacking] - s * level[:n]), s) for s in (0, 0.5, 1)]
        _, guess, share = min(fits, key=lambda fit: fit[0])
        y[n:, lacking] = (guess + share * level)[n:]
    return np.where(known, vectors[n:], size * np.sinh(y[n:]))


def _levels(
    task: Task, name: str, y: np.ndarray, known: np.ndarray, lacking: np.ndarray
) -> np.ndarray:
    """For each lacking point, the mean of its own series' last known ones."""
    objective, where = task.objective, task.objective.slices[name]
    if not lacking.size or objective.row[where.start] < 0:
        return np.zeros((len(y), lacking.size))
    before = np.full(known.size + 1, -1)
    before[where] = objective.previous(name)
    places = lacking
    while (back := (places >= 0) & ~known[places]).any():
        places = np.where(back, before[places], places)
    last = [places]
    for _ in range(LAST_POINTS - 1):
        last.append(np.where(before[last[-1]] >= 0, before[last[-1]], last[-1]))
    return np.asarray(y[:, last].mean(axis=1) * (places >= 0))


def _ridge(features: np.ndarray, y: np.ndarray) -> tuple[float, np.ndarray]:
    """The leave-one-out error on the first rows, which ``y`` has, and a guess for all."""
    x, mean = features[: len(y)], y.mean(axis=0)
    u, s, vt = np.linalg.svd(x, full_matrices=False)
    pulls, errors = u.T @ (y - mean), []
    for penalty in PENALTIES:
        kept = s**2 / (s**2 + penalty)
        leverage = (u**2) @ kept + 1 / len(y)
        left = (y - mean - u @ (kept[:, None] * pulls)) / np.maximum(1 - leverage, 1e-9)[:, None]
        errors.append(float((left**2).sum()))
    slopes = vt.T @ ((s / (s**2 + PENALTIES[np.argmin(errors)]))[:, None] * pulls)
    return min(errors), mean + features @ slopes


def _with_vector(task: Task, run: Evaluation, vector: np.ndarray) -> Evaluation:
    loss = float(task.objective.vector_loss(vector))
    return dataclasses.replace(run, vectors=vector[None], loss=loss, known=None)
