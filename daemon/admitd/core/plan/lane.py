"""One lane, which is the paper's problem: jobs in EDF order, and the tree over them."""

from sortedcontainers import SortedList

from admitd.core.calendar import Calendar
from admitd.core.job import PLAIN, Job, key
from admitd.core.paper.sorting import order_of, zeros
from admitd.core.plan.lane_state import UNUSED
from admitd.core.plan.watch import LaneTree, WatchedTree

# Lanes share these until their first job, so that an unused lane costs next to nothing.
_NO_JOBS: SortedList[Job] = SortedList()
_NO_WORK = WatchedTree()


class Measure:
    """How a lane counts time and work. Alike lanes share one."""

    def __init__(self, overhead: int, calendar: Calendar, learns: bool) -> None:
        self.overhead = overhead
        self.calendar = calendar
        self.learns = learns


class Lane:
    """`tree` holds the jobs as declared. Where the resource learns, `expected` holds them as expected."""

    def __init__(self, index: int, jobs: list[Job]) -> None:
        """`jobs` is in order. The trees are empty until `rebuild`."""
        self.index = index
        self.state = UNUSED
        self.tree = _NO_WORK
        self.expected: LaneTree = _NO_WORK
        self._listed = SortedList(jobs) if jobs else _NO_JOBS
        self._unlisted: list[Job] | None = None  # A scan adds many, and may take them all back.

    def cost(self, duration: int) -> int:
        """The work that a job of this duration is, on this lane."""
        return duration + self.measure.overhead

    def duration_within(self, work: int) -> int:
        """The longest duration that costs no more. Negative if there is none."""
        return work - self.measure.overhead

    def has_waiting(self) -> bool:
        return self.tree.root != 0

    def is_idle(self) -> bool:
        return self.tree.root == 0 and self.state.run is None

    @property
    def in_order(self) -> SortedList[Job]:
        self.list_added()
        return self._listed

    def job_at(self, node: tuple[int, int]) -> Job:
        """The job with a key that the tree gave."""
        return next(self.in_order.irange(key(node[0], node[1])))

    def work_through(self, job: Job) -> int:
        """That of a waiting job and all before it."""
        return self.tree.work_through(job.deadline, job.ticket)

    def add(self, job: Job) -> None:
        if self.tree is _NO_WORK:
            self._make_trees()
        due, work = self.measure.calendar.open_time(job.deadline), self.cost(job.duration)
        self.tree.priority = 0 if job.terms is PLAIN else job.terms.priority
        self.tree.put(job.deadline, job.ticket, due, work)
        if self.measure.learns:
            self.expected.put(job.deadline, job.ticket, due - job.terms.margin, work + job.terms.padding)
        if self._unlisted is None:
            self._unlisted = []
        self._unlisted.append(job)

    def remove(self, job: Job) -> None:
        self.tree.drop(job.deadline, job.ticket)
        if self.measure.learns:
            self.expected.drop(job.deadline, job.ticket)
        if self._unlisted and self._unlisted[-1] is job:
            self._unlisted.pop()
        else:
            self.in_order.remove(job)

    def mute(self, job: Job, muted: bool) -> None:
        """Leave a job out of the search for late ones, or put it back."""
        self.tree.mute(job.deadline, job.ticket, muted)

    def list_added(self) -> None:
        jobs, self._unlisted = self._unlisted, None
        if not jobs:
            return
        if self._listed is _NO_JOBS:
            self._listed = SortedList()
        if len(jobs) == 1:
            self._listed.add(jobs[0])
        else:
            self._listed.update(_nearly_in_order(jobs))

    def rebuild(self, measure: Measure, warned: set[int]) -> None:
        """O(n), and O(log n) for each ticket that is `warned`."""
        self.measure, jobs = measure, self.in_order
        if not jobs:
            self.tree = self.expected = _NO_WORK
            return
        self._make_trees()
        self.tree.reset(len(jobs))
        if measure.learns:
            self.expected.reset(len(jobs))
        muted = []
        for job in jobs:
            due, work = measure.calendar.open_time(job.deadline), self.cost(job.duration)
            self.tree.priority = 0 if job.terms is PLAIN else job.terms.priority
            self.tree.append(job.deadline, job.ticket, due, work)
            if measure.learns:
                self.expected.append(
                    job.deadline, job.ticket, due - job.terms.margin, work + job.terms.padding
                )
            if warned and job.ticket in warned:
                muted.append(job)
        self.tree.link()
        if measure.learns:
            self.expected.link()
        for job in muted:
            self.mute(job, True)

    def _make_trees(self) -> None:
        self.tree = WatchedTree()
        self.expected = LaneTree() if self.measure.learns else self.tree


def _nearly_in_order(jobs: list[Job]) -> list[Job]:
    """Sorting by one integer is quick, and leaves the list's own comparisons next to nothing to do."""
    keys = cells = zeros(len(jobs))
    for position in range(len(jobs)):
        job = jobs[position]
        cells[position] = job.deadline
    order = order_of(keys)
    return [jobs[order[place]] for place in range(len(jobs))]
