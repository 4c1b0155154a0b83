"""Times, lengths and rejections in plain text. Nothing is rounded, so different times never read alike."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta, tzinfo
from functools import cached_property
from typing import Any, NamedTuple

import msgspec

from admitd.protocol.answers import Cut, Rejection
from admitd.protocol.offers import to_offers
from admitd.protocol.requests import WIDEST_LIMITS, JobRequest
from admitd.protocol.times import EARLIEST_WALL_TIME, EPOCH, SECOND, from_seconds, seconds

_UNITS = {"d": 86_400 * SECOND, "h": 3_600 * SECOND, "min": 60 * SECOND, "s": SECOND, "ms": 1_000}
_LAST_DATE = 250_000_000_000 * SECOND  # A counter-offer may lie beyond the calendar, which ends in 9999.
_CAUSES = {
    "duplicate": "a job with this id is already waiting or running",
    "limit": "the batch reached the most jobs it may accept (max_accept)",
    "all_or_none": "the batch is all or none, and not all of it can be accepted",
    "reserved": "it would take room that the reserve policy keeps for shorter jobs",
    "full": "the resource holds as many waiting jobs as it may (limits.waiting_jobs)",
}


class Asked(NamedTuple):
    """What a job asked for, in seconds. A rejection does not repeat it."""

    duration: float
    deadline: float


def asked_by_id(jobs: Sequence[JobRequest | Mapping[str, Any]], at: float) -> dict[str, Asked]:
    """`jobs` is a batch that was decided at `at`."""
    requests = [job if isinstance(job, JobRequest) else _without_data(job) for job in jobs]
    offers = to_offers(requests, from_seconds(at), False, WIDEST_LIMITS)
    return {offer.id: Asked(seconds(offer.duration), seconds(offer.deadline)) for offer in offers}


@dataclass(frozen=True)
class Notation:
    """How to write one clock's seconds. Unix times become dates; smaller ones are counted from 0."""

    now: float = 0  # Times on the same day leave out the date.
    zone: tzinfo | None = None  # None is this machine's.
    unit: str | None = None  # The one that the reader thinks in, used wherever it is exact.
    dated: bool = False  # Every time is a date, even one before 2001.

    def length(self, length: float) -> str:
        """Such as `4 s`, `0.25 s` or `1 h 30 min`."""
        rest = from_seconds(abs(length))
        sign = "-" if length < 0 else ""
        if self.unit in _UNITS and rest * (1000 if self.unit != "s" else SECOND) % _UNITS[self.unit] == 0:
            return f"{sign}{_decimal(rest * SECOND // _UNITS[self.unit])} {self.unit}"
        parts = []
        for unit in ("d", "h", "min"):
            count, rest = divmod(rest, _UNITS[unit])
            if count:
                parts.append(f"{count} {unit}")
        if rest or not parts:
            parts.append(f"{_decimal(rest)} s")
        return sign + " ".join(parts)

    def time(self, time: float) -> str:
        """Such as `12:00:03`, `2027-03-01 12:00:03.25` or, counted from 0, `3 s`."""
        moment = self.moment(time)
        if moment is None:
            return self.length(time)
        stamp = moment.isoformat(" ", "microseconds")
        text = stamp[11 if self._today == moment.date() else 0 : 26].rstrip("0").rstrip(".")
        # When clocks go back, one hour comes twice.
        twice = moment.replace(tzinfo=self.zone, fold=1 - moment.fold if self.zone else 0)
        return text + stamp[26:] if twice.timestamp() != moment.timestamp() else text

    def moment(self, time: float) -> datetime | None:
        """The date that a time stands for, if it stands for one."""
        instant = from_seconds(time)
        if instant > _LAST_DATE or (not self.dated and instant < EARLIEST_WALL_TIME):
            return None
        return (EPOCH + timedelta(microseconds=instant)).astimezone(self.zone)

    @cached_property
    def _today(self) -> object:
        moment = self.moment(self.now)
        return moment and moment.date()


def explain(rejection: Rejection, asked: Asked | None, notation: Notation) -> str:
    """Why a job was rejected, and what would fit. It holds no text of the sender's.

    >>> explain(Rejection("alpha", "no_room", 3, 4), Asked(4, 3), Notation())
    'needs 4 s by time 3 s, but only 3 s are free; it fits if due by time 4 s'
    """
    free, earliest = rejection.max_duration, rejection.earliest_deadline
    cause = _CAUSES.get(rejection.reason, f"rejected as {rejection.reason!r}")
    if free is None or earliest is None:
        return cause
    retry = f"it fits if due by {_when(earliest, notation)}"
    if rejection.reason == "expired":
        deadline = f"its deadline, {_when(asked.deadline, notation)}," if asked else "its deadline"
        return f"{deadline} had already passed; {retry}"
    room = (
        f"only {notation.length(free)} {'is' if _is_one(free, notation) else 'are'}" if free else "no time is"
    )
    if asked is None:
        return f"{room} free by its deadline; {retry}" if rejection.reason == "no_room" else cause
    shortage = (
        f"needs {notation.length(asked.duration)} by {_when(asked.deadline, notation)}, but {room} free"
    )
    if rejection.reason == "no_room":
        return f"{shortage}; {retry}"
    return f"{cause}; it also {shortage}; {retry}" if earliest > asked.deadline else cause


def explain_cut(cut: Cut, notation: Notation) -> str:
    return (
        f"{notation.length(cut.demand)} of work would be due by {_when(cut.threshold, notation)}, "
        f"which is {notation.length(cut.excess)} too much"
    )


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _when(time: float, notation: Notation) -> str:
    return notation.time(time) if notation.moment(time) else f"time {notation.time(time)}"


def _is_one(length: float, notation: Notation) -> bool:
    return notation.length(length).split()[::2] == ["1"]


def _decimal(millionths: int) -> str:
    whole, fraction = divmod(millionths, SECOND)
    return f"{whole}.{fraction:06}".rstrip("0") if fraction else str(whole)


def _without_data(job: Mapping[str, Any]) -> JobRequest:
    return msgspec.convert({field: job[field] for field in job if field != "data"}, JobRequest)
