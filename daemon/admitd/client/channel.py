"""Requests and subscriptions over one connection. A request is sent again until it is answered."""

import asyncio
import secrets
import time
from collections import deque
from collections.abc import AsyncGenerator, Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, partial
from typing import Any, TypeVar, cast

import msgspec
from msgspec import Struct

from admitd.bus.errors import BusError
from admitd.bus.link import INBOX_BYTES, INBOX_MESSAGES
from admitd.bus.packets import Delivery, Outgoing
from admitd.client.connection import Connection
from admitd.client.errors import AnswerTooLargeError, NoAnswerError, RefusedError
from admitd.config import Mqtt
from admitd.config.addresses import BrokerAddress
from admitd.core.errors import AdmitdError
from admitd.protocol import topics
from admitd.protocol.requests import Limits
from admitd.protocol.wording import quoted

EVERY_RESOURCE = EVERY_DAEMON = "+"
_FIRST_RETRY_S = 1.0
_LONGEST_RETRY_S = 8.0
_LARGE_BYTES = 10_000
BYTES_A_SECOND = 2**20  # A large batch gets longer before it is sent again.

Message = TypeVar("Message")
Receiver = Callable[[str, str, bytes], None]  # A message's resource, kind and payload.


class _Header(Struct):
    id: str | None
    dry_run: bool = False
    code: str = ""
    message: str = ""


class _PendingRequest:
    def __init__(self, answer_kind: str, dry_run: bool | None) -> None:
        self.answer_kind = answer_kind
        self.dry_run = dry_run  # None where the answer need not say.
        self.answer: bytes | AdmitdError | None = None
        self.changed = asyncio.Event()
        self.done = asyncio.Event()


_decode_header = msgspec.json.Decoder(_Header).decode


