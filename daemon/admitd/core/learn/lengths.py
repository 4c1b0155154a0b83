"""`estimates = "learned"`: how much of what they declare jobs have lately needed, at the most.

Only the longest run is safe to plan by, since a job that outlasts its plan delays all behind it. Senders
overestimate short and long jobs differently, so each kind has a record for each octave of declared time.
"""

from msgspec import Struct

from admitd.core.learn.estimates import ONE

MAX_RECORDS = 1024
_LEAST_RUNS = 8  # With fewer, the next run is too often the longest yet.
_ROUND_RUNS = 32


class Record(Struct, frozen=True, array_like=True, gc=False):
    """The largest ratios of real to declared time, in this round of runs and in the one before."""

    runs: int = 0
    latest: int = 0
    earlier: int = 0
    last_job: int = 0  # How many promises the resource had ended, at the last of these.

    @property
    def ratio(self) -> int:
        return max(self.latest, self.earlier) if self.runs >= _LEAST_RUNS else ONE

    def after(self, declared: int, ran: int, job: int) -> "Record":
        ratio = min(ONE, -(-ran * ONE // declared))
        if self.runs % _ROUND_RUNS == 0:
            return Record(self.runs + 1, ratio, self.latest, job)
        return Record(self.runs + 1, max(self.latest, ratio), self.earlier, job)


def record_name(kind: str | None, duration: int) -> str:
    return f"{duration.bit_length()} {kind or ''}"


def is_overestimate(declared: int, actual: int) -> bool:
    """Whether jobs take so much less than they declare that learning their lengths is worth suggesting."""
    return 5 * actual < 3 * declared
