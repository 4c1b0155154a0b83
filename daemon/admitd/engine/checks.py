"""The refusals that any kind of request can meet: for its resource, its time, or the size of its answers."""

from collections.abc import Callable

from admitd.core.resource import Resource
from admitd.core.settings import Settings
from admitd.engine.step import Message
from admitd.protocol.errors import RefusalError
from admitd.protocol.requests import Limits, Query, Request
from admitd.protocol.times import parse_instant
from admitd.protocol.topics import NAME_RULE, is_name
from admitd.protocol.wording import quoted

SettingsFor = Callable[[str], Settings | None]  # None for a resource that may take no jobs.


def new_resource(name: str, settings_for: SettingsFor, existing: int, limits: Limits) -> Resource:
    if not is_name(name):
        raise RefusalError(
            "bad_resource", f"the topic: {quoted(name)} is not a resource name; use {NAME_RULE}"
        )
    settings = listed_settings(name, settings_for)
    if existing >= limits.resources:
        raise RefusalError(
            "too_many_resources",
            f"the topic: there are {existing} resources; use one, or raise limits.resources",
        )
    return Resource.new(settings)


def listed_settings(name: str, settings_for: SettingsFor) -> Settings:
    settings = settings_for(name)
    if settings is None:
        raise RefusalError(
            "unknown_resource", f"the topic: {name} is not in the configuration; add [resource.{name}]"
        )
    return settings


def time_of(request: Request, resource: Resource, now: int, any_time: bool) -> int:
    """When a request that arrived at `now` takes effect. That is never before the resource's own time."""
    if isinstance(request, Query) or request.at is None:
        return max(now, resource.now) if resource.settings.clock == "wall" else resource.now
    if resource.settings.clock == "wall" and not any_time:
        raise RefusalError(
            "bad_request", "at: this daemon keeps wall time; leave it out, or serve with --clock logical"
        )
    try:
        return max(parse_instant(request.at, wall_clock=False), resource.now)
    except ValueError as error:
        raise RefusalError("bad_request", f"at: {error}") from None


def require_carried(answers: list[Message], largest: int) -> None:
    for kind, answer in answers:
        if len(answer) > largest:
            raise RefusalError(
                "too_large",
                f"its {kind} would have {len(answer)} bytes, and the broker carries at most {largest}; "
                "send or ask for fewer jobs at a time",
            )
