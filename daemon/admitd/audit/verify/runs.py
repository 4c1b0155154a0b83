"""The events of a run. Each function applies one to the ledger, and returns whether it had a cause."""

from msgspec.structs import replace

from admitd.audit.verify.claims import MissingEventError, expect
from admitd.audit.verify.jobs import Job
from admitd.audit.verify.ledger import Run, Stopping
from admitd.audit.verify.story import Story
from admitd.protocol.answers import Event, ReportReply
from admitd.protocol.times import from_seconds

_DETAIL_CHARACTERS = 500


def start(story: Story, event: Event, job: Job) -> bool:
    ledger, lane, reply, report = story.ledger, event.lane or 0, story.lead.body, story.report
    if event.by_hand:
        return _start_by_hand(story, event, job)
    if not (isinstance(reply, ReportReply) and reply.job and reply.job.id == job.id):
        return False
    if report:
        expect(story.page, "the worker of its started event", event.worker, story.sender, job.id)
    ledger.stopping.pop(event.worker or "", None)
    obstacles = {
        f"lane {lane} is not free": not ledger.is_free(lane),
        "its worker has a job already": any(run.holder == (event.worker,) for run in ledger.runs.values()),
        "the resource is paused or closed": ledger.opens_at() > ledger.now,
        "another worker has still to stop it": story.rules > 1
        and any(each.job == job.id for each in ledger.stopping.values()),
        "its worker has another machine": report
        and report.machine not in (None, ledger.plan.machine_of(lane)),
    }
    for obstacle in filter(obstacles.get, obstacles):
        raise story.false(f"it is handed out, but {obstacle}", job.id)
    check_may_start(story, job, lane, ledger.now)
    queue, origin = ledger.plan.on(lane), ledger.open_origin(lane)
    was_linked = ledger.plan.is_linked(lane)
    ledger.start(job, lane, ledger.now, event.worker)
    # On a linked lane it may pass jobs that cannot start and are late, which only the daemon knows.
    if job is not next(queue.jobs(), job) and not was_linked:
        story.check_harmless(job, lane, queue, origin, "starting it out of turn", spare_it=True)
    ledger.unseat(event.worker)
    ledger.workers.pop(lane, None)
    if event.worker:
        ledger.workers[lane] = event.worker
    return True


def check_may_start(story: Story, job: Job, lane: int, at: int) -> None:
    if at < job.release or job.waits_for or job.id in story.orphans:
        raise story.false(
            "it starts before its release, or before a job that it follows has finished", job.id
        )
    if not story.ledger.plan.can_run(job, lane):
        raise story.false("it starts on a machine that lacks what it needs", job.id)


def finish(story: Story, event: Event, run: Run) -> bool:
    del story.ledger.runs[run.job.lane]
    if story.ledger.planned:
        return run.finish == story.ledger.now
    return _is_reported(story, "finished", event, run)


def fail(story: Story, event: Event, run: Run) -> bool:
    del story.ledger.runs[run.job.lane]
    if _is_over_its_limit(story, event, run):
        return _stop(story, run, "time_limit")
    if story.lacks_its_report or event.by_hand or not _has_lost_its_worker(story, run):
        return _is_reported(story, "failed", event, run)
    if run.job.attempts and run.job.attempts[0] + 1 < story.ledger.settings.max_attempts:
        raise story.false("it has attempts left, so it should have a requeued event", event.job)
    return story.rules > 1 or bool(run.worker)


def requeue(story: Story, event: Event, run: Run) -> bool:
    ledger, job, report = story.ledger, run.job, story.report
    del ledger.runs[job.lane]
    if _is_over_its_limit(story, event, run):
        return _stop(story, run, "time_limit") and _retry(story, event, job)
    if story.lacks_its_report and run.worker not in story.lost:
        job = replace(job, attempts=None, lane=event.lane or 0)
    elif not _has_lost_its_worker(story, run):
        if report and _names(report.failed, job.id):
            return _is_reported(story, "failed", event, run) and _retry(story, event, job)
        if not (
            report and run.holder == (story.sender,) and (report.leave or _names(report.returned, job.id))
        ):
            return False
    elif not run.worker and (story.rules == 1 or _is_the_only_way_in(story)):
        job = replace(job, attempts=None) if ledger.plan.machines else job  # Another kind may have a worker.
    elif job.attempts:
        if job.attempts[0] + 1 >= ledger.settings.max_attempts:
            raise story.false("it has no attempt left, so it should have a failed event", job.id)
        job = replace(job, attempts=(job.attempts[0] + 1, job.attempts[1]))
    expect(story.page, "the lane of its requeued event", event.lane or 0, job.lane, job.id)
    story.put(event, job, job.lane)
    return True


