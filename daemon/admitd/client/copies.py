"""A resource's whole state, read from its daemon as of one step."""

import msgspec

from admitd.client.client import Client
from admitd.core.errors import AdmitdError
from admitd.core.resource import Resource
from admitd.engine import states
from admitd.protocol.answers import StateReply


class Copy:
    """It needs only the right to query."""

    def __init__(self, pages: list[StateReply]) -> None:
        self._pages = pages
        self.name, self.seq, self.rules = pages[0].resource, pages[0].seq, pages[0].settings

    @classmethod
    async def read(cls, client: Client, resource: str) -> "Copy":
        pages: list[StateReply] = []
        while not (pages and pages[-1].state.last):
            fields = {"state": len(pages), "seq": pages[0].seq if pages else None}
            pages.append(
                msgspec.json.decode(await client._request(resource, "query", fields), type=StateReply)
            )
        return cls(pages)

    def resource(self) -> Resource:
        """A fresh one each time."""
        try:
            return states.restored(self._pages)
        except (ValueError, LookupError) as error:
            raise AdmitdError(
                f"the state of {self.name} cannot be read; is the daemon newer? {error}"
            ) from None
