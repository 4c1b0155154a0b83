"""What the user is asked, or told to try, when a table's columns cannot be guessed."""

import shlex
import sys
from dataclasses import replace

import click
from click.core import ParameterSource

from admitd.cli.table_flags import shown_name
from admitd.config.addresses import without_secrets
from admitd.core.errors import InputError
from admitd.display.printable import printable
from admitd.protocol.wording import quoted
from admitd.tables.columns import flag
from admitd.tables.grid import Hints, listed
from admitd.tables.header import MissingColumnsError


def complete_columns(error: MissingColumnsError, hints: Hints, file: str) -> Hints:
    """On a terminal, asks for the columns that are missing. Elsewhere, raises with the command to try."""
    can_ask = sys.stdin.isatty() and sys.stderr.isatty() and file != "-"
    lines = [f"{shown_name(file)}: {error}"]
    chosen: dict[str, str] = {}
    for role, columns in error.likely.items():
        free = [column for column in columns if column.argument not in chosen.values()] or columns
        if not free:
            raise InputError(f"{lines[0]}. No other column holds times or numbers")
        lines.append(f"The {role} could be:")
        lines += [
            f"  column {c.position + 1}{f', {c}' * bool(c.title)}: {c.contents}, such as "
            + listed(map(quoted, list(dict.fromkeys(c.sample))[:3]))
            for c in free
        ]
        chosen[role] = free[0].argument
        if can_ask:
            click.echo("\n".join(map(printable, lines[-len(free) - 1 :])), err=True)
            by_number = {str(column.position + 1): column.argument for column in free}
            chosen[role] = by_number[
                click.prompt("Which column", type=click.Choice(list(by_number)), err=True)
            ]
    added = [word for role, value in chosen.items() for word in (flag(role), value)]
    if not can_ask:
        raise InputError("\n".join([*lines, f"Try: {shlex.join([*_command_line(), *added])}"]))
    click.echo(f"To skip the question next time, add {shlex.join(added)}", err=True)
    return replace(hints, columns={**hints.columns, **chosen})


def _command_line() -> list[str]:
    """The command that is running, without any password."""
    context = click.get_current_context()
    words = ["admitd", str(context.info_name)]
    for parameter in context.command.params:
        name = str(parameter.name)
        if context.get_parameter_source(name) is ParameterSource.COMMANDLINE:
            given = context.params[name]
            for value in given if isinstance(given, tuple) else [given]:
                words += parameter.opts[:1] * isinstance(parameter, click.Option)
                words += [without_secrets(str(value))] * (value is not True)
    return words
