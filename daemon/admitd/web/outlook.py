"""A resource's plan as it stands at this moment, in microseconds. No cost here grows with the backlog."""

from collections.abc import Iterator, Mapping
from itertools import islice

from msgspec import Struct

from admitd.core import schedule
from admitd.core.job import Job
from admitd.core.lane import Lane
from admitd.core.resource import Resource

MOST_LATE_JOBS = 1_000


class JobBar(Struct):
    job: str
    start: int
    finish: int
    deadline: int
    lane: int
    running: bool = False


class Outlook:
    """A resource's own time moves only with its steps, but a plan that waits for a worker slips meanwhile."""

    def __init__(self, resource: Resource, wall_time: int) -> None:
        self.resource = resource
        self.now = max(resource.now, wall_time) if resource.settings.clock == "wall" else resource.now
        self.reported = resource.settings.execution == "reported"

    @property
    def paused(self) -> bool:
        return self.now < self.resource.paused_until

    def origin(self, lane: Lane) -> int:
        origin = self.resource.origin(lane)
        return max(origin, self.now) if self.reported else origin

    def open_origin(self, lane: Lane) -> int:
        return self.resource.calendar.open_time(self.origin(lane))

    def slack(self, lane: Lane) -> int | None:
        return lane.tree.slack() - self.open_origin(lane) if lane.has_waiting() else None

    def tightest(self) -> tuple[int, Lane] | None:
        """The least slack of any lane, and that lane."""
        least = None
        for lane in self.resource.lanes:
            slack = self.slack(lane)
            if slack is not None and (least is None or slack < least[0]):
                least = slack, lane
        return least

    def workers(self, heard: Mapping[str, int]) -> dict[str, Lane | None]:
        """Those with a lane, then the spare ones that are still asking for one."""
        seated = {lane.state.worker: lane for lane in self.resource.lanes if lane.state.worker}
        since = self.now - self.resource.settings.worker_timeout
        return seated | {name: None for name in sorted(heard.keys() - seated.keys()) if heard[name] > since}

    def end_of(self, lane: Lane) -> int | None:
        """When a lane will have done all its work."""
        if lane.has_waiting():
            return self.bar(lane.in_order[-1]).finish
        return run.finish if (run := self.run(lane)) else None

    def run(self, lane: Lane) -> JobBar | None:
        """A job that overruns lasts until now."""
        if not (run := lane.state.run):
            return None
        finish = max(run.finish, self.now) if self.reported else run.finish
        return JobBar(run.id, run.start, finish, run.deadline, lane.index, running=True)

    def runs(self) -> list[JobBar]:
        return [run for lane in self.resource.lanes if (run := self.run(lane))]

    def bar(self, job: Job) -> JobBar:
        resource, lane = self.resource, self.resource.lanes[job.lane]
        open_finish = self.open_origin(lane) + lane.tree.work_through(job.deadline, job.ticket)
        span = resource.calendar.span(
            self.origin(lane), open_finish, job.duration + resource.settings.overhead
        )
        return JobBar(job.id, *span, job.deadline, job.lane)

    def find(self, job_id: str) -> JobBar | None:
        if job := self.resource.waiting.by_id.get(job_id):
            return self.bar(job)
        return next((run for run in self.runs() if run.job == job_id), None)

    def jobs(self, first: int) -> Iterator[JobBar]:
        """The running jobs, then the waiting ones in EDF order."""
        runs, waiting = self.runs(), len(self.resource.waiting)
        yield from runs[first:]
        for job, _, _ in schedule.page(self.resource, max(first - len(runs), 0), waiting):
            yield self.bar(job)


class LateJobs:
    """The promises that will be late if nothing changes, up to `MOST_LATE_JOBS`."""

    def __init__(self, outlook: Outlook) -> None:
        self._outlook = outlook
        self._runs = [run for run in outlook.runs() if run.finish > run.deadline]
        self._keys: list[tuple[tuple[int, int], int]] = []
        for lane in outlook.resource.lanes:
            keys = lane.tree.late_keys(outlook.open_origin(lane), MOST_LATE_JOBS - len(self))
            self._keys += [(key, lane.index) for key in keys]

    @property
    def complete(self) -> bool:
        return len(self) < MOST_LATE_JOBS

    def __len__(self) -> int:
        return len(self._runs) + len(self._keys)

    def jobs(self, first: int) -> Iterator[JobBar]:
        yield from self._runs[first:]
        for key, lane in islice(sorted(self._keys), max(first - len(self._runs), 0), None):
            yield self._outlook.bar(self._outlook.resource.lanes[lane].job_at(key))
