"""Checks that each no_room rejection has a certificate, and that the certificate is true."""

from bisect import bisect_left, bisect_right
from functools import cached_property

from admitd.audit.messages import RecordedAnswer
from admitd.audit.verify.claims import FalseClaimError, expect_time
from admitd.audit.verify.jobs import Job, listed
from admitd.audit.verify.room import Room
from admitd.protocol.answers import Certificates, Decision
from admitd.protocol.times import END_OF_TIME_US, from_seconds, seconds


class CertificateCheck:
    def __init__(self, room: Room, decision: Decision, message: RecordedAnswer[Certificates]) -> None:
        self._room, self._plan, self._decision, self._message = room, room.plan, decision, message
        self._by_job = {proof.job: proof for proof in message.body.certificates}

    def check_arithmetic(self) -> None:
        message, before = self._message, self._plan.hours.before
        expect_time(message, "origin", message.body.origin, from_seconds(self._decision.origin))
        unproved = dict.fromkeys(job.id for job in self._decision.rejected if job.reason == "no_room")
        for proof in message.body.certificates:
            if unproved.pop(proof.job, True):
                raise FalseClaimError(message, "it has a certificate too many", proof.job)
            origin = max(
                from_seconds(message.body.origin if proof.origin is None else proof.origin),
                from_seconds(proof.since or 0),
            )
            excess = before(origin) + from_seconds(proof.demand) - before(from_seconds(proof.threshold))
            expect_time(message, "excess", proof.excess, excess, proof.job)
            if excess <= 0 and from_seconds(proof.threshold) >= origin:
                raise FalseClaimError(
                    message, "the certificate has no excess, so it proves nothing", proof.job
                )
        for job_id in unproved:
            raise FalseClaimError(message, "its no_room rejection has no certificate", job_id)

    def check(self, job: Job, at_its_turn: bool) -> None:
        """Otherwise the plan is that after the batch, and may hold more than the certificate counts."""
        message, room, plan = self._message, self._room, self._plan
        if not (proof := self._by_job.get(job.id)):
            return
        threshold, lane = from_seconds(proof.threshold), proof.lane or 0
        if threshold < job.deadline < END_OF_TIME_US or lane not in room.able(job):
            raise FalseClaimError(
                message, "the certificate is for too early a time, or for no lane in use", job.id
            )
        since = plan.hours.before(from_seconds(proof.since or 0))
        if since > plan.hours.before(job.release):
            raise FalseClaimError(message, "the certificate begins after its release", job.id)
        demand = plan.cost(job, lane) + plan.due_by(lane, threshold, since)
        if room.ledger.known:
            if at_its_turn or (proof.demand > seconds(demand) and not room.replacing):
                expect_time(message, "demand", proof.demand, demand, job.id)
            origin = message.body.origin if proof.origin is None else proof.origin
            expect_time(message, "the origin of its lane", origin, room.origin_of(lane), job.id)
        elif at_its_turn and not room.replacing:
            deadlines, works = self._earlier_work
            work, following = from_seconds(proof.demand) - demand, bisect_left(deadlines, threshold) + 1
            if work < works[bisect_right(deadlines, threshold)] or (
                following < len(works) and work > works[following]
            ):
                raise FalseClaimError(
                    message, "its demand disagrees with the accepted jobs' finishes", job.id
                )

    @cached_property
    def _earlier_work(self) -> tuple[list[int], list[int]]:
        """With the promises unknown, each finish on one lane still shows how much of them is due by then."""
        accepted = self._decision.accepted if self._room.ledger.settings.lanes == 1 else []
        works, finish_if_alone = [0], min(self._room.starts.values())
        for job in accepted:
            finish_if_alone += self._plan.cost(listed(job), 0)
            works.append(self._plan.hours.before(from_seconds(job.finish)) - finish_if_alone)
        return [from_seconds(job.deadline) for job in accepted], works
