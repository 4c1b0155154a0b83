"""What `solve` and `submit` share: their flags, the reading of a file, and the showing of a decision."""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, get_args

import click
import msgspec

from admitd import tables
from admitd.cli.missing_columns import complete_columns
from admitd.cli.options import Command, together
from admitd.cli.table_flags import (
    content_of,
    job_column_options,
    print_notes,
    print_warnings,
    reading_options,
    shown_name,
)
from admitd.core.errors import InputError
from admitd.core.settings import Mode
from admitd.display import export
from admitd.display.notation import Notation
from admitd.display.sentences import AskedJob, asked_by_id
from admitd.protocol.answers import Calendar, Decision, PlannedJob
from admitd.protocol.requests import JOB_FIELDS, JobRequest, Submit
from admitd.protocol.times import EARLIEST_WALL_TIME_US, from_seconds
from admitd.tables import Hints, JobTable, Notes
from admitd.tables.header import MissingColumnsError

_OPTIONS: list[Callable[[Any], Any]] = [
    click.option("--json", "as_json", is_flag=True, help="Print the decision message."),
    click.option("--csv", "as_csv", is_flag=True, help="Print a row for each job, as CSV."),
    click.option("--plot", metavar="FILE.svg", help="Also draw the schedule and the binding cut."),
    click.option(
        "--mode", type=click.Choice(get_args(Mode)), help="Whole jobs (the default), all or none, or parts."
    ),
    click.option(
        "--max-accept", type=click.IntRange(0, 2**53), metavar="N", help="Accept at most this many."
    ),
    job_column_options(
        value="What the job is worth. 0 for none.",
        setup="Time to add to each duration.",
        machine="The machine that must do the job.",
    ),
    click.option(
        "--priority-first",
        type=click.Choice(["largest", "smallest"]),
        help="Which number is the highest priority.  [default: largest]",
    ),
    click.option("--start", metavar="TIME", help="When the table's time 0 is: 'now' or '2027-03-01 08:00'."),
    reading_options,
]


def batch_options(command: Command) -> Command:
    """Adds the parameters that `Source` takes as `flags`."""
    return together(*_OPTIONS)(command)


def written(jobs: list[JobRequest]) -> list[dict[str, Any]]:
    """The jobs as a sender writes them, without the fields that are at their defaults."""
    defaults = {name: field.default for name, field in JOB_FIELDS.items()}
    return [
        {name: value for name, value in msgspec.structs.asdict(job).items() if value != defaults[name]}
        for job in jobs
    ]


class Source:
    """A file that has been read, and the flags that came with it."""

    def __init__(self, file: str, flags: dict[str, Any], hints: Hints) -> None:
        self.name = shown_name(file)
        self.plot: str | None = flags["plot"]
        self.calendar: Calendar | None = None  # For the plot, where the decision leaves it out.
        self._flags = flags
        if flags["as_json"] and flags["as_csv"]:
            raise InputError("give --json or --csv, not both")
        if self.plot is not None and not (
            self.plot.lower().endswith(".svg") and Path(self.plot).parent.is_dir()
        ):
            raise InputError(f"--plot: {self.plot} must end in .svg, in a directory that exists")
        self._content = content_of(file)
        try:
            self.read(hints)
        except MissingColumnsError as error:
            self.read(complete_columns(error, hints, file))

    def read(self, hints: Hints) -> None:
        self.hints, self.notes = hints, Notes()
        try:
            self.jobs = tables.read(self._content, hints, self.notes)
        except MissingColumnsError:
            raise
        except InputError as error:
            raise InputError(f"{self.name}: {error}") from None
        if (
            isinstance(self.jobs, Submit)
            and replace(hints, zone=None, start=None, encoding=None, week=()) != Hints()
        ):
            raise InputError(
                f"{self.name} is a batch in the protocol's own form; leave out the flags for tables"
            )

    def reread(self, hints: Hints) -> JobTable | Submit:
        """The jobs as other flags would give them. Nothing changes here."""
        return tables.read(self._content, hints, Notes())

    def batch(self, start: int | None, prefix: str = "") -> Submit:
        """A table's counts run from `start` or, if that is None, from the decision."""
        batch = self.jobs if isinstance(self.jobs, Submit) else Submit("", self.jobs.requests(start, prefix))
        batch.mode = self._flags["mode"] or batch.mode
        if self._flags["max_accept"] is not None:
            batch.max_accept = self._flags["max_accept"]
        return batch

    @property
    def lacks_ids(self) -> bool:
        return isinstance(self.jobs, JobTable) and self.jobs.ids is None and "id" not in self.hints.columns

    def mark(self, request_id: str | None) -> str:
        """A prefix for jobs that have no ids: another for each file, and the same for a resend."""
        if not isinstance(self.jobs, JobTable) or not self.lacks_ids:
            return ""
        chosen = msgspec.json.encode([request_id, self.hints.sheet, list(self.jobs.rows)])
        mark = f"{hashlib.sha256(self._content + chosen).hexdigest()[:6]}-"
        self.notes.add(f"the jobs have no ids, so they are {mark}1, {mark}2 and so on (--id-column)")
        return mark

    def show(
        self,
        decision: Decision,
        batch: Callable[[], Submit],
        earlier: Sequence[PlannedJob] = (),
        worth: str = "",
    ) -> None:
        """`batch` is called only if the output repeats what the jobs asked for."""
        if worth and (self._flags["as_json"] or self._flags["as_csv"]):
            self.notes.add(worth[0].lower() + worth[1:-1])
        print_notes(self.notes)
        try:
            if self._flags["as_json"]:
                click.echo(export.as_json(decision), nl=False)  # Adding its line end would copy it.
                click.echo(b"")
            elif self._flags["as_csv"]:
                click.echo(export.as_csv(decision, *self._wording(batch(), decision)).encode(), nl=False)
            else:
                from admitd.display.terminal import print_decision  # A program need not wait for rich.

                print_decision(decision, *self._wording(batch(), decision), worth=worth)
        finally:  # A reader that stops early, as `head` does, still gets its warnings and its picture.
            print_warnings(self.notes)
            if self.plot:
                from admitd.display.chart import chart

                _write(self.plot, chart(decision, *self._wording(batch(), decision), earlier, self.calendar))

    def _wording(self, batch: Submit, decision: Decision) -> tuple[dict[str, AskedJob], Notation]:
        dated = self.hints.start is not None
        counted_from_0 = not dated and from_seconds(decision.at) < EARLIEST_WALL_TIME_US
        unit = self.jobs.unit if isinstance(self.jobs, JobTable) else "s"
        short_days = bool(self.hints.day_length or self.hints.week)
        unit = "h" if unit in ("d", "w") and short_days else unit
        notation = Notation(
            decision.at, self.hints.zone, unit if counted_from_0 else None, dated, whole_days=not short_days
        )
        return asked_by_id(batch.jobs, decision.at), notation


def _write(file: str, text: str) -> None:
    try:
        Path(file).write_text(text, encoding="utf-8")
    except OSError as error:
        raise InputError(f"--plot: cannot write {file}: {error.strerror}") from None
