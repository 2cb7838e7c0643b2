"""The SQLite file that holds a problem's description, its calibrations and every run."""

import contextlib
import json
import os
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from ..problem import Parameter, Params
from .codec import Garbled, unpack_params
from .database import Database, damaged

FORMAT = 1
# Within a calibration: the runs that reuse= gave it, and a told run that showed its calendar.
REUSED, TRIAL = "lfi/reused", "lfi/trial"
STALE = -1  # the parent of studies whose runs no longer repeat
SUPERSEDED = -2  # and of all that was done with the data before an update
SLOW_RUN = 0.1  # seconds from which a run is worth waiting for the disk

_SCHEMA = """
CREATE TABLE problem (description TEXT NOT NULL, observed BLOB NOT NULL, targets BLOB NOT NULL);
CREATE TABLE calibrations (
    id INTEGER PRIMARY KEY, method TEXT NOT NULL, settings TEXT NOT NULL, seed TEXT NOT NULL,
    touched INTEGER NOT NULL, running INTEGER NOT NULL, summary TEXT, arrays BLOB, parent INTEGER
);
CREATE TABLE stages (
    calibration INTEGER NOT NULL, number INTEGER NOT NULL, budget INTEGER NOT NULL,
    check_runs INTEGER NOT NULL, first_run INTEGER NOT NULL, PRIMARY KEY (calibration, number)
);
CREATE TABLE runs (
    calibration INTEGER NOT NULL, number INTEGER NOT NULL, point INTEGER NOT NULL,
    phase TEXT NOT NULL, seed INTEGER NOT NULL, loss REAL, error TEXT, seconds REAL NOT NULL,
    scalars TEXT NOT NULL, traceback TEXT, arrays BLOB NOT NULL, outputs BLOB,
    PRIMARY KEY (calibration, number)
);
CREATE TABLE scores (
    params TEXT NOT NULL, runs INTEGER NOT NULL, loss REAL, PRIMARY KEY (params, runs)
);
"""
_SUPERSEDED = """CREATE TABLE IF NOT EXISTS superseded (
    calibration INTEGER PRIMARY KEY, description TEXT, observed BLOB, targets BLOB
)"""


class Row(NamedTuple):
    """A run as it is stored. ``point`` is the number of the first run of its replications."""

    number: int
    point: int
    phase: str
    seed: int
    scalars: str
    arrays: bytes
    loss: float | None = None
    error: str | None = None
    seconds: float = 0.0
    traceback: str | None = None
    outputs: bytes | None = None

    def params(self, parameters: Mapping[str, Parameter]) -> Params:
        return unpack_params(parameters, self.scalars, self.arrays)


class Stage(NamedTuple):
    """One search of a calibration. Each change of budget starts another, on the runs so far."""

    number: int
    budget: int
    check_runs: int
    first_run: int


class Entry(NamedTuple):
    """A calibration as it is stored. ``summary`` is None until it has finished."""

    id: int
    method: str
    settings: str
    seed: str
    running: bool
    summary: str | None
    arrays: bytes | None

    @property
    def details(self) -> dict[str, Any]:
        """Those of its result; none until it has finished."""
        return json.loads(self.summary)["details"] if self.summary else {}


class StoredProblem(NamedTuple):
    """A problem's description, and packed, its observed data and the targets made of them."""

    description: dict[str, Any]
    observed: bytes
    targets: bytes


_ENTRIES = f"SELECT {', '.join(Entry._fields)} FROM calibrations"
_INSERT = (
    f"INSERT INTO runs (calibration, {', '.join(Row._fields)}) VALUES (?{', ?' * len(Row._fields)})"
)


