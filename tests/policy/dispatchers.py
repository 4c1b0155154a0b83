"""How many jobs of a stream of (arrival, duration, deadline) each way of running a resource gets on time."""

from heapq import heappop, heappush, heapreplace
from itertools import groupby

from tests.support.desk import Desk, job


def fifo(stream):
    """Runs every job in order of arrival, late or not."""
    now = on_time = 0
    for arrival, duration, deadline in stream:
        now = max(now, arrival) + duration
        on_time += now <= deadline
    return on_time


def edf(stream, lanes=1):
    return _dropping(stream, lambda duration, deadline: deadline, lanes)


def shortest_first(stream, lanes=1):
    return _dropping(stream, lambda duration, deadline: duration, lanes)


def greedy(stream):
    return _admitted(stream, "greedy")


def reserve(stream):
    return _admitted(stream, "reserve")


def batches(stream):
    """(arrival, jobs) for the engine. Jobs that arrive together are one batch."""
    for at, group in groupby(enumerate(stream), key=lambda numbered: numbered[1][0]):
        yield at, [job(number, duration, deadline) for number, (_, duration, deadline) in group]


def _dropping(stream, priority, lanes):
    """Promises nothing: when free it runs the first job by priority, dropping any that would end late."""
    coming, waiting, free_at = stream[::-1], [], [0] * lanes
    now = on_time = 0
    while coming or waiting:
        now = max(now, free_at[0])
        if not waiting:
            now = max(now, coming[-1][0])
        while coming and coming[-1][0] <= now:
            arrival, duration, deadline = coming.pop()
            heappush(waiting, (priority(duration, deadline), arrival, deadline, duration))
        _, _, deadline, duration = heappop(waiting)
        if now + duration <= deadline:
            heapreplace(free_at, now + duration)
            on_time += 1
    return on_time


def _admitted(stream, policy):
    """Runs the engine until all is done, and counts the jobs that it reports finished by their deadlines."""
    desk = Desk(policy=policy)
    deadlines, events = {}, []
    for at, jobs in [*batches(stream), (max(deadline for _, _, deadline in stream) + 1, [])]:
        answer = desk.submit(jobs, at=at)
        deadlines.update((entry["id"], entry["deadline"]) for entry in answer["decision"]["accepted"])
        events += answer.get("events", [])
        desk.recording.clear()
    on_time = sum(event["type"] == "finished" and event["at"] <= deadlines[event["job"]] for event in events)
    assert on_time == len(deadlines), "a promise was broken"
    return on_time
