"""Keeps a server on loopback from other sites' scripts, which can point their own name at 127.0.0.1."""

from collections.abc import Iterable
from urllib.parse import urlsplit

from aiohttp import web
from aiohttp.typedefs import Handler

from admitd.config.addresses import is_loopback


class HostGuard:
    """On any other address the server's names are unknown to us, and every Host is allowed."""

    def __init__(self, own_name: str) -> None:
        self._own_name = own_name
        self._on_loopback = True

    def note_bound(self, addresses: Iterable[str]) -> None:
        self._on_loopback = all(map(is_loopback, addresses))

    def around(self, handler: Handler) -> Handler:
        async def guarded(request: web.Request) -> web.StreamResponse:
            if self._on_loopback and not self._is_ours(request.headers.get("Host", "")):
                raise web.HTTPForbidden(
                    text="this server is on loopback; open it as localhost or 127.0.0.1\n"
                )
            return await handler(request)

        return guarded

    def _is_ours(self, header: str) -> bool:
        try:
            host = urlsplit(f"//{header}").hostname or ""
        except ValueError:
            return False
        return host == self._own_name or is_loopback(host)
