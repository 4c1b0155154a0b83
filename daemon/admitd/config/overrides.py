"""A running daemon's resource settings: the configuration's, under what an operator has changed since."""

from collections.abc import Iterator
from typing import Any

import msgspec
from msgspec.structs import replace

from admitd.config.hours import end_of
from admitd.config.mistakes import not_a_setting
from admitd.config.model import Config
from admitd.config.resources import DEFAULTS, SETTINGS, resolve
from admitd.config.week import Week, read_week
from admitd.core.errors import InputError
from admitd.core.resource import Resource
from admitd.core.settings import Settings
from admitd.engine.step import Revision
from admitd.protocol.answers import Overrides
from admitd.protocol.errors import RefusalError
from admitd.protocol.requests import Control
from admitd.protocol.settings import overrides_of, with_overrides

RELOADED = (*SETTINGS, "resource")  # The keys of a configuration that need no restart.

_MOST_ENTRIES = 1000  # In one control.
_MOST_BYTES = 128 * 2**10  # Of a resource's overrides, which every later change journals again.


class LiveSettings:
    def __init__(self, config: Config) -> None:
        self.config = config

    def of_new(self, name: str) -> Settings | None:
        """None for a resource that may take no jobs."""
        return self.config.settings_if_allowed(name)

    def of(self, name: str, resource: Resource, now: int) -> Settings:
        """Raises InputError if its overrides do not go with the configuration."""
        overrides = overrides_of(resource.settings)
        if overrides and resource.is_empty:  # So that closures that are past do not keep it for ever.
            overrides = self._without_past(name, overrides, now)
        return self.under(name, overrides)

    def under(self, name: str, overrides: Overrides | None) -> Settings:
        config = self.config
        if overrides is None or not (overrides.set or overrides.changes):
            return config.settings_of(name)
        given = configured(config, name) | overrides.set
        settings = resolve(given, config.clock, config.limits.waiting_jobs, changes=overrides.changes)
        return with_overrides(settings, overrides)

    def revise(self, name: str, resource: Resource, request: Control, now: int) -> Revision:
        """The settings that a control gives. It changes nothing itself."""
        given = msgspec.to_builtins(configured(self.config, name))
        if request.only_asks:
            return Revision(resource.settings, given)  # They can be read even while they are in conflict.
        try:
            overrides = _with_values(overrides_of(resource.settings) or Overrides(), request)
            if request.close is not None or request.open is not None:
                overrides = self._with_changes(name, overrides, request)
                overrides = self._without_past(name, overrides, _earliest_in_use(resource, now))
            if len(msgspec.json.encode(overrides)) > _MOST_BYTES:
                raise RefusalError("too_large", f"set: a resource's overrides may have {_MOST_BYTES} bytes")
            settings = self.under(name, overrides)
        except InputError as error:
            raise RefusalError("bad_request", str(error)) from None
        return Revision(settings, given)

    def _with_changes(self, name: str, overrides: Overrides, request: Control) -> Overrides:
        hours, zone = self._hours_and_zone(name, overrides)
        changes: dict[Any, None] = dict.fromkeys(overrides.changes)
        for field, setting, given in (("close", "closed", request.close), ("open", "open", request.open)):
            entries = [given] if isinstance(given, str) else given or []
            if len(entries) > _MOST_ENTRIES:
                raise InputError(f"{field}: give at most {_MOST_ENTRIES:,} at a time")
            for entry in entries:
                try:
                    end_of(entry, hours, zone)
                except InputError as error:
                    raise InputError(f"{field}: {error}") from None
                changes.pop((setting, entry), None)  # The last entry wins, so a repeat moves to the end.
                changes[setting, entry] = None
        return replace(overrides, changes=list(changes))

    def _without_past(self, name: str, overrides: Overrides, since: int) -> Overrides:
        hours, zone = self._hours_and_zone(name, overrides)
        to_come = [change for change in overrides.changes if end_of(change[1], hours, zone) > since]
        return replace(overrides, changes=to_come)

    def _hours_and_zone(self, name: str, overrides: Overrides) -> tuple[str | None, str | None]:
        given = configured(self.config, name) | overrides.set
        hours_and_zone = {setting: given.get(setting) for setting in ("hours", "zone")}
        resolve(hours_and_zone, self.config.clock)
        return hours_and_zone["hours"], hours_and_zone["zone"]


def configured(config: Config, name: str) -> dict[str, Any]:
    """What the file, the variables and the flags say of a resource, but for the defaults."""
    given = {setting: getattr(config, setting) for setting in SETTINGS} | config.resource.get(name, {})
    return {setting: value for setting, value in given.items() if value != DEFAULTS[setting]}


def readings_of_hours(config: Config) -> Iterator[tuple[str, Week]]:
    """Each `hours` as it is understood, after the path of its table."""
    tables: dict[str, dict[str, Any]] = {"": {"hours": config.hours}} | {
        f"resource.{name}.": own for name, own in config.resource.items()
    }
    return ((path, read_week(table["hours"])) for path, table in tables.items() if table.get("hours"))


def reloaded(running: Config, read: Config) -> tuple[Config, list[str]]:
    """The running configuration with the resource settings that were read, and what needs a restart."""
    config = replace(running, **{key: getattr(read, key) for key in RELOADED})
    return config, [key for key in Config.__struct_fields__ if getattr(config, key) != getattr(read, key)]


def _with_values(overrides: Overrides, request: Control) -> Overrides:
    values, unset = request.set or {}, request.unset or []
    for field, names in (("set", values), ("unset", unset)):
        if unknown := [name for name in names if name not in SETTINGS]:
            raise InputError(f"{field}: {_not_a_resource_setting(unknown[0])}")
    if both := [name for name in values if name in unset]:
        raise InputError(f"unset: {both[0]} is also in set; give it in only one of them")
    if nulls := [name for name, value in values.items() if value is None]:
        raise InputError(f"{nulls[0]}: give a value, or name it in unset")
    if values.get("rules") in (1, "1"):
        raise InputError("rules: under 1 no control could change it back; set it in the configuration")
    named = {*values, *unset}
    return Overrides(
        {name: value for name, value in overrides.set.items() if name not in named} | values,
        [change for change in overrides.changes if change[0] not in named],
    )


def _not_a_resource_setting(name: str) -> str:
    if name in Config.__struct_fields__:
        return f"{name} is the daemon's setting, not a resource's; change the configuration and restart"
    return not_a_setting(name[:100], SETTINGS)


def _earliest_in_use(resource: Resource, now: int) -> int:
    """Runs and hand-overs are measured in open time, so a closure counts until they have ended."""

    def beginnings() -> Iterator[int]:
        yield now
        for lane in resource.lanes:
            if lane.state.run:
                yield lane.state.run.start
            if lane.state.ready:
                yield lane.state.ready.since

    return min(beginnings())
