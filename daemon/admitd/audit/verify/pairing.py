"""Finds the request behind an answer. An id may have been refused, repeated, or used for a dry run."""

from collections.abc import Iterator
from contextlib import suppress

from admitd.audit.verify.index import Index, Role, Row, Stream
from admitd.audit.verify.messages import REPLIES
from admitd.protocol import requests
from admitd.protocol.errors import RefusalError
from admitd.protocol.requests import WIDEST_LIMITS, Request


class Pairing:
    def __init__(self, index: Index, stream: Stream) -> None:
        self._index = index
        self._stream = stream

    def candidates(self, answer: Row, role: Role, since: int) -> Iterator[tuple[Request, bool]]:
        """Valid requests after line `since`, the likeliest first, each with whether it has no rival."""
        earlier = self._rows(answer, Role.REQUEST, after=since, before=answer.line)
        if role is Role.STEP:  # The first request that was not refused took the id.
            distinct = list(dict.fromkeys((row.form, row.payload) for row in reversed(list(earlier))))
            valid = list(filter(None, (_decoded(*sent) for sent in distinct)))
            yield from ((request, len(valid) == 1) for request in valid)
        else:
            yield from _unsure(earlier)
        if not self.is_surely_recorded(answer):
            yield from _unsure(reversed(list(self._rows(answer, Role.REQUEST, after=answer.line))))

    def is_surely_recorded(self, answer: Row) -> bool:
        """Whether more requests with its id come before it than other answers account for."""
        asked = sum(1 for _ in self._rows(answer, Role.REQUEST, before=answer.line))
        if not asked:
            return False
        asked_next = min(
            (row.line for row in self._rows(answer, Role.REQUEST, after=answer.line)), default=2**62
        )
        answered = sum(1 for _ in self._rows(answer, Role.ERROR, before=asked_next))
        for role in (Role.STEP, Role.LOOK):
            replies = (row for row in self._rows(answer, role, before=asked_next) if row.form in REPLIES)
            answered += sum(row.line < answer.line or row.payload != answer.payload for row in replies)
        return asked > answered

    def has_request(self, row: Row) -> bool:
        return any(self._rows(row, Role.REQUEST))

    def refuses_a_repeat(self, error: Row) -> bool:
        """Whether the error can only be the answer to a request that was sent again, unchanged."""
        answers = [row.line for row in self._rows(error, Role.STEP, before=error.line)]
        sent = self._rows(error, Role.REQUEST)
        last = next(sent, None)
        if not answers or not last or not answers[0] < last.line < error.line:
            return False
        first_sent = last.line
        for row in sent:
            if (row.form, row.payload) != (last.form, last.payload):
                return False
            first_sent = row.line
        return first_sent < answers[-1]

    def _rows(self, like: Row, role: Role, **bounds: int) -> Iterator[Row]:
        return self._index.with_id(self._stream, like.id, role, **bounds)


def _decoded(kind: str, payload: bytes) -> Request | None:
    with suppress(RefusalError):
        return requests.decode(kind, payload, WIDEST_LIMITS)
    return None


def _unsure(rows: Iterator[Row]) -> Iterator[tuple[Request, bool]]:
    tried = set()
    for row in rows:
        if (sent := hash((row.form, row.payload))) not in tried:
            tried.add(sent)
            if request := _decoded(row.form, row.payload):
                yield request, False
