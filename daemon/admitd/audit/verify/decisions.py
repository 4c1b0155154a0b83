"""Checks a decision: it books each promise, which must fit, and judges each rejection at the right point."""

from fractions import Fraction
from math import fsum, isclose

from msgspec.structs import replace

from admitd.audit.messages import RecordedAnswer
from admitd.audit.verify.claims import (
    FalseClaimError,
    InvalidRequestError,
    OtherRequestError,
    UndeterminedError,
    expect,
    expect_time,
)
from admitd.audit.verify.jobs import Job, listed, offered
from admitd.audit.verify.ranks import RankCheck
from admitd.audit.verify.rejections import RejectionCheck
from admitd.audit.verify.views import check_no_overlap, expect_job, expect_waiting
from admitd.protocol.answers import PlannedJob, Rank
from admitd.protocol.requests import Submit
from admitd.protocol.times import END_OF_TIME_US, from_seconds, seconds
from admitd.protocol.wording import quoted

_OF_A_PLAIN_SCAN = ("no_room", "expired", "duplicate")


def in_turn(jobs: list[Job], mode: str) -> list[Job]:
    """A rejection is judged beside the accepted jobs that come before it here. Position breaks ties."""
    if mode == "partial":
        return sorted(jobs, key=lambda job: (-job.worth[0], job.duration > 0, -_density(job)))
    return sorted(jobs, key=lambda job: (-job.worth[0], job.duration, -job.worth[1]))


def _density(job: Job) -> Fraction:
    return Fraction(repr(job.worth[1])) / job.duration if job.duration else Fraction()


