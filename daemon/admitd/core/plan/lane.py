"""One lane, which is the paper's problem: jobs in EDF order, and the tree over them.

While a job with a release time or a link waits on it, a lane is *ordered*: its jobs keep the places that they
were given. Once the last such job has gone, it returns to EDF order.
"""

from sortedcontainers import SortedList

from admitd.core.calendar import Calendar
from admitd.core.job import PLAIN, UNPINNED, Job, key
from admitd.core.paper.bounds import INFINITY
from admitd.core.paper.sorting import order_of, zeros
from admitd.core.plan.lane_state import UNUSED
from admitd.core.plan.lane_tree import Key, LaneTree, WatchedTree
from admitd.core.settings import FULL_SPEED, Machine

# Lanes share these until their first job, so that an unused lane costs next to nothing.
_NO_JOBS: SortedList[Job] = SortedList()
_NO_WORK = WatchedTree()


class Measure:
    """How a lane counts time and work, and what it has. Alike lanes share one."""

    def __init__(self, overhead: int, calendar: Calendar, learns: bool, machine: Machine | None) -> None:
        self.overhead = overhead
        self.calendar = calendar
        self.learns = learns
        self.machine = machine.name if machine else None
        self.speed = machine.speed if machine else FULL_SPEED
        self.has = frozenset((machine.name, *machine.has) if machine else ())


class Lane:
    """`tree` holds the jobs as planned. Where the resource learns, `expected` holds them as expected."""

    def __init__(self, index: int, jobs: list[Job]) -> None:
        """`jobs` is in order. The trees are empty until `rebuild`."""
        self.index = index
        self.state = UNUSED
        self.tree = _NO_WORK
        self.expected: LaneTree = _NO_WORK
        self.constrained = self.displaced = 0  # Jobs that need their places, and those out of EDF order.
        self._listed = SortedList(jobs) if jobs else _NO_JOBS
        self._unlisted: list[Job] | None = None  # A scan adds many, and may take them all back.

    def cost(self, duration: int) -> int:
        """The work that a job of this duration is, on this lane."""
        if self.measure.speed != FULL_SPEED:
            duration = -_scaled(-duration, FULL_SPEED, self.measure.speed)
        return duration + self.measure.overhead

    def duration_within(self, work: int) -> int:
        """The longest duration that costs no more, or 0."""
        duration = max(0, work - self.measure.overhead)
        return (
            duration
            if self.measure.speed == FULL_SPEED
            else _scaled(duration, self.measure.speed, FULL_SPEED)
        )

    def can_run(self, needs: frozenset[str] | tuple[str, ...] | None) -> bool:
        return not needs or self.measure.has.issuperset(needs)

    def has_waiting(self) -> bool:
        return self.tree.root != 0

    def is_idle(self) -> bool:
        return self.tree.root == 0 and self.state.run is None

    def is_ordered(self) -> bool:
        return self.constrained + self.displaced > 0

    @property
    def in_order(self) -> SortedList[Job]:
        self.list_added()
        return self._listed

    def job_at(self, node: Key) -> Job:
        """The job with a key that the tree gave."""
        return next(self.in_order.irange(key(node[0], node[1])))

    def span_of(self, job: Job, origin: int) -> tuple[int, int]:
        """A waiting job's start and finish, if the lane is free from `origin`. O(log n)."""
        calendar = self.measure.calendar
        finish = self.tree.finish_through(job.order, job.tie, calendar.open_time(origin))
        return calendar.span(max(origin, job.release), finish, self.cost(job.length()))

    def add(self, job: Job) -> None:
        if self.tree is _NO_WORK:
            self._make_trees()
        self._enter(job, False)
        if self._unlisted is None:
            self._unlisted = []
        self._unlisted.append(job)

    def remove(self, job: Job) -> None:
        self.constrained -= job.needs_its_place()
        self.displaced -= job.order != job.deadline
        self.tree.drop(job.order, job.tie)
        if self.measure.learns:
            self.expected.drop(job.order, job.tie)
        if self._unlisted and self._unlisted[-1] is job:
            self._unlisted.pop()
        else:
            self.in_order.remove(job)

    def mute(self, job: Job, muted: bool) -> None:
        """Leave a job out of the search for late ones, or put it back."""
        self.tree.watch(
            job.order, job.tie, INFINITY if muted else self.measure.calendar.open_time(job.deadline)
        )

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
        self.constrained = self.displaced = 0
        if not jobs:
            self.tree = self.expected = _NO_WORK
            return
        self._make_trees()
        self.tree.reset(len(jobs))
        if measure.learns:
            self.expected.reset(len(jobs))
        muted = []
        for job in jobs:
            self._enter(job, True)
            if warned and job.ticket in warned:
                muted.append(job)
        self.tree.link()
        if measure.learns:
            self.expected.link()
        for job in muted:
            self.mute(job, True)

    def _enter(self, job: Job, loading: bool) -> None:
        self.constrained += job.needs_its_place()
        self.displaced += job.order != job.deadline
        calendar, terms = self.measure.calendar, job.terms
        due = expected_due = self.tree.watched_due = calendar.open_time(job.deadline)
        work = expected_work = self.cost(job.length())
        self.tree.priority = 0
        if terms is not PLAIN:
            self.tree.priority = terms.priority
            expected_due, expected_work = due - terms.margin, work + terms.padding
            if terms.finish_by != UNPINNED:
                due = expected_due = calendar.open_time(terms.finish_by)
        self.tree.release = self.expected.release = calendar.open_time(job.release) if job.release else 0
        _put(self.tree, job, due, work, loading)
        if self.measure.learns:
            _put(self.expected, job, expected_due, expected_work, loading)

    def _make_trees(self) -> None:
        self.tree = WatchedTree()
        self.expected = LaneTree() if self.measure.learns else self.tree


def _put(tree: LaneTree, job: Job, due: int, work: int, loading: bool) -> None:
    if loading:
        tree.append(job.order, job.tie, due, work)
    else:
        tree.put(job.order, job.tie, due, work)


def _scaled(number: int, times: int, over: int) -> int:
    """Compiled, these are still Python's integers, since the product may not fit 64 bits."""
    return number * times // over


def _nearly_in_order(jobs: list[Job]) -> list[Job]:
    """Sorting by one integer is quick, and leaves the list's own comparisons next to nothing to do."""
    keys = cells = zeros(len(jobs))
    for position in range(len(jobs)):
        job = jobs[position]
        cells[position] = job.order
    order = order_of(keys)
    return [jobs[order[place]] for place in range(len(jobs))]
