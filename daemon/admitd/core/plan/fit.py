"""Whether a job fits a lane. Admission, moves, steals and retries all ask here.

On a lane in EDF order a plain job has one place, and the answer is the paper's. Otherwise it is that of the
roomiest gap.
"""

from msgspec.structs import replace

from admitd.core.job import UNPINNED, Job, Offer, Terms
from admitd.core.paper.bounds import INFINITY, MAGNITUDE_LIMIT
from admitd.core.plan.gaps import Gap
from admitd.core.plan.lane import Lane
from admitd.core.plan.lane_state import Run
from admitd.core.plan.lane_tree import Key, Neighbours
from admitd.core.resource import Resource

_ROUNDS_OF_SAMPLES = 16  # In one scan, so that each lane gets its share of the short jobs and of the long.


class Opening:
    """A lane as a newcomer finds it: free from `origin`, which is `start` in open time."""

    def __init__(self, resource: Resource, lane: Lane, origin: int) -> None:
        self.lane = lane
        self.origin = origin
        self.start = resource.calendar.open_time(origin)
        self.idle = lane.is_idle()  # Before anything was tried on it.
        self.last_resort = False  # It has no worker, and takes only jobs that no other lane can run.
        self._now = resource.now
        self._expected_start = -1

    def is_edf_for(self, offer: Offer) -> bool:
        return offer.not_before == 0 and not self.lane.is_ordered()

    def gaps(self, as_expected: bool, release: int, floor: Key | None) -> Gap:
        if as_expected:
            return Gap(self.lane.expected, self.expected_start(), release, floor)
        return Gap(self.lane.tree, self.start, release, floor)

    def finish_of(self, job: Job, as_expected: bool) -> int:
        """When one of the lane's own jobs ends, in open time."""
        if as_expected:
            return self.lane.expected.finish_through(job.order, job.tie, self.expected_start())
        return self.lane.tree.finish_through(job.order, job.tie, self.start)

    # By declared times.

    def fits(self, offer: Offer, work: int) -> bool:
        """Whether this much work, due with the offer, leaves every job on time.

        A deadline before the origin has as much open time, if both lie in one closure.
        """
        if offer.deadline < self.origin:
            return False
        if self.is_edf_for(offer):
            return self.lane.tree.admits(offer.deadline, offer.due, self.start + work)
        return self.room(offer) >= work

    def room(self, offer: Offer) -> int:
        """The most work that fits by the offer's deadline. Negative if that, or a later promise, is lost."""
        if self.is_edf_for(offer):
            return self.lane.tree.room(offer.deadline, offer.due) - self.start
        gaps = self.gaps(False, offer.release, None)
        return gaps.roomiest(offer.deadline, offer.due, self.lane.cost(offer.length)).room

    def earliest_deadline(self, offer: Offer) -> int:
        """The first by which the offer fits."""
        tree, work = self.lane.tree, self.lane.cost(offer.length)
        if self.is_edf_for(offer):
            finish = self.start + work + tree.work_through(tree.last_tight(self.start + work), INFINITY)
        else:
            finish = self.gaps(False, offer.release, None).first(work).start + work
        return max(self.origin, offer.not_before, self.lane.measure.calendar.reaches(finish))

    # By expected times.

    def expected_start(self) -> int:
        """When the lane should be free.

        A job that has overrun is expected to overrun as much again, and to need all that it declared.
        """
        if self._expected_start < 0:
            run, calendar = self.lane.state.run, self.lane.measure.calendar
            self._expected_start = self.start
            if run is not None:
                now, finish = (
                    calendar.open_time(self._now),
                    calendar.open_time(run.finish) + run.terms.padding,
                )
                self._expected_start = max(self.start, now + abs(finish - now))
                if run.terms.saving and now > finish:
                    declared = calendar.open_time(run.start) + self.lane.cost(run.duration)
                    self._expected_start = max(self._expected_start, declared)
        return self._expected_start

    def expected_room(self, offer: Offer, due: int, work: int) -> int:
        """The most expected work that fits by `due`, with every margin kept. `work` is the offer's own."""
        if self.is_edf_for(offer):
            return self.lane.expected.room(offer.deadline, due) - self.expected_start()
        return self.gaps(True, offer.release, None).roomiest(offer.deadline, due, work).room

    # By both, for a job that is promised already.

    def expected_work(self, length: int, terms: Terms) -> int:
        work = self.lane.cost(length)
        return work + terms.padding if self.lane.measure.learns else work

    def spare_for(self, offer: Offer, harmless: bool, on_time: bool) -> int:
        """The room left beside a promise that moves here, which is negative if it does not fit as declared.

        By expected times, it may also have to be `harmless` to the others' margins, and itself `on_time`.
        """
        spare = self.room(offer) - self.lane.cost(offer.length)
        if spare >= 0 and harmless:
            due = offer.due if on_time or not self.is_edf_for(offer) else MAGNITUDE_LIMIT
            work = self.expected_work(offer.length, offer.terms)
            if self.expected_room(offer, due, work) < work:
                return -1
        return spare

    def place_for(self, offer: Offer, as_expected: bool, due: int, work: int) -> Neighbours | None:
        """Where the room for this work is. If there is none, the first place where it harms no promise."""
        if self.is_edf_for(offer):
            return None
        gap = self.gaps(as_expected, offer.release, None).roomiest(offer.deadline, due, work)
        if gap.room < work:
            gap = self.gaps(as_expected, offer.release, None).first(work)
        return gap.neighbours()

    def can_run_first(self, job: Job) -> bool:
        """Whether the promises that a job would overtake here, by starting now, would all be kept."""
        lane = self.lane
        order = job.order if job.lane == lane.index else INFINITY
        return lane.tree.slack_before(order, job.tie) >= self.start + lane.cost(
            job.length()
        ) and lane.expected.slack_before(order, job.tie) >= self.start + self.expected_work(
            job.length(), job.terms
        )

    def can_pass_the_lost(self, job: Job, ahead: list[Job]) -> bool:
        """As `can_run_first`, for a lane on which some of the jobs `ahead` are blocked and late already."""
        lane, calendar = self.lane, self.lane.measure.calendar
        finish = self.start + self.expected_work(job.length(), job.terms)
        for other in ahead:
            is_late = self.finish_of(other, False) > calendar.open_time(other.deadline)
            if not (is_late and other.terms.blocked_by):
                finish = max(finish, calendar.open_time(other.release)) + lane.cost(other.length())
                if finish > calendar.open_time(other.deadline) and not is_late:
                    return False
        return True

    def is_in_danger(self, job: Job) -> bool:
        """Whether one of the lane's own jobs is expected to be late."""
        return self.finish_of(job, True) > self.lane.measure.calendar.open_time(job.deadline)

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
    """A promise, as a lane that it might go to sees it."""
    terms = job.terms if job.terms.finish_by == UNPINNED else replace(job.terms, finish_by=UNPINNED)
    not_before = 0 if isinstance(job, Run) or job.not_before() <= resource.now else job.not_before()
    offer = Offer(job.id, job.duration, job.deadline, job.data, terms, not_before)
    count_in_open_time(resource, offer)
    return offer


