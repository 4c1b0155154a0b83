"""Renders a batch's outcome as its decision, rank and certificate messages."""

from msgspec.json import encode

from admitd.core.admission import Cut, Outcome
from admitd.core.job import Offer
from admitd.core.ranks import Tier
from admitd.core.resource import Resource
from admitd.engine.step import Message
from admitd.engine.views import rules_of
from admitd.protocol import answers
from admitd.protocol.answers import VERSION, Binding, Certificate, PlannedJob, Rejection
from admitd.protocol.requests import Submit
from admitd.protocol.times import SECOND, seconds

_SECOND = SECOND
_EXACT_IN_A_DOUBLE = 1 << 53


def render(name: str, resource: Resource, seq: int, request: Submit, outcome: Outcome) -> list[Message]:
    heading = (VERSION, name, str(request.id), seq)
    origin = outcome.origin
    decision = answers.Decision(
        *heading,
        seconds(resource.now),
        seconds(origin),
        _accepted(outcome.accepted, resource.settings.overhead, request.mode == "partial"),
        _rejected(outcome.rejected),
        request.mode,
        request.dry_run,
        _cut(outcome.cut, origin) if outcome.cut else None,
        rules_of(resource.settings),
    )
    rank = answers.Rank(
        *heading,
        seconds(outcome.offered),
        seconds(outcome.flow_rank),
        seconds(outcome.threshold),
        _tiers(outcome.tiers),
        request.dry_run,
    )
    messages = [("decision", encode(decision)), ("rank", encode(rank))]
    if certificates := _certificates(outcome.scanned, origin):
        proofs = answers.Certificates(*heading, seconds(origin), certificates, request.dry_run)
        messages.append(("certificate", encode(proofs)))
    return messages


def _accepted(offers: list[Offer], overhead: int, partial: bool) -> list[PlannedJob]:
    jobs = []
    for offer in offers:
        start = offer.finish - offer.granted - overhead
        job = PlannedJob(
            offer.id,
            _seconds(offer.granted),
            _seconds(offer.deadline),
            _seconds(start),
            _seconds(offer.finish),
        )
        if partial:
            job.requested = _seconds(offer.duration)
        jobs.append(job)
    return jobs


def _rejected(offers: list[Offer]) -> list[Rejection]:
    jobs = []
    for offer in offers:
        assert offer.reason is not None
        if offer.max_duration < 0:
            jobs.append(Rejection(offer.id, offer.reason))
        else:
            jobs.append(
                Rejection(
                    offer.id, offer.reason, _seconds(offer.max_duration), _seconds(offer.earliest_deadline)
                )
            )
    return jobs


def _cut(cut: Cut, origin: int) -> answers.Cut:
    excess = origin + cut.demand - cut.threshold
    return answers.Cut(seconds(cut.threshold), seconds(cut.demand), seconds(excess))


def _tiers(tiers: list[Tier]) -> list[answers.Tier]:
    rendered = []
    for tier in tiers:
        binding = Binding(_seconds(tier.threshold), tier.capacity) if tier.rank < tier.offered else None
        rendered.append(answers.Tier(_seconds(tier.duration), tier.offered, tier.rank, binding))
    return rendered


def _certificates(offers: list[Offer], origin: int) -> list[Certificate]:
    proofs = []
    for offer in offers:
        if offer.reason == "no_room":
            excess = origin + offer.demand - offer.threshold
            proofs.append(
                Certificate(offer.id, _seconds(offer.threshold), _seconds(offer.demand), _seconds(excess))
            )
    return proofs


def _seconds(microseconds: int) -> float:
    """`seconds` for a number that fits 64 bits, which compiles to plain arithmetic."""
    if microseconds % _SECOND == 0:
        return microseconds // _SECOND
    return microseconds / _SECOND if microseconds < _EXACT_IN_A_DOUBLE else seconds(microseconds)
