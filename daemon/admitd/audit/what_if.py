"""The settings of a what-if: the recorded ones, under the replay's flags or another file."""

from collections.abc import Collection, Iterable
from datetime import timedelta

from msgspec.structs import replace

from admitd.config import Config
from admitd.config.overrides import LiveSettings
from admitd.config.resources import SETTINGS
from admitd.config.week import ALWAYS
from admitd.core.calendar import HORIZON_US, Hours, Span
from admitd.core.errors import InputError
from admitd.core.settings import Settings
from admitd.protocol.answers import Overrides
from admitd.protocol.settings import overrides_of
from admitd.protocol.times import EPOCH

_CALENDAR = ("hours", "zone", "closed", "open")
_PLAIN = Settings()


def settings(
    name: str, recorded: Settings, config: Config, flagged: Collection[str], replaces_file: bool
) -> Settings:
    """`config` has the values of the `flagged` settings. The rules stay, unless one needs later rules."""
    chosen = (_under_other_file if replaces_file else _under_flags)(name, recorded, config, set(flagged))
    in_use = [
        each for each in SETTINGS if hasattr(chosen, each) and getattr(chosen, each) != getattr(_PLAIN, each)
    ]
    in_use += ["open"] * bool(chosen.hours and chosen.hours.open)
    newest = max(in_use, key=lambda each: SETTINGS[each].since, default="rules")
    if SETTINGS[newest].since > chosen.rules and "rules" in flagged:
        raise InputError(
            f"--rules: {name} has the setting {newest}, which needs rules {SETTINGS[newest].since}"
        )
    return replace(chosen, rules=max(chosen.rules, SETTINGS[newest].since))


def _under_other_file(name: str, recorded: Settings, config: Config, flagged: set[str]) -> Settings:
    """What an operator had changed wins over this file, as it did over the daemon's."""
    overrides = overrides_of(recorded) or Overrides()
    values = {setting: value for setting, value in overrides.set.items() if setting not in flagged}
    changes = [change for change in overrides.changes if change[0] not in flagged]
    given = LiveSettings(config).under(name, Overrides(values, changes))
    return replace(
        given, rules=given.rules if "rules" in flagged else recorded.rules, overrides=recorded.overrides
    )


def _under_flags(name: str, recorded: Settings, config: Config, flagged: set[str]) -> Settings:
    """A flag is read beside the recorded settings that it depends on."""
    if "lanes" in flagged and "machines" not in flagged and recorded.machines:
        raise InputError(f"--lanes: {name} has machines; give --machine for each kind instead")
    kept: dict[str, object] = {"execution": recorded.execution}
    hours, changes_exceptions = recorded.hours, bool(flagged & {"closed", "open"})
    if hours:
        kept |= {"hours": hours.text or None, "zone": hours.zone}
    if hours and changes_exceptions:
        kept |= {"closed": _intervals(hours.closed), "open": _intervals(hours.open)}
    given = replace(config, **{field: kept[field] for field in kept.keys() - flagged}).settings_of(name)
    if hours and not changes_exceptions:
        given = replace(given, hours=_with_exceptions_of(hours, given.hours))
    fields = {"hours" if field in _CALENDAR else field for field in flagged}
    fields |= {"lanes"} if "machines" in flagged else set()
    return replace(recorded, **{field: getattr(given, field) for field in fields})


def _with_exceptions_of(recorded: Hours, other: Hours | None) -> Hours | None:
    if other is None and recorded.closed:
        other = replace(recorded, text="", week=ALWAYS.spans)
    return other and replace(other, closed=recorded.closed, open=recorded.open)


def _intervals(spans: Iterable[Span]) -> list[str]:
    def written(time: int) -> str:
        return (EPOCH + timedelta(microseconds=min(time, HORIZON_US - 1))).isoformat()

    return [f"{written(start)}/{written(end)}" for start, end in spans]
