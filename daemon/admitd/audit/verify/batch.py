"""A submit request's jobs in microseconds, and the order in which they are to be scanned."""

import json
from fractions import Fraction
from typing import NamedTuple

from admitd.audit.verify.blocks import Terms
from admitd.protocol.requests import Submit
from admitd.protocol.times import parse_duration, parse_instant, parse_lead


class Offer(NamedTuple):
    id: str
    duration: int
    deadline: int
    value: float
    priority: int
    terms: Terms


def offers_of(request: Submit, now: int, with_data: bool) -> list[Offer]:
    """Raises ValueError for a batch that should have been refused."""
    offers = []
    for job in request.jobs:
        if job.deadline is not None and job.due_in is None:
            deadline = parse_instant(job.deadline, wall_clock=False)
        elif job.deadline is None and job.due_in is not None:
            deadline = now + parse_lead(job.due_in)
        else:
            raise ValueError("a job needs exactly one of deadline and due_in")
        data = fingerprint(bytes(job.data)) if with_data else None
        time_limit = None if job.time_limit is None else parse_duration(job.time_limit)
        terms = Terms(data, None if job.kind is None else str(job.kind), time_limit)
        offers.append(
            Offer(str(job.id), parse_duration(job.duration), deadline, job.value, job.priority, terms)
        )
    if len({offer.id for offer in offers}) < len(offers):
        raise ValueError("a job's id is used twice")
    return offers


def fingerprint(data: bytes) -> int:
    """Of a job's `data`, however a recorder has spelt it."""
    if data in (b"", b"null"):
        return 0
    try:
        return hash(json.dumps(json.loads(data, parse_int=float), sort_keys=True))
    except (ValueError, RecursionError):
        return hash(data)


def scan_order(offers: list[Offer], mode: str) -> list[Offer]:
    """The sorts are stable, so position breaks the ties that remain."""
    if mode == "partial":
        return sorted(offers, key=_falling_density)
    return sorted(offers, key=lambda offer: (-offer.priority, offer.duration, -offer.value))


def _falling_density(offer: Offer) -> tuple[int, bool, Fraction]:
    if offer.duration == 0:
        return -offer.priority, False, Fraction()
    return -offer.priority, True, Fraction(repr(offer.value)) / -offer.duration
