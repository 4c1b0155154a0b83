"""Columns that mean something to whoever made the table, and that admitd does not honour."""

import re
import shlex
from typing import NamedTuple

from admitd.protocol.errors import quoted
from admitd.tables.columns import Layout
from admitd.tables.grid import Notes, as_text, listed
from admitd.tables.rows import Rows
from admitd.tables.titles import Column

_HARMLESS = re.compile(
    r"(?i)|0[0.,:\s]*(%|[a-z]*)|-|none|null|nan|n/?a|\[\]|false|no|open|new|to.?do|pending|not started"
)
_OWNER = "(job|task|order|issue|work|operation|op|current|planned|plan|scheduled|earliest|assigned|required)?"
_NUMBERED = "s?(id|no|nr|num|number|name|names|code|type|group|category|level|list|ids)?"


class _Caveat(NamedTuple):
    title: str  # A pattern for the column's name or stem.
    text: str
    only_if_varied: bool = False


_CAVEATS = [
    _Caveat(
        f"{_OWNER}(status|state|stage|statut|estado|etat|zustand|resolution){_NUMBERED}|.*status"
        "|(is|percent|pct)?(work)?(done|completed?|finished|closed|cancell?ed|resolved|erledigt)(at|on|date)?|progress",
        "every row is taken for a job still to do, though it holds {values}; "
        "choose rows with --where {where}",
    ),
    _Caveat(
        f"{_OWNER}(machine|maschine|maquina|resource|ressource|(work)?station|workcent(er|re)|arbeitsplatz|line"
        f"|equipment|printer|server|node|processor|worker|operator|assignee|assignedto|technician){_NUMBERED}",
        "the jobs of {values} are all put on one resource; take one at a time with --where {where}, "
        "or if any can do any job, set --lanes",
        only_if_varied=True,
    ),
    _Caveat(
        f"{_OWNER}(release|ready|arriv|earliest|notbefore).*|r[ij]?(time)?|rdates?"
        "|availab(le|ility)((from|at|on|date|after)(time)?)?"
        f"|{_OWNER}(start|begin|beginn|debut|inicio)(s|ing)?(date|time|datetime|at|on|after|from|datum|termin)?"
        "|startnoearlierthan|date(de)?debut|scheduled|wait",
        "admitd has no release dates, and any job may start at once; "
        "leave later jobs out with --where, or move --start",
    ),
    _Caveat(
        f"{_OWNER}(setup|changeover|teardown|prep(aration)?|rust|ruest|reglage)(times?|zeit|duration)?",
        "set-up time is not counted; add it to each duration with --setup-column {title}",
    ),
    _Caveat(
        f"(immediate)?(predecessor|successor|preds?|preced(es|ence|ent)|prerequisite|depends(on)?|dependenc(y|ies)"
        f"|deps|after|blockedby|blocks|requires|vorganger){_NUMBERED}",
        "jobs run by deadline, not after one another; take those that wait for none with --where {blank}",
    ),
    _Caveat(
        f"{_OWNER}(priority|priorit(at|e|ies)|prioridad|prio|pri|urgency|importance|severity){_NUMBERED}",
        "the most jobs are taken, however much each matters; put some first with --priority-column {title}",
        only_if_varied=True,
    ),
    _Caveat(
        f"(instance|scenario|problem|dataset){_NUMBERED}",
        "{values} are decided as one batch; take one at a time with --where {where}",
        only_if_varied=True,
    ),
    _Caveat(
        "(due|deadline)?(timezone|tz)", "times with no offset are all in one --zone, though it holds {values}"
    ),
]
_QUANTITY = re.compile("(order|batch|lot)?(quantity|qty|pieces|pcs|units|count|menge|anzahl|stuck|size)")
_FOR_EACH = re.compile(
    r"(?i)(\bper|\bpro|_per|\bje|/)[\W_]*(unit|piece|pc|part|item|st)|each|cycle|unit.?time"
)


def suspects(layout: Layout) -> dict[Column, _Caveat]:
    """The unused columns whose titles call for a warning."""
    found = {}
    duration = layout.roles.get("duration")
    for column in layout.unused:
        # With a unit, such as `machine hours` or `available_hours`, only a title that can be a time counts.
        name = f"{column.name}time" if column.unit else column.name
        if caveat := next((caveat for caveat in _CAVEATS if re.fullmatch(caveat.title, name)), None):
            found[column] = caveat
        elif duration and _QUANTITY.fullmatch(name) and _FOR_EACH.search(duration.title):
            text = "durations are not multiplied by it; give whole jobs' times with --duration-column"
            found[column] = _Caveat("", text)
    return found


def warn(layout: Layout, rows: Rows, notes: Notes) -> None:
    """Of each suspect, unless its cells or a --where show that it makes no difference."""
    for column, caveat in suspects(layout).items():
        values = list(dict.fromkeys(map(as_text, rows[column])))
        if caveat.only_if_varied:
            matters = len({value.casefold() for value in values}) > 1
        else:
            matters = not (rows.is_filtered_by(column) or all(map(_HARMLESS.fullmatch, values)))
        if matters:
            title = column.title[:60]
            text = caveat.text.format(
                values=listed(map(quoted, values), 4),
                title=shlex.quote(title),
                where=shlex.quote(f"{title}=VALUE"),
                blank=shlex.quote(f"{title}="),
            )
            notes.warn(f"{column} is not honoured: {text}")
