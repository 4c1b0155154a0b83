"""Predicts the events of a whole history under rules 1, from plain lists. It shares no code with the engine.

It takes as given which jobs are accepted, moved and shed, which workers are lost, and a worker's lane. Then
every event is determined. It also holds the daemon to the turns and moves that the verifier leaves open.
"""

from collections import Counter
from dataclasses import dataclass

from msgspec.structs import replace

from admitd.audit.exchanges import exchanges
from admitd.audit.verify.hours import ALWAYS, hours_of
from admitd.protocol.answers import CancelReply, ControlReply, Decision, ReportReply, Rules
from admitd.protocol.times import from_seconds, parse_duration
from tests.verify.streams import as_lines

FOR_EVER = 2**62


@dataclass(eq=False)
class Job:
    id: str
    duration: int
    deadline: int
    lane: int
    time_limit: int | None
    losses: int = 0
    warned: bool = False
    start: int = 0
    finish: int = 0
    worker: str | None = None


def predict(recording):
    """Assert that each step of one resource has the predicted events. Return how many of each type."""
    oracle, seen = Oracle(), Counter()
    for step in exchanges(as_lines(recording)):
        if step.role == "step":
            stated = [
                (each.type, each.job, from_seconds(each.at), each.lane or 0, from_seconds(each.late_by or 0))
                for page in step.events
                for each in page.body.events
            ]
            predicted = oracle.step(step, stated)
            assert sorted(stated) == sorted(predicted), f"step {step.seq}: {stated} is not {predicted}"
            seen.update(kind for kind, *_ in stated)
    return seen


