"""Finds the request behind an answer, which may come many lines later.

Only a step uses up its id, so one id may be on several requests: refused, repeated, or read-only.
"""

from collections import OrderedDict
from collections.abc import Iterator
from itertools import islice
from typing import Any

from msgspec import Struct

from admitd.audit.messages import Said
from admitd.audit.recording import Line
from admitd.protocol import answers, requests
from admitd.protocol.errors import RefusalError
from admitd.protocol.requests import WIDEST_LIMITS, Request, Submit

REQUESTS_BEFORE_ANY_ANSWER = 10_000  # Low, because many recordings have no answers to wait for.
REQUESTS = 200_000
BYTES = 128 * 2**20
_RIVALS = 32
_ANSWERED_KEPT = 256
_KINDS_ANSWERED: dict[type, tuple[str, ...]] = {
    answers.Decision: ("submit",),
    answers.CancelReply: ("cancel",),
    answers.ReportReply: ("report",),
    answers.ControlReply: ("control",),
    answers.Events: ("submit", "cancel", "report", "control"),
}


class Asked(Struct, gc=False):
    line: Line
    id: str | None
    request: Request | None  # None if it is not valid.


class Pairing:
    """The requests that have no answer yet."""

    def __init__(self) -> None:
        self.most = REQUESTS_BEFORE_ANY_ANSWER
        self._bytes = 0
        self._all: OrderedDict[int, Asked] = OrderedDict()  # By line number, like the inner ones below.
        self._by_id: dict[tuple[str, str | None], OrderedDict[int, Asked]] = {}
        self._answered: OrderedDict[tuple[str, str | None], Asked] = OrderedDict()

    def add(self, line: Line) -> None:
        try:
            request = requests.decode(line.kind, line.payload, WIDEST_LIMITS)
            asked = Asked(line, str(request.id), request)
        except RefusalError:
            asked = Asked(line, requests.salvage_id(line.payload, WIDEST_LIMITS), None)
        self._all[line.number] = asked
        self._by_id.setdefault((line.base, asked.id), OrderedDict())[line.number] = asked
        self._bytes += len(line.payload)

    def is_full(self) -> bool:
        return len(self._all) > self.most or (self._bytes > BYTES and len(self._all) > 1)

    def take_oldest(self) -> Asked | None:
        return self._taken(next(iter(self._all.values()))) if self._all else None

    def take_between(self, base: str, after: int, before: int, most: int) -> Iterator[Asked]:
        numbers = range(after + 1, before) if before - after < len(self._all) else list(self._all)
        found = (self._all.get(number) for number in numbers if after < number < before)
        return map(self._taken, islice((each for each in found if each and each.line.base == base), most))

    def take_for(self, answer: Said[Any], reached: int) -> tuple[Asked | None, list[Asked]]:
        """The likeliest request, and its rivals. The daemon has dealt with the lines up to `reached`."""
        key = answer.line.base, answer.id
        waiting = [
            each for each in islice(self._by_id.get(key, {}).values(), _RIVALS) if _suits(each, answer)
        ]
        if len(waiting) > 1:
            waiting.sort(key=lambda each: (each.line.number > answer.line.number, each.line.number < reached))
        earlier = self._answered.pop(key, None)
        rivals = [*waiting[1:], earlier] if earlier and _suits(earlier, answer) else waiting[1:]
        asked = self._taken(waiting[0]) if waiting else None
        if last := asked or earlier:
            self._answered[key] = last
        if len(self._answered) > _ANSWERED_KEPT:
            self._answered.popitem(last=False)
        if (
            len(self._by_id.get(key, ())) >= _RIVALS - 1
            and waiting[-1:]
            and waiting[-1].line.number < reached
        ):
            self._taken(waiting[-1])  # Requests that lost their answers must not crowd out the next.
        return asked, [each for each in rivals if not asked or each.line.payload != asked.line.payload]

    def _taken(self, asked: Asked) -> Asked:
        key, number = (asked.line.base, asked.id), asked.line.number
        del self._all[number], self._by_id[key][number]
        if not self._by_id[key]:
            del self._by_id[key]
        self._bytes -= len(asked.line.payload)
        return asked


def _suits(asked: Asked, answer: Said[Any]) -> bool:
    if isinstance(answer.body, answers.Error):
        return True
    if asked.request is None or asked.line.kind not in _KINDS_ANSWERED.get(type(answer.body), ("query",)):
        return False
    return not isinstance(asked.request, Submit) or asked.request.dry_run == getattr(
        answer.body, "dry_run", False
    )
