"""Arrays and parameter sets as bytes, without pickles."""

import json
import math
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..problem import Choice, Parameter, Params

_COMPRESS_FROM = 4096


def pack(arrays: Mapping[str, np.ndarray], compress: bool = False) -> bytes:
    """A flag byte (``z`` for zlib, else ``r``), a line of JSON, then the arrays' bytes."""
    typed = {
        n: a.astype("<f8" if a.dtype.kind == "f" else "<i8", copy=False) for n, a in arrays.items()
    }
    header = json.dumps([[name, a.dtype.str, a.shape] for name, a in typed.items()])
    body = b"".join([header.encode(), b"\n", *(a.tobytes() for a in typed.values())])
    if compress and len(body) >= _COMPRESS_FROM:
        return b"z" + zlib.compress(body, 1)
    return b"r" + body


def unpack(blob: bytes) -> dict[str, np.ndarray]:
    body = zlib.decompress(blob[1:]) if blob[:1] == b"z" else blob[1:]
    offset = body.index(b"\n") + 1
    arrays = {}
    for name, dtype, shape in json.loads(body[:offset]):
        arrays[name] = np.frombuffer(body, dtype, math.prod(shape), offset).reshape(shape).copy()
        offset += arrays[name].nbytes
    return arrays


def pack_params(parameters: Mapping[str, Parameter], params: Params) -> tuple[str, bytes]:
    """Scalars as JSON and arrays as a blob. A choice is stored as its position."""
    scalars: dict[str, Any] = {}
    arrays = {}
    for name, parameter in parameters.items():
        value = parameter.index(params[name]) if isinstance(parameter, Choice) else params[name]
        if parameter.varies or parameter.shape:
            arrays[name] = np.asarray(value)
        else:
            scalars[name] = int(value) if parameter.levels else float(value)
    return json.dumps(scalars), pack(arrays, compress=True)


def unpack_params(
    parameters: Mapping[str, Parameter], scalars: str, arrays: bytes | None
) -> Params:
    """The inverse of :func:`pack_params`; without ``arrays``, only the scalars."""
    stored = json.loads(scalars) | (unpack(arrays) if arrays else {})
    return {
        name: parameter.pick(stored[name]) if isinstance(parameter, Choice) else stored[name]
        for name, parameter in parameters.items()
        if name in stored
    }


def same_params(a: tuple[str, bytes], b: tuple[str, bytes]) -> bool:
    """Whether two packed sets are equal, also where another zlib packed one of them."""
    if json.loads(a[0]) != json.loads(b[0]):
        return False
    if a[1] == b[1]:
        return True
    first, second = unpack(a[1]), unpack(b[1])
    return all(np.array_equal(array, second.get(name, ())) for name, array in first.items())
