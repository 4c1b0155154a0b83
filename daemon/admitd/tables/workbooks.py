"""Workbooks: xlsx, xlsb, xls and ods, known by their content and not by their name."""

import io
from datetime import date, datetime, time, timedelta
from typing import Any

from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from admitd.core.errors import InputError
from admitd.protocol.errors import quoted
from admitd.tables.columns import COMPLETE, find_header
from admitd.tables.grid import Grid, Hints, Notes, Row, listed, trimmed


def is_workbook(content: bytes) -> bool:
    return content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def read_sheet(content: bytes, hints: Hints, notes: Notes) -> Grid:
    """The sheet that was named, or else the one visible sheet that holds jobs."""
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        sheets = {
            name: _rows(book.get_sheet_by_name(name).to_python(skip_empty_area=False))
            for name in _candidates(book, hints.sheet)
        }
    except CalamineError as error:
        raise InputError(f"it cannot be read as a workbook ({error}); save it as xlsx or CSV") from None
    filled = [name for name, rows in sheets.items() if rows]
    names = [name for name in filled if find_header(sheets[name], hints)[1] >= COMPLETE] or filled
    if len(names) > 1:
        raise InputError(f"the jobs could be on sheets {listed(map(quoted, names))}; choose with --sheet")
    if names and len(book.sheet_names) > 1:
        notes.add(f"read the sheet {quoted(names[0])} (--sheet)")
    return Grid(sheets[names[0]] if names else [])


def _candidates(book: CalamineWorkbook, wanted: str | None) -> list[str]:
    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    if wanted is None:
        return [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
    names = [sheet.name for sheet in sheets]
    if found := [name for name in names if name.strip().casefold() == wanted.strip().casefold()]:
        return found
    raise InputError(f"--sheet: there is no {quoted(wanted)}; the sheets are {listed(map(quoted, names))}")


def _rows(values: list[list[Any]]) -> list[Row]:
    # A date at midnight arrives with no time, and only its neighbours show that it has one.
    timed = {column for cells in values for column, cell in enumerate(cells) if isinstance(cell, datetime)}
    rows = (
        Row(number, [_cell(cell, column in timed) for column, cell in enumerate(cells)])
        for number, cells in enumerate(values, 1)
    )
    return [row for row in rows if any(cell != "" for cell in row.cells)]


def _cell(value: object, timed: bool) -> object:
    match value:
        case str():
            return trimmed(value)
        case datetime() | time():
            return value.isoformat()
        case date():
            return value.isoformat() + ("T00:00:00" if timed else "")
        case timedelta():
            minutes, rest = divmod(value, timedelta(minutes=1))
            return f"{minutes // 60}:{minutes % 60:02}:{rest.seconds:02}.{rest.microseconds:06}"
    return value
