"""Workbooks: xlsx, xlsb, xls and ods, known by their content and not by their name."""

import io
import math
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import date, time, timedelta
from functools import partial
from xml.etree.ElementTree import ParseError
from zipfile import BadZipFile

from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from admitd.core.errors import InputError
from admitd.protocol.wording import quoted
from admitd.tables import ods, xlsx
from admitd.tables.archives import Sheet, ZippedXml, as_clock
from admitd.tables.columns import Form
from admitd.tables.grid import Grid, Hints, Notes, Row, listed, too_large
from admitd.tables.header import COMPLETE, find_header

_MOST_CELLS = 100_000_000  # The empty ones to the left of others included.
_DAMAGE = (
    BadZipFile,
    zlib.error,
    ParseError,
    CalamineError,
    EOFError,
    LookupError,
    ValueError,
    ArithmeticError,
)


def is_workbook(content: bytes) -> bool:
    return content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def read_sheet(content: bytes, form: Form, hints: Hints, notes: Notes) -> Grid:
    """The sheet that was named, or else the one visible sheet that holds jobs."""
    with _refusing_damage():
        sheets = _sheets(content, notes)
    grids = {sheet.name: _grid(sheet) for sheet in _candidates(sheets, hints.sheet)}
    filled = [name for name, grid in grids.items() if grid.head]
    names = [name for name in filled if find_header(grids[name].head, form, hints)[1] >= COMPLETE] or filled
    if len(names) > 1:
        raise InputError(f"the jobs could be on sheets {listed(map(quoted, names))}; choose with --sheet")
    if names and len(sheets) > 1:
        notes.add(f"read the sheet {quoted(names[0])} (--sheet)")
    return grids[names[0]] if names else Grid([], "workbook")


def _sheets(content: bytes, notes: Notes) -> list[Sheet]:
    # calamine fills in a sheet's whole rectangle, and drops errors, formats and what is hidden.
    if content.startswith(b"PK"):
        archive = ZippedXml(content)
        if xlsx.WORKBOOK in archive:
            return xlsx.sheets(archive)
        if ods.CONTENT in archive:
            return ods.sheets(archive)
    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    notes.warn(
        "in xls and xlsb, hidden rows count as jobs, errors as blanks and midnight as a date with no time; "
        "save it as xlsx to have them found"
    )
    return [
        Sheet(
            sheet.name,
            sheet.visible == SheetVisibleEnum.Visible,
            partial(_binary_rows, book, sheet.name),
            None,
        )
        for sheet in book.sheets_metadata
        if sheet.typ == SheetTypeEnum.WorkSheet
    ]


def _candidates(sheets: list[Sheet], wanted: str | None) -> list[Sheet]:
    if wanted is None:
        return [sheet for sheet in sheets if sheet.is_visible]
    if found := [sheet for sheet in sheets if sheet.name.strip().casefold() == wanted.strip().casefold()]:
        return found
    names = listed(quoted(sheet.name) for sheet in sheets)
    raise InputError(f"--sheet: there is no {quoted(wanted)}; the sheets are {names}")


def _grid(sheet: Sheet) -> Grid:
    return Grid(_bounded(sheet.rows), "workbook", hidden=sheet.hidden)


def _bounded(rows: Callable[[], Iterator[Row]]) -> Iterator[Row]:
    cells = 0
    with _refusing_damage():
        for row in rows():
            cells += len(row[1])
            if cells > _MOST_CELLS:
                raise too_large(f"{_MOST_CELLS:,} cells")
            yield row


@contextmanager
def _refusing_damage() -> Iterator[None]:
    try:
        yield
    except BaseException as error:
        # A panic in calamine's Rust has a class that cannot be imported. RuntimeError is a zip's password.
        is_damage = isinstance(error, (*_DAMAGE, RuntimeError)) or type(error).__name__ == "PanicException"
        if isinstance(error, InputError) or not is_damage:
            raise
        raise InputError(
            f"it cannot be read as a workbook ({str(error)[:200]}); save it as xlsx or CSV"
        ) from None


def _binary_rows(book: CalamineWorkbook, name: str) -> Iterator[Row]:
    sheet = book.get_sheet_by_name(name)
    if sheet.start is None:
        return
    margin = [""] * sheet.start[1]
    for number, cells in enumerate(sheet.iter_rows(), 1):
        if cells.count("") < len(cells):
            yield number, margin + [_binary_cell(cell) for cell in cells]


def _binary_cell(value: object) -> object:
    if isinstance(value, timedelta):
        return as_clock(value)
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)
    return value.isoformat() if isinstance(value, date | time) else value
