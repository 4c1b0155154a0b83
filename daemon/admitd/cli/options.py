"""Options that several commands share."""

import os
from collections.abc import Callable
from contextlib import suppress
from typing import Any, Literal, TypeVar, get_args, get_origin

import click

from admitd import config
from admitd.config.load import from_text
from admitd.config.resources import DEFAULTS, SETTINGS, Setting
from admitd.core.settings import Clock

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


def together(*options: Callable[[Any], Any]) -> Callable[[Command], Command]:
    def add(command: Command) -> Command:
        for option in reversed(options):
            command = option(command)
        return command

    return add


def resource_settings(command: str) -> Callable[[Command], Command]:
    """Adds an option for each resource setting that the command takes."""
    return together(
        *(
            _setting_option(name, setting, shows_default=command != "replay")
            for name, setting in SETTINGS.items()
            if command in ("serve", "replay", *setting.also_on)
        )
    )


def given_settings(flags: dict[str, Any]) -> dict[str, Any]:
    """The resource settings among the flags that were given, as a file would have them."""
    return {name: from_text(name, flags[name]) for name in SETTINGS if flags.get(name) not in (None, ())}


def _setting_option(name: str, setting: Setting, shows_default: bool) -> Callable[[Any], Any]:
    if setting.repeated_as:
        text = f"{setting.help} Repeat it for more."
        return click.option(setting.repeated_as, name, multiple=True, metavar=setting.metavar, help=text)
    word, kind, default = name.replace("_", "-"), get_args(setting.type)[0], DEFAULTS[name]
    if kind is bool:
        return click.option(f"--{word}/--no-{word}", default=None, help=setting.help)
    return click.option(
        f"--{word}",
        type=click.Choice(get_args(kind)) if get_origin(kind) is Literal else int if kind is int else str,
        metavar=setting.metavar,
        help=f"{setting.help}  [default: {default}]" if default and shows_default else setting.help,
    )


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
