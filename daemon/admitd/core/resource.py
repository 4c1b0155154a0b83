"""One resource's state, and the record of how a step changed it."""

from collections.abc import Iterator

from msgspec import Struct

from admitd.core.forecast import Forecast
from admitd.core.job import Job, JobColumns, from_columns, to_columns
from admitd.core.settings import Settings
from admitd.core.waiting import Waiting


class Run(Struct, frozen=True):
    """The running job. `finish` is the plan, which a worker may beat or overrun."""

    job: Job
    start: int
    finish: int
    warned: bool = False


class StoredRun(Struct, array_like=True):
    job: JobColumns
    start: int
    finish: int
    warned: bool


class Head(Struct, array_like=True):
    """All of a resource but its waiting jobs. Stored by position, like every struct here."""

    seq: int
    now: int
    next_ticket: int
    settings: Settings
    running: StoredRun | None
    forecast: Forecast | None


class Change(Struct, array_like=True):
    """What a step did. Recovery applies this and decides nothing, so it outlives any change of algorithm."""

    head: Head
    removed: list[str]
    added: JobColumns | None
    warned: list[str]


class Resource:
    seq: int
    now: int
    next_ticket: int
    forecast: Forecast
    running: Run | None

    def __init__(self, head: Head, jobs: list[Job], warned: list[int]) -> None:
        self.waiting = Waiting(jobs, head.settings.overhead, warned)
        self._restore(head)

    @classmethod
    def new(cls, settings: Settings) -> "Resource":
        return cls(Head(0, 0, 0, settings, None, None), [], [])

    @property
    def origin(self) -> int:
        """When the resource is next free."""
        return max(self.now, self.running.finish) if self.running else self.now

    def slack(self) -> int | None:
        """How far the plan can slip; negative when a promise is late, None when nothing waits."""
        return self.waiting.tree.slack() - self.origin if self.waiting else None

    def finish_of(self, job: Job) -> int:
        return self.origin + self.waiting.work_through(job)

    def plan(self, offset: int, limit: int) -> Iterator[tuple[Job, int, int]]:
        """A page of waiting jobs with their start and finish. O(log n + limit)."""
        finish = None
        for job in self.waiting.in_order.islice(offset, offset + limit):
            work = job.duration + self.waiting.overhead
            finish = self.finish_of(job) if finish is None else finish + work
            yield job, finish - work, finish

    def configure(self, settings: Settings) -> None:
        self.settings = settings
        if settings.overhead != self.waiting.overhead:
            self.waiting.set_overhead(settings.overhead)

    def end_step(self) -> Change:
        """Count everything since the last step as the next one."""
        self.seq += 1
        run, waiting = self.running, self.waiting
        self.head = Head(
            self.seq,
            self.now,
            self.next_ticket,
            self.settings,
            StoredRun(to_columns([run.job]), run.start, run.finish, run.warned) if run else None,
            self.forecast if self.settings.policy == "reserve" else None,
        )
        change = Change(
            self.head,
            [job.id for job in waiting.removed],
            to_columns(waiting.added) if waiting.added else None,
            [job.id for job in waiting.newly_warned if waiting.by_id.get(job.id) is job],
        )
        waiting.keep_changes()
        if self.head.forecast is None:
            self.forecast = _NO_FORECAST
        return change

    def undo(self) -> None:
        """Forget everything since the last step."""
        self.waiting.undo_changes()
        self._restore(self.head)

    def apply(self, change: Change) -> None:
        waiting = self.waiting
        for job_id in change.removed:
            waiting.remove(waiting.by_id[job_id])
        self._restore(change.head)
        if change.added:
            waiting.insert(from_columns(change.added))
        for job_id in change.warned:
            waiting.warn(waiting.by_id[job_id])
        waiting.keep_changes()

    def _restore(self, head: Head) -> None:
        self.head = head
        self.seq = head.seq
        self.now = head.now
        self.next_ticket = head.next_ticket
        self.forecast = head.forecast or _NO_FORECAST
        self.running = None
        if run := head.running:
            self.running = Run(from_columns(run.job)[0], run.start, run.finish, run.warned)
        self.configure(head.settings)


_NO_FORECAST = Forecast()
