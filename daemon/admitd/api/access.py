"""Who may use the API: whoever has the token or, with none set, programs on this host."""

import hmac
import re
from hashlib import sha256
from pathlib import Path
from urllib.parse import urlsplit

import structlog
from aiohttp import web

from admitd.client.errors import RefusedError
from admitd.config.addresses import is_loopback
from admitd.core.errors import InputError

_TOKEN = re.compile(rb"[!-~]{1,4096}")

log = structlog.get_logger()


class Access:
    """The token's file is read for each request, so that the token can rotate."""

    def __init__(self, token_file: str | None) -> None:
        self._token_file = token_file
        self._problem: str | None = None  # With the file, as last logged.
        if token_file:
            _read_token(token_file)

    def check(self, request: web.Request) -> None:
        if self._token_file:
            self._check_token(request.headers.get("Authorization", ""), self._token_file)
        else:
            _check_is_local(request)

    def _check_token(self, header: str, token_file: str) -> None:
        try:
            token, self._problem = _read_token(token_file), None
        except InputError as error:
            if self._problem != str(error):
                log.error("the API refuses every request", cause=str(error))
            self._problem = str(error)
            raise RefusedError("the daemon cannot read its token; see its log", "internal") from None
        scheme, _, given = header.partition(" ")
        digest = sha256(given.strip().encode(errors="replace")).digest()  # Digests hide the length too.
        if not (hmac.compare_digest(digest, sha256(token).digest()) and given.isascii()) or (
            scheme.lower() != "bearer"
        ):
            raise RefusedError("send the API's token, as 'Authorization: Bearer TOKEN'", "unauthorized")


def _read_token(file: str) -> bytes:
    try:
        token = Path(file).read_bytes().removeprefix(b"\xef\xbb\xbf").strip()
    except OSError as error:
        raise InputError(f"api_token_file: cannot read {file}: {error.strerror}") from None
    if not _TOKEN.fullmatch(token):
        raise InputError(
            f"api_token_file: {file} must hold one word of ASCII; make one with `openssl rand -hex 32`"
        )
    return token


def _check_is_local(request: web.Request) -> None:
    """A site can point its own name at 127.0.0.1, and its pages can send requests there."""
    host = request.headers.get("Host", "")
    try:
        name = urlsplit(f"//{host}").hostname or ""
    except ValueError:
        name = ""
    if not is_loopback(name):
        raise RefusedError("Host: with no token, address the API as localhost or 127.0.0.1", "forbidden")
    origins = (None, f"http://{host}", f"https://{host}")
    fetched_from = request.headers.get("Sec-Fetch-Site", "none")  # A browser's GET has no Origin.
    if request.headers.get("Origin") not in origins or fetched_from not in ("none", "same-origin"):
        raise RefusedError("Origin: the API takes no requests from another site's page", "forbidden")
