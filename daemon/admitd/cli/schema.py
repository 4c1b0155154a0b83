"""`admitd schema`."""

import json
from importlib.metadata import version

import click

from admitd.cli import options
from admitd.protocol.asyncapi import document


@click.command()
@options.prefix
@options.config_file
def schema(prefix: str | None, config_file: str | None) -> None:
    """Print the protocol as an AsyncAPI 3 document.

    Each message's JSON Schema is under components.schemas.

    \b
    Examples:
      admitd schema > admitd.asyncapi.json
      admitd schema --prefix site/admitd
    """
    config = options.load_config(config_file, prefix=prefix)
    click.echo(json.dumps(document(config.prefix, version("admitd")), indent=2))
