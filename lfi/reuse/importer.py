"""From the argument ``reuse=`` to a head start, which the calibration's own store then keeps."""

import collections
import contextlib
import dataclasses
import json
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..calibrators import Evaluation
from ..errors import ProblemError, warn
from ..execution.judging import combined, rescored
from ..execution.stages import HeadStart
from ..problem import Params, Problem
from ..result import Result
from ..store import asked
from ..store.behaviour import PastRun
from ..store.codec import pack_params
from ..store.fingerprint import digest
from ..store.recheck import Recheck
from ..store.runs import pack_run
from ..store.store import REUSED, Entry, Row, Store
from .converter import ConvertedRun, RunConverter, Unusable, reached
from .imported import Imported, ImportedRuns
from .simulator_check import SimulatorCheck, unchecked_doubt
from .source import Source, SourceRun
from .stores import NO_SEED, Stored, phase_for

FEW_SEEDS = 50  # among many more runs, too few to show the simulator's noise
REPEATS_SHARE = 0.2  # of the budget: the most repeats after an edit


def sources_of(reuse: Any, in_use: Store) -> list[Source]:
    if isinstance(reuse, Source):
        return [reuse]
    records = isinstance(reuse, list | tuple) and reuse and isinstance(reuse[0], Mapping)
    several = isinstance(reuse, list | tuple) and not records
    sources: list[Source] = []
    for given in reuse if several else [reuse]:
        store = given._source[0] if isinstance(given, Result) else _store_at(given, in_use)
        if store is None:
            runs = given if isinstance(given, ImportedRuns) else ImportedRuns(given)
            sources.append(Imported(runs))
        else:
            sources.append(Stored(store, store.path is not None and store.path == in_use.path))
    return sources


def _store_at(given: Any, in_use: Store) -> Store | None:
    if not isinstance(given, str | os.PathLike):
        return None
    path = Path(given).expanduser()
    if path.resolve() == in_use.path:  # opening and closing it would drop SQLite's locks
        return in_use
    with contextlib.suppress(OSError), path.open("rb") as file:
        return Store(path) if file.read(6) == b"SQLite" or path.suffix == ".lfi" else None
    return Store(path) if path.suffix == ".lfi" else None


@dataclasses.dataclass
class Importer:
    """``recheck`` is None if no run can be made here."""

    problem: Problem
    sources: Sequence[Source]
    recheck: Recheck | None
    budget: int
    _runs: list[list[SourceRun]] = dataclasses.field(default_factory=list)

    def read(self) -> None:
        """Read the runs. They may show the model's calendar, and so change the problem's steps."""
        problem, recheck = self.problem, self.recheck
        imported = any(source.about is None for source in self.sources)
        tried = recheck and (imported or recheck.count != 0)
        if recheck and tried and not problem.settled:
            (trial,) = recheck.rerun(problem, [PastRun(0, problem.start, 0, {})])
            problem.settle(None if isinstance(trial, str) else trial)
        timing = problem.objective.matcher.timing
        labelled = timing.by_label or not (tried and timing.reads_labels)
        self._runs = [source.runs(problem, labelled) for source in self.sources]
        outputs = (run.outputs for runs in self._runs for run in runs)
        timed = [run for run in outputs if run and getattr(run, "times", None)]
        problem.settle(max(timed, key=problem.objective.length, default=None))

    def start(self) -> Params | None:
        """The last source's answer, for a search that can use none of the runs."""
        for source in reversed(self.sources):
            if answer := source.answer():
                start = RunConverter(self.problem, []).near(answer)
                return None if self.problem.space.violations(start) else start
        return None

    def keep(self, store: Store, entry: Entry) -> None:
        """Put the usable runs within the calibration, with an account of the others."""
        if not self._runs:
            self.read()
        used: list[ConvertedRun] = []
        unused = collections.Counter[str]()
        seen = set()
        for source, originals in zip(self.sources, self._runs, strict=True):
            for run in self._usable(source, originals, unused):
                key = pack_params(self.problem.parameters, run.params), run.original.seed, run.steps
                if run.original.seed is not None and key in seen:
                    unused["are there twice"] += 1
                else:
                    used.append(run)
                seen.add(key)
        if not any(run.loss is not None for run in used):
            unused["failed"] += len(used)
            used = []
        account = {
            "sources": [source.name for source in self.sources],
            "found": sum(map(len, self._runs)),
            "used": len(used),
            "short": sum(run.known is not None for run in used),
            "unused": dict((+unused).most_common()),
        }
        if not used and not self.budget:
            raise ProblemError(f"There is no run to fit. {_sentence(account)}")
        if not used or any("model" in why or "unlike" in why for why in unused):
            warn(_sentence(account))
        part = store.open_calibration(REUSED, "{}", 0, entry.id)
        store.replace_runs(part.id, [self._row(i, run) for i, run in enumerate(used)])
        store.finish(part.id, json.dumps(account), b"")

    def _usable(
        self, source: Source, originals: Sequence[SourceRun], unused: collections.Counter[str]
    ) -> list[ConvertedRun]:
        converter, runs = RunConverter(self.problem, originals), []
        for run in originals:
            try:
                runs.append(converter(run))
            except Unusable as why:
                unused[str(why)] += 1
        if source.checked:
            doubt = None
        elif self.recheck is None or self.recheck.count == 0:
            doubt = unchecked_doubt(self.problem, source, converter) if runs else None
        else:
            check = SimulatorCheck(self.problem, source, converter, self.recheck)
            doubt = check.doubt(runs, int(REPEATS_SHARE * self.budget))
            if not doubt and check.mended(runs):
                failed = [run for run in runs if not run.outputs]
                unused["failed, as the simulator no longer does"] += len(failed)
                runs = [run for run in runs if run.outputs]
        if not doubt and not self.budget:
            short = [run for run in runs if run.known is not None]
            unused["end before the data does"] += len(short)
            return [run for run in runs if run.known is None]
        unused[doubt or ""] += len(runs) * bool(doubt)
        return [] if doubt else runs

    def _row(self, number: int, run: ConvertedRun) -> Row:
        return Row(
            number,
            number,
            phase_for(run.steps),
            NO_SEED if run.original.seed is None else run.original.seed,
            *pack_params(self.problem.parameters, run.params),
            loss=run.loss,
            error=run.error,
            seconds=run.original.seconds,
            outputs=None if run.outputs is None else pack_run(run.outputs),
        )


