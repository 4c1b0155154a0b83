"""Checks that each no_room rejection has a certificate, and that the certificate is true."""

from bisect import bisect_left, bisect_right
from typing import NamedTuple

from admitd.audit.verify.messages import Certificates, Decision
from admitd.audit.verify.model import Model
from admitd.protocol.times import from_seconds, seconds


class Shortfall(NamedTuple):
    """A rejected job's deadline, and the demand by its certificate's threshold at its turn in the scan."""

    deadline: int
    demand: int


def check_arithmetic(proofs: Certificates, decision: Decision) -> None:
    origin = from_seconds(decision.origin)
    proofs.expect_time("origin", proofs.origin, origin)
    unproved = dict.fromkeys(job.id for job in decision.rejected if job.reason == "no_room")
    for proof in proofs.certificates:
        if proof.job not in unproved:
            raise proofs.false("this certificate is a second one, or is for no no_room rejection", proof.job)
        del unproved[proof.job]
        excess = origin + from_seconds(proof.demand) - from_seconds(proof.threshold)
        proofs.expect_time("excess", proof.excess, excess, proof.job)
        if excess <= 0:
            raise proofs.false("the certificate has no excess, so it proves nothing", proof.job)
    for job_id in unproved:
        raise proofs.false("its no_room rejection has no certificate", job_id)


def check_demands(
    proofs: Certificates, decision: Decision, model: Model, shortfalls: dict[str, Shortfall]
) -> None:
    earlier = None if model.known else _EarlierWork(decision, model.plan.overhead)
    for proof in proofs.certificates:
        threshold, shortfall = from_seconds(proof.threshold), shortfalls[proof.job]
        if threshold < shortfall.deadline:
            raise proofs.false("the certificate's threshold is before the job's deadline", proof.job)
        if earlier is None:
            proofs.expect_time("demand", proof.demand, shortfall.demand, proof.job)
        elif not earlier.may_be(from_seconds(proof.demand) - shortfall.demand, threshold):
            problem = (
                f"the demand by {seconds(threshold)} disagrees with the accepted jobs and their finishes"
            )
            raise proofs.false(problem, proof.job)


class _EarlierWork:
    """With the promises unknown, each accepted job's finish still shows how much of them is due by then."""

    def __init__(self, decision: Decision, overhead: int) -> None:
        self._deadlines = [from_seconds(job.deadline) for job in decision.accepted]
        self._works = [0]
        finish_if_alone = from_seconds(decision.origin)
        for job in decision.accepted:
            finish_if_alone += from_seconds(job.duration) + overhead
            self._works.append(from_seconds(job.finish) - finish_if_alone)

    def may_be(self, work: int, time: int) -> bool:
        at_least = self._works[bisect_right(self._deadlines, time)]
        following = bisect_left(self._deadlines, time) + 1
        return at_least <= work and (following == len(self._works) or work <= self._works[following])
