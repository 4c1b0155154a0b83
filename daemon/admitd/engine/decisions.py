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
from admitd.protocol.times import seconds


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
            offer.id, seconds(offer.granted), seconds(offer.deadline), seconds(start), seconds(offer.finish)
        )
        if partial:
            job.requested = seconds(offer.duration)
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
                    offer.id, offer.reason, seconds(offer.max_duration), seconds(offer.earliest_deadline)
                )
            )
    return jobs


def _cut(cut: Cut, origin: int) -> answers.Cut:
    excess = origin + cut.demand - cut.threshold
    return answers.Cut(seconds(cut.threshold), seconds(cut.demand), seconds(excess))


def _tiers(tiers: list[Tier]) -> list[answers.Tier]:
    rendered = []
    for tier in tiers:
        binding = Binding(seconds(tier.threshold), tier.capacity) if tier.rank < tier.offered else None
        rendered.append(answers.Tier(seconds(tier.duration), tier.offered, tier.rank, binding))
    return rendered


def _certificates(offers: list[Offer], origin: int) -> list[Certificate]:
    proofs = []
    for offer in offers:
        if offer.reason == "no_room":
            excess = origin + offer.demand - offer.threshold
            proofs.append(
                Certificate(offer.id, seconds(offer.threshold), seconds(offer.demand), seconds(excess))
            )
    return proofs
