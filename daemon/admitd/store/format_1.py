"""Reads the steps and snapshot headers of format 1, which stay on disk as they were written.

There a head held all of its resource, which had one lane. Jobs and settings have only gained optional fields.
"""

import msgspec
from msgspec import Struct

from admitd.core.job import JobColumns
from admitd.core.learn.forecast import Forecast
from admitd.core.plan.lane_state import LaneState, Run
from admitd.core.resource import Change, Head
from admitd.core.settings import Settings
from admitd.engine.step import USUAL, Message, Step


class _Run(Struct, array_like=True):
    job: JobColumns
    start: int
    finish: int
    warned: bool


class _Head(Struct, array_like=True):
    seq: int
    now: int
    next_ticket: int
    settings: Settings
    running: _Run | None
    forecast: Forecast | None

    def converted(self) -> Head:
        state = LaneState()
        if run := self.running:
            job = run.job
            times = job.durations[0], job.deadlines[0], run.start, run.finish
            state = LaneState(Run(job.ids[0], *times, job.data[0], warned=run.warned))
        forecast = self.forecast or Forecast()
        return Head(self.seq, self.now, self.next_ticket, 0, [(0, state)], forecast, None, self.settings)


class _Change(Struct, array_like=True):
    head: _Head
    removed: list[str]
    added: JobColumns | None
    warned: list[str]


class _Step(Struct, array_like=True):
    resource: str
    kind: str
    request_id: str | None
    request: bytes
    change: _Change
    messages: list[Message]


_decode_step = msgspec.msgpack.Decoder(_Step).decode


def read_step(body: bytes) -> Step:
    step = _decode_step(body)
    change = Change(step.change.head.converted(), step.change.added, step.change.removed, step.change.warned)
    return Step(step.resource, step.kind, step.request_id, step.request, change, step.messages, USUAL)


def read_head(stored: object) -> Head:
    return msgspec.convert(stored, _Head).converted()
