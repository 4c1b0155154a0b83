"""Network addresses as people write them. An address may hold a password, so no error repeats one."""

import re
from dataclasses import dataclass, field
from ipaddress import ip_address
from urllib.parse import unquote, urlsplit

from admitd.core.errors import InputError

_DEFAULT_PORTS = {"mqtt": 1883, "mqtts": 8883, "ws": 80, "wss": 443}
_SCHEME = re.compile(r"^(mqtts?|wss?)://", re.IGNORECASE)
_POSTGRES_LOGIN = re.compile(r"^\w+://[^@/]*@")
_PERCENT_ENCODE = (
    "percent-encode the user name and password, such as %2C for ',', %40 for '@' and %2F for '/'"
)


@dataclass(frozen=True)
class BrokerAddress:
    host: str
    port: int
    tls: bool = False
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    websocket_path: str | None = None

    def __str__(self) -> str:
        scheme = ("mqtt" if self.websocket_path is None else "ws") + "s" * self.tls
        path = (self.websocket_path or "").partition("?")[0]  # A query may hold a token.
        return f"{scheme}://{host_and_port(self.host, self.port)}{path}"


def host_and_port(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def parse_brokers(urls: str | list[str]) -> list[BrokerAddress]:
    """Each text may itself be a list with commas."""
    texts = [urls] if isinstance(urls, str) else urls
    return [_parse_broker(url) for text in texts for url in _split_list(text)]


def parse_listen_address(text: str, setting: str) -> tuple[str, int]:
    try:
        parts = urlsplit(f"//{text}")
        if parts.port is not None and not parts.path:
            return parts.hostname or "127.0.0.1", parts.port
    except ValueError:
        pass
    raise InputError(f"{setting}: {text!r} is not an address; write HOST:PORT, such as 127.0.0.1:8080")


def is_loopback(host: str) -> bool:
    """No name but localhost is looked up: whoever owns a name can point it anywhere."""
    try:
        return host == "localhost" or ip_address(host).is_loopback
    except ValueError:
        return False


def is_postgres(state: str) -> bool:
    return state.startswith(("postgresql://", "postgres://"))


def check_postgres_address(url: str) -> None:
    """libpq ends a login at the first `@` or `/`, and would quote the rest of it as a host, port or name."""
    if "@" in _POSTGRES_LOGIN.sub("", url, count=1).partition("?")[0]:
        raise InputError(f"state: {_PERCENT_ENCODE}")


def without_secrets(state: str) -> str:
    if "://" not in state:
        return state
    scheme, _, rest = state.partition("://")
    return (
        f"{scheme}://{rest.partition('?')[0].rpartition('@')[2]}"
        if "@" not in rest.partition("?")[2]
        else f"{scheme}://..."
    )


def _split_list(text: str) -> list[str]:
    """What follows a comma in a password looks like an address with a login, but with no scheme."""
    first, *others = urls = [url.strip() for url in text.split(",")]
    user = first.split("://")[-1].partition(":")[0] if "@" in first else None
    if any("@" in url and not _SCHEME.match(url) and url.partition(":")[0] != user for url in others):
        raise InputError(f"broker: {_PERCENT_ENCODE}; in a list, begin each address with its scheme")
    return urls


def _parse_broker(url: str) -> BrokerAddress:
    try:
        parts = urlsplit(url if "://" in url else f"mqtt://{url}")
        path = (parts.path or "/mqtt") + (f"?{parts.query}" if parts.query else "")
        websocket = parts.scheme in ("ws", "wss")
        if (
            parts.scheme in _DEFAULT_PORTS
            and parts.hostname
            and not parts.fragment
            and ("@" not in path if websocket else parts.path in ("", "/") and not parts.query)
        ):
            parts.hostname.encode("idna")
            return BrokerAddress(
                parts.hostname,
                parts.port or _DEFAULT_PORTS[parts.scheme],
                parts.scheme in ("mqtts", "wss"),
                parts.username and unquote(parts.username),
                parts.password and unquote(parts.password),
                path if websocket else None,
            )
    except ValueError:
        pass
    if re.search(r"[/?#\[\]].*@", _SCHEME.sub("", url)):
        raise InputError(f"broker: {_PERCENT_ENCODE}")
    raise InputError("broker: write mqtt://HOST:PORT, mqtts:// for TLS, or ws:// or wss:// with a /PATH")
