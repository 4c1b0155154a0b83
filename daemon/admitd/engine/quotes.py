"""When a job could be finished, and what is in its way. It is worked out on copies, by the real admission.

A quote is to hold for a while, so the job is tried in each of the futures that the wait may bring.
"""

import heapq
from collections.abc import Callable, Collection, Iterator
from itertools import islice, takewhile

from msgspec import Struct
from msgspec.structs import replace

from admitd.core.admit.batch import Batch, admit
from admitd.core.events import Progress
from admitd.core.execute import lifecycle, runs
from admitd.core.job import Job, Offer
from admitd.core.plan import schedule as plan
from admitd.core.resource import Resource
from admitd.protocol.offers import to_offers
from admitd.protocol.requests import WIDEST_LIMITS, JobRequest, Submit, require_old_fields
from admitd.protocol.times import END_OF_TIME_US, SECOND, parse_instant, seconds

MOST_MOVES = 100

_MOST_DEADLINES = 80  # That are tried for one job. Doubling a second gets past the year 2100 in fewer.
_MOST_LANES = 8  # On which a way is sought.


class Move(Struct):
    """A promise that would have to be due `move_by` later. That is 0 if another lane has room for it."""

    job: str
    deadline: float
    new_deadline: float
    move_by: float


class Quote(Struct):
    at: float
    valid_until: float
    finish: float | None  # A deadline that is accepted at any time up to `valid_until`.
    finish_now: float | None  # One that is accepted at once.
    fits: bool  # Whether the deadline that was asked for, or else any, is accepted at once.
    in_the_way: list[Move] = []
    holds: bool = True  # Whether `fits`, or the way that the moves make, also lasts until `valid_until`.
    by: float | None = None
    reason: str | None = None  # Why it does not fit.


class _Future:
    """A copy of the resource, and the jobs that have finished by its time."""

    def __init__(self, resource: Resource, finished: Collection[str]) -> None:
        self.resource, self._finished = resource, set(finished)

    def wait_until(self, time: int) -> "_Future":
        """A plan runs on. Where workers report, none does."""
        resource, progress = self.resource, Progress()
        lifecycle.advance(resource, time, progress)
        running = [lane.state.run.id for lane in resource.lanes if lane.state.run]
        lifecycle.supervise(resource, (), running, progress)
        lifecycle.settle(resource, progress)
        return self._after(progress)

    def work_until(self, time: int) -> "_Future":
        """Every job whose turn comes is started, and the last of each lane at the very end."""
        resource, progress = self.resource, Progress()
        due = {
            lane: [
                job.id for job, *_ in takewhile(lambda entry: entry[1] <= time, plan.plan(resource, lane, 0))
            ]
            for lane in resource.open_lanes()
            if lane.has_waiting() and not resource.paused_indefinitely
        }
        lifecycle.advance(resource, time, progress)
        for lane, job_ids in due.items():
            if job_ids and lane.state.run:
                runs.end(resource, lane, "finished", time, progress)
            for job_id in job_ids[:-1]:
                runs.drop(resource, resource.waiting.by_id[job_id], "finished", progress)
            for job_id in job_ids[-1:]:
                runs.start(resource, lane, resource.waiting.by_id[job_id], time, progress)
        return self._after(progress).wait_until(time)

    def offer(self, job: JobRequest, deadline: int, keep: bool = False) -> Offer:
        resource = self.resource
        [offer] = to_offers([replace(job, deadline=seconds(deadline))], resource.now, False, WIDEST_LIMITS)
        for _ in admit(resource, Batch([offer], has_finished=self._finished.__contains__)):
            pass
        resource.keep() if keep else resource.undo()
        return offer

    def _after(self, progress: Progress) -> "_Future":
        self._finished.update(event.job for event in progress.events if event.type == "finished")
        self.resource.keep()
        return self