class DecisionCheck(RejectionCheck):
    """Leaves the accepted jobs in the ledger's plan."""

    def without_request(self) -> None:
        self._check_form()
        self._by_turns = all(job.position is None for job in self._decision.accepted)
        for claimed in self._decision.accepted:
            job = listed(claimed)
            if claimed.replaced and (old := self._plan.waiting.get(job.id)):
                job = replace(job, followers=old.followers)
                self._plan.remove(old)
            self._book(job, claimed)
        self._check_promises()

    def against(self, request: Submit) -> None:
        decision, settings, jobs = self._decision, self._ledger.settings, self._jobs_of(request)
        self._check_form()
        self._ledger.scanned_by_turns = self._by_turns = self._is_the_papers(jobs)
        live = [job for job in jobs if self._is_live(job)]
        if decision.cut and (request.mode != "all_or_none" or decision.accepted or settings.lanes > 1):
            raise self._false("a cut belongs only to a refused all_or_none batch on one lane")
        plain = request.mode == "whole" and all(job.reason in _OF_A_PLAIN_SCAN for job in decision.rejected)
        # With a margin or a forecast, a pool may place its jobs as a plain scan would not.
        restrained = not self._exact or settings.policy == "reserve" or self._owes_overdue_work()
        if not self._by_turns:
            self._check_the_result(request, jobs, live)
        elif plain and self._ledger.known and (settings.lanes == 1 or not restrained):
            ranks = RankCheck(
                self._room, in_turn(live, "whole"), self._rank, True, lambda job: self._take(request, job)
            )
            self._check_promises()
            ranks.check_rank()
        else:
            self._check_ranks_apart(request, live)
            for job in in_turn(live, request.mode):
                self._take(request, job)
            self._check_promises()
        for job in jobs:
            if rejection := self._rejected.get(job.id):
                with self._plan.trial():
                    self._room.lift(job)
                    self._check_counter_offer(job, rejection)

    def _is_the_papers(self, jobs: list[Job]) -> bool:
        plan, lanes = self._plan, self._room.origins
        if not self._ledger.known and self._rank and self._rank.body.rank is None:
            return False
        settings = self._ledger.settings
        if settings.maximize == "value" or settings.shares or settings.estimates == "learned":
            return False
        are_alike = len({plan.duration_of(2**40, lane) for lane in lanes}) == 1
        return (
            are_alike
            and all(map(plan.is_plain, lanes))
            and not any(job.release or job.needs or job.is_linked for job in jobs)
            and not (self._ledger.settings.rules > 1 and not self._ledger.known and not self._rank)
        )

    def _check_the_result(self, request: Submit, jobs: list[Job], live: list[Job]) -> None:
        """Room only shrinks in a scan, so a job that did not fit at its turn does not fit after the batch."""
        decision = self._decision
        if decision.accepted and decision.rejected and request.mode == "all_or_none":
            raise self._false("an all_or_none batch is accepted in part", decision.rejected[0].id)
        self._is_refusable = request.mode == "all_or_none"
        turns = {job.id: turn for turn, job in enumerate(decision.accepted)}
        for job in sorted(live, key=lambda job: turns.get(job.id, len(turns))):
            self._take(request, job)
        for job in jobs:
            for name in job.waits_for:
                is_in_batch = name in self._accepted or name in self._rejected
                if is_in_batch and (name in self._accepted) != (job.id in self._accepted):
                    raise self._false(f"its group is accepted in part: it follows {quoted(name)}", job.id)
        self._check_promises()
        if self._rank and self._ledger.settings.maximize == "value":
            self._check_value(self._rank, jobs)

    def _check_value(self, rank: RecordedAnswer[Rank], jobs: list[Job]) -> None:
        granted = {job.id: from_seconds(job.duration) for job in self._decision.accepted}
        parts = (
            (job, granted[job.id] / job.duration if job.duration else 1) for job in jobs if job.id in granted
        )
        value = fsum(job.worth[1] * part for job, part in parts)
        if not isclose(rank.body.value or 0, value) or (rank.body.value_bound or 0) < (rank.body.value or 0):
            raise FalseClaimError(rank, f"its value should be {value:g}, and its value_bound no less")

    def _jobs_of(self, request: Submit) -> list[Job]:
        if self._decision.mode != request.mode:
            raise OtherRequestError(self._message, "its mode is not the request's")
        try:
            jobs = offered(request, self._ledger.now, self._with_data)
        except ValueError as error:
            raise InvalidRequestError(
                self._message, f"the request should have been refused: {error}"
            ) from None
        if strays := {job.id for job in jobs} ^ {*self._accepted, *self._rejected}:
            raise OtherRequestError(
                self._message, "it is in only one of the batch and its decision", min(strays)
            )
        return [self._with_its_links(job) for job in jobs]

    def _with_its_links(self, job: Job) -> Job:
        """It keeps the followers of a version that it replaces, and waits for no job that has finished."""
        if self._room.replaces(job) and (old := self._plan.waiting[job.id]).followers:
            if self._decision.dry_run:
                raise UndeterminedError("dry runs that would place the followers of a replaced job anew")
            job = replace(job, followers=old.followers, is_linked=True)
        if job.waits_for:
            job = replace(job, waits_for=tuple(name for name in job.waits_for if name not in self._finished))
        return job

    def _check_form(self) -> None:
        decision, origins = self._decision, self._room.origins
        expect_time(self._message, "origin", decision.origin, max(self._ledger.now, min(origins.values())))
        if decision.cautious and not self._ledger.settings.confidence:
            raise self._false("it is cautious, but the resource has no confidence to keep")
        if decision.unattended and (self._ledger.planned or self._ledger.workers):
            raise self._false("it is called unattended, but has a worker or needs none")
        if len({*self._accepted, *self._rejected}) < len(decision.accepted) + len(decision.rejected):
            raise self._false("a job is answered twice")

    def _check_promises(self) -> None:
        message, ledger = self._message, self._ledger
        for claimed in self._decision.accepted:
            ledger.link(self._plan.waiting[claimed.id])
        for claimed in self._decision.accepted:
            job = self._plan.waiting[claimed.id]
            spare = (
                ledger.spare(job) if ledger.known else self._room.spare(job.lane, job.deadline, job.release)
            )
            if spare < 0 and (ledger.known or self._by_turns):
                raise self._false(f"it does not fit: a promise would be late by {seconds(-spare)}", job.id)
            if ledger.known:
                finish = expect_waiting(ledger, message, claimed, job)
            else:
                finish = self._plan.hours.after(
                    start := max(job.release, from_seconds(claimed.start)), job.work
                )
                expect_job(ledger, message, claimed, job, start, finish)
            if finish > job.deadline or not 0 <= job.saving <= job.duration:
                raise self._false("this promise finishes after its deadline, or before its start", job.id)
            for name in job.waits_for:
                if self._plan.hours.before(from_seconds(claimed.start)) < self._open_finish_of(name, job):
                    raise self._false(f"it is planned to start before {quoted(name)} has finished", job.id)
        if not ledger.known:
            check_no_overlap(message, self._decision.accepted, dict(self._room.origins), ledger.now)
        if self._proofs:
            self._proofs.check_arithmetic()

    def _open_finish_of(self, name: str, follower: Job) -> int:
        ledger = self._ledger
        if claimed := self._accepted.get(name):
            finish = from_seconds(claimed.finish)
        elif run := ledger.run_of(name):
            finish = ledger.finish_of(run)
        elif job := self._plan.waiting.get(name):
            finish = ledger.span(job)[1]
        elif ledger.known:
            raise self._false(f"it follows {quoted(name)}, which is unknown or ended badly", follower.id)
        else:
            finish = 0
        return self._plan.hours.before(finish)

    def _check_ranks_apart(self, request: Submit, live: list[Job]) -> None:
        """By a plain scan of one lane. If that takes the whole batch, so does any scan that may use more."""
        decision, room, known, size = self._decision, self._room, self._ledger.known, len(request.jobs)
        if decision.accepted and decision.rejected and request.mode == "all_or_none":
            raise self._false("an all_or_none batch is accepted in part", decision.rejected[0].id)
        lane = min(room.starts, key=lambda lane: room.starts[lane] + self._plan.on(lane).work)
        exact = known and self._ledger.settings.lanes == 1
        with self._plan.trial():
            ranks = RankCheck(
                room, in_turn(live, "whole"), self._rank, exact, lambda job: room.take_if_it_fits(job, lane)
            )
            ranks.check_rank()
            if decision.cut:
                ranks.check_cut(self._message, decision.cut)
        self._is_refusable = request.mode == "all_or_none" and bool(
            not known
            or ranks.rejected
            or len(live) < size
            or any(self._quotas_exceeded(request, size, size).values())
            or any(job.reason in ("reserved", "risky", "no_worker") for job in decision.rejected)
        )

    def _quotas_exceeded(self, request: Submit, more: int, newcomers: int) -> dict[str, bool]:
        return {
            "limit": request.max_accept is not None and self._taken + more > request.max_accept,
            "full": newcomers > 0
            and len(self._plan.waiting) + newcomers > self._ledger.settings.waiting_jobs,
        }

    def _take(self, request: Submit, job: Job) -> bool:
        """Check a job's answer at its turn, and return whether it is accepted."""
        known, replaces, partial = self._ledger.known, self._room.replaces(job), request.mode == "partial"
        if not (claimed := self._accepted.get(job.id)):
            wanted = (
                (len(request.jobs),) * 2
                if request.mode == "all_or_none" or job.is_linked
                else (1, not replaces)
            )
            quotas = self._quotas_exceeded(request, *wanted)
            with self._plan.trial():
                self._room.lift(job)
                self._check_reason(request, job, quotas)
            return False
        for reason, exceeded in self._quotas_exceeded(request, 1, not replaces).items():
            if exceeded and (known or not claimed.replaced):
                raise self._false(f"it should have been rejected as {reason}", job.id)
        if known or not request.replace:
            expect(self._message, "replaced", claimed.replaced, replaces, job.id)
        expect_time(self._message, "requested", claimed.requested, job.duration if partial else None, job.id)
        self._room.lift(job)
        if partial:
            most = (
                self._room.longest(job) if self._exact and self._by_turns else from_seconds(claimed.duration)
            )
            job = replace(job, duration=min(job.duration, max(most, 1)))
        if claimed.expected is not None and self._ledger.settings.estimates != "learned":
            raise self._false("it is planned at less than it declares, but lengths are not learned", job.id)
        if job.deadline == END_OF_TIME_US or claimed.expected is not None:
            stated = listed(claimed)
            job = replace(
                job,
                deadline=stated.deadline if job.deadline == END_OF_TIME_US else job.deadline,
                saving=stated.saving,
            )
        self._book(job, claimed)
        return True

    def _book(self, job: Job, claimed: PlannedJob) -> None:
        if self._ledger.holds(job.id):
            raise self._false("it is booked twice: a job with this id is waiting or running", job.id)
        if (lane := claimed.lane or 0) not in self._room.able(job):
            raise self._false(f"lane {lane} takes no jobs, or lacks what it needs", job.id)
        self._plan.add(job, lane, self._places.get(id(claimed)))
        self._taken += 1