class Channel:
    def __init__(self, brokers: list[BrokerAddress], mqtt: Mqtt, prefix: str) -> None:
        self.connection = Connection(brokers, mqtt, self._deliver, self._on_gap)
        self.clone = partial(Channel, brokers, mqtt, prefix)  # Makes another, with its own connection.
        self._prefix = prefix
        self._pending: dict[tuple[str, str | None], _PendingRequest] = {}
        self._receivers: list[Receiver] = []
        self._gap_listeners: list[Callable[[], None]] = []

    async def request(
        self,
        resource: str,
        kind: str,
        fields: dict[str, Any],
        timeout: float | None,
        longest_retry_s: float = _LONGEST_RETRY_S,
    ) -> bytes:
        """The answer's payload. Fields that are None are left out, and a missing id is made."""
        check_resource(resource)
        request_id = new_request_id() if fields.get("id") is None else str(fields["id"])
        if not 0 < len(request_id) <= Limits().id_characters:  # The daemon's error could not name it.
            raise RefusedError(f"id: give 1 to {Limits().id_characters} characters")
        given = {name: value for name, value in fields.items() if value is not None and name != "id"}
        try:
            payload = msgspec.json.encode({"id": request_id} | given)
        except (TypeError, UnicodeError) as error:
            raise RefusedError(f"the request cannot be written as JSON: {error}") from None
        dry_run = None if kind == "report" else bool(given.get("dry_run"))
        pending = _PendingRequest("decision" if kind == "submit" else "reply", dry_run)
        try:
            async with asyncio.timeout(timeout):
                return await self._send_until_answered(
                    resource, request_id, kind, payload, pending, longest_retry_s
                )
        except NoAnswerError:
            raise
        except TimeoutError:
            guess = f"is a daemon serving {self._prefix}/{resource} on this broker?"
            if len(payload) > _LARGE_BYTES:  # Some brokers drop a large message silently.
                guess += f" Does the broker carry a message of {len(payload):,} bytes?"
            cause = self.connection.failure or self.connection.refusal or guess
            raise NoAnswerError(f"no answer in {timeout:g} s; {cause}", request_id) from None

    @contextmanager
    def subscribed(self, resource: str, kinds: list[str], receiver: Receiver) -> Iterator[list[str]]:
        """Pass these messages to `receiver`, the retained ones first. Yields the topic filters."""
        if resource not in (EVERY_RESOURCE, topics.DAEMONS):
            check_resource(resource)

        def filtered(name: str, kind: str, payload: bytes) -> None:
            if name == topics.DAEMONS:
                if resource == name:
                    receiver(name, kind, payload)
            elif kind in kinds and resource in (name, EVERY_RESOURCE):
                receiver(name, kind, payload)

        filters = [f"{self._prefix}/{resource}/{kind}" for kind in kinds]
        self._receivers.append(filtered)
        try:
            with self.connection.subscribed(filters, resubscribe=True):
                yield filters
        finally:
            self._receivers.remove(filtered)

    def listen(self, receiver: Receiver, on_gap: Callable[[], None]) -> None:
        """Pass on every message that comes, and call `on_gap` whenever some may have been missed."""
        self._receivers.append(receiver)
        self._gap_listeners.append(on_gap)

    @contextmanager
    def lingering(self, resource: str, kind: str) -> Iterator[list[str]]:
        """A subscription that is kept for the next use, as those to answers are. Yields its filter."""
        check_resource(resource)
        filters = [f"{self._prefix}/{resource}/{kind}"]
        with self.connection.subscribed(filters):
            yield filters

    def hears(self, resource: str, kind: str) -> bool:
        return self.connection.is_subscribed(f"{self._prefix}/{resource}/{kind}")

    async def stream(self, resource: str, kinds: list[str]) -> AsyncGenerator[tuple[str, bytes]]:
        """Each message's kind and payload. A reader that falls too far behind gets an error, not a gap."""
        unread: deque[tuple[str, bytes]] = deque()
        unread_bytes, overflowed = 0, False
        arrived = asyncio.Event()

        def keep(_resource: str, kind: str, payload: bytes) -> None:
            nonlocal unread_bytes, overflowed
            overflowed |= len(unread) >= INBOX_MESSAGES or unread_bytes >= INBOX_BYTES
            if not overflowed:
                unread.append((kind, payload))
                unread_bytes += len(payload)
                arrived.set()

        with self.subscribed(resource, kinds, keep) as filters:
            while unread or not overflowed:
                if unread:
                    unread_bytes -= len(unread[0][1])
                    yield unread.popleft()
                    continue
                arrived.clear()
                await self.connection.ready(filters)
                with suppress(TimeoutError):
                    async with asyncio.timeout(1):  # Then look again whether the client is still open.
                        await arrived.wait()
        raise AdmitdError("messages came faster than they were read; watch fewer resources")

    async def _send_until_answered(
        self,
        resource: str,
        request_id: str,
        kind: str,
        payload: bytes,
        pending: _PendingRequest,
        longest_retry_s: float,
    ) -> bytes:
        key, under = (resource, request_id), f"{self._prefix}/{resource}"
        while earlier := self._pending.get(key):  # Answers to one id cannot be told apart.
            await earlier.done.wait()
        self._pending[key] = pending
        filters = [f"{under}/{pending.answer_kind}", f"{under}/error"]
        retry_s = min(_FIRST_RETRY_S, longest_retry_s)
        try:
            with self.connection.subscribed(filters):
                while pending.answer is None:
                    link = await self.connection.ready(filters)
                    self._check_size(Outgoing(f"{under}/{kind}", payload))
                    pending.changed.clear()
                    with suppress(BusError):
                        link.publish(f"{under}/{kind}", payload)
                        link.flush()
                    with suppress(TimeoutError):
                        async with asyncio.timeout(retry_s + len(payload) / BYTES_A_SECOND):
                            if pending.answer is None:
                                await pending.changed.wait()
                    retry_s = min(2 * retry_s, longest_retry_s)
        finally:
            del self._pending[key]
            pending.done.set()
        if isinstance(pending.answer, AdmitdError):
            raise pending.answer
        return pending.answer

    def _check_size(self, request: Outgoing) -> None:
        if request.size > self.connection.limit.bytes:
            raise RefusedError(
                f"the request takes {request.size:,} bytes, which is more than the broker carries; "
                "send fewer jobs at a time, or raise the broker's limit",
                "too_large",
            )

    def _deliver(self, delivery: Delivery) -> None:
        if (levels := topics.split(self._prefix, delivery.topic)) is None:
            return
        resource, kind = levels
        for receiver in self._receivers:
            receiver(resource, kind, delivery.payload)
        if self._pending and kind in ("decision", "reply", "error"):
            with suppress(ValueError, RecursionError):  # Not a daemon's message.
                self._match(resource, kind, _decode_header(delivery.payload), delivery.payload)

    def _match(self, resource: str, kind: str, header: _Header, payload: bytes) -> None:
        pending = self._pending.get((resource, header.id))
        if pending is None or pending.answer is not None:
            return
        if kind == "error" and header.code == "answer_too_large":  # The request was run.
            pending.answer = AnswerTooLargeError(header.message, header.id)
        elif kind == "error":
            pending.answer = RefusedError(header.message, header.code)
        elif kind == pending.answer_kind and pending.dry_run in (None, header.dry_run):
            pending.answer = payload
        else:
            return
        pending.changed.set()

    def _on_gap(self) -> None:
        for pending in self._pending.values():
            pending.changed.set()
        for listener in self._gap_listeners:
            listener()


def decoded(payload: bytes, message_type: type[Message]) -> Message:
    message: Message = _decoder(cast("type", message_type)).decode(payload)
    return message


@cache
def _decoder(message_type: type) -> msgspec.json.Decoder[Any]:
    return msgspec.json.Decoder(message_type, float_hook=float)  # Else a result of 1e999 spoils its message.


def new_request_id() -> str:
    """In order of time, so that the daemon's index of ids grows at one end."""
    return f"{time.time_ns():016x}{secrets.token_hex(8)}"


def check_resource(resource: str) -> None:
    if not topics.is_name(resource):
        raise RefusedError(
            f"{quoted(resource)} is not a resource name; use {topics.NAME_RULE}", "bad_resource"
        )
