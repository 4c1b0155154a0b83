"""Where full checks can begin, other than at a resource's first step: at a state, or at a whole schedule."""

from msgspec.structs import replace

from admitd.audit.messages import RecordedAnswer
from admitd.audit.verify.batch import fingerprint
from admitd.audit.verify.blocks import Promise, Terms
from admitd.audit.verify.claims import expect, false
from admitd.audit.verify.hours import ALWAYS, hours_of
from admitd.audit.verify.lifecycle import end_of_pause
from admitd.audit.verify.model import Model, Run, Stopped
from admitd.protocol.answers import KeptJob, PlannedJob, Rules, Schedule, StateReply
from admitd.protocol.times import from_seconds


def from_state(pages: list[RecordedAnswer[StateReply]]) -> Model:
    first, state, rules = pages[0], pages[0].body.state, pages[0].body.settings or Rules()
    model = Model(True, True, from_seconds(first.body.at), replace(rules, calendar=None))
    model.plan.measure(from_seconds(rules.overhead), hours_of(rules.calendar) if rules.calendar else ALWAYS)
    model.paused_until = end_of_pause(state.paused, state.until)
    model.posts = {post.lane: post.worker for post in state.workers}
    for job in sorted((job for page in pages for job in page.body.state.jobs), key=lambda job: job.ticket):
        time_limit = None if job.time_limit is None else from_seconds(job.time_limit)
        terms = Terms(fingerprint((job.data or "").encode()), job.kind, time_limit, job.lost_attempts)
        _hold(model, first, job, terms, job.start is not None, job.warned)
    for halt in state.stopping:
        model.stopped[halt.lane] = Stopped(halt.worker, halt.job, halt.reason, from_seconds(halt.until))
    model.posts = {
        lane: name for lane, name in model.posts.items() if lane < rules.lanes and lane not in model.stopped
    }
    return model


def check_state(message: RecordedAnswer[StateReply], stated: Model, known: Model) -> None:
    """A state that comes when the model is known is a claim like any other."""
    expect(message, "the settings", stated.rules, known.rules)
    claimed, actual = _held(stated), _held(known)
    for job_id, *_ in set(claimed) ^ set(actual):
        raise false(message, "the state does not hold it as the steps before have left it", job_id)
    if claimed != actual:
        raise false(message, "the state has the waiting jobs in another order")


def from_schedule(message: RecordedAnswer[Schedule], before: Model) -> Model | None:
    """None unless it lists every job."""
    schedule = message.body
    if schedule.offset or len(schedule.jobs) != schedule.count:
        return None
    model = before.without_promises()
    model.known, model.now, model.timely = True, from_seconds(schedule.at), message.id is None
    model.paused_until = end_of_pause(schedule.paused, schedule.until)
    model.posts = {post.lane: post.worker for post in schedule.workers}
    runs = schedule.runs or ([schedule.running] if schedule.running else [])
    for running, jobs in ((True, runs), (False, schedule.jobs)):
        for job in jobs:
            _hold(model, message, job, None, running, False)
    model.more_stopped, model.posts = bool(model.posts.keys() - model.runs.keys()), {}
    model.inherited = frozenset(job.id for job in [*runs, *schedule.jobs])
    model.behind = True  # It may be, for all that a schedule says.
    return model


def _hold(
    model: Model,
    message: RecordedAnswer[object],
    job: KeptJob | PlannedJob,
    terms: Terms | None,
    running: bool,
    warned: bool,
) -> None:
    lane = job.lane or 0
    if model.holds(job.id) or (running and lane in model.runs):
        raise false(message, "it is booked twice", job.id)
    promise = model.promise(job.id, from_seconds(job.duration), from_seconds(job.deadline), lane, terms)
    if running:
        start, finish = from_seconds(job.start or 0), from_seconds(job.finish or 0)
        model.runs[lane] = Run(promise, start, finish, model.posts.get(lane), warned)
    else:
        model.plan.add(promise, warned)
        model.plan.keep()


def _held(model: Model) -> list[tuple[str, int, int, int, int | None]]:
    jobs: list[tuple[Promise, int | None]] = [(run.job, run.finish) for _, run in sorted(model.runs.items())]
    jobs += ((job, None) for job in model.plan.from_position(0))
    return [(job.id, job.duration, job.deadline, job.lane, finish) for job, finish in jobs]
