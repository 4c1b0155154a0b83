"""What a worker's report does to a resource. Like any handler, it checks first."""

from typing import Any, Literal

from msgspec import Raw

from admitd.core.execute import dispatch, moves, reported, runs
from admitd.core.job import Terms
from admitd.core.plan.lane import Lane
from admitd.core.resource import Resource
from admitd.core.settings import Stop
from admitd.engine import by_hand, views
from admitd.engine.leases import Leases
from admitd.engine.transaction import Transaction
from admitd.protocol.answers import ReportReply
from admitd.protocol.errors import RefusalError
from admitd.protocol.requests import DETAIL_CHARACTERS, Limits, Report, checked_data, checked_id
from admitd.protocol.times import seconds
from admitd.protocol.wording import quoted

_Verdict = Literal["finished", "failed", "returned"]
_VERDICTS: tuple[_Verdict, ...] = ("finished", "failed", "returned")
_INPUTS_BYTES = 8 * 2**20


def check(resource: Resource, request: Report) -> None:
    """Refuse a report that is wrong whatever the time."""
    if resource.settings.execution != "reported":
        raise RefusalError(
            "not_reported", 'this resource follows its plan; set execution = "reported" to use workers'
        )
    verdicts = _verdicts(request)
    if len(verdicts) > 1:
        raise RefusalError("bad_request", f"{', '.join(verdicts)}: give only one of them")
    if (request.alive or request.leave) and request.worker is None:
        raise RefusalError("bad_request", "worker: alive and leave need it; give this worker's name")
    if request.kept_result() and request.finished is None:
        raise RefusalError("bad_request", "result: it goes with finished; for a failure, give detail")
    if request.leave and request.next:
        raise RefusalError("bad_request", "leave, next: give only one of them")
    if request.next or request.worker is None:  # A worker may still end its job on a machine that has gone.
        _check_machine(resource, request)
    if by_hand.is_record(request):
        by_hand.check(request)
    elif request.dry_run:
        raise RefusalError("bad_request", "dry_run: it goes with started or remaining")
    elif not (verdicts or request.next or request.alive or request.leave):
        raise RefusalError("bad_request", 'the request: give finished, failed or "next": true')


def bad_result(request: Report, limits: Limits) -> str | None:
    """Refusing the report would leave the job running, so a result that cannot be kept fails it instead."""
    try:
        checked_data(request.result, "its result", limits)
    except RefusalError as error:
        return str(error)
    return None


def note_arrival(
    leases: Leases, name: str, resource: Resource, request: Report, now: int, limits: Limits
) -> bool:
    """Return whether what is due must come first: the report may be no step, or its worker already lost."""
    if not (worker := _worker_of(request, limits)):
        return False
    if resource.settings.clock == "wall":  # It is heard in time, or a timer would have come first.
        leases.renew(name, resource, worker, now)
    return only_renews(request) or worker in leases.expired(name, resource, now)


def note_answered(leases: Leases, name: str, resource: Resource, request: Report, now: int) -> None:
    if request.worker is None or not resource.seq:
        return
    if request.leave:
        leases.release(name, str(request.worker))
    else:
        leases.renew(name, resource, str(request.worker), now)


def report(transaction: Transaction, request: Report) -> ReportReply:
    resource, worker = transaction.resource, _worker_of(request, transaction.limits)
    if only_renews(request):
        return _reply(transaction, request, None, _reason_to_stop(reported.lane_of(resource, worker)))

    verdict = next(iter(_verdicts(request)), None)
    held = _lane_holding(resource, worker, verdict, str(getattr(request, verdict))) if verdict else None
    time_moves = request.at is not None and transaction.now > resource.now
    transaction.pass_time()
    stop = None
    if held and verdict and held.state.run:
        _end_run(transaction, held, verdict, request)
    elif held:  # Its job was ended for it, perhaps just now.
        is_lost = worker or (held.state.vacant and resource.version.knows_attendance)
        stop = held.state.stopping.reason if held.state.stopping else "lost" if is_lost else "time_limit"
    if lane := reported.lane_of(resource, worker) or held:
        _move_on(transaction, lane, request.leave)
    transaction.settle(is_poll=not transaction.has_changed())
    running = reported.pull(resource, worker, request.machine, transaction.progress) if request.next else None
    if worker and not (time_moves or transaction.has_changed()):
        transaction.is_step = False  # So that idle workers can ask as often as they like.
    return _reply(transaction, request, running, stop)


