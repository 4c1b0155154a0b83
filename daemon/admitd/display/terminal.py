"""Decisions and schedules as tables for a terminal."""

import textwrap
from collections.abc import Iterator, Mapping, Sequence

from rich.cells import cell_len
from rich.console import Console
from rich.text import Text

from admitd.display.notation import Notation
from admitd.display.printable import printable
from admitd.display.sentences import (
    AskedJob,
    conditions,
    describe_rules,
    explain_cut,
    explanations,
    in_running_order,
)
from admitd.protocol.answers import Decision, PlannedJob, Schedule
from admitd.protocol.wording import counted

_WIDEST_COLUMN = 64  # A longer id pushes its own row along, not every row.
_NARROWEST_SENTENCE = 30
_OVERRUNS_NAMED = 5


def print_line(text: str, style: str = "", console: Console | None = None) -> None:
    """Print one line, which may hold a user's text: none of it is read as markup or as a control code."""
    console = console or Console()
    console.print(Text(_fit(text, console), style), soft_wrap=True)


def print_decision(
    decision: Decision,
    asked: Mapping[str, AskedJob],
    notation: Notation | None = None,
    console: Console | None = None,
    worth: str = "",
) -> None:
    """`asked` comes from `asked_by_id`. A rejection that it lacks gets a shorter sentence."""
    notation, console = (notation or Notation(decision.at)).under(decision.settings), console or Console()
    accepted, rejected = decision.accepted, decision.rejected
    verb = "Dry run: would accept" if decision.dry_run else "Accepted"
    total = counted(len(accepted) + len(rejected), "job")
    print_line(f"{verb} {len(accepted):,} of {total}.", "bold", console)
    if worth:
        print_line(worth, console=console)
    if rules := describe_rules(decision.settings):
        print_line(rules, console=console)
    if decision.unattended:
        print_line(
            "The resource has no worker, so jobs wait for one, or for admitd start.", "bold yellow", console
        )
    elif decision.vacant:
        print_line(f"Passed over for want of a worker: {_lanes(decision.vacant)}.", console=console)
    if decision.cut:
        print_line(f"All or none: {explain_cut(decision.cut, notation)}.", console=console)
    if accepted:
        _print_jobs("accepted", in_running_order(accepted), decision.at, notation, console)
    if rejected:
        sentences = explanations(decision, asked, notation)
        rows = [[job.id, sentence] for job, sentence in zip(rejected, sentences, strict=True)]
        print_table(["rejected", "why"], rows, "bold red", console, prose=True)


def print_schedule(
    schedule: Schedule, notation: Notation | None = None, console: Console | None = None
) -> None:
    notation, console = notation or Notation(schedule.at), console or Console()
    runs = schedule.runs or ([schedule.running] if schedule.running else [])
    now = notation.rough_time(schedule.at, _shortest([*runs, *schedule.jobs]))
    summary = f"{schedule.resource} at {now}: {counted(schedule.count, 'job')} waiting"
    if schedule.slack is not None:
        behind = schedule.slack < 0
        margin = (
            f"{notation.rough_length(abs(schedule.slack), up=behind)} {'behind' if behind else 'to spare'}"
        )
        summary += f", {notation.rough_length(schedule.work)} of work, {margin}"
    print_line(f"{summary}.", "bold", console)
    for hindrance in _blockers(schedule, runs, notation):
        print_line(hindrance, "bold red", console)
    if schedule.workers:
        posts = (
            post.worker + f" (lane {post.lane})" * (schedule.runs is not None) for post in schedule.workers
        )
        print_line(f"Workers: {', '.join(posts)}.", console=console)
    if runs:
        _print_jobs("running", runs, schedule.at, notation, console)
    if schedule.jobs:
        _print_jobs("waiting", schedule.jobs, schedule.at, notation, console)
    if 0 < len(schedule.jobs) < schedule.count:
        skipped = schedule.offset or 0
        shown = f"Jobs {skipped + 1:,} to {skipped + len(schedule.jobs):,} of {schedule.count:,}."
        print_line(shown, "dim", console)


def _blockers(schedule: Schedule, runs: list[PlannedJob], notation: Notation) -> Iterator[str]:
    if schedule.seq == 0:
        yield "This resource has not been used yet. Is its name right?"
    if schedule.paused:
        end = "it is resumed" if schedule.until is None else notation.rough_time(schedule.until, 60, up=True)
        yield f"Paused: nothing starts until {end}."
    for run in [run for run in runs if run.finish < schedule.at][:_OVERRUNS_NAMED]:
        planned, taken = notation.rough_length(run.duration), notation.rough_length(schedule.at - run.start)
        yield f"{run.id} was to take {planned}, and is still running after {taken}."
    if schedule.vacant:
        yield f"No worker on {_lanes(schedule.vacant)}."


