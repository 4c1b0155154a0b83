"""The engine's state as plain structs, for the page and the metrics. Times are microseconds.

No other module of `web` knows resources, lanes or trees. No cost here grows with the backlog.
"""

import heapq
from collections.abc import Callable, Iterator, Mapping
from typing import Literal

from msgspec import Struct, msgpack
from msgspec.structs import replace

from admitd.core.events import Ending
from admitd.core.job import Job, key
from admitd.core.paper.bounds import INFINITY
from admitd.core.plan import schedule
from admitd.core.plan.lane import Lane
from admitd.core.resource import Head, Resource
from admitd.core.settings import CERTAIN, Settings
from admitd.engine.quotes import Quote, quote
from admitd.protocol.answers import Rules
from admitd.protocol.requests import JobRequest
from admitd.protocol.settings import rules_of
from admitd.protocol.times import SECOND
from admitd.service.activity import ResourceActivity
from admitd.service.durable import DurableEngine

MOST_LATE_JOBS = 1_000
MOST_KINDS = 10  # Of one resource. Senders choose kinds, so they could otherwise swell the metrics at will.
_UNATTENDED_AFTER_US = 5 * SECOND
_FAILING_AFTER_JOBS = 3
_PREDECESSORS = 3
_LAST_TICKET = INFINITY


class Tenant(Struct, gc=False):
    """`offered` and `accepted` are declared time, since it was given a share. "*" is all other jobs."""

    name: str
    share: float
    offered: int
    accepted: int


class Summary(Struct, gc=False):
    """One resource at a glance."""

    name: str
    waiting: int
    running: int
    work: int
    slack: int | None
    at_risk: int
    paused: bool
    reported: bool
    workers: int
    vacant_lanes: int
    unattended: bool  # For want of a worker, jobs that could start do not, or new ones are rejected.
    kept: float | None  # The recent share of promises kept, where confidence acts.
    target: float | None
    failing: int = 0  # How many jobs in a row have failed, once that is alarming.
    counts: dict[str, int] = {}  # Of the history, by outcome.
    cut: bool = False  # The history has lost its oldest entries for want of room.
    snapshot_age: int | None = None
    biases: list[tuple[str, float]] = []  # The first, with no kind, is that of all jobs.
    tenants: list[Tenant] = []

    @property
    def trouble(self) -> int:
        """0 if all is well, and more for what is worse."""
        if self.at_risk:
            return 4
        if self.unattended or self.failing:
            return 3
        return 2 if self.vacant_lanes else int(self.paused)


class ShownSettings(Struct):
    execution: str
    policy: str
    on_overrun: str
    overhead: int
    lanes: int
    hours: str | None
    zone: str | None
    machines: list[str] | None  # By lane.
    maximize: str
    estimates: str


class JobBar(Struct):
    job: str
    start: int
    finish: int
    deadline: int
    lane: int
    spare: int  # Open time, as slack is.
    running: bool = False
    held: bool = False  # A pause with no end holds it, so its times are only the earliest.
    not_before: int | None = None  # While that is still to come.
    after: list[str] = []  # The first few of the jobs that it still waits for.
    more_after: int = 0


class LaneRow(Struct):
    lane: int
    worker: str | None
    vacant: bool
    waiting: int
    slack: int | None
    bars: list[JobBar]
    ends: int | None


class WorkerRow(Struct):
    name: str
    lane: int | None
    job: str | None
    heard: int | None


class RunProgress(Struct):
    """A job in a worker's hands. Lengths are open time."""

    job: str
    lane: int
    worker: str | None
    declared: int
    planned: int
    taken: int
    makes_late: bool  # It is late itself, or a job behind it is.


class Estimates(Struct):
    """Real over declared time: of all jobs, and of the kinds that overrun most."""

    bias: float
    kinds: list[tuple[str, float]]
    more_kinds: int
    handover: int
    too_long: bool  # Jobs take far less than they declare, and are planned as declared.


class CurvePoint(Struct, array_like=True):
    time: int
    work: int  # Due by then, or possible by then.


class Demand(Struct):
    """One lane's work due by each time. `binding` is the first point with the least slack."""

    lane: int
    origin: int
    points: list[CurvePoint]
    binding: CurvePoint
    binding_job: str
    binding_finish: int
    slack: int
    due_later: int  # How many jobs are due after the last point.


