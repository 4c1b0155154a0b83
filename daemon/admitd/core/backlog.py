"""A resource's waiting jobs: by id, and on their lanes."""

from admitd.core.calendar import Calendar
from admitd.core.frozen import FrozenJobs
from admitd.core.job import Job
from admitd.core.lane import Lane


class Backlog:
    """Keeps its views in step, and notes what changed so that it can be recorded or undone."""

    def __init__(self, jobs: list[Job], warned: list[int]) -> None:
        """Each lane's `jobs` are in EDF order, and `warned` holds the tickets of those reported at risk."""
        self.by_id: dict[str, Job] = {}
        by_lane: list[list[Job]] = []
        for job in jobs:
            self.by_id[job.id] = job
            while len(by_lane) <= job.lane:
                by_lane.append([])
            by_lane[job.lane].append(job)
        self.lanes = [Lane(index, own) for index, own in enumerate(by_lane)]
        self.warned = set(warned)
        self.readers: list[FrozenJobs] = []
        self._measure: tuple[int, Calendar, bool] | None = None
        self.added: dict[str, Job] = {}
        self.removed: list[Job] = []
        self.newly_warned: list[Job] = []

    def __len__(self) -> int:
        return len(self.by_id)

    def arrange(self, lanes: int, overhead: int, calendar: Calendar, learns: bool) -> None:
        """Have at least this many lanes, with trees that measure work in this way. O(n) if that is new."""
        measure = overhead, calendar, learns
        built = len(self.lanes) if measure == self._measure else 0
        self._measure = measure
        for index in range(len(self.lanes), lanes):
            self.lanes.append(Lane(index, []))
        for lane in self.lanes[built:]:
            lane.rebuild(overhead, calendar, learns, self.warned)

    def enlist(self, jobs: list[Job]) -> None:
        """Take in jobs that are booked on their lanes already."""
        for job in jobs:
            self.by_id[job.id] = self.added[job.id] = job
        if len(self.lanes) == 1 and len(jobs) > 1:
            self.lanes[0].in_order.update(jobs)
        else:
            for job in jobs:
                self.lanes[job.lane].in_order.add(job)

    def insert(self, jobs: list[Job]) -> None:
        for job in jobs:
            lane = self.lanes[job.lane]
            lane.book(job)
        self.enlist(jobs)

    def remove(self, job: Job) -> None:
        lane = self.lanes[job.lane]
        lane.unbook(job)
        lane.in_order.remove(job)
        del self.by_id[job.id]
        if self.added.pop(job.id, None) is None:
            self.removed.append(job)

    def warn(self, job: Job) -> None:
        self.warned.add(job.ticket)
        self.lanes[job.lane].tree.mute(job.deadline, job.ticket, True)
        self.newly_warned.append(job)

    def keep_changes(self) -> None:
        for job in self.removed:
            for reader in self.readers:
                reader.note_removed(job)
            self.warned.discard(job.ticket)
        for job in self.newly_warned:
            if self.by_id.get(job.id) is not job:
                self.warned.discard(job.ticket)
        self.added, self.removed, self.newly_warned = {}, [], []

    def undo_changes(self) -> None:
        """Go back to the last `keep_changes`."""
        for job in self.newly_warned:
            self.warned.discard(job.ticket)
            self.lanes[job.lane].tree.mute(job.deadline, job.ticket, False)
        for job in list(self.added.values()):
            self.remove(job)
        self.insert(self.removed)
        self.added, self.removed, self.newly_warned = {}, [], []