class Oracle:
    def __init__(self):
        self.waiting, self.runs, self.stopping = [], {}, {}  # In order of acceptance; by lane; by worker.
        self.now = self.paused_until = 0
        self.settings, self.hours = Rules(), ALWAYS

    def step(self, step, stated):
        body, request = (step.answer or step.events[0]).body, step.request and step.request.body
        first, now = step.events[0].body if step.events else None, from_seconds(body.at)
        self.events, self.stated = [], {event[:2]: event[3] for event in stated}
        self.cut_short = bool(first and first.limit)
        if first and first.rewound:
            self.rewind(max(0, self.now - now))
        self.pass_time(now)
        if (settings := body.settings or Rules()) != self.settings:
            self.configure(settings)
        if not self.planned:
            self.supervise(first.lost if first else [], first.spared if first else [])
        if isinstance(body, CancelReply):
            self.cancel(request)
        elif isinstance(body, ControlReply):
            self.paused_until = request.pause and (
                FOR_EVER if body.until is None else from_seconds(body.until)
            )
        elif isinstance(body, ReportReply):
            self.report(request)
        self.settle()
        if isinstance(body, Decision):
            self.accept(body, request)
        elif isinstance(body, ReportReply) and request.next:
            self.hand_out(request.worker, body.job)
        return self.events

    @property
    def planned(self):
        return self.settings.execution == "planned"

    def work(self, job):
        return job.duration + from_seconds(self.settings.overhead)

    def queue(self, lane):
        return sorted((job for job in self.waiting if job.lane == lane), key=lambda job: job.deadline)

    def tell(self, kind, job, at=None, late_by=0):
        lane = job.lane if kind in ("started", "requeued", "moved") else 0
        self.events.append((kind, job.id, self.now if at is None else at, lane, late_by))

    def is_put_off(self, kind, job):
        return self.cut_short and (kind, job.id) not in self.stated

    def start(self, job, lane, at, worker=None):
        self.waiting.remove(job)
        job.lane, job.start, job.finish, job.worker = lane, at, self.hours.after(at, self.work(job)), worker
        self.runs[lane] = job
        self.tell("started", job, at)

    def end(self, kind, job, at=None, stop=False):
        self.tell(kind, self.runs.pop(job.lane), at)
        if kind == "requeued":
            self.waiting.append(job)
        if stop and job.worker:
            self.stopping[job.worker] = job.lane, self.now + from_seconds(self.settings.worker_timeout)

    def pass_time(self, now):
        since, self.now = self.now, now
        for lane in {*self.runs, *(job.lane for job in self.waiting)} if self.planned else ():
            free = since
            for job in [*self.queue(lane) * (lane < self.settings.lanes), None]:
                if run := self.runs.get(lane):
                    if run.finish > now or self.is_put_off("finished", run):
                        break
                    self.end("finished", run, free := run.finish)
                start = max(free, self.paused_until)
                if job and start < now and self.work(job):
                    start = self.hours.next_open(start)
                if not job or start >= now:
                    break
                self.start(job, lane, start)

    def rewind(self, back):
        self.paused_until *= self.now < self.paused_until
        self.now -= back
        for run in self.runs.values():
            shift = min(back, run.start) if run.start > self.now else 0
            run.start, run.finish = run.start - shift, run.finish - shift
        self.stopping = {worker: (lane, until - back) for worker, (lane, until) in self.stopping.items()}

    def configure(self, settings):
        before, self.settings = self.hours.before, replace(settings, calendar=None)
        if settings.calendar or settings.hours is None:
            self.hours = hours_of(settings.calendar) if settings.calendar else ALWAYS
        for run in self.runs.values():
            if (left := max(0, before(run.finish) - before(self.now))) or self.planned:
                run.finish = self.hours.after(self.now, left)
            run.worker = None if self.planned else run.worker
        self.stopping = {} if self.planned else self.stopping
        self.pass_time(self.now)

    def supervise(self, lost, spared):
        for _, run in sorted(self.runs.items()):
            is_over = run.time_limit is not None and self.now > self.hours.after(run.start, run.time_limit)
            if is_over and run.id not in spared:
                self.end("failed", run, stop=True)
            elif run.worker in lost:
                run.losses += 1
                self.end("requeued" if run.losses < self.settings.max_attempts else "failed", run)
        self.stopping = {
            name: each for name, each in self.stopping.items() if name not in lost and self.now < each[1]
        }

    def cancel(self, request):
        named = set(map(str, request.jobs))
        for job in [job for job in self.waiting if job.id in named]:
            self.waiting.remove(job)
            self.tell("cancelled", job)
        for run in [run for run in self.runs.values() if run.id in named and request.running]:
            self.end("cancelled", run, stop=True)

    def report(self, request):
        verdicts = {request.finished: "finished", request.failed: "failed", request.returned: "requeued"}
        for run in [run for run in self.runs.values() if run.worker == request.worker]:
            if run.id in verdicts or request.leave:
                self.end(verdicts.get(run.id, "requeued"), run)
        self.stopping.pop(request.worker, None)

    def settle(self):
        for (kind, job_id), lane in self.stated.items():
            if kind in ("moved", "shed"):
                [job] = [job for job in self.waiting if job.id == job_id]
                self.waiting.remove(job)
                if kind == "moved":
                    is_served = self.planned or (job.lane in self.runs and self.runs[job.lane].worker)
                    assert job.lane >= self.settings.lanes or not is_served, f"{job.id} leaves a lane in use"
                    job.lane = lane
                    self.waiting.append(job)
                self.tell(kind, job)
        for lane in {*self.runs, *(job.lane for job in self.waiting)}:
            free = self.now
            if run := self.runs.get(lane):
                self.warn(run, free := run.finish if self.planned else max(free, run.finish))
            free = self.paused_until if free < self.paused_until < FOR_EVER else free
            for job in self.queue(lane):
                free = self.hours.after(free, self.work(job))
                if self.hours.before(free) > self.hours.before(job.deadline):
                    self.warn(job, free)

    def warn(self, job, finish):
        if finish > job.deadline and not job.warned and not self.is_put_off("at_risk", job):
            job.warned = True
            self.tell("at_risk", job, late_by=finish - job.deadline)

    def accept(self, decision, request):
        limits = {str(job.id): job.time_limit and parse_duration(job.time_limit) for job in request.jobs}
        for job in decision.accepted:
            self.waiting = [each for each in self.waiting if each.id != job.id]
            times = from_seconds(job.duration), from_seconds(job.deadline)
            self.waiting.append(Job(job.id, *times, job.lane or 0, limits[job.id]))

    def hand_out(self, worker, given):
        """A worker gets the first job of some lane. Under `confidence`, hopeless jobs may wait."""
        is_held = self.paused_until > self.now or self.hours.next_open(self.now) > self.now
        if is_held or any(run.worker == worker for run in self.runs.values()):
            return
        if not given:
            free = set(range(self.settings.lanes)) - {
                *self.runs,
                *(lane for lane, _ in self.stopping.values()),
            }
            assert not (free and self.waiting), "a lane is free and a job waits, but none is handed out"
            return
        if overdue := self.runs.get(given.lane or 0):
            self.end("requeued", overdue)
        [job] = [job for job in self.waiting if job.id == given.id]
        queue = self.queue(job.lane)
        for ahead in queue[: queue.index(job)]:
            is_lost = self.hours.after(self.now, self.work(ahead)) > ahead.deadline
            may_wait = is_lost and self.settings.confidence
            assert may_wait, f"{job.id} is handed out before {ahead.id}"
        self.start(job, given.lane or 0, self.now, worker)
