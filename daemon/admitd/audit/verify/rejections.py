"""Checks that each rejection's reason is true, and that its counter-offer fits."""

from msgspec.structs import replace

from admitd.audit.exchanges import Exchange
from admitd.audit.messages import RecordedAnswer
from admitd.audit.verify.certificates import CertificateCheck
from admitd.audit.verify.claims import (
    FalseClaimError,
    expect_time,
    rounding_error,
)
from admitd.audit.verify.jobs import Job
from admitd.audit.verify.ledger import INDEFINITELY, Ledger
from admitd.audit.verify.plan import Key
from admitd.audit.verify.room import Room
from admitd.audit.verify.views import lanes_in_use
from admitd.protocol.answers import Decision, Rejection
from admitd.protocol.requests import Submit
from admitd.protocol.times import END_OF_TIME_US, from_seconds, seconds
from admitd.protocol.wording import quoted

_WITHOUT_COUNTER_OFFER = ("duplicate", "reserved", "full", "paused", "no_machine", "dependency")
_SEARCHED_JOBS = 1000  # On a longer lane, the daemon may give up its search for a gap.


class RejectionCheck:
    """Each check is against the plan as it stands, which the caller brings to the right point."""

    def __init__(
        self,
        ledger: Ledger,
        exchange: Exchange,
        message: RecordedAnswer[Decision],
        replacing: bool,
        places: dict[int, Key],
    ) -> None:
        self._ledger, self._plan, self._message = ledger, ledger.plan, message
        self._decision = decision = message.body
        lanes = lanes_in_use(ledger, message, decision.vacant)
        self._room = Room(ledger, lanes, 0 if ledger.known else from_seconds(decision.origin), replacing)
        proofs, self._rank = (None, None) if exchange.ambiguous else (exchange.certificates, exchange.rank)
        self._proofs = CertificateCheck(self._room, decision, proofs) if proofs else None
        self._finished = set(decision.finished)
        self._with_data = not exchange.alternatives
        self._accepted = {job.id: job for job in decision.accepted}
        self._rejected = {job.id: job for job in decision.rejected}
        self._may_be_deserted = decision.unattended and ledger.last_loss is not None
        # Otherwise the room here may be more than the daemon counts on.
        self._exact = ledger.known and not (decision.cautious or decision.sampled or self._may_be_deserted)
        self._was_idle = ledger.known and not ledger.runs and not ledger.plan.waiting
        self._places, self._taken = places, 0
        self._by_turns = True  # Whether the scan was the paper's. If not, only its result is judged.
        self._is_refusable = False

    def _false(self, problem: str, job_id: str | None = None) -> FalseClaimError:
        return FalseClaimError(self._message, problem, job_id)

    def _is_live(self, job: Job) -> bool:
        """Whether it is neither expired nor a duplicate, and so has a turn."""
        ledger, reason = self._ledger, self._rejected[job.id].reason if job.id in self._rejected else None
        is_held = ledger.holds(job.id) and not self._room.replaces(job)
        holds = {
            "expired": job.deadline < ledger.now,
            "duplicate": is_held if ledger.known else reason == "duplicate",
            "no_machine": not any(self._plan.can_run(job, lane) for lane in range(ledger.settings.lanes)),
        }
        if reason == "dependency":
            return not self._check_dependency(job)
        if job.deadline == END_OF_TIME_US and reason == "expired":  # By the deadline that it inherits.
            return False
        if reason in holds:
            if not holds[reason]:
                raise self._false(f"the reason {quoted(reason)} is false", job.id)
            return False
        if self._is_closed() and reason not in ("paused", "no_worker") and not (job.is_linked and reason):
            holds["paused" if ledger.paused_until == INDEFINITELY else "no_worker"] = True
        for actual in filter(holds.get, holds):
            raise self._false(f"it should have been rejected as {actual}", job.id)
        return True

    def _check_dependency(self, job: Job) -> bool:
        because = self._rejected[job.id].because
        is_missing = because in job.waits_for and not (
            because in self._accepted or self._ledger.holds(because)
        )
        if not (
            job.is_linked
            and because != job.id
            and (is_missing or because in self._rejected or self._room.replacing)
        ):
            raise self._false("the reason 'dependency' is false", job.id)
        return True

    def _is_closed(self) -> bool:
        needs_a_worker = self._ledger.settings.require_worker and self._decision.unattended
        return needs_a_worker or self._ledger.paused_until == INDEFINITELY

    def _check_reason(self, request: Submit, job: Job, quotas: dict[str, bool]) -> None:
        ledger, reason = self._ledger, self._rejected[job.id].reason
        least = replace(job, duration=min(job.duration, 1)) if request.mode == "partial" else job
        fits = self._room.fits(least, job.deadline)
        # In a batch that is then refused, a job may have had room from other replacements at its turn.
        fitted = fits or (request.mode == "all_or_none" and request.replace) or not self._by_turns
        # A later replacement may have made room, and links take some that no message shows.
        is_room_known = ledger.known and (self._by_turns or not (request.replace or job.is_linked))
        if request.mode == "partial" and any(map(self._plan.is_linked, self._room.able(job))):
            is_room_known = False
        match reason:
            case "no_room":
                if fits and is_room_known:
                    raise self._false(
                        "no_room is false: it fits at its turn, so this is not the optimal decision", job.id
                    )
                if self._proofs:
                    self._proofs.check(job, self._by_turns)
                return
            case "no_place":
                queues = [self._plan.on(lane) for lane in self._room.able(job)]
                is_searched = not any(map(self._plan.is_linked, self._room.able(job))) and all(
                    queue.count < _SEARCHED_JOBS for queue in queues
                )
                holds = not (self._by_turns or (fits and is_room_known and is_searched))
            case "limit" | "full":
                holds = quotas[reason] or (reason == "full" and (job.is_linked or not ledger.known))
            case "reserved":
                reserves = (
                    ledger.settings.policy == "reserve" and request.mode != "partial" and not self._was_idle
                )
                holds = fitted and ((reserves and job.worth[0] <= 0) or self._owes_overdue_work())
            case "over_share":
                holds = bool(ledger.settings.shares)
            case "risky":
                holds = fitted and self._decision.cautious
            case "no_worker":
                holds = (
                    self._is_closed()
                    or not self._room.is_served(job)
                    or (job.is_linked and bool(self._decision.vacant))
                    or (self._may_be_deserted and fitted and not self._outlasts_the_outage(least, request))
                )
            case "paused":
                holds = ledger.paused_until == INDEFINITELY or not ledger.known
            case _:
                holds = reason == "all_or_none" and self._is_refusable
        if not holds:
            raise self._false(f"the reason {quoted(reason)} is false", job.id)

    def _outlasts_the_outage(self, job: Job, request: Submit) -> bool:
        """Whether it would surely fit, were no worker to come for as long again."""
        ledger = self._ledger
        if (
            not ledger.last_loss
            or self._decision.cautious
            or request.mode == "all_or_none"
            or not self._by_turns
        ):
            return False
        back = ledger.now + max(ledger.now - ledger.last_loss, from_seconds(ledger.settings.worker_timeout))
        return Room(ledger, list(self._room.origins), back, False).fits(job, job.deadline)

    def _owes_overdue_work(self) -> bool:
        firsts = (self._plan.on(lane).first_deadline for lane in self._decision.vacant)
        return any(not self._ledger.known or deadline < self._ledger.now for deadline in firsts)

    def _check_counter_offer(self, job: Job, offer: Rejection) -> None:
        """Unless the room is known exactly, an offer is only checked for being too generous."""
        room, reason = self._room, offer.reason
        if offer.max_duration is None or offer.earliest_deadline is None:
            needs_none = reason in _WITHOUT_COUNTER_OFFER or job.is_linked or not room.is_served(job)
            if (
                not (needs_none or (reason == "no_worker" and self._is_closed()))
                or offer.max_duration is not offer.earliest_deadline
            ):
                raise self._false("its counter-offer is missing or incomplete", job.id)
            return
        longest, earliest = from_seconds(offer.max_duration), from_seconds(offer.earliest_deadline)
        is_exact = (
            self._exact
            and room.is_served(job)
            and not (job.release or job.is_linked or self._ledger.settings.shares)
            and all(map(self._plan.is_plain, room.origins))
        )
        # Its followers would make way, or it may be planned at less than it declares.
        if (job.is_linked and room.replacing) or self._ledger.settings.estimates == "learned":
            return
        if room.may_be_understated(job):
            return
        if (
            is_exact
            or longest < 0
            or (longest and not room.fits(replace(job, duration=longest), job.deadline))
        ):
            expect_time(self._message, "max_duration", offer.max_duration, room.longest(job), job.id)
        if not room.fits(job, earliest + rounding_error(earliest)):
            raise self._false(f"it does not fit by its earliest_deadline, {seconds(earliest)}", job.id)
        if is_exact and room.fits(job, earliest - rounding_error(earliest) - 1):
            raise self._false(f"it fits before its earliest_deadline, {seconds(earliest)}", job.id)
