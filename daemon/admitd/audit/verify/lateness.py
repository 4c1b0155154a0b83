"""How a step ends: jobs leave lanes that cannot run them, and late promises are shed or warned of."""

from itertools import takewhile

from admitd.audit.verify.blocks import Promise
from admitd.audit.verify.claims import UndeterminedError, false
from admitd.audit.verify.events import Claimed
from admitd.audit.verify.model import Model
from admitd.audit.verify.optimum import most_on_time
from admitd.protocol.answers import Event


def settle(model: Model, claimed: Claimed) -> None:
    if not model.known:
        return
    for event in claimed.of_type("moved"):
        _move(model, claimed, event)
    for lane in model.plan.busy_lanes():
        if lane >= model.lanes and not claimed.cut_short:
            raise _lacking(
                claimed, "its lane is gone, so it should have a moved event", next(model.plan.on(lane))
            )
        if model.plan.least_gap(lane) >= model.open_origin(lane):
            continue
        if must_shed(model, lane):
            _shed(model, claimed, lane)
        late = model.plan.late_and_unwarned(lane, model.open_origin(lane))
        for job in list(takewhile(lambda job: not _is_put_off(model, claimed, job), late)):
            if _warn(model, claimed, job, model.span(job)[1]):
                model.plan.warn(job)
    for lane, run in model.runs.items():
        finish = run.finish if model.planned else max(run.finish, model.now)
        if finish > run.job.deadline and not run.warned and _warn(model, claimed, run.job, finish):
            model.runs[lane] = run._replace(warned=True)


def must_shed(model: Model, lane: int) -> bool:
    plan, shedding = model.plan, model.rules is not None and model.rules.on_overrun == "shed"
    return shedding and plan.first_on(lane) is not None and plan.least_gap(lane) < model.open_origin(lane)


def _move(model: Model, claimed: Claimed, event: Event) -> None:
    plan, job, target = model.plan, model.plan.by_id.get(event.job), event.lane or 0
    if job is None or not 0 <= target < model.lanes or target == job.lane:
        raise claimed.false(event, "it is moved, but does not wait, or not to another lane that there is")
    work = job.duration + plan.overhead

    def fits(lane: int) -> bool:
        return plan.room(lane, job.deadline) - model.open_origin(lane) >= work

    if job.lane < model.lanes and (model.planned or job.lane in model.posts):
        raise claimed.false(event, "it is moved off a lane that could have run it")
    # A job must leave a lane that is taken away, even if it fits nowhere.
    if not fits(target) and (
        job.lane < model.lanes or any(map(fits, range(model.lanes) if model.planned else model.posts))
    ):
        raise claimed.false(event, f"it does not fit on lane {target}: the move makes a promise late")
    warned = job.id in plan.warned
    plan.remove(job)
    model.wait_again(job, target, warned)
    claimed.strike("moved", job.id, model.now, target)


def _shed(model: Model, claimed: Claimed, lane: int) -> None:
    """Any smallest set will do."""
    plan, origin = model.plan, model.open_origin(lane)
    named = ((event, plan.by_id.get(event.job)) for event in claimed.of_type("shed"))
    shed = [(event, job) for event, job in named if job and job.lane == lane]
    if len(shed) > 1:
        jobs = plan.as_far_as_late(lane, origin)
        kept = most_on_time(
            (plan.hours.before(job.deadline) - origin, job.duration + plan.overhead) for job in jobs
        )
        if len(shed) > (fewest := len(jobs) - len(kept)):
            raise claimed.false(
                shed[0][0], f"{len(shed)} promises are shed, but {fewest} would have been enough"
            )
    for _, job in shed:
        plan.remove(job)
        claimed.strike_ending("shed", job, model.now)
    if must_shed(model, lane) and not claimed.cut_short:
        late = plan.as_far_as_late(lane, origin)[-1]
        raise _lacking(claimed, "it is late, so more promises should have a shed event", late)


def _is_put_off(model: Model, claimed: Claimed, job: Promise) -> bool:
    return claimed.is_put_off("at_risk", job.id) and job.id not in model.inherited


def _warn(model: Model, claimed: Claimed, job: Promise, finish: int) -> bool:
    """Return whether the job has now been warned of."""
    if claimed.is_put_off("at_risk", job.id):
        return False
    if claimed.find("at_risk", job.id) or job.id not in model.inherited:
        claimed.strike("at_risk", job.id, model.now, late_by=finish - job.deadline)
    return True


def _lacking(claimed: Claimed, problem: str, job: Promise) -> Exception:
    if claimed.optional:
        return UndeterminedError("steps that shed or move promises, but whose events are not all recorded")
    return false(claimed.lead, problem, job.id)
