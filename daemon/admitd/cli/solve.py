"""`admitd solve`."""

from typing import Any

import click
import msgspec

from admitd.cli.batches import Source, batch_options, written
from admitd.core.errors import InputError
from admitd.core.settings import Settings
from admitd.engine.engine import Engine
from admitd.protocol.answers import Decision, Error
from admitd.protocol.requests import WIDEST_LIMITS, Submit
from admitd.protocol.times import EARLIEST_WALL_TIME, from_seconds, seconds
from admitd.tables import JobTable


@click.command()
@click.argument("file")
@batch_options
def solve(file: str, **flags: Any) -> None:
    """Decide one table of jobs from time 0, with no broker.

    FILE is CSV, TSV, JSON, JSON Lines or a workbook, or - for standard input. It needs a duration and a
    deadline for each job. What had to be assumed is noted on standard error.

    \b
    Examples:
      admitd solve jobs.csv --plot plan.svg
      admitd solve orders.xlsx --start '2027-03-01 08:00' --csv > plan.csv
      admitd solve jobs.tsv --duration-column Effort --unit h --json
    """
    source = Source(file, flags)
    start = source.hints.start
    if start is None and isinstance(source.jobs, JobTable) and (row := source.jobs.first_row("date")):
        raise InputError(
            f"{source.name}: {row}: the deadline is a date, so say when work can begin: "
            "--start now, or --start '2027-03-01 08:00'"
        )
    batch = source.batch(start or 0)
    batch.id = "solve" if batch.id == "" else batch.id
    if start is not None:
        batch.at = seconds(start)
    decision = _decide(batch, source.name)
    if decision.at == 0 and any(
        from_seconds(job.deadline) >= EARLIEST_WALL_TIME for job in decision.accepted
    ):
        source.notes.warn(
            "some deadlines look like Unix times, and time 0 is in 1970; say when work begins with --start"
        )
    source.show(batch, decision)


def _decide(batch: Submit, name: str) -> Decision:
    engine = Engine(lambda _: Settings("logical"), WIDEST_LIMITS, lambda _resource, _id: None)
    payload = msgspec.json.encode(msgspec.structs.asdict(batch) | {"jobs": written(batch.jobs)})
    messages = dict(engine.handle("solve", "submit", payload, 0).messages)
    if "error" in messages:
        raise InputError(f"{name}: {msgspec.json.decode(messages['error'], type=Error).message}")
    return msgspec.json.decode(messages["decision"], type=Decision)
