"""Asks a live daemon for a resource's state, a page at a time, wherever the recorder has missed steps."""

import secrets
from collections.abc import Callable, Iterator
from itertools import islice

import msgspec
from msgspec import Struct

from admitd.protocol import topics
from admitd.protocol.requests import Query

_AT_ONCE = 16
_PATIENCE_S = 5
_TRIES = 3


class _Page(Struct):
    page: int
    last: bool = False


class _Heard(Struct):
    id: str | None = None
    seq: int = 0
    state: _Page | None = None
    message: str = ""


class _Asking(Struct):
    query: Query
    tries: int = 0
    due: float = 0


class Stocktaking:
    def __init__(self, prefix: str, note: Callable[[str], None]) -> None:
        self._prefix = prefix
        self._note = note
        self._seqs: dict[str, int] = {}
        self._asking: dict[str, _Asking] = {}
        self._decode = msgspec.json.Decoder(_Heard).decode

    def hear(self, topic: str, payload: bytes) -> None:
        name, kind = topics.split(self._prefix, topic) or ("", "")
        if kind not in topics.OUTGOING_KINDS or not topics.is_name(name):
            return
        try:
            heard = self._decode(payload or b"{}")
        except (ValueError, RecursionError):
            return
        if kind == "schedule" and not heard.seq:  # The resource is forgotten, and will count from 1 again.
            self._seqs.pop(name, None)
            return
        asking, seq = self._asking.get(name), self._seqs.get(name, 0)
        if asking and heard.id == asking.query.id:
            del self._asking[name]
            if heard.state and not heard.state.last:
                self._asking = {name: _asking(heard.state.page + 1, heard.seq)} | self._asking
            elif not heard.state and asking.query.state and "begin at 0" in heard.message:
                self._asking[name] = _asking(0, None)  # The daemon has restarted meanwhile.
            elif not heard.state:
                self._note(f"the daemon does not give the state of {name}: {heard.message}")
        elif heard.seq > seq + (kind != "schedule") and not (asking and asking.tries <= _TRIES):
            self._asking[name] = _asking(0, None)
        self._seqs[name] = max(seq, heard.seq)

    def queries(self, now: float) -> Iterator[tuple[str, bytes]]:
        for name, asking in islice(
            (each for each in self._asking.items() if each[1].tries <= _TRIES), _AT_ONCE
        ):
            if asking.due <= now:
                asking.tries, asking.due = asking.tries + 1, now + _PATIENCE_S
                if asking.tries <= _TRIES:
                    yield f"{self._prefix}/{name}/query", msgspec.json.encode(asking.query)
                else:
                    self._note(f"no answer for the state of {name}; may this login write to its query topic?")


def _asking(page: int, seq: int | None) -> _Asking:
    return _Asking(Query(f"record-{secrets.token_hex(8)}", state=page, seq=seq))
