"""Runs that another tool made, from a table, records or a folder."""

import contextlib
import dataclasses
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence, Sized
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..data.names import find_name, plain_name
from ..data.tables.text import read_bytes
from ..data.timeline import STEP_NAMES
from ..errors import DataError, DataWarning, must_be, suggest, warn, whole_number
from ..problem import Problem
from ..problem.outputs import BadOutput, Labelled, Outputs
from ..problem.time.clock import places
from ..problem.time.steps import StepRows, counts_steps, single_numbers
from ..store.fingerprint import digest
from .files import files_in, read_file
from .folders import Content, read_folder
from .source import Source, SourceRun
from .tables import split, stem_of, wanted_outputs


@dataclasses.dataclass(frozen=True, eq=False)
class ImportedRuns:
    """Runs that were made elsewhere, for ``reuse=``, where their columns need explaining.

    Attributes:
        source: A file, a folder, a DataFrame, or a list of dicts, as from Mesa's ``batch_run``.
        names: The column for a parameter or an output, or for ``"run"``, ``"step"`` or ``"seed"``.
        values: The value that all runs had of a parameter that has no column.
        first_step: The step that meets the data's first row, if no labels say so.
    """

    source: Any
    _: dataclasses.KW_ONLY
    names: Mapping[str, str] = dataclasses.field(default_factory=dict)
    values: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    first_step: int | None = None

    def __post_init__(self) -> None:
        source = self.source
        listed = isinstance(source, list | tuple) and all(isinstance(r, Mapping) for r in source)
        if not (listed or isinstance(source, str | os.PathLike | pd.DataFrame)):
            rule = "a store, a result, a file or folder of runs, a DataFrame, or a list of dicts"
            raise must_be("What is reused", rule, source)
        for name in ("names", "values"):
            if not isinstance(getattr(self, name), Mapping):
                raise must_be(name, "a dict", getattr(self, name))
        if self.first_step is not None:
            whole_number("first_step", self.first_step, 0)


Runs = ImportedRuns  # its public name


