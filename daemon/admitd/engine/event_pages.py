"""Renders a step's events as messages."""

from msgspec.json import encode
from msgspec.structs import replace

from admitd.core.events import Event
from admitd.core.resource import Resource
from admitd.engine import views
from admitd.engine.step import Conditions, Message
from admitd.protocol import answers
from admitd.protocol.answers import VERSION, Events
from admitd.protocol.settings import rules_of
from admitd.protocol.times import seconds

EVENTS_PER_MESSAGE = 1000


def heading(
    name: str, resource: Resource, request_id: str | None, conditions: Conditions, restated: bool
) -> Events:
    """The step's first message, but for its events. `restated` says that the settings have just been set."""
    rules = rules_of(resource.settings, restated or resource.seq <= 1)
    first = Events(VERSION, name, resource.seq, seconds(resource.now), [], request_id, rules)
    first.lost, first.limit = conditions.lost, conditions.limit
    first.rewound, first.spared = conditions.rewound, conditions.spared
    first.bad_result = conditions.bad_result
    return first


def render(
    first: Events, resource: Resource, events: list[Event], page: int | None, largest: int | None
) -> tuple[list[Message], int | None]:
    """Also returns the events to a message, if that is not the usual number."""
    rendered = [_rendered(resource, event, first.reordered) for event in events]
    size = page or EVENTS_PER_MESSAGE
    while True:
        payloads = [encode(replace(first, events=rendered[:size]))]
        for start in range(size, len(rendered), size):
            later = rendered[start : start + size]
            payloads.append(
                encode(
                    Events(VERSION, first.resource, first.seq, first.at, later, first.request, first.settings)
                )
            )
        if largest is None or size == 1 or max(map(len, payloads)) <= largest:
            return [("event", payload) for payload in payloads], None if size == EVENTS_PER_MESSAGE else size
        size //= 2


def _rendered(resource: Resource, event: Event, reordered: list[int]) -> answers.Event:
    is_late = event.type == "at_risk" or (event.late_by and resource.version.states_late_endings)
    late_by, result = seconds(event.late_by) if is_late else None, views.result_of(event.result)
    lane = None if event.lane is None else views.shown_lane(resource.settings, event.lane)
    rendered = answers.Event(
        event.type, event.job, seconds(event.at), late_by, lane, event.worker, event.detail
    )
    rendered.result, rendered.by_hand = result, event.by_hand
    if event.type in ("moved", "requeued") and (job := resource.waiting.by_id.get(event.job)):
        rendered.position = views.position_of(resource, job, reordered)
    return rendered
