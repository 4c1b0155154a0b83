"""`admitd state`."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import click
import msgspec
from msgspec import Struct

from admitd.cli import options
from admitd.core.errors import InputError
from admitd.core.resource import Resource
from admitd.display.notation import Notation
from admitd.display.terminal import print_line, print_schedule
from admitd.engine import views
from admitd.protocol.answers import Rules, Schedule
from admitd.protocol.settings import rules_of
from admitd.protocol.times import seconds
from admitd.protocol.wording import counted
from admitd.store import open_state, transfer
from admitd.store.database import DamagedStateError, Database
from admitd.store.journal import Journal
from admitd.store.recovery import recover
from admitd.store.snapshots import Snapshots

_ALWAYS_SHOWN = ("execution", "overhead", "on_overrun", "policy", "waiting_jobs")  # Other settings, if set.
_state = click.argument("state", metavar="STATE")
_resources = click.option("--resource", multiple=True, metavar="NAME", help="Only this one. Repeatable.")


class _Listed(Struct):
    resource: str
    seq: int
    at: float | None = None
    waiting: int | None = None
    bytes: int | None = None
    damage: str | None = None


@click.group()
def state() -> None:
    """Inspect, back up and move a daemon's state.

    STATE is a directory, or a postgresql:// address with the daemon's --name.
    """


@state.command()
@_state
@_resources
@options.name
@click.option("--json", "as_json", is_flag=True, help="Print a JSON object for each snapshot.")
def snapshots(state: str, resource: tuple[str, ...], name: str | None, as_json: bool) -> None:
    """List the snapshots and test their checksums. Exit 1 if one is damaged.

    \b
    Example:
      admitd state snapshots admitd-state
    """
    with _read(state, name) as database, database.transaction():
        stored, names = Snapshots(database), transfer.chosen_heads(database, list(resource))
        listing = [_listed(stored, each, seq) for each in names for seq in stored.seqs(each)]
    if as_json:
        click.echo(msgspec.json.Encoder().encode_lines(listing), nl=False)
    elif listing:
        _print_listing(listing)
    else:
        click.echo("No snapshots yet. A daemon takes them as its journal grows, and when it stops.", err=True)
    if any(entry.damage for entry in listing):
        click.get_current_context().exit(1)


@state.command()
@_state
@click.argument("resource", required=False)
@click.option("--snapshot", type=click.IntRange(0), metavar="SEQ", help="Show this snapshot of RESOURCE.")
@click.option(
    "--limit", type=click.IntRange(0, 2**31), default=100, metavar="N", help="List N jobs.  [default: 100]"
)
@options.name
@click.option("--json", "as_json", is_flag=True, help="Print a schedule message for each resource.")
def show(
    state: str, resource: str | None, snapshot: int | None, limit: int, name: str | None, as_json: bool
) -> None:
    """Show what RESOURCE, or every resource, had promised at its last step or in a snapshot.

    \b
    Examples:
      admitd state show admitd-state
      admitd state show admitd-state gpu --snapshot 120 --json
    """
    if snapshot is not None and resource is None:
        raise InputError("--snapshot: a seq belongs to one resource; name it after STATE")
    # All is read before any is printed: a reader that waited on a pager would hold up the daemon's store.
    with _read(state, name) as database, database.transaction():
        heads = transfer.chosen_heads(database, [] if resource is None else [resource])
        shown = [_described(each, _load(database, each, seq, snapshot), limit) for each, seq in heads.items()]
    for number, (schedule, settings) in enumerate(shown):
        if as_json:
            click.echo(msgspec.json.encode({**msgspec.to_builtins(schedule), "settings": settings}))
            continue
        described = ", ".join(f"{key} {value}" for key, value in settings.items())
        click.echo("\n" if number else "", nl=False)
        print_line(f"Step {schedule.seq}: {described}", "dim")
        print_schedule(schedule, Notation())
    if not shown:
        click.echo("No resources yet.", err=True)


@state.command()
@_state
@click.argument("directory")
@options.name
def backup(state: str, directory: str, name: str | None) -> None:
    """Copy the state as of one moment into a new DIRECTORY, while the daemon runs.

    The backup is itself a state, private to its owner, and is rebuilt once to prove it whole. To restore
    it, serve from it, or `admitd state copy` it.

    \b
    Example:
      admitd state backup /var/lib/admitd /var/backups/admitd-monday
    """
    if "://" in directory:
        raise InputError("a backup is a directory; to write to PostgreSQL use `admitd state copy`")
    with (
        _read(state, name) as source,
        _appearing_whole(Path(directory)) as partial,
        open_state(partial, "", "own") as target,
    ):
        copied = transfer.copy(source, target, [])
    print_line(f"Backed up {counted(len(copied), 'resource')} to {directory}.")


@state.command()
@_state
@click.argument("target")
@_resources
@options.name
@click.option("--to-name", metavar="NAME", help="The name of TARGET's daemon.  [default: the same]")
def copy(state: str, target: str, resource: tuple[str, ...], name: str | None, to_name: str | None) -> None:
    """Copy resources with their history into the state TARGET, all or none.

    TARGET is made if it is absent, and its daemon must be stopped. To move a resource, first stop the daemon
    that serves it, or its later promises stay behind; afterwards `admitd state drop` it there.

    \b
    Examples:
      admitd state copy admitd-state postgresql://admitd@db/admitd
      admitd state copy shard-a shard-b --resource gpu-7
    """
    with _read(state, name) as source:
        transfer.chosen_heads(source, list(resource))  # A wrong name should not leave an empty target.
        with open_state(target, _daemon_name(to_name or name), "own") as destination:
            copied = transfer.copy(source, destination, list(resource))
    print_line(f"Copied {counted(len(copied), 'resource')} to {destination.location}.")


@state.command()
@_state
@click.argument("resources", nargs=-1, required=True, metavar="RESOURCE...")
@options.name
@click.option("--yes", is_flag=True, help="Do not ask first.")
def drop(state: str, resources: tuple[str, ...], name: str | None, yes: bool) -> None:
    """Delete resources with their promises and history. The daemon must be stopped.

    \b
    Example:
      admitd state drop shard-a gpu-7 --yes
    """
    with _read(state, name) as database:  # An owner would make a state that is not there.
        names = transfer.droppable(database, list(resources))
    with open_state(state, _daemon_name(name), "own") as database:
        if not yes:
            click.confirm(f"Delete every promise and step of {', '.join(names)}?", abort=True, err=True)
        transfer.drop(database, names)
    print_line(f"Dropped {counted(len(names), 'resource')} from {database.location}.")


def _daemon_name(given: str | None) -> str:
    return options.load_config(None, name=given).name


def _read(state: str, name: str | None) -> Database:
    return open_state(state, _daemon_name(name), "read")


@contextmanager
def _appearing_whole(directory: Path) -> Iterator[str]:
    """A place to build `directory`. An interrupted copy is an empty state, which would pass for a backup."""
    try:
        if directory.exists() and any(directory.iterdir()):
            raise InputError(f"{directory} is not empty; name a new directory")
        directory.parent.mkdir(parents=True, exist_ok=True)
        partial = tempfile.mkdtemp(prefix=".admitd-partial-", dir=directory.parent)
        try:
            yield partial
            Path(partial).rename(directory)
        finally:
            shutil.rmtree(partial, ignore_errors=True)
        parent = os.open(directory.parent, os.O_RDONLY)
        os.fsync(parent)
        os.close(parent)
    except OSError as error:
        raise InputError(f"cannot make {directory}: {error.strerror}; name a new directory") from None


def _load(database: Database, name: str, head_seq: int, snapshot: int | None) -> Resource:
    stored = Snapshots(database)
    if snapshot is None:
        return recover(Journal(database), stored, name, head_seq).resource
    if snapshot not in stored.seqs(name):
        raise InputError(f"{name} has no snapshot {snapshot}; `admitd state snapshots` lists them")
    return stored.load(stored.header(name, snapshot))


def _described(name: str, resource: Resource, limit: int) -> tuple[Schedule, dict[str, object]]:
    rules = rules_of(resource.settings, False) or Rules()
    settings = {"clock": resource.settings.clock, **{key: getattr(rules, key) for key in _ALWAYS_SHOWN}}
    return views.schedule(name, resource, 0, limit), settings | msgspec.to_builtins(rules)


def _listed(stored: Snapshots, resource: str, seq: int) -> _Listed:
    try:
        header = stored.header(resource, seq)
        size = sum(map(len, stored.chunks(header)))
    except DamagedStateError as error:
        return _Listed(resource, seq, damage=str(error))
    return _Listed(resource, seq, seconds(header.head.now), header.totals[0], size)


def _print_listing(listing: list[_Listed]) -> None:
    rows = [["resource", "seq", "at", "waiting", "bytes", "checksums"]]
    for entry in listing:
        figures = ["-"] * 3
        if entry.at is not None:
            figures = [Notation().time(entry.at), str(entry.waiting), str(entry.bytes)]
        rows.append([entry.resource, str(entry.seq), *figures, entry.damage or "ok"])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for first, *middle, last in rows:
        print_line("  ".join([first.ljust(widths[0]), *map(str.rjust, middle, widths[1:]), last]))
