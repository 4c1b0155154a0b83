"""`admitd cancel`, `admitd schedule` and `admitd watch`."""

import logging
from contextlib import suppress
from datetime import datetime
from typing import Any

import click
import msgspec

from admitd.cli import connection, talking
from admitd.client import Client
from admitd.client.copies import Copy
from admitd.core.errors import InputError
from admitd.core.events import Progress
from admitd.core.execute import lifecycle
from admitd.display import feed, live_plan
from admitd.display.notation import Notation
from admitd.display.terminal import print_line, print_schedule
from admitd.engine import views
from admitd.protocol.answers import Schedule
from admitd.protocol.requests import MAX_PAGE
from admitd.protocol.times import from_seconds

_USUAL_LIMIT = 100


@click.command()
@click.argument("resource")
@click.argument("jobs", nargs=-1, required=True, metavar="JOB...")
@click.option("--running", is_flag=True, help="Also stop a job that is running, or hung.")
@talking.at
@talking.one_request
def cancel(
    resource: str,
    jobs: tuple[str, ...],
    running: bool,
    at: float | datetime | None,
    as_json: bool,
    **where: Any,
) -> None:
    """Give up waiting jobs, which frees their room at once.

    \b
    Examples:
      admitd cancel gpu render-7 render-8
      admitd cancel gpu render-6 --running
    """
    reply = talking.call(lambda client: client.cancel(resource, jobs, running=running, at=at), **where)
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


@click.command()
@click.argument("resource")
@click.option("--job", metavar="ID", help="Look up one job: its plan, how it ended, or why it was rejected.")
@click.option("--offset", type=click.IntRange(0), default=0, metavar="N", help="Skip the first N jobs.")
@click.option(
    "--limit",
    type=click.IntRange(0, MAX_PAGE),
    metavar="N",
    help=f"List N jobs.  [default: {_USUAL_LIMIT}; all with --csv]",
)
@click.option("--csv", "as_csv", is_flag=True, help="Print the plan for a spreadsheet.")
@talking.one_request
def schedule(
    resource: str, job: str | None, offset: int, limit: int | None, as_csv: bool, as_json: bool, **where: Any
) -> None:
    """Show what RESOURCE has promised, in the order in which it will run.

    \b
    Examples:
      admitd schedule gpu
      admitd schedule gpu --job render-7 --json
      admitd schedule shop --csv > plan.csv
    """
    if as_csv and (as_json or job is not None):
        raise InputError("--csv: it is the whole plan, so it goes without --json and --job")
    if job is not None:
        status = talking.call(lambda client: client.query(resource, job=job), **where)
        if as_json:
            click.echo(msgspec.json.encode(status))
        else:
            print_line(feed.describe_job(status))
        return
    if as_csv and limit is None:
        page = talking.call(lambda client: _whole_plan(client, resource, offset), **where)
    else:
        most = _USUAL_LIMIT if limit is None else limit
        page = talking.call(lambda client: client.query(resource, offset=offset, limit=most), **where)
    if as_json:
        click.echo(msgspec.json.encode(page))
    elif as_csv:
        if not page.seq:
            click.echo(f"admitd: there is no resource {resource!r} yet; check the name", err=True)
        click.echo(live_plan.as_csv(page, Notation(page.at)).encode(), nl=False)
    else:
        print_schedule(page)


async def _whole_plan(client: Client, name: str, offset: int) -> Schedule:
    """Pages of a schedule could come from different steps, so a long plan is read off a copy of the state."""
    page = await client.query(name, offset=offset)
    if offset + len(page.jobs) >= page.count:
        return page
    resource = (await Copy.read(client, name)).resource()
    lifecycle.advance(resource, from_seconds(page.at), Progress())
    return views.schedule(name, resource, offset, len(resource.waiting))


@click.command()
@click.argument("resource", required=False)
@connection.broker_options
@talking.as_json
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
        talking.call(follow, timeout=None, **where)
