"""`admitd replay`."""

import sys
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import click

from admitd.audit.history import Start, replay_state
from admitd.audit.replay import replay_recording
from admitd.audit.rerun import ReplayOptions
from admitd.cli import options
from admitd.cli.progress import ProgressLine, print_note
from admitd.cli.spool import Spool, spooled
from admitd.config.resources import SETTINGS
from admitd.core.errors import InputError
from admitd.protocol.times import parse_instant
from admitd.store import open_state
from admitd.store.sqlite import FILE_NAME


def _start(_context: click.Context, _option: click.Parameter, text: str | None) -> Start:
    if text is None:
        return None
    if text == "latest":
        return "latest"
    if not text.isdecimal() or len(text) > 18:
        raise click.BadParameter("give a seq that `admitd state snapshots` lists, or 'latest'")
    return int(text)


@click.command()
@click.argument("source", metavar="RECORDING|STATE")
@click.option(
    "--check", is_flag=True, help="Compare with the recorded answers; exit 1 at the first difference."
)
@click.option("--resource", multiple=True, metavar="NAME", help="Only this one, or a pattern. Repeatable.")
@click.option(
    "--until",
    callback=options.time_callback(partial(parse_instant, wall_clock=False)),
    metavar="TIME",
    help="End at this time: seconds, or RFC 3339.",
)
@click.option("--until-seq", type=click.IntRange(0), metavar="SEQ", help="End after this step.")
@click.option("--from-snapshot", callback=_start, metavar="SEQ|latest", help="Start a state's replay here.")
@options.name
@options.clock
@options.resource_settings("replay")
@options.config_file
def replay(
    source: str,
    check: bool,
    resource: tuple[str, ...],
    until: int | None,
    until_seq: int | None,
    from_snapshot: Start,
    config_file: str | None,
    **flags: Any,
) -> None:
    """Run recorded requests through the engine again, and print them with their answers.

    The source is a recording, `-`, or a daemon's state: a directory or a postgresql:// address, which is
    only read. The recorded settings apply. A flag replaces one of them and --config replaces the
    daemon's file, which makes the run a what-if.

    \b
    Examples:
      admitd replay bus.jsonl --check
      admitd replay bus.jsonl --policy reserve > what-if.jsonl
      admitd replay admitd-state --resource gpu-0 --until 2027-03-01T08:00:00Z
    """
    output: BinaryIO | Spool = sys.stdout.buffer
    progress = ProgressLine("replayed", wanted=check or not sys.stdout.isatty())

    def write(lines: bytes) -> None:
        output.write(lines)
        if source == "-":  # It may be live.
            output.flush()
        progress.advance()

    def note(text: str) -> None:
        progress.close()
        print_note(text)

    chosen = ReplayOptions(
        config=options.load_config(config_file, **flags),
        overridden=[field for field in ("clock", *SETTINGS) if flags.get(field) not in (None, ())],
        replaces_file=bool(config_file),
        resources=[name.strip() for names in resource for name in names.split(",")],
        until=until,
        until_seq=until_seq,
        check=check,
        write=write,
        note=note,
    )
    try:
        with closing(progress):
            if "://" in source or (source != "-" and Path(source).is_dir()):
                # A replay that waited on a pager would hold up the daemon's store.
                with (
                    spooled(sys.stdout.buffer) as output,
                    open_state(source, chosen.config.name, "read") as database,
                ):
                    comparison = replay_state(database, chosen, from_snapshot)
            elif Path(source).name == FILE_NAME:
                raise InputError(f"{source} is part of a state; give its directory")
            elif from_snapshot is not None:
                raise InputError("--from-snapshot: a recording has no snapshots; give a state directory")
            else:
                comparison = replay_recording(source, chosen)
    finally:
        sys.stdout.buffer.flush()
    if check:
        click.echo(comparison.verdict())
