"""`admitd pause`, `resume`, `set`, `close` and `open`."""

import math
import sys
import tomllib
from collections.abc import Awaitable, Callable
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any

import click
import msgspec

from admitd.cli import connection, options, talking
from admitd.client import Client, ControlReply
from admitd.config.resources import SETTINGS
from admitd.core.errors import InputError
from admitd.display import changes
from admitd.display.notation import Notation
from admitd.display.terminal import print_line
from admitd.protocol.times import END_OF_TIME_US, SECOND, parse_duration, seconds

At = float | datetime | None

_control_options = options.together(
    talking.dry_run,
    click.option("--create", is_flag=True, help="Allow a resource that has not been used yet."),
    talking.at,
    talking.one_request,
)


@click.command()
@click.argument("resource")
@click.option(
    "--until",
    metavar="TIME",
    callback=talking.time_callback,
    help="When it resumes by itself, in local time.",
)
@_control_options
def pause(resource: str, until: At, dry_run: bool, at: At, **how: Any) -> None:
    """Start no more jobs on RESOURCE. Running jobs go on, and waiting ones stay.

    New jobs are promised from --until on. Without it they are rejected, until `admitd resume`. For a
    breakdown, which stops the running job too, use `admitd close`.

    \b
    Examples:
      admitd pause gpu
      admitd pause gpu --until 14:00
    """
    if reply := _send(
        resource, lambda client: client.pause(resource, until=until, dry_run=dry_run, at=at), **how
    ):
        _print_pause(reply)


@click.command()
@click.argument("resource")
@_control_options
def resume(resource: str, dry_run: bool, at: At, **how: Any) -> None:
    """End a pause of RESOURCE.

    \b
    Example:
      admitd resume gpu
    """
    if reply := _send(resource, lambda client: client.resume(resource, dry_run=dry_run, at=at), **how):
        _print_pause(reply)


@click.command("set")
@click.argument("resource")
@click.argument("assignments", nargs=-1, metavar="[NAME=VALUE]...")
@click.option("--unset", multiple=True, metavar="NAME", help="Go back to the file's value. Repeatable.")
@_control_options
def set_settings(
    resource: str, assignments: tuple[str, ...], unset: tuple[str, ...], dry_run: bool, at: At, **how: Any
) -> None:
    """Change the settings of RESOURCE with no restart, or show each one and where it comes from.

    What is set here wins over the daemon's file, and outlives a restart.

    \b
    Examples:
      admitd set shop
      admitd set shop lanes=3 'hours=Mon-Fri 07:00-18:00' --dry-run
      admitd set shop --unset lanes
    """
    values, names = _values(assignments), [name.strip() for names in unset for name in names.split(",")]
    only_shows = not (values or names)

    def request(client: Client) -> Awaitable[ControlReply]:
        return client.control(resource, set=values, unset=names or None, dry_run=dry_run or only_shows, at=at)

    if not (reply := _send(resource, request, **how)):
        return
    if only_shows:
        changes.print_settings(reply)
    else:
        changes.print_outcome(reply, dry_run, changes.describe_settings(reply, [*values, *names]))
        if "hours" in (*values, *names):
            changes.print_week(reply.settings)


@click.command()
@click.argument("resource")
@click.argument("times", nargs=-1, metavar="[DATE|FROM/TO]...")
@click.option(
    "--for",
    "length",
    metavar="DURATION",
    callback=options.time_callback(parse_duration),
    help="Close from now, for this long by the clock.",
)
@_control_options
def close(
    resource: str, times: tuple[str, ...], length: int | None, dry_run: bool, at: At, **how: Any
) -> None:
    """Say that RESOURCE does no work for a time, such as a holiday or a breakdown.

    A running job is taken to stand still. Times are in the resource's zone, and both ends of DATE/DATE are
    included.

    \b
    Examples:
      admitd close shop --for 2h
      admitd close shop 2027-03-26 --dry-run
      admitd close shop 2027-03-09T10:00/2027-03-09T14:00
    """
    if bool(times) == (length is not None) or length == 0:
        raise InputError("give a date, an interval, or --for with a length such as 2h")
    entries = list(times)

    async def request(client: Client) -> ControlReply:
        if length is not None:  # An empty dry run tells the time, whichever clock the daemon keeps.
            now = (await client.control(resource, set={}, dry_run=True, at=at)).at
            entries.append(_interval(now, length))
        return await client.control(resource, close=entries, dry_run=dry_run, at=at)

    if reply := _send(resource, request, **how):
        until = None if length is None else datetime.fromisoformat(entries[0].partition("/")[2]).timestamp()
        changes.print_outcome(reply, dry_run, changes.describe_entries(reply, "closed", entries, until))


