"""Acting on experience: which jobs to take, and which to run first. Both ask a lane's cautious tree."""

from itertools import islice

from msgspec.structs import replace

from admitd.core.job import Job, Offer, Terms, key
from admitd.core.lane import Lane
from admitd.core.opening import Opening
from admitd.core.resource import Resource
from admitd.core.tree import INFINITY, WorkTree

_SEARCH_ROUNDS = 8
_LOOK_AHEAD_JOBS = 16
_RETRY_US = 250_000
_RETRY_PARTS = 8


class Caution:
    """For one batch. An empty lane is never wary for long, so experience cannot refuse everything."""

    def __init__(self, resource: Resource) -> None:
        self._experience = resource.experience
        self._margin = resource.experience.margin(resource.settings.confidence)
        self._gambles = resource.experience.gambles
        self._margins: dict[int, int] = {}  # By due time: every lane asks for the same one.
        self._starts: dict[Opening, int] = {}
        self._overhead = resource.settings.overhead
        self._calendar = resource.calendar
        self._now = resource.calendar.open_time(resource.now)

    def expected(self, offer: Offer) -> int:
        return self._experience.expected(offer.terms.kind, offer.duration + self._overhead)

    def room(self, opening: Opening, offer: Offer) -> int:
        """The most expected work that fits by the offer's deadline, and leaves every job its margin."""
        due = offer.due - self._margin_of(offer)
        return _cautious(opening.lane).room(offer.deadline, due) - self._start(opening)

    def safest(self, openings: list[Opening], offer: Offer) -> tuple[Opening, int]:
        """The lane with room for the longest job of this kind, as declared and as expected, and its work."""
        best, most, too_little = openings[0], -INFINITY, -INFINITY
        for opening in openings:
            longest = opening.room(offer)
            if longest >= most and not self._takes_any(opening.lane):
                room = self.room(opening, offer)
                if room <= too_little:
                    continue
                allowed = self._experience.longest(offer.terms.kind, room)
                if allowed < most:
                    too_little = room
                longest = min(longest, allowed)
            if longest > most or (longest == most and opening.is_freer_than(best)):
                best, most = opening, longest
        return best, most

    def terms(self, opening: Opening, offer: Offer, granted: int) -> Terms:
        work = granted + self._overhead
        expected = self._experience.expected(offer.terms.kind, work)
        margin = self._margin_of(offer)
        if opening.start + expected > offer.due - margin:  # It got in only because the lane is empty.
            margin = 0
        return replace(offer.terms, padding=expected - work, margin=margin)

    def earliest_deadline(self, openings: list[Opening], offer: Offer) -> int:
        """A deadline by which some lane would take the offer."""
        expected, earliest, too_late = self.expected(offer), INFINITY, INFINITY
        for opening in openings:
            deadline = opening.earliest_deadline(offer.duration + self._overhead)
            if deadline < earliest and not self._takes_any(opening.lane):
                tree, need = _cautious(opening.lane), self._start(opening) + expected
                need += self._slip(offer, need)
                deadline = max(deadline, tree.last_tight(need))
                finish = need + tree.work_through(deadline, INFINITY)
                if finish >= too_late:
                    continue
                if self._deadline_for(finish) >= earliest:
                    too_late = finish
                    continue
                deadline = self._first_with_margin(tree, need, deadline)
            earliest = min(earliest, deadline)
        return earliest

    def _slip(self, offer: Offer, need: int) -> int:
        """A retry takes a moment, in which a job may overrun, or end and widen the margin."""
        if offer.reason in ("limit", "all_or_none"):  # Its own deadline may do, and must not look too early.
            return 0
        return _RETRY_US + (need - self._now) // _RETRY_PARTS

    def _first_with_margin(self, tree: WorkTree, need: int, deadline: int) -> int:
        """Search on from a deadline. Each later one has more work before it."""
        for _ in range(_SEARCH_ROUNDS):
            enough = self._deadline_for(need + tree.work_through(deadline, INFINITY))
            if enough <= deadline:
                return deadline
            deadline = enough
        return max(deadline, self._deadline_for(need + tree.total_work()))

    def _takes_any(self, lane: Lane) -> bool:
        return self._gambles and lane.state.run is None and not lane.has_waiting()

    def _margin_of(self, offer: Offer) -> int:
        if offer.due not in self._margins:
            self._margins[offer.due] = self._margin.within(offer.due - self._now)
        return self._margins[offer.due]

    def _deadline_for(self, finish: int) -> int:
        return self._calendar.reaches(self._now + self._margin.lead_for(finish - self._now))

    def _start(self, opening: Opening) -> int:
        """When the lane should be free. A job that has overrun is expected to overrun as much again."""
        run = opening.lane.state.run
        if run is None:
            return opening.start
        if opening not in self._starts:
            finish = self._calendar.open_time(run.finish) + run.terms.padding
            self._starts[opening] = max(opening.start, self._now + abs(finish - self._now))
        return self._starts[opening]


def first_to_run(resource: Resource, lane: Lane) -> Job:
    """A lane's first job, unless that is lost already and would endanger one that can still be saved.

    Lost jobs stay in the trees, so new promises leave time for them, and their turn comes.
    """
    first = lane.in_order[0]
    if not resource.is_cautious:
        return first
    calendar, now = resource.calendar, resource.open_origin(lane)

    def is_lost(job: Job) -> bool:
        return now + job.duration + resource.settings.overhead > calendar.open_time(job.deadline)

    if not is_lost(first):
        return first
    for job in islice(lane.in_order.irange(key(calendar.reaches(now), -1)), _LOOK_AHEAD_JOBS):
        if not is_lost(job):
            due = calendar.open_time(job.deadline) - job.terms.margin
            return job if _cautious(lane).room(job.deadline, due) < now else first
    return first


def _cautious(lane: Lane) -> WorkTree:
    assert lane.cautious is not None
    return lane.cautious
