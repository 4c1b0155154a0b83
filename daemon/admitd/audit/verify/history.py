"""Checks what is claimed of the past: repeated requests, endings, rejections, and workers' silence."""

from typing import Any, NamedTuple

from msgspec import Struct
from msgspec.json import encode

from admitd.audit.archive import Archive
from admitd.audit.exchanges import Exchange
from admitd.audit.messages import RecordedAnswer, is_same_json
from admitd.audit.verify.claims import FalseClaimError, Message, expect
from admitd.audit.verify.jobs import fingerprint
from admitd.audit.verify.ledger import Ledger
from admitd.audit.verify.summary import Summary
from admitd.protocol.answers import Decision, Ended, Event, JobReply, Rejected, Rejection, ReportReply, Rules
from admitd.protocol.requests import Report
from admitd.protocol.times import EARLIEST_WALL_TIME_US, from_seconds, seconds

_MOST_WORKERS = 1024


class PastStep(Struct, array_like=True):
    seq: int
    id: str | None
    arrival: int | None
    segment: int | None
    request: tuple[str, bytes] | None
    messages: list[tuple[int, str, bytes]]  # Each one's line, kind and payload.


class PastEnding(Struct, array_like=True):
    seq: int
    ended: Ended  # With a fingerprint for its result.


class PastRejection(Struct, array_like=True):
    seq: int
    at: float
    rejection: Rejection


class Archives(NamedTuple):
    steps: Archive[PastStep]
    endings: Archive[PastEnding]
    rejections: Archive[PastRejection]


