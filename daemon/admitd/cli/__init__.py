"""The `admitd` command. A subcommand is imported when it is called, so the quick ones start quickly."""

import importlib
from typing import Any

import click

from admitd.core import COMPILED
from admitd.core.errors import AdmitdError, InputError

_MODULES = {  # With the function, where that is not named as the command is.
    "serve": "serve",
    "demo": "demo",
    "solve": "solve",
    "simulate": "simulate",
    "quote": "quote",
    "submit": "submit",
    "cancel": "requests",
    "start": "by_hand",
    "done": "by_hand",
    "fail": "by_hand",
    "remaining": "by_hand",
    "set": "controls:set_settings",
    "close": "controls",
    "open": "controls:open_times",
    "pause": "controls",
    "resume": "controls",
    "schedule": "requests",
    "watch": "requests",
    "work": "work",
    "record": "record",
    "replay": "replay",
    "verify": "verify",
    "state": "state",
    "config": "config",
    "schema": "schema",
}


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_MODULES)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _MODULES:
            return None
        module, _, function = _MODULES[cmd_name].partition(":")
        command: click.Command = getattr(
            importlib.import_module(f"admitd.cli.{module}"), function or cmd_name
        )
        return command

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except AdmitdError as error:
            # An error may quote a user's text, which must not drive the terminal.
            text = "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in str(error))
            click.echo(f"admitd: {text}", err=True)
            ctx.exit(2 if isinstance(error, InputError) else 1)


@click.group(
    cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100}
)
@click.version_option(
    package_name="admitd",
    message="admitd %(version)s " + ("(compiled)" if COMPILED else "(interpreted: the slow path)"),
)
def main() -> None:
    """Admission control for jobs with deadlines, over MQTT.

    \b
    Examples:
      admitd demo              a short live run, from nothing
      admitd solve jobs.csv    which of these jobs can be on time?
      admitd serve             run the daemon, with its own broker

    Exit status: 0 for success, rejected jobs included; 1 for a failed check or no answer; 2 for bad input.
    """
