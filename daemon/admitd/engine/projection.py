"""A dry run at a far time would play out a whole backlog. What would be left is copied, a slice at a time."""

from bisect import bisect_left
from collections.abc import Iterator

from admitd.core.events import Progress
from admitd.core.execute.lifecycle import suppose
from admitd.core.plan.lane import Lane
from admitd.core.plan.lane_state import Run
from admitd.core.plan.schedule import span_of
from admitd.core.resource import Resource

_COPIES_PER_COST = 4


class Projection:
    """A resource as it would be at a later time. It serves one request, while the original stays as it is."""

    def __init__(self, original: Resource, payload: bytes, now: int, allowance: int) -> None:
        self.resource = Resource(original.whole(), [], [])
        self._original, self._payload = original, payload
        self._slices = self._build(now, allowance)

    def serves(self, original: Resource, payload: bytes) -> bool:
        return original is self._original and original.seq == self.resource.seq and payload == self._payload

    def work_a_slice(self) -> bool:
        """Return whether there may be more to do."""
        return next(self._slices, False)

    def _build(self, now: int, allowance: int) -> Iterator[bool]:
        copy, size = self.resource, allowance * _COPIES_PER_COST
        for lane in self._original.lanes:
            for first in range(self._skip(lane, now), len(lane.in_order), size):
                copy.restore_jobs(lane.in_order[first : first + size])
                yield True
        while True:
            progress = Progress(allowance)
            suppose(copy, now, progress)
            copy.keep()
            if not progress.cut_short:
                return
            yield True

    def _skip(self, lane: Lane, now: int) -> int:
        """How many of a lane's first jobs will have started or been shed by then. O(log² n)."""
        original, jobs = self._original, lane.in_order
        if original.waiting.successors or lane.is_ordered():  # Each must be played out.
            return 0
        if original.settings.execution == "planned" and not original.paused_indefinitely:
            started = bisect_left(jobs, now, key=lambda job: span_of(original, job)[0])
            if started:
                last = jobs[started - 1]
                run = Run(last.id, last.duration, last.deadline, *span_of(original, last))
                self.resource.update(self.resource.lanes[lane.index], run=run)
            return started
        if original.settings.on_overrun == "shed":
            open_time = original.calendar.open_time
            return bisect_left(jobs, open_time(now), key=lambda job: open_time(job.deadline))
        return 0
