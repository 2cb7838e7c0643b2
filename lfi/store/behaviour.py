"""Telling whether a simulator is still the one that made some runs, by making them again.

No look at code can see every constant, file and program that a model relies on.
"""

import itertools
import json
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from lfi_surrogates.spacing import farthest_first

from ..problem import Params, Problem
from ..problem.outputs import BadOutput, Outputs
from ..problem.time.clock import places

USUAL, AFTER_EDIT = 3, 16  # runs to repeat: always, and when the code is seen to have changed
SECONDS, SHARE = 30.0, 0.05  # their time; after an edit, also this share of all the runs' time
SAMPLE, MORE = 8, 16  # repeats that show a simulator's noise; and those that confirm a misfit
OUTLYING = 3.0  # times the distance of the farthest repeat
LEAST_SD = 0.3  # of the median point's, so that a point where repeats happen to agree cannot decide
EXACT, PRINTED = 1e-9, 1e-4  # the relative precision of stored runs, and of those made elsewhere
_SCORED = "\0"  # among the outputs' names, what the loss sees


class PastRun(NamedTuple):
    """A run that is to be repeated.

    Attributes:
        seconds: 0 for one that was made elsewhere.
        known: The observed points that it reached, if not all.
        steps: How many it was asked for, if not the problem's.
        call: The runs that a batched simulator made together with it.
    """

    number: int
    params: Params
    seed: int
    outputs: Outputs
    seconds: float = 0.0
    known: np.ndarray | None = None
    steps: int | None = None
    call: Callable[[], list["PastRun"]] | None = None


Rerun = Callable[[Problem, Sequence[PastRun]], list[Outputs | str]]  # text is a failure's cause


class Verdict(NamedTuple):
    """``change`` says what shows another model; ``unseeded``, that only a large one would show."""

    change: str | None = None
    unseeded: bool = False


def chosen(
    runs: Sequence[tuple[str, float, float]], count: int | None, edited: bool = False
) -> list[int]:
    """Which runs to repeat, given each one's scalars, loss and seconds.

    The first is the best, which lies near the answer. Each further one is the farthest from those
    before, since an edit may act in one corner only.
    """
    table = np.array([[*json.loads(scalars).values(), loss] for scalars, loss, _ in runs])
    best, seconds = int(table[:, -1].argmin()), np.array([run[2] for run in runs])
    table = (table - table.min(axis=0)) / np.maximum(np.ptp(table, axis=0), 1e-300)
    most = min(count or (AFTER_EDIT if edited else USUAL), len(table))
    picked = list(itertools.islice(farthest_first(table, best), most))
    if count is not None:
        return picked
    allowed = max(SECONDS, SHARE * seconds.sum() * edited)
    return picked[: max(int((seconds[picked].cumsum() <= allowed).sum()), 1)]


def judge(problem: Problem, rerun: Rerun, runs: Sequence[PastRun], whole: bool = True) -> Verdict:
    """``whole`` is whether every output must still be there, in its shape."""
    for run, now in zip(runs, rerun(problem, runs), strict=True):
        if _differing(problem, run, now, whole):
            verdict = _explained(problem, rerun, run, now, whole)
            if verdict != Verdict():
                return verdict
    return Verdict()