class Imported(Source):
    def __init__(self, runs: ImportedRuns) -> None:
        self._given, held = runs, runs.source
        self._path = Path(held).expanduser() if isinstance(held, str | os.PathLike) else None
        self.name = self._path.resolve().name if self._path else "the table"
        if self._path:
            files = files_in(self._path) if self._path.is_dir() else [self._path]
            held = [digest(read_bytes(path)) for path in files]
        self.key = digest([held, dict(runs.names), dict(runs.values), runs.first_step])
        self._first = runs.first_step

    def runs(self, problem: Problem, labelled: bool) -> list[SourceRun]:
        runs, records = [], []
        for label, values, seed, returned, error in self.records(problem):
            values = dict(self._given.values) | values
            self._require(problem, values, returned)
            records.append((label, values, seed, returned, error))
        for returned in sorted((r[3] for r in records if r[4] is None), key=_rows)[-1:]:
            with contextlib.suppress(BadOutput):  # the longest run settles which step comes first
                self.outputs(problem, returned, labelled)
        for label, values, seed, returned, error in records:
            outputs = None
            if error is None:
                try:
                    outputs = self.outputs(problem, returned, labelled)
                except BadOutput as fault:
                    raise DataError(f"In run {label} of {self.name}, {fault}") from None
            runs.append(SourceRun(label, values, as_seed(seed), outputs, error))
        if not runs:
            raise DataError(f"There are no runs in {self.name}.")
        return runs

    def records(self, problem: Problem) -> Iterator[tuple[Any, dict[str, Any], Any, Any, Any]]:
        """Each run's label, parameters, seed, outputs as they stand, and error."""
        for name in self._given.values.keys() - problem.parameters.keys():
            raise DataError(f"values names {name!r}. {suggest(name, problem.parameters)}")
        for where, content in self._contents(problem):
            if isinstance(content, list) and content and "params" in content[0]:
                for place, record in enumerate(content, 1):
                    yield self._record(problem, record, where if len(content) == 1 else place)
                continue
            table = self._renamed(pd.DataFrame(content), where)
            for label, values, seed, returned in split(table, problem, where):
                told = [e for e in np.ravel(returned.get("error", ())) if isinstance(e, str) and e]
                yield label, values, seed, returned, str(told[0]) if told else None

    def _record(self, problem: Problem, record: Mapping[str, Any], label: Any) -> Any:
        params, outputs = self._renamed(record["params"]), record.get("outputs")
        values = {n: params[c] for n in problem.parameters if (c := find_name(n, params))}
        error = record.get("error") or ("it gave no outputs" if outputs is None else None)
        returned = {} if outputs is None else self._renamed(outputs)
        return record.get("number", label), values, record.get("seed"), returned, error

    def _contents(self, problem: Problem) -> Sequence[tuple[str, Content]]:
        if self._path is None:
            source = self._given.source
            return [(self.name, source if isinstance(source, pd.DataFrame) else list(source))]
        if not self._path.is_dir():
            return [(self.name, read_file(self._path))]
        fitted = set(map(plain_name, problem.space.fitted(problem.parameters)))
        outputs = wanted_outputs(problem)

        def among(names: Iterable[str], wanted: set[str]) -> bool:
            renamed = self._renamed(dict.fromkeys(names))
            return any(plain_name(stem_of(name, wanted)) in wanted for name in renamed)

        return read_folder(
            self._path,
            lambda names: among(names, fitted),
            lambda names: among(names, outputs) if outputs else not among(names, fitted),
        )

    def _renamed(self, columns: Any, where: str | None = None) -> Any:
        """A table must have every column that is named; a record may have some."""
        among, changes = dict.fromkeys(map(str, columns)), {}
        for ours, theirs in self._given.names.items():
            if (column := find_name(theirs, among)) is not None:
                changes[column] = ours
            elif where is not None:
                hint = suggest(theirs, among)
                raise DataError(f"There is no column {theirs!r} in {where}. {hint}")
        if isinstance(columns, pd.DataFrame):
            shadowed = [c for c in columns if c in changes.values() and c not in changes]
            return columns.drop(columns=shadowed).rename(columns=changes)
        return {changes.get(name, name): value for name, value in columns.items()}

    def _require(self, problem: Problem, values: Mapping[str, Any], returned: Any) -> None:
        for name in problem.space.fitted(problem.parameters):
            if name not in values and name not in problem.simulator.observing:
                raise DataError(
                    f"The runs in {self.name} have no {name!r}. {suggest(name, returned)} "
                    f"Name its column with lfi.Runs(..., names={{{name!r}: ...}}), or the value "
                    "that all runs had with values=."
                )

    def outputs(self, problem: Problem, returned: Any, labelled: bool) -> Outputs:
        """A run in the form that the problem's own simulator would give it."""
        matcher, data = problem.objective.matcher, problem.objective.observed
        returned = _columns(returned)
        step = next((name for name in returned if plain_name(name) in STEP_NAMES), None)
        ticks = np.ravel(returned.pop(step)) if step else np.empty(0)
        if len(ticks) > 1 and matcher.timing.reads_labels:
            numbered = counts_steps(data.time) and not matcher.timing.clock
            returned[str(data.time.name) if numbered and data.time is not None else "step"] = ticks
        run = matcher.reader(returned)
        for name in single_numbers(data, matcher.sources.values(), run):
            run[name] = np.asarray(run[name][-1]) if run[name].ndim == 1 else run[name]
        if labelled and run.times and (matcher.timing.clock or self._meets(problem, run)):
            return run
        return self._by_row(problem, run, ticks)

    @staticmethod
    def _meets(problem: Problem, run: Labelled) -> bool:
        return problem.objective.matcher.timing.comparable(next(iter(run.times.values())))

    def _by_row(self, problem: Problem, run: Labelled, ticks: np.ndarray) -> Labelled:
        data, steps = problem.objective.observed, problem.steps or 0
        sources = [find_name(problem.objective.matcher.sources[n], run) for n in data.series]
        length = max((len(run[name]) for name in sources if name and run[name].ndim), default=0)
        rows = np.arange(length)
        ticks = ticks if len(ticks) == length else rows
        if length and run.times and data.time is not None and self._meets(problem, run):
            theirs, ours = places(next(iter(run.times.values()))), places(data.time)
            rows = np.flatnonzero(np.isin(theirs, ours))
            if not np.array_equal(theirs[rows], ours[: len(rows)]) or not len(rows):
                raise BadOutput("some of the data's time labels are not among its own.")
            if len(rows) == len(ours):
                rows = StepRows(rows).carried_to(length)
        else:
            if self._first is None and length > steps:
                self._first = self._guess_first(ticks, steps)
            rows = rows if self._first is None else rows[ticks >= self._first]
        lined = Labelled({n: v[rows] if v.shape[:1] == (length,) else v for n, v in run.items()})
        lined.keyed, lined.remarks = run.keyed, run.remarks
        lined.numbered = counts_steps(data.time)
        return lined

    def _guess_first(self, ticks: np.ndarray, steps: int) -> int:
        """One row more than the steps is the state before the first."""
        first = int(ticks[int(len(ticks) == steps + 1 and ticks[0] == 0)])
        warn(
            f"The runs in {self.name} have {len(ticks)} rows for the problem's {steps} steps, and "
            f"no labels say which meet the data. Step {first} is taken for its first row. Choose "
            "with lfi.Runs(..., first_step=).",
            DataWarning,
        )
        return first


def _rows(returned: Any) -> int:
    columns = (v for _, v in returned.items() if isinstance(v, Sized) and not isinstance(v, str))
    return max(map(len, columns), default=0)


def _columns(returned: Any) -> dict[str, Any]:
    if isinstance(returned, pd.DataFrame):
        returned = returned.reset_index(drop=isinstance(returned.index, pd.RangeIndex))
        return {str(name): column.to_numpy() for name, column in returned.items()}
    return {str(name): value for name, value in returned.items()}


def as_seed(seed: Any) -> int | None:
    with contextlib.suppress(TypeError, ValueError, OverflowError):
        if float(seed) % 1 == 0 and 0 <= int(seed) < 2**63:
            return int(seed)
    return None
