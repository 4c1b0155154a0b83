"""`admitd schema`."""

import json
from importlib.metadata import version

import click

from admitd.cli import options
from admitd.protocol import asyncapi, openapi


@click.command()
@options.prefix
@options.config_file
@click.option("--openapi", "of_http", is_flag=True, help="Print the HTTP API instead, as OpenAPI 3.1.")
def schema(prefix: str | None, config_file: str | None, of_http: bool) -> None:
    """Print the protocol as an AsyncAPI 3 document.

    Each message's JSON Schema is under components.schemas.

    \b
    Examples:
      admitd schema > admitd.asyncapi.json
      admitd schema --prefix site/admitd
      admitd schema --openapi > admitd.openapi.json
    """
    config = options.load_config(config_file, prefix=prefix)
    release = version("admitd")
    document = openapi.document(release) if of_http else asyncapi.document(config.prefix, release)
    click.echo(json.dumps(document, indent=2))
