"""A view of the waiting jobs as they were, read while they go on changing."""

from __future__ import annotations

from itertools import islice

from sortedcontainers import SortedList

from admitd.core.job import Job


class FrozenJobs:
    """Pages through the jobs that waited when it was made, in EDF order, with no copy of them all.

    Jobs never change, so it only has to skip later tickets and keep hold of jobs that leave unread.
    """

    def __init__(self, live: SortedList[Job], next_ticket: int) -> None:
        self._live = live
        self._next_ticket = next_ticket
        self._gone: SortedList[Job] = SortedList()
        self._last_read = Job("", 0, -1, 0, None)

    def note_removed(self, jobs: list[Job]) -> None:
        self._gone.update(job for job in jobs if job.ticket < self._next_ticket and self._last_read < job)

    def next_page(self, size: int) -> list[Job]:
        """At most `size` jobs, perhaps none. Call it only while some are unread."""
        page = list(islice(self._live.irange(self._last_read, inclusive=(False, True)), size))
        if self._gone:
            page = sorted(page + self._gone[:size])[:size]
            del self._gone[: self._gone.bisect_right(page[-1])]
        self._last_read = page[-1]
        return [job for job in page if job.ticket < self._next_ticket]
