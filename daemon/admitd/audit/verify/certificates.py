"""Checks that each no_room rejection has a certificate, and that the certificate is true."""

from bisect import bisect_left, bisect_right
from typing import NamedTuple

from admitd.audit.messages import Said
from admitd.audit.verify.claims import (
    expect_time,
    false,
)
from admitd.audit.verify.model import Model
from admitd.protocol.answers import (
    Certificates,
    Decision,
)
from admitd.protocol.times import from_seconds, seconds


class Shortfall(NamedTuple):
    """A rejected job's deadline, and the demand by its certificate's threshold at its turn in the scan."""

    deadline: int
    demand: int


def check_arithmetic(proofs: Said[Certificates], decision: Said[Decision]) -> None:
    origin = from_seconds(decision.body.origin)
    expect_time(proofs, "origin", proofs.body.origin, origin)
    unproved = dict.fromkeys(job.id for job in decision.body.rejected if job.reason == "no_room")
    for proof in proofs.body.certificates:
        if proof.job not in unproved:
            raise false(proofs, "this certificate is a second one, or is for no no_room rejection", proof.job)
        del unproved[proof.job]
        excess = origin + from_seconds(proof.demand) - from_seconds(proof.threshold)
        expect_time(proofs, "excess", proof.excess, excess, proof.job)
        if excess <= 0:
            raise false(proofs, "the certificate has no excess, so it proves nothing", proof.job)
    for job_id in unproved:
        raise false(proofs, "its no_room rejection has no certificate", job_id)


def check_demands(
    proofs: Said[Certificates], decision: Said[Decision], model: Model, shortfalls: dict[str, Shortfall]
) -> None:
    earlier = None if model.known else _EarlierWork(decision, model.plan.overhead)
    for proof in proofs.body.certificates:
        threshold, shortfall = from_seconds(proof.threshold), shortfalls[proof.job]
        if threshold < shortfall.deadline:
            raise false(proofs, "the certificate's threshold is before the job's deadline", proof.job)
        if earlier is None:
            expect_time(proofs, "demand", proof.demand, shortfall.demand, proof.job)
        elif not earlier.may_be(from_seconds(proof.demand) - shortfall.demand, threshold):
            problem = (
                f"the demand by {seconds(threshold)} disagrees with the accepted jobs and their finishes"
            )
            raise false(proofs, problem, proof.job)


class _EarlierWork:
    """With the promises unknown, each accepted job's finish still shows how much of them is due by then."""

    def __init__(self, decision: Said[Decision], overhead: int) -> None:
        self._deadlines = [from_seconds(job.deadline) for job in decision.body.accepted]
        self._works = [0]
        finish_if_alone = from_seconds(decision.body.origin)
        for job in decision.body.accepted:
            finish_if_alone += from_seconds(job.duration) + overhead
            self._works.append(from_seconds(job.finish) - finish_if_alone)

    def may_be(self, work: int, time: int) -> bool:
        at_least = self._works[bisect_right(self._deadlines, time)]
        following = bisect_left(self._deadlines, time) + 1
        return at_least <= work and (following == len(self._works) or work <= self._works[following])
