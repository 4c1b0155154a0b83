"""`admitd quote`."""

from collections.abc import Callable
from contextlib import suppress
from datetime import date, datetime, timedelta, tzinfo
from typing import Any
from uuid import uuid4

import click
import msgspec

from admitd.cli import options, talking
from admitd.client import Client, quotes
from admitd.client.copies import Copy
from admitd.config.hours import find_zone
from admitd.core.errors import InputError
from admitd.display.notation import Notation
from admitd.display.quotes import sentences
from admitd.display.terminal import print_line
from admitd.engine.quotes import Quote
from admitd.protocol.fields import Field
from admitd.protocol.requests import JOB_FIELDS, JobRequest
from admitd.protocol.times import EARLIEST_WALL_TIME_US, from_seconds, parse_duration, parse_instant, seconds

# The other fields make no difference to when a job fits.
_FIELDS = {
    name: field
    for name, field in JOB_FIELDS.items()
    if name not in ("id", "duration", "deadline", "due_in", "data", "time_limit", "retries")
}
_METAVARS = {"instant": "TIME", "wait": "DURATION", "number": "N", "integer": "N", "words": "NAME"}


def _field_option(name: str, field: Field) -> Callable[[Any], Any]:
    return click.option(
        f"--{name.replace('_', '-')}",
        *["--machine"] * (name == "needs"),
        name,
        multiple=field.holds == "words",
        type={"number": float, "integer": int}.get(field.holds, str),
        metavar=_METAVARS.get(field.holds, "TEXT"),
        help=field.about + " Repeatable." * (field.holds == "words"),
    )


@click.command()
@click.argument("resource")
@click.argument("duration")
@click.option(
    "--by", metavar="TIME", help="Say whether it fits by then and, if not, what would have to move."
)
@click.option(
    "--valid",
    default="15m",
    show_default=True,
    metavar="DURATION",
    callback=options.time_callback(parse_duration),
    help="How long the answer is to hold.",
)
@options.together(*(_field_option(name, field) for name, field in _FIELDS.items()))
@talking.at
@talking.one_request
def quote(
    resource: str,
    duration: str,
    by: str | None,
    valid: int,
    at: float | datetime | None,
    as_json: bool,
    **flags: Any,
) -> None:
    """Say when a job of DURATION could be finished on RESOURCE. It promises nothing.

    The time that it gives is accepted as a deadline for as long as --valid, unless another job is accepted
    or one overruns. Times are in the resource's zone if it has one, and a date means the end of that day.

    \b
    Examples:
      admitd quote shop 6h
      admitd quote shop 6h --by '2027-03-09 12:00' --valid 1h
      admitd quote gpu 20m --needs 80gb --start-in 2h --json
    """
    given = {name: value for name in _FIELDS if (value := flags.pop(name)) not in (None, ())}

    async def ask(client: Client) -> tuple[Quote, Notation]:
        copy = await Copy.read(client, resource)
        if not copy.seq:
            click.echo(f"admitd: there is no resource {resource!r} yet; check the name", err=True)
        talking.require_no_days(duration, "duration", copy.rules)
        zone = find_zone(copy.rules.zone) if copy.rules and copy.rules.zone else None
        now = from_seconds((await client.query(resource, limit=0)).at)
        if at is not None:
            now = max(now, _checked(at, "--at", 0))
        deadline = None if by is None else _instant(by, "--by", zone, now, ends_day=True)
        answer = await quotes.ask(client, copy, _job(duration, given, zone, now), now, valid, deadline)
        return answer, Notation(answer.at, zone).under(copy.rules)

    answer, notation = talking.call(ask, **flags)
    if as_json:
        click.echo(msgspec.json.encode(answer))
        return
    for sentence in sentences(answer, notation):
        print_line(sentence)
    if notation.zone and notation.moment(answer.at):
        print_line(f"Times are in {notation.zone}.", "dim")


def _job(duration: str, given: dict[str, Any], zone: tzinfo | None, now: int) -> JobRequest:
    fields = {"id": f"quote-{uuid4()}", "duration": options.number_or_text(duration)}
    for name, value in given.items():
        match _FIELDS[name].holds:
            case "instant":
                value = seconds(_instant(value, f"--{name.replace('_', '-')}", zone, now))
            case "wait" | "length":
                value = options.number_or_text(value)
            case "words":
                value = [word.strip() for words in value for word in words.split(",")]
        fields[name] = value
    try:
        return msgspec.convert(fields, JobRequest)
    except msgspec.ValidationError as error:
        raise InputError(f"the job is not valid: {error}") from None


def _instant(text: str, flag: str, zone: tzinfo | None, now: int, ends_day: bool = False) -> int:
    """A length with a unit counts from now."""
    with suppress(ValueError):
        if ":" not in text:
            return now + parse_duration(text)
    with suppress(ValueError, OverflowError):
        if ends_day and "-" in text:
            text = f"{date.fromisoformat(text) + timedelta(days=1)}T00:00"
    try:
        return _checked(talking.read_time(text, zone, seconds(now)), flag, now)
    except ValueError as error:
        raise InputError(f"{flag}: {error}") from None


def _checked(time: float | datetime, flag: str, now: int) -> int:
    if (
        now >= EARLIEST_WALL_TIME_US
        and not isinstance(time, datetime)
        and time < seconds(EARLIEST_WALL_TIME_US)
    ):
        raise InputError(
            f"{flag}: a bare number is a Unix time; give a time such as 14:00, or a length such as 4h"
        )
    try:
        return parse_instant(time.isoformat() if isinstance(time, datetime) else time, wall_clock=False)
    except ValueError as error:
        raise InputError(f"{flag}: {error}") from None
