"""`admitd config`."""

from typing import Any

import click
import msgspec
import tomli_w

from admitd.bus.credentials import check_credentials
from admitd.cli import options
from admitd.config.addresses import BrokerAddress, parse_listen_address, without_secrets
from admitd.config.overrides import readings_of_hours
from admitd.display.printable import printable


@click.group()
def config() -> None:
    """Check the daemon's settings."""


@config.command()
@options.config_file
def check(config_file: str | None) -> None:
    """Validate the settings, and print those in effect as TOML, without secrets.

    They come from the file and from ADMITD_* variables. Password and certificate files are loaded, as the
    daemon loads them. Working hours are also written out as they were understood. Nothing is contacted.

    \b
    Examples:
      admitd config check --config /etc/admitd/admitd.toml
      ADMITD_POLICY=reserve admitd config check
    """
    settings = options.load_config(config_file)
    brokers = settings.brokers or [BrokerAddress(*parse_listen_address(settings.listen, "listen"))]
    check_credentials(brokers, settings.mqtt)
    shown = _toml_values(msgspec.to_builtins(settings))
    shown["broker"] = [str(address) for address in settings.brokers]
    shown["state"] = without_secrets(settings.state)
    click.echo(tomli_w.dumps(shown).encode(errors="replace"), nl=False)
    for path, week in readings_of_hours(settings):  # As comments, so that the output is still a valid file.
        click.echo(f"\n# {path}hours, as understood: {week}")
        for note in week.notes:
            click.echo(f"# {path}{printable(note)}")
        for warning in week.warnings:
            click.echo(f"admitd: {path}{printable(warning)}", err=True)


def _toml_values(table: dict[str, Any]) -> dict[str, Any]:
    """TOML has no null, so what is not set is left out."""
    return {
        key: _toml_values(value) if isinstance(value, dict) else value
        for key, value in table.items()
        if value is not None
    }
