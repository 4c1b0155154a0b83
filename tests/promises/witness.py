"""Holds a daemon to what docs/guarantees.md promises, from its messages and from what really happened."""

from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

from tests.promises import answers
from tests.promises.plan import NEVER, Plan, micros, promise_of
from tests.promises.scenario import SECOND

ENDINGS = ("finished", "failed", "cancelled", "shed")
VIEWS = ("declared", "expected")


class Fault(NamedTuple):
    kind: str
    at: int
    text: str


@dataclass
class Disturbance:
    """A time in which things did not go as they were planned."""

    since: int
    until: int
    is_overrun: bool


class Witness:
    def __init__(self, scenario):
        self.faults, self.seen = [], Counter()
        self.promises = {}  # Those that are open, by id.
        self.plan = Plan(scenario)
        self.settings = dict(scenario.settings)
        self.all_lost_at = None
        self._scenario = scenario
        self._is_reported = self.settings["execution"] == "reported"
        self._timeout = self.settings["worker_timeout"] * SECOND
        self._schedule, self._looked_at, self._request = {}, None, {}
        self._endings = {}  # By id: how each job of that id has ended.
        self._stopping = set()  # Workers that have a job to stop.
        self._found_lost = {}  # By worker: when it last was.
        self._disturbances = []
        self._awaited = {}  # Those of them that have no end yet, by cause.
        self._is_papers = True  # Whether this step began with every lane in EDF order.
        self._was_late = None  # By view, before a step that is judged by its end.
        self._earlier, self._excused = set(), set()
        self._passed_over = {}  # By promise: when it was in danger, and the lane that had room.
        self._bounds = {}  # By overdue promise: when it was taken, the last deadline, and the work owed.
        if self._is_reported:
            self._await("a worker", 0)
            self._await("a full pool", 0)

    def fault(self, kind, text):
        now = self.plan.now
        self.faults.append(Fault(kind, now, f"at {(now - self._scenario.start) / SECOND:g} s: {text}"))

    # What really happens.

    def disturb(self, since, until, is_overrun=False):
        self._disturbances.append(Disturbance(since, until, is_overrun))

    def see_arrival(self, now, workers):
        self._end_wait("a worker", now - 1)
        if self.plan.machines:  # It may be the first that can run them.
            self._bounds.clear()
        if workers == 1:  # Lanes that get no worker in time are given up.
            self._end_wait("a full pool", now + self._timeout)
        if workers == self.plan.lanes:
            self._disturbances[1].until = min(self._disturbances[1].until, now - 1)

    def see_departure(self, now, name, workers, cleanly):
        self.disturb(now, now)
        # One with no name is never found silent.
        if not cleanly and (
            not name or name in [post["worker"] for post in self._schedule.get("workers", [])]
        ):
            self._await(("silence", name), now)
        if not workers:
            self._await("a worker", now)

    def see_closure(self, now, since, until):
        hours, runs = self.plan.hours, self.plan.runs.values()
        works = [hours.before(run.finish) - hours.before(now) for run in runs]
        hours.close(since, until)
        for run, work in zip(runs, works, strict=True):
            run.finish = hours.after(now, work) if work > 0 else run.finish
        self.disturb(now, now)

    def see_assignment(self, given, worker, twins):
        job = self.promises[given["id"]]
        twins = [twin for twin in twins if self._found_lost.get(twin.name, -1) < twin.began_at]
        if not self.plan.can_run(job, worker.machine):
            self.fault("machine", f"{job.id} runs on {worker.machine}")
        if worker.name and any(
            twin.name and twin.silent_until < job.made_at - self._timeout for twin in twins
        ):
            self.fault("twice", f"{job.id} is handed out while another worker has still to stop it")
        for name in job.request.get("after", ()):
            result = {"of": name} if "results" in self._scenario.features else None
            if (
                self._endings.get(name) == ["finished"]
                and given.get("inputs", {}).get(name, "none") != result
            ):
                self.fault("inputs", f"{job.id} is not given the result of {name}")

    def _await(self, cause, since):
        self.disturb(since, NEVER)
        self._awaited.setdefault(cause, []).append(self._disturbances[-1])

    def _end_wait(self, cause, until):
        for disturbance in self._awaited.pop(cause, ()):
            disturbance.until = until

    # What the daemon says.

    def see_step(self, messages, request):
        plan, by_kind, self._request = self.plan, dict(messages), request or {}
        plan.now = micros(messages[0][1]["at"])
        pages = [page for kind, page in messages if kind == "event"]
        events = [event for page in pages for event in page["events"]]
        self._note_the_overdue()
        self._see_report_or_control(by_kind.get("reply", {}))
        self._see_losses([worker for page in pages for worker in page.get("lost", [])])
        self._is_papers = all(map(plan.is_papers, plan.queues)) and not any(
            run.is_linked for run in plan.runs.values()
        )
        self._note_who_is_late(events, by_kind)
        shed = []
        for event in events:
            if shed and event["type"] != "shed":
                self._check_shedding(shed, pages)
            self.seen[event["type"]] += 1
            shed += [self.promises[event["job"]]] * (event["type"] == "shed")
            self._see_event(event, self.promises[event["job"]])
        self._check_shedding(shed, pages)
        if "decision" in by_kind:
            self._see_decision(request, by_kind)
        for job in self.promises.values():
            if not job.waits_for <= self.promises.keys():
                self.fault("orphan", f"{job.id} waits for a job that is gone")

    def see_schedule(self, schedule, allowances):
        plan, self._schedule = self.plan, schedule
        runs = schedule.get("runs") or [job for job in [schedule["running"]] if job]
        if {job["id"] for job in (*runs, *schedule["jobs"])} != self.promises.keys():
            self.fault("forgotten", "the schedule does not hold the open promises")
        plan.queues = {lane: [] for lane in plan.queues}
        for listed in sorted(schedule["jobs"], key=lambda job: job.get("position", 0)):
            plan.queues[listed.get("lane", 0)].append(self.promises[listed["id"]])
        for job in self.promises.values():
            job.padding, job.margin = allowances.get(job.id, (0, 0))
        self._check_the_end_of_the_step()

    def _see_report_or_control(self, reply):
        plan, request = self.plan, self._request
        if "paused" in reply:
            plan.paused_until = micros(reply.get("until", 0))
            self.settings |= request.get("set", {})
            plan.lanes = self.settings.get("lanes", plan.lanes)
        if request.get("next") or request.get("started"):
            self.all_lost_at = None
            self._stopping.discard(request.get("worker"))
        if "remaining" in request:
            self.promises[request["job"]].finish = plan.hours.after(plan.now, micros(request["remaining"]))
            self.disturb(plan.now, plan.now)

    def _see_losses(self, workers):
        for worker in workers:
            self.seen["lost"] += 1
            self._found_lost[worker] = self.plan.now
            self._end_wait(("silence", worker), self.plan.now)
        posts = {post["worker"] for post in self._schedule.get("workers", [])}
        is_alone = not (
            self._scenario.unnamed or "by_hand" in self._scenario.features or self._request.get("next")
        )
        if workers and posts <= set(workers) and is_alone:
            self.all_lost_at = self.plan.now

    def _see_event(self, event, job):
        plan, kind, at = self.plan, event["type"], micros(event["at"])
        lane, home, is_running = event.get("lane", 0), job.lane, plan.runs.get(job.lane) is job
        if kind == "at_risk":
            job.warned = True
            return
        is_a_choice = self._is_papers and self._is_a_choice(event, job)
        was_late = {view: plan.late(lane, view=view) for view in VIEWS} if is_a_choice else None
        if is_running:
            if kind == "requeued" and not self._is_a_choice(event, job):
                self.disturb(at, at)
            del plan.runs[home]
            if kind == "cancelled" or event.get("detail") == "time_limit" or event.get("by_hand"):
                self.disturb(at, at + self._timeout)  # Its worker has to hear of that, and stop.
                self._stopping.add(job.worker)
        else:
            plan.queues[home].remove(job)
        if kind in ENDINGS:
            self._see_ending(job, event)
        elif kind != "started":
            plan.insert(job, lane)
        elif event.get("by_hand") and {"finished", "failed"} & self._request.keys():
            plan.insert(job, home)  # It ends at once.
        else:
            self._see_start(job, event)
        for view in was_late or ():
            self._check_harm(plan.late(lane, view=view) - was_late[view] - {job}, f"{job.id} is {kind}", view)

    def _see_start(self, job, event):
        plan, lane, at = self.plan, event.get("lane", 0), micros(event["at"])
        if event.get("by_hand"):
            self._await(job, at)
        elif at < job.release or job.waits_for:
            self.fault("early", f"{job.id} starts before its release, or before {job.waits_for}")
        elif not plan.can_run(job, plan.machine_of[lane]):
            self.fault("machine", f"{job.id} runs on lane {lane}")
        elif (
            job.is_cautious
            and self._is_papers
            and any(2 * each.deadline - each.made_at < job.made_at for each in plan.queues[lane])
        ):
            self.fault(
                "overtaken", f"{job.id} runs before a job that was overdue by its whole lead when it came"
            )
        self.seen.update(
            ["steal"] * (lane != job.lane) + ["released"] * bool(job.release) + ["linked"] * job.is_linked
        )
        job.lane, job.finish, plan.runs[lane] = lane, plan.hours.after(at, plan.work(job, lane)), job
        job.worker, job.waits_for, job.release = event.get("worker"), set(), 0

    def _see_ending(self, job, event):
        how, at = event["type"], micros(event["at"])
        del self.promises[job.id]
        self._endings.setdefault(job.id, []).append(how)
        self._end_wait(job, at)
        for follower in self.promises.values() if how == "finished" else ():
            follower.waits_for.discard(job.id)
        if how == "shed" or (at > job.deadline and how != "cancelled" and not event.get("by_hand")):
            self._check_broken(job, how, at)
        self.seen["kept"] += how == "finished" and at <= job.deadline
        self._check_bound(job, at)

    def _see_decision(self, request, by_kind):
        plan, decision, asked = self.plan, by_kind["decision"], {job["id"]: job for job in request["jobs"]}
        self.seen.update(job["reason"] for job in decision["rejected"])
        answers.check_before_booking(self, request, by_kind)
        for stated in decision["accepted"]:
            job = promise_of(asked[stated["id"]], plan.now)
            job.duration, job.deadline = micros(stated["duration"]), micros(stated["deadline"])
            job.saving, job.is_cautious = (
                job.duration - micros(stated.get("expected", stated["duration"])),
                "cautious" in decision,
            )
            if old := self.promises.get(job.id):
                self._end_wait(old, plan.now)
                plan.queues[old.lane].remove(old)
                job.is_linked = old.is_linked
            self.promises[job.id] = job
            plan.insert(job, stated.get("lane", 0))
            if job.lane in decision.get("vacant", ()):  # Only a machine with no worker can run it.
                self._await(job, plan.now)
        for job in (self.promises[stated["id"]] for stated in decision["accepted"]):
            for name in job.request.get("after", ()):
                if name in self.promises:
                    job.waits_for.add(name)
                    job.is_linked = self.promises[name].is_linked = True
                elif self._endings.get(name, [None])[-1] != "finished":
                    self.fault(
                        "orphan", f"{job.id} is accepted, though {name} has not finished and never will"
                    )
        answers.check_after_booking(self, request, by_kind)

    # With exact durations and no lost worker, no promise is late.

    def _check_broken(self, job, how, at):
        self.seen["broken"] += 1
        if not job.duration + self.plan.overhead and not self.plan.hours.is_open(job.deadline):
            return  # It needs no open time, but a worker gets it only while the resource is open.
        if not any(each.since <= at and job.made_at <= each.until for each in self._disturbances):
            self.fault("late", f"{job.id} is {how} late, though nothing went wrong after it was accepted")
        if job in self._passed_over:
            when, lane = self._passed_over[job]
            since = (when - self._scenario.start) / SECOND
            self.fault("unsaved", f"{job.id} is {how} late, though lane {lane} had room at {since:g} s")
        if how == "finished" and not job.warned and self.settings["clock"] == "wall":
            self.fault("unwarned", f"{job.id} is late, with no at_risk event")

    # No batch, move, steal or retry makes another promise late.

    def _is_a_choice(self, event, job):
        """Otherwise the daemon had to do it, or it changes nothing in the plan."""
        if event["type"] == "started":
            return (
                self._is_reported
                and not event.get("by_hand")
                and self.plan.queues[event.get("lane", 0)][:1] != [job]
            )
        if event["type"] == "requeued":
            return self._request.get("failed") == job.id or "detail" in event
        return event["type"] == "moved" and job.lane < self.plan.lanes

    def _note_who_is_late(self, events, by_kind):
        """Only a step's end shows a lane's own order, so such lanes are judged by that."""
        self._was_late, self._excused = None, {event["job"] for event in events if event["type"] != "at_risk"}
        jobs = [(event, self.promises[event["job"]]) for event in events]
        is_forced = "at_risk" in by_kind.get("reply", {}) or any(
            event["type"] in ("requeued", "moved") and not self._is_a_choice(event, job)
            for event, job in jobs
        )
        has_choices = "decision" in by_kind or (
            not self._is_papers and any(self._is_a_choice(*each) for each in jobs)
        )
        if has_choices and not is_forced and (self._is_reported or not events):
            vacant = by_kind.get("decision", self._schedule).get("vacant", ())
            self._was_late = {view: self.plan.late_anywhere(view, vacant) for view in VIEWS}
            self._earlier = set(self.promises.values())

    def _check_the_end_of_the_step(self):
        for view in self._was_late or ():
            late = self.plan.late_anywhere(view) - self._was_late[view]
            # A job may go where it fits only as declared, or behind a late stage that it will pass.
            if view == "expected" or any(job.waits_for for job in self._was_late[view]):
                late = {job for job in late & self._earlier if not (job.id in self._excused or job.waits_for)}
            self._check_harm(late, "this step", view)
        self._was_late = None

    def _check_harm(self, late, cause, view):
        for job in late:
            self.fault("harm", f"{cause}, and so {job.id} is late as {view}")

    def _check_shedding(self, shed, pages):
        plan = self.plan
        for job in shed if self._is_papers and not any("limit" in page for page in pages) else ():
            priority = job.request.get("priority", 0)
            peers = [each for each in plan.queues[job.lane] if each.request.get("priority", 0) >= priority]
            if not plan.late(job.lane, sorted([*peers, job], key=lambda job: job.deadline)):
                self.fault("shed", f"{job.id} is shed, though lower priorities would have made room")
        shed.clear()

    # No promise ends late while another lane had room for it.

    def time_passes(self):
        """The plan has stood as it is since the last step."""
        plan, vacant = self.plan, self._schedule.get("vacant", [])
        if self._schedule.get("seq") == self._looked_at or plan.lanes == 1 or self._request.get("replace"):
            return
        self._looked_at = self._schedule.get("seq")
        posts = [post for post in self._schedule.get("workers", []) if post["worker"] not in self._stopping]
        ready = [post["lane"] for post in posts if post["lane"] < plan.lanes]
        ready = [lane for lane in ready if not any(job.is_linked for job in plan.queues[lane])]
        for lane, queue in plan.queues.items():
            for job in queue if lane in vacant else plan.late(lane):
                for other in () if job.is_linked or job in self._passed_over else ready:
                    is_edf = plan.is_papers(other) and not job.release
                    places = [plan.edf_position(job, other)] if is_edf else range(len(plan.queues[other]) + 1)
                    if other != lane and plan.holds(other, job, places, "warily"):
                        self._passed_over[job] = plan.now, other

    # Every job ends within a bound.

    def _note_the_overdue(self):
        jobs, plan = self.promises.values(), self.plan
        begun = [each for each in self._disturbances if each.since <= plan.now]
        for job in (job for job in jobs if job.deadline < plan.now):
            # An overrun can use up the room that newer jobs have left for one on a vacant lane.
            is_stranded = job.lane in self._schedule.get("vacant", ())
            calm_since = max((each.until for each in begun if is_stranded or not each.is_overrun), default=0)
            if self._bounds.get(job, [-1])[0] <= calm_since:
                slowest = {each: max(plan.work(each, lane) for lane in plan.queues) for each in jobs}
                work = sum(length * (1 + each.request.get("retries", 0)) for each, length in slowest.items())
                self._bounds[job] = plan.now, max(each.deadline for each in jobs), work

    def _check_bound(self, job, at):
        if job in self._bounds:
            self.seen["overdue"] += 1
            since, last_deadline, work = self._bounds[job]
            later = [each for each in self._disturbances if each.since <= at and since <= each.until]
            if all(each.is_overrun for each in later):
                overruns = sum(each.until - each.since for each in later)
                if (
                    self.plan.hours.after(max(since, last_deadline, self.plan.paused_until), work + overruns)
                    < at
                ):
                    self.fault("unbounded", f"{job.id} ends {(at - job.deadline) / SECOND:g} s late")

    def see_the_end(self, now):
        self.plan.now = now
        for job in self.promises.values():
            self.fault("endless", f"{job.id} has not ended")
