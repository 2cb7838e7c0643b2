"""One call of the simulator, and the life of a worker process."""

import contextlib
import faulthandler
import os
import pickle
import re
import signal
import sys
import time
import traceback
from collections.abc import Sequence
from types import TracebackType
from typing import NamedTuple

from lfi_surrogates.runtime import device_fault

from ..errors import ProblemError, SimulatorError
from ..problem import Params
from ..problem.outputs import BadOutput, Outputs
from ..problem.simulator import Simulator
from ..scratch import LAST_WORDS, scratch_folder
from .file_watch import FileWatch
from .native import may_crash

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep
_INSTALLED = re.compile(r"(site|dist)-packages|[\\/]lib(64)?[\\/]python\d")
_simulator: Simulator
_watch: FileWatch | None = None


class Job(NamedTuple):
    """``steps`` stands in for the problem's, to repeat a run that was made for other data."""

    number: int
    params: Params
    seed: int
    steps: int | None = None


Call = Sequence[Job]  # one run, or a batched simulator's batch


class Outcome(NamedTuple):
    """``certain`` marks an error that is a mistake in the problem, not one bad run. ``files``
    are the scratch files that ``worker`` saw it use."""

    number: int
    seconds: float
    outputs: Outputs | None = None
    error: str | None = None
    traceback: str | None = None
    certain: bool = False
    files: tuple[str, ...] = ()
    worker: str = ""


def failed(
    call: Call, seconds: float, error: str, trace: str | None = None, certain: bool = False
) -> list[Outcome]:
    error = _storable(error[:2000])
    return [Outcome(job.number, seconds, None, error, trace or None, certain) for job in call]


def run_call(simulator: Simulator, call: Call) -> list[Outcome]:
    began = time.perf_counter()
    if call[0].steps is not None:
        simulator = simulator.lasting(call[0].steps)
    try:
        runs = simulator.many([job.params for job in call], [job.seed for job in call])
    except BadOutput as error:
        cause = f"bad output: {error}"
        return failed(call, time.perf_counter() - began, cause, None, error.certain)
    except (Exception, SystemExit) as error:
        cause, certain = f"{type(error).__name__}: {error}", isinstance(error, ProblemError)
        return failed(call, time.perf_counter() - began, cause, users_traceback(error), certain)
    seconds = (time.perf_counter() - began) / len(call)
    return [Outcome(job.number, seconds, run) for job, run in zip(call, runs, strict=True)]


def users_traceback(error: BaseException) -> str:
    """The traceback from where the user's code begins."""
    frames: TracebackType | None = error.__traceback__
    while frames and frames.tb_frame.f_code.co_filename.startswith((_PACKAGE, "<frozen")):
        frames = frames.tb_next
    if frames is None:  # only lfi's own message, which the cause already has
        return _storable("\n".join(getattr(error, "__notes__", ())))
    return _storable("".join(traceback.format_exception(type(error), error, frames))[-20_000:])


def _storable(text: str) -> str:
    return text.encode(errors="backslashreplace").decode()


class Payload(NamedTuple):
    """A simulator, and where its code and files are found if this machine has them too.

    Attributes:
        paths: Folders of the user's own code, which a worker searches first.
        libraries: Those of installed packages, which it searches last: its own may be other builds.
    """

    pickled: bytes
    paths: list[str]
    libraries: list[str]
    folder: str
    watched: bool
    native: bool

    @classmethod
    def of(cls, simulator: Simulator) -> "Payload":
        import cloudpickle

        try:
            pickled = cloudpickle.dumps(simulator)
        except Exception as error:
            raise SimulatorError(
                f"The simulator cannot be sent to a worker process ({error}). Open files, locks "
                "and connections inside it, or use workers=1 without a timeout."
            ) from error
        paths = [os.path.abspath(path) for path in sys.path]
        given = filter(None, os.getenv("PYTHONPATH", "").split(os.pathsep))
        homes = {*map(os.path.abspath, given)} - {*paths[:1]}
        libraries = [path for path in paths if path in homes or _INSTALLED.search(path)]
        users = [path for path in paths if path not in libraries]
        # A program has a folder for each run.
        watched = isinstance(simulator, Simulator) and not getattr(simulator.adapter, "external", 0)
        native = watched and may_crash(simulator)
        return cls(pickled, users, libraries, os.getcwd(), watched, native)

    def search_path(self, present: Sequence[str]) -> list[str]:
        first, last = (
            [path for path in paths if path not in present and os.path.isdir(path)]
            for paths in (self.paths, self.libraries)
        )
        return [*first, *present, *last]


def start(payload: Payload) -> int:
    """Make this process a worker, and return its id."""
    global _simulator, _watch
    if hasattr(os, "setsid"):
        os.setsid()  # Ctrl-C is the parent's to handle, and a group can be killed whole
    else:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
    faulthandler.disable()  # a crash's dump belongs in its record, not on the terminal
    with contextlib.suppress(OSError):
        os.chdir(payload.folder)
    with contextlib.suppress(OSError):
        if folder := scratch_folder():
            faulthandler.enable(os.open(folder / LAST_WORDS, os.O_WRONLY | os.O_CREAT), False)
    sys.path[:] = payload.search_path(sys.path)
    _simulator = pickle.loads(payload.pickled)
    device = _simulator.device or "cpu"
    if device != "cpu" and (fault := device_fault(device)):
        raise ProblemError(f"torch cannot use device {device!r} there ({fault}).")
    _watch = FileWatch(payload.native) if payload.watched else None
    return os.getpid()


def run(call: Call) -> list[Outcome]:
    try:
        if _watch is None:
            return run_call(_simulator, call)
        _watch.begin()
        first, *rest = run_call(_simulator, call)
        return [first._replace(files=_watch.end(bool(first.error)), worker=_watch.name), *rest]
    finally:  # a worker ends by being killed, which would lose what the simulator printed
        with contextlib.suppress(OSError, ValueError, AttributeError):
            sys.stdout.flush()
