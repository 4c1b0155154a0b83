"""What the commands that send one request share: their flags, their times, and the call itself."""

import asyncio
import math
from collections.abc import Awaitable, Callable
from contextlib import suppress
from datetime import datetime, time, timedelta, tzinfo
from typing import Any, TypeVar

import click

from admitd.cli import connection, options
from admitd.client import Client
from admitd.core.errors import InputError
from admitd.protocol.answers import Rules

Result = TypeVar("Result")

TIME_EXAMPLES = "14:00, '2027-03-01 08:00' or 2027-03-01T08:00:00Z"


def read_time(text: str, zone: tzinfo | None = None, now: float | None = None) -> float | datetime:
    """Seconds, or a time in `zone`, which is this machine's by default. One with no date is the next such."""

    def placed(moment: datetime) -> datetime:
        return moment.replace(tzinfo=zone) if zone and not moment.tzinfo else moment.astimezone(zone)

    with suppress(ValueError):
        if math.isfinite(float(text)):
            return float(text)
    with suppress(ValueError, OverflowError):
        return placed(datetime.fromisoformat(text.upper()))
    with suppress(ValueError):
        time_of_day = time.fromisoformat(text.zfill(len("08:00")))
        clock = time_of_day.tzinfo or zone
        present = datetime.now(clock) if now is None else datetime.fromtimestamp(now, clock)
        today = datetime.combine(present.date(), time_of_day, clock)
        return placed(today if today > present else today + timedelta(days=1))
    raise ValueError(f"give a time such as {TIME_EXAMPLES}")


def time_callback(
    _context: click.Context, _option: click.Parameter, text: str | None
) -> float | datetime | None:
    try:
        return None if text is None else read_time(text)
    except ValueError as error:
        raise click.BadParameter(str(error)) from None


def require_no_days(duration: str, name: str, rules: Rules | None) -> None:
    """The protocol takes a day for 24 hours, and someone who works eight does not."""
    if rules and rules.hours and has_days(duration):
        raise InputError(f"{name}: under working hours a day of work is not 24 h; give hours, such as 16h")


def has_days(duration: str) -> bool:
    return bool(set(duration.lower()) & set("dw"))


at = click.option("--at", metavar="TIME", callback=time_callback, help="The time, on a logical clock.")
dry_run = click.option("--dry-run", is_flag=True, help="Show what would become late, and change nothing.")
as_json = click.option("--json", "as_json", is_flag=True, help="Print the daemon's message as JSON.")
one_request = options.together(connection.broker_options, connection.timeout, as_json)


def call(action: Callable[[Client], Awaitable[Result]], timeout: float | None, **where: Any) -> Result:
    async def connected() -> Result:
        async with connection.client(connection.settings(**where), timeout) as client:
            return await action(client)

    return asyncio.run(connected())
