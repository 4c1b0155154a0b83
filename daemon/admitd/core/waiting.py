"""A resource's waiting jobs: by id, in EDF order, and in the tree."""

from sortedcontainers import SortedList

from admitd.core.frozen import FrozenJobs
from admitd.core.job import Job
from admitd.core.watch import WatchedTree


class Waiting:
    """Keeps its three views in step, and notes what changed so that it can be recorded or undone."""

    def __init__(self, jobs: list[Job], overhead: int, warned: list[int]) -> None:
        """`jobs` is in EDF order, and `warned` holds the tickets of those reported at risk. O(n)."""
        self.by_id = {job.id: job for job in jobs}
        self.in_order: SortedList[Job] = SortedList(jobs)
        self.warned = set(warned)
        self.tree = WatchedTree()
        self.set_overhead(overhead)
        self.added: list[Job] = []
        self.removed: list[Job] = []
        self.newly_warned: list[Job] = []
        self.frozen: FrozenJobs | None = None  # Set while a snapshot is being written.

    def __len__(self) -> int:
        return len(self.by_id)

    def set_overhead(self, overhead: int) -> None:
        """Rebuild the tree, whose work is each job's duration plus the overhead. O(n)."""
        self.overhead = overhead
        deadlines, tickets, works, muted = [], [], [], []
        for job in self.in_order:
            deadlines.append(job.deadline)
            tickets.append(job.ticket)
            works.append(job.duration + overhead)
            if self.warned and job.ticket in self.warned:
                muted.append(job)
        self.tree.load(deadlines, tickets, works)
        for job in muted:
            self.tree.mute(job.deadline, job.ticket)

    def enlist(self, jobs: list[Job]) -> None:
        """Take in jobs that the scan has already put in the tree."""
        for job in jobs:
            self.by_id[job.id] = job
        self.in_order.update(jobs)
        self.added += jobs

    def insert(self, jobs: list[Job]) -> None:
        for job in jobs:
            self.tree.put(job.deadline, job.ticket, job.duration + self.overhead)
            if job.ticket in self.warned:
                self.tree.mute(job.deadline, job.ticket)
        self.enlist(jobs)

    def remove(self, job: Job) -> None:
        del self.by_id[job.id]
        self.in_order.remove(job)
        self.tree.drop(job.deadline, job.ticket)
        self.removed.append(job)

    def warn(self, job: Job) -> None:
        self.warned.add(job.ticket)
        self.tree.mute(job.deadline, job.ticket)
        self.newly_warned.append(job)

    def first_unwarned_late(self, origin: int) -> Job | None:
        if self.tree.watched_slack() >= origin:
            return None
        deadline, ticket = self.tree.first_late(origin)
        return self.in_order[self.in_order.bisect_left(Job("", 0, deadline, ticket, None))]

    def work_through(self, job: Job) -> int:
        """The work that runs before `job` finishes, its own included."""
        return self.tree.work_through(job.deadline, job.ticket)

    def keep_changes(self) -> None:
        if self.frozen:
            self.frozen.note_removed(self.removed)
        for job in self.removed:
            self.warned.discard(job.ticket)
        self.added, self.removed, self.newly_warned = [], [], []

    def undo_changes(self) -> None:
        """Go back to the last `keep_changes`. A warning cannot be undone, so give none in a trial."""
        added, removed = self.added, self.removed[:]
        for job in added:
            self.remove(job)
        self.insert(removed)
        self.added, self.removed = [], []
