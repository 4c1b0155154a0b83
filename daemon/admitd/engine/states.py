"""A resource's whole state as messages, and back. A recording or a replay can begin from one."""

from collections import deque
from collections.abc import Generator, Iterator
from contextlib import closing
from typing import Any

import msgspec
from msgspec import Struct
from msgspec.structs import astuple, replace

from admitd.core.job import PLAIN, Job, Place, Terms
from admitd.core.learn.durations import Learned
from admitd.core.learn.forecast import Forecast
from admitd.core.learn.timing import Overall
from admitd.core.plan.lane_state import LaneState, Run
from admitd.core.resource import Head, Resource
from admitd.engine import views
from admitd.protocol.answers import VERSION, Halt, KeptJob, Post, StatePage, StateReply
from admitd.protocol.errors import RefusalError
from admitd.protocol.settings import overrides_of, rules_of, settings_in, with_overrides
from admitd.protocol.times import from_seconds, seconds

PAGE_JOBS = 1000
PAGE_BYTES = 2**18
_JOB_BYTES = 250  # Besides its text.
_MOST_CURSORS = 32
# A later field of these has a default that is a plain value, not an empty list or dict.
_FIELDS_IN_FORMAT_2 = {Head: 8, LaneState: 7, Run: 9, Terms: 5, Forecast: 4, Learned: 3, Overall: 16}

Pages = Generator[StateReply, None, None]


class StateCursors:
    """The states that are being read. Each stays as it was at its first page, while its resource goes on."""

    def __init__(self) -> None:
        self._open: deque[tuple[tuple[str, int | None, int], Pages]] = deque()

    def page(
        self, name: str, resource: Resource, seq: int | None, number: int, largest: int | None
    ) -> StateReply:
        if number == 0:
            cursor = pages(name, resource, min(PAGE_BYTES, (largest or 2 * PAGE_BYTES) // 2))
        elif found := next((each for each in self._open if each[0] == (name, seq, number)), None):
            self._open.remove(found)
            cursor = found[1]
        else:
            raise RefusalError("bad_request", "state: that page is not the next of any reading; begin at 0")
        page = next(cursor)
        if page.state.last:
            cursor.close()
        else:
            self._open.append(((name, page.seq, number + 1), cursor))
        if len(self._open) > _MOST_CURSORS:
            self._open.popleft()[1].close()
        return page


def pages(name: str, resource: Resource, page_bytes: int = PAGE_BYTES) -> Pages:
    """The resource as it is when the first page is read. Each page costs O(PAGE_JOBS log n)."""
    page, warned = _first_page(name, resource), set(resource.waiting.warned)
    unsent = deque(_kept_runs(resource))
    with closing(resource.freeze()) as frozen:
        while True:
            if frozen.unread and len(unsent) < PAGE_JOBS:
                for job in frozen.next_page(PAGE_JOBS - len(unsent)):
                    kept = _kept(job, job.lane, job.ticket in warned)
                    kept.ticket = job.ticket
                    unsent.append(kept)
            size = len(page.state.head)
            while unsent and ((size := size + _size(unsent[0])) <= page_bytes or size == _size(unsent[0])):
                page.state.jobs.append(unsent.popleft())
            page.state.last = not (unsent or frozen.unread)
            yield page
            if page.state.last:
                return
            following = StatePage(page.state.page + 1, [], page.state.offset + len(page.state.jobs))
            page = replace(page, state=following, settings=None)


def restored(replies: list[StateReply]) -> Resource:
    """Raises ValueError, or whatever else the core makes of nonsense."""
    head = msgspec.msgpack.decode(replies[0].state.head, type=Head)
    head.settings = with_overrides(settings_in(replies[0].settings, None), replies[0].state.overrides)
    states, jobs, warned = dict(head.lanes), [], []
    for kept in (job for reply in replies for job in reply.state.jobs):
        terms, data = msgspec.convert(kept.terms, Terms), None if kept.data is None else kept.data.encode()
        if kept.start is None:
            place = msgspec.convert(kept.place or None, Place | None)
            times = from_seconds(kept.duration), from_seconds(kept.deadline)
            jobs.append(
                Job(kept.id, *times, kept.ticket, data, kept.lane, PLAIN if terms == PLAIN else terms, place)
            )
            warned += [kept.ticket] * kept.warned
        elif run := states[kept.lane].run:
            states[kept.lane] = replace(states[kept.lane], run=replace(run, data=data))
    head.lanes = list(states.items())
    return Resource(head, sorted(jobs), warned)


def _first_page(name: str, resource: Resource) -> StateReply:
    state, head = (
        StatePage(0, [], paused=resource.paused, until=views.end_of_pause(resource)),
        resource.whole(),
    )
    for place, (index, lane) in enumerate(head.lanes):
        if lane.run:  # Its data goes with the jobs, which are paged.
            head.lanes[place] = index, replace(lane, run=replace(lane.run, data=None))
        if lane.worker:
            state.workers.append(Post(lane.worker, index))
            if halt := lane.stopping:
                state.stopping.append(Halt(lane.worker, index, halt.job, halt.reason, seconds(halt.until)))
    state.head = msgspec.msgpack.encode(_compact(replace(head, settings=None)))
    rules, state.overrides = rules_of(resource.settings, True), overrides_of(resource.settings)
    return StateReply(VERSION, name, "state", resource.seq, seconds(resource.now), state, rules)


def _kept_runs(resource: Resource) -> Iterator[KeptJob]:
    for lane in resource.lanes:
        if run := lane.state.run:
            yield replace(
                _kept(run, lane.index, run.warned), start=seconds(run.start), finish=seconds(run.finish)
            )


def _kept(job: Job | Run, lane: int, warned: bool) -> KeptJob:
    kept = KeptJob(job.id, seconds(job.duration), seconds(job.deadline), lane=lane, warned=warned)
    kept.data = None if job.data is None else job.data.decode()
    if (terms := job.terms) != PLAIN:
        kept.kind, kept.lost_attempts, kept.terms = (
            terms.kind,
            terms.lost_attempts,
            _compact(terms),
        )
        kept.time_limit = None if terms.time_limit is None else seconds(terms.time_limit)
        kept.retries, kept.failed_attempts = terms.retries, terms.failed_attempts
        kept.priority, kept.value = terms.priority, 1 if terms.value == 1 else terms.value
        kept.after, kept.needs = list(terms.blocked_by), list(terms.needs)
        kept.expected = seconds(job.length()) if terms.saving else None
    if isinstance(job, Job):
        kept.place, kept.not_before = list(job.place() or ()), seconds(job.not_before()) or None
    else:
        kept.by_hand = job.by_hand
    return kept


def _compact(value: Any) -> Any:
    """A stored value as lists, less the newer fields that it does not use. So old pages keep their bytes."""
    if isinstance(value, Struct):
        fields, defaults = list(astuple(value)), list(value.__struct_defaults__)
        while (
            len(fields) > _FIELDS_IN_FORMAT_2.get(type(value), len(fields)) and fields[-1] == defaults.pop()
        ):
            fields.pop()
        value = fields
    if isinstance(value, dict):
        return {name: _compact(part) for name, part in value.items()}
    return [_compact(part) for part in value] if isinstance(value, list | tuple) else value


def _size(job: KeptJob) -> int:
    names = sum(len(str(part)) for part in job.terms if isinstance(part, list))
    return _JOB_BYTES + 2 * (len(job.id) + len(job.data or "") + len(job.kind or "") + names)
