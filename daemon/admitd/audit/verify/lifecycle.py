"""What time, a cancel, a control or a change of settings does to promises."""

from admitd.audit.messages import RecordedAnswer
from admitd.audit.verify import workers
from admitd.audit.verify.claims import expect, expect_time, false, invalid, misfit
from admitd.audit.verify.events import Claimed
from admitd.audit.verify.hours import OpenHours
from admitd.audit.verify.model import INDEFINITELY, Model
from admitd.protocol.answers import CancelReply, ControlReply, Rules
from admitd.protocol.requests import Cancel, Control
from admitd.protocol.times import from_seconds, parse_instant


def pass_time(model: Model, claimed: Claimed, now: int) -> None:
    """Under planned execution each lane's schedule runs meanwhile."""
    plan, since, model.now = model.plan, min(model.now, now), now
    for lane in {*model.runs, *plan.busy_lanes()} if model.planned else ():
        free = since
        while True:
            if run := model.runs.get(lane):
                if run.finish > now or claimed.is_put_off("finished", run.job.id):
                    break
                claimed.strike_ending("finished", run.job, free := model.runs.pop(lane).finish)
            job, start = plan.first_on(lane), max(free, model.paused_until)
            if job is None or start >= now or lane >= model.lanes:
                break
            if (start := plan.hours.next_open(start) if job.duration + plan.overhead else start) >= now:
                break
            claimed.strike("started", job.id, model.start(job, lane, start).start, lane)


def rewind(model: Model, now: int) -> None:
    """What is under way keeps the time that it had left."""
    back = max(0, model.now - now)
    model.paused_until *= model.now < model.paused_until
    model.now -= back
    for lane, run in model.runs.items():
        shift = min(back, run.start) if run.start > model.now else 0
        model.runs[lane] = run._replace(start=run.start - shift, finish=run.finish - shift)
    model.stopped = {lane: each._replace(until=each.until - back) for lane, each in model.stopped.items()}


def reconfigure(model: Model, rules: Rules, hours: OpenHours) -> None:
    earlier = model.plan.hours
    model.rules = rules
    model.plan.measure(from_seconds(rules.overhead), hours)
    for lane, run in model.runs.items():
        left, finish = earlier.before(run.finish) - earlier.before(model.now), run.finish
        if left > 0 or model.planned:
            finish = hours.after(model.now, max(0, left))
        model.runs[lane] = run._replace(finish=finish, worker=None if model.planned else run.worker)
    model.posts = {
        lane: name for lane, name in model.posts.items() if lane < rules.lanes and not model.planned
    }
    if model.planned:
        model.stopped = {}


def cancel(
    model: Model, claimed: Claimed, reply: RecordedAnswer[CancelReply], request: Cancel | None
) -> None:
    body = reply.body
    listed = [*body.cancelled, *body.running, *body.unknown]
    if request and set(listed) != set(map(str, request.jobs)):
        raise misfit(reply, "the reply does not list the jobs that the request names")
    if len(set(listed)) < len(listed):
        raise false(reply, "the reply lists a job twice")
    for job_id in body.unknown:
        if model.holds(job_id):
            raise false(reply, "it is listed as unknown, but is waiting or running", job_id)
    for job_id in body.running:
        if (model.known and not model.run_of(job_id)) or (request and request.running):
            raise false(reply, "it is listed as running, but is not, or should have been stopped", job_id)
    for job_id in body.cancelled:
        if job := model.plan.by_id.get(job_id):
            model.plan.remove(job)
            claimed.strike_ending("cancelled", job, model.now)
        elif (run := model.run_of(job_id)) and (request is None or request.running):
            workers.stop(model, claimed, run, "cancelled")
        elif model.known:
            raise false(reply, "it is listed as cancelled, but was not waiting", job_id)
        else:
            claimed.strike("cancelled", job_id, model.now)


def control(model: Model, reply: RecordedAnswer[ControlReply], request: Control | None) -> None:
    paused, until = reply.body.paused, reply.body.until
    if request:
        try:
            asked = None if request.until is None else parse_instant(request.until, wall_clock=False)
        except ValueError as error:
            raise invalid(reply, f"until: {error}") from None
        expect(reply, "paused", paused, request.pause)
        expect_time(reply, "until", until, asked)
    model.paused_until = end_of_pause(paused, until)


def end_of_pause(paused: bool, until: float | None) -> int:
    return 0 if not paused else INDEFINITELY if until is None else from_seconds(until)
