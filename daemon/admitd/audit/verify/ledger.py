"""What a resource holds, by its own messages so far."""

from copy import copy
from typing import NamedTuple

from msgspec import Struct, field
from msgspec.structs import replace

from admitd.audit.verify.claims import UndeterminedError
from admitd.audit.verify.hours import ALWAYS, OpenHours
from admitd.audit.verify.jobs import Job
from admitd.audit.verify.plan import Plan
from admitd.protocol.answers import Rules
from admitd.protocol.times import from_seconds

INDEFINITELY = 2**62


class Run(NamedTuple):
    job: Job  # Its lane is where it runs.
    start: int
    finish: int
    worker: str | None = None
    by_hand: bool = False

    @property
    def holder(self) -> tuple[str | None] | None:
        """Its worker, whether or not that has a name."""
        return None if self.by_hand else (self.worker,)


class Stopping(NamedTuple):
    """A job was ended under its worker, and the lane waits for that worker."""

    job: str
    lane: int
    reason: str
    until: int


class Ledger(Struct):
    """Unless `known`, messages are missing: it holds no job, and so overstates the room."""

    known: bool
    knows_time: bool = False  # Whether `now` is the time of the last step.
    now: int = 0
    settings: Rules = field(default_factory=Rules)  # Without their calendar.
    knows_settings: bool = False
    plan: Plan = field(default_factory=Plan)
    runs: dict[int, Run] = {}  # By lane.
    workers: dict[int, str] = {}  # By lane. No step says where an idle worker sits, so there may be more.
    stopping: dict[str, Stopping] = {}  # By worker.
    knows_stopping: bool = True  # Otherwise more workers may have been told to stop.
    paused_until: int = 0
    cut_short: bool = False  # The last step left work for the next.
    scanned_by_turns: bool = False  # Whether the last batch was judged as the paper's scan.
    last_loss: int | None = None  # When a worker was last found silent. 0 if the recording does not say.

    def draft(self) -> "Ledger":
        """A copy that shares the plan, for use within the plan's `trial`."""
        return replace(self, runs=copy(self.runs), workers=copy(self.workers), stopping=copy(self.stopping))

    def without_promises(self) -> "Ledger":
        plan = Plan(self.settings, self.plan.hours)
        return Ledger(False, self.knows_time, self.now, self.settings, self.knows_settings, plan, last_loss=0)

    @property
    def planned(self) -> bool:
        return self.settings.execution == "planned"

    def origin(self, lane: int) -> int:
        """After a step that was cut short, a planned lane may be free in the past."""
        run = self.runs.get(lane)
        free = self.finish_of(run) if run else self.now
        return self.paused_until if free < self.paused_until < INDEFINITELY else free

    def open_origin(self, lane: int) -> int:
        return self.plan.hours.before(self.origin(lane))

    def opens_at(self) -> int:
        """When a job may next be handed out."""
        if self.paused_until == INDEFINITELY:
            return INDEFINITELY
        return self.plan.hours.next_open(max(self.now, self.paused_until))

    def slack(self, lane: int) -> int:
        return self.plan.on(lane).latest_start - self.open_origin(lane)

    def span(self, job: Job) -> tuple[int, int]:
        """A waiting job's start and finish. On a linked lane, they may be later."""
        origin, hours = max(self.origin(job.lane), job.release), self.plan.hours
        free, _ = self.plan.on(job.lane).split(job.key, self.open_origin(job.lane))
        return hours.span(origin, max(0, free - hours.before(origin)), job.work)

    def spare(self, job: Job) -> int:
        """How far a waiting job can slip with no harm to itself or to those behind it."""
        free, latest_start = self.plan.on(job.lane).split(job.key, self.open_origin(job.lane))
        spare = latest_start - max(free, job.ready)
        if spare < 0 and not self.plan.is_plain(job.lane):
            # It may use the idle time before a job that its release has made late, and that has been told so.
            return spare * any(self.plan.on(job.lane).late(self.open_origin(job.lane), unwarned=True))
        return spare

    def finish_of(self, run: Run) -> int:
        return run.finish if self.planned else max(run.finish, self.now)

    def limit_of(self, run: Run) -> int | None:
        limit = run.job.terms and run.job.terms.time_limit
        return self.plan.hours.after(run.start, limit) if limit else None

    def run_of(self, job_id: str) -> Run | None:
        return next((run for run in self.runs.values() if run.job.id == job_id), None) if self.runs else None

    def find(self, job_id: str) -> Job | None:
        run = self.run_of(job_id)
        return run.job if run else self.plan.waiting.get(job_id)

    def holds(self, job_id: str) -> bool:
        return job_id in self.plan.waiting or self.run_of(job_id) is not None

    def is_free(self, lane: int) -> bool:
        is_stopping = any(each.lane == lane for each in self.stopping.values())
        return 0 <= lane < self.settings.lanes and lane not in self.runs and not is_stopping

    def link(self, job: Job) -> None:
        """Make it a follower of each job that it waits for."""
        for predecessor in filter(None, map(self.find, job.waits_for)):
            linked = replace(predecessor, followers=(*predecessor.followers, job.id), is_linked=True)
            if run := self.run_of(linked.id):
                self.runs[linked.lane] = run._replace(job=linked)
            else:
                self.plan.add(linked, linked.lane, linked.key)

    def release_followers(self, job: Job, at: int) -> list[str]:
        """It has ended. Returns those that were waiting for it."""
        waiting = filter(None, map(self.plan.waiting.get, dict.fromkeys(job.followers)))
        followers = [follower for follower in waiting if job.id in follower.waits_for]
        for each in followers:
            others = tuple(name for name in each.waits_for if name != job.id)
            self.plan.add(replace(each, waits_for=others, release=max(each.release, at)), each.lane, each.key)
        return [follower.id for follower in followers]

    def note_losses(self, lost: set[str]) -> None:
        """A lane also stops waiting for its worker once the timeout has passed."""
        self.workers = {lane: name for lane, name in self.workers.items() if name not in lost}
        self.stopping = {
            name: each for name, each in self.stopping.items() if name not in lost and self.now < each.until
        }
        self.last_loss = self.now if lost else self.last_loss

    def start(self, job: Job, lane: int, at: int, worker: str | None = None, by_hand: bool = False) -> None:
        self.plan.remove(job)
        finish = self.plan.hours.after(at, self.plan.cost(job, lane))
        self.runs[lane] = Run(replace(job, lane=lane, waits_for=(), release=0), at, finish, worker, by_hand)

    def unseat(self, worker: str | None) -> None:
        self.workers = {lane: name for lane, name in self.workers.items() if name != worker}

    def set_pause(self, paused: bool, until: float | None) -> None:
        self.paused_until = 0 if not paused else INDEFINITELY if until is None else from_seconds(until)

    def passed(self, lane: int, free: int) -> tuple[str, Job, int] | None:
        """Under planned execution: the lane's first start or finish that time has gone past, and when."""
        if run := self.runs.get(lane):
            return ("finished", run.job, run.finish) if run.finish <= self.now else None
        job = next(self.plan.on(lane).jobs(), None)
        if job is None or lane >= self.settings.lanes or not self.plan.can_run(job, lane):
            return None
        return ("started", job, start) if (start := self.planned_start(job, free)) < self.now else None

    def planned_start(self, job: Job, free: int) -> int:
        start = max(free, self.paused_until, job.release)
        return self.plan.hours.next_open(start) if job.work and start < self.now else start

    def read_plan_from(self, since: int) -> None:
        """An answer that is no step has no events, and shows the plan as it stands at its own time."""
        for lane in {*self.runs, *self.plan.busy_lanes()} if self.planned else ():
            free = since
            while passed := self.passed(lane, free):
                if passed[1].is_linked or not self.plan.is_plain(lane):
                    raise UndeterminedError(
                        "views of a time by which jobs with links or releases have moved on"
                    )
                _, job, free = passed
                if not self.runs.pop(lane, None):
                    self.start(job, lane, free)

    def rewind(self, now: int) -> None:
        """What is under way keeps the time that it had left."""
        back = max(0, self.now - now)
        self.paused_until *= self.now < self.paused_until
        self.now -= back
        self.last_loss = self.last_loss and 0
        hours = self.plan.hours if self.settings.rules > 1 else ALWAYS
        for lane, run in self.runs.items():
            if run.start > self.now:
                began, ends = hours.before(run.start), hours.before(run.finish)
                shift = min(hours.before(self.now + back) - hours.before(self.now), began)
                start = min(self.now, hours.next_open(hours.reach(began - shift)))
                self.runs[lane] = run._replace(start=start, finish=max(start, hours.reach(ends - shift)))
        self.stopping = {name: each._replace(until=each.until - back) for name, each in self.stopping.items()}

    def adopt(self, settings: Rules, hours: OpenHours) -> None:
        """Take the settings to be these, and measure the waiting jobs by them."""
        old, self.settings, self.knows_settings = self.plan, settings, True
        if (settings.overhead, settings.machines, hours) != old.measure:
            self.plan = Plan(settings, hours)
            for job in old.jobs():
                self.plan.append(job)
                self.plan.commit()

    def configure(self, settings: Rules, hours: OpenHours, backdated: bool) -> None:
        """A running job keeps the work that it has left. A `backdated` calendar counts from its start."""
        before, machine_of = self.plan.hours.before, self.plan.machine_of
        self.adopt(settings, hours)
        for lane, run in self.runs.items():
            left = before(run.finish) - before(since := run.start if backdated else self.now)
            finish = hours.after(since, left) if left > 0 else run.finish
            finish = max(finish, self.now) if self.planned else finish
            self.runs[lane] = run._replace(finish=finish, worker=None if self.planned else run.worker)
        self.workers = {
            lane: name
            for lane, name in self.workers.items()
            if lane < settings.lanes and machine_of(lane) == self.plan.machine_of(lane)
        }
        if self.planned:
            self.workers, self.stopping = {}, {}
