"""The password and TLS material for a broker, read afresh for each connection so that they can rotate."""

import ssl
from pathlib import Path

from admitd.config import Mqtt
from admitd.config.addresses import BrokerAddress
from admitd.core.errors import InputError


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
                f"broker: certificates are configured, but {address} is not encrypted; use mqtts://"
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
