"""`admitd verify`."""

from contextlib import closing

import click

from admitd.audit import recording
from admitd.audit import verify as verifier
from admitd.cli import options
from admitd.cli.progress import ProgressLine
from admitd.core.errors import AdmitdError
from admitd.protocol.times import parse_duration


@click.command()
@click.argument("source", metavar="RECORDING")
@click.option(
    "--keep-request-ids",
    default="24h",
    show_default=True,
    callback=options.time_callback(parse_duration),
    metavar="DURATION",
    help="The daemon's storage.keep_request_ids: after this long, an id may be run again.",
)
@click.option("--whole", is_flag=True, help="The recording lacks nothing, so a missing message is a fault.")
def verify(source: str, keep_request_ids: int, whole: bool) -> None:
    """Check the answers in a recording, with none of the code that made them.

    Promises must fit and end once, rejections must be proved, and decisions must be optimal. The first false
    claim is named, and the exit status is then 1, as it is when there is nothing to check. Otherwise it lists
    what was checked and what could not be, and gives the share of promises kept beside the target.

    \b
    Examples:
      admitd verify bus.jsonl
      admitd replay admitd-state | admitd verify --whole -
    """
    with closing(ProgressLine("lines read and steps checked")) as progress:
        summary = verifier.verify(recording.read(source), keep_request_ids, whole, progress.advance)
    click.echo(summary)
    if not summary.checked["resources"]:
        raise AdmitdError(f"{recording.name_of(source)} holds no answer of admitd's to check")
