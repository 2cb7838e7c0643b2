"""An SQLite file with one writer, that survives a full disk and names its faults."""

import contextlib
import errno
import os
import shutil
import sqlite3
import threading
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from ..errors import StoreError
from . import locks

APPLICATION_ID = int.from_bytes(b"lfi1")
SPARE_BYTES = 256_000
PAGE = 4096  # bytes, as SQLite makes them


def damaged(what: object, cause: object) -> StoreError:
    return StoreError(
        f"{what} is damaged or is not an lfi store ({cause}). lfi has left it as it is. Restore a "
        "copy, salvage it with the .recover command of sqlite3, or name another file."
    )


class Database:
    """A file, or memory. Outside :meth:`writing`, each query opens the file anew."""

    def __init__(self, path: str | os.PathLike[str] | None, schema: str, version: int) -> None:
        self.path = None if path is None else Path(path).expanduser().resolve()
        self._version = version
        self._schema = (
            f"BEGIN; {schema} PRAGMA application_id = {APPLICATION_ID}; "
            f"PRAGMA user_version = {version}; COMMIT;"
        )
        self._db: sqlite3.Connection | None = None
        self._durable, self._spare = False, 0
        self._lock = threading.RLock()
        if path is None:
            self._db = sqlite3.connect(":memory:", isolation_level=None, check_same_thread=False)
            self._db.executescript(self._schema)

    def __reduce__(self) -> tuple[Any, ...]:
        image = self._db.serialize() if self.path is None and self._db else None
        return type(self), (self.path,), image

    def __setstate__(self, image: bytes) -> None:
        assert self._db is not None
        self._db.deserialize(image)

    def __del__(self) -> None:
        if getattr(self, "_db", None) is not None:
            self._db.close()  # type: ignore[union-attr]

    def __str__(self) -> str:
        return f"The store {self.path}" if self.path else "The store in memory"

    @contextlib.contextmanager
    def _errors(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, OSError) as error:
            code = getattr(error, "sqlite_errorname", None) or ""
            garbled = isinstance(error, sqlite3.OperationalError) and code in ("", "SQLITE_ERROR")
            if garbled or code.startswith(("SQLITE_NOTADB", "SQLITE_CORRUPT")):
                raise damaged(self, error) from error
            raise StoreError(
                f"{self} {self._advice(code, getattr(error, 'errno', None))} ({error})."
            ) from error

    def _advice(self, code: str, number: int | None) -> str:
        if code.startswith("SQLITE_IOERR") and code.endswith("LOCK"):
            return "cannot be locked on its file system. Copy it to a local disk"
        full = code.startswith(("SQLITE_FULL", "SQLITE_IOERR"))
        full = full or number in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        with contextlib.suppress(OSError):
            full = full or bool(self.path and shutil.disk_usage(self.path.parent).free < 65_536)
        if full:
            return (
                "cannot be written: the disk is full or failing. Its runs are safe. Free some "
                "space, and the same call resumes"
            )
        if code.startswith("SQLITE_BUSY"):
            return "is locked by another program. Close that, and call again"
        return (
            "cannot be written: it or its folder is read-only, or cannot be made. Name a store "
            "in another folder, or copy it there"
        )

    def _connect(self, create: bool, shared: bool) -> sqlite3.Connection:
        assert self.path is not None
        if self.path.is_dir():
            raise StoreError(f"{self.path} is a folder. A store is a file, such as runs.lfi.")
        if not create and not self.path.is_file():
            raise StoreError(f"There is no store {self.path}.")
        name = locks.name_in_use(self.path)
        shared |= name != self.path
        logged = shared and os.path.exists(f"{self.path}-wal")
        if logged and not create and locks.is_being_written(self.path):
            raise locks.in_use(self.path)  # by the machine whose own disk this is
        if create:
            self._require_whole_pages(name)
        where = locks.shared_address(self.path, create) if shared else self.path
        db = sqlite3.connect(
            where, timeout=30, isolation_level=None, check_same_thread=False, uri=shared
        )
        try:
            if logged:  # copied here after a kill
                db.executescript(
                    "PRAGMA locking_mode = EXCLUSIVE; PRAGMA journal_mode = DELETE; "
                    "PRAGMA locking_mode = NORMAL"
                )
            if create and not db.execute("SELECT count(*) FROM sqlite_master").fetchone()[0]:
                db.executescript(self._schema)
            if db.execute("PRAGMA application_id").fetchone()[0] != APPLICATION_ID:
                raise StoreError(f"{self.path} is not an lfi store, or has no runs yet.")
            if (version := db.execute("PRAGMA user_version").fetchone()[0]) > self._version:
                raise StoreError(
                    f"{self} has format {version}; this lfi reads {self._version}. Upgrade lfi."
                )
            # Writing to a damaged file would spoil what can still be salvaged.
            if create and (state := db.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
                raise damaged(self, state.splitlines()[-1])
        except BaseException:
            db.close()
            raise
        return db

    def _require_whole_pages(self, name: Path) -> None:
        """SQLite reads the missing end of a last page as zeros, and would write on."""
        size = name.stat().st_size if name.exists() else 0
        if size % PAGE and not any(os.path.exists(f"{name}-{n}") for n in ("wal", "journal")):
            raise damaged(self, "it ends within a page, as if cut short")

    @contextlib.contextmanager
    def writing(self, patience: float = 0) -> Iterator[None]:
        """Hold the file for one calibration at a time, after waiting up to ``patience`` seconds
        for it. Readers are never shut out."""
        if self.path is None:
            yield
            return
        with contextlib.ExitStack() as stack:
            with self._errors():
                self.path.parent.mkdir(parents=True, exist_ok=True)
                stack.enter_context(locks.one_writer(self.path, patience))
                locks.is_shared.cache_clear()
                renamed = locks.name_in_use(self.path) != self.path
                shared = locks.is_shared(self.path.parent) or renamed
                if shared:
                    self._connect(True, shared).close()  # which makes the file, or mends it
                    stack.enter_context(locks.under_second_name(self.path))
                self._db, self._durable, self._spare = self._connect(True, shared), False, 0
                stack.callback(self._close)
                # A write-ahead log needs shared memory.
                if shared or locks.on_network(self.path.parent):
                    self._query("PRAGMA journal_mode = DELETE")
                else:
                    self._db.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL")
                self._keep_spare(0)
            yield

    def _close(self) -> None:
        db, self._db = self._db, None
        assert db is not None
        self._give_up_spare()
        # At rest the store is one file. A reader may delay that, which does no harm.
        with contextlib.suppress(sqlite3.Error):
            db.executescript("PRAGMA busy_timeout = 500; PRAGMA journal_mode = DELETE")
        db.close()

    def _give_up_spare(self) -> None:
        with contextlib.suppress(OSError):
            os.remove(f"{self.path}-spare")

    def _keep_spare(self, size: int) -> None:
        """Hold room on the disk for the next write, to be given up when the disk is full."""
        if self.path and SPARE_BYTES + 1.2 * size > self._spare:
            more = SPARE_BYTES + 2 * size - self._spare
            with open(f"{self.path}-spare", "ab" if self._spare else "wb") as spare:
                spare.write(os.urandom(more))  # zeros would take no room where files are compressed
            self._spare += more

    def _query(self, sql: str, *values: Any) -> list[Any]:
        with self._errors(), self._lock:
            if self._db is not None:
                return self._db.execute(sql, values).fetchall()
            assert self.path is not None
            return self._read(self.path, sql, values)

    def _read(self, path: Path, sql: str, values: Sequence[Any]) -> list[Any]:
        """A writer who comes or goes meanwhile locks another name, so the query is made again."""

        def state() -> int | None:
            at_rest = locks.name_in_use(path) == path and path.exists()
            return path.stat().st_mtime_ns if shared and at_rest else None

        shared = locks.is_shared(path.parent)
        while True:
            before = state()
            try:
                with contextlib.closing(self._connect(False, shared)) as db:
                    rows = db.execute(sql, values).fetchall()
            except sqlite3.Error:
                if state() == before:
                    raise
            else:
                if state() == before:
                    return rows

    @contextlib.contextmanager
    def together(self) -> Iterator[None]:
        """All that is written within, or none of it."""
        assert self._db is not None
        with self._lock:
            if self._db.in_transaction:
                yield
                return
            self._query("BEGIN IMMEDIATE")
            with self._errors(), self._db:
                yield

    def wait_for_disk(self) -> None:
        """From now on, so that what is written survives a power cut too."""
        if not self._durable:
            self._query("PRAGMA synchronous = FULL")
            self._durable = True

    def _insert(self, sql: str, rows: Sequence[Sequence[Any]], durable: bool) -> None:
        """Write all rows or none. If the disk is full, they go into the spare room before the
        error is raised."""
        if durable:
            self.wait_for_disk()

        def write() -> None:
            with self.together():
                for row in rows:
                    self._query(sql, *row)

        try:
            write()
        except StoreError:
            self._give_up_spare()
            with contextlib.suppress(StoreError):
                write()
            raise
        with self._errors():
            self._keep_spare(sum(len(v) for row in rows for v in row if isinstance(v, str | bytes)))
