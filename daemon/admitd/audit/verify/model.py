"""What a resource must hold, given the claims that have been checked so far."""

from copy import copy
from typing import NamedTuple

from msgspec import Struct, field

from admitd.audit.verify.blocks import Promise, Terms
from admitd.audit.verify.plan import Plan
from admitd.protocol.answers import Rules

INDEFINITELY = 2**62


class Run(NamedTuple):
    job: Promise  # Its lane is where it runs.
    start: int
    finish: int
    worker: str | None = None
    warned: bool = False


class Stopped(NamedTuple):
    """A job was ended under its worker, and the lane waits for that worker."""

    worker: str
    job: str
    reason: str
    until: int


class Model(Struct):
    """Unless `known`, steps are missing: the plan is empty, and is only a lower bound on what waits."""

    known: bool
    timely: bool = False  # Whether `now` is the time of the last step.
    now: int = 0
    rules: Rules | None = None  # Without their calendar. None until a message has stated them.
    plan: Plan = field(default_factory=Plan)
    runs: dict[int, Run] = {}  # By lane, like the next two.
    posts: dict[int, str] = {}  # No message says where an idle worker sits, so there may be more.
    stopped: dict[int, Stopped] = {}
    more_stopped: bool = False  # Other lanes may be waiting for their workers too.
    paused_until: int = 0
    behind: bool = False  # The last step was cut short.
    tickets: int = 0
    inherited: frozenset[str] = frozenset()  # Jobs that were read from a schedule may have been warned of.

    def draft(self) -> "Model":
        """A copy that shares the plan, so that trying it ends with the plan's `keep` or `undo`."""
        draft = copy(self)
        draft.runs, draft.posts, draft.stopped = self.runs.copy(), self.posts.copy(), self.stopped.copy()
        return draft

    def without_promises(self) -> "Model":
        model = Model(False, self.timely, self.now, self.rules)
        model.plan.measure(self.plan.overhead, self.plan.hours)
        return model

    @property
    def planned(self) -> bool:
        return self.rules is not None and self.rules.execution == "planned"

    @property
    def lanes(self) -> int:
        return self.rules.lanes if self.rules else 1

    def origin(self, lane: int) -> int:
        """A plan that is `behind` is free in the past."""
        run, free = self.runs.get(lane), self.now
        if run and (run.finish > free or self.planned):
            free = run.finish
        return self.paused_until if free < self.paused_until < INDEFINITELY else free

    def open_origin(self, lane: int) -> int:
        return self.plan.hours.before(self.origin(lane))

    def span(self, job: Promise) -> tuple[int, int]:
        """A waiting job's start and finish."""
        plan = self.plan
        return plan.hours.span(self.origin(job.lane), plan.work_ahead_of(job), job.duration + plan.overhead)

    def run_of(self, job_id: str) -> Run | None:
        for run in self.runs.values():
            if run.job.id == job_id:
                return run
        return None

    def holds(self, job_id: str) -> bool:
        return job_id in self.plan.by_id or self.run_of(job_id) is not None

    def allowed_until(self, run: Run) -> int | None:
        limit = run.job.terms.time_limit if run.job.terms else None
        return None if limit is None else self.plan.hours.after(run.start, limit)

    def promise(self, job_id: str, duration: int, deadline: int, lane: int, terms: Terms | None) -> Promise:
        self.tickets += 1
        return Promise(deadline, self.tickets, job_id, duration, lane, terms)

    def start(self, job: Promise, lane: int, at: int, worker: str | None = None) -> Run:
        finish = self.plan.hours.after(at, job.duration + self.plan.overhead)
        placed = job if job.lane == lane else job._replace(lane=lane)
        self.runs[lane] = Run(placed, at, finish, worker, job.id in self.plan.warned)
        self.plan.remove(job)
        return self.runs[lane]

    def wait_again(self, job: Promise, lane: int, warned: bool) -> None:
        """Behind the others of its deadline."""
        self.plan.add(self.promise(job.id, job.duration, job.deadline, lane, job.terms), warned)
