"""Checks that each no_room rejection has a certificate, and that the certificate is true."""

from bisect import bisect_left, bisect_right
from functools import cached_property

from admitd.audit.messages import RecordedAnswer
from admitd.audit.verify.batch import Offer
from admitd.audit.verify.claims import expect_time, false
from admitd.audit.verify.rooms import Rooms
from admitd.protocol.answers import Certificate, Certificates, Decision
from admitd.protocol.times import from_seconds, seconds


class Proofs:
    def __init__(self, rooms: Rooms, decision: Decision, message: RecordedAnswer[Certificates]) -> None:
        self._rooms = rooms
        self._plan = rooms.plan
        self._decision = decision
        self._said = message
        self._by_job = {proof.job: proof for proof in message.body.certificates}

    def check_arithmetic(self) -> None:
        message, before = self._said, self._plan.hours.before
        expect_time(message, "origin", message.body.origin, from_seconds(self._decision.origin))
        unproved = dict.fromkeys(job.id for job in self._decision.rejected if job.reason == "no_room")
        for proof in message.body.certificates:
            if unproved.pop(proof.job, True):
                raise false(
                    message, "this certificate is a second one, or is for no no_room rejection", proof.job
                )
            origin = from_seconds(message.body.origin if proof.origin is None else proof.origin)
            excess = before(origin) + from_seconds(proof.demand) - before(from_seconds(proof.threshold))
            expect_time(message, "excess", proof.excess, excess, proof.job)
            if excess <= 0 and from_seconds(proof.threshold) >= origin:
                raise false(message, "the certificate has no excess, so it proves nothing", proof.job)
        for job_id in unproved:
            raise false(message, "its no_room rejection has no certificate", job_id)

    def overstates(self, offer: Offer) -> bool:
        proof = self._by_job.get(offer.id)
        return proof is not None and from_seconds(proof.demand) > self._demand(offer, proof)

    def check_at_its_turn(self, offer: Offer) -> None:
        message, rooms, proof = self._said, self._rooms, self._by_job.get(offer.id)
        if proof is None:
            return
        threshold, lane = from_seconds(proof.threshold), proof.lane or 0
        if threshold < offer.deadline or lane not in rooms.origins:
            raise false(
                message, "the certificate is for a time before the deadline, or for no open lane", offer.id
            )
        demand = self._demand(offer, proof)
        if rooms.model.known:
            expect_time(message, "demand", proof.demand, demand, offer.id)
            origin = message.body.origin if proof.origin is None else proof.origin
            expect_time(message, "the origin of its lane", origin, rooms.origins[lane], offer.id)
            rooms_by_lane = {
                each: self._plan.room(each, offer.deadline) - start for each, start in rooms.starts.items()
            }
            if rooms_by_lane[lane] < max(rooms_by_lane.values()):
                raise false(
                    message, f"the certificate is for lane {lane}, which is not the roomiest", offer.id
                )
        elif not rooms.replacing and not self._may_be_earlier_work(
            from_seconds(proof.demand) - demand, threshold
        ):
            problem = (
                f"the demand by {seconds(threshold)} disagrees with the accepted jobs and their finishes"
            )
            raise false(message, problem, offer.id)

    def _demand(self, offer: Offer, proof: Certificate) -> int:
        return (
            offer.duration
            + self._plan.overhead
            + self._plan.due_by(proof.lane or 0, from_seconds(proof.threshold))
        )

    def _may_be_earlier_work(self, work: int, time: int) -> bool:
        deadlines, works = self._earlier_work
        following = bisect_left(deadlines, time) + 1
        at_least = works[bisect_right(deadlines, time)]
        return at_least <= work and (following == len(works) or work <= works[following])

    @cached_property
    def _earlier_work(self) -> tuple[list[int], list[int]]:
        """With the promises unknown, each finish on one lane still shows how much of them is due then."""
        accepted = self._decision.accepted if self._rooms.model.lanes == 1 else []
        works, finish_if_alone = [0], min(self._rooms.starts.values())
        for job in accepted:
            finish_if_alone += from_seconds(job.duration) + self._plan.overhead
            works.append(self._plan.hours.before(from_seconds(job.finish)) - finish_if_alone)
        return [from_seconds(job.deadline) for job in accepted], works
