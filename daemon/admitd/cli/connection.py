"""How the commands that talk to a daemon find its broker."""

import click
from msgspec.structs import replace

from admitd.cli import options
from admitd.cli.options import Command
from admitd.client import Client
from admitd.config import Config

timeout = click.option(
    "--timeout",
    type=click.FloatRange(0, 1e9, min_open=True),
    default=10,
    show_default=True,
    metavar="SECONDS",
    help="How long to wait for an answer.",
)


def broker_options(command: Command) -> Command:
    """Adds the parameters `broker`, `prefix` and `config_file`. Pass them to `settings`."""
    return options.broker(options.prefix(options.config_file(command)))


def settings(config_file: str | None, broker: tuple[str, ...], prefix: str | None) -> Config:
    """With no broker named, the daemon's embedded one is meant."""
    config = options.load_config(config_file, broker=broker, prefix=prefix)
    listen = f"127.0.0.1{config.listen}" if config.listen.startswith(":") else config.listen
    return config if config.brokers else replace(config, broker=listen)


def client(config: Config, timeout: float | None) -> Client:
    mqtt = config.mqtt
    return Client(
        config.broker,
        prefix=config.prefix,
        timeout=timeout,
        username=mqtt.username,
        password_file=mqtt.password_file,
        ca_file=mqtt.ca_file,
        cert_file=mqtt.cert_file,
        key_file=mqtt.key_file,
        mqtt_version=mqtt.version,
        keepalive=mqtt.keepalive,
        max_packet_bytes=mqtt.max_packet_bytes,
    )
