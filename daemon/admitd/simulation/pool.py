"""The daemon's engine, with a simulated worker on each lane. They exchange the real messages."""

import heapq
from collections.abc import Iterable, Sequence
from itertools import count, groupby
from operator import attrgetter

from msgspec.json import Decoder, encode
from msgspec.structs import replace

from admitd.core.calendar import calendar_of
from admitd.core.errors import InputError
from admitd.core.events import Ending
from admitd.core.settings import Settings
from admitd.engine.engine import Engine
from admitd.engine.step import Effect
from admitd.protocol.answers import Decision, Error, ReportReply
from admitd.protocol.requests import WIDEST_LIMITS, Report, Submit
from admitd.protocol.times import from_seconds, seconds
from admitd.simulation.traffic import Arrival, Score, machines_by_lane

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
        self._machines = machines_by_lane(settings)
        self._endings: dict[str, Ending] = {}
        self._engine = Engine(
            lambda _: settings,
            WIDEST_LIMITS,
            lambda _resource, _id: None,
            ending_of=lambda _resource, job: self._endings.get(job),
        )
        self._sheds = settings.on_overrun == "shed"
        self._request_ids = count()
        self._idle: dict[int, int | None] = {}  # With when each will ask again by itself.
        self._reports: list[tuple[int, int, str]] = []  # A heap of when, who, and the job that ends, or "".
        for worker in range(settings.lanes):
            self._report(start, worker, "")

    def submit(self, batch: Iterable[Arrival], now: int) -> None:
        jobs = []
        for arrival in batch:
            name = arrival.job.id or len(self._arrived)
            jobs.append(replace(arrival.job, id=name))
            self._arrived[str(name)] = arrival
        answers = self._send("submit", Submit(next(self._request_ids), jobs, seconds(now)))
        decision = _DECISION.decode(answers["decision"])
        for job in decision.rejected:
            self.score.note_rejected(job.reason)
        accepted = {job.id for job in decision.accepted}
        for offered in jobs:
            self.score.note_offered(offered, str(offered.id) in accepted)
        if decision.accepted:
            self._wake(now)

    def work_until(self, end: int | None) -> None:
        while self._reports and (end is None or self._reports[0][0] <= end):
            self._shed_until(self._reports[0][0])
            now, worker, ended = heapq.heappop(self._reports)
            if ended or self._idle.get(worker) == now:  # A worker that was woken has no use for its alarm.
                self._report(now, worker, ended)
            if ended:
                self._wake(now)
        if end is not None:
            self._shed_until(end)

    def _wake(self, now: int) -> None:
        """Idle workers ask again: those with a job on their lane, and then others for what still waits."""
        if not self._idle or not (resource := self._engine.resources[_RESOURCE]).waiting:
            return
        is_open, served = self._calendar.next_open(now) == now, set()
        for worker in sorted(
            self._idle, key=lambda worker: (not resource.lanes[worker].has_waiting(), worker)
        ):
            machine, has_own = self._machines[worker], resource.lanes[worker].has_waiting()
            may_find_work = has_own or (resource.waiting and machine not in served)
            waits_for_opening = not is_open and self._idle[worker] is not None
            if may_find_work and not waits_for_opening and not self._report(now, worker, "") and not has_own:
                served.add(machine)

    def _shed_until(self, end: int) -> None:
        """Of all that a timer does, only shedding depends on its coming before the next request."""
        while self._sheds and (due := self._engine.next_due(_RESOURCE)) is not None and due < end:
            self._count(self._engine.tick(_RESOURCE, due))

    def _report(self, now: int, worker: int, ended: str) -> bool:
        """End a job if one is named, ask for the next, and return whether there was one."""
        machine = self._machines[worker]
        report = Report(next(self._request_ids), next=True, at=seconds(now), worker=worker)
        report.machine = machine.name if machine else None
        if ended and self._arrived[ended].run_time(self._handover, machine)[1]:
            report.failed, report.detail = ended, "time_limit"
        elif ended:
            report.finished = ended
        reply = _REPLY.decode(self._send("report", report)["reply"])
        alarm = self._idle.pop(worker, None)
        if reply.job:
            run_time, _ = self._arrived[reply.job.id].run_time(self._handover, machine)
            finish = max(now, self._calendar.reaches(self._calendar.open_time(now) + run_time))
            heapq.heappush(self._reports, (finish, worker, reply.job.id))
        else:
            self._idle[worker] = again = now + from_seconds(reply.wait) if reply.wait else None
            if again is not None and again != alarm:
                heapq.heappush(self._reports, (again, worker, ""))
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
            self._endings[ending.job] = ending
            if ending.how == "shed":
                self.score.shed += 1
            elif ending.how == "failed":
                self.score.stopped += 1
            elif ending.how == "cancelled":
                self.score.cancelled += 1
            elif ending.late_by:
                self.score.late += 1
            else:
                self.score.note_on_time(self._arrived[ending.job].job)
