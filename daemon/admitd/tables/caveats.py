"""Columns that mean something to whoever made the table, and that admitd does not honour."""

import re
import shlex
import time
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from heapq import nlargest
from typing import NamedTuple

from admitd.protocol.wording import quoted
from admitd.tables.contents import NONE, contents_of
from admitd.tables.dates import Dates, is_date
from admitd.tables.grid import Hints, Notes, as_text, listed
from admitd.tables.header import Layout
from admitd.tables.rows import Rows
from admitd.tables.titles import Column, name_of
from admitd.tables.vocabulary import meaning_of

_NOTHING = re.compile(rf"{NONE.pattern}|0[0.,:\s]*(%|[a-z]*)|\[\]|false|falsch|faux|no|nein|non")
_YES = re.compile(r"(?i)|1|x|y|yes|true|ja|wahr|oui|vrai|s[ií]")
_OPEN = re.compile(
    "open|new|todo|pending|notstarted|backlog|queued|planned|released|confirmed|active|doing|inprogress"
    "|unresolved|offen|neu|geplant|freigegeben|inarbeit|ouverte?|afaire|encours|abiert[oa]|pendiente|apert[oa]"
)
_CLOSED = re.compile(
    r"(?i)done|completed?|finished|closed|cancell?ed|shipped|erledigt|fertig|abgeschlossen|storniert"
    r"|termin(ée?|ad[oa])|complet(ad|at)[oa]|cerrad[oa]|chius[oa]|conclu[ií]d[oa]|gereed|afgerond"
)
_FOR_EACH = re.compile(
    r"(?i)(\bper|\bpro|\bpar|\bpor|_per|\bje|/)[\W_]*(unit|pi[eè][cz]|pc|part|item|st|ea)"
    r"|each|cycle|takt|st(ü|ue)ck|unitai?r|(unit|piece|std\.?|standard).?time"
)


def _has_any(values: list[str], _hints: Hints) -> bool:
    return not all(map(_NOTHING.fullmatch, values))


def _varies(values: list[str], _hints: Hints) -> bool:
    return len({value.casefold() for value in values}) > 1


def _has_several(values: list[str], _hints: Hints) -> bool:
    return not all(re.fullmatch("(1([.,]0+)?)?", value) for value in values)


def _has_no(values: list[str], _hints: Hints) -> bool:
    return not all(map(_YES.fullmatch, values))


def _is_not_open(values: list[str], _hints: Hints) -> bool:
    return not all(_NOTHING.fullmatch(value) or _OPEN.fullmatch(name_of(value[:50])) for value in values)


def _starts_later(values: list[str], hints: Hints) -> bool:
    """Dates are held against the start, and any count but 0 is after it."""
    dates = Dates(lambda: values, replace(hints, day_ends=0), Notes())
    starts = (dates.instant(value) for value in _latest(values) if not _NOTHING.fullmatch(value))
    now = time.time_ns() // 1000 if hints.start is None else hints.start
    try:
        return any(start is None or start > now for start in starts)
    except ValueError:
        return True


def _has_later_date(values: list[str], hints: Hints) -> bool:
    return contents_of(values[:100]) == "dates" and _starts_later([*filter(is_date, _latest(values))], hints)


def _latest(values: list[str]) -> list[str]:
    """Dates such as 2027-03-01 sort as text, so a long column of them need not be parsed."""
    others = [value for value in values if value[4:8:3] != "--"]
    return others + nlargest(1, set(values).difference(others))


class Caveat(NamedTuple):
    matters: Callable[[list[str], Hints], bool]  # Given the column's distinct cells.
    text: str


_STILL_TO_DO = (
    "every row is taken for a job still to do, though it holds {values}; choose rows with --where {where}"
)
_AT_ONCE = "any job may start at once; if it must wait for this, give --not-before-column {title}"
# By the meaning of a title, or else of the cells.
_CAVEATS = {
    "status": Caveat(_is_not_open, _STILL_TO_DO),
    "active": Caveat(_has_no, _STILL_TO_DO),
    "machine": Caveat(
        _varies,
        "the jobs of {values} are all put on one resource; keep each on its own with --machine-column "
        "{title}, take one at a time with --where {where}, or if any can do any job, set --lanes",
    ),
    "not_before": Caveat(_starts_later, _AT_ONCE),
    "start_in": Caveat(_has_any, "any job may start at once; give --start-in-column {title}"),
    "needs": Caveat(_has_any, "any machine may run any job; give --needs-column {title}"),
    "dates": Caveat(_has_later_date, _AT_ONCE),
    "setup": Caveat(
        _has_any, "set-up time is not counted; add it to each duration with --setup-column {title}"
    ),
    "after": Caveat(_has_any, "jobs run by deadline, not after one another; give --after-column {title}"),
    "successors": Caveat(
        _has_any, "jobs run by deadline, not after one another; list what each follows, for --after-column"
    ),
    "priority": Caveat(
        _varies,
        "the most jobs are taken, however much each matters; put some first with --priority-column {title}",
    ),
    "outline": Caveat(
        _varies, "a summary counts as a job beside its own parts; choose a level with --where {where}"
    ),
    "instance": Caveat(_varies, "{values} are decided as one batch; take one at a time with --where {where}"),
    "zone": Caveat(_has_any, "times with no offset are all in one --zone, though it holds {values}"),
    "quantity": Caveat(
        _has_several, "durations are not multiplied by it; give whole jobs' times with --duration-column"
    ),
    "unreadable": Caveat(
        lambda values, hints: not hints.where and _varies(values, hints),
        "admitd cannot read such titles; if one is a status or a machine, give --where or --machine-column",
    ),
}


def suspects(layout: Layout, hints: Hints) -> dict[Column, Caveat]:
    """The unused columns that call for a closer look, unless a flag has said which column means that."""
    settled = {*hints.columns, *("dates" for role in hints.columns if role in ("not_before", "start_in"))}
    settled |= {"machine"} if "needs" in settled else set()
    if "duration" not in layout.roles or not _FOR_EACH.search(layout.roles["duration"].title):
        settled.add("quantity")
    meanings = {column: meaning_of(column) or _meaning_of_cells(column) for column in layout.unused}
    return {c: _CAVEATS[meaning] for c, meaning in meanings.items() if meaning in _CAVEATS.keys() - settled}


def _meaning_of_cells(column: Column) -> str:
    if any(map(_CLOSED.fullmatch, column.sample)):  # A board's list or section can have any title.
        return "status"
    if column.contents in ("dates", "nothing"):  # Later rows may fill it.
        return "dates"
    return "unreadable" if re.fullmatch(r"[^a-z]*[^\x00-\x7f][^a-z]*", column.name) else ""


def warn(suspected: dict[Column, Caveat], rows: Rows, hints: Hints, notes: Notes) -> None:
    """Once of each kind, unless the cells or a --where show that it makes no difference."""
    kinds: dict[str, list[Column]] = defaultdict(list)
    values = {column: list(dict.fromkeys(map(as_text, rows[column]))) for column in suspected}
    for column, caveat in suspected.items():
        is_chosen = rows.is_filtered_by(column) and caveat.matters is not _varies
        if not is_chosen and caveat.matters(values[column], hints):
            kinds[caveat.text].append(column)
    for text, (column, *others) in kinds.items():
        title = column.argument
        cause = text.format(
            values=listed(map(quoted, values[column]), 4),
            title=shlex.quote(title),
            where=shlex.quote(f"{title}=VALUE"),
        )
        nor = f", nor is {listed(others, 6)}" if others else ""
        notes.warn(f"{column} is not honoured{nor}: {cause}")
