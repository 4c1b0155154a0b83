"""A resource's waiting jobs: by id, and on their lanes."""

from admitd.core.calendar import Calendar
from admitd.core.job import Job
from admitd.core.plan.frozen import FrozenJobs
from admitd.core.plan.lane import Lane, Measure

Savepoint = tuple[int, int, int]


class Backlog:
    """Keeps its views in step, and a trail of its changes, so that they can be recorded or taken back."""

    def __init__(self, jobs: list[Job], warned: list[int]) -> None:
        """Each lane's `jobs` are in order, and `warned` holds the tickets of those reported at risk."""
        self.by_id: dict[str, Job] = {}
        by_lane: list[list[Job]] = []
        for job in jobs:
            self.by_id[job.id] = job
            while len(by_lane) <= job.lane:
                by_lane.append([])
            by_lane[job.lane].append(job)
        self.lanes = [Lane(index, own) for index, own in enumerate(by_lane)]
        self.warned = set(warned)
        self.next_ticket = 0
        self.readers: list[FrozenJobs] = []
        self._measured: tuple[int, Calendar, bool] | None = None
        self._trail: list[Job] = []  # Each was added or removed. The second time undoes the first.
        self._any_removed = False
        self._newly_warned: list[Job] = []

    def __len__(self) -> int:
        return len(self.by_id)

    def arrange(self, lanes: int, overhead: int, calendar: Calendar, learns: bool) -> None:
        """Have at least this many lanes, with trees that measure work in this way. O(n) if that is new."""
        built = len(self.lanes) if self._measured == (overhead, calendar, learns) else 0
        self._measured, measure = (overhead, calendar, learns), Measure(overhead, calendar, learns)
        for index in range(len(self.lanes), lanes):
            self.lanes.append(Lane(index, []))
        for lane in self.lanes[built:]:
            lane.rebuild(measure, self.warned)

    def take_ticket(self) -> int:
        self.next_ticket += 1
        return self.next_ticket - 1

    def add(self, job: Job) -> None:
        self._put(job)
        self._trail.append(job)

    def remove(self, job: Job) -> None:
        self._drop(job)
        self._trail.append(job)
        self._any_removed = True

    def warn(self, job: Job) -> None:
        self.warned.add(job.ticket)
        self.lanes[job.lane].mute(job, True)
        self._newly_warned.append(job)

    def savepoint(self) -> Savepoint:
        return len(self._trail), len(self._newly_warned), self.next_ticket

    def roll_back(self, savepoint: Savepoint) -> None:
        changes, warnings, self.next_ticket = savepoint
        while len(self._newly_warned) > warnings:
            job = self._newly_warned.pop()
            self.warned.discard(job.ticket)
            self.lanes[job.lane].mute(job, False)
        while len(self._trail) > changes:
            job = self._trail.pop()
            if job.id in self.by_id:
                self._drop(job)
            else:
                self._put(job)

    def has_changed(self) -> bool:
        return len(self._trail) + len(self._newly_warned) > 0

    def commit(self) -> tuple[list[Job], list[Job], list[Job]]:
        """Keep what has changed. Returns the jobs that were added, removed and newly warned of."""
        added, removed, warned = self._trail, [], []
        if self._any_removed:
            changed: dict[int, Job] = {}
            for job in self._trail:
                if changed.pop(job.ticket, None) is None:
                    changed[job.ticket] = job
            added = [job for job in changed.values() if self.by_id.get(job.id) is job]
            removed = [job for job in changed.values() if self.by_id.get(job.id) is not job]
        for job in self._trail:
            lane = self.lanes[job.lane]
            lane.list_added()  # So that reading between steps changes nothing.
        for job in removed:
            self.warned.discard(job.ticket)
            for reader in self.readers:
                reader.note_removed(job)
        for job in self._newly_warned:
            if self.by_id.get(job.id) is job:
                warned.append(job)
            else:
                self.warned.discard(job.ticket)
        self._trail, self._newly_warned, self._any_removed = [], [], False
        return added, removed, warned

    def _put(self, job: Job) -> None:
        lane = self.lanes[job.lane]
        lane.add(job)
        self.by_id[job.id] = job
        if self.warned and job.ticket in self.warned:
            lane.mute(job, True)

    def _drop(self, job: Job) -> None:
        lane = self.lanes[job.lane]
        lane.remove(job)
        del self.by_id[job.id]
