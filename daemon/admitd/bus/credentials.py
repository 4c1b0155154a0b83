"""The password and TLS material for a broker, read afresh for each connection so that they can rotate."""

import ssl
from pathlib import Path

from admitd.config import Mqtt
from admitd.config.addresses import BrokerAddress
from admitd.core.errors import InputError

# What OpenSSL says, under the strict checks of Python 3.13 and later, of certificates that lack extensions.
_STRICT_ERRORS = (
    "key usage extension",
    "Key Identifier",
    "not marked critical",
    "invalid CA certificate",
)


def check_credentials(addresses: list[BrokerAddress], mqtt: Mqtt) -> None:
    """A bad file should stop a start, not each connection."""
    for address in addresses:
        login(address, mqtt)
        tls_context(address, mqtt)


def login(address: BrokerAddress, mqtt: Mqtt) -> tuple[str | None, str | None]:
    username = address.username or mqtt.username
    if not mqtt.password_file:
        return username, address.password
    if not username:
        raise InputError("mqtt.password_file: a password needs mqtt.username as well")
    try:
        return username, Path(mqtt.password_file).read_text(encoding="utf-8-sig").rstrip("\r\n")
    except OSError as error:
        raise InputError(f"mqtt.password_file: cannot read {mqtt.password_file}: {error.strerror}") from None
    except UnicodeError:
        raise InputError(f"mqtt.password_file: {mqtt.password_file} is not UTF-8") from None


def tls_context(address: BrokerAddress, mqtt: Mqtt) -> ssl.SSLContext | None:
    """The broker's certificate and host name are always verified."""
    if not address.tls:
        if mqtt.ca_file or mqtt.cert_file:
            raise InputError(
                f"broker: certificates are configured, but {address} is not encrypted; use mqtts:// or wss://"
            )
        return None
    try:
        context = ssl.create_default_context(cafile=mqtt.ca_file)
    except OSError as error:
        raise InputError(f"mqtt.ca_file: cannot load {mqtt.ca_file}: {error}") from None
    if mqtt.cert_file:
        try:
            context.load_cert_chain(mqtt.cert_file, mqtt.key_file, password="")  # Never prompt.
        except OSError as error:
            raise InputError(f"mqtt.cert_file: cannot load {mqtt.cert_file} with its key: {error}") from None
    return context


def with_advice(failure: str) -> str:
    if not any(error in failure for error in _STRICT_ERRORS):
        return failure
    return (
        f"{failure}. Make the CA's certificate again from the same key, with `openssl req -x509 -addext "
        "keyUsage=critical,keyCertSign`, and sign the broker's with subjectAltName and authorityKeyIdentifier"
    )
