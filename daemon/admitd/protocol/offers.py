"""Turns a batch's jobs into the core's offers, or refuses the batch.

It is compiled, and reads the usual ids and numbers itself. Anything else goes to the general parsers.
"""

from admitd.core.job import PLAIN, Offer, Terms
from admitd.core.plan.chains import MAX_PREDECESSORS
from admitd.protocol import times
from admitd.protocol.errors import RefusalError
from admitd.protocol.requests import JobRequest, Limits, checked_data, checked_id
from admitd.protocol.times import EARLIEST_WALL_TIME_US, END_OF_TIME_US, SECOND
from admitd.protocol.wording import quoted

_MAX_NEEDS = 64


def to_offers(jobs: list[JobRequest], now: int, wall_clock: bool, limits: Limits) -> list[Offer]:
    offers: list[Offer] = []
    seen, followed = set(), None
    longest_id = limits.id_characters
    for job in jobs:
        try:
            is_followed = False
            if job.deadline is None and job.due_in is None:
                followed = _followed(jobs) if followed is None else followed
                is_followed = str(job.id) in followed
            offer = _to_offer(job, now, wall_clock, longest_id, limits, is_followed)
            seen.add(offer.id)
            if len(seen) == len(offers):
                raise RefusalError(
                    "bad_request", f"id: {quoted(offer.id)} is used twice; give each job its own"
                )
        except RefusalError as error:
            raise RefusalError(error.code, f"jobs[{len(offers)}].{error}") from None
        offers.append(offer)
    return offers


def _followed(jobs: list[JobRequest]) -> set[str]:
    return {str(name) for job in jobs for name in job.after or ()}


def _to_offer(
    job: JobRequest, now: int, wall_clock: bool, longest_id: int, limits: Limits, inherits_deadline: bool
) -> Offer:
    field = "duration"
    try:
        duration = _duration(job.duration)
        field = "deadline"
        given_deadline, due_in = job.deadline, job.due_in
        if given_deadline is not None and due_in is None:
            deadline = _instant(given_deadline, wall_clock)
        elif given_deadline is None and due_in is not None:
            field = "due_in"
            deadline = _from_now(due_in, now)
        elif inherits_deadline:
            deadline = END_OF_TIME_US
        else:
            raise ValueError("give exactly one of deadline and due_in")
    except ValueError as error:
        raise RefusalError("bad_request", f"{field}: {error}") from None
    job_id, data = job.id, job.data
    not_before = (
        0 if job.not_before is None and job.start_in is None else _release(job, now, wall_clock, deadline)
    )
    is_plain = job.value == 1 and job.priority == 0 and job.kind is None and job.time_limit is None
    is_plain = is_plain and job.tenant is None
    is_plain = (
        is_plain and job.retries == 0 and job.after is None and job.needs is None and not inherits_deadline
    )
    terms = PLAIN if is_plain else _terms(job, limits, not_before, inherits_deadline)
    if type(job_id) is not str or not 0 < len(job_id) <= longest_id:
        job_id = checked_id(job_id, "id", limits)
    content = checked_data(data, "data", limits) if data else None
    return Offer(job_id, duration, deadline, content, terms, not_before)


def _release(job: JobRequest, now: int, wall_clock: bool, deadline: int) -> int:
    """0 for one that has passed, which makes the job a plain one."""
    field = "start_in" if job.not_before is None else "not_before"
    try:
        if job.not_before is not None and job.start_in is not None:
            raise ValueError("give at most one of not_before and start_in")
        release = (
            _instant(job.not_before, wall_clock)
            if job.not_before is not None
            else _from_now(job.start_in or 0, now)
        )
        if release > max(deadline, now):
            raise ValueError(
                f"{quoted(str(job.id))} could start only after its deadline; correct one of the two"
            )
    except ValueError as error:
        raise RefusalError("bad_request", f"{field}: {error}") from None
    return release if release > now else 0


def _terms(job: JobRequest, limits: Limits, not_before: int, inherits_deadline: bool) -> Terms:
    kind = None if job.kind is None or not str(job.kind) else checked_id(job.kind, "kind", limits)
    tenant = None if job.tenant is None or not str(job.tenant) else checked_id(job.tenant, "tenant", limits)
    try:
        time_limit = None if job.time_limit is None else _duration(job.time_limit)
    except ValueError as error:
        raise RefusalError("bad_request", f"time_limit: {error}") from None
    if time_limit is not None and not time_limit:
        raise RefusalError("bad_request", "time_limit: no job can keep to 0; leave it out for no limit")
    after = _names(job, job.after, "after", MAX_PREDECESSORS, limits) if job.after else ()
    return Terms(
        kind,
        time_limit=time_limit,
        value=job.value,
        priority=job.priority,
        retries=job.retries,
        needs=_names(job, job.needs, "needs", _MAX_NEEDS, limits) if job.needs else (),
        after=after,
        not_before=not_before if after else 0,
        inherits_deadline=inherits_deadline,
        tenant=tenant,
    )


def _names(job: JobRequest, given: list[str | int], field: str, most: int, limits: Limits) -> tuple[str, ...]:
    if len(given) > most:
        raise RefusalError(
            "too_large", f"{field}: {quoted(str(job.id))} names {len(given)}; name at most {most}"
        )
    return tuple(dict.fromkeys([checked_id(name, field, limits) for name in given]))


def _from_now(given: float | str, now: int) -> int:
    instant = now + _lead(given)
    if instant >= END_OF_TIME_US:
        raise ValueError("it ends after the year 2100 begins; give seconds from now")
    return instant


def _duration(given: float | str) -> int:
    duration = _microseconds(given)
    if not 0 <= duration < END_OF_TIME_US:
        return times.parse_duration(given)
    return duration


def _lead(given: float | str) -> int:
    lead = _microseconds(given)
    if not 0 <= lead < END_OF_TIME_US:
        return times.parse_lead(given)
    return lead


def _instant(given: float | str, wall_clock: bool) -> int:
    instant = _microseconds(given)
    if not (EARLIEST_WALL_TIME_US if wall_clock else 0) <= instant < END_OF_TIME_US:
        return times.parse_instant(given, wall_clock)
    return instant


def _microseconds(given: float | str) -> int:
    """As `times.from_seconds`, or -1 for text and for a number that is out of range."""
    if type(given) is not float:
        return -1
    number = given
    if not 0 <= number * SECOND < END_OF_TIME_US:
        return -1
    whole = int(number)
    if number == whole:
        return whole * SECOND
    return whole * SECOND + round((number - whole) * SECOND)
