"""A view of the waiting jobs as they were, read while they go on changing."""

from __future__ import annotations

from collections import defaultdict
from itertools import islice

from sortedcontainers import SortedList

from admitd.core.job import Job, key
from admitd.core.plan.lane import Lane


class FrozenJobs:
    """Pages through the jobs that waited when it was made, lane by lane in EDF order, with no copy.

    Jobs never change, and one that moves gets a new ticket. So it only has to skip later tickets, and keep
    hold of jobs that leave unread. It hears of those for as long as it is among the `readers`.
    """

    def __init__(self, lanes: list[Lane], next_ticket: int, readers: list[FrozenJobs]) -> None:
        self._lanes = list(lanes)
        self._next_ticket = next_ticket
        self._unread = [len(lane.in_order) for lane in lanes]
        self._gone: dict[int, SortedList[Job]] = defaultdict(SortedList)
        self._last_read = [key(-1, 0)] * len(lanes)
        self._readers = readers
        readers.append(self)

    @property
    def unread(self) -> int:
        return sum(self._unread)

    def close(self) -> None:
        self._readers.remove(self)

    def note_removed(self, job: Job) -> None:
        if job.ticket < self._next_ticket and self._last_read[job.lane] < job:
            self._gone[job.lane].add(job)

    def next_page(self, size: int) -> list[Job]:
        """At most `size` jobs, perhaps none. Call it only while some are unread."""
        lane = next(lane for lane, unread in enumerate(self._unread) if unread)
        page = list(
            islice(self._lanes[lane].in_order.irange(self._last_read[lane], inclusive=(False, True)), size)
        )
        if gone := self._gone[lane]:
            page = sorted(page + gone[:size])[:size]
            del gone[: gone.bisect_right(page[-1])]
        self._last_read[lane] = page[-1]
        page = [job for job in page if job.ticket < self._next_ticket]
        self._unread[lane] -= len(page)
        return page
