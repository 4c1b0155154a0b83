"""What goes into a simulation, and what comes out. Times are microseconds."""

from typing import Any

from msgspec import Struct

from admitd.core.paper.bounds import INFINITY
from admitd.core.settings import FULL_SPEED, Machine, Settings
from admitd.protocol.requests import JobRequest
from admitd.protocol.times import parse_duration, parse_instant, parse_lead, seconds


class Arrival(Struct, frozen=True):
    """A job that is sent `at`, and takes `actual` at speed 1. With an empty id, it is named by its place."""

    at: int
    actual: int
    job: JobRequest  # As the daemon would get it. It has a `deadline`, unless a successor gives it one.

    @classmethod
    def of(cls, at: int, duration: int, actual: int, deadline: int, **fields: Any) -> "Arrival":
        """Any other `fields` are as the protocol has them."""
        return cls(at, actual, JobRequest("", seconds(duration), seconds(deadline), **fields))

    @property
    def deadline(self) -> int:
        return INFINITY if self.job.deadline is None else parse_instant(self.job.deadline, wall_clock=False)

    @property
    def release(self) -> int:
        if self.job.not_before is not None:
            return max(self.at, parse_instant(self.job.not_before, wall_clock=False))
        return self.at + max(0, parse_lead(self.job.start_in or 0))

    def run_time(self, handover: int, machine: Machine | None) -> tuple[int, bool]:
        """How long it holds a worker, and whether its time limit stops it."""
        needed = handover + (-(-self.actual * FULL_SPEED // machine.speed) if machine else self.actual)
        if self.job.time_limit is not None and needed > (limit := parse_duration(self.job.time_limit)):
            return limit, True
        return needed, False


def machines_by_lane(settings: Settings) -> list[Machine | None]:
    if not settings.machines:
        return [None] * settings.lanes
    return [machine for machine in settings.machines for _ in range(machine.count)]


class TenantTime(Struct):
    """As declared."""

    offered: int = 0
    accepted: int = 0


class Score(Struct):
    """How the offered jobs ended. Each is counted once."""

    on_time: int = 0
    late: int = 0
    shed: int = 0
    stopped: int = 0
    rejected: dict[str, int] = {}  # By reason.
    cancelled: int = 0  # Since a predecessor ended badly.
    value: float = 0  # Of the jobs that were on time.
    tenants: dict[str, TenantTime] = {}  # By the name that the jobs gave, or "".

    def note_offered(self, job: JobRequest, accepted: bool) -> None:
        tenant = self.tenants.setdefault("" if job.tenant is None else str(job.tenant), TenantTime())
        duration = parse_duration(job.duration)
        tenant.offered += duration
        tenant.accepted += accepted * duration

    def note_rejected(self, reason: str) -> None:
        self.rejected[reason] = self.rejected.get(reason, 0) + 1

    def note_on_time(self, job: JobRequest) -> None:
        self.on_time += 1
        self.value += job.value

    @property
    def broken(self) -> int:
        return self.late + self.shed + self.stopped + self.cancelled

    @property
    def accepted(self) -> int:
        return self.on_time + self.broken

    @property
    def broken_share(self) -> float:
        return self.broken / max(self.accepted, 1)