@click.command("open")
@click.argument("resource")
@click.argument("times", nargs=-1, required=True, metavar="DATE|FROM/TO...")
@_control_options
def open_times(resource: str, times: tuple[str, ...], dry_run: bool, at: At, **how: Any) -> None:
    """Lift the closures of RESOURCE on a date, or work an interval whatever its hours say.

    \b
    Examples:
      admitd open shop 2027-03-26
      admitd open shop 2027-03-06T08:00/2027-03-06T13:00
    """
    if reply := _send(
        resource, lambda client: client.control(resource, open=times, dry_run=dry_run, at=at), **how
    ):
        changes.print_outcome(reply, dry_run, changes.describe_entries(reply, "open", times))


def _values(assignments: tuple[str, ...]) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for assignment in assignments:
        name, equals, text = assignment.partition("=")
        name = name.strip().replace("-", "_")
        if not equals:
            raise InputError(f"{assignment!r} has no value; write NAME=VALUE, such as lanes=3")
        value = _value(text.strip())
        if name in SETTINGS and SETTINGS[name].repeated_as and isinstance(value, str):
            values[name] = [*values.get(name, ()), *[value] * bool(value)]
        elif name in values:
            raise InputError(f"{name} is given twice")
        else:
            values[name] = value
    return values


def _value(text: str) -> Any:
    """As the file would have it, except that text needs no quotes."""
    with suppress(ValueError, RecursionError):
        value = tomllib.loads(f"value = {text}")["value"]
        if isinstance(value, str | int | list | dict) or (isinstance(value, float) and math.isfinite(value)):
            return msgspec.to_builtins(value)
    return text


def _interval(now: float, length: int) -> str:
    start = math.floor(now) if length >= 60 * SECOND else now  # It is listed for people to read.
    end = min(start + seconds(length), END_OF_TIME_US // SECOND - 1)
    return "/".join(
        datetime.fromtimestamp(time, UTC).isoformat().replace("+00:00", "Z") for time in (start, end)
    )


def _send(
    resource: str,
    request: Callable[[Client], Awaitable[ControlReply]],
    create: bool,
    as_json: bool,
    timeout: float,
    **where: Any,
) -> ControlReply | None:
    """Returns the reply, unless it has been printed as JSON.

    A control creates its resource, so a mistyped name would seem to work. A person is refused. A program may
    rely on pausing a resource before its first use, so it is only warned.
    """
    config = connection.settings(**where)
    may_create = create or resource in config.resource or resource in config.claims
    is_interactive = sys.stdin is not None and sys.stdin.isatty() and sys.stdout.isatty()

    async def checked(client: Client) -> ControlReply:
        if is_interactive and not may_create and (await client.query(resource, limit=0)).seq == 0:
            raise InputError(f"there is no resource {resource!r} yet; check the name, or add --create")
        return await request(client)

    reply = talking.call(checked, timeout, **where)
    if reply.seq == (0 if reply.dry_run else 1) and not may_create:
        fact = (
            f"is no resource {resource!r} yet"
            if reply.dry_run
            else f"was no resource {resource!r}, so this created it"
        )
        click.echo(f"admitd: there {fact}; check the name", err=True)
    if as_json:
        click.echo(msgspec.json.encode(reply))
    return None if as_json else reply


def _print_pause(reply: ControlReply) -> None:
    if not reply.paused:
        state = "not paused"
    elif reply.until is None:
        state = "paused; it rejects new jobs until it is resumed"
    else:
        state = f"paused until {Notation(reply.at).time(reply.until)}"
    if reply.dry_run or reply.at_risk or reply.shed:
        changes.print_outcome(reply, reply.dry_run, [f"{reply.resource}: {state}"])
    else:
        print_line(f"{reply.resource}: {state}")
