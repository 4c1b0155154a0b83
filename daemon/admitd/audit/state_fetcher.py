"""Asks a live daemon for a resource's state, a page at a time, wherever the recorder has missed steps."""

import secrets
from collections.abc import Callable, Iterator
from itertools import islice

import msgspec
from msgspec import Struct

from admitd.protocol import topics
from admitd.protocol.requests import Query

_MOST_IN_FLIGHT = 16
_TIMEOUT_S = 5
_TRIES = 3


class _Page(Struct):
    page: int
    last: bool = False


class _Answer(Struct):
    id: str | None = None
    seq: int = 0
    state: _Page | None = None
    message: str = ""


class _Fetch(Struct):
    query: Query
    tries: int = 0
    due: float = 0


class StateFetcher:
    def __init__(self, prefix: str, note: Callable[[str], None]) -> None:
        self._prefix = prefix
        self._note = note
        self._seqs: dict[str, int] = {}
        self._fetches: dict[str, _Fetch] = {}
        self._decode = msgspec.json.Decoder(_Answer).decode

    def observe(self, topic: str, payload: bytes) -> None:
        name, kind = topics.split(self._prefix, topic) or ("", "")
        if kind not in topics.OUTGOING_KINDS or not topics.is_name(name):
            return
        try:
            answer = self._decode(payload or b"{}")
        except (ValueError, RecursionError):
            return
        if kind == "schedule" and not answer.seq:  # The resource is forgotten, and will count from 1 again.
            self._seqs.pop(name, None)
            return
        fetch, seq = self._fetches.get(name), self._seqs.get(name, 0)
        if fetch and answer.id == fetch.query.id:
            del self._fetches[name]
            if answer.state and not answer.state.last:
                self._fetches = {name: _new_fetch(answer.state.page + 1, answer.seq)} | self._fetches
            elif not answer.state and fetch.query.state and "begin at 0" in answer.message:
                self._fetches[name] = _new_fetch(0, None)  # The daemon has restarted meanwhile.
            elif not answer.state:
                self._note(f"the daemon does not give the state of {name}: {answer.message}")
        elif answer.seq > seq + (kind != "schedule") and not (fetch and fetch.tries <= _TRIES):
            self._fetches[name] = _new_fetch(0, None)
        self._seqs[name] = max(seq, answer.seq)

    def queries(self, now: float) -> Iterator[tuple[str, bytes]]:
        for name, fetch in islice(
            (each for each in self._fetches.items() if each[1].tries <= _TRIES), _MOST_IN_FLIGHT
        ):
            if fetch.due <= now:
                fetch.tries, fetch.due = fetch.tries + 1, now + _TIMEOUT_S
                if fetch.tries <= _TRIES:
                    yield f"{self._prefix}/{name}/query", msgspec.json.encode(fetch.query)
                else:
                    self._note(f"no answer for the state of {name}; may this login write to its query topic?")


def _new_fetch(page: int, seq: int | None) -> _Fetch:
    return _Fetch(Query(f"record-{secrets.token_hex(8)}", state=page, seq=seq))
