"""A peer's own process, which asks for runs in lines of JSON.

So its dependencies, global random state, printing and log files never touch lfi's.
"""

import contextlib
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import MethodError
from ..interface.task import Task
from .environments import Package, python_for

SERVER = Path(__file__).with_name("drivers") / "serve.py"
# Sums differ by thread count, and a search must repeat itself to resume.
STEADY = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "PYTHONHASHSEED"), "1"
)


def drive(
    name: str, package: Package, task: Task, given: dict[str, Any], run: Callable[[np.ndarray], Any]
) -> np.ndarray | None:
    """The peer's answer in the unit cube. ``run`` gives a value or a vector for each point."""
    python, environment = python_for(name, package), os.environ | STEADY
    paths = map(os.path.abspath, sys.path) if python == sys.executable else ()
    environment["PYTHONPATH"] = os.pathsep.join(paths)
    given = given | {"seed": int(task.rng.integers(2**31)), "remaining": task.remaining}
    temporary = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)  # Windows may still hold it
    with temporary as folder, open(Path(folder) / "said", "w+b") as said:
        process = subprocess.Popen(
            [python, str(SERVER), package.driver],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=said,
            cwd=folder,
            env=environment,
            bufsize=0,
        )
        assert process.stdin and process.stdout
        with process, open(process.stdout.fileno(), closefd=False) as lines:
            try:
                _send(process.stdin, given)
                for message in map(json.loads, lines):
                    if "answer" in message:
                        return None if message["answer"] is None else _cube(name, message["answer"])
                    values = run(_cube(name, message["points"])) if task.remaining else []
                    _send(process.stdin, {"values": values, "remaining": task.remaining})
            finally:
                process.kill()
        said.seek(0)
        raise MethodError(
            f"{name!r} stopped:\n{said.read().decode(errors='replace')[-1500:].strip()}"
        )


def _send(pipe: Any, message: dict[str, Any]) -> None:
    data = memoryview(json.dumps(message, default=lambda value: value.tolist()).encode() + b"\n")
    with contextlib.suppress(OSError):  # it has stopped, and its last words say why
        while data:
            data = data[pipe.write(data) :]


def _cube(name: str, points: Any) -> np.ndarray:
    if not np.isfinite(array := np.array(points, float)).all():
        raise MethodError(f"{name!r} gave parameter values that are not numbers.")
    return array.clip(0, 1)