class History:
    def __init__(self, base: str, archives: Archives, summary: Summary, keep_ids: int) -> None:
        self._base, self._summary = base, summary
        self._steps, self._endings, self._rejections = archives
        self._keep_ids = keep_ids
        self._followed_from = 0  # Every ending after this step is known.
        self._last_report: dict[str, int] = {}
        self._keeps_wall_time = True  # As far as has been seen.

    def lose_track(self, seq: int) -> None:
        self._followed_from, self._last_report = seq, {}

    def forget(self) -> None:
        for archive in (self._steps, self._endings, self._rejections):
            archive.forget(self._base)
        self.lose_track(0)

    def take_step(self, step: Exchange, in_order: bool) -> None:
        """Unless a step comes `in_order`, its messages may be a repeat's, which does not say when it ran."""
        line = step.line
        sent = step.request.line if step.request and step.surely_paired and not step.alternatives else None
        arrival = self._real_time_of(step) if line.at is None else line.at
        if step.id and (earlier := self._steps.by_id(self._base, step.id)):
            if arrival is None or earlier.arrival is None:
                self._summary.note("ids that are run again, where no arrival times say how soon", line.number)
            elif arrival - earlier.arrival < self._keep_ids:
                first = earlier.messages[0][0]
                problem = f"it is run a second time: line {first} answers it with seq {earlier.seq}"
                raise FalseClaimError(step.messages[0], problem)
        messages = [
            (message.line.number, message.line.kind, message.line.payload) for message in step.messages
        ]
        request = (sent.kind, sent.payload) if sent and sent.number < line.number else None
        past = PastStep(step.seq, step.id, arrival if in_order else None, line.segment, request, messages)
        self._steps.add(self._base, step.seq, step.id, past)

    def _real_time_of(self, step: Exchange) -> int | None:
        """A step's own time, unless the resource's clock is logical or has been set back."""
        given_at = getattr(step.request and step.request.body, "at", None)
        if given_at is not None or any(page.body.rewound for page in step.events):
            self._keeps_wall_time = False
        at = from_seconds(step.answer.body.at) if step.answer and step.request else 0
        return (
            at if self._keeps_wall_time and self._followed_from == 0 and at >= EARLIEST_WALL_TIME_US else None
        )

    def take_repeat(self, repeat: Exchange) -> None:
        [message] = repeat.messages
        past, kind = self._steps.by_seq(self._base, message.body.seq), message.line.kind
        if past and past.id != message.id:
            raise FalseClaimError(
                message, f"seq {past.seq} is another request's, on line {past.messages[0][0]}"
            )
        alike = [message for message in past.messages if message[1] == kind] if past else []
        if any(is_same_json(message.line.payload, payload) for _, _, payload in alike):
            self._summary.checked["repeated messages"] += 1
        elif alike and kind != "event":
            raise FalseClaimError(message, f"this {kind} differs from the one given on line {alike[0][0]}")
        else:
            self._summary.note("repeats of messages that are not in the recording", message.line.number)

    def take_refusal(self, refusal: Exchange) -> None:
        [error] = refusal.messages
        if error.body.code == "id_reused" and error.id and refusal.request and refusal.surely_paired:
            past = self._steps.by_id(self._base, error.id)
            sent = {(each.line.kind, each.line.payload) for each in refusal.requests}
            if past and past.segment == error.line.segment and sent == {past.request}:
                raise FalseClaimError(error, "id_reused is false: the request is the same as before")
        self._summary.note("the grounds of errors, which change nothing", error.line.number)

    def take_endings(self, seq: int, endings: list[tuple[Event, int]]) -> None:
        for event, deadline in endings:
            late_by = seconds(max(0, from_seconds(event.at) - deadline))
            result = None if event.result is None else fingerprint(encode(event.result))
            self._endings.add(
                self._base,
                seq,
                event.job,
                PastEnding(seq, Ended(event.type, event.at, late_by, event.detail, result)),
            )

    def take_checked(self, exchange: Exchange, before: Ledger) -> None:
        answer, request = exchange.answer, exchange.request.body if exchange.request else None
        for page in exchange.events:
            if page.body.rewound:
                self._last_report = {}
            for worker in page.body.lost:
                silence = from_seconds(page.body.at) - self._last_report.pop(worker, -(2**62))
                if before.knows_settings and silence < from_seconds(before.settings.worker_timeout):
                    raise FalseClaimError(
                        page, f"a worker is called lost after only {seconds(silence)} s of silence"
                    )
                self._summary.note(
                    "whether a lost worker sent renewals that are not recorded", page.line.number
                )
        if answer:
            self._check_memories(answer, exchange.role == "step")
        # On a logical clock, a restart forgets the times of reports that were not steps.
        if (
            answer
            and isinstance(request, Report)
            and request.worker is not None
            and not exchange.alternatives
        ):
            if (exchange.role == "step" or request.at is None) and len(self._last_report) < _MOST_WORKERS:
                self._last_report[str(request.worker)] = from_seconds(answer.body.at)
            if request.leave:
                self._last_report.pop(str(request.worker), None)

    def _check_memories(self, message: RecordedAnswer[Any], is_step: bool) -> None:
        """Of jobs that are gone: an ending, a rejection, a predecessor that has finished, and its result."""
        body, results = message.body, dict[str, Any]()
        if isinstance(body, JobReply):
            if body.job.rejected:
                self._check_rejection(message, body.job.id, body.job.rejected)
            if body.job.ended and (ended := self._ending_of(message, body.job.id)):
                for name in ("how", "at", "late_by", "detail"):
                    expect(
                        message,
                        f"ended.{name}",
                        getattr(body.job.ended, name),
                        getattr(ended, name),
                        body.job.id,
                    )
                results = {body.job.id: body.job.ended.result}
        elif isinstance(body, Decision):
            for job_id in body.finished if is_step else ():  # A dry run may suppose it.
                if (ended := self._ending_of(message, job_id)) and ended.how != "finished":
                    raise FalseClaimError(message, f"it is called finished, but was {ended.how}", job_id)
            for job in body.rejected if is_step and (body.settings or Rules()).rules > 1 else ():
                if job.reason != "duplicate":
                    self._rejections.add(self._base, body.seq, job.id, PastRejection(body.seq, body.at, job))
        elif isinstance(body, ReportReply) and body.job:
            results = body.job.inputs or {}
        for job_id, result in results.items():
            if (ended := self._ending_of(message, job_id)) and fingerprint(encode(result)) != (
                ended.result or 0
            ):
                raise FalseClaimError(message, "its result is not the one with which it ended", job_id)

    def _ending_of(self, message: Message, job_id: str) -> Ended | None:
        past = self._endings.by_id(self._base, job_id)
        if past and past.seq > self._followed_from:
            return past.ended
        if self._followed_from == 0:
            raise FalseClaimError(message, "it is said to have ended, but no step ended it", job_id)
        self._summary.note("endings from steps that are not in the recording", message.line.number)
        return None

    def _check_rejection(self, message: Message, job_id: str, claimed: Rejected) -> None:
        past = self._rejections.by_id(self._base, job_id)
        if past and past.seq > self._followed_from and past.at == claimed.at:
            for name in ("reason", "max_duration", "earliest_deadline", "because"):
                expect(
                    message, f"rejected.{name}", getattr(claimed, name), getattr(past.rejection, name), job_id
                )
        elif (
            self._followed_from == 0 and claimed.reason != "duplicate" and not (past and past.at > claimed.at)
        ):
            raise FalseClaimError(
                message, "it is said to have been rejected, but no decision then did so", job_id
            )
