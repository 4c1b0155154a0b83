"""What a submit, a cancel, a control or a query does to a resource.

A handler checks everything before it changes anything, so a refusal leaves no trace.
"""

from collections.abc import Callable

from msgspec.json import encode
from msgspec.structs import replace

from admitd.core import lateness, lifecycle, runs
from admitd.core.admission import admit
from admitd.core.events import Ending, Progress
from admitd.core.resource import INDEFINITELY, Resource
from admitd.engine import decisions, views
from admitd.engine.handling import Handling
from admitd.engine.states import StateCursors
from admitd.engine.step import Message
from admitd.protocol.answers import VERSION, CancelReply, ControlReply, JobReply
from admitd.protocol.errors import RefusalError
from admitd.protocol.offers import to_offers
from admitd.protocol.requests import Cancel, Control, Query, Submit, checked_id
from admitd.protocol.settings import rules_of
from admitd.protocol.times import EARLIEST_WALL_TIME_US, parse_instant, seconds

EndingOf = Callable[[str, str], Ending | None]  # Takes a resource's name and a job's id.


def submit(handling: Handling, request: Submit) -> list[Message]:
    resource = handling.resource
    offers = to_offers(request.jobs, handling.now, handling.wall_clock, handling.limits)
    if request.dry_run:
        handling.is_step = False
        suppose(resource, handling.now, handling.progress)
    else:
        handling.pass_time()
        handling.settle()
    handling.require_caught_up()
    handling.outcome = admit(resource, offers, request.mode, request.max_accept, request.replace)
    return decisions.render(handling.name, resource, handling.seq, request, handling.outcome)


def suppose(resource: Resource, now: int, progress: Progress) -> None:
    """Let time pass for a dry run, which does not guess at what workers will do."""
    lifecycle.advance(resource, now, progress)
    lateness.shed(resource, progress)


def cancel(handling: Handling, request: Cancel) -> list[Message]:
    resource, events = handling.resource, handling.progress.events
    job_ids = [
        checked_id(given, f"jobs[{position}]", handling.limits) for position, given in enumerate(request.jobs)
    ]
    handling.pass_time()
    handling.require_caught_up()
    reply = CancelReply(VERSION, handling.name, str(request.id), handling.seq, seconds(handling.now), [], [])
    reply.settings, reply.unchanged = (
        rules_of(resource.settings, handling.seq <= 1),
        not handling.is_step,
    )
    running = {lane.state.run.id: lane for lane in resource.lanes if lane.state.run}
    for job_id in dict.fromkeys(job_ids):
        if job := resource.waiting.by_id.get(job_id):
            events.append(runs.drop(resource, job, "cancelled"))
            reply.cancelled.append(job_id)
        elif job_id in running and request.running:
            events.append(runs.stop(resource, running[job_id], "cancelled"))
            reply.cancelled.append(job_id)
        else:
            (reply.running if job_id in running else reply.unknown).append(job_id)
    handling.settle()
    return [("reply", encode(reply))]


def control(handling: Handling, request: Control) -> list[Message]:
    resource, until = handling.resource, _checked_until(handling, request)
    handling.pass_time()
    handling.require_caught_up()
    resource.pause(until)
    handling.settle()
    heading = VERSION, handling.name, str(request.id), handling.seq, seconds(handling.now)
    rules = rules_of(resource.settings, handling.seq <= 1)
    return [("reply", encode(ControlReply(*heading, resource.paused, views.end_of_pause(resource), rules)))]


def query(handling: Handling, request: Query, ending_of: EndingOf) -> list[Message]:
    name, resource = handling.name, handling.resource
    job_id = None if request.job is None else checked_id(request.job, "job", handling.limits)
    handling.is_step = False
    lifecycle.advance(resource, handling.now, handling.progress)
    if job_id is None:
        page = views.schedule(name, resource, request.offset, request.limit)
        page.id, page.offset = str(request.id), request.offset
        return [("reply", encode(page))]
    status = views.job_status(resource, job_id) or views.unknown_job(job_id, ending_of(name, job_id))
    reply = JobReply(VERSION, name, str(request.id), resource.seq, seconds(handling.now), status)
    return [("reply", encode(reply))]


def state_page(handling: Handling, request: Query, number: int, cursors: StateCursors) -> list[Message]:
    handling.is_step = False
    page = cursors.page(handling.name, handling.resource, request.seq, number, handling.largest_message)
    return [("reply", encode(replace(page, id=str(request.id))))]


def _checked_until(handling: Handling, request: Control) -> int:
    if request.until is None:
        return INDEFINITELY if request.pause else 0
    if not request.pause:
        raise RefusalError("bad_request", 'until: it goes with "pause": true; leave it out to resume')
    try:
        until = parse_instant(request.until, wall_clock=False)
    except ValueError as error:
        raise RefusalError("bad_request", f"until: {error}") from None
    if handling.wall_clock and until < EARLIEST_WALL_TIME_US:
        raise RefusalError("bad_request", "until: that is before 2001; a bare number is read as a Unix time")
    if until <= handling.now:
        raise RefusalError("bad_request", 'until: that time has passed; give a later one, or "pause": false')
    return until
