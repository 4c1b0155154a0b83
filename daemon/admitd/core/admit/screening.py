"""What can be said of a batch before any scan."""

from admitd.core.job import PLAIN, Offer
from admitd.core.plan.fit import Opening, count_in_open_time, opening_of
from admitd.core.resource import Resource


def screen(resource: Resource, offers: list[Offer], replacing: bool, openings: list[Opening]) -> bool:
    """Reject what no scan could accept. Returns whether the jobs are all the paper's kind."""
    running = {lane.state.run.id for lane in resource.lanes if lane.state.run}
    is_plain, lacking = True, {}
    for offer in offers:
        count_in_open_time(resource, offer)
        waiting = resource.waiting.by_id.get(offer.id)
        offer.replaces = waiting if replacing else None
        if offer.deadline < resource.now:
            offer.reason = "expired"
        elif offer.id in running or waiting is not offer.replaces:
            offer.reason = "duplicate"
        elif offer.needs is not None:
            if offer.needs not in lacking:
                lacking[offer.needs] = _why_no_lane(resource, openings, offer.needs)
            offer.reason = lacking[offer.needs]
        if offer.not_before or offer.needs is not None or (offer.terms is not PLAIN and offer.terms.after):
            is_plain = False
        if offer.replaces is not None and offer.id in resource.waiting.successors:
            is_plain = False
    return is_plain


def _why_no_lane(resource: Resource, openings: list[Opening], needs: frozenset[str]) -> str | None:
    if any(opening.lane.can_run(needs) for opening in openings):
        return None
    lanes = resource.lanes[: resource.settings.lanes]
    return "no_worker" if any(lane.can_run(needs) for lane in lanes) else "no_machine"


def last_resorts(resource: Resource, openings: list[Opening], offers: list[Offer]) -> list[Opening]:
    """The lanes of each machine that has no worker, where the batch needs that one or follows a job there."""
    if resource.settings.require_worker or not any(offer.needs or offer.terms.after for offer in offers):
        return []
    staffed = {opening.lane.measure.machine for opening in openings}
    lanes = [
        lane for lane in resource.lanes[: resource.settings.lanes] if lane.measure.machine not in staffed
    ]
    resorts = [opening_of(resource, lane) for lane in lanes]
    for opening in resorts:
        opening.last_resort = True
    return resorts


def are_alike_and_in_edf_order(openings: list[Opening]) -> bool:
    first = openings[0]
    for opening in openings:
        if opening.lane.is_ordered() or opening.lane.measure.speed != first.lane.measure.speed:
            return False
    return True
