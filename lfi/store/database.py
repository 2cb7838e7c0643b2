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

APPLICATION_ID = int.from_bytes(b"lfi1")
SPARE_BYTES = 256_000
_NETWORK = ("nfs", "cifs", "smb", "afs", "lustre", "gpfs", "beegfs", "ceph", "fuse.", "9p")


def damaged(what: object, cause: object) -> StoreError:
    return StoreError(
        f"{what} is damaged or is not an lfi store ({cause}). lfi has left it as it is. Restore a "
        "copy, salvage it with the .recover command of sqlite3, or name another file."
    )


def on_network(path: Path) -> bool:
    import psutil

    mounts = [m for m in psutil.disk_partitions(all=True) if path.is_relative_to(m.mountpoint)]
    mount = max(reversed(mounts), key=lambda m: len(m.mountpoint), default=None)
    remote = mount and (
        mount.fstype.lower().startswith(_NETWORK) or "remote" in mount.opts.split(",")
    )
    return bool(remote) or str(path).startswith("\\\\")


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

    def _connect(self, create: bool) -> sqlite3.Connection:
        assert self.path is not None
        if self.path.is_dir():
            raise StoreError(f"{self.path} is a folder. A store is a file, such as runs.lfi.")
        if not create and not self.path.is_file():
            raise StoreError(f"There is no store {self.path}.")
        db = sqlite3.connect(self.path, timeout=30, isolation_level=None, check_same_thread=False)
        try:
            if create and not db.execute("SELECT count(*) FROM sqlite_master").fetchone()[0]:
                db.executescript(self._schema)
            if db.execute("PRAGMA application_id").fetchone()[0] != APPLICATION_ID:
                raise StoreError(f"{self.path} is not an lfi store, or has no runs yet.")
            if (found := db.execute("PRAGMA user_version").fetchone()[0]) > self._version:
                raise StoreError(
                    f"{self} has format {found}; this lfi reads {self._version}. Upgrade lfi."
                )
            # Writing to a damaged file would spoil what can still be salvaged.
            if create and (state := db.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
                raise damaged(self, state.splitlines()[-1])
        except BaseException:
            db.close()
            raise
        return db

    @contextlib.contextmanager
    def writing(self, patience: float = 0) -> Iterator[None]:
        """Hold the file for one calibration at a time, after waiting up to ``patience`` seconds
        for it. Readers are never shut out."""
        if self.path is None:
            yield
            return
        from filelock import FileLock, Timeout

        lock = FileLock(f"{self.path}-lock", timeout=patience)
        with contextlib.ExitStack() as stack:
            with self._errors():
                self.path.parent.mkdir(parents=True, exist_ok=True)
                try:
                    stack.enter_context(lock)
                except Timeout:
                    raise StoreError(
                        f"{self} is in use by another calibration. Wait for it, or name "
                        "another file."
                    ) from None
                stack.callback(self._remove, "lock")
                self._db, self._durable, self._spare = self._connect(create=True), False, 0
                stack.callback(self._close)
                if on_network(self.path):  # a write-ahead log needs shared memory
                    self._query("PRAGMA journal_mode = DELETE")
                else:
                    self._db.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL")
                self._keep_spare(0)
            yield

    def _close(self) -> None:
        db, self._db = self._db, None
        assert db is not None
        self._remove("spare")
        # At rest the store is one file. A reader may delay that, which does no harm.
        with contextlib.suppress(sqlite3.Error):
            db.executescript("PRAGMA busy_timeout = 500; PRAGMA journal_mode = DELETE")
        db.close()

    def _remove(self, suffix: str) -> None:
        with contextlib.suppress(OSError):
            os.remove(f"{self.path}-{suffix}")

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
            with contextlib.closing(self._connect(create=False)) as db:
                return db.execute(sql, values).fetchall()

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
            self._remove("spare")
            with contextlib.suppress(StoreError):
                write()
            raise
        with self._errors():
            self._keep_spare(sum(len(v) for row in rows for v in row if isinstance(v, str | bytes)))
