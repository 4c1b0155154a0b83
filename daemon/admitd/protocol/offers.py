"""Turns a batch's jobs into the core's offers, or refuses the batch."""

from admitd.core.job import Offer
from admitd.protocol.errors import RefusalError, quoted
from admitd.protocol.requests import JobRequest, Limits, checked_data, checked_id
from admitd.protocol.times import END_OF_TIME, parse_duration, parse_instant


def to_offers(jobs: list[JobRequest], now: int, wall_clock: bool, limits: Limits) -> list[Offer]:
    offers: list[Offer] = []
    seen = set()
    for job in jobs:
        try:
            offer = _to_offer(job, now, wall_clock, limits)
            if offer.id in seen:
                raise RefusalError(
                    "bad_request", f"id: {quoted(offer.id)} is used twice; give each job its own"
                )
        except RefusalError as error:
            raise RefusalError(error.code, f"jobs[{len(offers)}].{error}") from None
        seen.add(offer.id)
        offers.append(offer)
    return offers


def _to_offer(job: JobRequest, now: int, wall_clock: bool, limits: Limits) -> Offer:
    field = "duration"
    try:
        duration = parse_duration(job.duration)
        field = "deadline"
        given_deadline, due_in = job.deadline, job.due_in
        if given_deadline is not None and due_in is None:
            deadline = parse_instant(given_deadline, wall_clock)
        elif given_deadline is None and due_in is not None:
            field = "due_in"
            deadline = now + parse_duration(due_in)
            if deadline >= END_OF_TIME:
                raise ValueError("it ends after the year 2100 begins; give seconds from now")
        else:
            raise ValueError("give exactly one of deadline and due_in")
    except ValueError as error:
        raise RefusalError("bad_request", f"{field}: {error}") from None
    data = checked_data(job.data, "data", limits) if job.data else None
    return Offer(checked_id(job.id, "id", limits), duration, deadline, job.value, data)
