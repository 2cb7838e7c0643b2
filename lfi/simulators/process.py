"""Running a program once, and leaving nothing of it behind."""

import contextlib
import os
import re
import shlex
import signal
import subprocess
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from ..data.tables.text import MAX_BYTES
from ..errors import SimulatorError
from ..scratch import LAST_WORDS, last_words, scratch_folder


@contextlib.contextmanager
def run_folder() -> Iterator[tuple[Path, Path]]:
    """An empty folder to work in, and one beside it for what the program prints."""
    with tempfile.TemporaryDirectory(
        prefix="lfi-run-", dir=scratch_folder(), ignore_cleanup_errors=True
    ) as name:
        (work := Path(name) / "work").mkdir()
        yield work, work.parent


def run_program(arguments: Sequence[str], work: Path, logs: Path, env: Mapping[str, str]) -> Path:
    """The file that holds its standard output, if it succeeded."""
    printed, complaints = logs / "stdout", logs / LAST_WORDS
    with printed.open("wb") as stdout, complaints.open("wb") as stderr:
        process = subprocess.Popen(
            arguments,
            stdin=subprocess.DEVNULL,
            stdout=stdout,
            stderr=stderr,
            cwd=work,
            env=os.environ | dict(env) | {"PWD": str(work)},
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),  # Windows' own way
        )
        try:
            while _still_running(process):
                if max(printed.stat().st_size, complaints.stat().st_size) > MAX_BYTES:
                    raise failure(f"printed more than {MAX_BYTES:,} bytes", arguments, logs)
        finally:
            _kill(process)
            process.wait()
    if (code := process.returncode) < 0:
        name = next((s.name for s in signal.Signals if s == -code), f"signal {-code}")
        raise failure(f"crashed with {name}", arguments, logs)
    if code:
        raise failure(f"exited with code {code}", arguments, logs)
    return printed


def _kill(process: "subprocess.Popen[bytes]") -> None:
    """With all that it started, such as the Java behind a launcher."""
    if hasattr(os, "killpg"):
        with contextlib.suppress(OSError):
            os.killpg(process.pid, signal.SIGKILL)
    elif process.poll() is None:
        import psutil

        with contextlib.suppress(psutil.Error):
            for child in psutil.Process(process.pid).children(recursive=True):
                with contextlib.suppress(psutil.Error):
                    child.kill()
        process.kill()


def _still_running(process: "subprocess.Popen[bytes]") -> bool:
    with contextlib.suppress(subprocess.TimeoutExpired):
        process.wait(0.2)
    return process.returncode is None


def failure(
    what: str, arguments: Sequence[str], logs: Path, quoting: bool = True
) -> SimulatorError:
    """The history shows one line of standard error, and the run's traceback the rest."""
    stderr = last_words(logs)
    lines = [line for line in stderr.splitlines() if line[:1].strip()]  # a stack's are indented
    telling = [line for line in lines if re.search("error|exception", line, re.IGNORECASE)]
    last = (telling or lines or [""])[-1].strip()[:300]
    error = SimulatorError(
        f"{Path(arguments[0]).name} {what}" + (f": {last}" if last and quoting else "")
    )
    error.add_note(f"Command: {shlex.join(arguments)[:2000]}")
    if stderr:
        error.add_note(f"Standard error:\n{stderr}")
    return error
