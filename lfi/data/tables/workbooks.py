"""From a sheet of a workbook to a header and rows of cells."""

import io
import zipfile
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from ...errors import DataError, DataWarning, suggest, warn
from .cells import Grid
from .grid import with_header
from .marks import Missing
from .numbers import looks_numeric
from .packed import FAULTS
from .sheets import check_extent, sheet_xml, unsaved_formulas
from .text import MAX_BYTES

Unsaved = dict[str, dict[str, tuple[int, int]]]  # by sheet


def excel_grid(data: bytes, path: Path, sheet: str | None, missing: Missing) -> Grid:
    from python_calamine import CalamineError

    try:
        unsaved = _inspected(data, path, sheet) if data.startswith(b"PK") else {}
        sheets = _sheets(data, path, sheet)
    except DataError:
        raise
    except (CalamineError, ElementTree.ParseError, LookupError, *FAULTS) as error:
        raise DataError(f"{path} cannot be read as a spreadsheet: {error}.") from None
    filled = {name: cells for name, cells in sheets.items() if len(cells) > 1}
    with_numbers = {
        name: rows
        for name, rows in filled.items()
        if unsaved.get(name) or any(looks_numeric(c) for r in rows for c in r if c != "")
    }
    filled = with_numbers or filled  # the others hold notes
    if len(filled) > 1:
        raise DataError(f"{path} has the sheets {', '.join(map(repr, filled))}: set sheet=.")
    name, rows = next(iter((filled or sheets).items()), ("", []))
    if cells := unsaved.get(name):
        for row, column in cells.values():
            if row < len(rows) and column < len(rows[row]):
                rows[row][column] = ""
        warn(
            f"{path} has formulas without saved values, which are read as gaps: {len(cells):,}, "
            f"from cell {next(iter(cells))}. Open it in a spreadsheet program and save it.",
            DataWarning,
        )
    return with_header(list(enumerate(rows, 1)), path, missing)


def _inspected(data: bytes, path: Path, sheet: str | None) -> Unsaved:
    """Refuses a workbook that is too large to read."""
    unsaved = {}
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if (size := sum(part.file_size for part in archive.infolist())) > 4 * MAX_BYTES:
            raise DataError(f"{path} unpacks to {size:,} bytes; the limit is {4 * MAX_BYTES:,}.")
        for name, file in sheet_xml(archive).items():
            if sheet in (None, name):
                check_extent(xml := archive.read(file), name, path)
                uncalculated = b'fullCalcOnLoad="1"' in archive.read("xl/workbook.xml")
                unsaved[name] = unsaved_formulas(xml, uncalculated)
    return unsaved


def _sheets(data: bytes, path: Path, sheet: str | None) -> dict[str, list[list[Any]]]:
    from python_calamine import CalamineWorkbook

    book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    if sheet is not None and sheet not in book.sheet_names:
        raise DataError(f"{path} has no sheet {sheet!r}. {suggest(sheet, book.sheet_names)}")
    return {
        name: book.get_sheet_by_name(name).to_python(skip_empty_area=False)
        for name in ([sheet] if sheet else book.sheet_names)
    }
