"""Checks a decision: every promise fits, and every rejection's reason holds at its turn in the scan."""

from admitd.audit.messages import Said
from admitd.audit.verify import certificates
from admitd.audit.verify.batch import Offer, offers_of, scan_order
from admitd.audit.verify.claims import (
    FalseClaimError,
    expect_time,
    false,
    is_time,
    misfit,
)
from admitd.audit.verify.model import Model
from admitd.audit.verify.ranks import Ranks
from admitd.protocol.answers import (
    Certificates,
    Decision,
    PlannedJob,
    Rank,
    Rejection,
    Rules,
)
from admitd.protocol.errors import quoted
from admitd.protocol.requests import Submit
from admitd.protocol.times import from_seconds, seconds


class DecisionCheck:
    """Leaves the accepted jobs in the model's plan."""

    def __init__(
        self, model: Model, rules: Rules, decision: Said[Decision], proofs: Said[Certificates] | None
    ) -> None:
        self._model = model
        self._plan = model.plan
        self._rules = rules
        self._decision = decision
        self._proofs = proofs
        self._proof_of = {proof.job: proof for proof in proofs.body.certificates} if proofs else {}
        self._origin = from_seconds(decision.body.origin)
        self._accepted = {job.id: job for job in decision.body.accepted}
        self._rejected = {job.id: job for job in decision.body.rejected}
        self._waiting_before = len(model.plan)
        self._was_idle = model.known and not model.running and not model.plan
        self._shortfalls: dict[str, certificates.Shortfall] = {}

    def without_request(self) -> None:
        self._check_on_its_face()
        for job in self._decision.body.accepted:
            self._promise(job.id, from_seconds(job.duration), from_seconds(job.deadline), None)
        self._check_finishes()
        if self._proofs:
            certificates.check_arithmetic(self._proofs, self._decision)

    def against(self, request: Submit, rank: Said[Rank] | None, with_data: bool) -> None:
        decision = self._decision
        offers = self._offers_answered(request, with_data)
        self._check_on_its_face()
        live = [offer for offer in offers if self._is_live(offer)]
        ranks = Ranks(self._model, self._origin, live)
        refusable = request.mode == "all_or_none" and self._check_refusal(request, ranks, len(live))
        if decision.body.cut:
            if request.mode != "all_or_none" or decision.body.accepted:
                raise false(decision, "a cut belongs only to a refused all_or_none batch")
            ranks.check_cut(decision, decision.body.cut)

        # The ranks need the plan as it is now, but a fault in the decision is the one to name.
        mark, false_rank = self._plan.mark(), None
        try:
            if rank:
                ranks.check(rank)
        except FalseClaimError as error:
            false_rank = error
            self._plan.undo(mark)

        for offer in scan_order(live, request.mode):
            if offer.id in self._accepted:
                self._check_acceptance(request, offer, self._accepted[offer.id])
            else:
                self._check_reason(request, offer, self._rejected[offer.id].reason, refusable)
        self._check_finishes()
        for offer in offers:
            if offer.id in self._rejected:
                self._check_counter_offer(offer, self._rejected[offer.id])
        if false_rank:
            raise false_rank
        if self._proofs:
            certificates.check_arithmetic(self._proofs, decision)
            certificates.check_demands(self._proofs, decision, self._model, self._shortfalls)

    def _offers_answered(self, request: Submit, with_data: bool) -> list[Offer]:
        decision = self._decision
        if request.dry_run != decision.body.dry_run or decision.body.mode != request.mode:
            raise misfit(decision, "its mode or dry_run is not the request's")
        try:
            offers = offers_of(request, self._model.now, with_data)
        except ValueError as error:
            raise misfit(decision, f"the request should have been refused: {error}") from None
        asked = {offer.id for offer in offers}
        for job_id in [*self._accepted, *self._rejected]:
            if job_id not in asked:
                raise misfit(decision, "this job is not in the batch", job_id)
        for offer in offers:
            if offer.id not in self._accepted and offer.id not in self._rejected:
                raise misfit(decision, "this job is neither accepted nor rejected", offer.id)
        return offers

    def _check_on_its_face(self) -> None:
        decision, model = self._decision, self._model
        if model.known or self._origin < model.now:
            expect_time(decision, "origin", decision.body.origin, model.origin)
        seen = set()
        for job_id in [job.id for job in decision.body.accepted] + [job.id for job in decision.body.rejected]:
            if job_id in seen:
                raise false(decision, "this job is answered twice", job_id)
            seen.add(job_id)
        free, last_deadline = self._origin, 0
        for job in decision.body.accepted:
            start, duration, deadline = map(from_seconds, (job.start, job.duration, job.deadline))
            finish = start + duration + self._plan.overhead
            expect_time(decision, "finish", job.finish, finish, job.id)
            if finish > deadline:
                raise false(decision, "this promise finishes after its deadline", job.id)
            if duration < 0 or start < free or deadline < last_deadline:
                raise false(decision, "it overlaps the work before it, or is out of EDF order", job.id)
            free, last_deadline = finish, deadline

    def _is_live(self, offer: Offer) -> bool:
        reason = self._rejected[offer.id].reason if offer.id in self._rejected else "accepted"
        holds = {
            "expired": offer.deadline < self._model.now,
            "duplicate": self._model.holds(offer.id) if self._model.known else reason == "duplicate",
        }
        if reason in holds:
            if not holds[reason]:
                raise false(self._decision, f"the reason {reason} is false", offer.id)
            return False
        if any(holds.values()):
            actual = "expired" if holds["expired"] else "duplicate"
            raise false(self._decision, f"it should have been rejected as {actual}", offer.id)
        return True

    def _check_refusal(self, request: Submit, ranks: Ranks, live: int) -> bool:
        """Return whether something stands in the way of an all-or-none batch."""
        decision, size = self._decision, len(request.jobs)
        if decision.body.accepted and decision.body.rejected:
            raise false(decision, "an all_or_none batch is accepted in part", decision.body.rejected[0].id)
        return (
            not self._model.known
            or live < size
            or any(self._exceeded(request, size).values())
            or any(job.reason == "reserved" for job in decision.body.rejected)
            or not ranks.all_fit()
        )

    def _exceeded(self, request: Submit, taken: int) -> dict[str, bool]:
        return {
            "limit": request.max_accept is not None and taken > request.max_accept,
            "full": self._waiting_before + taken > self._rules.waiting_jobs,
        }

    def _taken(self) -> int:
        return len(self._plan) - self._waiting_before

    def _longest(self, deadline: int) -> int:
        return self._plan.room(deadline) - self._origin - self._plan.overhead

    def _check_acceptance(self, request: Submit, offer: Offer, job: PlannedJob) -> None:
        decision, partial = self._decision, request.mode == "partial"
        expect_time(decision, "deadline", job.deadline, offer.deadline, job.id)
        expect_time(decision, "requested", job.requested, offer.duration if partial else None, job.id)
        for reason, exceeded in self._exceeded(request, self._taken() + 1).items():
            if exceeded:
                raise false(decision, f"it should have been rejected as {reason}", job.id)
        granted = offer.duration
        if partial:
            most = min(
                granted, self._longest(offer.deadline) if self._model.known else from_seconds(job.duration)
            )
            granted = max(most, min(granted, 1))
        expect_time(decision, "duration", job.duration, granted, job.id)
        self._promise(job.id, granted, offer.deadline, offer.data)

    def _promise(self, job_id: str, duration: int, deadline: int, data: int | None) -> None:
        if self._model.holds(job_id):
            raise false(
                self._decision, "it is booked twice: a job with this id is waiting or running", job_id
            )
        if (excess := duration - self._longest(deadline)) > 0:
            problem = f"it does not fit: a promise would be late by {seconds(excess)}"
            raise false(self._decision, problem, job_id)
        self._plan.add(self._model.promise(job_id, duration, deadline, data))

    def _check_reason(self, request: Submit, offer: Offer, reason: str, refusable: bool) -> None:
        if reason == "no_room":
            self._check_no_room(
                offer, min(offer.duration, 1) if request.mode == "partial" else offer.duration
            )
            return
        if reason in ("limit", "full"):
            wanted = len(request.jobs) if request.mode == "all_or_none" else self._taken() + 1
            holds = self._exceeded(request, wanted)[reason] or (reason == "full" and not self._model.known)
        elif reason == "reserved":
            holds = self._rules.policy == "reserve" and request.mode != "partial" and not self._was_idle
            holds = holds and self._longest(offer.deadline) >= offer.duration
        else:
            holds = reason == "all_or_none" and refusable
        if not holds:
            raise false(self._decision, f"the reason {quoted(reason)} is false", offer.id)

    def _check_no_room(self, offer: Offer, least_grant: int) -> None:
        proof = self._proof_of.get(offer.id)
        threshold = from_seconds(proof.threshold) if proof else offer.deadline
        demand = offer.duration + self._plan.overhead + self._plan.due_by(threshold)
        if self._model.known and self._longest(offer.deadline) >= least_grant:
            problem = "no_room is false: it fits at its turn in the scan, so this is not the optimal decision"
            if proof and from_seconds(proof.demand) > demand:
                problem += "; its certificate counts work that is not ahead of it, such as a longer job's"
            raise false(self._decision, problem, offer.id)
        self._shortfalls[offer.id] = certificates.Shortfall(offer.deadline, demand)

    def _check_finishes(self) -> None:
        for job in self._decision.body.accepted if self._model.known else ():
            finish = self._origin + self._plan.work_through(self._plan.by_id[job.id])
            expect_time(self._decision, "finish", job.finish, finish, job.id)

    def _check_counter_offer(self, offer: Offer, job: Rejection) -> None:
        """With the promises unknown, an offer is only checked for being too generous."""
        decision, known = self._decision, self._model.known
        if job.max_duration is None or job.earliest_deadline is None:
            if job.reason not in ("duplicate", "reserved", "full") or (
                job.max_duration,
                job.earliest_deadline,
            ) != (None, None):
                raise false(decision, "its counter-offer is missing or incomplete", job.id)
            return
        longest = max(0, self._longest(offer.deadline))
        if not is_time(job.max_duration, longest) and (known or not 0 <= job.max_duration < seconds(longest)):
            expect_time(decision, "max_duration", job.max_duration, longest, job.id)
        earliest = from_seconds(job.earliest_deadline)
        if self._longest(earliest) < offer.duration:
            raise false(decision, f"it does not fit by its earliest_deadline, {seconds(earliest)}", job.id)
        if known and self._longest(earliest - 1) >= offer.duration:
            raise false(decision, f"it fits before its earliest_deadline, {seconds(earliest)}", job.id)
