"""`admitd submit`."""

import asyncio
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any

import click

from admitd.cli import connection
from admitd.cli.batches import Source, batch_options, written
from admitd.cli.table_flags import hints_from
from admitd.client import Client
from admitd.client.errors import NoAnswerError
from admitd.config.hours import find_zone, parse_hours
from admitd.core.errors import AdmitdError, InputError
from admitd.protocol.answers import Decision, PlannedJob, Rules, Schedule
from admitd.protocol.requests import MAX_PAGE, Submit
from admitd.protocol.settings import hours_in
from admitd.protocol.times import EARLIEST_WALL_TIME_US, from_seconds
from admitd.tables import JobTable, Notes


@click.command()
@click.argument("resource")
@click.argument("file")
@connection.broker_options
@connection.timeout
@click.option(
    "--id", "request_id", metavar="ID", help="Sent again with the same id, a batch is decided once."
)
@click.option("--dry-run", is_flag=True, help="Ask what would be accepted, and promise nothing.")
@click.option(
    "--replace", "replacing", is_flag=True, help="Change waiting jobs of the same ids, if the change fits."
)
@batch_options
def submit(
    resource: str,
    file: str,
    broker: tuple[str, ...],
    prefix: str | None,
    config_file: str | None,
    timeout: float,
    request_id: str | None,
    dry_run: bool,
    replacing: bool,
    **flags: Any,
) -> None:
    """Send a table or a batch to the daemon, and print its decision.

    FILE is read as by `admitd solve`. On a wall clock, a table's plain deadlines count from now.

    \b
    Examples:
      admitd submit printer jobs.csv
      admitd submit cnc orders.xlsx --zone Europe/Berlin --dry-run --plot plan.svg
      admitd submit cnc orders.xlsx --where status=Changed --replace
      admitd submit gpu-1 batch.json --broker mqtt://127.0.0.1:1883 --json
    """
    client = connection.client(connection.settings(config_file, broker, prefix), timeout)
    source = Source(file, flags, hints_from(flags))
    if isinstance(source.jobs, Submit) and source.hints.start is not None:
        raise InputError(f"{source.name} is a batch in the protocol's own form; leave out --start")
    if replacing and source.lacks_ids:
        raise InputError(f"--replace: {source.name} has no ids by which to find the jobs; give --id-column")
    batch, decision, earlier = asyncio.run(_submit(client, resource, source, request_id, dry_run, replacing))
    source.show(decision, lambda: batch, earlier)


async def _submit(
    client: Client, resource: str, source: Source, request_id: str | None, dry_run: bool, replacing: bool
) -> tuple[Submit, Decision, list[PlannedJob]]:
    async with client:
        rules = await _settings(client, resource, source)
        start = source.hints.start
        if start is None and isinstance(source.jobs, JobTable):
            start = await _time_zero(client, resource, source.jobs, source)
        batch = source.batch(start, source.mark(request_id))
        before = await client.query(resource, limit=MAX_PAGE) if source.plot else None
        try:
            decision = await client.submit(
                resource,
                written(batch.jobs),
                id=request_id if request_id is not None or batch.id == "" else batch.id,
                mode=batch.mode,
                max_accept=batch.max_accept,
                dry_run=dry_run or batch.dry_run,
                replace=replacing or batch.replace,
                at=batch.at,
            )
        except NoAnswerError as error:
            cure = f"It may yet be decided: to send it again safely, add --id {error.request_id}"
            raise AdmitdError(f"{error}\n{cure}") from None
    if (replacing or batch.replace) and decision.rejected:
        source.notes.add("where a rejected job was already waiting, its old promise stands")
    if source.hints.columns.get("id") == "0" and any(job.reason == "duplicate" for job in decision.rejected):
        source.notes.warn(
            "--id-column 0 numbers every file from 1, so some jobs were taken for earlier ones; "
            "give those ids of their own"
        )
    if source.notes.has_note("zone") and decision.settings and decision.settings.zone:
        _warn_of_other_zone(decision, decision.settings.zone, source.notes)
    source.calendar = rules.calendar if rules else None
    return batch, decision, _earlier(before, decision, source.notes) if before else []


def _warn_of_other_zone(decision: Decision, zone: str, notes: Notes) -> None:
    """`quote` and `close` speak in the resource's zone, so a time copied from them would be misread."""
    times = {decision.at, *(job.deadline for job in decision.accepted)}
    with suppress(InputError):  # The daemon may know a zone that this machine does not.
        theirs = find_zone(zone)
        moments = (datetime.fromtimestamp(time, UTC) for time in times)
        if any(each.astimezone(theirs).utcoffset() != each.astimezone().utcoffset() for each in moments):
            notes.warn(
                f"times with no offset were read in this machine's zone, but the resource's is {zone}; "
                f"if they are in that, give --zone {zone}",
                "zone",
            )


async def _settings(client: Client, resource: str, source: Source) -> Rules | None:
    """Reads the table again if it has days of work, and the resource has working hours."""
    in_days = isinstance(source.jobs, JobTable) and source.jobs.in_days
    # An empty dry run tells the settings with their calendar, and a sender may have no right to query.
    rules = (await client.submit(resource, [], dry_run=True)).settings if in_days or source.plot else None
    if (
        in_days
        and rules
        and rules.hours
        and (hours := hours_in(rules) or parse_hours(rules.hours, "UTC", ()))
    ):
        source.read(replace(source.hints, week=hours.week))
    return rules


async def _time_zero(client: Client, resource: str, table: JobTable, source: Source) -> int | None:
    """Where the table's plain deadlines count from: 0 on a logical clock, and None for now."""
    clock_time = table.first_time("clock")
    if not clock_time and not table.first_time("count"):
        return None
    now = (await client.query(resource, limit=0)).at
    if from_seconds(now) < EARLIEST_WALL_TIME_US:
        source.notes.add(
            f"plain deadlines are times on the daemon's logical clock, now {now:.16g} (--due-in-column)"
        )
        return 0
    if clock_time:
        raise InputError(
            f"{source.name}: {clock_time} could be a time today (--start now) "
            "or a length of time from now (--due-in-column)"
        )
    source.notes.add("plain deadlines are counted from now (--start)")
    return None


def _earlier(before: Schedule, decision: Decision, notes: Notes) -> list[PlannedJob]:
    """The promises that were still waiting when the batch was decided."""
    if before.count > len(before.jobs):
        notes.add(f"the plot has only the first {len(before.jobs):,} of {before.count:,} earlier promises")
    accepted = {job.id for job in decision.accepted}  # A batch that was sent again is among them already.
    return [job for job in before.jobs if job.finish > decision.origin and job.id not in accepted]