def quote(
    copy: Callable[[], Resource],
    job: JobRequest,
    now: int,
    valid: int,
    by: int | None = None,
    finished: Collection[str] = (),
) -> Quote:
    """`job` has no deadline and no `start_in`. `finished` are those of its `after` that have. O(n log n).

    Raises RefusalError or InputError for a job that the daemon would refuse.
    """

    def foreseen(wait: int) -> Iterator[_Future]:
        """The present, then the end of the wait, and then, where work may or may not go on, that it does."""
        present = _Future(copy(), finished).wait_until(now)
        until = min(present.resource.now + wait, END_OF_TIME_US - 1)
        yield present
        if wait:
            yield _Future(copy(), finished).wait_until(now).wait_until(until)
        if wait and present.resource.settings.execution == "reported":
            yield _Future(copy(), finished).wait_until(now).work_until(until)

    futures = list(foreseen(valid))
    resource, until = futures[0].resource, futures[-1].resource.now
    if not resource.version.takes_new_fields:
        require_old_fields(Submit("quote", [job]))

    release = 0 if job.not_before is None else parse_instant(job.not_before, wall_clock=False)
    soonest = max(resource.now, release)
    finish_now, finish = _earliest(futures[:1], job, soonest), _earliest(futures, job, soonest)
    times = (None if time is None else seconds(time) for time in (finish, finish_now))
    result = Quote(seconds(resource.now), seconds(until), next(times), next(times), finish_now is not None)
    if by is None:
        result.holds = finish is not None or not result.fits
        result.reason = None if result.fits else futures[0].offer(job, soonest).reason
        return result
    result.by, result.reason = seconds(by), futures[0].offer(job, by).reason
    result.fits = result.reason is None
    if result.fits:
        result.holds = _accepts(futures, job, by)
    elif finish_now is not None and by >= soonest:
        result.in_the_way = _make_way(futures, job, by, 0)
        # A job cannot be moved once it has started, so there may be a shorter way if none starts first.
        if valid and len(result.in_the_way) != 1:
            unstarted = list(islice(foreseen(valid), len(futures) - 1))
            moves = _make_way(unstarted, job, by, valid if len(unstarted) == 1 else 0)
            if moves and (
                not result.in_the_way or (len(unstarted) > 1 and len(moves) < len(result.in_the_way))
            ):
                result.in_the_way, result.holds = moves, False
    return result


def _accepts(futures: list[_Future], job: JobRequest, deadline: int) -> bool:
    return all(future.offer(job, deadline).reason is None for future in futures)


def _earliest(futures: list[_Future], job: JobRequest, deadline: int) -> int | None:
    """A deadline from this one on that every future accepts. It is the first, where counter-offers are."""
    for _ in range(_MOST_DEADLINES):
        refused = [offer for future in futures if (offer := future.offer(job, deadline)).reason]
        if not refused:
            return deadline
        offered = max(offer.earliest_deadline for offer in refused)
        if offered <= deadline and any(
            offer.max_duration < 0 and offer.reason != "reserved" for offer in refused
        ):
            return None
        lead = max(deadline - futures[0].resource.now, SECOND)
        if (deadline := offered if offered > deadline else deadline + lead) >= END_OF_TIME_US:
            break
    return None


def _make_way(futures: list[_Future], job: JobRequest, by: int, allowance: int) -> list[Move]:
    """It uses the futures up. Each new deadline has this `allowance` of open time to spare."""
    search = _Search(futures, job, by)
    in_the_way = search.fewest()
    search.lift(in_the_way)
    for future in futures if in_the_way else ():
        future.offer(job, by, keep=True)
    moves, calendar = [], futures[0].resource.calendar
    for promise in sorted(in_the_way, key=lambda promise: promise.deadline):
        again = _request_for(promise)
        if (deadline := _earliest(futures, again, promise.deadline)) is None:
            return []
        for future in futures:
            future.offer(again, deadline, keep=True)
        if allowance and deadline > promise.deadline:
            deadline = calendar.reaches(calendar.open_time(deadline) + allowance)
        moves.append(
            Move(promise.id, *map(seconds, (promise.deadline, deadline, deadline - promise.deadline)))
        )
    return moves


