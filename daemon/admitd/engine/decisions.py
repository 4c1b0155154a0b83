"""Renders a batch's outcome as its decision, rank and certificate messages."""

from msgspec.json import encode

from admitd.core.admit.batch import Outcome
from admitd.core.admit.ranks import Cut, Tier
from admitd.core.job import Offer
from admitd.core.resource import Resource
from admitd.engine import views
from admitd.engine.step import Message
from admitd.engine.views import quick_seconds
from admitd.protocol import answers
from admitd.protocol.answers import VERSION, Binding, Certificate, PlannedJob, Rejection
from admitd.protocol.requests import Submit
from admitd.protocol.settings import rules_of
from admitd.protocol.times import seconds


def render(name: str, resource: Resource, seq: int, request: Submit, outcome: Outcome) -> list[Message]:
    heading = (VERSION, name, str(request.id), seq)
    origin, pooled = outcome.origin, resource.settings.lanes > 1
    decision, ranks = decision_of(name, resource, seq, request, outcome), outcome.ranks
    rank = answers.Rank(*heading, seconds(outcome.offered), dry_run=request.dry_run)
    rank.value, rank.value_bound = outcome.value, outcome.value_bound
    if ranks:
        rank.rank, rank.threshold = seconds(ranks.flow_rank), quick_seconds(ranks.threshold)
        rank.tiers = _tiers(ranks.tiers, pooled)
    messages = [("decision", encode(decision)), ("rank", encode(rank))]
    if certificates := _certificates(outcome.scanned, outcome.origins, pooled):
        proofs = answers.Certificates(*heading, seconds(origin), certificates, request.dry_run)
        messages.append(("certificate", encode(proofs)))
    return messages


def decision_of(
    name: str, resource: Resource, seq: int, request: Submit, outcome: Outcome
) -> answers.Decision:
    pooled = resource.settings.lanes > 1
    return answers.Decision(
        VERSION,
        name,
        str(request.id),
        seq,
        quick_seconds(resource.now),
        quick_seconds(outcome.origin),
        _accepted(resource, outcome.accepted, request.mode == "partial", pooled),
        _rejected(outcome.rejected),
        request.mode,
        request.dry_run,
        _cut(outcome.cut) if outcome.cut else None,
        rules_of(resource.settings, seq <= 1 or _asks_for_calendar(resource, request)),
        outcome.cautious,
        views.vacant_lanes(resource) if pooled else [],
        resource.is_unattended,
        outcome.sampled,
        outcome.finished,
    )


def _accepted(resource: Resource, offers: list[Offer], partial: bool, pooled: bool) -> list[PlannedJob]:
    jobs = []
    for offer in offers:
        job = PlannedJob(
            offer.id,
            quick_seconds(offer.granted),
            quick_seconds(offer.deadline),
            quick_seconds(offer.start),
            quick_seconds(offer.finish),
        )
        if partial:
            job.requested = quick_seconds(offer.duration)
        if pooled:
            job.lane = offer.lane
        if offer.replaces is not None:
            job.replaced = True
        lane = resource.lanes[offer.lane]
        is_usual = lane.measure.machine is None and offer.length == offer.duration
        if lane.is_ordered() or resource.waiting.reordered or not is_usual:
            views.place_in_plan(job, resource, resource.waiting.by_id[offer.id], offer.lane)
        jobs.append(job)
    return jobs


def _rejected(offers: list[Offer]) -> list[Rejection]:
    jobs = []
    for offer in offers:
        assert offer.reason is not None
        if offer.max_duration < 0:
            jobs.append(Rejection(offer.id, offer.reason, because=offer.because))
        else:
            jobs.append(
                Rejection(
                    offer.id,
                    offer.reason,
                    quick_seconds(offer.max_duration),
                    quick_seconds(offer.earliest_deadline),
                )
            )
    return jobs


def _cut(cut: Cut) -> answers.Cut:
    return answers.Cut(seconds(cut.threshold), seconds(cut.demand), seconds(cut.excess))


def _tiers(tiers: list[Tier], pooled: bool) -> list[answers.Tier]:
    rendered = []
    for tier in tiers:
        binds = tier.rank < tier.offered and not pooled
        binding = Binding(quick_seconds(tier.threshold), tier.capacity) if binds else None
        rendered.append(
            answers.Tier(quick_seconds(tier.duration), tier.offered, tier.rank, binding, tier.priority)
        )
    return rendered


def _certificates(offers: list[Offer], origins: dict[int, int], pooled: bool) -> list[Certificate]:
    proofs = []
    for offer in offers:
        if offer.reason == "no_room":
            proof = Certificate(
                offer.id,
                quick_seconds(offer.threshold),
                quick_seconds(offer.demand),
                quick_seconds(offer.excess),
            )
            if pooled:
                proof.lane, proof.origin = offer.lane, quick_seconds(origins[offer.lane])
            if offer.since:
                proof.since = quick_seconds(offer.since)
            proofs.append(proof)
    return proofs


def _asks_for_calendar(resource: Resource, request: Submit) -> bool:
    """An empty dry run is how a sender learns the settings, closed dates included."""
    return request.dry_run and not request.jobs and resource.version.tells_calendar
