"""`admitd cancel`, `admitd pause`, `admitd resume`, `admitd schedule` and `admitd watch`."""

import asyncio
import logging
import math
import sys
from collections.abc import Awaitable, Callable
from contextlib import suppress
from datetime import datetime, time, timedelta
from typing import Any, TypeVar

import click
import msgspec

from admitd.cli import connection
from admitd.client import Client, ControlReply
from admitd.core.errors import InputError
from admitd.display import feed
from admitd.display.notation import Notation
from admitd.display.terminal import print_line, print_schedule
from admitd.protocol.requests import MAX_PAGE

Result = TypeVar("Result")

_json = click.option("--json", "as_json", is_flag=True, help="Print the daemon's message as JSON.")
_at = click.option("--at", type=click.FloatRange(0), metavar="SECONDS", help="The time, on a logical clock.")
_create = click.option("--create", is_flag=True, help="Allow a resource that has not been used yet.")


@click.command()
@click.argument("resource")
@click.argument("jobs", nargs=-1, required=True, metavar="JOB...")
@click.option("--running", is_flag=True, help="Also stop a job that is running, or hung.")
@_at
@connection.broker_options
@connection.timeout
@_json
def cancel(
    resource: str, jobs: tuple[str, ...], running: bool, at: float | None, as_json: bool, **where: Any
) -> None:
    """Give up waiting jobs, which frees their room at once.

    \b
    Examples:
      admitd cancel gpu render-7 render-8
      admitd cancel gpu render-6 --running
    """
    reply = _call(lambda client: client.cancel(resource, jobs, running=running, at=at), **where)
    if as_json:
        click.echo(msgspec.json.encode(reply))
        return
    for job_ids, fate in (
        (reply.cancelled, "cancelled"),
        (reply.running, "already running, so not cancelled; --running would stop it"),
        (reply.unknown, "not waiting; it has ended, or was never accepted"),
    ):
        for job_id in job_ids:
            print_line(f"{job_id}: {fate}")


def _instant(_context: click.Context, _option: click.Parameter, text: str | None) -> float | datetime | None:
    """A time with no offset is this machine's, and one with no date is the next such."""
    if text is None:
        return None
    with suppress(ValueError):
        if math.isfinite(float(text)):
            return float(text)
    with suppress(ValueError, OverflowError):
        return datetime.fromisoformat(text.upper()).astimezone()
    with suppress(ValueError):
        time_of_day = time.fromisoformat(text.zfill(len("08:00")))
        now = datetime.now(time_of_day.tzinfo)
        today = datetime.combine(now.date(), time_of_day)
        return (today if today > now else today + timedelta(days=1)).astimezone()
    raise click.BadParameter("give a time such as 14:00, '2027-03-01 08:00' or 2027-03-01T08:00:00Z")


@click.command()
@click.argument("resource")
@click.option("--until", metavar="TIME", callback=_instant, help="When it resumes by itself, in local time.")
@_create
@_at
@connection.broker_options
@connection.timeout
@_json
def pause(
    resource: str, until: float | datetime | None, create: bool, at: float | None, as_json: bool, **where: Any
) -> None:
    """Start no more jobs on RESOURCE. Running jobs go on, and waiting ones stay.

    New jobs are promised from --until on. Without it they are rejected, until `admitd resume`.

    \b
    Examples:
      admitd pause gpu
      admitd pause gpu --until 14:00
    """
    _print_control(
        _control(resource, lambda client: client.pause(resource, until=until, at=at), create, **where),
        as_json,
    )


@click.command()
@click.argument("resource")
@_create
@_at
@connection.broker_options
@connection.timeout
@_json
def resume(resource: str, create: bool, at: float | None, as_json: bool, **where: Any) -> None:
    """End a pause of RESOURCE.

    \b
    Example:
      admitd resume gpu
    """
    _print_control(
        _control(resource, lambda client: client.resume(resource, at=at), create, **where), as_json
    )


def _control(
    resource: str,
    send: Callable[[Client], Awaitable[ControlReply]],
    create: bool,
    timeout: float,
    **where: Any,
) -> ControlReply:
    """A control request creates its resource, so a mistyped name would seem to work.

    A person is refused. A program may rely on pausing a resource before its first use, so it is only warned.
    """
    config = connection.settings(**where)
    may_create = create or resource in config.resource or resource in config.claims
    is_interactive = sys.stdin is not None and sys.stdin.isatty() and sys.stdout.isatty()

    async def checked(client: Client) -> ControlReply:
        if is_interactive and not may_create and (await client.query(resource, limit=0)).seq == 0:
            raise InputError(f"there is no resource {resource!r} yet; check the name, or add --create")
        return await send(client)

    reply = _call(checked, timeout, **where)
    if reply.seq == 1 and not may_create:
        click.echo(
            f"admitd: there was no resource {resource!r}, so this created it; check the name", err=True
        )
    return reply


def _print_control(reply: ControlReply, as_json: bool) -> None:
    if as_json:
        click.echo(msgspec.json.encode(reply))
    elif not reply.paused:
        print_line(f"{reply.resource}: not paused")
    elif reply.until is None:
        print_line(f"{reply.resource}: paused; it rejects new jobs until it is resumed")
    else:
        print_line(f"{reply.resource}: paused until {Notation(reply.at).time(reply.until)}")


@click.command()
@click.argument("resource")
@click.option("--job", metavar="ID", help="Look up one job, or how it ended.")
@click.option("--offset", type=click.IntRange(0), default=0, metavar="N", help="Skip the first N jobs.")
@click.option(
    "--limit",
    type=click.IntRange(0, MAX_PAGE),
    default=100,
    show_default=True,
    metavar="N",
    help="List N jobs.",
)
@connection.broker_options
@connection.timeout
@_json
def schedule(resource: str, job: str | None, offset: int, limit: int, as_json: bool, **where: Any) -> None:
    """Show what RESOURCE has promised, in the order in which it will run.

    \b
    Examples:
      admitd schedule gpu
      admitd schedule gpu --job render-7 --json
    """
    if job is not None:
        status = _call(lambda client: client.query(resource, job=job), **where)
        if as_json:
            click.echo(msgspec.json.encode(status))
        else:
            print_line(feed.describe_job(status))
        return
    page = _call(lambda client: client.query(resource, offset=offset, limit=limit), **where)
    if as_json:
        click.echo(msgspec.json.encode(page))
    else:
        print_schedule(page)


@click.command()
@click.argument("resource", required=False)
@connection.broker_options
@_json
def watch(resource: str | None, as_json: bool, **where: Any) -> None:
    """Follow the decisions and events of RESOURCE, or of every resource, until Ctrl-C.

    \b
    Examples:
      admitd watch
      admitd watch gpu --json
    """

    async def follow(client: Client) -> None:
        async for message in client.watch(resource):
            if as_json:
                click.echo(msgspec.json.encode(message))
            else:
                feed.print_message(message)

    logging.basicConfig(format="admitd: %(message)s")
    with suppress(KeyboardInterrupt):
        _call(follow, timeout=None, **where)


def _call(action: Callable[[Client], Awaitable[Result]], timeout: float | None, **where: Any) -> Result:
    async def connected() -> Result:
        async with connection.client(connection.settings(**where), timeout) as client:
            return await action(client)

    return asyncio.run(connected())
