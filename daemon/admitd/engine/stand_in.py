"""A dry run at a far time would play out a whole backlog. That is done on a copy, a slice at a time."""

from collections.abc import Iterator

from admitd.core.events import Progress
from admitd.core.resource import Resource
from admitd.engine.handlers import suppose


class StandIn:
    """It serves one request, and only while the original stays as it was."""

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
        copy = self.resource
        for lane in self._original.lanes:
            for first in range(0, len(lane.in_order), allowance):
                copy.restore_jobs(lane.in_order[first : first + allowance])
                yield True
        while True:
            progress = Progress(allowance)
            suppose(copy, now, progress)
            copy.keep()
            if not progress.cut_short:
                return
            yield True