def count_in_open_time(resource: Resource, offer: Offer) -> None:
    offer.due = resource.calendar.open_time(offer.deadline)
    offer.release = resource.calendar.open_time(offer.not_before) if offer.not_before else 0


class Fit:
    """Fitting offers among some lanes, by declared times. A subclass asks for more."""

    def __init__(self, openings: list[Opening], reason: str) -> None:
        self.openings = openings
        self.reason = reason  # For an offer that fits none of them.
        self.as_expected = False  # Which of a lane's trees it goes by.
        self.trials = 0  # Of an offer on a lane, so far.
        self.usual = [opening for opening in openings if not opening.last_resort]
        self._samples = [self.usual]
        self._turn = self._chosen = 0
        self._run = 1
        self._able: dict[frozenset[str], list[Opening]] = {}

    def sample(self, lanes: int, offers: int) -> None:
        """From now on compare only about so many lanes for an offer.

        A sample serves a run of offers, so that its trees stay in the processor's cache.
        """
        count = max(1, len(self.usual) // lanes)
        self._run = max(1, offers // (count * _ROUNDS_OF_SAMPLES))
        self._samples = [self.usual[first::count] for first in range(count)]

    def able(self, offer: Offer) -> list[Opening]:
        """The lanes that have what it needs."""
        if offer.needs is None:
            return self.usual
        if offer.needs not in self._able:
            able = [each for each in self.openings if each.lane.can_run(offer.needs)]
            self._able[offer.needs] = [each for each in able if not each.last_resort] or able
        return self._able[offer.needs]

    def compared(self, offer: Offer) -> list[Opening]:
        return self._samples[self._turn] if offer.needs is None else self.able(offer)

    def choose(self, offer: Offer, also: Opening | None) -> Opening:
        """The lane that the offer leaves most room on. A sample has the one `also` given added to it."""
        if len(self._samples) == 1:
            return self.roomiest(self.able(offer), offer)
        self._chosen += 1
        self._turn = self._chosen // self._run % len(self._samples)
        return self.roomiest(self.compared(offer) if also is None else [*self.compared(offer), also], offer)

    def roomiest(self, openings: list[Opening], offer: Offer) -> Opening:
        best = openings[0]
        self.trials += len(openings)
        if len(openings) > 1:
            most = -2 * MAGNITUDE_LIMIT
            for opening in openings:
                work = opening.lane.cost(offer.length)
                spare = self.most_work(opening, offer, most + work) - work
                if spare > most or (spare == most and opening.is_freer_than(best)):
                    best, most = opening, spare
        return best

    def holds(self, opening: Opening, offer: Offer, length: int) -> bool:
        return opening.fits(offer, opening.lane.cost(length))

    def most_work(self, opening: Opening, offer: Offer, to_beat: int) -> int:
        """The most that the offer could declare on this lane. Below `to_beat`, it need not be exact."""
        return opening.room(offer)

    def longest(self, opening: Opening, offer: Offer) -> int:
        """The longest duration that would fit in the offer's place, or 0."""
        return opening.lane.duration_within(self.most_work(opening, offer, -INFINITY))

    def earliest_deadline(self, offer: Offer) -> int:
        """A deadline by which one of the lanes last compared would take the offer."""
        earliest = INFINITY
        for opening in self.compared(offer):
            earliest = min(earliest, opening.earliest_deadline(offer))
        return earliest

    def deadline_for(self, offer: Offer, finish: int) -> int:
        """One that the offer meets by ending at this open time."""
        return max(offer.not_before, self.openings[0].lane.measure.calendar.reaches(finish))

    def work(self, opening: Opening, offer: Offer) -> int:
        """How much of `room` the offer takes."""
        return opening.lane.cost(offer.length)

    def room(self, opening: Opening, offer: Offer) -> int:
        return opening.room(offer)

    def due(self, offer: Offer) -> int:
        """When the offer must end, in open time."""
        return offer.due

    def terms(self, opening: Opening, offer: Offer) -> Terms:
        """Those on which a lane takes what is granted of the offer."""
        return offer.terms

    def takes_any(self, opening: Opening) -> bool:
        """Whether on this lane it asks for no more than a fit by declared times."""
        return False


class PromiseFit(Fit):
    """For promises that move. Each is expected to take what it was when it was accepted."""

    def __init__(self, openings: list[Opening]) -> None:
        Fit.__init__(self, openings, "no_room")
        self.as_expected = True

    def work(self, opening: Opening, offer: Offer) -> int:
        return opening.expected_work(offer.length, offer.terms)
