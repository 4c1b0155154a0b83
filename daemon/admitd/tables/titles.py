"""What a column's title says: its name, and its unit."""

import re
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

from admitd.protocol.wording import quoted
from admitd.tables.contents import Contents, contents_of
from admitd.tables.numbers import UNIT_OF_WORD, unaccented

_BRACKETS = re.compile(r"[(\[{]([^()\[\]{}]*)[)\]}]")
_SYMBOL = re.compile("[ptw][ij]?|d[ij]")  # The textbook's letters, as in "Processing time (p)".
_LONG_UNITS = (
    "(?:milli|micro)?seconds|minutes|hours|days|weeks|hrs|secs|sekunden|minuten|stunden|heures|horas"
)
_JOINED = re.compile(
    rf"({_LONG_UNITS})(.+)|(.+?)({_LONG_UNITS}|(?<=arbeits)tage|(?<=werk)tage|(?<=personen)tage)"
)
_UNITS_OF_NO_FIXED_SIZE = {"shifts", "months", "quarters", "years"}
_OTHER_MEANINGS = {"min", "second", "sec", "std", "us", "ms", "ore", "dia"}  # As a title's first word.
# In the singular, a day or a week is one of the calendar unless it qualifies an effort. So is an hour alone.
_CALENDAR = re.compile(
    r"(?!.*(dur|dauer|effort|estimate|time|\bman |person))"
    r".*\b(day|dy|week|wk|woche|semaine|semana|jour|dia)\b.*|hour|stunde|heure|hora|minute|second"
)


@dataclass(frozen=True, eq=False)
class Column:
    position: int  # From 0.
    title: str
    name: str = ""  # The title in lower case, without blanks, brackets and a unit at its end.
    stem: str = ""  # The same, with "time" in the place of its unit: hours_needed is "timeneeded".
    unit: str | None = None
    remark: str = ""  # What was in brackets, if not a unit.
    is_calendar: bool = False  # Such as `Week` or `Work day`: it says when, and not for how long.
    sample: tuple[str, ...] = ()  # Its cells in the first rows, without the empty ones.

    @cached_property
    def contents(self) -> Contents:
        return contents_of(self.sample)

    @property
    def sure_unit(self) -> str | None:
        """An m may be metres."""
        return None if self.unit == "min" and "min" not in self.title.casefold() else self.unit

    @property
    def argument(self) -> str:
        """For a flag: its title, if that is safe to type and is no other column's number."""
        return (
            self.title if re.fullmatch(r"[^\W\d][^\x00-\x1f]{0,60}", self.title) else str(self.position + 1)
        )

    def __str__(self) -> str:
        return quoted(self.title) if self.title else f"column {self.position + 1}"


def columns_of(cells: list[object]) -> list[Column]:
    columns = [
        replace(_parse(str(cell)[:200]), position=at, title=str(cell)) for at, cell in enumerate(cells)
    ]
    textbook = any(_SYMBOL.fullmatch(column.remark) for column in columns)
    for position, column in enumerate(columns):
        if textbook and column.remark == "d":  # Beside "Processing time (p)", "Due date (d)" is not in days.
            columns[position] = replace(column, unit=None, remark="")
        elif column.remark and (column.unit or _SYMBOL.fullmatch(column.remark)):
            columns[position] = replace(column, remark="")
    return columns


def name_of(title: str) -> str:
    return _parse(title).name


def unit_of(cell: object) -> str | None:
    """The unit in a cell that holds nothing else."""
    text = re.sub(r"(?<=\w)\(s\)", "s", unaccented(str(cell)[:30]).casefold())
    return UNIT_OF_WORD.get(text.strip("()[]. "))


@lru_cache(maxsize=4096)
def _parse(title: str) -> Column:
    text = re.sub("[$€£] ?/", "cost per ", unaccented(title))
    remark = " ".join(_BRACKETS.findall(text)).casefold().strip(" .").replace("_", "")
    words = _words(re.sub(r"#\s*$", " no", _BRACKETS.sub(" ", text)))
    if re.fullmatch("h+:m+(:s+)?|m+:s+", remark):
        return Column(0, title, "".join(words), "", "h" if remark[0] == "h" else "min", remark)
    parts = [part for word in words for part in _unjoined(word)]
    places = [place for place in range(len(parts)) if _is_unit(parts, place)]
    units = {UNIT_OF_WORD[parts[place]] for place in places}
    units = units if parts and len(parts) - 1 in places else _units_in(remark) or units
    stem = "".join("time" if place in places else part for place, part in enumerate(parts))
    stem = re.sub("(?<!due)intime", "time", stem)
    if places and words[-1] == parts[places[-1]]:
        words.pop()
        if words[-1:] == ["in"] and words != ["due", "in"]:
            words.pop()
    if len(units) != 1:
        remark = remark or next((word for word in words if word in _UNITS_OF_NO_FIXED_SIZE), "")
        return Column(0, title, "".join(words), "", None, title if units else remark)
    is_calendar = _CALENDAR.fullmatch(" ".join(parts)) is not None
    return Column(
        0, title, "".join(words), stem if places else f"{stem}time", units.pop(), remark, is_calendar
    )


def _is_unit(words: list[str], place: int) -> bool:
    word = words[place]
    if word not in UNIT_OF_WORD or words[place - 1 : place] == ["per"]:
        return False
    if place == 0:
        return len(word) > 1 and (len(words) == 1 or word not in _OTHER_MEANINGS)
    return len(word) > 1 or place == len(words) - 1 or word in "hs"


def _units_in(remark: str) -> set[str]:
    """Such as `h`, `in days` or `est. hours`. With a number, as in `100 ms`, it is no unit of ours."""
    if remark != "w" and (unit := UNIT_OF_WORD.get(remark.removeprefix("in "))):
        return {unit}
    words = [
        part for word in re.sub(r"(/| per ).*", "", remark).split() for part in _unjoined(word.strip(".,"))
    ]
    words = [part for word in words for part in word.split("-") if part not in ("d", "m", "w")]
    return (
        set() if re.search(r"\d", remark) else {UNIT_OF_WORD[word] for word in words if word in UNIT_OF_WORD}
    )


def _words(text: str) -> list[str]:
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).casefold())


def _unjoined(word: str) -> list[str]:
    joined = None if word in UNIT_OF_WORD else _JOINED.fullmatch(word)
    return [part for part in joined.groups() if part] if joined else [word]
