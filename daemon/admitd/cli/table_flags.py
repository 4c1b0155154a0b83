"""The flags of every command that reads a table, and what it tells the user of the reading."""

import os
import re
import sys
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

import click

from admitd.cli.options import Command, together
from admitd.config.zones import parse_zone
from admitd.core.errors import InputError
from admitd.display.printable import printable
from admitd.protocol.requests import JOB_FIELDS, WIDEST_LIMITS
from admitd.protocol.times import from_seconds, parse_duration, parse_instant
from admitd.protocol.wording import quoted
from admitd.tables.columns import flag
from admitd.tables.dates import Dates, time_of_day
from admitd.tables.grid import Hints, Notes, RowTest
from admitd.tables.numbers import UNIT_OF_WORD, UNITS

Parsed = TypeVar("Parsed")


def column_options(**help_by_role: str) -> Callable[[Command], Command]:
    return together(
        *(click.option(flag(role), metavar="COLUMN", help=text) for role, text in help_by_role.items())
    )


def job_column_options(**help_by_role: str) -> Callable[[Command], Command]:
    """A flag for each field of a job, and for the roles that the command adds or describes in its own way."""
    fields = {name: field.about for name, field in JOB_FIELDS.items() if field.holds != "json"}
    return column_options(**fields | {"id": "A title or a number. 0 numbers the jobs."} | help_by_role)


def reading_options(command: Command) -> Command:
    """Adds the parameters that `hints_from` takes, beside those of `column_options`."""
    option = click.option
    return together(
        column_options(
            unit="Each row's unit, if its title does not show it. 0 for none.",
            deadline_time="The time of day, if it is apart from the date. 0 for none.",
        ),
        option(
            "--where", multiple=True, metavar="COLUMN=VALUE", help="Read only such rows. Also !=. It repeats."
        ),
        option(
            "--skip-incomplete", is_flag=True, help="Leave out rows that lack a duration, deadline or id."
        ),
        option("--skip-hidden", is_flag=True, help="Leave out a workbook's hidden rows."),
        option(
            "--unit",
            metavar="UNIT",
            help=f"Of numbers whose header has none: {', '.join(UNITS)}.  [default: s]",
        ),
        option(
            "--deadline-unit", metavar="UNIT", help="Of the deadlines, if it differs; or date, for 20270301."
        ),
        option("--day-length", metavar="DURATION", help="The work in a duration of 1 d, such as 8h."),
        option("--zone", metavar="ZONE", help="Such as Europe/Berlin, UTC or +01:00.  [default: local]"),
        option("--date-order", type=click.Choice(["dmy", "mdy", "ymd"]), help="Of dates such as 03/04/27."),
        option("--day-ends", metavar="HH:MM", help="When a date with no time is due.  [default: 24:00]"),
        option("--decimal", type=click.Choice(["point", "comma"]), help="The mark in numbers such as 1,234."),
        option("--encoding", metavar="NAME", help="Of a file that is not Unicode, such as cp1250."),
        option("--sheet", metavar="NAME", help="Of a workbook that has several tables."),
    )(command)


def hints_from(flags: dict[str, Any]) -> Hints:
    def parsed(name: str, parse: Callable[[str], Parsed | None], cure: str) -> Parsed | None:
        if flags.get(name) is None:
            return None
        try:
            value = parse(flags[name])
            if value is None:
                raise ValueError(f"cannot read {quoted(flags[name])}; give {cure}")
        except ValueError as error:
            raise InputError(f"--{name.replace('_', '-')}: {error}") from None
        return value

    units, numeric_dates = f"one of {', '.join(UNITS)}", flags["deadline_unit"] == "date"
    columns = {name: value for name, value in flags.items() if name.endswith("_column") and value is not None}
    hints = Hints(
        columns={name.removesuffix("_column"): value for name, value in columns.items()},
        where=tuple(map(_condition, flags["where"])),
        skip_incomplete=flags["skip_incomplete"],
        skip_hidden=flags["skip_hidden"],
        unit=parsed("unit", UNIT_OF_WORD.get, units),
        deadline_unit=None
        if numeric_dates
        else parsed("deadline_unit", UNIT_OF_WORD.get, f"date, or {units}"),
        numeric_dates=numeric_dates,
        decimal={"point": ".", "comma": ","}.get(flags["decimal"]),
        date_order=flags["date_order"],
        day_ends=parsed("day_ends", time_of_day, "a time such as 17:00"),
        day_length=parsed("day_length", _day_length, "up to 24 hours, such as 8h or 7h30m"),
        priority_first=flags.get("priority_first"),
        encoding=flags["encoding"],
        sheet=flags["sheet"],
        zone=parsed("zone", parse_zone, "a zone"),
    )
    return replace(
        hints, start=parsed("start", lambda text: _start(text, hints), "'now' or '2027-03-01 08:00'")
    )


def shown_name(file: str) -> str:
    return "standard input" if file == "-" else file


def content_of(file: str) -> bytes:
    most = WIDEST_LIMITS.message_bytes
    try:
        with click.open_file(file, "rb") as stream:
            content: bytes = stream.read(most + 1)
    except OSError as error:
        raise InputError(f"cannot read {file}: {error.strerror}") from None
    if len(content) > most:
        raise InputError(
            f"{file} has over {most // 2**20} MiB; split it, or drop the columns that are not needed"
        )
    return content


def print_notes(notes: Notes) -> None:
    for text in notes.settled:
        _tell(f"note: {text}", dim=True)


def print_warnings(notes: Notes) -> None:
    """They belong after the result, where a long one cannot scroll them away."""
    if notes.warnings and sys.stderr.isatty():
        click.echo(err=True)
    for text in notes.warnings:
        _tell(f"warning: {text}", fg="yellow", bold=True)


def _tell(text: str, **style: Any) -> None:
    click.secho(printable(text), err=True, color=False if os.environ.get("NO_COLOR") else None, **style)


def _condition(text: str) -> RowTest:
    found = re.fullmatch(r"(.+?)(!=|==?)(.*)", text, re.DOTALL)
    if not found:
        raise InputError(f"--where: cannot read {quoted(text)}; give such as status=Open or status!=Done")
    return RowTest(found[1].strip(), found[3].strip(), found[2] != "!=")


def _day_length(text: str) -> int | None:
    length = parse_duration(text) if re.search("[A-Za-z]", text) else 0
    return length if 0 < length <= UNITS["d"] else None


def _start(text: str, hints: Hints) -> int | None:
    if text == "now":
        return from_seconds(int(time.time()))
    if text.isdecimal() and len(text) >= 10:
        return parse_instant(float(text), wall_clock=True)
    return Dates(lambda: [text], replace(hints, day_ends=0), Notes()).instant(text)
