"""Holds a daemon to what docs/guarantees.md promises, from its messages and from what really happened."""

from collections import Counter
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

from tests.promises.plan import NEVER, Plan, Promise, micros
from tests.promises.scenario import HOUR, SECOND

ENDINGS = ("finished", "failed", "cancelled", "shed")
VIEWS = ("declared", "expected")


class Fault(NamedTuple):
    kind: str
    at: int
    text: str


@dataclass
class Disturbance:
    """A time in which things did not go as was declared."""

    since: int
    until: int
    is_overrun: bool


class Witness:
    def __init__(self, scenario):
        self.faults, self.seen = [], Counter()
        self.promises = {}  # Those that are open, by id.
        self.plan = Plan(scenario)
        self._scenario, self._settings = scenario, scenario.settings
        self._is_reported = self._settings["execution"] == "reported"
        self._timeout = self._settings["worker_timeout"]
        self._schedule = {}
        self._disturbances = []
        self._awaited = {}  # Those of them that have no end yet, by cause.
        self._passed_over = {}  # By promise: when it was in danger, and the lane that had room.
        self._bounds = {}  # By overdue promise: the last deadline and the real work that were then owed.
        self._all_lost_at = self._looked_at = self._request = None
        self._stopping = set()  # Workers that have a job to stop.
        self._shed = []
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
        if workers == 1:  # Lanes that get no worker in time are given up.
            self._end_wait("a full pool", now + self._timeout)
        if workers == len(self._scenario.seats):
            self._disturbances[1].until = min(self._disturbances[1].until, now - 1)

    def see_departure(self, now, name, workers, cleanly):
        self.disturb(now, now)
        if not cleanly:  # One with no name is never found silent.
            self._await(("silence", name), now)
            if name and name not in [post["worker"] for post in self._schedule.get("workers", [])]:
                self._end_wait(("silence", name), now)
        if not workers:
            self._await("a worker", now)

    def see_assignment(self, now, given, worker, twins):
        job = self.promises[given["id"]]
        if not self.plan.can_run(job, worker.machine):
            self.fault("machine", f"{job.id} runs on {worker.machine}")
        if worker.name and any(
            twin.name and twin.silent_until < job.made_at - self._timeout for twin in twins
        ):
            self.fault("twice", f"{job.id} is handed out while another worker has still to stop it")

    def _await(self, cause, since):
        self.disturb(since, NEVER)
        self._awaited.setdefault(cause, []).append(self._disturbances[-1])

    def _end_wait(self, cause, until):
        for disturbance in self._awaited.pop(cause, ()):
            disturbance.until = until

    # What the daemon says.

    def see_step(self, messages, request):
        plan, by_kind = self.plan, dict(messages)
        plan.now = micros(messages[0][1]["at"])
        self._note_the_overdue()
        pages = [page for kind, page in messages if kind == "event"]
        if "paused" in by_kind.get("reply", {}):
            plan.paused_until = micros(by_kind["reply"].get("until", 0))
        self._request, self._shed = request, []
        for page in pages:
            self._see_losses(page.get("lost", []))
            for event in page["events"]:
                self.seen[event["type"]] += 1
                self._see_event(event, self.promises[event["job"]])
        self._check_shedding(cut_short=any("limit" in page for page in pages))
        if "decision" in by_kind:
            self._see_decision(request, by_kind["decision"], by_kind.get("certificate", {}))
        elif request and request.get("next"):
            self._all_lost_at = None
            self._stopping.discard(request.get("worker"))

    def see_schedule(self, schedule, allowances):
        plan, self._schedule = self.plan, schedule
        runs = schedule.get("runs") or [job for job in [schedule["running"]] if job]
        if {job["id"] for job in (*runs, *schedule["jobs"])} != self.promises.keys():
            self.fault("forgotten", "the schedule does not hold the open promises")
        plan.queues = {lane: [] for lane in plan.queues}
        for listed in sorted(schedule["jobs"], key=lambda job: (job["start"], job["finish"])):
            job = self.promises[listed["id"]]
            job.planned_from = micros(listed.get("not_before", 0))
            plan.queues[job.lane].append(job)
        for job in self.promises.values():
            job.padding, job.margin = allowances.get(job.id, (0, 0))

    def _see_losses(self, workers):
        for worker in workers:
            self.seen["lost"] += 1
            self._end_wait(("silence", worker), self.plan.now)
        posts = {post["worker"] for post in self._schedule.get("workers", [])}
        if workers and posts <= set(workers) and not self._scenario.unnamed:
            self._all_lost_at = self.plan.now

    def _see_event(self, event, job):
        plan, kind, at = self.plan, event["type"], micros(event["at"])
        lane, is_running = event.get("lane", 0), plan.runs.get(job.lane) is job
        if kind == "at_risk":
            job.warned = True
            return
        was_late = {view: plan.late(lane, view=view) | plan.late(job.lane, view=view) for view in VIEWS}
        is_out_of_turn = not is_running and plan.queues[lane][:1] != [job]
        if is_running:
            del plan.runs[job.lane]
            if kind == "cancelled" or event.get("detail") == "time_limit":
                self.disturb(at, at + self._timeout)  # Its worker has to hear of that, and stop.
                self._stopping.add(job.worker)
        else:
            plan.queues[job.lane].remove(job)
        if kind == "started":
            job.worker = event.get("worker")
            self._see_start(job, lane, at)
        elif kind in ENDINGS:
            self._see_ending(job, event)
        else:
            plan.insert(job, lane, event.get("position"))
        if (
            kind == "moved"
            or self._has_failed(event)
            or (kind == "started" and is_out_of_turn and self._is_reported)
        ):
            self._check_harmless(job, kind, lane, was_late)

    def _has_failed(self, event):
        is_reported = self._request and self._request.get("failed") == event["job"]
        return event["type"] == "requeued" and (is_reported or "detail" in event)

    def _see_start(self, job, lane, at):
        plan = self.plan
        for other in plan.queues[lane]:
            if other.deadline < job.made_at and job.is_cautious:
                self.fault("overtaken", f"{job.id} was accepted after {other.id} was due, and runs before it")
        job.lane, job.finish, plan.runs[lane] = lane, plan.hours.after(at, plan.work(job, lane)), job

    def _see_ending(self, job, event):
        how, at = event["type"], micros(event["at"])
        del self.promises[job.id]
        if how == "shed":
            self._shed.append(job)
        if how == "shed" or (at > job.deadline and how != "cancelled"):
            self._check_broken(job, how, at)
        elif how == "finished":
            self.seen["kept"] += 1
        self._check_bound(job, at)

    def _see_decision(self, request, decision, certificates):
        plan, asked = self.plan, {job["id"]: job for job in request["jobs"]}
        self.seen.update(job["reason"] for job in decision["rejected"])
        self._check_attendance(decision)
        self._check_best(request, decision)
        for stated in decision["accepted"]:
            if old := self.promises.get(stated["id"]):
                plan.queues[old.lane].remove(old)
        late = set().union(*map(plan.late, plan.queues))
        for stated in sorted(decision["accepted"], key=lambda job: job.get("position", -1)):
            times = micros(stated["duration"]), micros(stated["deadline"]), plan.now
            self.promises[stated["id"]] = job = Promise(stated["id"], *times, asked[stated["id"]])
            job.is_cautious = "cautious" in decision
            plan.insert(job, stated.get("lane", 0), stated.get("position"))
        for job in set().union(*map(plan.late, plan.queues)) - late:
            self.fault("overbooked", f"the batch leaves {job.id} late")
        if not request.get("replace"):  # Otherwise they may count versions that have since been replaced.
            for certificate in certificates.get("certificates", []):
                self._check_certificate(certificate, asked[certificate["job"]], decision)

    # With exact durations and no lost worker, no promise is late.

    def _check_broken(self, job, how, at):
        self.seen["broken"] += 1
        if not (job.duration + self.plan.overhead or self.plan.hours.is_open(job.deadline)):
            return  # It needs no open time, but a worker gets it only while the resource is open.
        if not any(each.since <= at and job.made_at <= each.until for each in self._disturbances):
            self.fault("late", f"{job.id} is {how} late, though nothing went wrong after it was accepted")
        if job in self._passed_over:
            when, lane = self._passed_over[job]
            since = (when - self._scenario.start) / SECOND
            self.fault("unsaved", f"{job.id} is {how} late, though lane {lane} had room at {since:g} s")
        if how == "finished" and not job.warned and self._settings["clock"] == "wall":
            self.fault("unwarned", f"{job.id} is {how} late, with no at_risk event")

    # No move or steal makes another promise late.

    def _check_harmless(self, job, kind, lane, was_late):
        self.seen["steal"] += kind == "started"
        for view in VIEWS:
            for other in self.plan.late(lane, view=view) - was_late[view] - {job}:
                self.fault("harm", f"{job.id} is {kind} on lane {lane}, so {other.id} is late as {view}")

    # No promise ends late while another lane had room for it.

    def time_passes(self):
        """The plan has stood as it is since the last step."""
        plan, vacant = self.plan, self._schedule.get("vacant", [])
        posts = self._schedule.get("workers", [])
        staffed = [post["lane"] for post in posts if post["worker"] not in self._stopping]
        if self._schedule.get("seq") == self._looked_at or len(plan.queues) == 1:
            return
        self._looked_at = self._schedule.get("seq")
        for lane, queue in plan.queues.items():
            for job in queue if lane in vacant else plan.late(lane):
                for other in staffed if job not in self._passed_over else ():
                    places = [plan.edf_position(job, other)]
                    if other != lane and plan.holds(other, job, places, "warily"):
                        self._passed_over[job] = plan.now, other

    # Every job ends within a bound.

    def _note_the_overdue(self):
        jobs, plan = self.promises.values(), self.plan
        for job in jobs:
            if job.deadline < plan.now and job not in self._bounds:
                lengths = self._scenario.lengths
                work = sum(
                    round(
                        max(plan.work(each, lane) for lane in plan.queues) * max(1, lengths.get(each.id, 1))
                    )
                    for each in jobs
                )
                self._bounds[job] = max(each.deadline for each in jobs), work

    def _check_bound(self, job, at):
        if job in self._bounds:
            self.seen["overdue"] += 1
            last_deadline, work = self._bounds[job]
            calm = max(
                (each.until for each in self._disturbances if each.since <= at and not each.is_overrun),
                default=0,
            )
            if calm < at and self.plan.hours.after(max(calm, last_deadline), work + HOUR) < at:
                self.fault("unbounded", f"{job.id} ends {(at - job.deadline) / SECOND:g} s late")

    def see_the_end(self, now):
        self.plan.now = now
        for job in self.promises.values():
            self.fault("endless", f"{job.id} has not ended")

    # Decisions.

    def _check_attendance(self, decision):
        if self._all_lost_at is None:
            return
        outage = max(self._timeout, self.plan.now - self._all_lost_at)
        for job in decision["accepted"]:
            if micros(job["deadline"] - job["duration"]) < self.plan.now + outage:
                self.fault("unattended", f"{job['id']} would be late if the outage went on as long again")

    def _check_best(self, request, decision):
        """On one lane with no margin or forecast, against trying every subset."""
        plan, jobs = self.plan, request["jobs"]
        reasons = {job["reason"] for job in decision["rejected"]}
        if len(plan.queues) > 1 or not reasons or not reasons <= {"no_room", "all_or_none"}:
            return
        if decision.get("cautious") or self._settings["policy"] != "greedy" or plan.late(0):
            return
        if request["mode"] == "all_or_none":
            size = len(jobs)
        elif (
            request["mode"] == "whole"
            and not request.get("replace")
            and not any("priority" in job for job in jobs)
        ):
            size = len(decision["accepted"]) + 1
        else:
            return
        self.seen["best"] += 1
        for chosen in combinations(map(self._offered, jobs), size):
            names = {job.id for job in chosen}
            kept = [job for job in plan.queues[0] if job.id not in names]
            queue = sorted([*kept, *chosen], key=lambda job: job.deadline)
            if (
                queue[0].deadline >= plan.origin(0)
                and not plan.late(0, queue)
                and not (plan.runs and plan.runs[0].id in names)
            ):
                self.fault("refused", f"{sorted(names)} would have fitted")
                return

    def _offered(self, job):
        deadline = micros(job["deadline"]) if "deadline" in job else self.plan.now + micros(job["due_in"])
        return Promise(job["id"], micros(job["duration"]), deadline, self.plan.now, job)

    def _check_certificate(self, certificate, asked, decision):
        plan, job, lane = self.plan, self._offered(asked), certificate.get("lane", 0)
        self.seen["certificate"] += 1
        threshold, since = micros(certificate["threshold"]), plan.origin(lane)
        inside = [each for each in [*plan.queues[lane], job] if each.deadline <= threshold]
        demand = sum(plan.work(each, lane) for each in inside)
        time = plan.hours.before(threshold) - plan.hours.before(since)
        if job not in inside or not (time < micros(certificate["demand"]) <= demand or threshold < since):
            self.fault("certificate", f"that of {job.id} is false")

    def retries_of(self, request, decision):
        """For two of the rejected jobs, the requests that take up their counter-offers."""
        asked = {job["id"]: job for job in request["jobs"]}
        for offer in [offer for offer in decision["rejected"] if "earliest_deadline" in offer][:2]:
            job = {name: value for name, value in asked[offer["id"]].items() if name != "due_in"}
            deadline = self._offered(asked[offer["id"]]).deadline / SECOND
            fields = {"replace": True} if request.get("replace") else {}
            yield fields | {"jobs": [job | {"deadline": offer["earliest_deadline"]}]}
            if offer["max_duration"]:
                yield fields | {"jobs": [job | {"deadline": deadline, "duration": offer["max_duration"]}]}

    def see_retry(self, retry, answers):
        self.seen["retry"] += 1
        for refusal in answers.get("decision", {}).get("rejected", []):
            if refusal["reason"] != "reserved":
                self.fault("offer", f"{retry['jobs'][0]} is a counter-offer, and is rejected: {refusal}")

    def _check_shedding(self, cut_short):
        plan = self.plan
        for job in self._shed:
            priority, queue = job.request.get("priority", 0), plan.queues[job.lane]
            peers = [each for each in queue if each.request.get("priority", 0) >= priority]
            if not cut_short and not plan.late(job.lane, sorted([*peers, job], key=lambda job: job.deadline)):
                self.fault("shed", f"{job.id} is shed, though lower priorities would have made room")
