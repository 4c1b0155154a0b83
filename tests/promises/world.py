"""Plays a scenario: the real engine and store, with simulated workers, on a simulated clock."""

import json
import re
import sqlite3
import traceback
from dataclasses import dataclass
from datetime import UTC, datetime

from msgspec.json import encode

from admitd.audit.verify.claims import FalseClaimError
from admitd.engine import views
from admitd.store import schema
from admitd.store.journal import Journal
from admitd.store.recovery import recover
from admitd.store.snapshots import Snapshots
from admitd.store.sqlite import SqliteDatabase
from tests.promises.answers import check_retry, retries_of
from tests.promises.plan import NEVER, micros
from tests.promises.scenario import HOUR, MINUTE, SECOND
from tests.promises.witness import Witness
from tests.replay.driving import replay
from tests.support.shop import Shop
from tests.verify.streams import unchecked, verified

STOPPING = 2 * MINUTE  # How long a worker takes to stop a job.
DRAINING = 48 * HOUR
EXPECTED_ERRORS = "would wait for itself|cannot be granted in part"  # A replacement may inherit links.
MOST_TURNS_AT_ONCE = 500


class MemoryDatabase(SqliteDatabase):
    location = "memory"

    def __init__(self):
        self._connection = sqlite3.connect(":memory:", isolation_level=None)
        schema.prepare(self, create=True)


class Daemon(Shop):
    """Shows each step to a witness, with the schedule that follows it. `script` has the calls so far, and
    `transcript` the messages, byte for byte.
    """

    def __init__(self, settings, witness):
        super().__init__(**settings)
        self.script, self.transcript, self.request_in_hand = [], [], None
        self._witness = witness
        self._database, self._stored = MemoryDatabase(), 0

    def ask(self, now, kind, **fields):
        self.now = now / SECOND
        if self.settings.clock == "logical":
            fields["at"] = self.now
        self.request_in_hand = fields
        self.script.append((now, kind, fields, answers := {}))
        answers.update(self.request(kind, **fields))
        return answers

    def ring(self, now):
        self.script.append((now, "tick", {}, self.tick(now / SECOND)))

    def next_timer(self):
        due = self.engine.next_due("R") if self.settings.clock == "wall" and self.steps else None
        return NEVER if due is None else due

    def is_behind(self, now):
        """A logical clock has no timers, so what is due waits for the next request."""
        return bool(self.steps) and (self.engine.next_due("R") or NEVER) <= now

    def snapshot(self):
        Journal(self._database).commit(self.steps[self._stored :], 0, 0)
        self._stored = len(self.steps)
        list(Snapshots(self._database).write("R", self.resource, 0))

    def restart(self, now):
        """From the last snapshot and the journal. Returns whether that gives the same schedule."""
        self.script.append((now, "restart", {}, {}))
        journal, before = Journal(self._database), self._schedule()
        journal.commit(self.steps[self._stored :], 0, 0)
        self._stored = len(self.steps)
        self.engine.forget("R")
        self.engine.resources["R"] = recover(journal, Snapshots(self._database), "R", self._stored).resource
        self.engine.leases.extend_all(now)
        return self._schedule() == before

    def _note(self, effect, by_kind):
        super()._note(effect, by_kind)
        for step in effect.steps:
            messages = [(kind, json.loads(payload)) for kind, payload in step.messages]
            self._witness.see_step(messages, self.request_in_hand if step.request_id else None)
        if effect.steps and not self.engine.is_deciding("R"):
            schedule = self._schedule()
            if schedule["seq"] % 4 == 0:
                self.recording.append({"topic": "admitd/R/schedule", "payload": schedule})
            self._witness.see_schedule(schedule, self._allowances())
        return effect

    def _record(self, kind, payload):
        super()._record(kind, payload)
        self.transcript.append(f'{{"topic":"admitd/R/{kind}","payload":{payload.decode()}}}\n')

    def _schedule(self):
        return json.loads(encode(views.schedule("R", self.resource, 0, 10_000)))

    def _allowances(self):
        """What `confidence` adds to each job's work and takes from its deadline. No message states these."""
        runs = [lane.state.run for lane in self.resource.lanes if lane.state.run]
        jobs = [*self.resource.waiting.by_id.values(), *runs] if self.resource.settings.learns else []
        return {job.id: (job.terms.padding, job.terms.margin) for job in jobs}


@dataclass(eq=False)
class Worker:
    name: str | None
    machine: str | None
    wakes: int
    job: str | None = None
    began_at: int = 0
    done_at: int = NEVER
    verdict: str = "finished"
    is_stopping: bool = False
    overruns: bool = False
    silent_until: int = 0


