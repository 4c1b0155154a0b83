"""Certificates: an interval in which more work must be done than there is time for."""

from itertools import islice

from admitd.core.job import Job, Offer, key
from admitd.core.paper.bounds import INFINITY
from admitd.core.plan.fit import Opening

_JOBS_BEFORE = 64  # Of an ordered lane, around the offer's release, among which an interval is looked for.
_JOBS_AFTER = 192
_STARTS_TRIED = 8


def certify(opening: Opening, offer: Offer) -> None:
    """For an offer that does not fit a lane in EDF order. The tree knows the time that it would overbook."""
    lane = opening.lane
    gap = lane.tree.room(offer.deadline, offer.due)
    offer.lane, offer.since = lane.index, 0
    offer.threshold = lane.tree.bottleneck(offer.deadline, offer.due, gap)
    offer.excess = opening.start + lane.cost(offer.length) - gap
    offer.demand = lane.measure.calendar.open_time(offer.threshold) - opening.start + offer.excess


def prove(opening: Opening, offer: Offer) -> bool:
    """Certify that no order of this lane's jobs could hold the offer, if a short search can show that."""
    if opening.is_edf_for(offer):
        certify(opening, offer)
        return offer.excess > 0
    lane, calendar = opening.lane, opening.lane.measure.calendar
    jobs, least_start, end_before = _near(opening, offer)
    releases = sorted({job.not_before() for job in jobs if job.not_before() < offer.not_before}, reverse=True)
    jobs.sort(key=_deadline)
    for since in [offer.not_before, *releases[:_STARTS_TRIED], 0]:
        start = max(opening.start, calendar.open_time(since))
        if start < least_start:
            continue
        if start == opening.start:
            since = 0
        demand, threshold = lane.cost(offer.length), offer.deadline
        for place in range(len(jobs) + 1):
            job = jobs[place] if place < len(jobs) else None
            if job is None or job.deadline > threshold:
                due = calendar.open_time(threshold)
                if due >= end_before:
                    break
                if start + demand > due:
                    offer.lane, offer.since, offer.threshold = lane.index, since, threshold
                    offer.demand, offer.excess = demand, start + demand - due
                    return True
            if job is not None:
                threshold = max(threshold, job.deadline)
                if since == 0 or calendar.open_time(job.not_before()) >= start:
                    demand += lane.cost(job.length())
    return False


def _near(opening: Opening, offer: Offer) -> tuple[list[Job], int, int]:
    """Some neighbours in the plan, and the open times within which an interval can hold no other job."""
    lane, in_order = opening.lane, opening.lane.in_order
    behind, _ = opening.gaps(False, offer.release, None).last_undelayed().neighbours()
    middle = 0 if behind is None else in_order.bisect_left(key(behind[0], behind[1]))
    first, end = max(0, middle - _JOBS_BEFORE), middle + _JOBS_AFTER
    least_start = opening.finish_of(in_order[first - 1], False) + 1 if first else 0
    end_before = INFINITY
    if end < len(in_order):  # A later job is due after it ends, unless it is late.
        end_before = opening.finish_of(in_order[end], False) if lane.tree.slack() >= opening.start else 0
    return list(islice(in_order.islice(first), end - first)), least_start, end_before


def _deadline(job: Job) -> int:
    return job.deadline
