"""A resource's settings as messages state them, and back."""

from collections.abc import Callable, Iterable
from functools import lru_cache
from typing import Any, NamedTuple

from msgspec import json
from msgspec.structs import replace

from admitd.core.calendar import Hours
from admitd.core.settings import CERTAIN, FULL_SPEED, UNIT_WEIGHT, Machine, Settings
from admitd.protocol import answers
from admitd.protocol.answers import Calendar, Overrides, Rules
from admitd.protocol.times import from_seconds, seconds


class _Spelling(NamedTuple):
    name: str  # In `Rules`.
    write: Callable[[Any], Any] = lambda value: value
    read: Callable[[Any], Any] = lambda value: value


def _write_machines(machines: tuple[Machine, ...]) -> list[answers.Machine]:
    return [
        answers.Machine(
            each.name, each.count, 1 if each.speed == FULL_SPEED else each.speed / FULL_SPEED, list(each.has)
        )
        for each in machines
    ]


def _read_machines(machines: list[answers.Machine]) -> tuple[Machine, ...]:
    return tuple(
        Machine(each.name, each.count, round(each.speed * FULL_SPEED), tuple(each.has)) for each in machines
    )


_RESPELT = {
    "machines": _Spelling("machines", _write_machines, _read_machines),
    "overhead": _Spelling("overhead", seconds, from_seconds),
    "max_waiting": _Spelling("waiting_jobs"),
    "worker_timeout": _Spelling("worker_timeout", seconds, from_seconds),
    "confidence": _Spelling(
        "confidence", lambda parts: parts / CERTAIN or None, lambda share: round((share or 0) * CERTAIN)
    ),
    "shares": _Spelling(
        "shares",
        lambda shares: {name: weight / UNIT_WEIGHT for name, weight in shares} or None,
        lambda shares: tuple(
            sorted((name, round(weight * UNIT_WEIGHT)) for name, weight in (shares or {}).items())
        ),
    ),
}
# Any other setting has the same name and value in both. The clock is not stated; hours take three fields.
_SPELLINGS = {
    setting: _RESPELT.get(setting, _Spelling(setting))
    for setting in Settings.__struct_fields__
    if setting not in ("clock", "hours", "overrides")
}
_UNSTATED = Rules()


@lru_cache(maxsize=256)
def rules_of(settings: Settings, with_calendar: bool) -> Rules | None:
    given = {name: write(getattr(settings, setting)) for setting, (name, write, _) in _SPELLINGS.items()}
    if not settings.learns:
        del given["confidence"]
    if hours := settings.hours:
        given |= {"hours": hours.text, "zone": hours.zone}
        if with_calendar:
            parts = hours.week, hours.offsets, hours.closed, hours.open
            given["calendar"] = Calendar(*map(_in_seconds, parts))
    # msgspec leaves out a default by identity, and a message's bytes must follow from values alone.
    changed = {name: value for name, value in given.items() if value != getattr(_UNSTATED, name)}
    return Rules(**changed) if changed else None


def settings_in(rules: Rules | None, hours: Hours | None) -> Settings:
    """`hours` are those in force, for messages that leave their calendar out. The clock is the wall's."""
    rules = rules or _UNSTATED
    return Settings(
        hours=None if rules.hours is None else hours_in(rules) or hours,
        **{setting: read(getattr(rules, name)) for setting, (name, _, read) in _SPELLINGS.items()},
    )


def hours_in(rules: Rules) -> Hours | None:
    """None unless the rules state their calendar."""
    if not (calendar := rules.calendar):
        return None
    parts = calendar.week, calendar.offsets, calendar.closed, calendar.open
    in_microseconds = (tuple((from_seconds(a), from_seconds(b)) for a, b in part) for part in parts)
    return Hours(rules.hours or "", rules.zone or "", *in_microseconds)


def overrides_of(settings: Settings) -> Overrides | None:
    return json.decode(settings.overrides, type=Overrides) if settings.overrides else None


def with_overrides(settings: Settings, overrides: Overrides | None) -> Settings:
    """Note which overrides gave these settings."""
    return replace(settings, overrides=json.encode(overrides).decode() if overrides else "")


def _in_seconds(pairs: Iterable[tuple[int, int]]) -> list[tuple[float, float]]:
    return [(seconds(first), seconds(second)) for first, second in pairs]
