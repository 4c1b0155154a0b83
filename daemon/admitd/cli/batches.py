"""What `solve` and `submit` share: their flags, the reading of a file, and the showing of a decision."""

import time
from collections.abc import Callable, Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import Any, TypeVar, get_args

import click
import msgspec
from rich.console import Console

from admitd import tables
from admitd.core.errors import InputError
from admitd.core.settings import Mode
from admitd.display import export
from admitd.display.chart import chart
from admitd.display.notation import Notation
from admitd.display.sentences import asked_by_id
from admitd.display.terminal import print_decision, print_line
from admitd.protocol.answers import Decision, PlannedJob
from admitd.protocol.errors import quoted
from admitd.protocol.requests import WIDEST_LIMITS, JobRequest, Submit
from admitd.protocol.times import EARLIEST_WALL_TIME, from_seconds, parse_instant
from admitd.tables import Hints, JobTable
from admitd.tables.dates import Dates, parse_zone, time_of_day
from admitd.tables.grid import Notes
from admitd.tables.numbers import UNIT_OF_WORD, UNITS

Command = TypeVar("Command", bound=Callable[..., Any])
Parsed = TypeVar("Parsed")

_OPTIONS = [
    click.option("--json", "as_json", is_flag=True, help="Print the decision message."),
    click.option("--csv", "as_csv", is_flag=True, help="Print a row for each job, as CSV."),
    click.option("--plot", metavar="FILE.svg", help="Also draw the schedule and the binding cut."),
    click.option(
        "--mode", type=click.Choice(get_args(Mode)), help="Whole jobs (the default), all or none, or parts."
    ),
    click.option(
        "--max-accept", type=click.IntRange(0, 2**53), metavar="N", help="Accept at most this many."
    ),
    click.option("--id-column", metavar="COLUMN", help="A title or a number. 0 numbers the jobs."),
    click.option("--duration-column", metavar="COLUMN", help="How long each job takes."),
    click.option("--deadline-column", metavar="COLUMN", help="When each job is due."),
    click.option("--due-in-column", metavar="COLUMN", help="How soon each job is due."),
    click.option("--value-column", metavar="COLUMN", help="What each job is worth. 0 for none."),
    click.option(
        "--unit", metavar="UNIT", help=f"Of numbers whose header has none: {', '.join(UNITS)}.  [default: s]"
    ),
    click.option(
        "--deadline-unit", metavar="UNIT", help="Of the deadlines, if it differs; or date, for 20270301."
    ),
    click.option("--start", metavar="TIME", help="When the table's time 0 is: 'now' or '2027-03-01 08:00'."),
    click.option("--zone", metavar="ZONE", help="Such as Europe/Berlin, UTC or +01:00.  [default: local]"),
    click.option("--date-order", type=click.Choice(["dmy", "mdy", "ymd"]), help="Of dates such as 03/04/27."),
    click.option("--day-ends", metavar="HH:MM", help="When a date with no time is due.  [default: 24:00]"),
    click.option(
        "--decimal", type=click.Choice(["point", "comma"]), help="The mark in numbers such as 1,234."
    ),
    click.option("--encoding", metavar="NAME", help="Of a file that is not Unicode, such as cp1250."),
    click.option("--sheet", metavar="NAME", help="Of a workbook that has several tables."),
]


def batch_options(command: Command) -> Command:
    """Adds the parameters that `Source` takes as `flags`."""
    for option in reversed(_OPTIONS):
        command = option(command)
    return command


def note(text: str) -> None:
    print_line(f"note: {text}", "dim", Console(stderr=True))


def written(jobs: list[JobRequest]) -> list[dict[str, Any]]:
    """The jobs as a sender writes them, without the fields that are at their defaults."""
    defaults = {field.name: field.default for field in msgspec.structs.fields(JobRequest)}
    return [
        {name: value for name, value in msgspec.structs.asdict(job).items() if value != defaults[name]}
        for job in jobs
    ]


