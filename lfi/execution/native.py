"""Telling whether a simulator could end Python itself.

Python code can only raise, and is best run where debuggers and its own variables work. Native code
can crash, so it gets a worker process.
"""

import sys
import types
from importlib.machinery import EXTENSION_SUFFIXES
from typing import Any

from ..problem.simulator import Simulator
from ..store.fingerprint import package, reach

_BRIDGES = {"ctypes", "_ctypes", "cffi", "_cffi_backend", "faulthandler", "numba", "jpype"}
_ENDINGS = ({"os", "_exit"}, {"os", "abort"}, {"os", "kill"}, {"raise_signal"})
_PROVEN = {"numpy", "scipy", "pandas", "torch", "lfi_models", *sys.stdlib_module_names}


def may_crash(simulator: Simulator) -> bool:
    if simulator.adapter and simulator.adapter.external:
        return True
    return any(
        home != "lfi_models" and _is_native(value) for value, home in reach(simulator.function)
    )


def _is_native(value: Any) -> bool:
    if isinstance(value, types.CodeType):
        names = set(value.co_names)
        return bool(names & _BRIDGES) or any(ending <= names for ending in _ENDINGS)
    if isinstance(value, types.ModuleType):
        module = value.__name__
    else:
        module = str(getattr(value, "__module__", None)) if callable(value) else ""
    if package(module) in _PROVEN - _BRIDGES and package(type(value).__module__) != "ctypes":
        return False
    if {package(module), package(type(value).__module__)} & _BRIDGES:
        return True
    file = getattr(sys.modules.get(module), "__file__", None) or ""
    return file.endswith(tuple(EXTENSION_SUFFIXES))
