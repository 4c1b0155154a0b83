"""A decision for other programs: CSV for spreadsheets, and JSON."""

import csv
import io
import json
import re
from collections.abc import Mapping
from typing import Any

import msgspec

from admitd.display.notation import Notation
from admitd.display.printable import printable
from admitd.display.sentences import AskedJob, explanations, in_running_order
from admitd.protocol.answers import Decision
from admitd.protocol.times import from_seconds, seconds

_HEADER = "id,outcome,duration,granted,deadline,start,finish,max_duration,earliest_deadline,why"
_NEEDLESS_POINT = re.compile(rb"\.0[,\]}]")
# Some spreadsheets take the full-width forms too.
_FORMULA = re.compile(r"\s*[-=+@\uff0d\uff1d\uff0b\uff20]")


def as_csv(decision: Decision, asked: Mapping[str, AskedJob], notation: Notation) -> str:
    """Accepted jobs as they run, then the rejected. Lengths are seconds; times are seconds or RFC 3339."""

    def length(value: float | None) -> float | None:
        return None if value is None else seconds(from_seconds(value))

    def time(value: float | None) -> float | str | None:
        moment = None if value is None else notation.moment(value)
        return moment.isoformat() if moment else length(value)

    pooled = decision.settings is not None and decision.settings.lanes > 1
    has_machines = decision.settings is not None and bool(decision.settings.machines)
    text = io.StringIO()
    # Quoted text stays in one cell even where a spreadsheet splits at semicolons.
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    text.write(_HEADER + ",lane" * pooled + ",machine" * has_machines + "\n")
    for job in in_running_order(decision.accepted):
        lengths = map(length, (asked[job.id].duration, job.duration))
        times = map(time, (job.deadline, job.start, job.finish))
        where = [job.lane] * pooled + [spreadsheet_text(job.machine or "")] * has_machines
        writer.writerow([spreadsheet_text(job.id), "accepted", *lengths, *times, None, None, None, *where])
    for lost, why in zip(decision.rejected, explanations(decision, asked, notation), strict=True):
        wanted = asked[lost.id]
        request = [
            wanted.duration,
            0,
            None if wanted.inherits_deadline else time(wanted.deadline),
            None,
            None,
        ]
        offer = [length(lost.max_duration), time(lost.earliest_deadline)]
        writer.writerow(
            [
                spreadsheet_text(lost.id),
                spreadsheet_text(lost.reason),
                *request,
                *offer,
                printable(why),
                *[None] * (pooled + has_machines),
            ]
        )
    return text.getvalue()


def as_json(decision: Decision) -> bytes:
    """The message as the daemon writes it, except that invisible characters are written as escapes."""
    message = msgspec.json.encode(decision)
    if _NEEDLESS_POINT.search(message):
        message = msgspec.json.encode(_whole(msgspec.to_builtins(decision)))
    if (message.isascii() and b"\x7f" not in message) or (text := message.decode()).isprintable():
        return message
    return "".join(c if c.isprintable() else json.dumps(c)[1:-1] for c in text).encode()


def spreadsheet_text(text: str) -> str:
    text = printable(text)
    return f"'{text}" if _FORMULA.match(text) else text


def _whole(value: Any) -> Any:
    """Decoding made 4.0 of the daemon's 4."""
    if isinstance(value, float):
        return int(value) if value.is_integer() else value
    if isinstance(value, dict):
        return {key: _whole(member) for key, member in value.items()}
    return [_whole(item) for item in value] if isinstance(value, list) else value
