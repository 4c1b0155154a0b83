"""What a lane is doing, and for whom. These values never change, and are stored by position."""

from msgspec import Struct

from admitd.core.job import PLAIN, Terms
from admitd.core.settings import Stop


class Run(Struct, frozen=True, array_like=True, gc=False):
    """A running job. `finish` is the plan, which a worker may beat or overrun."""

    id: str
    duration: int
    deadline: int
    start: int
    finish: int
    data: bytes | None = None
    terms: Terms = PLAIN
    warned: bool = False
    waited: int = 0  # Open time for which its lane stood ready before the worker asked.
    by_hand: bool = False  # A person started it, so no worker is expected.

    def length(self) -> int:
        return self.duration - self.terms.saving


class Stopping(Struct, frozen=True, array_like=True, gc=False):
    """A job has been ended, but its worker may still be running it, so the lane takes no other yet."""

    job: str
    reason: Stop
    until: int


class Ready(Struct, frozen=True, array_like=True, gc=False):
    """A job has ended while others wait. The time until one of those starts is part of its hand-over."""

    since: int
    next_ticket: int  # Jobs from this one on came later.


class LaneState(Struct, frozen=True, array_like=True, gc=False):
    run: Run | None = None
    worker: str | None = None  # None also while a worker with no name runs the job.
    stopping: Stopping | None = None
    vacant: bool = False  # Its worker has gone, or none came in time.
    awaited_until: int | None = None
    stranded: int | None = None  # While its jobs are being moved off: how many so far fit nowhere.
    ready: Ready | None = None
    unnamed: bool = False  # The worker with no name serves it.
    lost_at: int = 0  # When its worker was lost, if that was the last of its machine and none has come since.

    @property
    def is_staffed(self) -> bool:
        return self.worker is not None or self.unnamed


UNUSED = LaneState()
