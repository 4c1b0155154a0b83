"""A step's events as claims. Each that the model calls for is struck off, and any that is left is false."""

from admitd.audit.messages import RecordedAnswer
from admitd.audit.verify.blocks import Promise
from admitd.audit.verify.claims import FalseClaimError, expect, expect_time, false
from admitd.protocol.answers import Ended, Event, Events
from admitd.protocol.times import seconds


class Claimed:
    """With `optional`, the recording may have missed some. A step that is `cut_short` puts some off."""

    def __init__(
        self, pages: list[RecordedAnswer[Events]], lead: RecordedAnswer[object], optional: bool
    ) -> None:
        self.lead = lead
        self.optional = optional
        self.missed = False
        self.cut_short = any(page.body.limit for page in pages)
        self.lost = [worker for page in pages for worker in page.body.lost]
        self.spared = [job_id for page in pages for job_id in page.body.spared]
        self.endings: list[tuple[str, Ended, bool]] = []  # Each with whether its event is recorded.
        self._left: dict[tuple[str, str], tuple[RecordedAnswer[Events], Event]] = {}
        for page in pages:
            for event in page.body.events:
                if self._left.setdefault((event.type, event.job), (page, event))[1] is not event:
                    raise false(page, f"the step has two {event.type} events for it", event.job)
                if event.late_by is not None and event.type != "at_risk":
                    raise false(page, "late_by belongs to at_risk", event.job)

    def of_type(self, kind: str) -> list[Event]:
        return [event for _, event in self._left.values() if event.type == kind]

    def find(self, kind: str, job_id: str) -> Event | None:
        claim = self._left.get((kind, job_id))
        return claim[1] if claim else None

    def is_put_off(self, kind: str, job_id: str) -> bool:
        return self.cut_short and (kind, job_id) not in self._left

    def false(self, event: Event, problem: str) -> FalseClaimError:
        return false(self._left[event.type, event.job][0], problem, event.job)

    def strike(
        self,
        kind: str,
        job_id: str,
        at: int,
        lane: int = 0,
        worker: str | None = None,
        late_by: int | None = None,
    ) -> Event | None:
        if claim := self._left.pop((kind, job_id), None):
            page, event = claim
            expect_time(page, f"the time of its {kind} event", event.at, at, job_id)
            if late_by is not None:
                expect_time(page, "late_by", event.late_by, late_by, job_id)
            if (event.lane or 0, event.worker) != (lane, worker):
                expect(page, f"the lane of its {kind} event", event.lane or 0, lane, job_id)
                expect(page, f"the worker of its {kind} event", event.worker, worker, job_id)
            return event
        if not self.optional:
            raise false(self.lead, f"its {kind} event, due at {seconds(at)}, is missing", job_id)
        self.missed = True
        return None

    def strike_ending(self, how: str, job: Promise, at: int) -> Event | None:
        event = self.strike(how, job.id, at)
        late_by = seconds(max(0, at - job.deadline))
        self.endings.append(
            (job.id, Ended(how, seconds(at), late_by, event.detail if event else None), bool(event))
        )
        return event

    def finish(self, known: bool) -> None:
        for page, event in self._left.values():
            if known or event.type == "cancelled":
                raise false(page, f"nothing calls for its {event.type} event", event.job)
            if event.at > page.body.at:
                raise false(page, f"its {event.type} event is not within the step's time", event.job)
