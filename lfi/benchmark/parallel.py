"""Whole trials on workers or a cluster, each with a store of its own in one folder."""

import hashlib
import os
import re
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, cast

from ..errors import LfiError, SimulatorError, StoreError, warn
from ..execution.placement import Placement
from ..execution.worker import Job
from ..problem.simulator import Simulator
from ..result import load
from .trial import Key, Outcome, Trial


def open_folder(store: str | os.PathLike[str]) -> Path:
    folder = Path(store).absolute()
    if folder.is_file():
        raise StoreError(
            f"{store} is a file. A comparison of several problems, budgets or data sets keeps a "
            "store for each trial: give store= a folder."
        )
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def store_in(folder: Path, key: Key) -> Path:
    """Names may hold any text, and a file system may ignore case, so a digest tells them apart."""
    words = "-".join(re.sub(r"[^a-z0-9]+", "_", str(part).lower())[:30] for part in key)
    return folder / f"{words}-{hashlib.sha256(ascii(tuple(key)).encode()).hexdigest()[:8]}.lfi"


def on_workers(trials: Sequence[Trial], running: dict[str, Any]) -> Iterator[tuple[Key, Outcome]]:
    """In the order in which they finish. The largest budgets go first."""
    outer = {name: running[name] for name in ("workers", "cluster") if name in running}
    inner = {name: value for name, value in running.items() if name not in outer}
    ordered = sorted(trials, key=lambda trial: -trial.key.budget)
    jobs = [Job(number, {}, number) for number in range(len(ordered))]
    with Placement(**outer).open(cast(Simulator, _Trials(ordered, inner))) as backend:
        for (done,) in backend.run(jobs):
            trial = ordered[done.number]
            if done.error:
                raise SimulatorError(
                    f"{describe(trial.key)} stopped with {done.error}\n{done.traceback or ''}"
                )
            outcome, said = cast(Any, done.outputs)["trial"]
            for message, category in said:
                warn(message, category)
            if isinstance(outcome, LfiError):
                raise type(outcome)(f"{describe(trial.key)}: {outcome}")
            assert trial.store is not None
            yield trial.key, outcome._replace(result=load(trial.store, seed=trial.key.seed))


def describe(key: Key) -> str:
    return f"{key.method!r} on {key.problem!r} (budget {key.budget}, seed {key.seed})"


@dataclass
class _Trials:
    """Stands in for a simulator whose seed is a trial's number, to get its killable workers."""

    trials: Sequence[Trial]
    running: dict[str, Any]
    max_batch = 1
    device = None

    def on(self, device: str | None) -> "_Trials":
        return self

    def many(self, points: Sequence[Any], seeds: Sequence[int]) -> list[dict[str, Any]]:
        trial = self.trials[seeds[0]]
        with warnings.catch_warnings(record=True) as caught:
            try:
                if not (folder := Path(trial.store or "").parent).is_dir():
                    raise StoreError(
                        f"A worker cannot see {folder}. Give store= a folder that they share."
                    )
                outcome: Any = trial.run(False, self.running)._replace(result=None)
            except LfiError as error:
                outcome = error
        return [{"trial": (outcome, [(str(w.message), w.category) for w in caught])}]
