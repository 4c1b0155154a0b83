"""A pool with working hours by brute force. The calendar is walked one whole minute at a time."""

from collections import namedtuple
from datetime import datetime
from zoneinfo import ZoneInfo

Promise = namedtuple("Promise", "deadline order id duration")


class Walk:
    """`is_open` takes a local datetime. Minute 0 is `start`, a Unix time."""

    def __init__(self, start, zone, is_open, minutes):
        local = (datetime.fromtimestamp(start + 60 * minute, ZoneInfo(zone)) for minute in range(minutes))
        self.open = [is_open(moment) for moment in local]

    def between(self, start, end):
        return sum(self.open[start:end]) - sum(self.open[end:start])

    def work(self, minute, duration):
        """The start and finish of a job that may begin at `minute`."""
        while not self.open[minute]:
            minute += 1
        start = minute
        while duration:
            duration -= self.open[minute]
            minute += 1
        return start, minute


class Lane:
    def __init__(self, walk):
        self.walk = walk
        self.origin = 0
        self.waiting = []
        self.running = None

    def plan(self, jobs=None):
        free, plan = self.origin, []
        for job in sorted(self.waiting if jobs is None else jobs):
            start, free = self.walk.work(free, job.duration)
            plan.append((job, start, free))
        return plan

    def fits(self, job):
        return all(finish <= each.deadline for each, _, finish in self.plan([*self.waiting, job]))

    def spare(self, time):
        return self.walk.between(self.origin, time) - self.demand(time)

    def demand(self, time):
        return sum(job.duration for job in self.waiting if job.deadline <= time)

    def room(self, deadline):
        return min(
            map(self.spare, [deadline, *(job.deadline for job in self.waiting if job.deadline > deadline)])
        )

    def advance(self, now):
        """Return what happens on the way, as (minute, type, job)."""
        happened = []
        while True:
            if self.running and self.origin <= now:
                happened.append((self.origin, "finished", self.running))
                self.running = None
            if self.running or not self.waiting or self.plan()[0][1] >= now:
                self.origin = max(self.origin, now)
                return happened
            job, start, self.origin = self.plan()[0]
            self.waiting.remove(job)
            self.running = job.id
            happened.append((start, "started", job.id))
