"""Killing a worker with all that it started.

As a script, it outlives a calibration that was killed, to do that for its workers. It imports
nothing of lfi, so that it starts at once and stays small.
"""

import contextlib
import os
import shutil
import signal
import sys
from collections.abc import Iterable

import psutil


def sweep(mark: str, folder: str, leaders: Iterable[int]) -> None:
    """Kill the process groups of ``leaders``, and whatever has ``folder`` in the variable ``mark``.

    A process may leave its group, its parent or its environment, but seldom all three.
    """
    for _ in range(50):  # until none is left to start another
        victims = []
        for process in psutil.process_iter():
            with contextlib.suppress(psutil.Error, OSError):
                if (process.environ().get(mark, "") + os.sep).startswith(folder + os.sep):
                    victims += [process, *process.children(recursive=True)]
        for pid in leaders if hasattr(os, "killpg") else ():
            with contextlib.suppress(OSError):
                os.killpg(pid, signal.SIGKILL)
        for process in victims:
            with contextlib.suppress(psutil.Error):
                process.kill()
        if not victims:
            break
        leaders = ()
    shutil.rmtree(folder, ignore_errors=True)


if __name__ == "__main__":
    # Lines add a worker or, if negative, drop one. The pipe closes when the calibration ends.
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Windows sends Ctrl-C to the whole console
    alive: set[int] = set()
    for number in map(int, sys.stdin):
        alive = alive | {number} if number > 0 else alive - {-number}
    sweep(sys.argv[1], sys.argv[2], alive)