def cancel(story: Story, event: Event, run: Run) -> bool:
    del story.ledger.runs[run.job.lane]
    return (not story.request or getattr(story.request, "running", False)) and _stop(story, run, "cancelled")


def end_by_hand(story: Story, event: Event, job: Job) -> bool:
    """Of a job that a person starts and ends in one report."""
    story.ledger.plan.remove(job)
    return event.by_hand and _is_reported(story, event.type, event, Run(job, 0, 0))


def check_goes_on(story: Story, run: Run) -> None:
    if _must_stop(story, run):
        raise MissingEventError(story.lead, "it is over its time limit, but has no failed event", run.job.id)
    if run.worker in story.lost:
        raise MissingEventError(story.lead, "its worker is lost, but it has no requeued event", run.job.id)


def _start_by_hand(story: Story, event: Event, job: Job) -> bool:
    """That is a fact, so it may come out of turn, early, or to the harm of other promises."""
    ledger, lane = story.ledger, event.lane or 0
    if not (story.lacks_its_report or (story.report and _names(story.report.started, job.id))):
        return False
    if story.events and story.events[-1][1].job == job.id and story.events[-1][1].by_hand:
        return True  # It ends at once, and so takes no lane.
    if not (ledger.is_free(lane) and ledger.plan.can_run(job, lane)):
        raise story.false(f"it is started by hand, but lane {lane} is not free for it", job.id)
    ledger.start(job, lane, ledger.now, by_hand=True)
    ledger.workers.pop(lane, None)
    return True


def _retry(story: Story, event: Event, job: Job) -> bool:
    ledger, lane, attempts = story.ledger, event.lane or 0, job.attempts
    if story.rules == 1 or (attempts and job.terms and attempts[1] >= job.terms.retries):
        raise story.false("it has no retry left, so it should have a failed event", job.id)
    queue = ledger.plan.on(lane)
    story.put(event, replace(job, attempts=attempts and (attempts[0], attempts[1] + 1)), lane)
    story.check_harmless(job, lane, queue, ledger.open_origin(lane), "retrying it", spare_it=False)
    return 0 <= lane < ledger.settings.lanes and ledger.plan.can_run(job, lane)


def _is_reported(story: Story, verdict: str, event: Event, run: Run) -> bool:
    if event.by_hand:
        _stop(story, run, "cancelled")
    if not (report := story.report):
        return story.lacks_its_report
    if run.worker != story.sender and not event.by_hand:
        raise story.false(f"it has {verdict}, but was not running for this worker", event.job)
    detail = story.bad_result or (report.detail or "")[:_DETAIL_CHARACTERS] or None
    expect(story.page, "the detail of its ending", event.detail, detail, event.job)
    if story.bad_result:
        return event.type == "failed" and _names(report.finished, event.job)
    return _names(getattr(report, verdict), event.job) and event.by_hand == (report.started is not None)


def _must_stop(story: Story, run: Run) -> bool:
    ledger, is_spared = story.ledger, run.worker and run.job.id in story.spared
    return ledger.now > (ledger.limit_of(run) or ledger.now) and not (ledger.planned or is_spared)


def _is_over_its_limit(story: Story, event: Event, run: Run) -> bool:
    if must_stop := _must_stop(story, run):
        expect(story.page, "the detail of its failure", event.detail, "time_limit", event.job)
    return must_stop or (event.detail == "time_limit" and not run.job.terms)


def _stop(story: Story, run: Run, reason: str) -> bool:
    ledger = story.ledger
    if run.worker and run.worker not in story.lost:
        until = ledger.now + from_seconds(ledger.settings.worker_timeout)
        ledger.stopping[run.worker] = Stopping(run.job.id, run.job.lane, reason, until)
        ledger.unseat(run.worker)
    return True


def _has_lost_its_worker(story: Story, run: Run) -> bool:
    """One with no name is never found silent, so others may take over its job once that is overdue."""
    if run.worker or run.by_hand:
        return run.worker in story.lost
    report, timeout = story.report, from_seconds(story.ledger.settings.worker_timeout)
    if (
        report
        and not (story.sender or story.lead.body.stop)
        and (report.failed, report.returned) != (None, None)
    ):
        return False
    return story.ledger.now >= run.finish + timeout


def _is_the_only_way_in(story: Story) -> bool:
    """Whether the pool's first named worker takes the lane for want of another. That costs no attempt."""
    ledger, machine = story.ledger, story.report and story.report.machine
    lanes = [lane for lane in range(ledger.settings.lanes) if machine in (None, ledger.plan.machine_of(lane))]
    has_named = ledger.stopping or story.lost or any(run.worker for run in ledger.runs.values())
    return bool(story.sender) and not has_named and sum(map(ledger.is_free, lanes)) == 1


def _names(named: str | int | None, job_id: str) -> bool:
    return named is not None and str(named) == job_id
