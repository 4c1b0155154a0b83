"""The titles that people give their columns, as patterns for a name in lower case and without blanks."""

import re

from admitd.tables.titles import Column, name_of

_THING = "(job|task|order|workorder|auftrags?|activity|operation|process|request|ticket|item)s?"
_NUMBER = "(id|ids|no|nr|num|number|nummer|index|key|code|ref|reference|identifier)"
_EFFORT = "(processing|process|proc|run|running|execution|exec|service|burst|cycle|machine|work|job|task|p)"
_PLANNED = (
    "(est|estim(ated?|ee?s?|ad[oa]s?)|expected|plan(ned)?|budget(ed)?|original|required|req|needed|total|std"
    "|standard|labou?r|lbr|man|person|work(ing)?|business|effort|prevue?s?|soll|geplante?|geschatzte?|arbeits"
    "|of|to(complete|finish|do)|per(job|task|order|unit|piece|part|item))"
)
ANY_LENGTH = "-"  # Stands for a title that says no more than that it is in hours, minutes or seconds.
# By role, from best to worst. Two of one rank are a doubt.
TITLES = {
    "id": [
        "id",
        f"job{_NUMBER}",
        "jobs?(name)?",
        _THING + _NUMBER,
        f"{_THING}(name)?",
        _NUMBER,
        "name|label|title|j",
        "issuekey",
    ],
    "duration": [
        f"({_THING}|est|estimated|expected)?durations?|{_EFFORT}times?|processing|p[ij]|dauer|du(ree|racion|racao|rata)",
        "p|dur|pt|length|time|effort|work|estimate|time(required|needed)|wcet|bearbeitungszeit|",
        ".*(duration|processingtime|runtime).*",
        f"{_PLANNED}{{0,3}}{_EFFORT}?(time|estimate|effort){_PLANNED}{{0,2}}(time)?|remaining(estimate|work)|walltime",
        ANY_LENGTH,
    ],
    "deadline": [
        f"({_THING})?(deadline|due)(date|time|datetime|at|by|on)?s?|ddates?|d[ij]|termin|frist|echeance|p[lr]azo",
        "d|dd|(finish|complete|need|needed|required|deliver|ship)by|deliver(y)?(date|time)|liefertermin|fallig"
        "|vencimi?ento|scadenza|(fecha|dat[ae])limite",
        ".*(deadline|duedate).*",
        "(end|finish|target|promised?)date",
    ],
    "due_in": ["due(in|within|after)|relativedeadline"],
    "value": ["values?", "weights?|w[ij]?|profit|worth|reward|wert|gewicht"],
}

_OWNER = "(job|task|order|issue|work|operation|op|current|planned|plan|scheduled|earliest|assigned|required)?"
_NUMBERED = "s?(id|no|nr|num|number|name|namen?|names|code|type|group|category|level|list|ids)?"
# What counts only if a flag says so.
_MEANINGS = {
    "status": f"{_OWNER}(status|state|stage|statut|estado|stato|etat|zustand|resolution){_NUMBERED}|.*status"
    "|(is|percent|pct|due)?(work)?(done|completed?|finished|closed|cancell?ed|resolved|archived)(at|on|date)?"
    "|progress|erledigt|fertig|abgeschlossen|fortschritt|termine|acheve|avancement|complet(ad|at)o|avance",
    "active": "(is)?(active|enabled|ready|aktiv|actif|activo)",
    "machine": f"{_OWNER}(machine|resource|(work)?station|workcent(er|re)|line|equipment|printer|server|node"
    "|processor|partition|worker|operator|assignee|assignedto|technician|maschine|anlage|arbeitsplatz"
    "|bearbeiter|ressourcen?|poste(decharge|detravail)?|responsable|maquina|recurso|macchina|risorsa|maszyna)"
    + _NUMBERED,
    "not_before": f"{_OWNER}(release(?!note|version|name)|ready|arriv|earliest|notbefore|freigabe|fruhest).*"
    "|r[ij]?(time)?|rdates?|availab(le|ility)((from|at|on|date|after)(time)?)?|disponible(le|desde)"
    f"|({_OWNER}|early|eck|(date|fecha|data)(de|di)?)(start|beginn?|anfang|debut|inicio|inizio|comienzo)"
    "(s|ing)?(date|time|datetime|at|on|after|from|datum|termin|noearlierthan)?|scheduled(date)?|wait",
    "setup": f"({_OWNER}|temps?o?d[ei])(setup|changeover|teardown|prep(aration|aracion)?|rue?st(en)?|reglage"
    "|attrezzaggio)(times?|zeit|duration){0,2}",
    "after": "(immediate)?(predecess?(or[ai]?|eur|ore)|preds?|preced(ed?by|ence|ent)|prerequisite"
    f"|depends(on)?|dependenc(y|ies)|deps|after|follows|blockedby|requires|vorganger){_NUMBERED}",
    "needs": "needs|gpu(type|model)|constraints?",
    "start_in": "startin",
    "successors": f"(immediate)?(successor|precedes|blocks|nachfolger){_NUMBERED}",
    "priority": f"{_OWNER}(priorit(y|at?|e|ies|eit)|prioridade?|prio|pri|urgency|importance|severity)"
    + _NUMBERED,
    "price": f"({_THING}|total|net|sales?)?(price|value|revenue|amount|preis|umsatz|prix|precio|prezzo)"
    "(usd|eur|gbp)?",
    "outline": "outlinelevel|gliederungsebene",
    "instance": f"(instance|scenario|problem|dataset){_NUMBERED}",
    "zone": "(due|deadline)?(timezone|tz)",
    "quantity": ".*(quantit[yea]|qty|menge|anzahl|stuck|cantidad).*"
    "|(order|batch|lot)?(pieces|pcs|units|count|size)",
}
_NO_WORK = re.compile("avail|capacity|rate|cost|price|lead|due|deadline")


def meaning_of(column: Column) -> str | None:
    # With a unit, such as `machine hours` or `available_hours`, only a title that can be a time counts.
    name = f"{column.name}time" if column.unit else column.name
    if name.endswith(("customfield", "issuelink")):  # As Jira has them: Custom field (Start date).
        name = name_of(column.remark)
    return next((meaning for meaning, title in _MEANINGS.items() if re.fullmatch(title, name)), None)


def names_of(column: Column, role: str) -> list[str]:
    """What a role's patterns are tried on."""
    if column.is_calendar:
        return [column.name] if column.name and role != "duration" else []
    names = [column.name] if column.name or column.unit else []
    if column.stem and role not in ("deadline", "due_in"):  # `Delivery days` is more often a lead time.
        names.append(column.stem)
    is_short = column.sure_unit in ("s", "min", "h")  # Days are more often a lead time or an age.
    if (is_short or column.name == "timelimit") and not (_NO_WORK.search(column.name) or meaning_of(column)):
        names.append(ANY_LENGTH)
    return names
