"""The runs of another store."""

import collections
import json
import zlib
from collections.abc import Iterator, Mapping
from typing import Any

from ..calibrators.interface.base import STUDY
from ..problem import Params, Problem
from ..problem.parameters import parameter_from
from ..store.fingerprint import digest
from ..store.records import read_fields
from ..store.runs import unpack_run
from ..store.store import REUSED, Entry, Row, Store
from .source import Source, SourceRun

NO_SEED = -1


def phase_for(steps: int | None) -> str:
    """A reused run's phase keeps the steps that it was made for."""
    return f"reused {steps or 0}"


class Stored(Source):
    """Its own runs, and those that it reused. ``writing`` says that it is the store in use,
    whose later calibrations must not change what this one began with."""

    def __init__(self, store: Store, writing: bool) -> None:
        self._store, self.name = store, store.path.name if store.path else "the earlier result"
        self._entries = [
            entry
            for entry in sorted(store.calibrations())
            if not writing or not ("reuse" in json.loads(entry.settings) or STUDY in entry.method)
        ]
        with store.decoding():
            stored = store.problem()
        self._identify(stored.description if stored else {"parameters": {}, "steps": None})

    def _identify(self, about: dict[str, Any]) -> None:
        self.about = about
        sums = [
            (r.scalars, r.seed, zlib.crc32(r.arrays), (r.outputs or b"")[:5]) for r in self._rows()
        ]
        self.key = digest(repr(sums))

    def _rows(self) -> Iterator[Row]:
        for entry in self._entries:
            for part in (*self._store.parts(entry.id, REUSED), entry):
                yield from self._store.runs(part.id)

    def runs(self, problem: Problem, labelled: bool) -> list[SourceRun]:
        assert self.about is not None
        kinds = {name: parameter_from(kind) for name, kind in self.about["parameters"].items()}
        usual = self.about["steps"]

        def read(row: Row) -> SourceRun:
            _, reused, steps = row.phase.partition("reused ")
            return SourceRun(
                row.number,
                row.params(kinds),
                None if row.seed == NO_SEED else row.seed,
                unpack_run(row.outputs) if row.outputs else None,
                row.error,
                row.seconds,
                (int(steps) or None) if reused else usual,
            )

        with self._store.decoding():
            return [read(row) for row in self._rows()]

    def answer(self) -> Params | None:
        done = [e for e in self._entries if e.summary and not e.method.startswith(STUDY)]
        with self._store.decoding():
            return read_fields(self._store, done[-1].id, None)["best"] if done else None


class Superseded(Stored):
    """The calibration that an update goes on from. Its runs were checked as it was set aside, and
    the ``most`` newest go on, so that an update costs the same each time."""

    checked = True

    def __init__(self, store: Store, entry: Entry, kept: Mapping[str, Any], most: int) -> None:
        self._most = most
        self._store, self.name, self._entries, self.kept = store, "the fit before", [entry], kept
        stored = store.problem(entry.id)
        assert stored is not None
        self._identify(stored.description)

    def _rows(self) -> Iterator[Row]:
        return iter(collections.deque(super()._rows(), self._most))
