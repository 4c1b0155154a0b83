"""Lanes, hours, priorities and replacing together, against a model that walks the calendar."""

import itertools
import random
from datetime import datetime
from functools import cache

import pytest

from admitd.config.hours import parse_hours
from tests.core.exhaustive import subsets
from tests.engine.walker import Lane, Promise, Walk
from tests.support.desk import Desk

MINUTES = 14 * 24 * 60
# Each begins shortly before the zone's clocks change.
CALENDARS = {
    "always": ("2027-03-01T00:00Z", None, "UTC", [], lambda _: True),
    "spring": (
        "2027-03-27T21:00Z",
        "Sat-Mon 22:00-00:10,01:30-03:20; Tue-Fri 00:00-24:00",
        "Europe/Berlin",
        [],
        lambda at: (
            1 <= at.weekday() <= 4
            or at.hour >= 22
            or (at.weekday() != 5 and (at.hour, at.minute) < (0, 10))
            or (1, 30) <= (at.hour, at.minute) < (3, 20)
        ),
    ),
    "autumn": (
        "2027-11-07T03:00Z",
        "Mon-Sun 00:30-01:20,03:00-21:00",
        "America/New_York",
        ["2027-11-07T03:30/2027-11-07T04:15"],
        lambda at: (
            ((0, 30) <= (at.hour, at.minute) < (1, 20) or 3 <= at.hour < 21)
            and not (11, 7, 3, 30) <= (at.month, at.day, at.hour, at.minute) < (11, 7, 4, 15)
        ),
    ),
    "half an hour": (
        "2027-04-03T13:00Z",
        "Mon-Sun 01:00-01:45,04:00-23:00",
        "Australia/Lord_Howe",
        [],
        lambda at: (1, 0) <= (at.hour, at.minute) < (1, 45) or 4 <= at.hour < 23,
    ),
}


@cache
def walk_of(name):
    start, _, zone, _, is_open = CALENDARS[name]
    return Walk(datetime.fromisoformat(start).timestamp(), zone, is_open, MINUTES)


