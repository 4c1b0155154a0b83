"""Checks what becomes of promises in one step: its events, and the reply to a cancel or a report."""

from admitd.audit.messages import Said
from admitd.audit.verify.batch import fingerprint
from admitd.audit.verify.claims import (
    UndeterminedError,
    expect,
    expect_time,
    false,
    misfit,
)
from admitd.audit.verify.model import Model
from admitd.audit.verify.optimum import most_on_time
from admitd.protocol.answers import (
    CancelReply,
    Event,
    Events,
    ReportReply,
)
from admitd.protocol.requests import Cancel, Report
from admitd.protocol.times import from_seconds, seconds


class Lifecycle:
    """Strikes off each event that the model calls for. Any that is left over is false.

    With `optional`, the recording may have missed some.
    """

    def __init__(self, model: Model, pages: list[Said[Events]], lead: Said[object], optional: bool) -> None:
        self.missed = False
        self._model = model
        self._plan = model.plan
        self._lead = lead
        self._optional = optional
        self._silent = not pages
        self._claimed: dict[tuple[str, str], tuple[Said[Events], Event]] = {}
        for page in pages:
            for event in page.body.events:
                if (event.type, event.job) in self._claimed:
                    raise false(page, f"the step has two {event.type} events for it", event.job)
                if not model.now <= from_seconds(event.at) <= from_seconds(page.body.at):
                    raise false(page, f"its {event.type} event is not within the step's time", event.job)
                if event.late_by is not None and (event.type != "at_risk" or event.late_by <= 0):
                    raise false(page, "late_by belongs to at_risk, and is above 0", event.job)
                self._claimed[event.type, event.job] = page, event

    def pass_time(self, now: int) -> None:
        for kind, job_id, at in self._model.pass_time(now):
            self._strike(kind, job_id, at)

    def cancel(self, reply: Said[CancelReply], request: Cancel | None) -> None:
        lists = {
            "cancelled": reply.body.cancelled,
            "running": reply.body.running,
            "unknown": reply.body.unknown,
        }
        listed = [job_id for job_ids in lists.values() for job_id in job_ids]
        if request and set(listed) != set(map(str, request.jobs)):
            raise misfit(reply, "the reply does not list the jobs that the request names")
        if len(set(listed)) < len(listed):
            raise false(reply, "the reply lists a job twice")
        for job_id in reply.body.cancelled:
            if job_id in self._plan.by_id:
                self._plan.remove(self._plan.by_id[job_id])
            elif self._model.known:
                raise false(reply, "it is listed as cancelled, but was not waiting", job_id)
            self._strike("cancelled", job_id, self._model.now)
        for job_id in reply.body.running:
            if self._model.known and not self._model.is_running(job_id):
                raise false(reply, "it is listed as running, but is not", job_id)
        for job_id in reply.body.unknown:
            if self._model.holds(job_id):
                raise false(reply, "it is listed as unknown, but is waiting or running", job_id)

    def report(self, reply: Said[ReportReply], request: Report | None) -> None:
        model = self._model
        if model.rules and model.rules.execution != "reported":
            raise false(reply, "a report is answered under planned execution")
        if request:
            ended = [
                (how, str(job))
                for how in ("finished", "failed")
                if (job := getattr(request, how)) is not None
            ]
        elif self._silent and self._optional and model.known:
            raise UndeterminedError("reports with neither their request nor their events")
        else:
            ended = [key for key in self._claimed if key[0] in ("finished", "failed")]
        for how, job_id in ended:
            if model.known and not model.is_running(job_id):
                raise misfit(reply, f"it is reported {how}, but was not running", job_id)
            model.running = None
            self._strike(how, job_id, model.now)
        self.face_lateness()
        wanted = request.next if request else reply.body.job is not None
        if model.known:
            self._check_assignment(reply, wanted)
        elif reply.body.job and not wanted:
            raise misfit(reply, "a job is handed out, but none was asked for", reply.body.job.id)

    def face_lateness(self) -> None:
        model = self._model
        self._shed()
        origin, run = model.origin, model.running
        if run and not run.warned and origin > run.job.deadline:
            model.running = run._replace(warned=True)
            self._strike_warning(run.job.id, run.job.ticket, origin - run.job.deadline)
        for job, late_by in self._plan.late_and_unwarned(origin):
            self._plan.warn(job)
            self._strike_warning(job.id, job.ticket, late_by)

    def must_shed(self) -> bool:
        model, least_gap = self._model, self._plan.least_gap()
        shedding = model.rules is not None and model.rules.on_overrun == "shed"
        return shedding and least_gap is not None and least_gap < model.origin

    def finish(self) -> None:
        for page, event in self._claimed.values():
            if self._model.known or event.type == "cancelled":
                raise false(page, f"nothing calls for its {event.type} event", event.job)

    def _check_assignment(self, reply: Said[ReportReply], wanted: bool) -> None:
        model = self._model
        if wanted and not model.running and self._plan:
            self._strike("started", model.start_next().job.id, model.now)
        job = model.running.job if wanted and model.running else None
        expect(
            reply, "the job to run", reply.body.job.id if reply.body.job else None, job.id if job else None
        )
        if job and reply.body.job:
            expect_time(reply, "duration", reply.body.job.duration, job.duration, job.id)
            expect_time(reply, "deadline", reply.body.job.deadline, job.deadline, job.id)
            if job.data not in (None, fingerprint(bytes(reply.body.job.data))):
                raise false(reply, "its data is not what was submitted", job.id)

    def _shed(self) -> None:
        """Any smallest set will do."""
        if not self.must_shed():
            return
        plan, origin = self._plan, self._model.origin
        shed = [job_id for kind, job_id in self._claimed if kind == "shed" and job_id in plan.by_id]
        fewest = 1
        if len(shed) > 1:
            jobs = plan.as_far_as_late(origin)
            kept = most_on_time((job.deadline - origin, job.duration + plan.overhead) for job in jobs)
            fewest = len(jobs) - len(kept)
        if len(shed) > fewest:
            page, _ = self._claimed["shed", shed[0]]
            raise false(page, f"{len(shed)} promises are shed, but {fewest} would have been enough", shed[0])
        for job_id in shed:
            plan.remove(plan.by_id[job_id])
            self._strike("shed", job_id, self._model.now)
        if self.must_shed():
            if self._optional:
                raise UndeterminedError("steps that shed promises, but whose events are not all recorded")
            late = next(
                job for job in plan.as_far_as_late(origin) if origin + plan.work_through(job) > job.deadline
            )
            raise false(self._lead, "it is late, so more promises should have a shed event", late.id)

    def _strike_warning(self, job_id: str, ticket: int, late_by: int) -> None:
        if claim := self._claimed.get(("at_risk", job_id)):
            page, event = claim
            if event.late_by is not None:
                expect_time(page, "late_by", event.late_by, late_by, job_id)
        if claim or ticket > self._model.inherited:
            self._strike("at_risk", job_id, self._model.now)

    def _strike(self, kind: str, job_id: str, at: int) -> None:
        if claim := self._claimed.pop((kind, job_id), None):
            page, event = claim
            expect_time(page, f"the time of its {kind} event", event.at, at, job_id)
        elif self._optional:
            self.missed = True
        else:
            raise false(self._lead, f"its {kind} event, due at {seconds(at)}, is missing", job_id)
