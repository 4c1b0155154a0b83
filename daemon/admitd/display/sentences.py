"""Rejections in plain text. Room is rounded down and new deadlines up, so each offer is true as it reads."""

from collections.abc import Iterator, Mapping, Sequence
from operator import attrgetter
from typing import Any, NamedTuple

import msgspec

from admitd.config.week import read_week
from admitd.core.errors import InputError
from admitd.display.notation import Notation
from admitd.protocol.answers import Cut, Decision, JobStatus, Machine, PlannedJob, Rejection, Rules
from admitd.protocol.offers import to_offers
from admitd.protocol.requests import WIDEST_LIMITS, JobRequest
from admitd.protocol.times import from_seconds, seconds
from admitd.protocol.wording import quoted

_NAMED = 5
_CAUSES = {
    "duplicate": "a job with this id is already waiting or running",
    "limit": "the batch reached the most jobs it may accept (max_accept)",
    "all_or_none": "the batch is all or none, and not all of it can be accepted",
    "reserved": "it would take room that the reserve policy keeps for {favoured}",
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
    not_before: float = 0
    after: tuple[str, ...] = ()
    needs: tuple[str, ...] = ()
    inherits_deadline: bool = False  # Then `deadline` is the first of those of the jobs that wait for it.


def asked_by_id(jobs: Sequence[JobRequest | Mapping[str, Any]], at: float) -> dict[str, AskedJob]:
    """`jobs` is a batch that was decided at `at`."""
    requests = [job if isinstance(job, JobRequest) else _without_data(job) for job in jobs]
    asked = {
        offer.id: AskedJob(
            seconds(offer.duration),
            seconds(offer.deadline),
            seconds(offer.not_before),
            offer.terms.after,
            offer.terms.needs,
            offer.terms.inherits_deadline,
        )
        for offer in to_offers(requests, from_seconds(at), False, WIDEST_LIMITS)
    }
    # The earliest deadline is last, so it is the first to be handed back through the stages.
    waiting = sorted((job for job in asked.values() if job.after), key=attrgetter("deadline"), reverse=True)
    while waiting:
        job = waiting.pop()
        for name in job.after:
            if (stage := asked.get(name)) and stage.inherits_deadline and stage.deadline > job.deadline:
                asked[name] = stage._replace(deadline=job.deadline)
                waiting.append(asked[name])
    return asked


def explanations(decision: Decision, asked: Mapping[str, AskedJob], notation: Notation) -> Iterator[str]:
    """A sentence for each rejected job, in the light of the resource's lanes, hours and confidence."""
    notation, rules = notation.under(decision.settings), decision.settings or Rules()
    favoured = "jobs that pay better" if rules.maximize == "value" else "shorter jobs"
    rejected = {rejection.id for rejection in decision.rejected if rejection.reason != "dependency"}
    for rejection in decision.rejected:
        if rejection.because in rejected:
            yield f"it is linked to {quoted(rejection.because or '')}, which was rejected"
        elif rejection.because and rejection.because not in asked and asked:
            yield f"it follows {quoted(rejection.because)}, which is unknown or ended badly"
        elif rejection.reason == "reserved" and decision.vacant:
            shorter = f", or for {favoured}" * (rules.policy == "reserve")
            yield f"it would take room that is kept for an overdue job whose worker has gone{shorter}"
        else:
            free_from = decision.origin if decision.origin > decision.at else None
            job = asked.get(rejection.id)
            yield explain(rejection, job, notation, rules.lanes, decision.cautious, free_from, favoured)


def explain(
    rejection: Rejection,
    asked: AskedJob | None,
    notation: Notation,
    lanes: int = 1,
    cautious: bool = False,
    free_from: float | None = None,
    favoured: str = "shorter jobs",
) -> str:
    """Why a job was rejected, and what would fit. Any text of the sender's is quoted.

    >>> explain(Rejection("alpha", "no_room", 3, 4), AskedJob(4, 3), Notation())
    'needs 4 s by time 3 s, but only 3 s are free; it fits if due by time 4 s'
    """
    reason, free, earliest = rejection.reason, rejection.max_duration, rejection.earliest_deadline
    cause = _CAUSES[reason].format(favoured=favoured) if reason in _CAUSES else f"rejected as {reason!r}"
    if rejection.because:
        return f"it depends on {quoted(rejection.because)}, which was rejected, is unknown or ended badly"
    if reason == "no_machine" and asked and asked.needs:
        return f"no machine is or has {' and '.join(map(quoted, asked.needs[:_NAMED]))}"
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
    room = _room(free, notation, lanes, asked.needs if asked else ())
    margin = " after a margin for overruns" * cautious
    lacks_room = reason in ("no_room", "no_place")
    if asked is None:
        return f"{room} by its deadline{margin}; {retry}" if lacks_room else cause
    obstacle, window = f"{room}{margin}", f"by {deadline}"
    if reason == "no_place":
        longest = f" (the longest holds {notation.rough_length(free)})" if free else ""
        obstacle = f"no gap in the plan holds it{longest}{margin}"
    if free_from is not None and free_from >= asked.deadline:
        obstacle = f"nothing can start before {_when(free_from, scale, notation)}"
    if asked.not_before:
        window = f"between {_when(asked.not_before, scale, notation, up=True)} and {deadline}"
    if asked.after:
        window += f", after {_listed(asked.after)}"
    shortage = f"needs {notation.rough_length(asked.duration, up=True)} {window}, but {obstacle}"
    if lacks_room:
        return f"{shortage}; {retry}"
    return f"{cause}; it also {shortage}; {retry}" if earliest > asked.deadline else cause


def conditions(job: PlannedJob | JobStatus, notation: Notation) -> list[str]:
    """What a planned job waits for, besides its turn."""
    waits = [f"after {_listed(job.after)}"] if job.after else []
    if job.not_before:
        waits.append(f"not before {_when(job.not_before, job.duration or 0, notation)}")
    return waits


def in_running_order(accepted: list[PlannedJob]) -> list[PlannedJob]:
    """A decision lists them by deadline, which is not their order where some must wait."""
    is_edf = all(job.position is None for job in accepted)
    return accepted if is_edf else sorted(accepted, key=attrgetter("start", "finish"))


def lane_names(rules: Rules | None) -> dict[int, str]:
    """Its machine's, with a number where there are several alike. Empty if there are no machines."""
    machines = rules.machines if rules else []
    names = (m.name + f" {n + 1}" * (m.count > 1) for m in machines for n in range(m.count))
    return dict(enumerate(names))


def explain_cut(cut: Cut, notation: Notation) -> str:
    demand, excess = (notation.rough_length(length, up=True) for length in (cut.demand, cut.excess))
    threshold = _when(cut.threshold, cut.demand, notation)
    return f"{demand} of work would be due by {threshold}, which is {excess} too much"


def describe_rules(rules: Rules | None) -> str:
    """What a reader must know to make sense of the times. Empty for one lane that never closes."""
    if rules is None:
        return ""
    parts = [f"{rules.lanes} lanes."] * (rules.lanes > 1)
    if rules.machines:
        shown = [_described(machine) for machine in rules.machines[:_NAMED]]
        parts = [f"Machines: {', '.join(shown)}{_more(rules.machines)}."]
    if rules.zone:
        hours = f"Open {_understood(rules.hours)}" if rules.hours else "Closed at set times"
        parts.append(f"{hours} ({rules.zone}); lengths count open time only.")
    return " ".join(parts)


def _described(machine: Machine) -> str:
    traits = [f"{machine.count} lanes"] * (machine.count > 1) + [f"speed {machine.speed:g}"] * (
        machine.speed != 1
    )
    return machine.name + f" ({', '.join(traits)})" * bool(traits)


def _listed(names: Sequence[str]) -> str:
    return ", ".join(map(quoted, names[:_NAMED])) + _more(names)


def _more(items: Sequence[object]) -> str:
    return f" and {len(items) - _NAMED:,} more" if len(items) > _NAMED else ""


def _understood(hours: str) -> str:
    try:
        return str(read_week(hours))
    except InputError:  # An older daemon took it.
        return hours


def _room(free: float, notation: Notation, lanes: int, needs: Sequence[str]) -> str:
    where = (
        f" on {_listed(needs)}" if needs else f" on {'the roomiest' if free else 'any'} lane" * (lanes > 1)
    )
    if not free:
        return f"no {'open ' * notation.working_hours}time is free{where}"
    length = notation.rough_length(free)
    verb = "is" if length.split()[::2] == ["1"] else "are"
    return f"only {length}{' of open time' * notation.working_hours}{where} {verb} free"


def _when(time: float, scale: float, notation: Notation, up: bool = False) -> str:
    text = notation.rough_time(time, scale, up)
    return text if notation.moment(time) else f"time {text}"


def _without_data(job: Mapping[str, Any]) -> JobRequest:
    return msgspec.convert({field: job[field] for field in job if field != "data"}, JobRequest)
