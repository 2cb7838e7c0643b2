"""Seeing, in a worker process, which files a run uses to pass things on."""

import os
import platform
import sys
import tempfile
import time
from typing import Any

MOST_FILES = 50
COARSE = 0.02  # seconds by which a file's time may lag behind the clock
_PROGRAMS = {"subprocess.Popen", "os.system", "os.posix_spawn", "os.spawn", "os.fork"}
_NO_FILES = ("/dev/", "/proc/", "/sys/", "\\\\.\\")


class FileWatch:
    """Python tells of each file that it opens. Of a program's, only those are seen that Python
    wrote for it, or read after it. ``native`` is whether the simulator has such code built in."""

    def __init__(self, native: bool) -> None:
        self._native, self._on = native, False
        # Each machine has a temporary folder of its own.
        self._local, self._host = tempfile.gettempdir() + os.sep, platform.node()
        self.name = f"{self._host}:{os.getpid()}"
        sys.addaudithook(self._hear)

    def begin(self) -> None:
        self._written: set[str] = set()
        self._logs: set[str] = set()
        self._scratch: set[str] = set()
        self._absent: set[str] = set()
        self._began, self._foreign, self._on = time.time() - COARSE, self._native, True

    def end(self, failed: bool) -> tuple[str, ...]:
        self._on = False
        files = self._scratch | (self._written if self._foreign else set())
        files |= self._absent if failed else set()  # another run may have removed them
        return tuple(
            f"{self._host}|{path}" if path.startswith(self._local) else path
            for path in sorted(files)[:MOST_FILES]
        )

    def _hear(self, event: str, details: tuple[Any, ...]) -> None:
        if not self._on:
            return
        if event in _PROGRAMS:
            self._foreign = True
        elif event == "open" and isinstance(details[0], str | bytes | os.PathLike):
            path = os.path.abspath(os.fsdecode(details[0]))
            if not path.startswith(_NO_FILES) and "__pycache__" not in path:
                self._opened(path, *details[1:3])

    def _opened(self, path: str, mode: str | None, flags: int) -> None:
        if flags & (os.O_APPEND | os.O_EXCL):
            self._logs.add(path)
        elif flags & os.O_TRUNC:
            self._written.add(path)
            if flags & os.O_RDWR:
                self._scratch.add(path)
        elif path in self._written:
            self._scratch.add(path)
        elif self._foreign and mode and path not in self._logs:
            try:
                if self._began <= os.stat(path).st_mtime <= time.time() + COARSE:
                    self._scratch.add(path)
            except (OSError, ValueError):
                self._absent.add(path)
