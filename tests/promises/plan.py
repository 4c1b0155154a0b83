"""The arithmetic of a plan, on plain lists. It shares no code with admitd. Times are microseconds."""

from dataclasses import dataclass, field
from fractions import Fraction
from math import ceil

from tests.promises.scenario import HOUR, SECOND, SHIFTS

NEVER = 2**62
MOST_LANES = 4
DAY = 24 * HOUR


def micros(seconds):
    return round(seconds * SECOND)


class Hours:
    def __init__(self, shifts):
        self._shifts = [(opens * HOUR, closes * HOUR) for opens, closes in shifts]
        self._daily = sum(closes - opens for opens, closes in self._shifts)
        self._closed = []  # In usual open time; sorted and apart.

    def close(self, since, until):
        spans, self._closed = sorted([*self._closed, (self._usual(since), self._usual(until))]), []
        for start, end in spans:
            start = max([start, *(end for _, end in self._closed)])
            self._closed += [(start, end)] * (start < end)

    def before(self, instant):
        """The open time up to an instant."""
        usual = self._usual(instant)
        return usual - sum(min(usual, end) - start for start, end in self._closed if start < usual)

    def after(self, start, work):
        """When work that may begin at `start` is done."""
        usual = self.before(start) + work
        for since, until in self._closed:
            usual += (until - since) * (since < usual)
        days, rest = divmod(usual - 1, self._daily)
        for opens, closes in self._shifts:
            if rest < closes - opens:
                return max(start, days * DAY + opens + rest + 1)
            rest -= closes - opens
        raise AssertionError

    def _usual(self, instant):
        days, rest = divmod(instant, DAY)
        return days * self._daily + sum(min(rest, end) - start for start, end in self._shifts if start < rest)

    def is_open(self, instant):
        return self.before(instant + 1) > self.before(instant)


@dataclass(eq=False)
class Promise:
    id: str
    duration: int
    deadline: int
    made_at: int
    request: dict
    lane: int = 0
    release: int = 0
    waits_for: set = field(default_factory=set)
    is_linked: bool = False  # Whether it has ever had a predecessor or a successor.
    saving: int = 0
    padding: int = 0
    margin: int = 0
    finish: int = 0  # As planned, once it runs.
    worker: str | None = None
    warned: bool = False
    is_cautious: bool = False  # Whether the decision that made it was.


def promise_of(request, now):
    """As it is asked for. A stage that leaves its deadline to its successors has none."""
    deadline = (
        micros(request["deadline"]) if "deadline" in request else now + micros(request.get("due_in", NEVER))
    )
    release = (
        micros(request["not_before"]) if "not_before" in request else now + micros(request.get("start_in", 0))
    )
    return Promise(
        request["id"], micros(request["duration"]), deadline, now, request, release=release * (release > now)
    )


class Plan:
    def __init__(self, scenario):
        self.hours = Hours(SHIFTS if scenario.settings.get("hours") else [(0, 24)])
        self.overhead = scenario.settings["overhead"] * SECOND
        self.machines = {machine["name"]: machine for machine in scenario.settings.get("machines", ())}
        self.machine_of = dict.fromkeys(range(MOST_LANES)) | dict(enumerate(scenario.seats))
        self.queues = {lane: [] for lane in self.machine_of}
        self.lanes = len(scenario.seats)
        self.runs = {}
        self.now = self.paused_until = 0

    def work_on(self, machine, duration):
        speed = Fraction(self.machines[machine]["speed"]) if machine else 1
        return (duration if speed == 1 else ceil(duration / speed)) + self.overhead

    def work(self, job, lane):
        return self.work_on(self.machine_of[lane], job.duration - job.saving)

    def can_run(self, job, machine):
        return set(job.request.get("needs", ())) <= {machine, *self.machines.get(machine, {}).get("has", ())}

    def is_papers(self, lane):
        return not any(job.release or job.is_linked for job in self.queues[lane])

    def insert(self, job, lane):
        """In EDF order. Where that is not the lane's order, the next schedule puts it right."""
        self.queues[lane].insert(self.edf_position(job, lane), job)
        job.lane = lane

    def edf_position(self, job, lane):
        return sum(other.deadline <= job.deadline for other in self.queues[lane])

    def origin(self, lane):
        run = self.runs.get(lane)
        return max(self.now, self.paused_until, run.finish if run else 0)

    def late(self, lane, queue=None, view="declared"):
        """By `declared` times; by `expected` ones; or `warily`, with margins and an overrun doubled."""
        before, run = self.hours.before, self.runs.get(lane)
        free, late = before(origin := self.origin(lane)), set()
        if run and view != "declared":
            left = before(run.finish) + run.padding - before(self.now)
            free = max(free, before(self.now) + (abs(left) if view == "warily" else left))
        for job in self.queues[lane] if queue is None else queue:
            free = max(free, before(job.release)) + self.work(job, lane)
            free += job.padding * (view != "declared")
            if free > before(job.deadline) - job.margin * (view == "warily") or job.deadline < origin:
                late.add(job)
        return late

    def late_anywhere(self, view, vacant=()):
        """With each job also waiting for its predecessors on other lanes. Any that cannot start is late."""
        before, padded = self.hours.before, view == "expected"
        ends = {
            run.id: max(before(self.now), before(run.finish) + run.padding * padded)
            for run in self.runs.values()
        }
        free = {
            lane: max(before(self.origin(lane)), ends[self.runs[lane].id] if lane in self.runs else 0)
            for lane in self.queues
        }
        left = {lane: queue[:] for lane, queue in self.queues.items() if lane not in vacant}
        while lanes := [lane for lane, queue in left.items() if queue and queue[0].waits_for <= ends.keys()]:
            for lane in lanes:
                job = left[lane].pop(0)
                start = max(free[lane], before(job.release), *map(ends.get, job.waits_for))
                ends[job.id] = free[lane] = start + self.work(job, lane) + job.padding * padded
        jobs = (job for queue in self.queues.values() for job in queue)
        return {
            job
            for job in jobs
            if ends.get(job.id, NEVER) > before(job.deadline) or job.deadline < self.origin(job.lane)
        }

    def holds(self, lane, job, positions, view="declared"):
        """Whether at one of these places, the job and all behind it would be on time."""
        queue = self.queues[lane]
        if job.deadline < self.origin(lane) or not self.can_run(job, self.machine_of[lane]):
            return False
        return any(
            self.late(lane, [*queue[:place], job, *queue[place:]], view).isdisjoint([job, *queue[place:]])
            for place in positions
        )
