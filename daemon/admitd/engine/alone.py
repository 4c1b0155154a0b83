"""One batch on a resource that has had no other, with no messages to decode and nothing to record."""

from admitd.core.admit.batch import Batch, admit
from admitd.core.errors import InputError
from admitd.core.resource import Resource
from admitd.core.settings import Settings
from admitd.engine.decisions import decision_of
from admitd.protocol.answers import Decision
from admitd.protocol.errors import RefusalError
from admitd.protocol.offers import to_offers
from admitd.protocol.requests import WIDEST_LIMITS, Submit, require_old_fields


def decide_alone(name: str, settings: Settings, request: Submit, now: int) -> Decision:
    """What the engine would answer. Raises RefusalError."""
    resource = Resource.new(settings)
    resource.now = now
    if not resource.version.takes_new_fields:
        require_old_fields(request)
    offers = to_offers(request.jobs, now, False, WIDEST_LIMITS)
    try:
        slices = admit(resource, Batch(offers, request.mode, request.max_accept, request.replace))
        while True:
            next(slices)
    except InputError as error:
        raise RefusalError("bad_request", str(error)) from None
    except StopIteration as end:
        return decision_of(name, resource, 0 if request.dry_run else 1, request, end.value)
