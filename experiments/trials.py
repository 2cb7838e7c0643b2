"""Trials that are kept, so that the work resumes. The MAPE benchmark's are rows of losses.csv.

Each names the code that made it, and is made again once that has changed.
"""

import functools
import hashlib
import json
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import pandas as pd

import lfi

from .options import compare
from .problems import problem_for

HERE = Path(__file__).parent
OUTPUT, LOSSES = HERE / "output", HERE / "losses.csv"
SOURCES = ("lfi/**/*.py", "surrogates/**/*.py", "models/**/*.py", "models/**/*.csv")
SOURCES += ("experiments/problems.py", "experiments/reference.py", "constraints.txt")
EXACT_SOURCES = tuple(f"models/suite/{name}.py" for name in ("known", "exact", "shapes"))
PEER_SOURCES = (*EXACT_SOURCES, "lfi/calibrators/peers/**/*.py")
SCORES = ["loss", "floor", "parameter_error", "n_values"]


class Trial(NamedTuple):
    problem: str
    method: str
    budget: int
    seed: int
    settings: str = "{}"


@functools.cache
def code(sources: tuple[str, ...] = SOURCES) -> str:
    files = sorted(path for pattern in sources for path in HERE.parent.glob(pattern))
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()[:8]


def kept(trial, sources=SOURCES):
    """Makes a trial, whose arguments and result are JSON, only once for the same ``sources``."""

    @functools.wraps(trial)
    def once(*arguments):
        OUTPUT.mkdir(exist_ok=True)
        path, key = OUTPUT / f"{trial.__name__}.jsonl", json.dumps([code(sources), *arguments])
        done = dict(map(json.loads, path.read_text().splitlines())) if path.exists() else {}
        if key not in done:
            done[key] = trial(*arguments)
            with path.open("a") as file:
                file.write(json.dumps([key, done[key]], default=float) + "\n")
        return done[key]

    return once


def finished() -> pd.DataFrame:
    empty = pd.DataFrame(columns=[*Trial._fields, *SCORES, "code"])
    return (pd.read_csv(LOSSES, dtype={"code": str}) if LOSSES.exists() else empty).set_index(
        list(Trial._fields)
    )


def run(trials: Iterable[Trial], stale: bool = False) -> pd.DataFrame:
    """A row for each trial, made unless it is there. With ``stale``, one of other code will do."""
    done, trials = finished(), list(trials)
    rows = dict(zip(done.index, done.to_dict("records"), strict=True))
    for trial in trials:
        if trial not in rows or not (stale or rows[trial]["code"] == code()):
            rows[trial] = _scores(trial) | {"code": code()}
            print(*trial, f"{rows[trial]['loss']:.4g}", file=sys.stderr)
            draft = LOSSES.with_suffix(".part")  # a kill must not leave half a table
            _table(rows, sorted(rows)).to_csv(draft, index=False, float_format="%.5g")
            draft.replace(LOSSES)
    return _table(rows, trials)


def _table(rows: dict, trials: list) -> pd.DataFrame:
    return pd.DataFrame([Trial(*trial)._asdict() | rows[trial] for trial in trials])


def _scores(trial: Trial) -> dict[str, float]:
    method = lfi.calibrators.get(trial.method, **json.loads(trial.settings))
    problem = problem_for(trial.problem, trial.seed)
    found = compare(problem, [method], trial.budget, [trial.seed], checkpoints=1, progress=False)
    return found.trials.assign(floor=found.floor)[SCORES].astype(float).iloc[0].to_dict()
