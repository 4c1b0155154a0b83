"""What xlsx and ods share: a zip of XML, which is read as it is unpacked."""

import io
import math
from collections.abc import Callable, Iterator
from datetime import timedelta
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element, XMLPullParser
from zipfile import ZipFile

from admitd.tables.grid import LONGEST_ROW, MOST_COLUMNS, MOST_ROWS, Hidden, Row, too_large

_MOST_UNPACKED_BYTES = 2**30
_CHUNK_BYTES = 2**14


class Sheet(NamedTuple):
    name: str
    is_visible: bool
    rows: Callable[[], Iterator[Row]]
    hidden: Hidden | None


class ZippedXml:
    def __init__(self, content: bytes) -> None:
        self._zip = ZipFile(io.BytesIO(content))
        self._parts = {part.filename.replace("\\", "/").casefold(): part for part in self._zip.infolist()}
        if any(part.file_size > _MOST_UNPACKED_BYTES for part in self._parts.values()):
            raise too_large(f"{_MOST_UNPACKED_BYTES // 2**20:,} MiB when it is unpacked")

    def __contains__(self, path: str) -> bool:
        return path.casefold() in self._parts

    def elements(self, path: str, *names: str) -> Iterator[Element]:
        """The elements of these names, in any namespace, as each ends. It is emptied after its turn."""
        parser: XMLPullParser[Element] = XMLPullParser(["end"])
        endings = tuple(f"}}{name}" for name in names)
        found = held_bytes = 0
        with self._zip.open(self._parts[path.casefold()]) as part:
            while chunk := part.read(_CHUNK_BYTES):
                held_bytes += len(chunk)
                if held_bytes > LONGEST_ROW:
                    raise too_large(f"{LONGEST_ROW:,} characters in one row")
                parser.feed(chunk)
                events: Iterator[Any] = parser.read_events()
                for _, element in events:
                    if element.tag.endswith(endings) or element.tag in names:
                        found, held_bytes = found + 1, 0
                        if found > MOST_ROWS:
                            raise too_large(f"{MOST_ROWS:,} rows or texts")
                        yield element
                        element.clear()
        parser.close()


def name_of(element: Element) -> str:
    return element.tag.rpartition("}")[2]


def attributes(element: Element) -> dict[str, str]:
    """By their names, without namespaces."""
    return {name.rpartition("}")[2]: value for name, value in element.items()}


def natural(text: str | int) -> int:
    """A count or an index. Python would take a negative one, and count from the end."""
    if int(text) < 0:
        raise ValueError(f"{text} is given as a count or an index")
    return int(text)


def put(cells: list[Any], position: int, cell: object) -> None:
    if position >= MOST_COLUMNS:
        raise too_large(f"{MOST_COLUMNS:,} columns")
    if isinstance(cell, float) and not math.isfinite(cell):
        cell = str(cell)
    if position == len(cells):
        cells.append(cell)
    else:
        cells += [""] * (position + 1 - len(cells))
        cells[position] = cell


def cell_name(position: int, row: int) -> str:
    letters = ""
    while position >= 0:
        letters, position = chr(ord("A") + position % 26) + letters, position // 26 - 1
    return f"{letters}{row}"


def as_clock(length: timedelta) -> str:
    minutes, rest = divmod(abs(length), timedelta(minutes=1))
    text = f"{'-' * (length.days < 0)}{minutes // 60}:{minutes % 60:02}:{rest.seconds:02}"
    return f"{text}.{rest.microseconds:06}" if rest.microseconds else text
