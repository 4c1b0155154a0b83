"""What each kind of request does to a resource.

A handler checks everything before it changes anything, so a refusal leaves no trace.
"""

from msgspec.json import encode

from admitd.core import lifecycle
from admitd.core.admission import Outcome, admit
from admitd.core.lifecycle import Event
from admitd.core.resource import Resource
from admitd.engine import decisions, views
from admitd.engine.step import Message
from admitd.protocol.answers import VERSION, CancelReply, JobReply, ReportReply
from admitd.protocol.errors import RefusalError, quoted
from admitd.protocol.offers import to_offers
from admitd.protocol.requests import Cancel, Limits, Query, Report, Submit, checked_id
from admitd.protocol.times import seconds

Handled = tuple[list[Event], list[Message]]


def submit(
    name: str, resource: Resource, request: Submit, now: int, wall_clock: bool, limits: Limits
) -> tuple[Handled, Outcome]:
    offers = to_offers(request.jobs, now, wall_clock, limits)
    events = lifecycle.advance(resource, now)
    events += lifecycle.shed(resource) if request.dry_run else lifecycle.face_lateness(resource)
    outcome = admit(resource, offers, request.mode, request.max_accept)
    seq = resource.seq if request.dry_run else resource.seq + 1
    return (events, decisions.render(name, resource, seq, request, outcome)), outcome


def cancel(name: str, resource: Resource, request: Cancel, now: int, limits: Limits) -> Handled:
    job_ids = [checked_id(given, f"jobs[{position}]", limits) for position, given in enumerate(request.jobs)]
    events = lifecycle.advance(resource, now)
    rules = views.rules_of(resource.settings)
    reply = CancelReply(VERSION, name, str(request.id), resource.seq + 1, seconds(now), [], [], [], rules)
    for job_id in dict.fromkeys(job_ids):
        if job := resource.waiting.by_id.get(job_id):
            events.append(lifecycle.cancel(resource, job))
            reply.cancelled.append(job_id)
        elif resource.running and resource.running.job.id == job_id:
            reply.running.append(job_id)
        else:
            reply.unknown.append(job_id)
    return events + lifecycle.face_lateness(resource), [("reply", encode(reply))]


def report(name: str, resource: Resource, request: Report, now: int) -> Handled:
    ends_job = _check_report(resource, request)
    events = lifecycle.advance(resource, now)
    if ends_job:
        events.append(lifecycle.end_run(resource, "failed" if request.finished is None else "finished"))
    events += lifecycle.face_lateness(resource)
    if request.next and not resource.running and resource.waiting:
        events.append(lifecycle.start_next(resource))
    job = views.assignment(resource.running.job) if request.next and resource.running else None
    rules = views.rules_of(resource.settings)
    reply = ReportReply(VERSION, name, str(request.id), resource.seq + 1, seconds(now), job, rules)
    return events, [("reply", encode(reply))]


def query(name: str, resource: Resource, request: Query, now: int, limits: Limits) -> Handled:
    job_id = None if request.job is None else checked_id(request.job, "job", limits)
    lifecycle.advance(resource, now)
    if job_id is not None:
        status = views.job_status(resource, job_id)
        return [], [
            ("reply", encode(JobReply(VERSION, name, str(request.id), resource.seq, seconds(now), status)))
        ]
    page = views.schedule(name, resource, request.offset, request.limit)
    page.id, page.offset = str(request.id), request.offset
    return [], [("reply", encode(page))]


def _check_report(resource: Resource, request: Report) -> bool:
    """Return whether the report ends the running job."""
    if resource.settings.execution != "reported":
        raise RefusalError(
            "not_reported", 'this resource follows its plan; set execution = "reported" to use workers'
        )
    if request.finished is not None and request.failed is not None:
        raise RefusalError("bad_request", "finished, failed: give only one of them")
    field, ended = ("failed", request.failed) if request.finished is None else ("finished", request.finished)
    if ended is None:
        if not request.next:
            raise RefusalError("bad_request", 'the request: give finished, failed or "next": true')
        return False
    if resource.running is None or resource.running.job.id != str(ended):
        running = quoted(resource.running.job.id) if resource.running else "nothing"
        raise RefusalError(
            "not_running",
            f'{field}: {quoted(str(ended))} is not running ({running} is); send "next": true for work',
        )
    return True
