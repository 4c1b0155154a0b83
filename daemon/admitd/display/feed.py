"""A daemon's messages, a line for each thing that happens."""

import time

from admitd.display.sentences import Notation, counted, explain
from admitd.display.terminal import print_line
from admitd.protocol.answers import Decision, Event, Events, JobStatus, Schedule

_JOBS_NAMED = 5
_ALARMS = ("at_risk", "shed", "failed")


def print_message(message: Decision | Events | Schedule) -> None:
    notation = Notation(message.at)

    def say(at: float, text: str, style: str = "") -> None:
        print_line(f"{notation.time(at):<15}  {message.resource}  {text}", style)

    match message:
        case Decision():
            say(message.at, describe_decision(message), "bold")
            for job in message.rejected[:_JOBS_NAMED]:
                say(message.at, f"  {job.id}: {explain(job, None, notation)}")
        case Events():
            for event in message.events:
                say(event.at, _describe_event(event, notation), "bold red" if event.type in _ALARMS else "")
        case Schedule():
            work = notation.length(message.work)
            say(message.at, f"{counted(message.count, 'job')} waiting, {work} of work", "dim")


def describe_decision(decision: Decision) -> str:
    parts = [
        f"{verb} {_named(job_ids)}"
        for verb, job_ids in (
            ("accepted", [job.id for job in decision.accepted]),
            ("rejected", [job.id for job in decision.rejected]),
        )
        if job_ids
    ]
    return ("dry run: " if decision.dry_run else "") + ("; ".join(parts) or "an empty batch")


def describe_job(job: JobStatus) -> str:
    if job.start is None or job.finish is None or job.deadline is None:
        return f"{job.id}: unknown; it has ended, or was never accepted"
    notation = Notation(time.time())
    start, finish, deadline = map(notation.time, (job.start, job.finish, job.deadline))
    late = f", late by {notation.length(job.late_by)}" if job.late_by else ""
    return f"{job.id}: {job.state}, planned from {start} to {finish}, due by {deadline}{late}"


def _describe_event(event: Event, notation: Notation) -> str:
    if event.late_by is None:
        return f"{event.type} {event.job}"
    return f"at risk: {event.job} would be late by {notation.length(event.late_by)}"


def _named(job_ids: list[str]) -> str:
    more = len(job_ids) - _JOBS_NAMED
    return ", ".join(job_ids[:_JOBS_NAMED]) + (f" and {more:,} more" if more > 0 else "")
