"""What cells hold, by their looks alone. It is the evidence for or against a column's title."""

import re
from collections import Counter
from collections.abc import Iterable
from typing import Literal

from admitd.tables.dates import is_date, time_of_day
from admitd.tables.numbers import looks_like_length

Contents = Literal["nothing", "numbers", "lengths of time", "dates", "text"]

ERRORS = {"#N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#NULL!", "#SPILL!", "#CALC!", "#ERROR!"}
# Words that say there is no value. In a column that may be blank, they are blanks.
NONE = re.compile(r"(?i)[-\N{EN DASH}\N{EM DASH}]*|n/?a|na[nt]|none|\(?null\)?|unlimited|infinite")
# With those that say it is not known, such as Slurm's Partition_Limit. A word like `soon` is a mistake.
PLACEHOLDER = re.compile(
    rf"{NONE.pattern}|\?+|#\D+|#DIV/0!|tb[acd]|unknown|invalid|-?inf|not.?set|[a-z]+(_[a-z]+)+"
)
_NUMBER = re.compile(r"\W{0,2}\d[\d.,' ]*(e[+-]?\d+)?\W{0,2}")


def contents_of(cells: Iterable[str]) -> Contents:
    """What most of them hold."""
    kinds = Counter(_kind(cell[:100]) for cell in cells if not PLACEHOLDER.fullmatch(cell[:100]))
    return kinds.most_common(1)[0][0] if kinds else "nothing"


def _kind(cell: str) -> Contents:
    if is_date(cell):
        return "dates"
    if _NUMBER.fullmatch(cell):
        return "numbers"
    return "lengths of time" if looks_like_length(cell) or time_of_day(cell) is not None else "text"
