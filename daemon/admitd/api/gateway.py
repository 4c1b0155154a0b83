"""The API's side of the bus."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from typing import Any

import msgspec
from msgspec import Raw, Struct

from admitd.client.channel import Channel
from admitd.client.endings import EndingWaiter
from admitd.client.errors import AnswerTooLargeError, NoAnswerError, RefusedError
from admitd.client.outages import OnlineDaemons
from admitd.core.errors import AdmitdError

ANSWER_TIMEOUT_S = 15.0
PROBE_TIMEOUT_S = 2.0
_BYTES_A_SECOND = 2**19  # A large batch gets longer.


class _JobReply(Struct):
    job: Raw


class Gateway:
    """Every failure is a `RefusedError`, whose code has an HTTP status."""

    def __init__(self, channel: Channel) -> None:
        self._channel = channel
        self._daemons = OnlineDaemons()
        self._endings = EndingWaiter(channel)

    @asynccontextmanager
    async def connected(self) -> AsyncIterator[None]:
        self._channel.connection.open()
        try:
            with self._daemons.following(self._channel):
                yield
        finally:
            await self._channel.connection.close()

    async def request(self, resource: str, kind: str, fields: dict[str, Any], size: int = 0) -> bytes:
        await self._require_daemon(resource)
        try:
            return await self._channel.request(
                resource, kind, fields, ANSWER_TIMEOUT_S + size // _BYTES_A_SECOND
            )
        except RefusedError:
            raise
        except AnswerTooLargeError as error:
            raise RefusedError(str(error), "answer_too_large") from None
        except AdmitdError as error:
            raise RefusedError(str(error), "no_answer") from None

    async def status(self, resource: str, job: str, wait_s: float) -> bytes:
        """The job's status, once it has ended or the time has passed."""
        if wait_s:
            await self._require_daemon(resource)
            with suppress(
                TimeoutError, AdmitdError, msgspec.DecodeError
            ):  # The query below says what there is to say.
                async with asyncio.timeout(wait_s):
                    await self._endings.wait(resource, job)
        reply = await self.request(resource, "query", {"job": job})
        return bytes(msgspec.json.decode(reply, type=_JobReply).job)

    async def _require_daemon(self, resource: str) -> None:
        """The broker would keep a request for an absent daemon, to be run long after its sender gave up.

        Some brokers send no retained status, and a daemon may be just starting, so a query has the last word.
        """
        if self._daemons.serve(resource) and not self._channel.connection.failure:
            return
        try:
            await self._channel.request(resource, "query", {"limit": 0}, PROBE_TIMEOUT_S)
        except RefusedError:
            raise
        except NoAnswerError as error:
            raise RefusedError(f"the request was not sent, since a query had {error}", "no_daemon") from None
        except AdmitdError as error:
            raise RefusedError(f"the request was not sent: {error}", "no_daemon") from None
