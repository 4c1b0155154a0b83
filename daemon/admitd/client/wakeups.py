"""Which idle workers a resource's message should wake.

A schedule follows every change and every reconnect within a tenth of a second, so it alone would do.
The other messages come sooner. To wake a worker for nothing costs only a request that is not journaled.
"""

from collections import Counter
from typing import NamedTuple

import msgspec
from msgspec import Struct

from admitd.core.settings import MAX_LANES
from admitd.protocol.answers import Post

_MAX_PREDECESSORS = 100_000


class _Planned(Struct, gc=False):
    lane: int = 0
    machine: str | None = None
    not_before: float = 0
    after: list[str] = []


class _Event(Struct, gc=False):
    type: str
    job: str


class Update(Struct):
    """What a worker reads of a decision, an event message, a schedule or a reply."""

    at: float = 0
    accepted: list[_Planned] = []
    dry_run: bool = False
    events: list[_Event] = []
    lost: list[str] = []
    count: int = 0
    jobs: list[_Planned] = []
    workers: list[Post] = []
    paused: bool | None = None


class Wakeup(NamedTuple):
    any_workers: int = 0  # An idle worker takes another lane's job too, so one for each job is mostly enough.
    named: frozenset[str] = frozenset()  # It is not where that would harm its own, so the owners come too.


NOBODY, EVERYBODY = Wakeup(), Wakeup(MAX_LANES)
decode_update = msgspec.json.Decoder(Update).decode


class Wakeups:
    def __init__(self, machine: str | None, until_idle: bool) -> None:
        self._machine = machine
        self._until_idle = until_idle
        self._posts: dict[int, str] = {}  # Each lane's worker.
        self._successors: Counter[str] = Counter()  # At least how many jobs wait for each.

    def after(self, kind: str, update: Update) -> Wakeup:
        match kind:
            case "decision" if not update.dry_run:
                return self._for_jobs(update.accepted, update.at)
            case "event":
                return self._for_events(update)
            case "reply" if update.paused is False and not update.dry_run:
                return EVERYBODY
            case "schedule":
                return self._for_schedule(update)
        return NOBODY

    def _for_events(self, update: Update) -> Wakeup:
        if update.lost or any(event.type in ("requeued", "moved") for event in update.events):
            return EVERYBODY
        return Wakeup(
            sum(self._successors.pop(event.job, 0) for event in update.events if event.type == "finished")
        )

    def _for_schedule(self, update: Update) -> Wakeup:
        self._posts = {post.lane: post.worker for post in update.workers}
        if not update.count:
            self._successors.clear()
            return EVERYBODY if self._until_idle else NOBODY
        listed = self._for_jobs(update.jobs, update.at)
        return listed._replace(any_workers=listed.any_workers + update.count - len(update.jobs))

    def _for_jobs(self, jobs: list[_Planned], at: float) -> Wakeup:
        if len(self._successors) >= _MAX_PREDECESSORS:
            self._successors.clear()
        for predecessor, count in Counter(name for job in jobs for name in job.after).items():
            self._successors[predecessor] = max(self._successors[predecessor], count)
        free = [job for job in jobs if not job.after]
        ready = sum(job.not_before <= at and self._machine in (None, job.machine) for job in free)
        owners = frozenset(self._posts[lane] for lane in {job.lane for job in free} & self._posts.keys())
        # One more asks for the rest. It learns how long to wait, or takes a job of another kind of machine.
        return Wakeup(ready + (ready < len(free)), owners)
