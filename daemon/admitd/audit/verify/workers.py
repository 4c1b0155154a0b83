"""Checks that a job has one worker at a time, and what becomes of it when that worker reports or is lost."""

from itertools import takewhile

from admitd.audit.messages import RecordedAnswer
from admitd.audit.verify import lateness
from admitd.audit.verify.batch import fingerprint
from admitd.audit.verify.blocks import Promise
from admitd.audit.verify.claims import UndeterminedError, expect, expect_time, false, misfit
from admitd.audit.verify.events import Claimed
from admitd.audit.verify.model import INDEFINITELY, Model, Run, Stopped
from admitd.protocol.answers import Assignment, ReportReply, Rules
from admitd.protocol.requests import Report
from admitd.protocol.times import from_seconds

_DETAIL_CHARACTERS = 500


def supervise(model: Model, claimed: Claimed, rules: Rules) -> None:
    """Jobs over their time limit fail, and so do those of a lost worker unless they have attempts left."""
    for _, run in sorted(model.runs.items()):
        limit, failure = model.allowed_until(run), claimed.find("failed", run.job.id)
        if run.job.terms is None:
            if failure and failure.detail == "time_limit":
                raise UndeterminedError("time limits of jobs whose request is not in the recording")
        elif limit is not None and model.now > limit and not (run.worker and run.job.id in claimed.spared):
            stop(model, claimed, run, "time_limit")
            continue
        if run.worker in claimed.lost:
            terms = run.job.terms and run.job.terms._replace(lost_attempts=run.job.terms.lost_attempts + 1)
            if terms.lost_attempts >= rules.max_attempts if terms else failure:
                claimed.strike_ending("failed", model.runs.pop(run.job.lane).job, model.now)
            else:
                _requeue(model, claimed, run._replace(job=run.job._replace(terms=terms)))
    for worker in claimed.lost:
        _unseat(model, worker)
    if model.stopped:
        model.stopped = {lane: each for lane, each in model.stopped.items() if model.now < each.until}


def stop(model: Model, claimed: Claimed, run: Run, reason: str) -> None:
    lane, how = run.job.lane, "cancelled" if reason == "cancelled" else "failed"
    event = claimed.strike_ending(how, model.runs.pop(lane).job, model.now)
    if event and how == "failed":
        expect(claimed.lead, "the detail of its failure", event.detail, reason, event.job)
    if run.worker and model.rules:
        until = model.now + from_seconds(model.rules.worker_timeout)
        model.stopped[lane] = Stopped(run.worker, run.job.id, reason, until)
        model.posts.pop(lane, None)


def check_vacant(model: Model, message: RecordedAnswer[object], vacant: list[int]) -> list[int]:
    """Return the lanes that take new jobs."""
    lanes = [lane for lane in range(model.lanes) if lane not in vacant]
    if vacant and (model.planned or not lanes or len(lanes) + len(vacant) != model.lanes):
        raise false(message, f"the lanes {vacant} cannot be vacant")
    for lane in model.posts.keys() & vacant:
        raise false(message, f"lane {lane} is called vacant, but has a worker")
    return lanes


