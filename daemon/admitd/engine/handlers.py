"""What a request does to a resource. A handler checks before it changes, so a refusal leaves no trace."""

from collections.abc import Iterator

from msgspec.json import encode
from msgspec.structs import replace

from admitd.core.admit.batch import Batch, admit
from admitd.core.errors import InputError
from admitd.core.events import Event
from admitd.core.execute import lifecycle, runs
from admitd.engine import by_hand, decisions, reports, views
from admitd.engine.control import control
from admitd.engine.states import StateCursors
from admitd.engine.transaction import Transaction
from admitd.protocol.answers import CancelReply, JobReply, Part
from admitd.protocol.errors import RefusalError
from admitd.protocol.offers import to_offers
from admitd.protocol.requests import Cancel, Control, Query, Report, Request, Submit, checked_id


def only_reads(request: Request) -> bool:
    if isinstance(request, Submit | Control):
        return request.dry_run
    if isinstance(request, Report):
        return request.dry_run or reports.only_renews(request)
    return isinstance(request, Query)


def answer(transaction: Transaction, request: Request, cursors: StateCursors) -> Iterator[None]:
    """Fill in the transaction's answers. It yields between slices of long work."""
    reply: Part
    match request:
        case Submit():
            yield from _submit(transaction, request)
            return
        case Report() if by_hand.is_record(request):
            reply = by_hand.record(transaction, request)
        case Report():
            reply = reports.report(transaction, request)
        case Cancel():
            reply = _cancel(transaction, request)
        case Control():
            reply = yield from control(transaction, request)
        case Query(state=int(number)):
            largest = transaction.largest_message
            page = cursors.page(transaction.name, transaction.resource, request.seq, number, largest)
            reply = replace(page, id=str(request.id))
        case Query():
            reply = _query(transaction, request)
    transaction.answers = [("reply", encode(reply))]


def _submit(transaction: Transaction, request: Submit) -> Iterator[None]:
    resource = transaction.resource
    offers = to_offers(request.jobs, transaction.now, transaction.wall_clock, transaction.limits)
    if request.dry_run:
        lifecycle.suppose(resource, transaction.now, transaction.progress)
    else:
        transaction.tick()
    transaction.require_caught_up()
    if resource.version.learns_before_answering:
        resource.learn()

    def has_finished(job_id: str) -> bool:
        ending = transaction.ending(job_id)
        return ending is not None and ending.how == "finished"

    try:
        outcome = yield from admit(
            resource, Batch(offers, request.mode, request.max_accept, request.replace, has_finished)
        )
    except InputError as error:
        raise RefusalError("bad_request", str(error)) from None
    for job_id in outcome.moved:
        lane = resource.waiting.by_id[job_id].lane
        transaction.progress.events.append(Event("moved", job_id, resource.now, lane=lane))
    transaction.outcome = outcome
    transaction.answers = decisions.render(transaction.name, resource, transaction.seq, request, outcome)


def _cancel(transaction: Transaction, request: Cancel) -> CancelReply:
    resource, progress = transaction.resource, transaction.progress
    job_ids = [
        checked_id(given, f"jobs[{position}]", transaction.limits)
        for position, given in enumerate(request.jobs)
    ]
    transaction.pass_time()
    transaction.require_caught_up()
    reply = CancelReply(*transaction.heading(request.id), [], [])
    reply.settings, reply.unchanged = transaction.stated_settings(), not transaction.is_step
    running = {lane.state.run.id: lane for lane in resource.lanes if lane.state.run}
    waiting = {job_id: job for job_id in job_ids if (job := resource.waiting.by_id.get(job_id))}
    for job_id in dict.fromkeys(job_ids):
        if job_id in waiting:
            if job_id in resource.waiting.by_id:  # Or it has just gone with a predecessor.
                runs.drop(resource, waiting[job_id], "cancelled", progress)
            reply.cancelled.append(job_id)
        elif job_id in running and request.running:
            runs.end(resource, running[job_id], "cancelled", resource.now, progress)
            runs.tell_to_stop(resource, running[job_id], job_id, "cancelled")
            reply.cancelled.append(job_id)
        else:
            (reply.running if job_id in running else reply.unknown).append(job_id)
    transaction.settle()
    return reply


def _query(transaction: Transaction, request: Query) -> Part:
    name, resource = transaction.name, transaction.resource
    job_id = None if request.job is None else checked_id(request.job, "job", transaction.limits)
    lifecycle.advance(resource, transaction.now, transaction.progress)
    if job_id is None:
        page = views.schedule(name, resource, request.offset, request.limit)
        page.id, page.offset = str(request.id), request.offset
        return page
    status = views.job_status(resource, job_id) or views.unknown_job(
        job_id, transaction.ending_of(name, job_id)
    )
    if status.state == "unknown" and resource.version.tells_rejections:
        status.rejected = transaction.rejection_of(name, job_id)
    return JobReply(*transaction.heading(request.id), status)
