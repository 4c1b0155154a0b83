"""An xlsx workbook's cells, with their errors, their formats and the rows that are hidden."""

import posixpath
import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import date, datetime, time, timedelta
from functools import cache, partial
from typing import Any, Literal
from xml.etree.ElementTree import Element

from admitd.tables.archives import Sheet, ZippedXml, as_clock, attributes, cell_name, name_of, natural, put
from admitd.tables.grid import MOST_COLUMNS, Fault, Hidden, Row

WORKBOOK = "xl/workbook.xml"

_Shown = Literal["number", "date", "moment", "length"]
_BUILT_IN: dict[int, _Shown] = {  # ECMA-376, 18.8.30, with its East Asian and Thai formats.
    **dict.fromkeys([*range(14, 18), *range(27, 32), 36, *range(50, 59), *range(71, 75), 81], "date"),
    **dict.fromkeys([*range(18, 23), *range(32, 36), 45, 47, *range(75, 79), 80], "moment"),
    **dict.fromkeys([46, 79], "length"),
}
_TRUE = ("1", "true")
_DAY_MS = 86_400_000
_LONGEST_FORMAT = 1000  # Excel allows 255 characters.


def sheets(archive: ZippedXml) -> list[Sheet]:
    links = {
        link.get("Id"): (
            link.get("Type", "").rpartition("/")[2],
            posixpath.join("/xl", link.get("Target", "")),
        )
        for link in archive.elements("xl/_rels/workbook.xml.rels", "Relationship")
    }
    paths = {key: (kind, posixpath.normpath(path).lstrip("/")) for key, (kind, path) in links.items()}
    described = []
    settings: dict[str, str] = {}
    for element in archive.elements(WORKBOOK, "sheet", "workbookPr", "calcPr"):
        if name_of(element) == "sheet":
            described.append(attributes(element))
        else:
            settings |= attributes(element)
    book = _Book(archive, dict(paths.values()), settings)
    found = []
    for sheet in described:
        kind, path = paths[sheet["id"]]
        if kind == "worksheet":
            hidden = Hidden()
            is_visible = sheet.get("state", "visible") == "visible"
            found.append(Sheet(sheet["name"], is_visible, partial(book.rows, path, hidden), hidden))
    return found


class _Book:
    def __init__(self, archive: ZippedXml, paths: dict[str, str], settings: dict[str, str]) -> None:
        self._archive = archive
        texts, styles = (paths.get(kind, f"xl/{kind}.xml") for kind in ("sharedStrings", "styles"))
        self._texts = list(map(_text, archive.elements(texts, "si"))) if texts in archive else []
        self._shown = _styles(archive, styles) if styles in archive else {}
        day_zero = date(1904, 1, 1) if settings.get("date1904") in _TRUE else date(1899, 12, 30)
        self._day_zero = datetime.combine(day_zero, time())
        # Programs that cannot calculate save 0 for each formula, and ask the spreadsheet to.
        self._unsaved = ("", "0") if settings.get("fullCalcOnLoad") in _TRUE else ("",)

    def rows(self, path: str, hidden: Hidden) -> Iterator[Row]:
        number = 0
        for row in self._archive.elements(path, "row", "col", "sheetData"):
            if row.tag.endswith("sheetData"):
                return
            if row.tag.endswith("col"):
                if row.get("hidden") in _TRUE and len(hidden.columns) < MOST_COLUMNS:
                    hidden.columns.append(range(int(row.get("min", 1)) - 1, int(row.get("max", 0))))
                continue
            number = natural(row.get("r") or number + 1)
            cells: list[Any] = []
            position = -1
            for element in row:
                reference = element.get("r")
                position = _position(reference.rstrip("0123456789")) if reference else position + 1
                if len(element) and (cell := self._cell(element, position, number)) != "":
                    put(cells, position, cell)
            if row.get("hidden") in _TRUE:
                hidden.rows.add(number)
            if cells:
                yield number, cells

    def _cell(self, element: Element, position: int, row: int) -> object:
        kind, value, formula = element.get("t", "n"), "", None
        for child in element:
            if child.tag.endswith("v"):
                value = child.text or ""
            elif child.tag.endswith("f"):
                formula = child.text or "..."
            elif child.tag.endswith("is"):
                return _text(child)
        if kind == "e":
            return Fault(cell_name(position, row), value or "#N/A")
        if formula and kind != "str" and value in self._unsaved:
            return Fault(cell_name(position, row), f"={formula}")
        shown = self._shown.get(element.get("s", "0"), "number")
        if kind == "d" and shown == "date":
            return re.sub(r"T00:00(:00(\.0+)?)?Z?$", "", value)
        if not value or kind not in ("n", "s", "b"):
            return value
        if kind == "n":
            return float(value) if shown == "number" else self._time(float(value), shown, position, row)
        return self._texts[natural(value)] if kind == "s" else value in _TRUE

    def _time(self, days: float, shown: _Shown, position: int, row: int) -> str | Fault:
        with suppress(OverflowError, ValueError):
            length = timedelta(milliseconds=round(days * _DAY_MS))
            if shown == "length" or (shown == "moment" and days < 1000):
                return as_clock(length)
            moment = self._day_zero + length
            return moment.date().isoformat() if shown == "date" and days % 1 == 0 else moment.isoformat()
        return Fault(cell_name(position, row), f"{days:g} days, which is no date or time")


def _styles(archive: ZippedXml, path: str) -> dict[str, _Shown]:
    """How each style shows a number."""
    formats, numbers = dict(_BUILT_IN), []
    for group in archive.elements(path, "numFmts", "cellXfs"):
        if name_of(group) == "numFmts":
            formats |= {int(each.get("numFmtId", 0)): _shown(each.get("formatCode", "")) for each in group}
        else:
            numbers = [int(style.get("numFmtId", 0)) for style in group]
    return {str(index): formats.get(number, "number") for index, number in enumerate(numbers)}


def _shown(code: str) -> _Shown:
    if len(code) > _LONGEST_FORMAT:
        raise ValueError(f"a number format has {len(code):,} characters")
    code = re.sub(r'"[^"]*"|[\\_*].', "", code).lower().partition(";")[0]
    if re.search(r"\[(h+|m+|s+)\]", code):
        return "length"
    code = re.sub(r"\[[^][]*\]|general|standard", "", code)
    return "moment" if re.search("[hs]", code) else "date" if re.search("[dmy]", code) else "number"


def _text(element: Element) -> str:
    """Plain, or in runs of different fonts. A guide to its pronunciation is left out."""
    runs = [part for child in element for part in (child if name_of(child) == "r" else [child])]
    text = "".join(run.text or "" for run in runs if name_of(run) == "t")
    return re.sub("_x(00[0-9A-Fa-f]{2})_", lambda code: chr(int(code[1], 16)), text) if "_x" in text else text


@cache
def _position(letters: str) -> int:
    if not re.fullmatch("[A-Za-z]{1,3}", letters):
        raise ValueError(f"there is no column {letters[:20]!r}")
    return (
        sum((ord(letter) - ord("A") + 1) * 26**place for place, letter in enumerate(letters.upper()[::-1]))
        - 1
    )