class ReadModel:
    """Valid only while nothing else can change the engine."""

    def __init__(self, durable: DurableEngine) -> None:
        self._durable = durable
        self.store_is_remote = durable.database.remote
        self.history = durable.history.jobs
        self.since = durable.history.since

    def names(self) -> list[str]:
        """One step of the interpreter, so this alone is safe while a thread has the engine."""
        return list(self._durable.engine.resources)

    def is_deciding(self, name: str) -> bool:
        return self._durable.engine.is_deciding(name)

    def view(self, name: str, wall_time: int) -> "ResourceView | None":
        """None if there is no such resource, or a request to it is half decided."""
        engine = self._durable.engine
        if name not in engine.resources or engine.is_deciding(name):
            return None
        return ResourceView(name, engine.resources[name], wall_time, engine.leases.heard(name))

    def lane_count(self, name: str) -> int:
        """0 if there is no such resource. One whose request is half decided is not read, and counts as 1."""
        if self.is_deciding(name):
            return 1
        resource = self._durable.engine.resources.get(name)
        return len(resource.lanes) if resource else 0

    def now_of(self, name: str, wall_time: int) -> int:
        resource = self._durable.engine.resources.get(name)
        return _now_of(resource, wall_time) if resource else wall_time

    def settings(self, name: str) -> ShownSettings:
        own = self._settings(name)
        hours, zone = (own.hours.text, own.hours.zone) if own.hours else (None, None)
        machines = [machine.name for machine in own.machines for _ in range(machine.count)] or None
        return ShownSettings(
            own.execution,
            own.policy,
            own.on_overrun,
            own.overhead,
            own.lanes,
            hours,
            zone,
            machines,
            own.maximize,
            own.estimates,
        )

    def rules(self, name: str, lanes: int) -> Rules:
        """Today's, but for the number of lanes."""
        return replace(rules_of(self._settings(name), False) or Rules(), lanes=lanes)

    def summary(self, resource: "ResourceView", activity: ResourceActivity) -> Summary:
        name, summary = resource.name, resource.summary(activity)
        summary.counts, summary.cut = self.history.counts(name, self.since), self.is_cut(name)
        if summary.counts["failed"] >= _FAILING_AFTER_JOBS:
            failures = self.history.failures_in_a_row(name, self.since)
            summary.failing = failures if failures >= _FAILING_AFTER_JOBS else 0
        if summary.unattended and not resource.refuses_for_want_of_a_worker():
            by_hand, by_worker = (
                self.history.newest([how], self.since, name, None) for how in ("started_by_hand", "started")
            )
            summary.unattended = not by_hand or (by_worker is not None and by_worker > by_hand)
        if (taken := self._durable.compactor.snapshot_ages.get(name)) is not None:
            summary.snapshot_age = self._durable.age() - taken
        return summary

    def is_cut(self, name: str) -> bool:
        return self.history.is_cut(name, self.since)

    def ending_of(self, name: str, job: str) -> Ending | None:
        return self._durable.history.ending_of(name, job)

    def _settings(self, name: str) -> Settings:
        resource = self._durable.engine.resources.get(name)
        return resource.settings if resource else Settings()


