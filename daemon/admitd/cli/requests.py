"""`admitd cancel`, `admitd schedule` and `admitd watch`."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Any, TypeVar

import click
import msgspec

from admitd.cli import connection
from admitd.client import Client
from admitd.display import feed
from admitd.display.terminal import print_line, print_schedule
from admitd.protocol.requests import MAX_PAGE

Result = TypeVar("Result")

_json = click.option("--json", "as_json", is_flag=True, help="Print the daemon's message as JSON.")


@click.command()
@click.argument("resource")
@click.argument("jobs", nargs=-1, required=True, metavar="JOB...")
@click.option("--at", type=click.FloatRange(0), metavar="SECONDS", help="The time, on a logical clock.")
@connection.broker_options
@connection.timeout
@_json
def cancel(resource: str, jobs: tuple[str, ...], at: float | None, as_json: bool, **where: Any) -> None:
    """Give up waiting jobs, which frees their room at once.

    \b
    Example:
      admitd cancel gpu render-7 render-8
    """
    reply = _call(lambda client: client.cancel(resource, jobs, at=at), **where)
    if as_json:
        click.echo(msgspec.json.encode(reply))
        return
    for job_ids, fate in (
        (reply.cancelled, "cancelled"),
        (reply.running, "already running, so not cancelled"),
        (reply.unknown, "not waiting; it has ended, or was never accepted"),
    ):
        for job_id in job_ids:
            print_line(f"{job_id}: {fate}")


@click.command()
@click.argument("resource")
@click.option("--job", metavar="ID", help="Look up one job.")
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
