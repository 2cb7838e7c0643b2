"""Going on from runs that this search did not draw: a smaller budget's, or reused ones.

A likelihood can be learnt from runs of any design, but only where there are some. So what they
never varied is explored first, and the region that matters is found again from the runs alone.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any

import numpy as np

from ...errors import MethodError
from ..interface.evaluation import Evaluation
from ..shared.weighted import Weighted
from .archive import Archive
from .learner import Learner

POWERS = (0.05, 0.15)  # of the likelihood, by which the region is narrowed
EXPLORING = 0.4  # the most of the budget that goes to what was never varied
FLAT = 1e-6  # of the prior's spread, below which runs have not varied a value
FEWEST_LEVELS = 4  # of a real value, to show how it acts between them
BAND_RUNS, FEWEST_BAND_RUNS = 30, 12


def take_up(learner: Learner, one_thread: Callable[[], AbstractContextManager[Any]]) -> None:
    """Leave the learner as rounds of its own would have."""
    archive, frame = learner.archive, learner.frame
    if (
        len(archive.z) - archive.reused > archive.reused
    ):  # mostly its own, which end near the answer
        learner.cloud = archive.z[archive.ok][-max(int(archive.ok.sum()) // 3, 8) :]
        if frame.paths:
            learner.warm = frame.around(archive.z[_by_fit(archive)[0]], learner.cloud)
        return
    fresh = _explore(archive)
    good = _by_fit(archive)
    learner.cloud = np.vstack([archive.z[good[: max(len(good) // 2, 8)]], fresh])
    if frame.paths:
        learner.warm = frame.around(archive.z[good[0]], archive.z[good[: max(len(good) // 3, 8)]])
    if not frame.runs.task.remaining:
        _mention_a_coarse_grid(archive)
    for power in POWERS:
        with one_thread():
            learner.cloud = learner.sample(learner.learn()[0], power).z.copy()
        learner.warm = learner.cloud if frame.paths else None


def with_typical(archive: Archive, latest: list[Evaluation], z: np.ndarray) -> list[Evaluation]:
    """The last round's runs. After reuse they are too few for a band, so others join them that
    could be among the posterior's samples ``z``, or else lie nearest."""
    if not archive.reused or len(latest) >= BAND_RUNS:
        return latest
    spectrum, axes = np.linalg.eigh(np.atleast_2d(np.cov(z.T)))
    white, centre = axes / np.sqrt(np.maximum(spectrum, 1e-24)), z.mean(axis=0)
    apart, usual = (np.linalg.norm((rows - centre) @ white, axis=1) for rows in (archive.z, z))
    numbers, most = {e.number for e in latest}, np.quantile(usual, 0.95)
    found = [e for e in latest if e.ok]
    for i in np.argsort(apart, kind="stable"):
        run = archive.evaluations[i]
        if len(found) >= FEWEST_BAND_RUNS and apart[i] > most:
            break
        if run.ok and run.lasting and run.number not in numbers:
            found.append(run)
    return found


def _by_fit(archive: Archive) -> np.ndarray:
    """The successful runs, from the nearest to the data at the points that they reached."""
    judge = Weighted(archive.frame.runs.task, 0).objective
    good, size = np.flatnonzero(archive.ok), judge.values.size
    known = archive.known[good, :size]
    losses = judge.vector_loss(np.where(known, archive.vectors[good, :size], judge.values))
    return np.asarray(good[np.argsort(losses**2 / known.mean(axis=1), kind="stable")])


def _explore(archive: Archive) -> np.ndarray:
    """Run good points again, with draws from the prior along what no run has varied."""
    frame, task = archive.frame, archive.frame.runs.task
    z = archive.z[_by_fit(archive)]
    plain = np.flatnonzero(frame.prior.plain & (frame.layout.levels != 1))
    centred = z[:, plain] - z[:, plain].mean(axis=0)
    spread, axes = np.linalg.eigh(centred.T @ centred / len(z))
    flat = axes[:, spread < FLAT**2]
    level = {n: p for n, p in frame.paths.items() if p.spans > 1 and not p.changes(z).any()}
    if not flat.size and not level:
        return z[:0]
    if not task.remaining:
        moved = plain[np.abs(flat).max(axis=1, initial=0) > 0.1]
        names = [
            n
            for n, at in frame.layout.slices.items()
            if ((at.start <= moved) & (moved < at.stop)).any()
        ]
        raise MethodError(
            f"The runs never vary {', '.join(map(repr, [*names, *level]))} freely, so they cannot "
            "tell what it does. Fix it, or give the calibration a simulator and a budget."
        )
    count = min(max(int(EXPLORING * task.remaining), 4), task.remaining, 20 * frame.values)
    new = z[task.rng.integers(max(len(z) // 2, 1), size=count)]
    drawn = frame.from_prior(count)
    new[:, plain] += (drawn - new)[:, plain] @ flat @ flat.T
    for path in level.values():
        new[:, path.where] = drawn[:, path.where]
    new = np.where(frame.runs.allowed(new)[:, None], new, drawn)
    archive.run(new)
    task.wait()
    return np.asarray(new)


def _mention_a_coarse_grid(archive: Archive) -> None:
    frame = archive.frame
    for name, where in frame.layout.slices.items():
        if name in frame.paths or frame.layout.levels[where].any() or where.stop == where.start:
            continue
        levels = min(len(np.unique(column.round(9))) for column in archive.z[archive.ok, where].T)
        if levels < FEWEST_LEVELS:
            archive.doubts.append(
                f"The runs have only {levels} values of {name!r}, so what it does between them is "
                "a guess, and its interval may be wrong. Add runs at other values."
            )