class ResourceView:
    """A resource's own time moves only with its steps, but a plan that waits for a worker slips meanwhile."""

    def __init__(self, name: str, resource: Resource, wall_time: int, last_heard: Mapping[str, int]) -> None:
        self.name = name
        self.now = _now_of(resource, wall_time)
        self.lane_count = resource.settings.lanes
        self._resource = resource
        self._last_heard = last_heard
        self._reported = resource.settings.execution == "reported"
        self._slipped_to = self.now if self._reported else 0

    def summary(self, activity: ResourceActivity) -> Summary:
        """O(lanes)."""
        resource, settings = self._resource, self._resource.settings
        tightest, runs = self._tightest(), self._runs()
        workers = len(self._workers()) if self._reported else 0
        slack = tightest[0] if tightest else None
        # A warning is never withdrawn, so it counts only while the plan is still late.
        at_risk = max(len(resource.waiting.warned), 1) if slack is not None and slack < 0 else 0
        at_risk += sum(run.finish > run.deadline for run in runs)
        return Summary(
            self.name,
            len(resource.waiting),
            len(runs),
            schedule.total_work(resource),
            slack,
            at_risk,
            self.now < resource.paused_until,
            self._reported,
            workers,
            settings.lanes - len(resource.open_lanes()),
            bool(self.refuses_for_want_of_a_worker())
            or (not (runs or workers) and self._is_overdue_for_a_worker(activity.unclaimed_since or 0)),
            resource.durations.kept if settings.learns else None,
            settings.confidence / CERTAIN if settings.learns else None,
        )

    def estimates(self) -> Estimates | None:
        model = self._resource.durations
        if not self._resource.settings.learns or model.kept is None:
            return None
        biases = model.biases()
        kinds = heapq.nlargest(MOST_KINDS, biases.items(), key=lambda entry: entry[1])
        too_long = model.overestimates and self._resource.settings.estimates == "declared"
        return Estimates(model.bias(None), kinds, len(biases) - len(kinds), model.handover, too_long)

    def tenants(self) -> list[Tenant]:
        accounts = self._resource.ledger.accounts
        weights = {
            name: weight
            for name, weight in self._resource.settings.weights.items()
            if name != "*" or name in accounts
        }
        total, found = sum(weights.values()), []
        for name, weight in weights.items():
            own = accounts.get(name)
            found.append(Tenant(name, weight / total, *((own.offered, own.accepted) if own else (0, 0))))
        return found

    def workers(self) -> list[WorkerRow]:
        return [
            WorkerRow(
                name,
                lane.index if lane else None,
                lane.state.run.id if lane and lane.state.run else None,
                self._last_heard.get(name),
            )
            for name, lane in self._workers().items()
        ]

    def refuses_for_want_of_a_worker(self) -> Literal["all", "urgent"] | None:
        if not self._resource.is_unattended:
            return None
        if self._resource.settings.require_worker:
            return "all"
        return "urgent" if self._resource.deserted_at else None

    def machine_in_need(self) -> str | None:
        """Of a lane with no worker, one that has jobs if there is such."""
        lanes = [lane for lane in self._resource.lanes[: self.lane_count] if not lane.state.is_staffed]
        return max(lanes, key=Lane.has_waiting).measure.machine if lanes else None

    def end_of_pause(self) -> int | None:
        return None if self._resource.paused_indefinitely else self._resource.paused_until

    def next_open(self) -> int:
        return self._resource.calendar.next_open(self.now)

    def closures(self, start: int, end: int, most: int) -> list[tuple[int, int]]:
        return self._resource.calendar.closures(start, end, most)

    def open_time_between(self, start: int, end: int) -> int:
        return self._resource.calendar.open_time(end) - self._resource.calendar.open_time(start)

    def job_count(self) -> int:
        return len(self._runs()) + len(self._resource.waiting)

    def jobs(self, first: int) -> Iterator[JobBar]:
        """The running jobs, then the waiting ones in the order of the schedule."""
        runs, waiting = self._runs(), len(self._resource.waiting)
        yield from runs[first:]
        for job, _, _ in schedule.page(self._resource, max(first - len(runs), 0), waiting):
            yield self._bar(job)

    def find(self, job_id: str) -> JobBar | None:
        if job := self._resource.waiting.by_id.get(job_id):
            return self._bar(job)
        lane = self._resource.lane_running(job_id)
        return self._run(lane) if lane else None

    def quoter(self, valid: int) -> Callable[[JobRequest, int | None], Quote]:
        """It works on copies of the resource as it is now, so it may run on any thread. O(n)."""
        head, now = msgpack.encode(self._resource.whole()), self.now
        jobs = [job for lane in self._resource.lanes for job in lane.in_order]
        warned = list(self._resource.waiting.warned)

        def copy() -> Resource:
            return Resource(msgpack.decode(head, type=Head), list(jobs), warned)

        return lambda job, by: quote(copy, job, now, valid, by)

    def late_jobs(self) -> "LateJobs":
        return LateJobs(self)

    def end(self) -> int | None:
        """When all the work will be done, if that is known."""
        if self._resource.paused_indefinitely and self._resource.waiting:
            return None
        return max((end for lane in self._resource.lanes if (end := self._end_of(lane))), default=None)

    def lanes(self, most_bars: int) -> list[LaneRow]:
        """Those in use, each with its running job and an equal part of `most_bars` waiting ones."""
        resource, rows = self._resource, []
        shown = [lane for lane in resource.lanes if lane.index < resource.settings.lanes or lane.state.run]
        for lane in shown:
            run, state = self._run(lane), lane.state
            bars = [run] if run else []
            bars += map(self._bar, lane.in_order.islice(0, most_bars // len(shown)))
            figures = len(lane.in_order), self._slack(lane)
            rows.append(LaneRow(lane.index, state.worker, state.vacant, *figures, bars, self._end_of(lane)))
        return rows

    def progress(self) -> Iterator[RunProgress]:
        for lane in self._resource.lanes if self._reported else ():
            if run := lane.state.run:
                planned, taken = (self.open_time_between(run.start, end) for end in (run.finish, self.now))
                makes_late = self.now > run.deadline or (self._slack(lane) or 0) < 0
                yield RunProgress(
                    run.id, lane.index, lane.state.worker, run.duration, planned, taken, makes_late
                )

    def demand(self, spans: int) -> Demand | None:
        """Of the tightest lane, exact at the binding deadline and at the last in each of so many spans.

        None unless that lane is in EDF order: with releases or links, sums of work do not say what is late.
        """
        if not (tightest := self._tightest()) or tightest[1].is_ordered():
            return None
        slack, lane = tightest
        calendar, tree, first = self._resource.calendar, lane.tree, lane.in_order[0].deadline
        origin = schedule.origin(self._resource, lane, self._slipped_to)
        binding = tree.bottleneck(first, calendar.open_time(first), tree.slack())
        binding_job = _last_due_by(lane, binding)
        # One far-off deadline must not squeeze the part that matters into a corner.
        thrice_the_work = calendar.reaches(calendar.open_time(origin) + 3 * tree.total_work())
        end = _last_due_by(lane, max(thrice_the_work, binding + abs(binding - origin) // 2)).deadline
        samples = (first + (end - first) * step // spans for step in range(spans + 1))
        times = sorted({binding, *(_last_due_by(lane, time).deadline for time in samples)})
        points = [CurvePoint(time, tree.work_through(time, _LAST_TICKET)) for time in times]
        return Demand(
            lane.index,
            origin,
            points,
            points[times.index(binding)],
            binding_job.id,
            self._bar(binding_job).finish,
            slack,
            len(lane.in_order) - lane.in_order.bisect_right(key(end, _LAST_TICKET)),
        )

    def _bar(self, job: Job) -> JobBar:
        start, finish = schedule.span_of(self._resource, job, self._slipped_to)
        spare, held = self.open_time_between(finish, job.deadline), self._resource.paused_indefinitely
        bar, after = (
            JobBar(job.id, start, finish, job.deadline, job.lane, spare, held=held),
            job.terms.blocked_by,
        )
        bar.after, bar.more_after = list(after[:_PREDECESSORS]), len(after[_PREDECESSORS:])
        bar.not_before = job.not_before() if job.not_before() > self.now else None
        return bar

    def _run(self, lane: Lane) -> JobBar | None:
        """A job that overruns lasts until now."""
        if not (run := lane.state.run):
            return None
        finish = max(run.finish, self._slipped_to)
        spare = self.open_time_between(finish, run.deadline)
        return JobBar(run.id, run.start, finish, run.deadline, lane.index, spare, running=True)

    def _runs(self) -> list[JobBar]:
        return [run for lane in self._resource.lanes if (run := self._run(lane))]

    def _end_of(self, lane: Lane) -> int | None:
        last = self._bar(lane.in_order[-1]) if lane.has_waiting() else self._run(lane)
        return last.finish if last and not last.held else None

    def _slack(self, lane: Lane) -> int | None:
        return schedule.lane_slack(self._resource, lane, self._slipped_to) if lane.has_waiting() else None

    def _tightest(self) -> tuple[int, Lane] | None:
        """The least slack of any lane, and that lane."""
        slacks = ((slack, lane) for lane in self._resource.lanes if (slack := self._slack(lane)) is not None)
        return min(slacks, key=lambda entry: entry[0], default=None)

    def _late_waiting(self, most: int) -> list[Job]:
        found: list[Job] = []
        for lane in self._resource.lanes:
            late = schedule.late_jobs(self._resource, lane, most - len(found), self._slipped_to)
            found += [job for job, _ in late]
        return found

    def _workers(self) -> dict[str, Lane | None]:
        """Those with a lane, then the spare ones that are still asking for one."""
        heard, since = self._last_heard, self.now - self._resource.settings.worker_timeout
        seated = {lane.state.worker: lane for lane in self._resource.lanes if lane.state.worker}
        return seated | {name: None for name in sorted(heard.keys() - seated.keys()) if heard[name] > since}

    def _is_overdue_for_a_worker(self, unclaimed_since: int) -> bool:
        """A worker with no name shows itself only by taking a job, so it is given a moment to do that."""
        if not (self._reported and self._resource.waiting) or self.next_open() > self.now:
            return False
        firsts = [lane.in_order[0] for lane in self._resource.lanes if lane.has_waiting()]
        since = max(unclaimed_since, self._resource.paused_until, min(job.release for job in firsts))
        return self.now - since > _UNATTENDED_AFTER_US


class LateJobs:
    """The promises that will be late if nothing changes, up to `MOST_LATE_JOBS`."""

    def __init__(self, view: ResourceView) -> None:
        self._view = view
        self._runs = [run for run in view._runs() if run.finish > run.deadline]
        self._waiting = view._late_waiting(MOST_LATE_JOBS - len(self._runs))

    @property
    def complete(self) -> bool:
        return len(self) < MOST_LATE_JOBS

    def __len__(self) -> int:
        return len(self._runs) + len(self._waiting)

    def jobs(self, first: int) -> Iterator[JobBar]:
        yield from self._runs[first:]
        yield from map(self._view._bar, sorted(self._waiting)[max(first - len(self._runs), 0) :])


def _now_of(resource: Resource, wall_time: int) -> int:
    return max(resource.now, wall_time) if resource.settings.clock == "wall" else resource.now


def _last_due_by(lane: Lane, time: int) -> Job:
    return next(lane.in_order.irange(maximum=key(time, _LAST_TICKET), reverse=True))