def _worker_of(request: Report, limits: Limits) -> str | None:
    return None if request.worker is None else checked_id(request.worker, "worker", limits)


def only_renews(request: Report) -> bool:
    return request.alive and not (request.next or request.leave or _verdicts(request))


def _verdicts(request: Report) -> list[_Verdict]:
    return [verdict for verdict in _VERDICTS if getattr(request, verdict) is not None]


def _lane_holding(resource: Resource, worker: str | None, verdict: _Verdict, job_id: str) -> Lane:
    """The lane on which this worker runs this job, or has been told to stop it."""
    own = reported.lane_of(resource, worker)
    if own and own.state.stopping and own.state.stopping.job == job_id:
        return own
    lane = resource.lane_running(job_id)
    if lane and lane.state.worker == worker:
        return lane
    running = quoted(own.state.run.id) if own and own.state.run else "nothing"
    fact = "is held by another worker" if lane else f"is not running ({running} is)"
    raise RefusalError("not_running", f'{verdict}: {quoted(job_id)} {fact}; send "next": true for work')


def _reason_to_stop(lane: Lane | None) -> Stop | None:
    if lane and lane.state.stopping:
        return lane.state.stopping.reason
    return None if lane and lane.state.run else "lost"


def _end_run(transaction: Transaction, lane: Lane, verdict: _Verdict, request: Report) -> None:
    resource, progress = transaction.resource, transaction.progress
    detail = (request.detail or "")[:DETAIL_CHARACTERS] or None
    if verdict == "returned":
        runs.requeue(resource, lane, "returned", progress)
    elif verdict == "failed":
        moves.fail(resource, lane, detail, progress)
    elif problem := transaction.conditions.bad_result:  # Running it again would give the same.
        runs.end(resource, lane, "failed", transaction.now, progress, problem)
    else:
        runs.end(resource, lane, "finished", transaction.now, progress, detail, request.kept_result())


def _move_on(transaction: Transaction, lane: Lane, leaving: bool) -> None:
    if leaving:
        if lane.state.run:
            runs.requeue(transaction.resource, lane, "returned", transaction.progress)
        reported.vacate(transaction.resource, lane)
    elif not lane.state.run:
        reported.let_go(transaction.resource, lane)


def _reply(transaction: Transaction, request: Report, running: Lane | None, stop: Stop | None) -> ReportReply:
    resource, now = transaction.resource, transaction.now
    reply = ReportReply(*transaction.heading(request.id), None)
    reply.settings = transaction.stated_settings()
    reply.stop, reply.unchanged = stop, not transaction.is_step
    if running:
        reply.job = views.assignment(resource, running)
        if running.state.run and running.state.run.terms.after:
            reply.job.inputs = _inputs(transaction, running.state.run.terms)
    elif request.next and not resource.paused_indefinitely:
        lane = reported.lane_of(resource, _worker_of(request, transaction.limits))
        release = dispatch.next_release(resource, lane) or 0
        reply.wait = (
            seconds(resource.calendar.next_open(max(now, resource.paused_until, release)) - now) or None
        )
    return reply


def _inputs(transaction: Transaction, terms: Terms) -> dict[str, Any]:
    """One whose ending is no longer kept, or whose result would make the reply too large, is left out."""
    inputs, room = {}, min(_INPUTS_BYTES, (transaction.largest_message or 2 * _INPUTS_BYTES) // 2)
    carried = dict(terms.inputs)
    for name in terms.after:
        if name in carried:
            result = carried[name].encode()
        elif (ending := transaction.ending(name)) and ending.how == "finished":
            result = ending.result or b"null"
        else:
            continue
        if name in carried or len(result) <= room:
            inputs[name], room = Raw(result), room - len(result)
    return inputs


def _check_machine(resource: Resource, request: Report) -> None:
    names = [machine.name for machine in resource.settings.machines]
    if request.machine is not None and request.machine not in names:
        cure = f"name one of {', '.join(names)}" if names else "this resource has none, so leave it out"
        raise RefusalError("bad_request", f"machine: there is no {quoted(request.machine)}; {cure}")
    if request.machine is None and request.next and len(names) > 1:
        raise RefusalError("bad_request", f"machine: say which this worker has: {', '.join(names)}")
