"""Finds the request behind an answer, which may come many lines later.

Only a step uses up its id, so one id may be on several requests: refused, repeated, or read-only.
"""

from collections import OrderedDict
from collections.abc import Iterator
from itertools import islice
from typing import Any

from msgspec import Struct

from admitd.audit.messages import RecordedAnswer
from admitd.audit.recording import Line
from admitd.protocol import answers, requests
from admitd.protocol.errors import RefusalError
from admitd.protocol.requests import WIDEST_LIMITS, Request, Submit

REQUESTS_BEFORE_ANY_ANSWER = 10_000  # Low, because many recordings have no answers to wait for.
REQUESTS = 200_000
BYTES = 128 * 2**20
_MOST_ALTERNATIVES = 32
_ANSWERED_KEPT = 256
_KINDS_ANSWERED: dict[type, tuple[str, ...]] = {
    answers.Decision: ("submit",),
    answers.CancelReply: ("cancel",),
    answers.ReportReply: ("report",),
    answers.ControlReply: ("control",),
    answers.Events: ("submit", "cancel", "report", "control"),
}


class RecordedRequest(Struct, gc=False):
    line: Line
    id: str | None
    body: Request | None  # None if it is not valid.


class Pairing:
    """The requests that have no answer yet."""

    def __init__(self) -> None:
        self.capacity = REQUESTS_BEFORE_ANY_ANSWER
        self._bytes = 0
        self._all: OrderedDict[int, RecordedRequest] = (
            OrderedDict()
        )  # By line number, like the inner ones below.
        self._by_id: dict[tuple[str, str | None], OrderedDict[int, RecordedRequest]] = {}
        self._answered: OrderedDict[tuple[str, str | None], RecordedRequest] = OrderedDict()

    def add(self, line: Line) -> None:
        try:
            body = requests.decode(line.kind, line.payload, WIDEST_LIMITS)
            request = RecordedRequest(line, str(body.id), body)
        except RefusalError:
            request = RecordedRequest(line, requests.salvage_id(line.payload, WIDEST_LIMITS), None)
        self._all[line.number] = request
        self._by_id.setdefault((line.base, request.id), OrderedDict())[line.number] = request
        self._bytes += len(line.payload)

    def is_full(self) -> bool:
        return len(self._all) > self.capacity or (self._bytes > BYTES and len(self._all) > 1)

    def take_oldest(self) -> RecordedRequest | None:
        return self._remove(next(iter(self._all.values()))) if self._all else None

    def take_between(self, base: str, after: int, before: int, most: int) -> Iterator[RecordedRequest]:
        numbers = range(after + 1, before) if before - after < len(self._all) else list(self._all)
        found = (self._all.get(number) for number in numbers if after < number < before)
        return map(self._remove, islice((each for each in found if each and each.line.base == base), most))

    def take_for(
        self, answer: RecordedAnswer[Any], reached: int
    ) -> tuple[RecordedRequest | None, list[RecordedRequest]]:
        """The likeliest request, and the alternatives. The daemon has handled the lines up to `reached`."""
        key = answer.line.base, answer.id
        waiting = [
            each
            for each in islice(self._by_id.get(key, {}).values(), _MOST_ALTERNATIVES)
            if _could_cause(each, answer)
        ]
        if len(waiting) > 1:
            waiting.sort(key=lambda each: (each.line.number > answer.line.number, each.line.number < reached))
        earlier = self._answered.pop(key, None)
        alternatives = [*waiting[1:], earlier] if earlier and _could_cause(earlier, answer) else waiting[1:]
        request = self._remove(waiting[0]) if waiting else None
        if last := request or earlier:
            self._answered[key] = last
        if len(self._answered) > _ANSWERED_KEPT:
            self._answered.popitem(last=False)
        if (
            len(self._by_id.get(key, ())) >= _MOST_ALTERNATIVES - 1
            and waiting[-1:]
            and waiting[-1].line.number < reached
        ):
            self._remove(waiting[-1])  # Requests that lost their answers must not crowd out the next.
        return request, [
            each for each in alternatives if not request or each.line.payload != request.line.payload
        ]

    def _remove(self, request: RecordedRequest) -> RecordedRequest:
        key, number = (request.line.base, request.id), request.line.number
        del self._all[number], self._by_id[key][number]
        if not self._by_id[key]:
            del self._by_id[key]
        self._bytes -= len(request.line.payload)
        return request


def _could_cause(request: RecordedRequest, answer: RecordedAnswer[Any]) -> bool:
    if isinstance(answer.body, answers.Error):
        return True
    if request.body is None or request.line.kind not in _KINDS_ANSWERED.get(type(answer.body), ("query",)):
        return False
    return not isinstance(request.body, Submit) or request.body.dry_run == getattr(
        answer.body, "dry_run", False
    )
