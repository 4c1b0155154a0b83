"""Columns that mean something to whoever made the table, and that admitd does not honour."""

import re
import shlex
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from admitd.protocol.wording import quoted
from admitd.tables.dates import Dates
from admitd.tables.grid import Hints, Notes, Row, as_text, listed
from admitd.tables.header import Layout
from admitd.tables.rows import Rows
from admitd.tables.titles import Column, name_of

_NOTHING = re.compile(r"(?i)|0[0.,:\s]*(%|[a-z]*)|-|none|null|nan|n/?a|\[\]|false|falsch|faux|no|nein|non")
_YES = re.compile(r"(?i)|1|x|y|yes|true|ja|wahr|oui|vrai|s[ií]")
_OPEN = re.compile(
    "open|new|todo|pending|notstarted|backlog|queued|planned|released|confirmed|active|doing|inprogress"
    "|unresolved|offen|neu|geplant|freigegeben|inarbeit|ouverte?|afaire|encours|abiert[oa]|pendiente|apert[oa]"
)
_CLOSED = re.compile(
    r"(?i)done|completed?|finished|closed|cancell?ed|shipped|erledigt|fertig|abgeschlossen|storniert"
    r"|termin(ée?|ad[oa])|complet(ad|at)[oa]|cerrad[oa]|chius[oa]|conclu[ií]d[oa]|gereed|afgerond"
)
_OWNER = "(job|task|order|issue|work|operation|op|current|planned|plan|scheduled|earliest|assigned|required)?"
_NUMBERED = "s?(id|no|nr|num|number|name|namen?|names|code|type|group|category|level|list|ids)?"
_DATE_OF = "(date|fecha|data)(de|di)?"


def _has_any(values: list[str], _hints: Hints) -> bool:
    return not all(map(_NOTHING.fullmatch, values))


def _varies(values: list[str], _hints: Hints) -> bool:
    return len({value.casefold() for value in values}) > 1


def _has_number(values: list[str], _hints: Hints) -> bool:
    return any(re.search("[1-9]", value) for value in values)


def _has_several(values: list[str], _hints: Hints) -> bool:
    return not all(re.fullmatch("(1([.,]0+)?)?", value) for value in values)


def _has_no(values: list[str], _hints: Hints) -> bool:
    return not all(map(_YES.fullmatch, values))


def _is_not_open(values: list[str], _hints: Hints) -> bool:
    return not all(_NOTHING.fullmatch(value) or _OPEN.fullmatch(name_of(value[:50])) for value in values)


def _starts_later(values: list[str], hints: Hints) -> bool:
    dates = Dates(lambda: values, replace(hints, day_ends=0), Notes())
    starts = (dates.instant(value) for value in values if not _NOTHING.fullmatch(value))
    try:
        return any(start is None or hints.start is None or start > hints.start for start in starts)
    except ValueError:
        return True


class Caveat(NamedTuple):
    title: str  # A pattern for the column's name, in English, German, French, Spanish, Italian and the like.
    matters: Callable[[list[str], Hints], bool]  # Given the column's distinct cells.
    text: str
    subject: str = ""  # Of a warning that says as much.


