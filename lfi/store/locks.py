"""Keeping to one writer, on whatever file system a store lies."""

import contextlib
import errno
import functools
import os
import platform
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from pathlib import Path

from ..errors import StoreError

# Network file systems are too many to list, so it is the local ones that are known.
_LOCAL = (
    *("ext", "xfs", "btrfs", "zfs", "f2fs", "bcachefs", "jfs", "reiserfs", "ufs", "ffs"),
    *("ecryptfs", "tmpfs", "ramfs", "rootfs", "overlay", "aufs", "apfs", "hfs", "ntfs", "refs"),
    *("fuseblk", "exfat", "vfat", "fat", "msdos"),
)
# Mount options with which a lock fails, or holds on one machine only.
_UNSHARED = {"noflock", "localflock", "nolock", "nolocks", "locallocks", "nobrl"} | {
    f"local_lock={kind}" for kind in ("all", "flock", "posix")
}
_UNSUPPORTED = {errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP, errno.EINVAL}
BEAT, STALE = 10.0, 120.0  # seconds between a writer's signs of life; and without one, to be dead
LONGEST_QUERY = 10.0  # seconds


def _mount(folder: Path) -> tuple[str, set[str]]:
    import psutil

    mounts = [m for m in psutil.disk_partitions(all=True) if folder.is_relative_to(m.mountpoint)]
    mount = max(reversed(mounts), key=lambda m: len(m.mountpoint), default=None)
    return (mount.fstype.lower(), set(mount.opts.split(","))) if mount else ("", set())


def on_network(folder: Path) -> bool:
    kind, options = _mount(folder)
    remote = "remote" in options or str(folder).startswith("\\\\")
    return remote or bool(kind and not kind.startswith(_LOCAL))


def has_locks(folder: Path) -> bool:
    """Whether the system's own locks work there, and between machines."""
    if sys.platform == "win32":
        return True
    import fcntl

    if _mount(folder)[1] & _UNSHARED:
        return False
    # Never on the store itself: closing it would drop the locks that SQLite holds.
    with contextlib.suppress(OSError), tempfile.NamedTemporaryFile(dir=folder, prefix=".") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            fcntl.flock(file, fcntl.LOCK_UN)
            fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            return error.errno not in _UNSUPPORTED
    return True


@functools.lru_cache(maxsize=64)
def readers_have_locks(folder: Path) -> bool:
    """The same, for those who open a store anew for each query."""
    return has_locks(folder)


@contextlib.contextmanager
def one_writer(path: Path, patience: float, locks: bool) -> Iterator[None]:
    """Hold a store, after waiting up to ``patience`` seconds for it."""
    if not locks:
        with _Marker(path).held(patience):
            yield
        return
    from filelock import FileLock, Timeout

    with contextlib.ExitStack() as stack:
        try:
            stack.enter_context(FileLock(f"{path}-lock", timeout=patience))
        except Timeout:
            raise _in_use(path) from None
        stack.callback(_remove, Path(f"{path}-lock"))
        yield


def address_without_locks(path: Path, writer: bool) -> str:
    """SQLite then marks each transaction with a folder, which a kill may have left behind."""
    if not os.access(path.parent, os.W_OK):
        return f"{path.as_uri()}?mode=ro&nolock=1"
    mark, end = Path(f"{path}.lock"), time.monotonic() + LONGEST_QUERY
    with contextlib.suppress(OSError):
        made = mark.stat().st_mtime_ns
        while (writer or not _Marker(path).is_alive()) and mark.stat().st_mtime_ns == made:
            if time.monotonic() > end:
                mark.rmdir()
            time.sleep(0.02)
    return f"{path.as_uri()}?vfs=unix-dotfile"


class _Marker:
    """A file that names the writer, who keeps touching it. A job that was killed on another machine
    is known by that having stopped."""

    def __init__(self, store: Path) -> None:
        self._store, self._path = store, Path(f"{store}-writer")

    @contextlib.contextmanager
    def held(self, patience: float) -> Iterator[None]:
        end, done = time.monotonic() + patience, threading.Event()
        while not self._take():
            if time.monotonic() >= end:
                raise _in_use(
                    self._store,
                    f" If that one has been killed, call again in {STALE / 60:g} minutes, or "
                    f"delete {self._path.name}.",
                )
            time.sleep(0.1)
        threading.Thread(target=self._beat, args=(done,), daemon=True).start()
        try:
            yield
        finally:
            done.set()
            _remove(self._path)

    def _take(self) -> bool:
        if self._is_dead():
            _remove(self._path)
        try:
            with self._path.open("x", encoding="utf-8") as file:
                file.write(f"{os.getpid()} {platform.node()}")
        except FileExistsError:
            return False
        return True

    def _beat(self, done: threading.Event) -> None:
        while not done.wait(BEAT):
            with contextlib.suppress(OSError):
                os.utime(self._path)

    def is_alive(self) -> bool:
        return self._path.exists() and not self._is_dead()

    def _is_dead(self) -> bool:
        import psutil

        try:
            with self._path.open(encoding="utf-8", errors="replace") as file:
                pid, _, host = file.read().partition(" ")
                touched = os.fstat(file.fileno()).st_mtime
        except FileNotFoundError:
            return False
        if host == platform.node() and pid.isdecimal() and not psutil.pid_exists(int(pid)):
            return True
        with tempfile.NamedTemporaryFile(dir=self._path.parent, prefix=".") as now:
            return os.fstat(now.fileno()).st_mtime - touched > STALE  # by the file server's clock


def _in_use(path: Path, more: str = "") -> StoreError:
    return StoreError(
        f"The store {path} is in use by another calibration. Wait for it, or name another "
        f"file.{more}"
    )


def _remove(path: Path) -> None:
    with contextlib.suppress(OSError):
        path.unlink()
