"""Compressed files and archives, known by their first bytes."""

import bz2
import gzip
import io
import lzma
import re
import tarfile
import zipfile
import zlib
from collections.abc import Callable
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, Any

from ...errors import DataError, needs, suggest
from .text import MAX_BYTES

_TABLES = (".csv", ".tsv", ".txt", ".dat", ".json", ".jsonl", ".xlsx", ".xls", ".parquet")
_ABOUT = re.compile(  # a table may be about licences, but is seldom named only that
    r"^\.|(?<![a-z])(?:meta_?data|read_?me)(?![a-z])|^licen[cs]e(?:\.txt)?$", re.IGNORECASE
)
_COMPRESSED = re.compile(r"\.(?:gz|bz2|xz|zst)$")
FAULTS = (
    *(OSError, EOFError, RuntimeError, ValueError, OverflowError),
    *(lzma.LZMAError, zlib.error, zipfile.BadZipFile, tarfile.TarError),
)
MOST_LAYERS = 3  # a compressed table in a compressed archive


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
    name = PurePosixPath(path.name)
    try:
        for _ in range(MOST_LAYERS):
            if opener := next((o for mark, o in _OPENERS.items() if re.match(mark, data)), None):
                data = _read(opener(io.BytesIO(data)), path)
                name = PurePosixPath(name.stem) if name.suffixes[1:] else name
            elif files := _files(data, name):
                member = _member(list(files), path, sheet)
                data, name = _read(files[member](), path), PurePosixPath(member)
                sheet = None if sheet == member else sheet
            else:
                break
    except DataError:
        raise
    except FAULTS as error:
        raise DataError(f"{path} cannot be unpacked: {error}.") from None
    return data, name.suffix, sheet


def _files(data: bytes, name: PurePosixPath) -> dict[str, Callable[[], Any]]:
    """What opens each file of an archive; nothing if it is none."""
    if re.match(rb"(?s).{257}ustar[ \0]", data) and b"\0" in data[:257]:
        tar = tarfile.TarFile(fileobj=io.BytesIO(data))
        members = (member for member in tar if member.isfile())
        return {m.name.removeprefix("./"): partial(tar.extractfile, m) for m in members}
    if data.startswith(b"PK\x03\x04") and (name.suffix.lower() == ".zip" or _is_archive(data)):
        archive = zipfile.ZipFile(io.BytesIO(data))
        if not _is_workbook(archive):
            return {file: partial(archive.open, file) for file in archive.namelist()}
    return {}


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
            return any(map(_is_table, archive.namelist()))
    except zipfile.BadZipFile:
        return False


def _is_table(name: str) -> bool:
    return _COMPRESSED.sub("", name.lower()).endswith(_TABLES)


def _member(names: list[str], path: Path, sheet: str | None) -> str:
    files = [name for name in names if not name.endswith("/") and not name.startswith("__MACOSX")]
    if sheet in files:
        return sheet
    tables = [name for name in files if _is_table(name)] or files
    tables = [name for name in tables if not _ABOUT.search(PurePosixPath(name).name)] or tables
    if sheet is not None and not (len(tables) == 1 and ".xls" in tables[0].lower()):
        raise DataError(f"{path} holds no file {sheet!r}. {suggest(sheet, files)}")
    if len(tables) != 1:
        raise DataError(f"{path} holds the files {tables[:20]}: name one in sheet=.")
    return tables[0]
