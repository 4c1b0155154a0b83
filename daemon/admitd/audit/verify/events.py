"""Follows the events that a step states. Each must have a cause, and the invariants must hold after them.

Which job runs next, and which is moved or shed, is the daemon's choice. Only the harm of a choice is checked.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from itertools import islice

from msgspec.structs import replace

from admitd.audit.verify import runs
from admitd.audit.verify.claims import FalseClaimError, Message, MissingEventError, expect, expect_time
from admitd.audit.verify.jobs import Job
from admitd.audit.verify.ledger import Run
from admitd.audit.verify.plan import Queue, most_on_time
from admitd.audit.verify.story import Story
from admitd.protocol.answers import Event, PlannedJob, ReportReply
from admitd.protocol.times import from_seconds, seconds

ENDINGS = ("finished", "failed", "cancelled", "shed")


class EventCheck(Story):
    def follow_the_plan(self, since: int) -> None:
        """Under planned execution jobs start and finish as planned, before the step changes anything."""
        ledger, free = self.ledger, defaultdict[int, int](lambda: since)
        if not ledger.planned:
            return
        self.shuffled |= {lane for lane in ledger.plan.busy_lanes() if not ledger.plan.is_plain(lane)}
        while self.events and self._is_planned(*self.events[-1], free):
            self.events.pop()
        for lane in {*ledger.runs, *ledger.plan.busy_lanes()}:
            if lane in self.reordered:
                ledger.plan.restore_edf(lane)
            passed = ledger.passed(lane, free[lane])
            if passed and not (ledger.cut_short if passed[0] == "finished" else ledger.plan.is_linked(lane)):
                problem = f"its {passed[0]} event, due at {seconds(passed[2])}, is missing"
                raise MissingEventError(self.lead, problem, passed[1].id)

    def find_places(self, accepted: list[PlannedJob]) -> None:
        """Positions are those at the step's end, among the jobs that it leaves where they are."""
        plan, arrivals = self.ledger.plan, defaultdict[int, list[Event | PlannedJob]](list)
        last: dict[str, Event | PlannedJob] = {e.job: e for _, e in self.events[::-1] if e.type != "at_risk"}
        last.update((job.id, job) for job in accepted)
        for mention in last.values():
            if isinstance(mention, PlannedJob) or mention.type in ("moved", "requeued"):
                arrivals[mention.lane or 0].append(mention)
        for lane in {*self.reordered, *arrivals}:
            placed = [(each.position, id(each), each) for each in arrivals[lane] if each.position is not None]
            if lane in self.reordered or len(placed) < len(arrivals[lane]):
                plan.restore_edf(lane)
            queue = plan.on(lane)
            for job in map(plan.waiting.get, last) if placed else ():
                queue = queue.without(job) if job and job.lane == lane else queue
            for position, identity, mention in sorted(placed):
                job_id = mention.id if isinstance(mention, PlannedJob) else mention.job
                if not 0 <= position <= queue.count:
                    raise self.false(f"its position, {position}, is not in its lane", job_id)
                held = mention if isinstance(mention, PlannedJob) else self.ledger.find(job_id)
                deadline = (
                    from_seconds(held.deadline) if isinstance(held, PlannedJob) else held and held.deadline
                )
                self.places[identity] = key = plan.key_at(queue, position, deadline or 0)
                queue = queue.put(Job(job_id, 0, 0, key=key))

    def follow_the_rest(self) -> None:
        ledger, was_settled = self.ledger, False
        self._shed: dict[int, tuple[Queue, int, list[Job]]] = {}  # A lane as it was, its start, what went.
        self._moved: list[Job] = []  # To lanes on which that can only be judged at the end.
        untouched = {run.job.id: run for run in ledger.runs.values()}
        ledger.note_losses(self.lost)
        while self.events:
            self.page, event = self.events.pop()
            if event.type in ("started", "requeued") and isinstance(self.lead.body, ReportReply):
                # Lateness that a handout itself causes may be told in the next step.
                was_settled = was_settled or (self._may_be_a_handout(event) and not any(self._unsettled()))
            self._follow(event)
            if event.type != "at_risk":
                untouched.pop(event.job, None)
        self._check_shedding()
        self._check_moves()
        for run in untouched.values():
            runs.check_goes_on(self, run)
        for job_id in self.orphans:
            raise MissingEventError(
                self.lead, "a job that it follows ended badly, but it is not cancelled", job_id
            )
        for job, problem in () if ledger.cut_short or was_settled else self._unsettled():
            raise MissingEventError(self.lead, problem, job.id)

    def _is_planned(self, page: Message, event: Event, free: dict[int, int]) -> bool:
        ledger, at, self.page = self.ledger, from_seconds(event.at), page
        run, job = ledger.run_of(event.job), ledger.plan.waiting.get(event.job)
        if run and event.type == "finished":
            # A change of settings ends at once what had been put off.
            if run.finish > ledger.now or (ledger.cut_short and at == ledger.now > run.finish):
                return False
            expect_time(page, "the time of its finished event", event.at, run.finish, event.job)
            del ledger.runs[run.job.lane]
            free[run.job.lane] = at
            self.end(event, run.job)
        elif job and event.type == "started" and (event.lane or 0) == job.lane and ledger.is_free(job.lane):
            # After a step that was cut short, a predecessor may have freed it in the past.
            soonest = ledger.planned_start(job, free.get(job.lane, 0) if job.is_linked else free[job.lane])
            is_exact = job.lane not in self.shuffled
            if soonest >= ledger.now or (is_exact and job is not next(ledger.plan.on(job.lane).jobs())):
                return False
            runs.check_may_start(self, job, job.lane, at)
            if at < soonest or is_exact or not ledger.plan.is_linked(job.lane):
                expect_time(page, "the time of its started event", event.at, soonest, job.id)
            ledger.start(job, job.lane, at)
            if not is_exact and ledger.runs[job.lane].finish > job.deadline and job.warned is False:
                raise MissingEventError(page, "it is late, but has no at_risk event", job.id)
        else:
            return False
        expect(page, f"the worker of its {event.type} event", event.worker, None, event.job)
        return True

    def _follow(self, event: Event) -> None:
        ledger = self.ledger
        expect_time(self.page, f"the time of its {event.type} event", event.at, ledger.now, event.job)
        run, job = ledger.run_of(event.job), ledger.find(event.job)
        if run and event.type in _OF_RUNNING_JOBS:
            has_cause = _OF_RUNNING_JOBS[event.type](self, event, run)
        else:
            follow = None if run else _OF_WAITING_JOBS.get(event.type)
            has_cause = bool(job and follow and follow(self, event, job))
        if not (job and has_cause):
            raise self.false(f"nothing calls for its {event.type} event", event.job)
        if event.type in ENDINGS:
            self.end(event, job)
        elif event.type != "at_risk":
            expect(self.page, "late_by", event.late_by, None, event.job)

    def _may_be_a_handout(self, event: Event) -> bool:
        """A worker may first take over the job of one with no name."""
        run = self.ledger.run_of(event.job)
        return not run or not (run.worker or (self.report and not self.sender))

    def _cancel(self, event: Event, job: Job) -> bool:
        self.ledger.plan.remove(job)
        return event.detail != "dependency" or job.id in self.orphans  # A cancel's reply must list any other.

    def _fail(self, event: Event, job: Job) -> bool:
        if event.detail != "no_machine" or event.by_hand:
            return runs.end_by_hand(self, event, job)
        self.ledger.plan.remove(job)
        lanes = range(self.ledger.settings.lanes)
        return not (job.terms and any(self.ledger.plan.can_run(job, lane) for lane in lanes))

    def _move(self, event: Event, job: Job) -> bool:
        ledger, plan, lane, lanes = self.ledger, self.ledger.plan, event.lane or 0, self.ledger.settings.lanes
        if (lane == job.lane and not job.is_linked) or not (0 <= lane < lanes and plan.can_run(job, lane)):
            return False

        def fits(lane: int) -> bool:
            return plan.room(lane, job.deadline) - ledger.open_origin(lane) >= plan.cost(job, lane)

        # A job must leave a lane that is taken away or cannot run it, even if it fits nowhere.
        must_go = job.lane >= lanes or not plan.can_run(job, job.lane)
        others: Iterable[int] = () if plan.machines else range(lanes) if ledger.planned else ledger.workers
        excused = fits(lane) or (
            must_go and not any(plan.is_plain(other) and fits(other) for other in others)
        )
        queue, was_late = plan.on(lane), ledger.span(job)[1] > job.deadline and not must_go
        plan.remove(job)
        self.put(event, job, lane)
        if lane in self.shuffled and not (must_go or job.is_linked):
            self._moved.append(plan.waiting[job.id])
        elif not excused:
            self.check_harmless(job, lane, queue, ledger.open_origin(lane), "moving it", was_late)
        return True

    def _check_moves(self) -> None:
        """Unless a job that had to go somewhere has come as well, a moved one fits where it ends up."""
        ledger, moved = self.ledger, {job.id for job in self._moved}
        others = {
            e.lane or 0 for e in self.all_events if e.type in ("moved", "requeued") and e.job not in moved
        }
        for job in self._moved:
            if ledger.plan.is_linked(job.lane) and any(each.type == "started" for each in self.all_events):
                continue  # That job may have passed stages that are lost, which this one will pass as well.
            is_there = (held := ledger.plan.waiting.get(job.id)) and held.key == job.key
            if (
                is_there
                and job.lane not in others
                and job.key in self.places.values()
                and ledger.spare(job) < 0
            ):
                raise FalseClaimError(self.lead, "moving it makes a promise late", job.id)

    def _shed_job(self, event: Event, job: Job) -> bool:
        ledger, lane, is_exact = self.ledger, job.lane, self.is_exact(job.lane)
        queue, start, shed = self._shed.setdefault(lane, (ledger.plan.on(lane), ledger.open_origin(lane), []))
        ledger.plan.remove(job)
        was_due_while_closed = not job.work and job.deadline < ledger.origin(lane)
        if is_exact and not (queue.oddities or was_due_while_closed):
            shed.append(job)
        is_needed = was_due_while_closed or not is_exact or queue.oddities or queue.latest_start < start
        return ledger.settings.on_overrun == "shed" and bool(is_needed)

    def _check_shedding(self) -> None:
        """Among jobs of equal worth, the fewest go. Otherwise none goes that could have stayed."""
        ledger = self.ledger
        for queue, start, shed in (each for each in self._shed.values() if each[2]):
            *_, last = queue.late(start)
            as_far_as_late = next(place for place, job in enumerate(queue.jobs(), 1) if job is last)
            jobs = list(islice(queue.jobs(), as_far_as_late))
            if self.rules == 1 or len({job.worth if job.terms else job.id for job in jobs}) == 1:
                fewest = len(jobs) - len(most_on_time((job.due - start, job.work) for job in jobs))
                if len(shed) > fewest:
                    problem = f"{len(shed)} promises are shed, but {fewest} would have been enough"
                    raise FalseClaimError(self.lead, problem, shed[0].id)
            elif not ledger.cut_short:
                for job in shed:
                    queue = queue.without(job)
                for job in shed:
                    if queue.put(job).latest_start >= start:
                        raise FalseClaimError(self.lead, "it is shed, but could have stayed", job.id)

    def _warn_waiting(self, event: Event, job: Job) -> bool:
        self.ledger.plan.update(replace(job, warned=True))
        if not self.is_exact(job.lane):
            return (event.late_by or 0) > 0 and not job.warned
        return self._is_at_risk(event, job, self.ledger.span(job)[1])

    def _warn_running(self, event: Event, run: Run) -> bool:
        self.ledger.runs[run.job.lane] = run._replace(job=replace(run.job, warned=True))
        return self._is_at_risk(event, run.job, self.ledger.finish_of(run))

    def _is_at_risk(self, event: Event, job: Job, finish: int) -> bool:
        expect_time(self.page, "late_by", event.late_by, max(0, finish - job.deadline), job.id)
        return finish > job.deadline and not job.warned

    def _unsettled(self) -> Iterator[tuple[Job, str]]:
        """The promises that are in trouble, with no event that says so."""
        ledger, sheds = self.ledger, self.ledger.settings.on_overrun == "shed"
        for lane in ledger.plan.busy_lanes():
            queue, start = ledger.plan.on(lane), ledger.open_origin(lane)
            if lane >= ledger.settings.lanes:
                yield next(queue.jobs()), "its lane is gone, so it should have a moved event"
            for job in queue.late(start, unwarned=not sheds or self.rules > 1):
                yield (
                    job,
                    "it is late, "
                    + ("so more promises should have a shed event" if sheds else "but has no at_risk event"),
                )
        for run in ledger.runs.values():
            if ledger.finish_of(run) > run.job.deadline and run.job.warned is False:
                yield run.job, "it is late, but has no at_risk event"


# A promise's life. Each entry applies an event to the ledger, and returns whether the event had a cause.
_OF_WAITING_JOBS: dict[str, Callable[[EventCheck, Event, Job], bool]] = {
    "started": runs.start,
    "moved": EventCheck._move,
    "at_risk": EventCheck._warn_waiting,
    "cancelled": EventCheck._cancel,
    "shed": EventCheck._shed_job,
    "failed": EventCheck._fail,
    "finished": runs.end_by_hand,
}
_OF_RUNNING_JOBS: dict[str, Callable[[EventCheck, Event, Run], bool]] = {
    "requeued": runs.requeue,
    "at_risk": EventCheck._warn_running,
    "finished": runs.finish,
    "failed": runs.fail,
    "cancelled": runs.cancel,
}
