"""One resource's state, and the record of how a step changed it."""

from typing import Any

from msgspec import Struct
from msgspec.structs import replace

from admitd.core.calendar import calendar_of
from admitd.core.job import Job, JobColumns, from_columns, to_columns
from admitd.core.learn.durations import DurationModel, IdleRefusal, Learned, Sample
from admitd.core.learn.forecast import Forecast
from admitd.core.learn.ledger import NO_LEDGER, Ledger
from admitd.core.paper.bounds import INFINITY
from admitd.core.plan.backlog import Backlog, Savepoint
from admitd.core.plan.frozen import FrozenJobs
from admitd.core.plan.lane import Lane
from admitd.core.plan.lane_state import UNUSED, LaneState
from admitd.core.settings import Settings
from admitd.core.versions import VERSIONS


class Head(Struct, array_like=True):
    """All of a resource but its waiting jobs. A step's has only the lanes and parts that it changed.

    Stored by position, like every struct here.
    """

    seq: int
    now: int
    next_ticket: int
    paused_until: int = 0
    lanes: list[tuple[int, LaneState]] = []
    forecast: Forecast | None = None
    learned: Learned | None = None
    settings: Settings | None = None
    deserted_at: int = 0
    ledger: Ledger | None = None


class Change(Struct, array_like=True):
    """What a step did. Recovery applies this and decides nothing, so it outlives any change of algorithm."""

    head: Head
    added: JobColumns | None = None
    removed: list[str] = []
    warned: list[str] = []


class _Kept(Struct, gc=False):
    """What `undo` goes back to, besides the lanes' states."""

    waiting: Savepoint
    now: int
    paused_until: int
    deserted_at: int
    forecast: Forecast
    ledger: Ledger
    durations: DurationModel
    settings: Settings


