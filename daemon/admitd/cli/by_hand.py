"""`admitd start`, `done`, `fail` and `remaining`, which record work that no worker does."""

from collections.abc import Awaitable, Callable
from datetime import datetime
from typing import Any

import click
import msgspec

from admitd.cli import options, talking
from admitd.client import Client
from admitd.display import changes
from admitd.protocol.answers import ReportReply

At = float | datetime | None

_resource_and_job = options.together(click.argument("resource"), click.argument("job"))
_record_options = options.together(talking.dry_run, talking.at, talking.one_request)


@click.command()
@_resource_and_job
@_record_options
def start(resource: str, job: str, dry_run: bool, at: At, **how: Any) -> None:
    """Record that a person has started a waiting JOB, in any order.

    It stands even if it makes other promises late, and those are listed. RESOURCE needs reported execution.

    \b
    Example:
      admitd start shop A-104
    """
    _record(
        lambda client: client.report(resource, started=job, dry_run=dry_run, at=at),
        f"{job}: started",
        dry_run,
        **how,
    )


@click.command()
@_resource_and_job
@_record_options
def done(resource: str, job: str, dry_run: bool, at: At, **how: Any) -> None:
    """Record that JOB is finished, whether it was running or still waiting.

    \b
    Example:
      admitd done shop A-104
    """
    _record(
        lambda client: client.report(resource, started=job, finished=job, dry_run=dry_run, at=at),
        f"{job}: finished",
        dry_run,
        **how,
    )


@click.command()
@_resource_and_job
@click.option("--detail", metavar="TEXT", help="Why it failed.")
@_record_options
def fail(resource: str, job: str, detail: str | None, dry_run: bool, at: At, **how: Any) -> None:
    """Record that JOB has failed. It is not retried, and the jobs that wait for it are cancelled.

    \b
    Example:
      admitd fail shop A-104 --detail 'the casting cracked'
    """
    _record(
        lambda client: client.report(
            resource, started=job, failed=job, detail=detail, dry_run=dry_run, at=at
        ),
        f"{job}: failed",
        dry_run,
        **how,
    )


@click.command()
@_resource_and_job
@click.argument("duration")
@_record_options
def remaining(resource: str, job: str, duration: str, dry_run: bool, at: At, **how: Any) -> None:
    """Record that the running JOB needs DURATION more work, from now.

    \b
    Example:
      admitd remaining shop A-104 5h
    """
    news: dict[str, Any] = {"job": job, "remaining": options.number_or_text(duration), "at": at}

    async def request(client: Client) -> ReportReply:
        if talking.has_days(duration):
            tried = await client.report(resource, dry_run=True, **news)
            talking.require_no_days(duration, "remaining", tried.settings)
        return await client.report(resource, dry_run=dry_run, **news)

    _record(request, f"{job}: needs {duration} more", dry_run, **how)


def _record(
    request: Callable[[Client], Awaitable[ReportReply]], fact: str, dry_run: bool, as_json: bool, **where: Any
) -> None:
    reply = talking.call(request, **where)
    if as_json:
        click.echo(msgspec.json.encode(reply))
    else:
        changes.print_outcome(reply, dry_run, [fact])
