"""The arithmetic of a plan, on plain lists. It shares no code with admitd. Times are microseconds."""

from dataclasses import dataclass, field
from fractions import Fraction
from math import ceil

from tests.promises.scenario import HOUR, SECOND, SHIFTS

NEVER = 2**62
DAY = 24 * HOUR


def micros(seconds):
    return round(seconds * SECOND)


class Hours:
    def __init__(self, shifts):
        self._shifts = [(opens * HOUR, closes * HOUR) for opens, closes in shifts]
        self._daily = sum(closes - opens for opens, closes in self._shifts)

    def before(self, instant):
        """The open time up to an instant."""
        days, rest = divmod(instant, DAY)
        return days * self._daily + sum(min(rest, end) - start for start, end in self._shifts if start < rest)

    def after(self, start, work):
        """When work that may begin at `start` is done."""
        days, rest = divmod(self.before(start) + work - 1, self._daily)
        for opens, closes in self._shifts:
            if rest < closes - opens:
                return max(start, days * DAY + opens + rest + 1)
            rest -= closes - opens
        raise AssertionError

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
    release: int = 0  # As it was asked for.
    planned_from: int = 0  # As the schedule has it, which may allow for a predecessor.
    padding: int = 0
    margin: int = 0
    finish: int = 0  # As planned, once it runs.
    worker: str | None = None
    warned: bool = False
    is_cautious: bool = False  # Whether the decision that made it was.
    after: list = field(default_factory=list)


class Plan:
    def __init__(self, scenario):
        self.hours = Hours(SHIFTS if scenario.settings.get("hours") else [(0, 24)])
        self.overhead = scenario.settings["overhead"] * SECOND
        self.machines = {}
        self.machine_of = dict(enumerate(scenario.seats))
        self.queues = {lane: [] for lane in self.machine_of}
        self.runs = {}
        self.now = self.paused_until = 0

    def work_on(self, machine, duration):
        speed = Fraction(self.machines[machine]["speed"]) if machine else 1
        return (duration if speed == 1 else ceil(duration / speed)) + self.overhead

    def work(self, job, lane):
        return self.work_on(self.machine_of[lane], job.duration)

    def can_run(self, job, machine):
        return set(job.request.get("needs", ())) <= {machine, *self.machines.get(machine, {}).get("has", ())}

    def insert(self, job, lane, position=None):
        queue, job.lane = self.queues[lane], lane
        queue.insert(self.edf_position(job, lane) if position is None else position, job)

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
            free = max(free, before(job.planned_from)) + self.work(job, lane)
            free += job.padding * (view != "declared")
            if free > before(job.deadline) - job.margin * (view == "warily") or job.deadline < origin:
                late.add(job)
        return late

    def holds(self, lane, job, positions, view="declared"):
        """Whether at one of these places, the job and all behind it would be on time."""
        queue = self.queues[lane]
        if job.deadline < self.origin(lane) or not self.can_run(job, self.machine_of[lane]):
            return False
        return any(
            self.late(lane, [*queue[:place], job, *queue[place:]], view).isdisjoint([job, *queue[place:]])
            for place in positions
        )
