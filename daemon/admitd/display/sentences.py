"""Rejections in plain text. Room is rounded down and new deadlines up, so each offer is true as it reads."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import msgspec

from admitd.config.week import read_week
from admitd.core.errors import InputError
from admitd.display.notation import Notation
from admitd.protocol.answers import Cut, Decision, Rejection, Rules
from admitd.protocol.offers import to_offers
from admitd.protocol.requests import WIDEST_LIMITS, JobRequest
from admitd.protocol.times import from_seconds, seconds

_CAUSES = {
    "duplicate": "a job with this id is already waiting or running",
    "limit": "the batch reached the most jobs it may accept (max_accept)",
    "all_or_none": "the batch is all or none, and not all of it can be accepted",
    "reserved": "it would take room that the reserve policy keeps for shorter jobs",
    "full": "the resource holds as many waiting jobs as it may (limits.waiting_jobs)",
    "risky": "fits as declared, but not with a margin for overruns",
    "paused": "the resource is paused, with no time set for it to resume",
    "no_worker": "the resource has no worker",
    "over_share": "it fits, but its tenant has had its share",
    "no_machine": "no machine has all that it needs",
    "no_place": "no gap in the plan holds it",
    "dependency": "it depends on a job that will not run",
}


class AskedJob(NamedTuple):
    """What a job asked for, in seconds. A rejection does not repeat it."""

    duration: float
    deadline: float


def asked_by_id(jobs: Sequence[JobRequest | Mapping[str, Any]], at: float) -> dict[str, AskedJob]:
    """`jobs` is a batch that was decided at `at`."""
    requests = [job if isinstance(job, JobRequest) else _without_data(job) for job in jobs]
    offers = to_offers(requests, from_seconds(at), False, WIDEST_LIMITS)
    return {offer.id: AskedJob(seconds(offer.duration), seconds(offer.deadline)) for offer in offers}


def explanations(decision: Decision, asked: Mapping[str, AskedJob], notation: Notation) -> Iterator[str]:
    """A sentence for each rejected job, in the light of the resource's lanes, hours and confidence."""
    notation, rules = notation.under(decision.settings), decision.settings or Rules()
    for rejection in decision.rejected:
        if rejection.reason == "reserved" and decision.vacant:
            shorter = ", or for shorter jobs" * (rules.policy == "reserve")
            yield f"it would take room that is kept for an overdue job whose worker has gone{shorter}"
        else:
            free_from = decision.origin if decision.origin > decision.at else None
            yield explain(
                rejection, asked.get(rejection.id), notation, rules.lanes, decision.cautious, free_from
            )


def explain(
    rejection: Rejection,
    asked: AskedJob | None,
    notation: Notation,
    lanes: int = 1,
    cautious: bool = False,
    free_from: float | None = None,
) -> str:
    """Why a job was rejected, and what would fit. It holds no text of the sender's.

    >>> explain(Rejection("alpha", "no_room", 3, 4), AskedJob(4, 3), Notation())
    'needs 4 s by time 3 s, but only 3 s are free; it fits if due by time 4 s'
    """
    reason, free, earliest = rejection.reason, rejection.max_duration, rejection.earliest_deadline
    cause = _CAUSES.get(reason, f"rejected as {reason!r}")
    if earliest is None:
        return cause
    free = free or 0
    scale = asked.duration if asked else free
    retry = f"it fits if due by {_when(earliest, scale, notation, up=True)}"
    deadline = _when(asked.deadline, scale, notation) if asked else ""
    if reason == "expired":
        return f"its deadline{deadline and f', {deadline},'} had already passed; {retry}"
    if reason == "no_worker":
        return f"the last worker was lost, and it would be late if none came soon; {retry}"
    if reason == "over_share":
        return f"{cause}; {retry.replace('fits', 'would be accepted', 1)}"
    if reason == "risky":
        left = f"only {notation.rough_length(free)}" if free else "no time"
        shortage = f"a margin for overruns leaves {left} by {deadline or 'its deadline'}"
        return f"fits as declared, but {shortage}; {retry}"
    room = _room(free, notation, lanes)
    margin = " after a margin for overruns" * cautious
    if asked is None:
        return f"{room} by its deadline{margin}; {retry}" if reason == "no_room" else cause
    obstacle = f"{room}{margin}"
    if free_from is not None and free_from >= asked.deadline:
        obstacle = f"nothing can start before {_when(free_from, scale, notation)}"
    shortage = f"needs {notation.rough_length(asked.duration, up=True)} by {deadline}, but {obstacle}"
    if reason == "no_room":
        return f"{shortage}; {retry}"
    return f"{cause}; it also {shortage}; {retry}" if earliest > asked.deadline else cause


def explain_cut(cut: Cut, notation: Notation) -> str:
    demand, excess = (notation.rough_length(length, up=True) for length in (cut.demand, cut.excess))
    threshold = _when(cut.threshold, cut.demand, notation)
    return f"{demand} of work would be due by {threshold}, which is {excess} too much"


def describe_rules(rules: Rules | None) -> str:
    """What a reader must know to make sense of the times. Empty for one lane that never closes."""
    if rules is None:
        return ""
    parts = [f"{rules.lanes} lanes."] * (rules.lanes > 1)
    if rules.zone:
        hours = f"Open {_understood(rules.hours)}" if rules.hours else "Closed at set times"
        parts.append(f"{hours} ({rules.zone}); lengths count open time only.")
    return " ".join(parts)


def _understood(hours: str) -> str:
    try:
        return str(read_week(hours))
    except InputError:  # An older daemon took it.
        return hours


def _room(free: float, notation: Notation, lanes: int) -> str:
    if not free:
        return f"no {'open ' * notation.working_hours}time is free{' on any lane' * (lanes > 1)}"
    length = notation.rough_length(free)
    verb = "is" if length.split()[::2] == ["1"] else "are"
    where = " of open time" * notation.working_hours + " on the roomiest lane" * (lanes > 1)
    return f"only {length}{where} {verb} free"


def _when(time: float, scale: float, notation: Notation, up: bool = False) -> str:
    text = notation.rough_time(time, scale, up)
    return text if notation.moment(time) else f"time {text}"


def _without_data(job: Mapping[str, Any]) -> JobRequest:
    return msgspec.convert({field: job[field] for field in job if field != "data"}, JobRequest)
