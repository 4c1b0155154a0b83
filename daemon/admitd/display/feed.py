"""A daemon's messages, a line for each thing that happens."""

import time

from admitd.display.notation import Notation
from admitd.display.sentences import AskedJob, conditions, explain, explanations, lane_names
from admitd.display.terminal import print_line
from admitd.protocol.answers import Decision, Ended, Event, Events, JobStatus, Rejected, Rejection, Schedule
from admitd.protocol.wording import counted

_JOBS_NAMED = 5
_ALARMS = ("at_risk", "shed", "failed", "requeued")
_TIME_SCALE_S = 0.01  # Lines are stamped to the millisecond.


def print_message(message: Decision | Events | Schedule) -> None:
    if isinstance(message, Schedule) and not message.seq:
        return  # All that is left of a forgotten resource.
    notation = Notation(message.at)

    def say(at: float, text: str, style: str = "") -> None:
        (stamp,) = notation.rough_times([at], _TIME_SCALE_S)
        print_line(f"{stamp:<12}  {message.resource}  {text}", style)

    match message:
        case Decision():
            say(message.at, describe_decision(message), "bold")
            for job, why in zip(
                message.rejected[:_JOBS_NAMED], explanations(message, {}, notation), strict=False
            ):
                say(message.at, f"  {job.id}: {why}")
        case Events():
            machines = lane_names(message.settings)
            for worker in message.lost:
                say(message.at, f"lost worker {worker}, which fell silent", "bold red")
            for event in message.events:
                say(
                    event.at,
                    _describe_event(event, notation, machines),
                    "bold red" if event.type in _ALARMS else "",
                )
        case Schedule():
            work, paused = notation.rough_length(message.work), "paused, " * message.paused
            say(message.at, f"{paused}{counted(message.count, 'job')} waiting, {work} of work", "dim")


def describe_decision(decision: Decision) -> str:
    parts = [
        f"{verb} {_named(job_ids)}"
        for verb, job_ids in (
            ("accepted", [job.id for job in decision.accepted if not job.replaced]),
            ("replaced", [job.id for job in decision.accepted if job.replaced]),
            ("rejected", [job.id for job in decision.rejected]),
        )
        if job_ids
    ]
    return ("dry run: " if decision.dry_run else "") + ("; ".join(parts) or "an empty batch")


def describe_job(job: JobStatus) -> str:
    notation = Notation(time.time())
    if job.start is None or job.finish is None or job.deadline is None:
        if job.rejected:
            return f"{job.id}: {_describe_rejection(job.id, job.rejected, notation)}"
        if job.ended:
            return f"{job.id}: {_describe_ending(job.ended, notation)}"
        return f"{job.id}: unknown; it was never accepted, or ended too long ago"
    start, finish, deadline = notation.rough_times((job.start, job.finish, job.deadline), job.duration or 0)
    lane = f" on {job.machine}" if job.machine else "" if job.lane is None else f" on lane {job.lane}"
    waits = "".join(f", {condition}" for condition in conditions(job, notation))
    late = f", late by {notation.rough_length(job.late_by, up=True)}" if job.late_by else ""
    return f"{job.id}: {job.state}{lane}{waits}, planned from {start} to {finish}, due by {deadline}{late}"


def _describe_rejection(job_id: str, told: Rejected, notation: Notation) -> str:
    rejection = Rejection(job_id, told.reason, told.max_duration, told.earliest_deadline, told.because)
    sentence = explain(rejection, AskedJob(told.duration, told.deadline), notation)
    return f"rejected at {notation.rough_time(told.at, 60)}: {sentence}"


def _describe_ending(ended: Ended, notation: Notation) -> str:
    text = f"{ended.how} at {notation.rough_time(ended.at, 60)}"
    if ended.late_by:
        text += f", late by {notation.rough_length(ended.late_by, up=True)}"
    elif ended.how == "finished":
        text += ", on time"
    return text + _detail(ended.how, ended.detail)


def _describe_event(event: Event, notation: Notation, machines: dict[int, str]) -> str:
    late_by = event.late_by and notation.rough_length(event.late_by, up=True)
    if event.type == "at_risk":
        return f"at risk: {event.job} would be late by {late_by}"
    text = f"{event.type} {event.job}"
    if event.lane is not None:
        text += f" {'to' if event.type == 'moved' else 'on'} {machines.get(event.lane, f'lane {event.lane}')}"
    if event.worker:
        text += f" by {event.worker}"
    if late_by:
        text += f", late by {late_by}"
    return text + _detail(event.type, event.detail)


def _detail(how: str, detail: str | None) -> str:
    if (how, detail) == ("cancelled", "dependency"):
        return ": a job that it follows did not finish"
    return f": {detail}" if detail else ""


def _named(job_ids: list[str]) -> str:
    more = len(job_ids) - _JOBS_NAMED
    return ", ".join(job_ids[:_JOBS_NAMED]) + (f" and {more:,} more" if more > 0 else "")