class Trial:
    def __init__(self, calendar, lanes):
        start, hours, zone, closed, _ = CALENDARS[calendar]
        self.zero = int(datetime.fromisoformat(start).timestamp())
        self.desk = Desk(lanes=lanes, hours=parse_hours(hours, zone, closed))
        self.lanes = [Lane(walk_of(calendar)) for _ in range(lanes)]
        self.order = itertools.count()

    def minute(self, time):
        return (time - self.zero) / 60

    def submit(self, now, jobs, replace):
        """`jobs` are (id, duration, deadline, priority)."""
        written = [
            {
                "id": name,
                "duration": 60 * duration,
                "deadline": self.zero + 60 * deadline,
                "priority": priority,
            }
            for name, duration, deadline, priority in jobs
        ]
        answers = self.desk.submit(written, at=self.zero + 60 * now, replace=replace)
        events = [
            (self.minute(event["at"]), event["type"], event["job"]) for event in answers.get("events", [])
        ]
        assert sorted(events) == sorted(event for lane in self.lanes for event in lane.advance(now))
        assert [event[0] for event in events] == sorted(event[0] for event in events)

        decision = answers["decision"]
        verdicts = {entry["id"]: entry for entry in decision["accepted"] + decision["rejected"]}
        proofs = {proof["job"]: proof for proof in answers.get("certificate", {}).get("certificates", [])}
        if len(self.lanes) == 1 and not replace:
            self.check_each_class_is_optimal(jobs, verdicts)
        for name, duration, deadline, _ in sorted(jobs, key=lambda job: (-job[3], job[1])):
            self.check_turn(
                Promise(deadline, next(self.order), name, duration), verdicts[name], proofs, replace
            )
        for name, duration, deadline, _ in jobs:
            if "max_duration" in verdicts[name]:
                self.check_counter_offer(Promise(deadline, next(self.order), name, duration), verdicts[name])
        planned = self.check_schedule()
        for entry in decision["accepted"]:
            assert {field: entry[field] for field in planned[entry["id"]]} == planned[entry["id"]]
        return {entry.get("reason") or entry.get("replaced", False) for entry in verdicts.values()}

    def lift(self, name):
        """Take a waiting job out. Returns what puts it back."""
        for lane in self.lanes:
            for job in lane.waiting:
                if job.id == name:
                    lane.waiting.remove(job)
                    return lambda lane=lane, job=job: lane.waiting.append(job)
        return None

    def check_turn(self, job, verdict, proofs, replace):
        put_back = self.lift(job.id)
        if any(lane.running == job.id for lane in self.lanes) or (put_back and not replace):
            assert verdict["reason"] == "duplicate"
        elif any(lane.fits(job) for lane in self.lanes):
            lane = self.lanes[verdict.get("lane", 0)]
            assert "reason" not in verdict
            assert lane.fits(job)
            assert verdict.get("replaced", False) == bool(put_back)
            lane.waiting.append(job)
            return
        else:
            assert verdict["reason"] == "no_room"
            proof = proofs[job.id]
            lane, threshold = self.lanes[proof.get("lane", 0)], int(self.minute(proof["threshold"]))
            assert threshold >= job.deadline
            assert proof["demand"] == 60 * (lane.demand(threshold) + job.duration)
            assert proof["excess"] == 60 * (job.duration - lane.spare(threshold))
            assert lane.spare(threshold) == max(other.room(job.deadline) for other in self.lanes)
        if put_back:
            put_back()

    def check_counter_offer(self, job, verdict):
        def fits(**changes):
            return any(lane.fits(job._replace(**changes)) for lane in self.lanes)

        put_back = self.lift(job.id)
        longest, earliest = verdict["max_duration"] // 60, int(self.minute(verdict["earliest_deadline"]))
        assert longest == 0 or fits(duration=longest)
        assert not fits(duration=longest + 1)
        assert fits(deadline=earliest)
        assert not fits(deadline=earliest - 1)
        if put_back:
            put_back()

    def check_each_class_is_optimal(self, jobs, verdicts):
        [lane] = self.lanes
        above = list(lane.waiting)
        live = [job for job in jobs if verdicts[job[0]].get("reason") != "duplicate"]
        for priority in sorted({job[3] for job in live}, reverse=True):
            own = [Promise(job[2], 0, job[0], job[1]) for job in live if job[3] == priority]
            taken = [job for job in own if "reason" not in verdicts[job.id]]
            feasible = [
                chosen
                for chosen in subsets(own)
                if all(finish <= job.deadline for job, _, finish in lane.plan(above + chosen))
            ]
            assert merit(taken) == max(map(merit, feasible))
            above += taken

    def check_schedule(self):
        plan = sorted((*entry, index) for index, lane in enumerate(self.lanes) for entry in lane.plan())
        expected = [(job.id, start, finish, index) for job, start, finish, index in plan]
        for offset in (len(plan) // 2, len(plan) - 1, 0) if plan else (0,):
            page = self.desk.request("query", offset=offset)["reply"]["jobs"]
            assert expected[offset:] == [
                (job["id"], self.minute(job["start"]), self.minute(job["finish"]), job.get("lane", 0))
                for job in page
            ]
        return {job["id"]: job for job in page}


def merit(jobs):
    return len(jobs), -sum(job.duration for job in jobs)


@pytest.mark.parametrize("lanes", [1, 2, 3])
@pytest.mark.parametrize("calendar", CALENDARS)
def test_every_answer_agrees_with_the_walk(calendar, lanes):
    seen = set()
    for seed in range(6):
        draw, trial, now = random.Random(seed), Trial(calendar, lanes), 0
        for _ in range(12):
            now += draw.choice([0, 1, 10, 35, 90])
            jobs = [
                (
                    f"j{name}",
                    draw.choice([1, 5, 20, 20, 45, 70]),
                    now + draw.randint(0, 300),
                    draw.choice([0, 0, 1, -1]),
                )
                for name in draw.sample(range(12 * lanes), draw.randint(1, 4 + lanes))
            ]
            seen |= trial.submit(now, jobs, draw.random() < 0.4)
    assert seen == {False, True, "no_room", "duplicate"}