def key_of(sources: Sequence[Source]) -> str:
    return digest([source.key for source in sources])


def is_kept(store: Store, entry: Entry) -> bool:
    """Whether the reused runs are settled. Until the search has runs of its own, by which a later
    call can tell that the model is the same, they are gathered anew."""
    begun = store.count_runs(entry.id) or asked.end(store, entry.id)
    return bool(begun) and any(part.summary for part in store.parts(entry.id, REUSED))


def head_start(store: Store, entry: Entry, problem: Problem) -> HeadStart:
    part = store.parts(entry.id, REUSED)[0]
    account, runs, seeds = json.loads(part.summary or ""), list[Evaluation](), []
    for row in store.runs(part.id):
        params = row.params(problem.parameters)
        evaluation = combined(problem, params, {-1 - row.number: rescored(problem, row)})
        steps = int(row.phase.split()[1]) or None
        if steps and steps < (problem.steps or 0) and evaluation.ok:
            known = reached(problem, steps)
            loss = evaluation.loss if row.loss is None else row.loss
            evaluation = dataclasses.replace(evaluation, known=known, loss=loss, lasting=False)
        runs.append(evaluation)
        seeds += [row.seed] * (row.seed != NO_SEED)
    cautions = []
    if len(set(seeds)) < min(FEW_SEEDS, len(seeds) / 2) and _is_noisy(runs):
        cautions.append(
            f"{len(seeds):,} reused runs share {len(set(seeds))} seeds. Where the same seed brings "
            "the same luck, they understate the noise, and the intervals are too narrow."
        )
    salt = int(json.loads(entry.settings)["reuse"][:15], 16)
    return HeadStart(runs, [_sentence(account)], cautions, {"reuse": account}, salt)


def _is_noisy(runs: Sequence[Evaluation]) -> bool:
    """Unless some point was run twice, and always with the same outcome."""
    losses = collections.defaultdict(list)
    for run in runs:
        losses[digest(run.params)].append(run.loss)
    twice = [repeats for repeats in losses.values() if len(repeats) > 1]
    return not twice or any(len(np.unique(repeats)) > 1 for repeats in twice)


def _sentence(account: dict[str, Any]) -> str:
    said = f"Reused {account['used']:,} of the {account['found']:,} runs in "
    said += " and ".join(account["sources"]) + "."
    if account["short"]:
        said += f" Of these, {account['short']:,} reach only part of the data."
    if reasons := [f"{count:,} {why}" for why, count in account["unused"].items()]:
        said += f" Of the rest, {'; '.join(reasons[:5])}{'; and so on' * (len(reasons) > 5)}."
    return said
