"""What an operator's change or a record of work has done: the settings, and the promises that are late."""

import json
from collections.abc import Iterator, Sequence
from typing import Any

from admitd.config.resources import DEFAULTS, SETTINGS
from admitd.config.week import read_week
from admitd.display.notation import Notation
from admitd.display.terminal import print_line, print_table
from admitd.protocol.answers import ControlReply, Overrides, ReportReply, Rules
from admitd.protocol.wording import counted


def print_outcome(
    reply: ControlReply | ReportReply, dry_run: bool, facts: Sequence[str] | Iterator[str]
) -> None:
    if dry_run:
        print_line("Dry run: nothing has changed.", "bold")
    for fact in facts:
        print_line(fact)
    count, shed = reply.at_risk or 0, reply.shed
    if shed:
        print_line(f"{'Would be shed' if dry_run else 'Shed'}: {', '.join(shed)}.", "bold red")
    if dropped := reply.dropped:
        verb = "Would end" if dry_run else "Ended"
        lack = "a machine or a predecessor" if isinstance(reply, ControlReply) else "a predecessor"
        print_line(f"{verb} for want of {lack}: {', '.join(dropped)}.", "bold red")
    if not count:
        print_line(f"No {'other ' * bool(shed or dropped)}promise {'would be' if dry_run else 'is'} late.")
        return
    verb = "would be" if dry_run else "is" if count == 1 else "are"
    print_line(f"{counted(count, 'promise')} {verb} late:", "bold red")
    notation = Notation(reply.at).under(reply.settings)
    for late in reply.late:
        print_line(f"  {late.job}, by {notation.rough_length(late.late_by, up=True)}")
    if count > len(reply.late):
        print_line(f"  and {count - len(reply.late):,} more")


def print_settings(reply: ControlReply) -> None:
    settings = [(name, *_value_and_source(reply, name)) for name in SETTINGS]
    settings += [
        (setting, entry, "admitd close" if setting == "closed" else "admitd open")
        for setting, entry in (reply.overrides or Overrides()).changes
    ]
    width = max(len(source) for _, _, source in settings)
    print_line(f"The settings of {reply.resource}:", "bold")
    rows = [[name, f"{source:<{width}}  {value}"] for name, value, source in settings]
    print_table(["setting", f"{'from':<{width}}  value"], rows, "bold green", prose=True)
    print_week(reply.settings)


def print_week(rules: Rules | None) -> None:
    if rules and rules.hours:
        week = read_week(rules.hours)
        for line in (f"The week is {week} ({rules.zone}).", *week.notes):
            print_line(line)
        for warning in week.warnings:
            print_line(warning, "bold red")


def describe_settings(reply: ControlReply, names: Sequence[str]) -> Iterator[str]:
    for name in names:
        value, source = _value_and_source(reply, name)
        yield f"{reply.resource}: {name} = {value}" + f" ({source})" * (source != "override")


def describe_entries(
    reply: ControlReply, setting: str, entries: Sequence[str], until: float | None = None
) -> Iterator[str]:
    """Of a `close` or an `open`. A closure from now on is told by when it lasts `until`."""
    kept, rules = (reply.overrides or Overrides()).changes, reply.settings or Rules()
    for entry in entries:
        if until is not None:
            end = Notation(reply.at).under(rules).rough_time(until, 60, up=True)
            yield f"{reply.resource}: closed until {end}"
        elif (setting, entry) not in kept:
            yield f"{reply.resource}: {entry} is past, so it changes nothing"
        elif setting == "open" and ":" not in entry:
            yield f"{reply.resource}: the usual hours on {entry}; for more, open an interval with times"
        else:
            yield f"{reply.resource}: {setting} {entry}" + f" ({rules.zone})" * bool(rules.zone)


def _value_and_source(reply: ControlReply, name: str) -> tuple[str, str]:
    overridden, configured = (reply.overrides or Overrides()).set, reply.configured or {}
    for values, source in ((overridden, "override"), (configured, "file or flag")):
        if name in values:
            return _written(values[name]), source
    if name == "lanes" and reply.settings and reply.settings.machines:
        return str(reply.settings.lanes), "machines"
    follows_others = name in ("lanes", "confidence", "zone")
    value = getattr(reply.settings or Rules(), name) if follows_others else DEFAULTS[name]
    return {"confidence": "off", "hours": "always"}.get(name, "none") if value is None else _written(
        value
    ), "default"


def _written(value: Any) -> str:
    if isinstance(value, list) and all(isinstance(item, str) for item in value):
        return " ".join(value) or "none"
    return value if isinstance(value, str) else json.dumps(value) if value != {} else "none"
