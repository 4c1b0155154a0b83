"""Tells a message that the daemon never sent from one that the recorder may have missed.

An absence is held against the daemon only where the recording is whole on both sides of it.
"""

from admitd.audit.verify.claims import FalseClaimError
from admitd.audit.verify.exchanges import Exchange, Messages
from admitd.audit.verify.index import Role, Row, Stream
from admitd.audit.verify.messages import REPLIES, Decision
from admitd.audit.verify.pairing import Pairing
from admitd.audit.verify.summary import Summary
from admitd.audit.verify.trial import EVENT_TYPES
from admitd.protocol.topics import REQUEST_KINDS

_FULL_PAGE = 1000  # Events. Another message of the same step may follow.
_ALARMS = frozenset(("at_risk", "shed"))
_SENDING_ORDER = {"event": 0, **dict.fromkeys(REPLIES, 1), "rank": 2, "certificate": 3}


class Completeness:
    def __init__(self, stream: Stream, pairing: Pairing, summary: Summary) -> None:
        self._stream = stream
        self._pairing = pairing
        self._summary = summary
        # A recorder may have subscribed to only some topics.
        self._has_requests = not stream.forms.isdisjoint(REQUEST_KINDS)
        self._has_proofs = not stream.forms.isdisjoint(("rank", "certificate"))
        self._unrecorded_events = EVENT_TYPES - _ALARMS if self._has_proofs else EVENT_TYPES
        if "event" in stream.forms:
            self._unrecorded_events = frozenset()
        self._whole_through: int | None = 0  # The last step, if all its messages are there.
        self._last_line = 0
        self._shuffled = False
        self._suspect: FalseClaimError | None = None  # What the last step lacks, unless the recording ends.

    def take(self, exchange: Exchange, messages: Messages) -> frozenset[str]:
        """Return the types of event that the exchange may lack."""
        lacks, first = self._lacks(exchange, messages), exchange.rows[0]
        if exchange.role is Role.LOOK:
            self._shuffled |= first.line < self._last_line and first.seq > 0 and not first.late
            if self._suspect and first.seq == self._stream.last_step and not (first.late or self._shuffled):
                raise self._suspect
            return EVENT_TYPES
        self._note_order(exchange)
        begun = self._whole_through == exchange.seq - 1 and not first.late and self._was_asked(exchange.rows)
        for form, lack in lacks.items() if begun and self._has_proofs else ():
            if self._begins_whole(exchange.following) and not self._may_be_on_its_way(form, exchange.seq):
                raise lack
            if exchange.seq == self._stream.last_step:
                self._suspect = lack
        answered = messages.answer is not None or all(row.id is None for row in exchange.rows)
        cut = not messages.answer and all(len(page.events) == _FULL_PAGE for page in messages.events)
        whole = answered and not cut and not (lacks and self._has_proofs)
        self._whole_through = exchange.seq if whole else None
        if not begun or cut or self._may_be_on_its_way("event", exchange.seq):
            return EVENT_TYPES
        return self._unrecorded_events

    def _note_order(self, step: Exchange) -> None:
        rows = sorted(step.rows, key=lambda row: _SENDING_ORDER[row.form])
        lines = [self._last_line, *(row.line for row in rows), *(row.line for row in step.following)]
        self._shuffled |= lines != sorted(lines)
        self._last_line = step.rows[-1].line

    def _may_be_on_its_way(self, form: str, seq: int) -> bool:
        """Where one topic can overtake another, only a later message on the same topic shows a hole."""
        return self._shuffled and self._stream.last_step_with.get(form, 0) <= seq

    def _lacks(self, exchange: Exchange, messages: Messages) -> dict[str, FalseClaimError]:
        decision, lacks = messages.answer, {}
        if not isinstance(decision, Decision):
            if decision and (stray := messages.rank or messages.certificates):
                raise stray.false("ranks and certificates belong to a decision, and this step is none")
        elif exchange.muddled:
            self._summary.note("ranks and certificates of dry runs that share an id", decision.line)
        else:
            unproved = next((job.id for job in decision.rejected if job.reason == "no_room"), None)
            if not messages.rank:
                lacks["rank"] = decision.false("the decision has no rank message")
            if unproved is not None and not messages.certificates:
                lacks["certificate"] = decision.false("its no_room rejection has no certificate", unproved)
            for form in lacks:
                self._summary.note(f"{form} messages that are missing", decision.line)
        return lacks

    def _was_asked(self, rows: list[Row]) -> bool:
        row = next((row for row in rows if row.id is not None), None)
        return row is None or not self._has_requests or self._pairing.has_request(row)

    def _begins_whole(self, rows: list[Row]) -> bool:
        answered = any(row.form in REPLIES for row in rows) or all(row.id is None for row in rows)
        return bool(rows) and answered and self._was_asked(rows)
