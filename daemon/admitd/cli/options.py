"""Options that several commands share."""

import os
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, get_args

import click

from admitd import config
from admitd.core.settings import Clock, Execution, OnOverrun, Policy

Command = TypeVar("Command", bound=Callable[..., Any])

config_file = click.option("--config", "config_file", metavar="FILE", help="A TOML file of settings.")
broker = click.option(
    "--broker",
    multiple=True,
    metavar="URL",
    help="mqtt://HOST:PORT or mqtts://HOST:PORT. Repeat it for a cluster.",
)
prefix = click.option("--prefix", metavar="TOPIC", help="The daemon's topic prefix.  [default: admitd]")
name = click.option("--name", metavar="NAME", help="The daemon's name.  [default: default]")
clock = click.option("--clock", type=click.Choice(get_args(Clock)), help="What moves time.")
execution = click.option(
    "--execution", type=click.Choice(get_args(Execution)), help="Follow the plan, or let workers report."
)
policy = click.option(
    "--policy", type=click.Choice(get_args(Policy)), help="Take all that fits, or keep room for short jobs."
)
overhead = click.option(
    "--overhead", metavar="DURATION", help="Time added to every job, such as 0.5 or 500ms."
)
on_overrun = click.option(
    "--on-overrun", type=click.Choice(get_args(OnOverrun)), help="What to do with late promises."
)
lanes = click.option("--lanes", type=int, metavar="N", help="How many jobs run at once.  [default: 1]")
confidence = click.option(
    "--confidence",
    metavar="SHARE|off",
    help="The share of promises to keep when workers report.  [default: 0.99; off on a logical clock]",
)
worker_timeout = click.option(
    "--worker-timeout", metavar="DURATION", help="The silence after which a worker is lost.  [default: 15s]"
)
max_attempts = click.option(
    "--max-attempts",
    type=int,
    metavar="N",
    help="Lost workers after which a job fails.  [default: 3]",
)
hours = click.option("--hours", metavar="TEXT", help="When work is done, such as 'Mon-Fri 08:00-17:00'.")
zone = click.option("--zone", metavar="NAME", help="The zone of --hours and --closed, such as Europe/Berlin.")
closed = click.option(
    "--closed", multiple=True, metavar="DATE|FROM/TO", help="When no work is done. Repeat it for more."
)
rules = click.option(
    "--rules", type=int, metavar="N", help="The version of the decision rules.  [default: 2]"
)


def together(*options: Callable[[Any], Any]) -> Callable[[Command], Command]:
    def add(command: Command) -> Command:
        for option in reversed(options):
            command = option(command)
        return command

    return add


def resource_settings(command: Command) -> Command:
    """Adds an option for each setting that a resource can have for itself."""
    return together(
        execution,
        policy,
        overhead,
        on_overrun,
        lanes,
        confidence,
        worker_timeout,
        max_attempts,
        hours,
        zone,
        closed,
        rules,
    )(command)


def number_or_text(text: str) -> float | str:
    """As a message would have it: a number is seconds, and text has its own unit or form."""
    with suppress(ValueError):
        return float(text)
    return text


def time_callback(
    parse: Callable[[float | str], int],
) -> Callable[[click.Context, click.Parameter, str | None], int | None]:
    """For an option that takes a time or a duration, as a number of seconds or as text."""

    def callback(_context: click.Context, _option: click.Parameter, text: str | None) -> int | None:
        if text is None:
            return None
        try:
            return parse(number_or_text(text))
        except ValueError as error:
            raise click.BadParameter(str(error)) from None

    return callback


def load_config(file: str | None, **flags: Any) -> config.Config:
    given = {
        setting: list(value) or None if isinstance(value, tuple) else value
        for setting, value in flags.items()
    }
    return config.load(file, os.environ, given)
