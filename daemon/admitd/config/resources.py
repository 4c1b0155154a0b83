"""The settings that each resource can have for itself, from what the user wrote to what the core takes.

`ResourceSettings` is their one table. The file's keys, the variables and the flags all follow from it.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any

import msgspec
from msgspec import Meta, Struct
from msgspec.structs import asdict, fields

from admitd.config.hours import Change, parse_hours
from admitd.config.machines import parse_machines
from admitd.config.mistakes import not_a_setting, wrong_value
from admitd.core.errors import InputError
from admitd.core.settings import (
    CERTAIN,
    LATEST_RULES,
    MAX_LANES,
    UNIT_WEIGHT,
    Clock,
    Estimates,
    Execution,
    Maximize,
    OnOverrun,
    Policy,
    Settings,
)
from admitd.protocol.requests import Limits
from admitd.protocol.times import SECOND, parse_duration

_MAX_OVERHEAD_US = 86_400 * SECOND  # Times the most jobs that may wait, this still fits the tree's integers.
_MIN_WORKER_TIMEOUT_US = SECOND // 10
_MAX_TENANTS = 256
_USUAL_CONFIDENCE = 0.99
_USUAL_MAX_WAITING = Limits().waiting_jobs


@dataclass(frozen=True)
class Setting:
    """What a setting's type and default do not say. `serve` and `replay` have a flag for every one."""

    help: str
    metavar: str | None = None  # Of its flag, unless that is a choice or a switch.
    read: Callable[[Any], Any] = lambda given: (
        given
    )  # To the core's value. It raises ValueError with the cure.
    also_on: tuple[str, ...] = ()  # The other commands that have the flag.
    repeated_as: str | None = None  # The flag, if it is given once for each item of a list.
    since: int = 1  # The first version of the rules that has it.
    type: Any = None  # From the annotation.


def _overhead(given: float | str) -> int:
    overhead = parse_duration(given)
    if overhead > _MAX_OVERHEAD_US:
        raise ValueError("it can be at most one day")
    return overhead


def _worker_timeout(given: float | str) -> int:
    timeout = parse_duration(given)
    if timeout < _MIN_WORKER_TIMEOUT_US:
        raise ValueError("it must be at least 100ms")
    return timeout


def _confidence(given: float | str | bool | None) -> int | None:
    if given is None:
        return None
    if given == "off" or given is False:
        return 0
    try:
        if 0.5 <= float(given) <= 1 - 1 / CERTAIN:
            return round(float(given) * CERTAIN)
    except ValueError:
        pass
    raise ValueError('give the share of promises to keep, from 0.5 to 0.999999, or "off"')


def _closures(given: str | list[Any]) -> list[str]:
    """TOML reads a bare date as one, and it means what its text would."""
    return [given] if isinstance(given, str) else list(map(str, given))


def _shares(given: dict[str, float] | list[str] | str) -> tuple[tuple[str, int], ...]:
    """A table of weights, or items such as vision=5, which commas may join."""
    if isinstance(given, dict):
        pairs: list[tuple[str, float | str]] = list(given.items())
    else:
        items = [item for item in given.split(",") if item] if isinstance(given, str) else given
        pairs = [item.rpartition("=")[::2] for item in items]
    if len(pairs) > _MAX_TENANTS:
        raise ValueError(f"at most {_MAX_TENANTS} tenants can have one")
    shares: dict[str, int] = {}
    for given_name, given_weight in pairs:
        name = given_name.strip()
        try:
            weight = float(given_weight)
        except ValueError:
            weight = 0
        if not name or not 1 / UNIT_WEIGHT <= weight <= UNIT_WEIGHT:
            raise ValueError(
                "give each tenant a name and a weight from 0.000001 to 1000000, such as vision=5"
            )
        if name in shares:
            raise ValueError(f"{name} is given twice")
        shares[name] = round(weight * UNIT_WEIGHT)
    return tuple(sorted(shares.items()))


_SIMULATE, _SOLVE_AND_SIMULATE = ("simulate",), ("solve", "simulate")


