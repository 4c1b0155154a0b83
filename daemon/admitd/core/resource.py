"""One resource's state, and the record of how a step changed it."""

from typing import Any

from msgspec import Struct
from msgspec.structs import replace

from admitd.core.backlog import Backlog
from admitd.core.calendar import calendar_of
from admitd.core.experience import EmptyRefusal, Experience, Learned, Lesson
from admitd.core.forecast import Forecast
from admitd.core.frozen import FrozenJobs
from admitd.core.job import Job, JobColumns, from_columns, to_columns
from admitd.core.lane import Lane
from admitd.core.lane_state import UNUSED, LaneState
from admitd.core.settings import Settings
from admitd.core.tree import INFINITY

INDEFINITELY = INFINITY
_INDEFINITELY = INDEFINITELY  # Compiled, this copy is a C integer.


class Head(Struct, array_like=True, omit_defaults=True):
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


class Change(Struct, array_like=True, omit_defaults=True):
    """What a step did. Recovery applies this and decides nothing, so it outlives any change of algorithm."""

    head: Head
    added: JobColumns | None = None
    removed: list[str] = []
    warned: list[str] = []


class Resource:
    """`lanes` may go beyond `settings.lanes`: a lane that was taken away lets its last job finish."""

    seq: int
    now: int
    next_ticket: int
    paused_until: int  # 0 if it has been resumed, or never paused.
    settings: Settings

    def __init__(self, head: Head, jobs: list[Job], warned: list[int]) -> None:
        """`head` is a whole one."""
        self.waiting = Backlog(jobs, warned)
        self.lanes = self.waiting.lanes
        self.forecast = Forecast()
        self.experience = Experience()
        # Learnt when the step ends, so that an undo need not unlearn.
        self.lessons: list[Lesson | EmptyRefusal] = []
        self.behind = False  # Whether the last step was cut short. Only a hint, and so not stored.
        self._earlier_states: dict[int, LaneState] = {}
        self._take_on(head)

    @classmethod
    def new(cls, settings: Settings) -> "Resource":
        return cls(Head(0, 0, 0, settings=settings), [], [])

    @property
    def paused(self) -> bool:
        return self.now < self.paused_until

    @property
    def is_empty(self) -> bool:
        """Whether it owes nothing to anyone."""
        return not (self.waiting or self.paused or any(lane.state.run for lane in self.lanes))

    @property
    def is_changed(self) -> bool:
        """Whether anything but the time has changed on a lane since the last step."""
        return bool(self._earlier_states)

    @property
    def is_cautious(self) -> bool:
        """Whether it plans by experience, as well as by what jobs declare."""
        return self.settings.learns and self.experience.cautious

    def origin(self, lane: Lane) -> int:
        """When a lane can next start a job."""
        run = lane.state.run
        origin = self.now
        # A plan that a step was too short to catch up with still stands, so its lane is free in the past.
        if run is not None and (run.finish > origin or self.settings.execution == "planned"):
            origin = run.finish
        return self.paused_until if origin < self.paused_until < _INDEFINITELY else origin

    def open_origin(self, lane: Lane) -> int:
        return self.calendar.open_time(self.origin(lane))

    def open_lanes(self) -> list[Lane]:
        """The lanes that take new jobs."""
        lanes = self.lanes[: self.settings.lanes]
        if len(lanes) > 1 and [lane for lane in lanes if lane.state.worker]:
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

    def take_ticket(self) -> int:
        self.next_ticket += 1
        return self.next_ticket - 1

    def adopt(self, settings: Settings) -> None:
        self.settings = settings
        self.calendar = calendar_of(settings.hours)
        self._arrange(settings.lanes)

    def whole(self) -> Head:
        lanes = [(lane.index, lane.state) for lane in self.lanes if lane.state != UNUSED]
        parts = self.forecast, self.experience.whole(), self.settings
        return Head(self.seq, self.now, self.next_ticket, self.paused_until, lanes, *parts)

    def freeze(self) -> FrozenJobs:
        """The jobs that go with `whole`. Close it when done."""
        return FrozenJobs([lane.in_order for lane in self.lanes], self.next_ticket, self.waiting.readers)

    def end_step(self) -> Change:
        """Count everything since the last step as the next one."""
        self.seq += 1
        waiting, (_, _, _, forecast, settings) = self.waiting, self._kept
        change = Change(Head(self.seq, self.now, self.next_ticket, self.paused_until))
        head = change.head
        if self._earlier_states:
            head.lanes = [(index, self.lanes[index].state) for index in self._earlier_states]
        if self.forecast is not forecast:
            head.forecast = self.forecast
        if self.lessons:
            head.learned = self.experience.learn(self.lessons, self.settings.confidence)
        if self.settings is not settings or self.seq == 1:
            head.settings = self.settings
        if waiting.added:
            change.added = to_columns(list(waiting.added.values()))
        if waiting.removed:
            change.removed = [job.id for job in waiting.removed]
        if waiting.newly_warned:
            change.warned = [job.id for job in waiting.newly_warned if waiting.by_id.get(job.id) is job]
        self.keep()
        return change

    def keep(self) -> None:
        """Make this the state that `undo` goes back to."""
        self.waiting.keep_changes()
        self._earlier_states, self.lessons = {}, []
        self._kept = self.now, self.next_ticket, self.paused_until, self.forecast, self.settings

    def undo(self) -> None:
        """Forget everything since the last step, which must not be a change of settings."""
        self.waiting.undo_changes()
        for index, state in self._earlier_states.items():
            self.lanes[index].state = state
        self._earlier_states, self.lessons = {}, []
        self.now, self.next_ticket, self.paused_until, self.forecast, _ = self._kept

    def apply(self, change: Change) -> None:
        waiting = self.waiting
        for job_id in change.removed:
            waiting.remove(waiting.by_id[job_id])
        self._take_on(change.head)
        if change.added:
            self.restore_jobs(from_columns(change.added))
        for job_id in change.warned:
            waiting.warn(waiting.by_id[job_id])
        waiting.keep_changes()

    def restore_jobs(self, jobs: list[Job]) -> None:
        """Take in jobs that are promised already."""
        self._arrange(max(job.lane for job in jobs) + 1)
        self.waiting.insert(jobs)
        self.waiting.keep_changes()

    def _take_on(self, head: Head) -> None:
        self.seq = head.seq
        self.now = head.now
        self.next_ticket = head.next_ticket
        self.paused_until = head.paused_until
        if head.settings:
            self.adopt(head.settings)
        for index, state in head.lanes:
            self._arrange(index + 1)
            self.lanes[index].state = state
        self.forecast = head.forecast or self.forecast
        if head.learned:
            self.experience.apply(head.learned)
        self.keep()

    def _arrange(self, lanes: int) -> None:
        self.waiting.arrange(lanes, self.settings.overhead, self.calendar, self.settings.learns)