def _explained(
    problem: Problem, rerun: Rerun, run: PastRun, now: Outputs | str, whole: bool
) -> Verdict:
    if run.call and len(call := run.call()) > 1:  # one generator may serve a whole batch
        again = rerun(problem, call)[[mate.number for mate in call].index(run.number)]
        if not _differing(problem, run, again, whole):
            return Verdict()
    repeats = [now] if problem.simulator.max_batch == 1 else _singly(problem, rerun, run, 1)
    repeats += _singly(problem, rerun, run, 1 + isinstance(now, str))
    for enough in (False, True):
        if not (good := [repeat for repeat in repeats if not isinstance(repeat, str)]):
            return Verdict(f"run {run.number} now fails with {str(repeats[-1]).rstrip('.')}")
        differing = [_differing(problem, run, repeat, whole) for repeat in good]
        first = run._replace(outputs=good[0])
        varying = set().union(*(_differing(problem, first, other, False) for other in good[1:]))
        steady = set.intersection(*differing) - varying
        if steady and len(good) > 1 and (enough or _is_rich(good[0], steady)):
            return Verdict(f"it no longer repeats run {run.number}")
        if not steady and _SCORED not in set.union(*differing):
            return Verdict()  # a failure by chance, or an output such as the time taken
        if not enough:
            repeats += _singly(problem, rerun, run, SAMPLE - len(repeats))
    if not is_like(problem, rerun, run, good):
        return Verdict(f"it no longer gives outputs like those of run {run.number}", True)
    return Verdict(None, True)


def _singly(problem: Problem, rerun: Rerun, run: PastRun, count: int) -> list[Outputs | str]:
    if problem.simulator.max_batch == 1:
        return rerun(problem, [run] * count)
    return [rerun(problem, [run])[0] for _ in range(count)]


def is_like(problem: Problem, rerun: Rerun, run: PastRun, repeats: Sequence[Outputs] = ()) -> bool:
    """Whether a run could be one of those that the simulator now makes at its parameters."""
    vector, sample = _scored(problem, run.outputs, run.known), list(repeats)
    for count in (SAMPLE, SAMPLE + MORE):
        fresh = [run._replace(seed=seed, steps=None) for seed in range(len(sample), count)]
        sample += [now for now in rerun(problem, fresh) if not isinstance(now, str)]
        scored = [_scored(problem, outputs, run.known) for outputs in sample]
        rows = np.array([row for row in scored if row.shape == vector.shape and row.size])
        if len(rows) < 3:
            continue
        mean, count = rows.mean(axis=0), len(rows)
        sd = rows.std(axis=0) + PRINTED * np.abs(mean)
        sd = np.maximum(sd, LEAST_SD * np.median(sd[sd > 0]) if sd.any() else 1e-300)
        usual = np.abs((rows - mean) / sd).mean(axis=1).max() * count / (count - 1)
        if np.abs((vector - mean) / sd).mean() <= max(OUTLYING * usual, 1):
            return True
    return False


def _scored(problem: Problem, outputs: Outputs, known: np.ndarray | None) -> np.ndarray:
    try:
        scored = problem.scored(outputs)
    except BadOutput:
        return np.empty(0)
    if callable(problem.loss):
        return np.append(scored.vector, scored.loss)
    return scored.vector if known is None else scored.vector[known]


def _differing(problem: Problem, run: PastRun, now: Outputs | str, whole: bool) -> set[str]:
    if isinstance(now, str):
        return {_SCORED}
    precision = EXACT if run.seconds else PRINTED

    def alike(a: np.ndarray, b: np.ndarray) -> bool:
        return a.shape == b.shape and np.allclose(a, b, precision, 0, True)

    names, labels = set(), getattr(now, "times", {})
    for name, was in run.outputs.items():
        comparable = name in now and now[name].shape == was.shape and run.known is None
        if (not alike(now[name], was)) if comparable else whole:
            names.add(name)
    for name, then in getattr(run.outputs, "times", {}).items() if whole else ():
        if name not in labels or not np.array_equal(places(labels[name]), places(then)):
            names.add(name)
    if not alike(*(_scored(problem, outputs, run.known) for outputs in (now, run.outputs))):
        names.add(_SCORED)
    return names


def _is_rich(outputs: Outputs, names: set[str]) -> bool:
    """Whether two runs could hardly have given these outputs alike by chance."""
    parts = [np.ravel(v) for name, v in outputs.items() if name in names or names == {_SCORED}]
    values = np.nan_to_num(np.concatenate([np.empty(0), *parts]), posinf=0, neginf=0)
    return bool((values != values.round(3)).any() or len(np.unique(values)) > 5)
