"""Numbers and lengths of time as they are typed. Each parser raises ValueError with the cure."""

import re
import unicodedata
from collections.abc import Callable, Iterable
from decimal import Decimal
from functools import cached_property
from typing import Any

import msgspec

from admitd.protocol.times import SECOND, parse_duration
from admitd.protocol.wording import quoted
from admitd.tables.grid import Notes, as_lines

UNITS = {
    "us": 1,
    "ms": 1_000,
    "s": SECOND,
    "min": 60 * SECOND,
    "h": 3_600 * SECOND,
    "d": 86_400 * SECOND,
    "w": 604_800 * SECOND,
}
_WORDS = {
    "us": "us \N{GREEK SMALL LETTER MU}s usec micros microsecond microseconds",
    "ms": "ms msec msecs millis millisecond milliseconds",
    "s": "s sec secs second seconds sek sekunde sekunden seconde secondes segundo segundos secondi seconden",
    "min": "m min mins minute minutes minuten minuto minutos minuti minuter",
    "h": "h hr hrs hour hours std stunde stunden heure heures hora horas ore uur uren timmar",
    "d": "d day days dy dys tage tagen jour jours dia dias giorni dagen dagar",
    "w": "w wk wks week weeks woche wochen semaine semaines semana semanas settimane weken",
}
UNIT_NAMES = {"us": "microseconds", "ms": "milliseconds", "s": "seconds", "min": "minutes", "h": "hours"}
UNIT_NAMES |= {"d": "days", "w": "weeks"}
UNIT_OF_WORD = {word: unit for unit, words in _WORDS.items() for word in words.split()}
# In a title these mean other things too, but not after a number.
_UNIT_OF_AMOUNT = UNIT_OF_WORD | {"tag": "d", "dag": "d", "giorno": "d", "ora": "h", "settimana": "w"}

_GROUPS = re.compile(r"(?<=\d)[ '\u2019_](?=\d{3}(?!\d))")
_SPELLINGS = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:(?:[{group}]\d\d)*|(?:[{group}]\d{{3}})*)[{group}]\d{{3}})"
        rf"(?:[{mark}]\d*)?|[{mark}]\d+)(?:e[+-]?\d{{1,3}})?"
    )
    for mark, group in (".,", ",.")
}
_AMOUNT = re.compile(r"(\d[\d.,]*|[.,]\d+) ?([^\W\d_]+)\.?(?:,? (?:and )?)?")
_CLOCK = re.compile(r"(\d+):([0-5]\d)(?::([0-5]\d))?([.,]\d+)?")
_DAYS_AND_CLOCK = re.compile(r"^(\d+)-(?=\d\d?:)")  # Slurm's 1-12:00:00.
_SIMPLE = re.compile(r"\n(?:[0-9]{1,16}+(?:\.[0-9]{1,20}+)?+\n)*+")
_SHORT = re.compile(r"\n(?:[0-9]{1,9}+(?:\.[0-9]{1,6}+)?+\n)*+")
_POINT_OR_THOUSANDS = re.compile(r"\n([1-9][0-9]{0,2}+\.[0-9]{3})\n")
_DIGITS_ALIKE = str.maketrans("23456789", "1" * 8)  # Many numbers have few shapes.
_LONGEST_CHARACTERS = 100