class ResourceSettings(Struct, forbid_unknown_fields=True, frozen=True, kw_only=True):
    """Each becomes the field of the same name in `Settings`, unless `resolve` joins it with others."""

    execution: Annotated[Execution, Setting("Follow the plan, or let workers report.")] = "planned"
    overhead: Annotated[
        float | str,
        Setting("Time added to every job, such as 0.5 or 500ms.", "DURATION", _overhead, _SOLVE_AND_SIMULATE),
    ] = 0
    on_overrun: Annotated[OnOverrun, Setting("What to do with late promises.", also_on=_SIMULATE)] = "keep"
    policy: Annotated[
        Policy, Setting("Take all that fits, or keep room for short jobs.", also_on=_SIMULATE)
    ] = "greedy"
    lanes: Annotated[
        int, Meta(ge=1, le=MAX_LANES), Setting("How many jobs run at once.", "N", also_on=_SOLVE_AND_SIMULATE)
    ] = 1
    confidence: Annotated[
        float | str | bool | None,
        Setting(
            "The share of promises to keep when workers report.  [default: 0.99; off on a logical clock]",
            "SHARE|off",
            _confidence,
            _SIMULATE,
        ),
    ] = None
    worker_timeout: Annotated[
        float | str, Setting("The silence after which a worker is lost.", "DURATION", _worker_timeout)
    ] = "15s"
    max_attempts: Annotated[
        int, Meta(ge=1, le=1000), Setting("Lost workers after which a job fails.", "N")
    ] = 3
    hours: Annotated[
        str | None,
        Setting("When work is done, such as 'Mon-Fri 08:00-17:00'.", "TEXT", also_on=_SOLVE_AND_SIMULATE),
    ] = None
    # A command that reads a table has a --zone of its own, which is also that of the table's dates.
    zone: Annotated[
        str | None, Setting("The zone of --hours and --closed, such as Europe/Berlin.", "NAME")
    ] = None
    closed: Annotated[
        str | list[Any],
        Setting("When no work is done.", "DATE|FROM/TO", _closures, _SOLVE_AND_SIMULATE, "--closed"),
    ] = []
    open: Annotated[
        str | list[Any],
        Setting(
            "A date that is not closed after all, or extra time to work.",
            "DATE|FROM/TO",
            _closures,
            _SOLVE_AND_SIMULATE,
            "--open",
            since=2,
        ),
    ] = []
    rules: Annotated[
        int,
        Meta(ge=1, le=LATEST_RULES),
        Setting("The version of the decision rules.", "N", also_on=_SOLVE_AND_SIMULATE),
    ] = LATEST_RULES
    require_worker: Annotated[
        bool, Setting("Reject every job while the resource has no worker.", since=2)
    ] = False
    machines: Annotated[
        str | list[Any],
        Setting(
            "A kind of machine, such as big,count=2,speed=2.5,has=80gb.",
            "NAME,...",
            parse_machines,
            _SOLVE_AND_SIMULATE,
            "--machine",
            since=2,
        ),
    ] = []
    maximize: Annotated[
        Maximize, Setting("Accept the most jobs, or the most value.", also_on=_SOLVE_AND_SIMULATE, since=2)
    ] = "count"
    shares: Annotated[
        dict[str, float] | list[str] | str,
        Setting(
            "A tenant's weight, such as vision=5.",
            "TENANT=WEIGHT",
            _shares,
            _SOLVE_AND_SIMULATE,
            "--share",
            since=2,
        ),
    ] = {}
    estimates: Annotated[
        Estimates,
        Setting("Plan jobs as declared, or at less if they prove shorter.", also_on=_SIMULATE, since=2),
    ] = "declared"


SETTINGS: dict[str, Setting] = {
    field.name: replace(field.type.__metadata__[-1], type=field.type) for field in fields(ResourceSettings)
}
DEFAULTS: Mapping[str, Any] = asdict(ResourceSettings())


def resolve(
    given: Mapping[str, Any],
    clock: Clock,
    max_waiting: int = _USUAL_MAX_WAITING,
    path: str = "",
    changes: Sequence[Change] = (),
) -> Settings:
    """Checks any settings as a file, a flag or a message gives them. The others are at their defaults.

    An error begins with `path` and the setting. `changes` are an operator's, to `closed` and `open`.
    """
    if unknown := [name for name in given if name not in SETTINGS]:
        raise InputError(not_a_setting(path + unknown[0], [path + name for name in SETTINGS]))
    try:
        values = {name: _read(name, given.get(name, DEFAULTS[name])) for name in SETTINGS}
        for name, setting in SETTINGS.items():
            if values["rules"] < setting.since and values[name] != _read(name, DEFAULTS[name]):
                raise InputError(f"{name}: it needs rules {setting.since}; leave out one of the two")
        if lanes := sum(machine.count for machine in values["machines"]):
            if values["lanes"] not in (1, lanes):
                raise InputError(f"lanes: the machines have {lanes}; change their counts instead")
            values["lanes"] = lanes
        hours, zone, closed, opened = map(values.pop, ("hours", "zone", "closed", "open"))
        values["hours"] = parse_hours(hours, zone, closed, opened, changes)
    except InputError as error:
        raise InputError(f"{path}{error}") from None
    if values["execution"] != "reported":
        values["confidence"] = 0
    elif values["confidence"] is None:
        values["confidence"] = _confidence(_USUAL_CONFIDENCE if clock == "wall" else "off")
    return Settings(clock, max_waiting=max_waiting, **values)


def _read(name: str, given: object) -> Any:
    setting = SETTINGS[name]
    try:
        return setting.read(msgspec.convert(given, setting.type, strict=False))
    except msgspec.ValidationError as error:
        raise InputError(f"{name}: {wrong_value(setting.type, str(error))}") from None
    except ValueError as error:
        raise InputError(f"{name}: {error}") from None