class Store(Database):
    def __init__(self, path: str | os.PathLike[str] | None = None) -> None:
        super().__init__(path, _SCHEMA, FORMAT)

    @contextlib.contextmanager
    def decoding(self) -> Iterator[None]:
        """Damage within a row, which SQLite cannot see, gets the same error as any other."""
        try:
            yield
        except (Garbled, json.JSONDecodeError) as error:
            raise damaged(self, error) from error

    def problem(self, calibration: int | None = None) -> StoredProblem | None:
        """The problem as it is now, or as it was for a calibration."""
        select, rows = "SELECT description, observed, targets FROM", []
        if calibration is not None and self.has_table("superseded"):
            rows = self._query(f"{select} superseded WHERE calibration = ?", calibration)
        rows = rows or self._query(f"{select} problem")
        return StoredProblem(json.loads(rows[0][0]), *rows[0][1:]) if rows else None

    def set_problem(self, description: dict[str, Any], observed: bytes, targets: bytes) -> None:
        with self.together():
            self._query("DELETE FROM problem")
            self._query(
                "INSERT INTO problem VALUES (?, ?, ?)", json.dumps(description), observed, targets
            )

    def calibrations(self, parent: int | None = None) -> list[Entry]:
        """Every calibration, or the components' of one. The last to be called for comes last."""
        sql = f"{_ENTRIES} WHERE parent IS ? ORDER BY touched"
        return [Entry(*row) for row in self._query(sql, parent)]

    def begun(self, parent: int | None = None) -> list[Entry]:
        """Those of them that have a run or a result."""
        return [e for e in self.calibrations(parent) if e.summary or self.count_runs(e.id)]

    def parts(self, calibration: int, *methods: str) -> list[Entry]:
        """Those within a calibration that have one of these methods."""
        return [part for part in self.calibrations(calibration) if part.method in methods]

    def open_calibration(
        self, method: str, settings: str, seed: int, parent: int | None = None
    ) -> Entry:
        """Find or add the calibration with this identity, and make it the latest."""
        identity = (method, settings, str(seed), parent)
        with self.together():
            turn = self._query("SELECT coalesce(max(touched), 0) + 1 FROM calibrations")[0][0]
            where = "WHERE method = ? AND settings = ? AND seed = ? AND parent IS ?"
            if self._query(f"SELECT id FROM calibrations {where}", *identity):
                self._query(f"UPDATE calibrations SET touched = ? {where}", turn, *identity)
            else:
                columns = "method, settings, seed, parent, touched, running"
                sql = f"INSERT INTO calibrations ({columns}) VALUES (?, ?, ?, ?, ?, 0)"
                self._query(sql, *identity, turn)
        return Entry(*self._query(f"{_ENTRIES} {where}", *identity)[0])

    def drop_fruitless(self) -> None:
        """Forget calibrations that stopped with no successful run, so that they are tried anew.
        Those whose runs are being made elsewhere stay."""
        fruitful = "SELECT calibration FROM runs WHERE error IS NULL"
        if self.has_table("asked"):
            fruitful += " UNION SELECT calibration FROM asked"
        with self.together():
            self._query(
                "DELETE FROM calibrations WHERE id NOT IN ("
                "SELECT c.id FROM calibrations c JOIN calibrations k ON c.id IN (k.id, k.parent) "
                f"WHERE k.id IN ({fruitful}))"
            )
            self._query("DELETE FROM scores WHERE NOT EXISTS (SELECT 1 FROM calibrations)")
            self._query(f"DELETE FROM runs WHERE calibration NOT IN ({fruitful})")
            for table in ("runs", "stages"):
                self._query(
                    f"DELETE FROM {table} WHERE calibration NOT IN (SELECT id FROM calibrations)"
                )

    def set_aside(self, entries: Sequence[Entry]) -> None:
        """Keep the runs of stale studies, where no command finds them."""
        with self.together():
            for entry in entries:
                self._query("UPDATE calibrations SET parent = ? WHERE id = ?", STALE, entry.id)

    def supersede(self) -> None:
        """Make way for newer data. Every run and answer stays, with the problem that it was of;
        only the copies of runs go that earlier updates had made."""
        copies = (
            "SELECT c.id FROM calibrations c JOIN calibrations p ON c.parent = p.id "
            f"WHERE c.method = ? AND p.parent = {SUPERSEDED} "
            "AND p.id > (SELECT min(calibration) FROM superseded)"
        )
        with self.together():
            self._query(_SUPERSEDED)
            self._query(f"DELETE FROM runs WHERE calibration IN ({copies})", REUSED)
            self._query(
                "INSERT INTO superseded SELECT id, description, observed, targets "
                "FROM calibrations, problem WHERE parent IS NULL"
            )
            self._query("UPDATE calibrations SET parent = ? WHERE parent IS NULL", SUPERSEDED)
            self._query("DELETE FROM scores")

    def has_table(self, name: str) -> bool:
        return bool(self._query("SELECT 1 FROM sqlite_master WHERE name = ?", name))

    def set_running(self, calibration: int, running: bool) -> None:
        self._query("UPDATE calibrations SET running = ? WHERE id = ?", running, calibration)

    def finish(self, calibration: int, summary: str, arrays: bytes) -> None:
        sql = "UPDATE calibrations SET summary = ?, arrays = ? WHERE id = ?"
        self._query(sql, summary, arrays, calibration)

    def last_stage(self, calibration: int) -> Stage | None:
        sql = f"SELECT {', '.join(Stage._fields)} FROM stages WHERE calibration = ? ORDER BY number"
        return next((Stage(*row) for row in reversed(self._query(sql, calibration))), None)

    def add_stage(self, calibration: int, budget: int, check_runs: int, first: int = 0) -> Stage:
        last = self.last_stage(calibration)
        number = last.number + 1 if last else 0
        stage = Stage(number, budget, check_runs, max(first, self.next_number(calibration)))
        with self.together():
            self._query("INSERT INTO stages VALUES (?, ?, ?, ?, ?)", calibration, *stage)
            self._query(
                "UPDATE calibrations SET summary = NULL, arrays = NULL WHERE id = ?", calibration
            )
        return stage

    def next_number(self, calibration: int) -> int:
        sql = "SELECT coalesce(max(number) + 1, 0) FROM runs WHERE calibration = ?"
        return int(self._query(sql, calibration)[0][0])

    def add_runs(self, calibration: int, rows: Sequence[Row]) -> None:
        """All or none, so that a batched simulator is given the same batches when it resumes."""
        slow = sum(row.seconds for row in rows) >= SLOW_RUN
        self._insert(_INSERT, [(calibration, *row) for row in rows], durable=slow)

    def replace_runs(self, calibration: int, rows: Sequence[Row]) -> None:
        with self.together():
            self._query("DELETE FROM runs WHERE calibration = ?", calibration)
            for row in rows:
                self._query(_INSERT, calibration, *row)

    def score(self, params: str, runs: int) -> float | None:
        """The stored loss on the scoring seeds of the parameter set with this digest."""
        rows = self._query("SELECT loss FROM scores WHERE params = ? AND runs = ?", params, runs)
        return float(rows[0][0]) if rows else None

    def add_score(self, params: str, runs: int, loss: float) -> None:
        self._query("INSERT INTO scores VALUES (?, ?, ?)", params, runs, loss)

    def count_runs(self, calibration: int, before: int = 2**62) -> int:
        sql = "SELECT count(*) FROM runs WHERE calibration = ? AND number < ?"
        return int(self._query(sql, calibration, before)[0][0])

    def runs(self, calibration: int, start: int = 0, stop: int = 2**62) -> Iterator[Row]:
        """The runs numbered from ``start`` up to ``stop``, read a few at a time."""
        sql = (
            f"SELECT {', '.join(Row._fields)} FROM runs "
            "WHERE calibration = ? AND number >= ? AND number < ? ORDER BY number LIMIT 64"
        )
        while start < stop and (rows := self._query(sql, calibration, start, stop)):
            yield from (Row(*row) for row in rows)
            start = rows[-1][0] + 1

    def columns(self, calibration: int, names: Sequence[str]) -> list[tuple[Any, ...]]:
        """Some of :class:`Row`'s fields for every run, without reading the arrays."""
        sql = f"SELECT {', '.join(names)} FROM runs WHERE calibration = ? ORDER BY number"
        return self._query(sql, calibration)
