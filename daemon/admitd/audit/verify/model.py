"""What a resource must hold, given the claims that have been checked so far."""

from collections.abc import Iterator
from contextlib import contextmanager
from copy import copy
from typing import NamedTuple

from msgspec import Struct

from admitd.audit.verify.blocks import Promise
from admitd.audit.verify.plan import Plan
from admitd.protocol.answers import Rules


class Run(NamedTuple):
    job: Promise
    start: int
    finish: int
    warned: bool = False


class Model(Struct):
    """Unless `known`, steps are missing: the plan is empty, and is only a lower bound on what waits."""

    known: bool
    plan: Plan
    now: int = 0
    timely: bool = False  # Whether `now` is exact, or only a lower bound.
    rules: Rules | None = None  # None until a message has stated them.
    running: Run | None = None
    tickets: int = 0
    inherited: int = 0  # Jobs up to this ticket were read from a schedule, and may have been warned of.

    @property
    def origin(self) -> int:
        return max(self.now, self.running.finish) if self.running else self.now

    def without_promises(self) -> "Model":
        return Model(False, Plan(), self.now, self.timely, self.rules)

    @contextmanager
    def trial(self, keep: bool) -> Iterator["Model"]:
        """A copy to work on. It shares the plan, whose changes are undone unless all goes well and `keep`."""
        overhead = self.plan.overhead
        try:
            yield copy(self)
            if keep and self.known:
                self.plan.keep()
                overhead = self.plan.overhead
        finally:
            self.plan.undo(0)
            self.plan.set_overhead(overhead)

    def holds(self, job_id: str) -> bool:
        return job_id in self.plan.by_id or self.is_running(job_id)

    def is_running(self, job_id: str) -> bool:
        return self.running is not None and self.running.job.id == job_id

    def promise(self, job_id: str, duration: int, deadline: int, data: int | None = None) -> Promise:
        self.tickets += 1
        return Promise(deadline, self.tickets, job_id, duration, data)

    def start_next(self) -> Run:
        job = self.plan.first()
        self.running = Run(
            job, self.now, self.now + job.duration + self.plan.overhead, job.id in self.plan.warned
        )
        self.plan.remove(job)
        return self.running

    def pass_time(self, now: int) -> list[tuple[str, str, int]]:
        """Move to `now`, and return each start and finish on the way as its type, job and time."""
        happened = []
        while self.rules and self.rules.execution == "planned":
            if self.running and self.running.finish <= now:
                self.now = self.origin
                happened.append(("finished", self.running.job.id, self.now))
                self.running = None
            elif not self.running and self.plan and self.now < now:
                happened.append(("started", self.start_next().job.id, self.now))
            else:
                break
        self.now = now
        return happened
