"""Whether a job fits a lane. Admission, moves, steals and retries all ask here."""

from admitd.core.job import Job, Offer, Terms
from admitd.core.paper.bounds import INFINITY, MAGNITUDE_LIMIT
from admitd.core.plan.lane import Lane
from admitd.core.plan.lane_state import Run
from admitd.core.resource import Resource


class Opening:
    """A lane as a newcomer finds it: free from `origin`, which is `start` in open time."""

    def __init__(self, resource: Resource, lane: Lane, origin: int) -> None:
        self.lane = lane
        self.origin = origin
        self.start = resource.calendar.open_time(origin)
        self.idle = lane.is_idle()  # Before anything was tried on it.
        self._now = resource.now
        self._expected_start = -1

    # By declared times.

    def fits(self, offer: Offer, work: int) -> bool:
        """Whether this much work, due with the offer, leaves every job on time. The paper's query.

        A deadline before the origin has as much open time, if both lie in one closure.
        """
        return offer.deadline >= self.origin and self.lane.tree.admits(
            offer.deadline, offer.due, self.start + work
        )

    def room(self, offer: Offer) -> int:
        """The most work that fits by the offer's deadline. Negative if that, or a later promise, is lost."""
        return self.lane.tree.room(offer.deadline, offer.due) - self.start

    def earliest_deadline(self, work: int) -> int:
        """The first by which this much work fits."""
        tree, need = self.lane.tree, self.start + work
        need += tree.work_through(tree.last_tight(need), INFINITY)
        return max(self.origin, self.lane.measure.calendar.reaches(need))

    def certify(self, offer: Offer) -> None:
        """Give an offer that does not fit the time that it would overbook."""
        tree = self.lane.tree
        gap = tree.room(offer.deadline, offer.due)
        offer.lane = self.lane.index
        offer.threshold = tree.bottleneck(offer.deadline, offer.due, gap)
        offer.excess = self.start + self.lane.cost(offer.duration) - gap
        offer.demand = self.lane.measure.calendar.open_time(offer.threshold) - self.start + offer.excess

    # By expected times.

    def expected_start(self) -> int:
        """When the lane should be free. A job that has overrun is expected to overrun as much again."""
        if self._expected_start < 0:
            run, calendar = self.lane.state.run, self.lane.measure.calendar
            self._expected_start = self.start
            if run is not None:
                now, finish = (
                    calendar.open_time(self._now),
                    calendar.open_time(run.finish) + run.terms.padding,
                )
                self._expected_start = max(self.start, now + abs(finish - now))
        return self._expected_start

    def expected_room(self, offer: Offer, margin: int) -> int:
        """The most expected work that fits so long before the deadline, and leaves every job its margin."""
        return self.lane.expected.room(offer.deadline, offer.due - margin) - self.expected_start()

    # By both, for a job that is promised already.

    def spare_for(self, offer: Offer, harmless: bool, on_time: bool) -> int:
        """The room left beside a promise that moves here, which is negative if it does not fit as declared.

        By expected times, it may also have to be `harmless` to the others' margins, and itself `on_time`.
        """
        work = self.lane.cost(offer.duration)
        spare = self.room(offer) - work
        if spare >= 0 and harmless:
            due = offer.due if on_time else MAGNITUDE_LIMIT
            expected_room = self.lane.expected.room(offer.deadline, due) - self.expected_start()
            if expected_room < work + self._padding(offer.terms):
                return -1
        return spare

    def can_run_first(self, job: Job) -> bool:
        """Whether the promises that a job would overtake here, by starting now, would all be kept."""
        lane = self.lane
        finish, deadline = (
            self.start + lane.cost(job.duration),
            job.deadline if job.lane == lane.index else INFINITY,
        )
        return lane.tree.slack_before(deadline, job.ticket) >= finish and lane.expected.slack_before(
            deadline, job.ticket
        ) >= finish + self._padding(job.terms)

    def is_in_danger(self, job: Job) -> bool:
        """Whether one of the lane's own jobs is expected to be late."""
        finish = self.expected_start() + self.lane.expected.work_through(job.deadline, job.ticket)
        return finish > self.lane.measure.calendar.open_time(job.deadline)

    def _padding(self, terms: Terms) -> int:
        return terms.padding if self.lane.measure.learns else 0

    def is_freer_than(self, other: "Opening") -> bool:
        """Settles ties in room, which does not show an overrun, or work that is due much later."""
        if (self.lane.state.run is None) != (other.lane.state.run is None):
            return self.lane.state.run is None
        return self.lane.tree.total_work() < other.lane.tree.total_work()


def opening_of(resource: Resource, lane: Lane) -> Opening:
    return Opening(resource, lane, resource.origin(lane))


def open_to_jobs(resource: Resource) -> list[Opening]:
    return [opening_of(resource, lane) for lane in resource.open_lanes()]


def offer_of(resource: Resource, job: Job | Run) -> Offer:
    """A promise, as another lane sees it."""
    offer = Offer(job.id, job.duration, job.deadline, job.data, job.terms)
    offer.due = resource.calendar.open_time(job.deadline)
    return offer


class Fit:
    """Fitting offers among some lanes, by declared times. A subclass asks for more."""

    def __init__(self, openings: list[Opening], reason: str) -> None:
        self.openings = openings
        self.reason = reason  # For an offer that fits none of them.
        self.trials = 0  # Of an offer on a lane, so far.
        self._samples = [openings]
        self._turn = 0

    def sample(self, lanes: int) -> None:
        """From now on compare only about so many lanes for an offer, and other ones for the next."""
        count = max(1, len(self.openings) // lanes)
        self._samples = [self.openings[first::count] for first in range(count)]

    def choose(self, offer: Offer, also: Opening | None) -> Opening:
        """The lane with the most room. A sample has the one that is `also` given added to it."""
        if len(self._samples) == 1:
            return self.roomiest(self.openings, offer)
        self._turn = (self._turn + 1) % len(self._samples)
        compared = self._samples[self._turn]
        return self.roomiest(compared if also is None else [*compared, also], offer)

    def roomiest(self, openings: list[Opening], offer: Offer) -> Opening:
        best = openings[0]
        self.trials += len(openings)
        if len(openings) > 1:
            most = -INFINITY
            for opening in openings:
                work = self.most_work(opening, offer, most)
                if work > most or (work == most and opening.is_freer_than(best)):
                    best, most = opening, work
        return best

    def holds(self, opening: Opening, offer: Offer, duration: int) -> bool:
        return opening.fits(offer, opening.lane.cost(duration))

    def most_work(self, opening: Opening, offer: Offer, to_beat: int) -> int:
        """The most that the offer could declare on this lane. Below `to_beat`, it need not be exact."""
        return opening.room(offer)

    def longest(self, opening: Opening, offer: Offer) -> int:
        """The longest duration that would fit in the offer's place, or 0."""
        return max(0, opening.lane.duration_within(self.most_work(opening, offer, -INFINITY)))

    def earliest_deadline(self, offer: Offer) -> int:
        """A deadline by which one of the lanes last compared would take the offer."""
        earliest = INFINITY
        for opening in self._samples[self._turn]:
            earliest = min(earliest, opening.earliest_deadline(opening.lane.cost(offer.duration)))
        return earliest

    def work(self, opening: Opening, offer: Offer) -> int:
        """How much of `room` the offer takes."""
        return opening.lane.cost(offer.duration)

    def room(self, opening: Opening, offer: Offer) -> int:
        return opening.room(offer)

    def terms(self, opening: Opening, offer: Offer) -> Terms:
        """Those on which a lane takes what is granted of the offer."""
        return offer.terms