class ReportCheck:
    def __init__(
        self,
        model: Model,
        claimed: Claimed,
        rules: Rules,
        reply: RecordedAnswer[ReportReply],
        request: Report | None,
    ) -> None:
        self._model = model
        self._claimed = claimed
        self._rules = rules
        self._reply = reply
        self._request = request or self._implied_request()
        self._is_recorded = request is not None
        self._worker = None if self._request.worker is None else str(self._request.worker)

    def run(self) -> None:
        model, reply, request = self._model, self._reply, self._request
        if model.planned:
            raise false(reply, "a report is answered under planned execution")
        if reply.body.job and not request.next:
            raise misfit(reply, "a job is handed out, but none was asked for", reply.body.job.id)
        if not model.known:
            return
        verdicts = {
            how: job
            for how in ("finished", "failed", "returned")
            if (job := getattr(request, how)) is not None
        }
        if not (verdicts or request.next or request.leave):
            if self._is_recorded:
                self._check_renewal()
                return
        elif not verdicts:
            expect(reply, "stop", reply.body.stop, None)
        for how, job_id in verdicts.items():
            self._end(how, str(job_id))
        if request.leave and (run := self._own_run()):
            _requeue(model, self._claimed, run)
        if self._worker and request.leave:
            _unseat(model, self._worker)
        model.stopped = {lane: each for lane, each in model.stopped.items() if each.worker != self._worker}
        if not reply.body.unchanged:
            lateness.settle(model, self._claimed)
        if request.next:
            self._check_pull()

    def _implied_request(self) -> Report:
        """With the request missing, the events tell what it was, unless workers have names."""
        model, body = self._model, self._reply.body
        named = model.posts or model.stopped or model.more_stopped or (body.job and body.job.attempt)
        if model.known and (named or self._claimed.optional or model.lanes > 1 or body.stop):
            raise UndeterminedError("reports whose request is missing")
        request = Report("", next=body.job is not None)
        for how, kind in (("finished", "finished"), ("failed", "failed"), ("returned", "requeued")):
            for event in self._claimed.of_type(kind):
                setattr(request, how, event.job)
                request.detail = event.detail
        return request

    def _own_run(self) -> Run | None:
        return next((run for _, run in sorted(self._model.runs.items()) if run.worker == self._worker), None)

    def _told_to_stop(self) -> Stopped | None:
        return next((each for each in self._model.stopped.values() if each.worker == self._worker), None)

    def _check_renewal(self) -> None:
        reply, told = self._reply, self._told_to_stop()
        expect(reply, "unchanged", reply.body.unchanged, True)
        if self._own_run():
            expect(reply, "stop", reply.body.stop, None)
        elif not (self._model.more_stopped and reply.body.stop):
            expect(reply, "stop", reply.body.stop, told.reason if told else "lost")

    def _end(self, how: str, job_id: str) -> None:
        model, reply, run, told = self._model, self._reply, self._model.run_of(job_id), self._told_to_stop()
        if run and run.worker == self._worker:
            expect(reply, "stop", reply.body.stop, None, job_id)
            if how == "returned":
                _requeue(model, self._claimed, run)
            elif event := self._claimed.strike_ending(how, model.runs.pop(run.job.lane).job, model.now):
                detail = (self._request.detail or "")[:_DETAIL_CHARACTERS] or None
                expect(reply, "the detail of its ending", event.detail, detail, job_id)
        elif told and told.job == job_id:
            expect(reply, "stop", reply.body.stop, told.reason, job_id)
        else:  # Unless its job was taken from it in this very step.
            ended = self._worker in self._claimed.lost or any(
                job_id == each for each, *_ in self._claimed.endings
            )
            if not (reply.body.stop and (ended or model.more_stopped or reply.body.stop == "lost")):
                raise misfit(reply, f"it is reported {how}, but was not running for this worker", job_id)

    def _check_pull(self) -> None:
        model, reply, given = self._model, self._reply, self._reply.body.job
        opens = INDEFINITELY
        if model.paused_until < INDEFINITELY:
            opens = model.plan.hours.next_open(max(model.now, model.paused_until))
        run = self._own_run()
        if given and not run:
            if opens > model.now:
                raise false(reply, "it is handed out while the resource is paused or closed", given.id)
            run = self._start(given)
        if run:
            expect(reply, "the job to run", given.id if given else None, run.job.id)
        elif opens == model.now and model.plan and not model.more_stopped and self._free_lanes():
            expect(reply, "the job to run", None, next(model.plan.from_position(0)).id)
        expect_time(
            reply,
            "wait",
            reply.body.wait,
            opens - model.now if model.now < opens < INDEFINITELY and not run else None,
        )
        if run and given:
            self._check_assignment(given, run)

    def _free_lanes(self) -> set[int]:
        return set(range(self._model.lanes)) - self._model.runs.keys() - self._model.stopped.keys()

    def _start(self, given: Assignment) -> Run:
        model, lane, worker = self._model, given.lane or 0, self._worker
        held = model.runs.get(lane)
        # A worker with no name is never found silent, so a named one may take over its long overdue job.
        if (
            held
            and worker
            and not held.worker
            and model.now >= held.finish + from_seconds(self._rules.worker_timeout)
        ):
            _requeue(model, self._claimed, held)
        job = model.plan.by_id.get(given.id)
        if job is None or lane not in self._free_lanes():
            raise false(
                self._reply, f"it is handed out, but does not wait, or lane {lane} is not free", given.id
            )
        self._check_turn(job, lane)
        self._claimed.strike("started", job.id, model.now, lane, worker)
        model.posts = {place: name for place, name in model.posts.items() if name != worker and place != lane}
        if worker:
            model.posts[lane] = worker
        return model.start(job, lane, model.now, worker)

    def _check_turn(self, job: Promise, lane: int) -> None:
        plan, now = self._model.plan, self._model.plan.hours.before(self._model.now)
        for ahead in takewhile(lambda other: other is not job, plan.on(job.lane)):
            lost = now + ahead.duration + plan.overhead > plan.hours.before(ahead.deadline)
            if not (lost and self._rules.confidence):
                expect(self._reply, "the job to run", job.id, ahead.id)
        if (
            job.lane != lane
            and plan.first_on(lane)
            and plan.least_gap(lane) < now + job.duration + plan.overhead
        ):
            raise false(
                self._reply, f"taking it from another lane makes a promise of lane {lane} late", job.id
            )

    def _check_assignment(self, given: Assignment, run: Run) -> None:
        reply, job = self._reply, run.job
        expect_time(reply, "duration", given.duration, job.duration, job.id)
        expect_time(reply, "deadline", given.deadline, job.deadline, job.id)
        expect(reply, "lane", given.lane or 0, job.lane, job.id)
        if terms := job.terms:
            limit = self._model.allowed_until(run)
            expect(reply, "attempt", given.attempt or 1, terms.lost_attempts + 1, job.id)
            expect(reply, "kind", given.kind, terms.kind, job.id)
            expect_time(
                reply, "time_limit", given.time_limit, None if limit is None else limit - run.start, job.id
            )
            if terms.data not in (None, fingerprint(bytes(given.data))):
                raise false(reply, "its data is not what was submitted", job.id)


def _requeue(model: Model, claimed: Claimed, run: Run) -> None:
    del model.runs[run.job.lane]
    model.wait_again(run.job, run.job.lane, run.warned)
    claimed.strike("requeued", run.job.id, model.now, run.job.lane)


def _unseat(model: Model, worker: str) -> None:
    model.posts = {lane: name for lane, name in model.posts.items() if name != worker}
    model.stopped = {lane: each for lane, each in model.stopped.items() if each.worker != worker}
