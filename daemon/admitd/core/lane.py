"""One lane, which is the paper's problem: jobs in EDF order, and the tree over them."""

from sortedcontainers import SortedList

from admitd.core.calendar import Calendar
from admitd.core.job import Job, key
from admitd.core.lane_state import UNUSED
from admitd.core.tree import WorkTree
from admitd.core.watch import WatchedTree


class Lane:
    """`tree` holds the jobs as declared. Where the resource learns, `cautious` holds them as expected."""

    def __init__(self, index: int, jobs: list[Job]) -> None:
        """`jobs` is in EDF order. The trees are empty until `rebuild`."""
        self.index = index
        self.in_order: SortedList[Job] = SortedList(jobs)
        self.state = UNUSED
        self.tree = WatchedTree()
        self.cautious: WorkTree | None = None

    def rebuild(self, overhead: int, calendar: Calendar, learns: bool, warned: set[int]) -> None:
        """O(n), and O(log n) for each ticket that is `warned`."""
        self._overhead, self._calendar, self._warned = overhead, calendar, warned
        self.tree.reset(len(self.in_order))
        self.cautious = WorkTree() if learns else None
        if self.cautious is not None:
            self.cautious.reset(len(self.in_order))
        muted = []
        for job in self.in_order:
            due, work = calendar.open_time(job.deadline), job.duration + overhead
            self.tree.append(job.deadline, job.ticket, due, work)
            if self.cautious is not None:
                self.cautious.append(
                    job.deadline, job.ticket, due - job.terms.margin, work + job.terms.padding
                )
            if warned and job.ticket in warned:
                muted.append(job)
        self.tree.link()
        if self.cautious is not None:
            self.cautious.link()
        for job in muted:
            self.tree.mute(job.deadline, job.ticket, True)

    def book(self, job: Job) -> None:
        """Put a job in the trees."""
        due, work = self._calendar.open_time(job.deadline), job.duration + self._overhead
        self.tree.put(job.deadline, job.ticket, due, work)
        if self.cautious is not None:
            self.cautious.put(job.deadline, job.ticket, due - job.terms.margin, work + job.terms.padding)
        if self._warned and job.ticket in self._warned:
            self.tree.mute(job.deadline, job.ticket, True)

    def unbook(self, job: Job) -> None:
        self.tree.drop(job.deadline, job.ticket)
        if self.cautious is not None:
            self.cautious.drop(job.deadline, job.ticket)

    def has_waiting(self) -> bool:
        return self.tree.root != 0

    def job_at(self, node: tuple[int, int]) -> Job:
        """The job with a key that the tree gave."""
        return next(self.in_order.irange(key(node[0], node[1])))
