"""One step while its events are followed: what they have in common, and the checks that several share."""

from typing import Any

from msgspec.json import encode

from admitd.audit.exchanges import Exchange
from admitd.audit.messages import RecordedAnswer
from admitd.audit.verify.claims import FalseClaimError, Message, expect_time
from admitd.audit.verify.jobs import Job, fingerprint
from admitd.audit.verify.ledger import Ledger
from admitd.audit.verify.plan import Key, Queue
from admitd.protocol.answers import Event, ReportReply, Rules
from admitd.protocol.requests import Report
from admitd.protocol.times import from_seconds
from admitd.protocol.wording import quoted


class Story:
    """`request` is None for a timer, and where the recording lacks it."""

    def __init__(self, ledger: Ledger, exchange: Exchange, request: Any) -> None:
        self.ledger, self.request = ledger, request
        self.lead: RecordedAnswer[Any] = exchange.answer or exchange.events[0]
        self.page: Message = self.lead  # The message of the event in hand.
        self.all_events = [event for page in exchange.events for event in page.body.events]
        # Those that are still to be followed, last first.
        self.events = [(page, event) for page in exchange.events for event in page.body.events][::-1]
        self.lost = {worker for page in exchange.events for worker in page.body.lost}
        self.spared = {job_id for page in exchange.events for job_id in page.body.spared}
        self.bad_result = exchange.events[0].body.bad_result if exchange.events else None
        self.rules = (self.lead.body.settings or Rules()).rules
        self.report = request if isinstance(request, Report) else None
        self.sender = None if not self.report or request.worker is None else str(request.worker)
        self.lacks_its_report = isinstance(self.lead.body, ReportReply) and not self.report
        self.ended: list[tuple[Event, int]] = []  # Each with its job's deadline.
        self.orphans: set[str] = set()  # Waiting jobs whose predecessor has ended badly.
        self.places: dict[
            int, Key
        ] = {}  # By the identity of an event or an accepted job that has a position.
        self.reordered = {lane for page in exchange.events for lane in page.body.reordered}
        self.shuffled = set(self.reordered)  # Lanes whose order is known only at the step's end.

    def false(self, problem: str, job_id: str) -> FalseClaimError:
        return FalseClaimError(self.page, problem, job_id)

    def is_exact(self, lane: int) -> bool:
        """Whether the lane's times are the daemon's own, at this point of the step."""
        return lane not in self.shuffled and not self.ledger.plan.is_linked(lane)

    def put(self, event: Event, job: Job, lane: int) -> None:
        plan = self.ledger.plan
        if event.position is not None or job.is_linked or job.release or not plan.is_plain(lane):
            self.shuffled.add(lane)
        plan.add(job, lane, self.places.get(id(event)))

    def end(self, event: Event, job: Job) -> None:
        late_by = max(0, from_seconds(event.at) - job.deadline) * (self.rules > 1)
        expect_time(self.page, "late_by", event.late_by, late_by or None, job.id)
        result = self.report.result if self.report and event.type == "finished" else b""
        if fingerprint(encode(event.result)) != fingerprint(bytes(result)) and not self.lacks_its_report:
            raise self.false("its result is not what was reported", job.id)
        followers = self.ledger.release_followers(job, from_seconds(event.at))
        self.orphans.update(followers if event.type != "finished" else ())
        self.orphans.discard(job.id)
        self.ended.append((event, job.deadline))

    def check_harmless(
        self, job: Job, lane: int, before: Queue, start: int, action: str, spare_it: bool
    ) -> None:
        """No promise on the lane is late now that was on time in the queue `before`, run from `start`."""
        if lane in self.shuffled:
            return
        late = {each.id for each in before.late(start)} | ({job.id} if spare_it else set())
        for each in self.ledger.plan.on(lane).late(self.ledger.open_origin(lane)):
            if each.id not in late:
                raise self.false(f"{action} makes a promise late: {quoted(each.id)}", job.id)
