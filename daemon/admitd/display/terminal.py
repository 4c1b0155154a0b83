"""Decisions and schedules as tables for a terminal."""

import textwrap
from collections.abc import Mapping, Sequence

from rich.cells import cell_len
from rich.console import Console
from rich.text import Text

from admitd.display.sentences import Asked, Notation, counted, explain, explain_cut
from admitd.protocol.answers import Decision, PlannedJob, Schedule

_HARMLESS = "\xa0\u202f\u3000\u200c\u200d"  # Spaces, and the joiners that Persian and emoji need.
_WIDEST_COLUMN = 40  # A longer id pushes its own row along, not every row.
_NARROWEST_SENTENCE = 30


def printable(text: str) -> str:
    """A user's text with control codes, line breaks and direction overrides spelt out, such as `\\x1b`."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() or c in _HARMLESS else ascii(c)[1:-1] for c in text)


def print_line(text: str, style: str = "", console: Console | None = None) -> None:
    """Print one line, which may hold a user's text: none of it is read as markup or as a control code."""
    console = console or Console()
    console.print(Text(_fit(text, console), style), soft_wrap=True)


def print_decision(
    decision: Decision,
    asked: Mapping[str, Asked],
    notation: Notation | None = None,
    console: Console | None = None,
) -> None:
    """`asked` comes from `asked_by_id`. A rejection that it lacks gets a shorter sentence."""
    notation, console = notation or Notation(decision.at), console or Console()
    accepted, rejected = decision.accepted, decision.rejected
    verb = "Dry run: would accept" if decision.dry_run else "Accepted"
    total = counted(len(accepted) + len(rejected), "job")
    print_line(f"{verb} {len(accepted):,} of {total}.", "bold", console)
    if decision.cut:
        print_line(f"All or none: {explain_cut(decision.cut, notation)}.", console=console)
    if accepted:
        _print_plan("accepted", accepted, notation, console)
    if rejected:
        rows = [[job.id, explain(job, asked.get(job.id), notation)] for job in rejected]
        _print_table(["rejected", "why"], rows, "bold red", console, prose=True)


def print_schedule(
    schedule: Schedule, notation: Notation | None = None, console: Console | None = None
) -> None:
    notation, console = notation or Notation(schedule.at), console or Console()
    summary = f"{schedule.resource} at {notation.time(schedule.at)}: {counted(schedule.count, 'job')} waiting"
    if schedule.slack is not None:
        margin = "to spare" if schedule.slack >= 0 else "behind"
        summary += (
            f", {notation.length(schedule.work)} of work, {notation.length(abs(schedule.slack))} {margin}"
        )
    print_line(f"{summary}.", "bold", console)
    if schedule.running:
        _print_plan("running", [schedule.running], notation, console)
    if schedule.jobs:
        _print_plan("waiting", schedule.jobs, notation, console)
    if 0 < len(schedule.jobs) < schedule.count:
        skipped = schedule.offset or 0
        shown = f"Jobs {skipped + 1:,} to {skipped + len(schedule.jobs):,} of {schedule.count:,}."
        print_line(shown, "dim", console)


def _print_plan(title: str, jobs: Sequence[PlannedJob], notation: Notation, console: Console) -> None:
    rows = []
    for job in jobs:
        length = notation.length(job.duration)
        if job.requested not in (None, job.duration):
            length += f" of {notation.length(job.requested or 0)}"
        rows.append([job.id, length, *map(notation.time, (job.start, job.finish, job.deadline))])
    _print_table([title, "duration", "start", "finish", "deadline"], rows, "bold green", console)


def _print_table(
    header: list[str], rows: list[list[str]], style: str, console: Console, prose: bool = False
) -> None:
    """The first column is a user's text. The others are figures or, with `prose`, one sentence.

    Rows are padded here because rich's Table measures each cell many times, and a batch may have a million.
    """
    for row in rows:
        row[0] = _fit(row[0], console)
    id_width = min(_WIDEST_COLUMN, max(cell_len(row[0]) for row in [header, *rows]))
    widths = [0 if prose else max(map(len, column)) for column in zip(header, *rows, strict=True)][1:]
    room, indent = console.width - id_width - 2, "\n" + " " * (id_width + 2)
    wrap = prose and console.is_terminal and room >= _NARROWEST_SENTENCE

    def line(row: list[str]) -> str:
        rest = (
            indent.join(textwrap.wrap(row[1], room)) if wrap else "  ".join(map(str.rjust, row[1:], widths))
        )
        return f"{row[0]}{' ' * (id_width - cell_len(row[0]))}  {rest}"

    console.line()
    console.print(Text(line(header), style), soft_wrap=True)
    console.file.writelines(line(row) + "\n" for row in rows)
    console.file.flush()


def _fit(text: str, console: Console) -> str:
    text = printable(text)
    return (
        text if text.isascii() else text.encode(console.encoding, "backslashreplace").decode(console.encoding)
    )
