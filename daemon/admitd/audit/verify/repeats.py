"""Checks that a request id is run once, and that a repeat gets the first answers."""

from msgspec import Struct

from admitd.audit.archive import Archive
from admitd.audit.exchanges import Exchange
from admitd.audit.messages import is_same_json
from admitd.audit.verify.claims import FalseClaimError, false
from admitd.audit.verify.summary import Summary


class PastStep(Struct, array_like=True):
    seq: int
    id: str | None
    arrival: int | None
    request: tuple[str, bytes] | None
    messages: list[tuple[int, str, bytes]]  # Each one's line, kind and payload.


class Repeats:
    def __init__(self, archive: Archive[PastStep], summary: Summary, keep_request_ids: int) -> None:
        self._archive = archive
        self._summary = summary
        self._keep_request_ids = keep_request_ids

    def take_step(self, step: Exchange, in_order: bool) -> None:
        """Unless a step comes `in_order`, its messages may be a repeat's, which does not say when it ran."""
        line, asked = step.line, step.asked and not step.rivals and step.asked.line
        if earlier := step.id and self._archive.by_id(line.base, step.id):
            first = earlier.messages[0][0]
            if line.at is None or earlier.arrival is None:  # A resource's own time may be logical.
                self._summary.note(
                    "ids that are run again, where no times of arrival say how soon", line.number
                )
            elif line.at - earlier.arrival < self._keep_request_ids:
                problem = f"it is run a second time: line {first} answers it with seq {earlier.seq}"
                raise FalseClaimError(line, step.id, None, problem)
        messages = [(said.line.number, said.line.kind, said.line.payload) for said in step.messages]
        request = (asked.kind, asked.payload) if asked else None
        past = PastStep(step.seq, step.id, line.at if in_order else None, request, messages)
        self._archive.add(line.base, step.seq, step.id, past)

    def take_repeat(self, repeat: Exchange) -> None:
        [said] = repeat.messages
        past, kind = self._archive.by_seq(said.line.base, said.body.seq), said.line.kind
        if past and past.id != said.id:
            raise false(said, f"seq {past.seq} is another request's, on line {past.messages[0][0]}")
        alike = [message for message in past.messages if message[1] == kind] if past else []
        if any(is_same_json(said.line.payload, payload) for _, _, payload in alike):
            self._summary.checked["repeated messages"] += 1
        elif alike and kind != "event":
            raise false(said, f"this {kind} differs from the one given on line {alike[0][0]}")
        else:
            self._summary.note("repeats of messages that are not in the recording", said.line.number)

    def take_refusal(self, refusal: Exchange) -> None:
        [error] = refusal.messages
        if error.body.code == "id_reused" and error.id and refusal.asked and refusal.surely_asked:
            past = self._archive.by_id(error.line.base, error.id)
            sent = [(each.line.kind, each.line.payload) for each in (refusal.asked, *refusal.rivals) if each]
            if past and {past.request} == set(sent):
                raise false(error, "id_reused is false: the request is the same as before")
        self._summary.note("the grounds of errors, which change nothing", error.line.number)

    def forget(self, base: str) -> None:
        self._archive.forget(base)
