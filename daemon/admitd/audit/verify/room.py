"""The room that a batch finds on the lanes that take new jobs."""

from admitd.audit.verify.jobs import Job
from admitd.audit.verify.ledger import Ledger


class Room:
    """No lane is free before `origin`. With promises unknown or jobs linked, the room is overstated."""

    def __init__(self, ledger: Ledger, lanes: list[int], origin: int, replacing: bool) -> None:
        self.ledger, self.plan, self.replacing = ledger, ledger.plan, replacing
        every = range(ledger.settings.lanes) if self.plan.machines else lanes
        self._free = {lane: max(origin, ledger.origin(lane)) if ledger.known else origin for lane in every}
        self.origins = {lane: self._free[lane] for lane in lanes}  # Of those with a worker, if any has one.
        self.starts = {lane: self.plan.hours.before(origin) for lane, origin in self.origins.items()}

    def origin_of(self, lane: int) -> int:
        return self._free[lane]

    def may_be_understated(self, job: Job) -> bool:
        """The time before a job that is held up until too late is free, and links hide which those are."""
        plan, ordered = self.plan, [lane for lane in self.able(job) if not self.plan.is_plain(lane)]
        return any(
            plan.is_linked(lane) or any(plan.on(lane).late(plan.hours.before(self._free[lane])))
            for lane in ordered
        )

    def is_served(self, job: Job) -> bool:
        return not job.needs or any(self.plan.can_run(job, lane) for lane in self.origins)

    def able(self, job: Job) -> list[int]:
        """A vacant lane takes only a job that no other can run, and the rest of its group."""
        lanes = self.origins if self.is_served(job) and not job.is_linked else self._free
        return [lane for lane in lanes if self.plan.can_run(job, lane)]

    def spare(self, lane: int, deadline: int, release: int = 0) -> int:
        """The most work that a lane can add between two times. Negative if not even none fits."""
        plan, before = self.plan, self.plan.hours.before
        if release or not plan.is_plain(lane):
            spare = plan.on(lane).room(before(self._free[lane]), before(release), before(deadline))
        else:
            spare = plan.room(lane, deadline) - before(self._free[lane])
        return spare if deadline >= max(release, self._free[lane]) else min(spare, -1)

    def fits(self, job: Job, deadline: int) -> bool:
        return any(self._holds(lane, job, deadline) for lane in self.able(job))

    def _holds(self, lane: int, job: Job, deadline: int) -> bool:
        plan, before, work = self.plan, self.plan.hours.before, self.plan.cost(job, lane)
        if (plan.is_plain(lane) and not job.release) or deadline < max(job.release, self._free[lane]):
            return self.spare(lane, deadline) >= work and deadline >= job.release
        return (
            plan.on(lane).room(before(self._free[lane]), before(job.release), before(deadline), work) >= work
        )

    def longest(self, job: Job) -> int:
        lanes = self.able(job)
        return max(
            [0, *(self.plan.duration_of(self.spare(lane, job.deadline, job.release), lane) for lane in lanes)]
        )

    def replaces(self, job: Job) -> bool:
        return self.replacing and job.id in self.plan.waiting

    def lift(self, job: Job) -> None:
        """Take out the version that a job would replace."""
        if self.replaces(job):
            self.plan.remove(self.plan.waiting[job.id])

    def take_if_it_fits(self, job: Job, lane: int) -> bool:
        with self.plan.trial():
            self.lift(job)
            if self.spare(lane, job.deadline) < self.plan.cost(job, lane):
                return False
        self.lift(job)
        self.plan.add(job, lane)
        return True
