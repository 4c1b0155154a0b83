"""An ods workbook's cells, with their errors and the rows that are hidden."""

from collections.abc import Iterator
from datetime import timedelta
from functools import partial
from typing import Any
from xml.etree.ElementTree import Element

from admitd.protocol.times import parse_duration
from admitd.tables.archives import Sheet, ZippedXml, as_clock, attributes, cell_name, name_of, put
from admitd.tables.grid import MOST_ROWS, Fault, Row, too_large

CONTENT = "content.xml"

_BLANKS = {"tab": "\t", "line-break": "\n"}
_MOST_SHEETS = 100  # They share one part, which is read anew for each.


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
            hidden: set[int] = set()
            is_visible = table.get("style-name", "") not in hidden_styles
            found.append(
                Sheet(table["name"], is_visible, partial(_rows, archive, len(found), hidden), hidden)
            )
    if len(found) > _MOST_SHEETS:
        raise too_large(f"{_MOST_SHEETS} sheets")
    return found


def _rows(archive: ZippedXml, sheet: int, hidden: set[int]) -> Iterator[Row]:
    passed, first = 0, 1
    for element in archive.elements(CONTENT, "table", "table-row"):
        passed += name_of(element) == "table"
        if passed > sheet:
            return
        if passed == sheet and name_of(element) == "table-row":
            row, cells = attributes(element), _cells(element, first)
            end = first + int(row.get("number-rows-repeated", 1))
            for number in range(first, min(end, MOST_ROWS + 2)) if cells else ():
                if row.get("visibility", "visible") != "visible":
                    hidden.add(number)
                yield number, cells.copy()
            first = end


def _cells(row: Element, number: int) -> list[Any]:
    cells: list[Any] = []
    first = 0
    for element in row:
        end = first + int(attributes(element).get("number-columns-repeated", 1))
        if (cell := _cell(element, first, number)) != "":
            for position in range(first, end):
                put(cells, position, cell)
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