class _Search:
    """For few promises without which a job is accepted. Those that are linked to others stay."""

    def __init__(self, futures: list[_Future], job: JobRequest, by: int) -> None:
        self._futures, self._job, self._by = futures, job, by
        [self._offer] = to_offers([replace(job, deadline=seconds(by))], 0, False, WIDEST_LIMITS)
        self._lifted: list[dict[str, Job]] = [{} for _ in futures]

    def fewest(self) -> list[Job]:
        """Empty if none will do. On a lane in EDF order, with no margin and no policy, none are fewer."""
        lanes = [
            lane for lane in self._futures[0].resource.open_lanes() if lane.can_run(self._offer.terms.needs)
        ]
        guesses = [(self._by_moores_rule(lane.index), lane.index) for lane in lanes]
        likeliest = sorted(
            ((guess, lane) for guess, lane in guesses if guess is not None), key=lambda each: len(each[0])
        )
        found = (self._confirmed(guess, lane) for guess, lane in likeliest[:_MOST_LANES])
        return min(filter(None, found), key=len, default=[])

    def lift(self, promises: list[Job]) -> None:
        """Have just these out of the plan."""
        wanted = {promise.id for promise in promises}
        for future, lifted in zip(self._futures, self._lifted, strict=True):
            waiting = future.resource.waiting
            for job_id in lifted.keys() - wanted:
                waiting.add(lifted.pop(job_id))
            for job_id in wanted - lifted.keys():
                lifted[job_id] = waiting.by_id[job_id]
                waiting.remove(lifted[job_id])
            future.resource.keep()

    def _by_moores_rule(self, index: int) -> list[Job] | None:
        """At each deadline that the job would overbook, take out the longest that is due by then."""
        resource = self._futures[-1].resource
        lane, open_time = resource.lanes[index], resource.calendar.open_time
        finish = resource.open_origin(lane) + lane.cost(self._offer.duration)
        longest: list[tuple[int, int, Job]] = []
        taken: list[Job] = []
        due = [(promise.deadline, promise) for promise in lane.in_order]
        for deadline, promise in sorted([*due, (self._by, None)], key=lambda entry: entry[0]):
            if promise:
                finish += (work := lane.cost(promise.length()))
                if self._is_movable(promise):
                    heapq.heappush(longest, (-work, -promise.ticket, promise))
            while deadline >= self._by and finish > open_time(deadline):
                if not longest or len(taken) == MOST_MOVES:
                    return None
                less, _, out = heapq.heappop(longest)
                finish += less
                taken.append(out)
        return taken

    def _confirmed(self, guess: list[Job], index: int) -> list[Job]:
        """Margins, release times and policies may call for more than the guess, and then not all of it."""
        further = self._further(guess, index)
        while not (is_enough := self._is_enough(guess)) and (promise := next(further, None)):
            guess = [*guess, promise]
        for promise in reversed(guess) if is_enough else ():
            if self._is_enough(fewer := [other for other in guess if other is not promise]):
                guess = fewer
        self.lift([])
        return guess if is_enough else []

    def _further(self, guess: list[Job], index: int) -> Iterator[Job]:
        lane = self._futures[-1].resource.lanes[index]
        others = (job for job in lane.in_order if job not in guess and self._is_movable(job))
        first = list(islice(others, MOST_MOVES - len(guess)))
        return iter(sorted(first, key=lambda job: (job.deadline > self._by, -job.duration)))

    def _is_enough(self, promises: list[Job]) -> bool:
        self.lift(promises)
        return _accepts(self._futures, self._job, self._by)

    def _is_movable(self, promise: Job) -> bool:
        backlogs = (future.resource.waiting for future in self._futures)
        return promise.id not in self._offer.terms.after and all(
            promise.id in waiting.by_id and not waiting.is_linked(promise.id, waiting.by_id[promise.id].terms)
            for waiting in backlogs
        )


def _request_for(promise: Job) -> JobRequest:
    terms = promise.terms
    return JobRequest(
        promise.id,
        seconds(promise.duration),
        value=terms.value,
        priority=terms.priority,
        kind=terms.kind,
        not_before=seconds(promise.not_before()) or None,
        needs=list(terms.needs) or None,
        tenant=terms.tenant,
    )