_STILL_TO_DO = (
    "every row is taken for a job still to do, though it holds {values}; choose rows with --where {where}"
)
_STATUS = Caveat(
    f"{_OWNER}(status|state|stage|statut|estado|stato|etat|zustand|resolution){_NUMBERED}|.*status|progress"
    "|(is|percent|pct|due)?(work)?(done|completed?|finished|closed|cancell?ed|resolved|archived)(at|on|date)?"
    "|erledigt|fertig|abgeschlossen|fortschritt|termine|acheve|avancement|complet(ad|at)o|avance",
    _is_not_open,
    _STILL_TO_DO,
)
_CAVEATS = [
    _STATUS,
    Caveat("(is)?(active|enabled|ready|aktiv|actif|activo)", _has_no, _STILL_TO_DO),
    Caveat(
        f"{_OWNER}(machine|resource|(work)?station|workcent(er|re)|line|equipment|printer|server|node|processor"
        "|partition|worker|operator|assignee|assignedto|technician|maschine|anlage|arbeitsplatz|bearbeiter"
        f"|ressourcen?|poste(decharge|detravail)?|responsable|maquina|recurso|macchina|risorsa|maszyna){_NUMBERED}",
        _varies,
        "the jobs of {values} are all put on one resource; take one at a time with --where {where}, "
        "or if any can do any job, set --lanes",
    ),
    Caveat(
        f"{_OWNER}(release(?!note|version|name)|ready|arriv|earliest|notbefore|freigabe|fruhest).*"
        "|r[ij]?(time)?|rdates?|availab(le|ility)((from|at|on|date|after)(time)?)?|disponible(le|desde)"
        f"|({_OWNER}|early|eck|{_DATE_OF})(start|beginn?|anfang|debut|inicio|inizio|comienzo)(s|ing)?"
        "(date|time|datetime|at|on|after|from|datum|termin|noearlierthan)?|scheduled(date)?|wait",
        _starts_later,
        "admitd has no release dates, and any job may start at once; "
        "leave later jobs out with --where, or move --start",
    ),
    Caveat(
        f"({_OWNER}|temps?o?d[ei])(setup|changeover|teardown|prep(aration|aracion)?|rue?st(en)?|reglage"
        "|attrezzaggio)(times?|zeit|duration){0,2}",
        _has_any,
        "set-up time is not counted; add it to each duration with --setup-column {title}",
    ),
    Caveat(
        "(immediate)?(predecess?(or[ai]?|eur|ore)|successor|preds?|preced(es|ence|ent)|prerequisite|depends(on)?"
        f"|dependenc(y|ies)|deps|after|blockedby|blocks|requires|vorganger){_NUMBERED}",
        _has_any,
        "jobs run by deadline, not after one another; take those that wait for none with --where {blank}",
    ),
    Caveat(
        f"{_OWNER}(priorit(y|at?|e|ies|eit)|prioridade?|prio|pri|urgency|importance|severity){_NUMBERED}",
        _varies,
        "the most jobs are taken, however much each matters; put some first with --priority-column {title}",
    ),
    Caveat(
        "outlinelevel|gliederungsebene",
        _varies,
        "a summary counts as a job beside its own parts; choose a level with --where {where}",
    ),
    Caveat(
        f"(instance|scenario|problem|dataset){_NUMBERED}",
        _varies,
        "{values} are decided as one batch; take one at a time with --where {where}",
    ),
    Caveat(
        "(due|deadline)?(timezone|tz)",
        _has_any,
        "times with no offset are all in one --zone, though it holds {values}",
    ),
    Caveat(
        r"[^a-z]*[^\x00-\x7f][^a-z]*",
        lambda values, hints: not hints.where and _varies(values, hints),
        "admitd cannot read such titles; if one is a status, machine or start date, choose rows with --where",
    ),
]
_QUANTITY = Caveat(
    ".*(quantit[yea]|qty|menge|anzahl|stuck|cantidad).*|(order|batch|lot)?(pieces|pcs|units|count|size)",
    _has_several,
    "durations are not multiplied by it; give whole jobs' times with --duration-column",
)
_FOR_EACH = re.compile(
    r"(?i)(\bper|\bpro|\bpar|\bpor|_per|\bje|/)[\W_]*(unit|pi[eè][cz]|pc|part|item|st|ea)"
    r"|each|cycle|takt|st(ü|ue)ck|unitai?r|(unit|piece|std\.?|standard).?time"
)
_MORE_WORK = Caveat(
    "(?!.*(avail|capacity|rate|cost|price|lead|due|deadline)).*",
    _has_number,
    "it is a length of time, and is no part of the duration; "
    "confirm or change that with --duration-column, or add it with --setup-column {title}",
    subject="duration",
)


def suspects(layout: Layout, sample: list[Row], hints: Hints) -> dict[Column, Caveat]:
    """The unused columns whose titles or first cells call for a closer look."""
    found = {}
    duration = layout.roles.get("duration")
    for column in layout.unused:
        # With a unit, such as `machine hours` or `available_hours`, only a title that can be a time counts.
        name = f"{column.name}time" if column.unit else column.name
        if name.endswith(("customfield", "issuelink")):  # As Jira has them: Custom field (Start date).
            name = name_of(column.remark)
        caveats = list(_CAVEATS)
        if duration and _FOR_EACH.search(duration.title):
            caveats.append(_QUANTITY)
        if _is_length(column) and "duration" not in hints.columns:
            caveats.append(_MORE_WORK)
        cells = (str(cell) for _, cells in sample for cell in cells[column.position : column.position + 1])
        if caveat := next((caveat for caveat in caveats if re.fullmatch(caveat.title, name)), None):
            found[column] = caveat
        elif any(map(_CLOSED.fullmatch, cells)):  # A board's list or section can have any title.
            found[column] = _STATUS
    return found


def _is_length(column: Column) -> bool:
    """Days are more often a lead time or an age, and an m may be metres."""
    if column.unit == "min":
        return "min" in column.title.casefold()
    return column.unit in ("s", "h") or column.name == "timelimit"


def warn(suspected: dict[Column, Caveat], rows: Rows, hints: Hints, notes: Notes) -> None:
    """Once of each kind, unless the cells or a --where show that it makes no difference."""
    kinds: dict[str, list[Column]] = defaultdict(list)
    values = {column: list(dict.fromkeys(map(as_text, rows[column]))) for column in suspected}
    for column, caveat in suspected.items():
        is_chosen = rows.is_filtered_by(column) and caveat.matters is not _varies
        if not is_chosen and caveat.matters(values[column], hints):
            kinds[caveat.text].append(column)
    for text, (column, *others) in kinds.items():
        title = column.title[:60]
        cause = text.format(
            values=listed(map(quoted, values[column]), 4),
            title=shlex.quote(title),
            where=shlex.quote(f"{title}=VALUE"),
            blank=shlex.quote(f"{title}="),
        )
        nor = f", nor is {listed(others, 6)}" if others else ""
        notes.warn(f"{column} is not honoured{nor}: {cause}", suspected[column].subject)
