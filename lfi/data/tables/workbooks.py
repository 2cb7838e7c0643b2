"""From a sheet of a workbook to a header and rows of cells."""

import contextlib
import io
import zipfile
from pathlib import Path

from ...errors import DataError, suggest
from .cells import Grid
from .grid import with_header
from .marks import Missing
from .numbers import looks_numeric
from .text import MAX_BYTES


def excel_grid(data: bytes, path: Path, sheet: str | None, missing: Missing) -> Grid:
    from python_calamine import CalamineError, CalamineWorkbook

    with contextlib.suppress(zipfile.BadZipFile), zipfile.ZipFile(io.BytesIO(data)) as archive:
        if (size := sum(part.file_size for part in archive.infolist())) > 4 * MAX_BYTES:
            raise DataError(f"{path} unpacks to {size:,} bytes; the limit is {4 * MAX_BYTES:,}.")
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        if sheet is not None and sheet not in book.sheet_names:
            raise DataError(f"{path} has no sheet {sheet!r}. {suggest(sheet, book.sheet_names)}")
        sheets = {
            name: book.get_sheet_by_name(name).to_python(skip_empty_area=False)
            for name in ([sheet] if sheet else book.sheet_names)
        }
    except CalamineError as error:
        raise DataError(f"{path} cannot be read as a spreadsheet: {error}.") from None
    filled = {name: cells for name, cells in sheets.items() if len(cells) > 1}
    with_numbers = {
        name: rows
        for name, rows in filled.items()
        if any(looks_numeric(c) for r in rows for c in r)
    }
    filled = with_numbers or filled  # the others hold notes
    if len(filled) > 1:
        raise DataError(f"{path} has the sheets {', '.join(map(repr, filled))}: set sheet=.")
    return with_header(list(enumerate(next(iter(filled.values()), []), 1)), path, missing)
