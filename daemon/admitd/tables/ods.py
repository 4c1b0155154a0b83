"""An ods workbook's cells, with their errors and the rows that are hidden."""

from collections.abc import Iterator
from datetime import timedelta
from functools import partial
from typing import Any
from xml.etree.ElementTree import Element

from admitd.protocol.times import parse_duration
from admitd.tables.archives import Sheet, ZippedXml, as_clock, attributes, cell_name, name_of, natural, put
from admitd.tables.grid import MOST_COLUMNS, Fault, Hidden, Row, too_large

CONTENT = "content.xml"

_BLANKS = {"tab": "\t", "line-break": "\n"}
_MOST_SHEETS = 100  # They share one part, which is read anew for each.
# A few bytes can stand for billions of cells. A sheet may have this many, and more for each that it has.
_REPEATED_CELLS, _REPEATS_OF_A_CELL = 50_000, 50


def sheets(archive: ZippedXml) -> list[Sheet]:
    found: list[Sheet] = []
    hidden_styles = set()
    for element in archive.elements(CONTENT, "style", "table", "table-row"):
        if name_of(element) == "style" and any(
            attributes(part).get("display") == "false" for part in element
        ):
            hidden_styles.add(attributes(element).get("name"))
        elif name_of(element) == "table":
            table = attributes(element)
            hidden = Hidden()
            is_visible = table.get("style-name", "") not in hidden_styles
            found.append(
                Sheet(table["name"], is_visible, partial(_rows, archive, len(found), hidden), hidden)
            )
    if len(found) > _MOST_SHEETS:
        raise too_large(f"{_MOST_SHEETS} sheets")
    return found


def _rows(archive: ZippedXml, sheet: int, hidden: Hidden) -> Iterator[Row]:
    passed, first, columns, allowed = 0, 1, 0, _REPEATED_CELLS
    for element in archive.elements(CONTENT, "table", "table-row", "table-column"):
        passed += name_of(element) == "table"
        if passed > sheet:
            return
        if passed < sheet or name_of(element) == "table":
            continue
        given = attributes(element)
        is_hidden = given.get("visibility", "visible") != "visible"
        if name_of(element) == "table-column":
            span = range(columns, columns := columns + natural(given.get("number-columns-repeated", 1)))
            hidden.columns.extend([span] * (is_hidden and span.start < MOST_COLUMNS))
            continue
        numbers = range(first, first := first + natural(given.get("number-rows-repeated", 1)))
        cells = _cells(element, numbers.start)
        allowed += _REPEATS_OF_A_CELL * len(element) - len(cells) * len(numbers)
        if allowed < 0:
            raise ValueError("its cells are repeated beyond any real use")
        for number in numbers if cells else ():
            if is_hidden:
                hidden.rows.add(number)
            yield number, cells.copy()


def _cells(row: Element, number: int) -> list[Any]:
    cells: list[Any] = []
    first = 0
    for element in row:
        end = first + natural(attributes(element).get("number-columns-repeated", 1))
        if (cell := _cell(element, first, number)) != "" and first < end:
            put(cells, end - 1, cell)
            cells[first:end] = cells[-1:] * (end - first)
        first = end
    return cells


def _cell(element: Element, position: int, row: int) -> object:
    given = attributes(element)
    text = "\n".join(_text(child) for child in element if name_of(child) == "p")
    if any(name.endswith("value-type") and value == "error" for name, value in element.items()):
        return Fault(cell_name(position, row), text)
    if "value" in given:
        return float(given["value"])
    if "time-value" in given:
        try:
            return as_clock(timedelta(microseconds=parse_duration(given["time-value"])))
        except ValueError:
            return Fault(cell_name(position, row), given["time-value"])
    if "formula" in given and "value-type" not in given and not len(element):
        return Fault(cell_name(position, row), "=" + given["formula"].partition("=")[2])
    if "boolean-value" in given:
        return given["boolean-value"] == "true"
    if day := given.get("date-value"):  # Midnight is saved as a bare date, and shows only in the text.
        return f"{day}T00:00:00" if "T" not in day and ":" in text else day
    return given.get("string-value") or text


def _text(element: Element) -> str:
    if name_of(element) == "s":
        return " " * min(int(attributes(element).get("c", 1)), 100)
    if name_of(element) in _BLANKS:
        return _BLANKS[name_of(element)]
    return (element.text or "") + "".join(_text(child) + (child.tail or "") for child in element)