class Resource:
    """`lanes` may go beyond `settings.lanes`: a lane that was taken away lets its last job finish."""

    seq: int
    now: int
    paused_until: int  # 0 if it has been resumed or never paused, and INFINITY for a pause with no end.
    deserted_at: int  # When its last worker was found lost, or 0 if one has come since or none was lost.
    settings: Settings

    def __init__(self, head: Head, jobs: list[Job], warned: list[int]) -> None:
        """`head` is a whole one."""
        self.waiting = Backlog(jobs, warned)
        self.lanes = self.waiting.lanes
        self.forecast = Forecast()
        self.ledger = NO_LEDGER
        self.durations = DurationModel()
        self.samples: list[Sample | IdleRefusal] = []  # Of this step, and still to be learnt.
        self.behind = False  # Whether the last step was cut short. Only a hint, and so not stored.
        self.looked_at = 0  # When a timer last found nothing to do. Likewise.
        self._earlier_states: dict[int, LaneState] = {}
        self._take_on(head)
        self.keep()

    @classmethod
    def new(cls, settings: Settings) -> "Resource":
        return cls(Head(0, 0, 0, settings=settings), [], [])

    @property
    def paused(self) -> bool:
        return self.now < self.paused_until

    @property
    def paused_indefinitely(self) -> bool:
        return self.paused_until == INFINITY

    @property
    def is_empty(self) -> bool:
        """Whether it owes nothing to anyone."""
        return not (self.waiting or self.paused or any(lane.state.run for lane in self.lanes))

    @property
    def is_changed(self) -> bool:
        """Whether a lane or a job has changed since the last step."""
        return bool(self._earlier_states) or self.waiting.has_changed()

    @property
    def is_cautious(self) -> bool:
        """Whether it plans by expected times, as well as by what jobs declare."""
        return self.settings.learns and self.durations.cautious

    @property
    def is_unattended(self) -> bool:
        """Whether it needs workers, and knows of none."""
        if self.settings.execution != "reported" or not self.version.knows_attendance:
            return False
        return not [lane for lane in self.lanes if lane.state.worker or lane.state.unnamed]

    def busy_until(self, lane: Lane) -> int:
        """The soonest that a lane's running job can end.

        A worker's job that is still running has not ended before now. A plan that a step was too short to
        catch up with still stands, so its lane is free in the past.
        """
        run = lane.state.run
        if run is None or (run.finish < self.now and self.settings.execution == "reported"):
            return self.now
        return run.finish

    def origin(self, lane: Lane) -> int:
        """When a lane can next start a job."""
        origin = self.busy_until(lane)
        return self.paused_until if origin < self.paused_until < INFINITY else origin

    def open_origin(self, lane: Lane) -> int:
        return self.calendar.open_time(self.origin(lane))

    def open_lanes(self) -> list[Lane]:
        """The lanes that take new jobs."""
        lanes = self.lanes[: self.settings.lanes]
        if len(lanes) > 1 and [lane for lane in lanes if lane.state.worker or lane.state.unnamed]:
            return [lane for lane in lanes if not lane.state.vacant]
        return lanes

    def lane_running(self, job_id: str) -> Lane | None:
        return next((lane for lane in self.lanes if lane.state.run and lane.state.run.id == job_id), None)

    def update(self, lane: Lane, **fields: Any) -> None:
        state = replace(lane.state, **fields)
        if state != lane.state:
            self._earlier_states.setdefault(lane.index, lane.state)
            lane.state = state

    def pause(self, until: int) -> None:
        self.paused_until = until
        for lane in self.lanes:
            self.update(lane, ready=None)  # A pause is no part of a hand-over.

    def learn(self) -> None:
        if self.samples:
            confidence = self.settings.confidence
            self.durations = self.durations.after(self.samples, confidence, self.version.contains_freaks)
            self.samples = []

    def forget_traffic(self) -> None:
        """What was offered says nothing under a new clock or another policy."""
        self.forecast = Forecast()
        self.ledger = self.ledger.restarted(self.calendar.open_time(self.now), self.settings.weights)

    def adopt(self, settings: Settings) -> None:
        self.settings = settings
        self.version = VERSIONS[settings.rules]
        self.calendar = calendar_of(settings.hours)
        self._arrange(settings.lanes)

    def whole(self) -> Head:
        lanes = [(lane.index, lane.state) for lane in self.lanes if lane.state != UNUSED]
        parts = self.forecast, self.durations.whole(), self.settings
        head = Head(self.seq, self.now, self.waiting.next_ticket, self.paused_until, lanes, *parts)
        head.deserted_at, head.ledger = self.deserted_at, self.ledger if self.ledger.accounts else None
        return head

    def freeze(self) -> FrozenJobs:
        """The jobs that go with `whole`. Close it when done."""
        return FrozenJobs(self.lanes, self.waiting.next_ticket, self.waiting.readers)

    def end_step(self) -> Change:
        """Count everything since the last step as the next one."""
        self.seq += 1
        self.learn()
        kept = self._kept
        head = Head(self.seq, self.now, self.waiting.next_ticket, self.paused_until)
        head.deserted_at = self.deserted_at
        if self._earlier_states:
            head.lanes = [(index, self.lanes[index].state) for index in self._earlier_states]
        if self.forecast is not kept.forecast:
            head.forecast = self.forecast
        if self.ledger is not kept.ledger:
            head.ledger = self.ledger.since(kept.ledger)
        if self.durations is not kept.durations:
            head.learned = self.durations.since(kept.durations)
        if self.settings is not kept.settings or self.seq == 1:
            head.settings = self.settings
        added, removed, warned = self.keep()
        return Change(
            head,
            to_columns(added) if added else None,
            [job.id for job in removed],
            [job.id for job in warned],
        )

    def keep(self) -> tuple[list[Job], list[Job], list[Job]]:
        """Make this the state that `undo` goes back to. Returns as `Backlog.commit` does."""
        changes = self.waiting.commit()
        self._earlier_states, self.samples = {}, []
        parts = self.forecast, self.ledger, self.durations, self.settings
        self._kept = _Kept(self.waiting.savepoint(), self.now, self.paused_until, self.deserted_at, *parts)
        return changes

    def undo(self) -> None:
        """Forget everything since the last step."""
        kept = self._kept
        self.now, self.paused_until, self.deserted_at = kept.now, kept.paused_until, kept.deserted_at
        self.forecast, self.ledger, self.durations = kept.forecast, kept.ledger, kept.durations
        self.waiting.roll_back(kept.waiting)
        for index, state in self._earlier_states.items():
            self.lanes[index].state = state
        for lane in self.lanes:
            lane.list_added()
        if self.settings is not kept.settings:
            self.adopt(kept.settings)
        self._earlier_states, self.samples = {}, []

    def apply(self, change: Change) -> None:
        waiting = self.waiting
        for job_id in change.removed:
            waiting.remove(waiting.by_id[job_id])
        self._take_on(change.head)
        if change.added:
            self.restore_jobs(from_columns(change.added))
        for job_id in change.warned:
            waiting.warn(waiting.by_id[job_id])
        self.keep()

    def restore_jobs(self, jobs: list[Job]) -> None:
        """Take in jobs that are promised already."""
        self._arrange(max(job.lane for job in jobs) + 1)
        for job in jobs:
            self.waiting.add(job)

    def _take_on(self, head: Head) -> None:
        self.seq = head.seq
        self.now = head.now
        self.waiting.next_ticket = head.next_ticket
        self.paused_until = head.paused_until
        self.deserted_at = head.deserted_at
        if head.settings:
            self.adopt(head.settings)
        for index, state in head.lanes:
            self._arrange(index + 1)
            self.lanes[index].state = state
        self.forecast = head.forecast or self.forecast
        if head.ledger:
            self.ledger = self.ledger.joined(head.ledger)
        if head.learned:
            self.durations.apply(head.learned)

    def _arrange(self, lanes: int) -> None:
        self.waiting.arrange(lanes, self.settings, self.calendar)
