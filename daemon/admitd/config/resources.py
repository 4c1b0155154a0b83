"""The settings that each resource can have for itself, from what the user wrote to what the core takes."""

from collections.abc import Mapping
from typing import Annotated, Any

from msgspec import Meta, Struct

from admitd.config.hours import parse_hours
from admitd.core.errors import InputError
from admitd.core.settings import (
    CERTAIN,
    LATEST_RULES,
    MAX_LANES,
    Clock,
    Execution,
    OnOverrun,
    Policy,
    Settings,
)
from admitd.protocol.times import SECOND, parse_duration

Lanes = Annotated[int, Meta(ge=1, le=MAX_LANES)]
Attempts = Annotated[int, Meta(ge=1, le=1000)]
RulesVersion = Annotated[int, Meta(ge=1, le=LATEST_RULES)]
Confidence = float | str | bool
Closed = str | list[Any]  # TOML reads a bare date as one, and it means what its text would.

_MAX_OVERHEAD_US = 86_400 * SECOND  # Times the most jobs that may wait, this still fits the tree's integers.
_MIN_WORKER_TIMEOUT_US = SECOND // 10
_USUAL_CONFIDENCE = 0.99


class ResourceOverrides(Struct, forbid_unknown_fields=True, frozen=True, omit_defaults=True):
    execution: Execution | None = None
    overhead: float | str | None = None
    on_overrun: OnOverrun | None = None
    policy: Policy | None = None
    lanes: Lanes | None = None
    confidence: Confidence | None = None
    worker_timeout: float | str | None = None
    max_attempts: Attempts | None = None
    hours: str | None = None
    zone: str | None = None
    closed: Closed | None = None
    rules: RulesVersion | None = None


def resolve(given: Mapping[str, Any], clock: Clock, max_waiting: int) -> Settings:
    """`given` has every field of `ResourceOverrides`. An error's text begins with the setting."""
    overhead = overhead_of(given["overhead"])
    worker_timeout = duration_of(given["worker_timeout"], "worker_timeout")
    if worker_timeout < _MIN_WORKER_TIMEOUT_US:
        raise InputError("worker_timeout: it must be at least 100ms")
    confidence = _confidence(given["confidence"], clock)
    closed = [given["closed"]] if isinstance(given["closed"], str) else list(map(str, given["closed"]))
    return Settings(
        clock,
        given["execution"],
        overhead,
        given["on_overrun"],
        given["policy"],
        max_waiting,
        given["lanes"],
        worker_timeout,
        given["max_attempts"],
        confidence if given["execution"] == "reported" else 0,
        parse_hours(given["hours"], given["zone"], closed),
        given["rules"],
    )


def overhead_of(given: float | str) -> int:
    overhead = duration_of(given, "overhead")
    if overhead > _MAX_OVERHEAD_US:
        raise InputError("overhead: it can be at most one day")
    return overhead


def duration_of(given: float | str, setting: str) -> int:
    try:
        return parse_duration(given)
    except ValueError as error:
        raise InputError(f"{setting}: {error}") from None


def _confidence(given: Confidence | None, clock: Clock) -> int:
    if given is None:
        given = _USUAL_CONFIDENCE if clock == "wall" else "off"
    if given == "off" or given is False:
        return 0
    try:
        if 0.5 <= float(given) <= 1 - 1 / CERTAIN:
            return round(float(given) * CERTAIN)
    except ValueError:
        pass
    raise InputError('confidence: give the share of promises to keep, from 0.5 to 0.999999, or "off"')
