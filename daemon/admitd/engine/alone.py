"""One batch on a resource that has had no other, with no messages to decode and nothing to record."""

from admitd.core import lifecycle
from admitd.core.admission import admit
from admitd.core.events import Progress
from admitd.core.resource import Resource
from admitd.core.settings import Settings
from admitd.engine.decisions import decision_of
from admitd.protocol.answers import Decision
from admitd.protocol.offers import to_offers
from admitd.protocol.requests import WIDEST_LIMITS, Submit


def decide_alone(name: str, settings: Settings, request: Submit, now: int) -> Decision:
    """What the engine would answer. Raises RefusalError."""
    resource = Resource.new(settings)
    offers = to_offers(request.jobs, now, False, WIDEST_LIMITS)
    lifecycle.advance(resource, now, Progress(None))
    outcome = admit(resource, offers, request.mode, request.max_accept, request.replace)
    return decision_of(name, resource, 0 if request.dry_run else 1, request, outcome)