def tidy(text: str) -> str:
    """In lower case, with plain digits, signs and single spaces."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("\N{MINUS SIGN}", "-")
    return " ".join(text.lower().removeprefix("'").split())


def unaccented(text: str) -> str:
    return "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))


def looks_like_length(cell: str) -> bool:
    amount = _AMOUNT.match(text := unaccented(tidy(cell)))
    return amount[2] in _UNIT_OF_AMOUNT if amount else bool(re.match(r"pt?\d|(\d+-)?\d+:\d\d", text))


def is_clock(text: str) -> bool:
    return _CLOCK.fullmatch(text) is not None


class Numbers:
    """Reads one table's numbers. Whether 1,234 is a thousand or one is settled by the table's other cells."""

    def __init__(
        self, cells: Callable[[], Iterable[object]], mark: str | None, delimiter: str, notes: Notes
    ) -> None:
        self._cells = cells
        self._mark = mark
        self._delimiter = delimiter
        self._notes = notes

    def plain(self, cell: object) -> Decimal | None:
        """The cell's value if it is a bare number."""
        if isinstance(cell, int | float | Decimal) and not isinstance(cell, bool):
            return Decimal(str(cell))
        if not isinstance(cell, str) or len(cell) > _LONGEST_CHARACTERS:
            return None
        if cell.isdecimal():
            return Decimal(cell)
        readings = _readings(tidy(cell))
        if len(set(readings.values())) > 1:
            return readings[self._settled_mark(cell)]
        return next(iter(readings.values()), None)

    def simple(self, cells: list[Any]) -> list[float] | list[Decimal] | None:
        """What `plain` gives for each cell, but much sooner, if all are such as 12 or 12.5.

        They are floats only if none has more than nine digits before the point and six after it.
        """
        lines = as_lines(cells)
        is_short = _SHORT.fullmatch(lines)
        if not (is_short or _SIMPLE.fullmatch(lines)) or lines.count("\n") != len(cells) + 1:
            return None
        doubt = _POINT_OR_THOUSANDS.search(lines) if "." in lines else None
        if doubt and str in map(type, cells) and not self._is_point(doubt[1]):
            return None
        texts = lines[1:-1]
        if "." in lines and not is_short:
            return list(map(Decimal, texts.split("\n")))
        try:
            numbers: list[float] = msgspec.json.decode("[" + texts.replace("\n", ",") + "]")
        except msgspec.DecodeError:
            return None  # JSON has no leading zeros.
        return numbers

    def length(
        self, cell: str, unit: str | None, size_of: Callable[[str], int] = UNITS.__getitem__
    ) -> int | None:
        """Microseconds, if the cell is such as `90m`, `1,5 hours`, `1:30:00`, `2 days 3:00:00` or `PT1H`."""
        text = _GROUPS.sub("", tidy(cell if cell.isascii() else unaccented(cell)))
        text = text.removesuffix("?")  # MS Project marks an estimate so.
        if len(text) > _LONGEST_CHARACTERS:
            return None
        if ":" in text:  # Beside a clock, days are a way to write many hours.
            text, size_of = _DAYS_AND_CLOCK.sub(r"\1d ", text), UNITS.__getitem__
        if re.match(r"pt?\d", text):
            whole = parse_duration(text.upper().replace(",", "."))
            days = re.findall(r"([\d.]+)([wd])", text.replace(",", "."))
            return whole + round(sum(Decimal(count) * (size_of(unit) - UNITS[unit]) for count, unit in days))
        total, position, last = Decimal(0), 0, None
        while (amount := _AMOUNT.match(text, position)) and amount[2] in _UNIT_OF_AMOUNT:
            number, last = self.plain(amount[1]), _UNIT_OF_AMOUNT[amount[2]]
            if number is None:
                return None
            total, position = total + number * size_of(last), amount.end()
        rest = text[position:]
        if last == "h" and re.fullmatch(r"[0-5]\d", rest):  # 1h30
            return round(total + int(rest) * UNITS["min"])
        if clock := _CLOCK.fullmatch(rest):
            return round(total + _clock_length(clock, "h" if last else unit))
        return round(total) if last and not rest else None

    def _is_point(self, cell: str) -> bool:
        try:
            return self._settled_mark(cell) == "."
        except ValueError:
            return False  # It is reported with its row when the cells are read one by one.

    def _settled_mark(self, cell: str) -> str:
        if self._mark:
            return self._mark
        if len(self._marks_seen) == 1:
            return next(iter(self._marks_seen))
        if not self._marks_seen and "." in cell and self._delimiter != ";":
            # Where the comma is the decimal mark, it does not also split cells.
            tell = self._notes.add if self._delimiter == "," else self._notes.warn
            tell(
                f"the point in {quoted(cell)} is read as a decimal point, not for thousands (--decimal)",
                "decimal",
            )
            return "."
        raise ValueError(
            f"{quoted(cell)} could have decimals or thousands; name the decimal mark with "
            "--decimal comma or --decimal point"
        )

    @cached_property
    def _marks_seen(self) -> set[str]:
        marks: set[str] = set()
        texts = "\0".join(
            cell for cell in self._cells() if isinstance(cell, str) and len(cell) <= _LONGEST_CHARACTERS
        )
        for shape in set(texts.translate(_DIGITS_ALIKE).split("\0")):
            readings = _readings(tidy(shape).rstrip("abcdefghijklmnopqrstuvwxyzí "))
            if len(readings) == 1:
                marks.update(readings)
        return marks


def _readings(text: str) -> dict[str, Decimal]:
    """The number's value under each decimal mark that it can have."""
    text = _GROUPS.sub("", text)
    return {
        mark: Decimal(text.replace("," if mark == "." else ".", "").replace(",", "."))
        for mark, spelling in _SPELLINGS.items()
        if spelling.fullmatch(text)
    }


def _clock_length(clock: re.Match[str], unit: str | None) -> Decimal:
    first, second, third, fraction = clock.groups()
    if third is None and (fraction or unit in ("min", "s")):
        first, second, third = "0", first, second
    elif third is None and unit != "h":
        raise ValueError(
            f"{quoted(clock[0])} could be hours and minutes (--unit h) or minutes and seconds (--unit min)"
        )
    seconds = (
        int(first) * 3600 + int(second) * 60 + Decimal((third or "0") + (fraction or "").replace(",", "."))
    )
    return seconds * SECOND
