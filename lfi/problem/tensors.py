"""Arrays of other libraries, on any device and of any precision, as numpy's."""

import sys
from collections.abc import Mapping
from typing import Any

import numpy as np

_LIBRARIES = ("torch", "cupy", "ml_dtypes")  # the last has the short floats of JAX and TensorFlow
_PLAIN = {int, float, bool, str, np.float64, np.int64}


def on_host(value: Any) -> Any:
    """Also within lists and dicts. What holds no such array is given back as it is."""
    return _converted(value) if any(name in sys.modules for name in _LIBRARIES) else value


def _converted(value: Any, depth: int = 8) -> Any:
    if not depth:  # a model's own containers may hold each other
        return value
    if isinstance(value, Mapping):
        entries = {name: _converted(item, depth - 1) for name, item in value.items()}
        return value if all(entries[name] is item for name, item in value.items()) else entries
    if isinstance(value, list | tuple) and not set(map(type, value)) <= _PLAIN:
        items = [_converted(item, depth - 1) for item in value]
        return value if all(a is b for a, b in zip(items, value, strict=True)) else items
    if hasattr(value, "detach") and hasattr(value, "to_dense"):  # torch
        tensor = value.detach().cpu().to_dense()  # first, since Apple's GPUs have no doubles
        return (tensor.double() if tensor.is_floating_point() else tensor).numpy(force=True)
    if type(value).__module__.partition(".")[0] == "cupy":
        return value.get()
    if str(getattr(getattr(value, "dtype", None), "name", "")).startswith(("bfloat", "float8")):
        return np.asarray(value).astype(float)
    return value
