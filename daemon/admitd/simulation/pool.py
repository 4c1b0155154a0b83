"""The daemon's engine, with a simulated worker on each lane. They exchange the real messages."""

import heapq
from collections.abc import Iterable, Sequence
from itertools import count, groupby
from operator import attrgetter
from typing import Any

from msgspec.json import Decoder, encode
from msgspec.structs import replace

from admitd.core.calendar import calendar_of
from admitd.core.errors import InputError
from admitd.core.settings import Settings
from admitd.engine.engine import Engine
from admitd.engine.step import Effect
from admitd.protocol.answers import Decision, Error, ReportReply
from admitd.protocol.requests import WIDEST_LIMITS, Report, Submit
from admitd.protocol.times import from_seconds, seconds
from admitd.simulation.traffic import Arrival, Score

_RESOURCE = "simulated"
_NO_TIMEOUT_US = 1 << 59  # These workers never die, so they send no heartbeats.
_DECISION, _REPLY, _ERROR = Decoder(Decision), Decoder(ReportReply), Decoder(Error)


def through_admitd(traffic: Sequence[Arrival], settings: Settings, handover: int = 0) -> Score:
    """`traffic` is in order of arrival, and jobs that arrive together are one batch.

    `handover` is added to the real time of every job. The run ends when the last accepted job has.
    """
    if not traffic:
        return Score()
    settings = replace(settings, clock="logical", execution="reported", worker_timeout=_NO_TIMEOUT_US)
    pool = _Pool(traffic[0].at, settings, handover)
    for at, batch in groupby(traffic, attrgetter("at")):
        pool.work_until(at)
        pool.submit(batch, at)
    pool.work_until(None)
    return pool.score


class _Pool:
    """Worker N serves lane N."""

    def __init__(self, start: int, settings: Settings, handover: int) -> None:
        self.score = Score()
        self._arrived: dict[str, Arrival] = {}  # By id.
        self._handover = handover
        self._calendar = calendar_of(settings.hours)
        self._engine = Engine(lambda _: settings, WIDEST_LIMITS, lambda _resource, _id: None)
        self._sheds = settings.on_overrun == "shed"
        self._request_ids = count()
        self._idle: set[int] = set()
        self._reports: list[tuple[int, int, dict[str, Any]]] = []  # A heap of when, who, and what ended.
        for worker in range(settings.lanes):
            self._report(start, worker, {})

    def submit(self, batch: Iterable[Arrival], now: int) -> None:
        jobs = []
        for arrival in batch:
            name = arrival.job.id or len(self._arrived)
            jobs.append(replace(arrival.job, id=name))
            self._arrived[str(name)] = arrival
        answers = self._send("submit", Submit(next(self._request_ids), jobs, seconds(now)))
        decision, rejected = _DECISION.decode(answers["decision"]), self.score.rejected
        for job in decision.rejected:
            rejected[job.reason] = rejected.get(job.reason, 0) + 1
        accepted = {job.id for job in decision.accepted}
        for offered in jobs:
            self.score.note_offered(offered, str(offered.id) in accepted)
        if decision.accepted and self._idle:
            for worker in sorted(self._idle.intersection(job.lane or 0 for job in decision.accepted)):
                self._report(now, worker, {})
            for worker in sorted(self._idle):  # The others may take what is left waiting.
                if not self._report(now, worker, {}):
                    break

    def work_until(self, end: int | None) -> None:
        while self._reports and (end is None or self._reports[0][0] <= end):
            self._shed_until(self._reports[0][0])
            self._report(*heapq.heappop(self._reports))
        if end is not None:
            self._shed_until(end)

    def _shed_until(self, end: int) -> None:
        """Of all that a timer does, only shedding depends on its coming before the next request."""
        while self._sheds and (due := self._engine.next_due(_RESOURCE)) is not None and due < end:
            self._count(self._engine.tick(_RESOURCE, due))

    def _report(self, now: int, worker: int, ended: dict[str, Any]) -> bool:
        """Ask for a job, and return whether there was one."""
        report = Report(next(self._request_ids), next=True, at=seconds(now), worker=worker, **ended)
        reply = _REPLY.decode(self._send("report", report)["reply"])
        self._idle.discard(worker)
        if reply.job:
            run_time, stopped = self._arrived[reply.job.id].run_time(self._handover)
            finish = max(now, self._calendar.reaches(self._calendar.open_time(now) + run_time))
            ending = (
                {"failed": reply.job.id, "detail": "time_limit"} if stopped else {"finished": reply.job.id}
            )
            heapq.heappush(self._reports, (finish, worker, ending))
        elif reply.wait:
            heapq.heappush(self._reports, (now + from_seconds(reply.wait), worker, {}))
        else:
            self._idle.add(worker)
        return reply.job is not None

    def _send(self, kind: str, request: Submit | Report) -> dict[str, bytes]:
        effect = self._engine.handle(_RESOURCE, kind, encode(request), 0)
        self._count(effect)
        answers = dict(effect.messages)
        if "error" in answers:
            raise InputError(f"at {request.at} s: {_ERROR.decode(answers['error']).message}")
        return answers

    def _count(self, effect: Effect) -> None:
        for ending in effect.endings:
            if ending.how == "shed":
                self.score.shed += 1
            elif ending.how == "failed":
                self.score.stopped += 1
            elif ending.late_by:
                self.score.late += 1
            else:
                self.score.note_on_time(self._arrived[ending.job].job)
