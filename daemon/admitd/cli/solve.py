"""`admitd solve`."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import tzinfo
from functools import cache, partial
from typing import Any

import click

from admitd.cli import options
from admitd.cli.batches import Source, batch_options
from admitd.cli.table_flags import hints_from
from admitd.cli.worth import describe_worth, use_prices, warn_of_lost_value
from admitd.client.solver import NAME, decide, misses_start
from admitd.config.resources import SETTINGS, resolve
from admitd.config.week import read_week
from admitd.core.errors import InputError
from admitd.core.settings import MAX_LANES, Settings
from admitd.engine.columns import decide_columns
from admitd.protocol.answers import VERSION, Decision
from admitd.protocol.errors import RefusalError
from admitd.protocol.requests import Submit
from admitd.protocol.settings import rules_of
from admitd.protocol.times import (
    END_OF_TIME_US,
    SECOND,
    seconds,
)
from admitd.protocol.wording import quoted
from admitd.tables import JobTable, Notes
from admitd.tables.grid import listed

_SAY_WHEN = "so say when work can begin: --start now, or --start '2027-03-01 08:00'"


@contextmanager
def _no_collection() -> Iterator[None]:
    """A table makes millions of objects and no cycles, so the collector would walk them for nothing."""
    gc.disable()
    try:
        yield
    finally:
        gc.enable()


@click.command()
@click.argument("file")
@options.resource_settings("solve")
@batch_options
@_no_collection()
def solve(file: str, **flags: Any) -> None:
    """Decide one table of jobs from time 0, with no broker.

    FILE is CSV, TSV, JSON, JSON Lines or a workbook, or - for standard input. It needs a duration and a
    deadline for each job. Notes on standard error say how it was read; a warning is a doubt that could
    change the answer.

    \b
    Examples:
      admitd solve jobs.csv --plot plan.svg
      admitd solve orders.xlsx --start now --hours 'Mon-Fri 08:00-17:00' --lanes 2
      admitd solve orders.xlsx --start '2027-03-01 08:00' --where status=Open --csv > plan.csv
      admitd solve shop.csv --start now --machine-column Machine --after-column Follows
      admitd solve jobs.tsv --duration-column Effort --unit h --json
    """
    hints = hints_from(flags)
    settings = _settings(flags, hints.zone)
    if settings.hours and flags["start"] == "now" and hints.start:  # Nobody plans a shift to the second.
        hints = replace(hints, start=hints.start + -hints.start % (60 * SECOND))
    source = Source(file, flags, replace(hints, week=settings.hours.week) if settings.hours else hints)
    lacks_tenants = bool(settings.shares) and not _use_tenants(source)
    if settings.maximize == "value":
        use_prices(source)
    if lacks_tenants:
        source.notes.warn("--share: no job has a tenant; name their column with --tenant-column")
    if isinstance(source.jobs, JobTable):
        _face_calendar(source, source.jobs, settings)
        _face_unknown_predecessors(source.jobs, source.notes)
        if source.jobs.machines:
            settings = _with_machines(flags, hints.zone, settings, source.jobs.machines)
            _warn_of_spare_machines(settings, source.jobs.machines, source.notes)
    is_plain = (
        settings == Settings("logical", rules=settings.rules)
        and flags["mode"] in (None, "whole")
        and flags["max_accept"] is None
    )
    batch = cache(partial(_batch, source))
    try:
        quick = _by_columns(source, settings) if is_plain else None
        decision, bound = (quick, None) if quick else decide(batch(), settings)
    except RefusalError as refusal:
        raise InputError(f"{source.name}: {refusal}") from None
    if misses_start(decision):
        source.notes.warn(
            "some deadlines look like Unix times, and time 0 is in 1970; say when work begins with --start"
        )
    if settings.maximize == "count":
        warn_of_lost_value(source, decision, settings, batch)
    source.show(decision, batch, worth=describe_worth(source, decision, bound))


def _settings(flags: dict[str, Any], zone: tzinfo | None) -> Settings:
    try:
        return resolve(options.given_settings(flags) | {"zone": zone and str(zone)}, "logical")
    except InputError as error:
        setting, _, problem = str(error).partition(":")
        flag = SETTINGS[setting].repeated_as or f"--{setting.replace('_', '-')}"
        raise InputError(f"{flag}:{problem}") from None


def _use_tenants(source: Source) -> bool:
    """Under shares, a column called tenant needs no flag. Returns whether the jobs can have tenants."""
    if not isinstance(source.jobs, JobTable) or "tenant" in source.hints.columns:
        return True
    hints = source.hints.with_column("tenant", "tenant")
    try:
        source.reread(hints)
    except InputError:
        return False
    source.read(hints)
    return True


def _with_machines(
    flags: dict[str, Any], zone: tzinfo | None, settings: Settings, names: list[str]
) -> Settings:
    """One for each name, unless a --machine is called so or has it."""
    if flags["lanes"] is not None:
        raise InputError(
            "--lanes: --machine-column makes the lanes; for several alike, add --machine NAME,count=2"
        )
    described = {word for machine in settings.machines for word in (machine.name, *machine.has)}
    added = [{"name": name} for name in names if name not in described]
    if settings.lanes * bool(settings.machines) + len(added) > MAX_LANES:
        raise InputError(
            f"--machine-column: it has {len(names):,} values, and there can be {MAX_LANES} machines"
        )
    return _settings(flags | {"machines": (*flags["machines"], *added)}, zone)


def _warn_of_spare_machines(settings: Settings, names: list[str], notes: Notes) -> None:
    if spare := {each.name for each in settings.machines if {each.name, *each.has}.isdisjoint(names)}:
        notes.warn(f"--machine: no job asks for {_quoted(spare)}; the table has {_quoted(set(names))}")


def _face_unknown_predecessors(table: JobTable, notes: Notes) -> None:
    """With no daemon to know of other jobs, one that --where left out can only be taken to be finished."""
    links = table.others.get("after", [])
    unknown = {name for names in links for name in names or ()}.difference(table.names() if links else ())
    if finished := unknown & table.unwanted:
        notes.warn(f"--where left out {_quoted(finished)}; jobs that follow them do not wait")
        links[:] = [[name for name in names or () if name not in finished] or None for names in links]
    if unknown - finished:
        notes.warn(
            f"no job is called {_quoted(unknown - finished)}, so those that follow are rejected; "
            "choose the ids with --id-column, or number the jobs with --id-column 0"
        )


def _quoted(names: set[str]) -> str:
    return listed(map(quoted, sorted(names)), 5)


def _face_calendar(source: Source, table: JobTable, settings: Settings) -> None:
    hours, hints, notes = settings.hours, source.hints, source.notes
    if hints.start is None and (time := table.first_time("date")):
        raise InputError(f"{source.name}: {time} is a date, {_SAY_WHEN}")
    if hints.start is None and hours:
        raise InputError(f"--hours and --closed go by the calendar, {_SAY_WHEN}")
    if hours:
        week = read_week(hours.text or "always")
        for note in week.notes:
            notes.add(f"--{note}")
        for warning in week.warnings:
            notes.warn(f"--{warning}")
        if week.notes or week.warnings:  # JSON and CSV have no line for it.
            notes.add(f"the week is {week}")
        return
    if hints.day_length and table.in_days:
        notes.warn("--day-length shortens a day of work, but work still goes on round the clock (--hours)")
    elif table.first_time("date"):
        notes.add("work goes on round the clock (--hours)")


def _batch(source: Source) -> Submit:
    start = source.hints.start
    batch = source.batch(start or 0)
    batch.id = NAME if batch.id == "" else batch.id
    batch.at = batch.at if start is None else seconds(start)
    return batch


def _by_columns(source: Source, settings: Settings) -> Decision | None:
    """The decision, unless the jobs have more to them than a value, or a time that is out of range."""
    table, now = source.jobs, source.hints.start or 0
    if not isinstance(table, JobTable) or table.instants or table.others.keys() - {"value"}:
        return None
    deadlines = table.deadlines(now)
    if max(deadlines, default=0) >= END_OF_TIME_US or max(table.durations, default=0) >= END_OF_TIME_US:
        return None
    jobs = decide_columns(table.names(), table.durations, deadlines, table.others.get("value"), now)
    return Decision(
        VERSION, NAME, NAME, 1, seconds(now), seconds(now), *jobs, settings=rules_of(settings, True)
    )
