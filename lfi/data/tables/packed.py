"""Compressed files and archives, known by their first bytes."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path, PurePosixPath
from typing import IO, Any

from ...errors import DataError, needs, suggest
from .text import MAX_BYTES

_TABLES = (".csv", ".tsv", ".txt", ".dat", ".json", ".jsonl", ".xlsx", ".xls", ".parquet")
_ABOUT = re.compile(r"meta_?data|readme|licen[cs]e|^\.", re.IGNORECASE)
_FAULTS = (OSError, EOFError, lzma.LZMAError, zlib.error, zipfile.BadZipFile, RuntimeError)


def _zstandard(file: IO[bytes]) -> Any:
    return needs("pyarrow", "A Zstandard file", "parquet").CompressedInputStream(file, "zstd")


_OPENERS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d(?:1AY&SY|\x17rE8P)": bz2.open,
    rb"\xfd7zXZ": lzma.open,
    rb"\x28\xb5\x2f\xfd": _zstandard,
}


def unpacked(data: bytes, path: Path, sheet: str | None) -> tuple[bytes, str, str | None]:
    """The table's own bytes and suffix, and ``sheet`` unless it named a file in an archive."""
    try:
        for mark, opener in _OPENERS.items():
            if re.match(mark, data):
                suffix = Path(path.stem).suffix or path.suffix
                return _read(opener(io.BytesIO(data)), path), suffix, sheet
        if data.startswith(b"PK\x03\x04") and (path.suffix.lower() == ".zip" or _is_archive(data)):
            with zipfile.ZipFile(io.BytesIO(data)) as archive:
                if not _is_workbook(archive):
                    name = _member(archive.namelist(), path, sheet)
                    sheet = None if sheet == name else sheet
                    return _read(archive.open(name), path), PurePosixPath(name).suffix, sheet
    except _FAULTS as error:
        raise DataError(f"{path} cannot be unpacked: {error}.") from None
    return data, path.suffix, sheet


def _read(stream: Any, path: Path) -> bytes:
    parts, size = [], 0
    with stream:
        while part := stream.read(2**24):
            parts.append(part)
            if (size := size + len(part)) > MAX_BYTES:
                raise DataError(f"{path} unpacks to too many bytes; the limit is {MAX_BYTES:,}.")
    return b"".join(parts)


def _is_workbook(archive: zipfile.ZipFile) -> bool:
    return bool({"[Content_Types].xml", "mimetype"}.intersection(archive.namelist()))


def _is_archive(data: bytes) -> bool:
    """Whatever its name. A broken one is left for the reader of workbooks to report."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            return any(name.lower().endswith(_TABLES) for name in archive.namelist())
    except zipfile.BadZipFile:
        return False


def _member(names: list[str], path: Path, sheet: str | None) -> str:
    files = [name for name in names if not name.endswith("/") and not name.startswith("__MACOSX")]
    if sheet in files:
        return sheet
    tables = [name for name in files if name.lower().endswith(_TABLES)] or files
    tables = [name for name in tables if not _ABOUT.search(PurePosixPath(name).name)] or tables
    if sheet is not None and not (len(tables) == 1 and ".xls" in tables[0].lower()):
        raise DataError(f"{path} holds no file {sheet!r}. {suggest(sheet, files)}")
    if len(tables) != 1:
        raise DataError(f"{path} holds the files {tables[:20]}: name one in sheet=.")
    return tables[0]
