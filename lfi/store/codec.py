"""Arrays and parameter sets as bytes, without pickles."""

import json
import math
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..problem import Choice, Parameter, Params
from ..problem.parameters import Fixed

_COMPRESS_FROM = 4096


class Garbled(Exception):
    """Bytes that are not as they were written."""


def pack(arrays: Mapping[str, np.ndarray], compress: bool = False) -> bytes:
    """A flag byte (``z`` for zlib, else ``r``), a CRC-32 of the rest, a line of JSON, then the
    arrays' bytes.

    The JSON has ``[name, dtype, shape, count]`` for each array. With a count, the bytes are that
    many distinct values and then a byte for each element, which suits values by cluster.
    """
    header, parts = [], []
    for name, array in arrays.items():
        array = array.astype("<f8" if array.dtype.kind == "f" else "<i8", copy=False)
        coded = _coded(array) if compress and array.nbytes >= _COMPRESS_FROM else None
        header.append([name, array.dtype.str, array.shape, len(coded[0]) if coded else 0])
        parts += [part.tobytes() for part in coded or [array]]
    body = b"".join([json.dumps(header).encode(), b"\n", *parts])
    flag, rest = b"r", body
    if compress and len(body) >= _COMPRESS_FROM:
        flag, rest = b"z", zlib.compress(body, 1)
    return flag + zlib.crc32(rest).to_bytes(4) + rest


def _coded(array: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    distinct = np.unique(array.ravel()[:: 1 + array.size // 4096])
    if len(distinct) > 32:
        return None
    codes = np.zeros(array.shape, np.uint8)
    for value in distinct[1:]:
        codes += array >= value
    return (distinct, codes) if np.array_equal(distinct[codes], array) else None


def unpack(blob: bytes) -> dict[str, np.ndarray]:
    flag, body = blob[:1], blob[5:]
    if flag not in (b"r", b"z") or zlib.crc32(body).to_bytes(4) != blob[1:5]:
        raise Garbled("an array does not match its checksum")
    body = zlib.decompress(body) if flag == b"z" else body
    offset = body.index(b"\n") + 1
    arrays = {}
    for name, dtype, shape, count in json.loads(body[:offset]):
        values = np.frombuffer(body, dtype, count or math.prod(shape), offset)
        offset += values.nbytes
        if count:
            values = values[np.frombuffer(body, np.uint8, math.prod(shape), offset)]
            offset += values.size
        arrays[name] = values.reshape(shape).copy()
    return arrays


def pack_params(parameters: Mapping[str, Parameter], params: Params) -> tuple[str, bytes]:
    """Scalars as JSON and arrays as a blob. A choice is stored as its position, and a fixed value
    only with the problem."""
    scalars: dict[str, Any] = {}
    arrays = {}
    for name, parameter in parameters.items():
        if isinstance(parameter, Fixed):
            continue
        value = parameter.index(params[name]) if isinstance(parameter, Choice) else params[name]
        if parameter.varies or parameter.shape:
            arrays[name] = np.asarray(value)
        else:
            scalars[name] = int(value) if parameter.levels else float(value)
    return json.dumps(scalars), pack(arrays, compress=True)


def unpack_params(
    parameters: Mapping[str, Parameter], scalars: str, arrays: bytes | None
) -> Params:
    """The inverse of :func:`pack_params`; without ``arrays``, only the fitted scalars."""
    stored = json.loads(scalars)
    if arrays:
        stored |= unpack(arrays)
        stored |= {name: p.value for name, p in parameters.items() if isinstance(p, Fixed)}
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
