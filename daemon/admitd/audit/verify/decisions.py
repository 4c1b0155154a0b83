"""Checks a decision: every promise fits, and every rejection's reason holds at its turn in the scan."""

from admitd.audit.messages import RecordedAnswer
from admitd.audit.verify.batch import Offer, offers_of, scan_order
from admitd.audit.verify.certificates import Proofs
from admitd.audit.verify.claims import expect, expect_time, false, invalid, is_time, misfit
from admitd.audit.verify.model import INDEFINITELY, Model
from admitd.audit.verify.ranks import Ranks
from admitd.audit.verify.rooms import Rooms
from admitd.audit.verify.workers import check_vacant
from admitd.protocol.answers import Certificates, Decision, PlannedJob, Rank, Rejection, Rules
from admitd.protocol.requests import Submit
from admitd.protocol.times import from_seconds, seconds
from admitd.protocol.wording import quoted

_WITHOUT_COUNTER_OFFER = ("duplicate", "reserved", "full", "paused")
_OF_A_PLAIN_SCAN = frozenset(("no_room", "expired", "duplicate"))


class DecisionCheck:
    """Leaves the accepted jobs in the model's plan."""

    def __init__(
        self,
        model: Model,
        rules: Rules,
        message: RecordedAnswer[Decision],
        proofs: RecordedAnswer[Certificates] | None,
        replacing: bool,
    ) -> None:
        self._model = model
        self._plan = model.plan
        self._rules = rules
        self._said = message
        self._decision = decision = message.body
        lanes = check_vacant(model, message, decision.vacant) if rules.lanes > 1 or decision.vacant else [0]
        self._rooms = Rooms(model, lanes, from_seconds(decision.origin), replacing)
        self._proofs = Proofs(self._rooms, decision, proofs) if proofs else None
        self._accepted = {job.id: job for job in decision.accepted}
        self._rejected = {job.id: job for job in decision.rejected}
        self._taken = 0
        self._was_idle = model.known and not model.runs and not model.plan
        self._refusable = False

    def without_request(self) -> None:
        self._check_on_its_face()
        accepted = self._decision.accepted
        for job in accepted:
            if job.replaced and job.id in self._plan.by_id:
                self._plan.remove(self._plan.by_id[job.id])
        for job in accepted:
            duration, deadline = from_seconds(job.duration), from_seconds(job.deadline)
            self._check_fit(job, duration, deadline)
            self._plan.add(self._model.promise(job.id, duration, deadline, job.lane or 0, None))
        self._check_the_plan()

    def against(self, request: Submit, rank: RecordedAnswer[Rank] | None, with_data: bool) -> None:
        decision, rooms = self._decision, self._rooms
        offers = self._offers_answered(request, with_data)
        self._check_on_its_face()
        live = [offer for offer in offers if self._is_live(offer)]
        if decision.cut and (request.mode != "all_or_none" or decision.accepted or self._rules.lanes > 1):
            raise false(self._said, "a cut belongs only to a refused all_or_none batch on one lane")
        plain = request.mode == "whole" and all(job.reason in _OF_A_PLAIN_SCAN for job in decision.rejected)
        # With a margin or a forecast, a pool may place its jobs as a plain scan would not.
        restrained = decision.cautious or self._rules.policy == "reserve" or self._owes_overdue_work()
        if plain and self._model.known and (self._rules.lanes == 1 or not restrained):
            Ranks(rooms, scan_order(live, "whole"), rank, True).scan(lambda offer: self._take(request, offer))
        else:
            self._suppose_a_plain_scan(request, live, rank)
            for offer in scan_order(live, request.mode):
                self._take(request, offer)
        self._check_the_plan()
        for offer in offers:
            if rejection := self._rejected.get(offer.id):
                mark = self._plan.mark()
                rooms.lift(offer)
                self._check_counter_offer(offer, rejection)
                self._plan.undo(mark)

    def _offers_answered(self, request: Submit, with_data: bool) -> list[Offer]:
        message = self._said
        if self._decision.mode != request.mode:
            raise misfit(message, "its mode is not the request's")
        try:
            offers = offers_of(request, self._model.now, with_data)
        except ValueError as error:
            raise invalid(message, str(error)) from None
        asked, answered = {offer.id for offer in offers}, self._accepted.keys() | self._rejected.keys()
        if asked != answered:
            stray = answered - asked
            problem = "is not in the batch" if stray else "is neither accepted nor rejected"
            raise misfit(message, f"this job {problem}", min(stray or asked - answered))
        return offers

    def _check_on_its_face(self) -> None:
        message, decision, origins = self._said, self._decision, self._rooms.origins
        expect_time(message, "origin", decision.origin, max(self._model.now, min(origins.values())))
        if decision.cautious and not self._rules.confidence:
            raise false(message, "it is cautious, but the resource has no confidence to keep")
        seen = set()
        for job_id in [job.id for job in decision.accepted] + [job.id for job in decision.rejected]:
            if job_id in seen:
                raise false(message, "this job is answered twice", job_id)
            seen.add(job_id)
        free, last_deadline = dict(origins), 0
        for job in decision.accepted:
            start, duration, deadline = (
                from_seconds(job.start),
                from_seconds(job.duration),
                from_seconds(job.deadline),
            )
            finish, lane = self._plan.hours.after(start, duration + self._plan.overhead), job.lane or 0
            expect_time(message, "finish", job.finish, finish, job.id)
            if finish > deadline:
                raise false(message, "this promise finishes after its deadline", job.id)
            if lane not in free:
                raise false(message, f"lane {lane} takes no jobs", job.id)
            if duration < 0 or start < free[lane] or deadline < last_deadline:
                raise false(message, "it overlaps the work before it, or is out of EDF order", job.id)
            free[lane], last_deadline = finish, deadline

    def _is_live(self, offer: Offer) -> bool:
        model, reason = self._model, self._rejected[offer.id].reason if offer.id in self._rejected else None
        taken = model.holds(offer.id) and not self._rooms.replaces(offer)
        holds = {
            "expired": offer.deadline < model.now,
            "duplicate": taken if model.known else reason == "duplicate",
        }
        if reason in holds:
            if not holds[reason]:
                raise false(self._said, f"the reason {reason} is false", offer.id)
            return False
        for actual in filter(holds.get, holds):
            raise false(self._said, f"it should have been rejected as {actual}", offer.id)
        if model.paused_until == INDEFINITELY and reason != "paused":
            raise false(self._said, "it should have been rejected as paused", offer.id)
        return True

    def _suppose_a_plain_scan(
        self, request: Submit, live: list[Offer], rank: RecordedAnswer[Rank] | None
    ) -> None:
        """On one lane only. If that takes the whole batch, so does any scan that may use more."""
        decision, rooms, known = self._decision, self._rooms, self._model.known
        if decision.accepted and decision.rejected and request.mode == "all_or_none":
            raise false(self._said, "an all_or_none batch is accepted in part", decision.rejected[0].id)
        lane = min(rooms.starts, key=lambda lane: rooms.starts[lane] + self._plan.work(lane))
        ranks = Ranks(rooms, scan_order(live, "whole"), rank, known and self._rules.lanes == 1)
        with rooms.supposing():
            ranks.scan(lambda offer: rooms.take_if_it_fits(offer, lane))
            if decision.cut:
                ranks.check_cut(self._said, decision.cut)
        self._refusable = request.mode == "all_or_none" and bool(
            not known
            or ranks.rejected
            or len(live) < len(request.jobs)
            or any(self._exceeded(request, len(request.jobs), len(request.jobs)).values())
            or any(job.reason in ("reserved", "risky") for job in decision.rejected)
        )

    def _exceeded(self, request: Submit, more: int, newcomers: int) -> dict[str, bool]:
        return {
            "limit": request.max_accept is not None and self._taken + more > request.max_accept,
            "full": newcomers > 0 and len(self._plan) + newcomers > self._rules.waiting_jobs,
        }

    def _take(self, request: Submit, offer: Offer) -> bool:
        """Check an offer's fate at its turn, and return whether it is accepted."""
        replaces, mark, job = self._rooms.replaces(offer), self._plan.mark(), self._accepted.get(offer.id)
        if job:
            for reason, exceeded in self._exceeded(request, 1, not replaces).items():
                if exceeded and (self._model.known or not job.replaced):
                    raise false(self._said, f"it should have been rejected as {reason}", job.id)
            if self._model.known or not request.replace:
                expect(self._said, "replaced", job.replaced, replaces, job.id)
            self._rooms.lift(offer)
            self._check_acceptance(request, offer, job)
        elif (reason := self._rejected[offer.id].reason) in ("limit", "full"):
            wanted = (len(request.jobs),) * 2 if request.mode == "all_or_none" else (1, not replaces)
            if not self._exceeded(request, *wanted)[reason] and (reason == "limit" or self._model.known):
                raise false(self._said, f"the reason {quoted(reason)} is false", offer.id)
        else:
            self._rooms.lift(offer)
            self._check_reason(request, offer, reason)
            self._plan.undo(mark)
        return job is not None

    def _check_acceptance(self, request: Submit, offer: Offer, job: PlannedJob) -> None:
        message, partial, granted = self._said, request.mode == "partial", offer.duration
        expect_time(message, "deadline", job.deadline, offer.deadline, job.id)
        expect_time(message, "requested", job.requested, offer.duration if partial else None, job.id)
        if partial:
            exact = self._model.known and not self._decision.cautious
            most = self._rooms.longest(offer.deadline) if exact else from_seconds(job.duration)
            granted = min(granted, max(most, 1))
        expect_time(message, "duration", job.duration, granted, job.id)
        self._check_fit(job, granted, offer.deadline)
        self._rooms.book(offer, granted, job.lane or 0)
        self._taken += 1

    def _check_fit(self, job: PlannedJob, duration: int, deadline: int) -> None:
        if self._model.holds(job.id):
            raise false(self._said, "it is booked twice: a job with this id is waiting or running", job.id)
        if (excess := duration - self._rooms.longest_on(job.lane or 0, deadline)) > 0:
            raise false(self._said, f"it does not fit: a promise would be late by {seconds(excess)}", job.id)

    def _check_reason(self, request: Submit, offer: Offer, reason: str) -> None:
        least = min(offer.duration, 1) if request.mode == "partial" else offer.duration
        fits = self._rooms.longest(offer.deadline) >= least
        # The turn of a job in a batch that is then refused may have had room from other replacements.
        fitted = fits or (request.mode == "all_or_none" and request.replace)
        if reason == "no_room":
            if fits and self._model.known:
                problem = (
                    "no_room is false: it fits at its turn in the scan, so this is not the optimal decision"
                )
                if self._proofs and self._proofs.overstates(offer):
                    problem += "; its certificate counts work that is not ahead of it, such as a longer job's"
                raise false(self._said, problem, offer.id)
            if self._proofs:
                self._proofs.check_at_its_turn(offer)
            return
        reserves = self._rules.policy == "reserve" and request.mode != "partial" and not self._was_idle
        holds = {
            "reserved": fitted and ((reserves and offer.priority <= 0) or self._owes_overdue_work()),
            "risky": fitted and self._decision.cautious,
            "paused": self._model.paused_until == INDEFINITELY or not self._model.known,
            "all_or_none": self._refusable,
        }
        if not holds.get(reason):
            raise false(self._said, f"the reason {quoted(reason)} is false", offer.id)

    def _owes_overdue_work(self) -> bool:
        firsts = [job for lane in self._decision.vacant if (job := self._plan.first_on(lane))]
        return any(job.deadline < self._model.now for job in firsts) or (
            bool(self._decision.vacant) and not self._model.known
        )

    def _check_the_plan(self) -> None:
        for job in self._decision.accepted if self._model.known else ():
            start, finish = self._model.span(self._plan.by_id[job.id])
            expect_time(self._said, "finish", job.finish, finish, job.id)
            expect_time(self._said, "start", job.start, start, job.id)
        if self._proofs:
            self._proofs.check_arithmetic()

    def _check_counter_offer(self, offer: Offer, job: Rejection) -> None:
        """With a margin, or with the promises unknown, an offer is only checked for being too generous."""
        message, longest, exact = (
            self._said,
            self._rooms.longest,
            self._model.known and not self._decision.cautious,
        )
        if job.max_duration is None or job.earliest_deadline is None:
            if job.reason not in _WITHOUT_COUNTER_OFFER or job.max_duration is not job.earliest_deadline:
                raise false(message, "its counter-offer is missing or incomplete", job.id)
            return
        most = max(0, longest(offer.deadline))
        if not is_time(job.max_duration, most) and (exact or not 0 <= job.max_duration < seconds(most)):
            expect_time(message, "max_duration", job.max_duration, most, job.id)
        earliest = from_seconds(job.earliest_deadline)
        if longest(earliest) < offer.duration:
            raise false(message, f"it does not fit by its earliest_deadline, {seconds(earliest)}", job.id)
        if exact and longest(earliest - 1) >= offer.duration:
            raise false(message, f"it fits before its earliest_deadline, {seconds(earliest)}", job.id)