class Source:
    """A file that has been read, and the flags that came with it."""

    def __init__(self, file: str, flags: dict[str, Any]) -> None:
        self.name = "standard input" if file == "-" else file
        self.plot: str | None = flags["plot"]
        self._flags = flags
        if flags["as_json"] and flags["as_csv"]:
            raise InputError("give --json or --csv, not both")
        if self.plot is not None and not (
            self.plot.lower().endswith(".svg") and Path(self.plot).parent.is_dir()
        ):
            raise InputError(f"--plot: {self.plot} must end in .svg, in a directory that exists")
        self.hints = _hints(flags)
        content = _content(file)
        try:
            self.jobs, notes = tables.read(content, self.hints)
        except InputError as error:
            raise InputError(f"{self.name}: {error}") from None
        if (
            isinstance(self.jobs, Submit)
            and replace(self.hints, zone=None, start=None, encoding=None) != Hints()
        ):
            raise InputError(
                f"{self.name} is a batch in the protocol's own form; leave out the flags for tables"
            )
        for text in notes:
            note(text)

    def batch(self, start: int | None) -> Submit:
        """A table's counts run from `start` or, if that is None, from the decision."""
        batch = self.jobs if isinstance(self.jobs, Submit) else Submit("", self.jobs.requests(start))
        batch.mode = self._flags["mode"] or batch.mode
        if self._flags["max_accept"] is not None:
            batch.max_accept = self._flags["max_accept"]
        return batch

    def show(self, batch: Submit, decision: Decision, earlier: Sequence[PlannedJob] = ()) -> None:
        dated = self.hints.start is not None
        counted_from_0 = not dated and from_seconds(decision.at) < EARLIEST_WALL_TIME
        unit = self.jobs.unit if isinstance(self.jobs, JobTable) else "s"
        notation = Notation(decision.at, self.hints.zone, unit if counted_from_0 else None, dated)
        asked = asked_by_id(batch.jobs, decision.at)
        try:
            if self._flags["as_json"]:
                click.echo(export.as_json(decision).encode())
            elif self._flags["as_csv"]:
                click.echo(export.as_csv(decision, asked, notation).encode(), nl=False)
            else:
                print_decision(decision, asked, notation)
        finally:  # A reader that stops early, as `head` does, still gets its picture.
            if self.plot:
                _write(self.plot, chart(decision, asked, notation, earlier))


def _content(file: str) -> bytes:
    most = WIDEST_LIMITS.message_bytes
    try:
        with click.open_file(file, "rb") as stream:
            content: bytes = stream.read(most + 1)
    except OSError as error:
        raise InputError(f"cannot read {file}: {error.strerror}") from None
    if len(content) > most:
        raise InputError(
            f"{file} has over {most // 2**20} MiB; split it, or drop the columns that are not needed"
        )
    return content


def _write(file: str, text: str) -> None:
    try:
        Path(file).write_text(text, encoding="utf-8")
    except OSError as error:
        raise InputError(f"--plot: cannot write {file}: {error.strerror}") from None


def _hints(flags: dict[str, Any]) -> Hints:
    def parsed(name: str, parse: Callable[[str], Parsed | None], cure: str) -> Parsed | None:
        if flags[name] is None:
            return None
        try:
            value = parse(flags[name])
            if value is None:
                raise ValueError(f"cannot read {quoted(flags[name])}; give {cure}")
        except ValueError as error:
            raise InputError(f"--{name.replace('_', '-')}: {error}") from None
        return value

    units, numeric_dates = f"one of {', '.join(UNITS)}", flags["deadline_unit"] == "date"
    hints = replace(
        Hints(**{field.name: flags[field.name] for field in fields(Hints) if field.name in flags}),
        unit=parsed("unit", UNIT_OF_WORD.get, units),
        deadline_unit=None
        if numeric_dates
        else parsed("deadline_unit", UNIT_OF_WORD.get, f"date, or {units}"),
        numeric_dates=numeric_dates,
        decimal={"point": ".", "comma": ","}.get(flags["decimal"]),
        day_ends=parsed("day_ends", time_of_day, "a time such as 17:00"),
        zone=parsed("zone", parse_zone, "a zone"),
    )
    return replace(
        hints, start=parsed("start", lambda text: _start(text, hints), "'now' or '2027-03-01 08:00'")
    )


def _start(text: str, hints: Hints) -> int | None:
    if text == "now":
        return from_seconds(int(time.time()))
    if text.isdecimal() and len(text) >= 10:
        return parse_instant(float(text), wall_clock=True)
    return Dates(lambda: [text], replace(hints, day_ends=0), Notes()).instant(text)
