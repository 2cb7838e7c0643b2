"""One run of the simulator, and the life of a worker process."""

import contextlib
import ctypes
import faulthandler
import os
import pickle
import signal
import sys
import threading
import time
import traceback
from types import TracebackType
from typing import NamedTuple

from ..problem import Params
from ..problem.outputs import BadOutput, Outputs
from ..problem.simulator import Simulator

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep
_PR_SET_PDEATHSIG = 1
_simulator: Simulator


class Job(NamedTuple):
    number: int
    params: Params
    seed: int


class Outcome(NamedTuple):
    """``certain`` marks an error that is a mistake in the problem, not one bad run."""

    number: int
    seconds: float
    outputs: Outputs | None = None
    error: str | None = None
    traceback: str | None = None
    certain: bool = False


def run_job(simulator: Simulator, job: Job) -> Outcome:
    began = time.perf_counter()
    try:
        outputs = simulator(job.params, job.seed)
    except BadOutput as error:
        seconds = time.perf_counter() - began
        return Outcome(job.number, seconds, error=f"bad output: {error}", certain=error.certain)
    except (Exception, SystemExit) as error:
        seconds = time.perf_counter() - began
        cause = f"{type(error).__name__}: {error}"[:2000]
        return Outcome(
            job.number, seconds, error=_storable(cause), traceback=users_traceback(error)
        )
    return Outcome(job.number, time.perf_counter() - began, outputs)


def users_traceback(error: BaseException) -> str:
    """The traceback from where the user's code begins."""
    frames: TracebackType | None = error.__traceback__
    while frames and frames.tb_frame.f_code.co_filename.startswith((_PACKAGE, "<frozen")):
        frames = frames.tb_next
    return _storable("".join(traceback.format_exception(type(error), error, frames))[-20_000:])


def _storable(text: str) -> str:
    return text.encode(errors="backslashreplace").decode()


def start(payload: bytes, parent: int) -> int:
    """Make this process a worker, and return its id."""
    global _simulator
    if hasattr(os, "setsid"):
        os.setsid()  # Ctrl-C is the parent's to handle, and a group can be killed whole
    faulthandler.disable()  # a crash is recorded; its dump would only litter the terminal
    _die_with(parent)
    _simulator = pickle.loads(payload)
    return os.getpid()


def run(job: Job) -> Outcome:
    return run_job(_simulator, job)


def kill_group(pid: int) -> None:
    """Kill a worker, and whatever its simulator started."""
    with contextlib.suppress(OSError):
        if hasattr(os, "killpg"):
            os.killpg(pid, signal.SIGKILL)


def _die_with(parent: int) -> None:
    import psutil

    def watch() -> None:
        while os.getppid() == parent and psutil.pid_exists(parent):
            time.sleep(0.2)
        kill_group(os.getpid())
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
    if sys.platform == "linux":
        # Compiled code can hold the GIL for ever, so the kernel backs the thread up.
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