class World:
    def __init__(self, scenario):
        self.scenario, self.now = scenario, scenario.start
        self.witness = Witness(scenario)
        self.daemon = Daemon(scenario.settings, self.witness)
        self.workers = {}  # By seat.
        self._hired = 0
        self._failures = dict(scenario.failures)
        self._timeout = scenario.settings["worker_timeout"] * SECOND
        self._is_reported = scenario.settings["execution"] == "reported"

    def play(self, until=None):
        """Returns the faults that were seen. It stops early at one of the kind `until`."""
        try:
            for action in self.scenario.actions:
                self._run_until(action.at)
                getattr(self, f"_{action.kind}")(**action.fields)
                if any(fault.kind == until for fault in self.witness.faults):
                    return self.witness.faults
            self._drain()
            self._audit(until)
        except Exception:
            self.witness.plan.now = self.now
            self.witness.fault("crash", traceback.format_exc())
        return self.witness.faults

    def _drain(self):
        """Each machine gets a worker with a name, and the pool gets time to end every job."""
        seats, end = self.scenario.seats, self.now + DRAINING
        for machine in dict.fromkeys(seats):
            if not any(worker.machine == machine and worker.name for worker in self.workers.values()):
                self._join(max(seat for seat, own in enumerate(seats) if own == machine), relieve=True)
        while self.witness.promises and self.now < end:
            self._run_until(self.now + HOUR)
            self._ask("cancel", jobs=[])
        self.witness.see_the_end(self.now)

    def _audit(self, only):
        if only in (None, "verify"):
            try:
                summary = verified(self.daemon.recording, whole=True)
                self.witness.seen["unverified"] += unchecked(summary, "earlier promises")
            except FalseClaimError as error:
                lines = self.daemon.recording[: error.line]
                self.witness.plan.now = micros(
                    [each["payload"]["at"] for each in lines if "at" in each["payload"]][-1]
                )
                self.witness.fault("verify", str(error))
        if only in (None, "replay"):
            verdict = replay(self.daemon.transcript, "--check", status=None)
            if "reproduced byte for byte" not in verdict.stdout:
                self.witness.fault("replay", verdict.stdout + verdict.stderr)

    def _run_until(self, end):
        turns = 0
        while True:
            worker = min(self.workers.values(), key=lambda worker: worker.wakes, default=None)
            timer, wakes = self.daemon.next_timer(), worker.wakes if worker else NEVER
            if (now := min(timer, wakes, end + 1)) > self.now:
                if not self.daemon.is_behind(self.now):
                    self.witness.time_passes()
                self.now, turns = min(now, end), 0
            if now > end:
                return
            turns += 1
            assert turns < MOST_TURNS_AT_ONCE, f"time stands still at {self.now / SECOND}"
            if timer <= wakes:
                self.daemon.ring(self.now)
                self._wake_the_idle()
            else:
                self._take_turn(worker)

    def _ask(self, kind, sender=None, **fields):
        steps, answers = len(self.daemon.steps), self.daemon.ask(self.now, kind, **fields)
        if len(self.daemon.steps) > steps and (not sender or "events" in answers):
            self._wake_the_idle(but=sender)
        error = answers.get("error")
        if error and not (
            error["code"] in ("not_running", "lane_busy") or re.search(EXPECTED_ERRORS, error["message"])
        ):
            self.witness.fault("refusal", error["message"])
        return answers

    def _wake_the_idle(self, but=None):
        for worker in self.workers.values():
            if worker is not but and not worker.job:
                worker.wakes = max(self.now, worker.silent_until)

    # Producers and the operator.

    def _submit(self, **request):
        if decision := self._ask("submit", **request).get("decision"):
            for retry in retries_of(self.now, request, decision):
                check_retry(self.witness, retry, self._ask("submit", **retry, dry_run=True))

    def _cancel(self, **request):
        self._ask("cancel", **request)

    def _control(self, **request):
        if "pause" in request or ("lanes" in request.get("set", {}) and not request["dry_run"]):
            self.witness.disturb(self.now, self.now + self._timeout * ("set" in request))
        self._ask("control", **request)

    def _close(self, since, until):
        hours, busy = self.witness.plan.hours, [worker for worker in self.workers.values() if worker.job]
        self._cancel(jobs=[])
        left = [hours.before(worker.done_at) - hours.before(self.now) for worker in busy]
        self.witness.see_closure(self.now, since, until)
        for worker, work in zip(busy, left, strict=True):
            worker.done_at = max(worker.done_at, hours.after(self.now, max(0, work)))
            worker.wakes = worker.wakes if worker.name else max(worker.wakes, worker.done_at)
            if worker.overruns:
                self.witness.disturb(self.now, worker.done_at, is_overrun=True)
        edges = (datetime.fromtimestamp(time // SECOND, UTC).isoformat() for time in (since, until))
        self._ask("control", close="/".join(edges))

    def _record(self, **request):
        if "finished" in request and "results" in self.scenario.features:
            request["result"] = {"of": request["finished"]}
        self._ask("report", **request)

    def _snapshot(self):
        if self.daemon.steps:
            self.daemon.snapshot()

    def _restart(self):
        if self.daemon.settings.clock == "logical" and self._is_reported:  # It forgets who has renewed.
            self.witness.disturb(self.now, self.now + self._timeout)
        if self.daemon.steps and not self.daemon.restart(self.now):
            self.witness.fault("restart", "the schedule is not what it was")

    # Workers.

    def _join(self, seat, relieve=False):
        if relieve:
            self._die(seat)
        if self._is_reported and seat not in self.workers:
            name = None if self.scenario.unnamed and not self._hired else f"w{self._hired}"
            self.workers[seat] = worker = Worker(name, self.scenario.seats[seat], self.now)
            self._hired += 1
            self.witness.see_arrival(self.now, len(self.workers))
            self._take_turn(worker)

    def _leave(self, seat):
        worker = self.workers.get(seat)
        if worker and worker.name and worker.silent_until <= self.now:
            self.witness.see_departure(self.now, worker.name, len(self.workers) - 1, cleanly=True)
            self._report(self.workers.pop(seat), leave=True)

    def _die(self, seat):
        if worker := self.workers.pop(seat, None):
            self.witness.see_departure(self.now, worker.name, len(self.workers), cleanly=False)

    def _cut(self, seat, length):
        """The job goes on, unheard."""
        if worker := self.workers.get(seat):
            worker.silent_until = max(worker.silent_until, self.now + length)
            worker.wakes = max(worker.wakes, worker.silent_until)
            self.witness.disturb(self.now, worker.silent_until)

    def _stall(self, seat, length):
        self._cut(seat, length)
        if seat in self.workers and self.workers[seat].job:
            worker = self.workers[seat]
            worker.done_at += length
            worker.wakes = worker.wakes if worker.name else max(worker.done_at, worker.silent_until)
            self.witness.disturb(self.now, worker.done_at)

    def _take_turn(self, worker):
        reply = {}
        if worker.job and self.now < worker.done_at:
            if self._report(worker, alive=True).get("stop") and not worker.is_stopping:
                worker.done_at = min(worker.done_at, self.now + STOPPING)
                worker.verdict, worker.is_stopping = "failed", True
        else:
            ending, worker.job = {worker.verdict: worker.job} if worker.job else {}, None
            if "finished" in ending and "results" in self.scenario.features:
                ending["result"] = {"of": ending["finished"]}
            reply = self._report(worker, **ending, next=True) or self._report(worker, next=True)
            if reply.get("job"):
                self._begin(worker, reply["job"])
        renewal = self.now + self._timeout * 9 // 20
        if worker.job:
            worker.wakes = min(worker.done_at, renewal if worker.name else NEVER)
        else:
            worker.wakes = min(renewal, self.now + micros(reply["wait"]) if "wait" in reply else NEVER)

    def _report(self, worker, **fields):
        identity = {"worker": worker.name, "machine": worker.machine}
        fields |= {name: value for name, value in identity.items() if value}
        return self._ask("report", worker, **fields).get("reply", {})

    def _begin(self, worker, given):
        name, plan = given["id"], self.witness.plan
        twins = [other for other in self.workers.values() if other.job == name]
        self.witness.see_assignment(given, worker, twins)
        length = round(micros(given["duration"]) * self.scenario.lengths.get(name, 1))
        worker.job, worker.began_at, worker.is_stopping = name, self.now, False
        worker.done_at = plan.hours.after(self.now, plan.work_on(worker.machine, length))
        worker.verdict = "failed" if self._failures.get(name) else "finished"
        self._failures[name] = max(0, self._failures.get(name, 0) - 1)
        planned = self.witness.promises[name].finish
        worker.overruns = worker.done_at > planned
        if worker.overruns:
            self.witness.disturb(planned, worker.done_at, is_overrun=True)