def _lanes(numbers: list[int]) -> str:
    return f"lane{'s' * (len(numbers) > 1)} {', '.join(map(str, numbers))}"


def _shortest(jobs: Sequence[PlannedJob]) -> float:
    return min((job.duration for job in jobs if job.duration), default=60)


def _print_jobs(
    title: str, jobs: Sequence[PlannedJob], now: float, notation: Notation, console: Console
) -> None:
    def duration(job: PlannedJob) -> str:
        length = notation.rough_length(job.duration)
        whole = job.requested is None or job.requested == job.duration
        return length if whole else f"{length} of {notation.rough_length(job.requested or 0, up=True)}"

    def remark(job: PlannedJob) -> str:
        late_by = max(job.finish, now) - job.deadline
        if late_by > 0:
            return f"late by {notation.rough_length(late_by, up=True)}"
        return "replaced" * job.replaced

    def waits(job: PlannedJob) -> str:
        if not (reasons := conditions(job, notation)):
            return ""
        before = None if job.position is None else by_place.get((job.lane, job.position - 1))
        if before and before.finish < job.start:
            reasons.append(f"idle from {notation.rough_time(before.finish, scale)}")
        return _fit("; ".join(reasons), console)

    by_place = {(job.lane, job.position): job for job in jobs if job.position is not None}
    scale = _shortest(jobs)
    columns = {
        "lane": ["" if job.lane is None else str(job.lane) for job in jobs],
        "machine": [_fit(job.machine, console) if job.machine else "" for job in jobs],
        "duration": [duration(job) for job in jobs],
        "start": notation.rough_times((job.start for job in jobs), scale),
        "finish": notation.rough_times((max(job.finish, now) for job in jobs), scale),
        "deadline": notation.rough_times((job.deadline for job in jobs), scale),
        "": [remark(job) for job in jobs],
        "waits": [waits(job) for job in jobs],
    }
    if any(columns["machine"]) and len({job.lane for job in jobs}) == len({job.machine for job in jobs}):
        del columns["lane"]
    used = {heading: cells for heading, cells in columns.items() if any(cells)}
    rows = [[job.id, *cells] for job, *cells in zip(jobs, *used.values(), strict=True)]
    print_table([title, *used], rows, "bold green", console, texts=("machine", "waits"))


def print_table(
    header: list[str],
    rows: list[list[str]],
    style: str,
    console: Console | None = None,
    prose: bool = False,
    texts: Sequence[str] = (),
) -> None:
    """The first column is a user's text. The others are figures, `texts` or, with `prose`, one sentence.

    Rows are padded here because rich's Table measures each cell many times, and a batch may have a million.
    """
    console = console or Console()
    for row in rows:
        row[0] = _fit(row[0], console)
        if prose:
            row[1] = _fit(row[1], console)
    for at in (at for at, heading in enumerate(header) if at and heading in texts):
        width = min(_WIDEST_COLUMN, max(cell_len(row[at]) for row in [header, *rows]))
        for row in [header, *rows]:
            row[at] += " " * (width - cell_len(row[at]))
    id_width = min(_WIDEST_COLUMN, max(cell_len(row[0]) for row in [header, *rows]))
    widths = [
        0 if prose or column[0].rstrip() in texts else max(map(len, column))
        for column in zip(header, *rows, strict=True)
    ][1:]
    room, indent = console.width - id_width - 2, "\n" + " " * (id_width + 2)
    wrap = prose and console.is_terminal and room >= _NARROWEST_SENTENCE

    def line(row: list[str]) -> str:
        rest = (
            indent.join(textwrap.wrap(row[1], room)) if wrap else "  ".join(map(str.rjust, row[1:], widths))
        )
        return f"{row[0]}{' ' * (id_width - cell_len(row[0]))}  {rest.rstrip()}"

    console.line()
    console.print(Text(line(header), style), soft_wrap=True)
    console.file.writelines(line(row) + "\n" for row in rows)
    console.file.flush()


def _fit(text: str, console: Console) -> str:
    text = printable(text)
    return (
        text if text.isascii() else text.encode(console.encoding, "backslashreplace").decode(console.encoding)
    )
