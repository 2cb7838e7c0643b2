"""From a file's bytes to text."""

import codecs
import re
from itertools import pairwise
from pathlib import Path

from ...errors import DataError, DataWarning, suggest, warn

MAX_BYTES = 500_000_000

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path, most: int = MAX_BYTES) -> bytes:
    try:
        if (size := path.stat().st_size) > most:
            raise DataError(f"{path} has {size:,} bytes; the limit is {most:,}.")
        return path.read_bytes()
    except FileNotFoundError:
        alike = [other.name for other in path.parent.glob(f"*{path.suffix}") if other.is_file()]
        hint = f" {suggest(path.name, alike)}" if alike else ""
        raise DataError(f"There is no file {path}.{hint}") from None
    except OSError as error:
        raise DataError(f"{path} cannot be read: {error.strerror}.") from None


def decode(data: bytes, path: Path, encoding: str | None = None) -> str:
    chosen = encoding or _detect(data, path)
    try:
        text = data.decode(chosen)
    except LookupError:
        raise DataError(f"There is no encoding {chosen!r}.") from None
    except UnicodeError as error:
        raise DataError(f"{path} is not {chosen} text ({error}). Set encoding=.") from None
    if "\0" in text:
        raise DataError(f"{path} is not a text file.")
    text = text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    pasted = text.lstrip().startswith("```")  # from Markdown
    return re.sub(r"(?m)^```\w*$", "", text) if pasted else text


def as_utf8(data: bytes, path: Path, encoding: str | None = None) -> bytes:
    """As ``decode``, but plain ASCII is not copied, and so keeps its line ends."""
    marked = b"\0" in data or data.endswith(b"\x1a") or b"```" in data[:1000]
    if encoding is None and not marked and data.isascii() and b"\n" in data:
        return data
    return decode(data, path, encoding).encode(errors="replace")


def _detect(data: bytes, path: Path) -> str:
    for mark, name in _MARKS:
        if data.startswith(mark):
            return name
    head = data[:2000]
    if head.count(0) > len(head) // 4 and len(data) % 2 == 0:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        data.decode("utf-8")
    except UnicodeDecodeError as error:
        text = data.decode("utf-8", "replace")
        if sum(c > "\x7f" for c in text[:100_000]) >= 2 * text[:100_000].count("\ufffd") > 0:
            line = data.count(b"\n", 0, error.start) + 1
            raise DataError(
                f"{path}, line {line}: a stray byte in what looks like UTF-8. Mend it, or set "
                "encoding=."
            ) from None
    else:
        return "utf-8"
    if 0 in head:
        raise DataError(f"{path} is not a text file.")
    from charset_normalizer import from_bytes

    # Short files fit many code pages. Western text has few runs of accented letters.
    special = sum(byte > 127 for byte in data[:100_000])
    runs = sum(a > 127 and b > 127 for a, b in pairwise(data[:100_000]))
    best = from_bytes(data).best() if runs > special // 3 else None
    guess = best.encoding if best else "cp1252"
    warn(
        f"{path} is not UTF-8; it was read as {guess}. If names look wrong, set encoding=.",
        DataWarning,
    )
    return guess
