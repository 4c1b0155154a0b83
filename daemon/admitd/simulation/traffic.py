"""What goes into a simulation, and what comes out. Times are microseconds."""

from msgspec import Struct


class Arrival(Struct, frozen=True):
    """A job that declares `duration`, and really takes `actual`."""

    at: int
    duration: int
    actual: int
    deadline: int
    kind: str | None = None
    priority: int = 0
    time_limit: int | None = None

    def run_time(self, handover: int) -> tuple[int, bool]:
        """How long it holds a worker, and whether its time limit stops it."""
        needed = handover + self.actual
        if self.time_limit is not None and needed > self.time_limit:
            return self.time_limit, True
        return needed, False


class Score(Struct):
    """How the offered jobs ended. Each is counted once."""

    on_time: int = 0
    late: int = 0
    shed: int = 0
    stopped: int = 0
    rejected: dict[str, int] = {}  # By reason.

    @property
    def broken(self) -> int:
        return self.late + self.shed + self.stopped

    @property
    def accepted(self) -> int:
        return self.on_time + self.broken

    @property
    def broken_share(self) -> float:
        return self.broken / max(self.accepted, 1)
