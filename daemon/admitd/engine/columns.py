# cython: boundscheck=False, wraparound=False
"""The plainest batch, straight from a table's columns: whole jobs, on one idle lane that never closes.

Every deadline is known at once, so `select` decides it on its fixed tree, and two running totals give the
plan and the counter-offers. The answer is the engine's, several times sooner.
"""

from array import array

from admitd.core.paper.bounds import INFINITY
from admitd.core.paper.greedy import select
from admitd.core.paper.sorting import order_of, zeros
from admitd.engine.views import quick_seconds
from admitd.protocol.answers import PlannedJob, Rejection


def decide_columns(
    ids: list[str], durations: list[int], deadlines: list[int], values: list[float] | None, now: int
) -> tuple[list[PlannedJob], list[Rejection]]:
    """The accepted jobs in EDF order, and the rejected in the table's."""
    taken = _selected(durations, [due - now for due in deadlines] if now else deadlines, values)
    lengths, dues, count = array("q", durations), array("q", deadlines), len(taken)
    keys = zeros(count)
    for turn in range(count):
        keys[turn] = dues[taken[turn]]
    order = order_of(keys)

    accepted, is_taken = [], zeros(len(ids))
    due_at, free_at = zeros(count), zeros(count + 1)  # By place in the plan: its deadline, and its start.
    free_at[0] = now
    for place in range(count):
        job = taken[order[place]]
        is_taken[job], due_at[place], free_at[place + 1] = 1, dues[job], free_at[place] + lengths[job]
        start, finish = quick_seconds(free_at[place]), quick_seconds(free_at[place + 1])
        accepted.append(
            PlannedJob(ids[job], quick_seconds(lengths[job]), quick_seconds(dues[job]), start, finish)
        )

    slack_from = zeros(count + 1)  # The least time to spare from each place on, which can only rise.
    slack_from[count] = INFINITY
    for place in range(count - 1, -1, -1):
        slack_from[place] = min(slack_from[place + 1], due_at[place] - free_at[place + 1])

    rejected = []
    for job in range(len(ids)):
        if not is_taken[job]:
            place = _count_below(due_at, dues[job] + 1)
            longest = max(0, min(dues[job] - free_at[place], slack_from[place]))
            earliest = free_at[_count_below(slack_from, lengths[job])] + lengths[job]
            reason = "expired" if dues[job] < now else "no_room"
            rejected.append(Rejection(ids[job], reason, quick_seconds(longest), quick_seconds(earliest)))
    return accepted, rejected


def _selected(durations: list[int], leads: list[int], values: list[float] | None) -> "array[int]":
    """Among equal durations, higher values go first."""
    if values is None:
        return array("q", select(durations, leads))
    order = sorted(range(len(values)), key=values.__getitem__, reverse=True)
    taken = select([durations[job] for job in order], [leads[job] for job in order])
    return array("q", [order[place] for place in taken])


def _count_below(ascending: "array[int]", limit: int) -> int:
    """`bisect_left`, which compiled would box each number that it looks at."""
    low, high = 0, len(ascending)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if ascending[middle] < limit else (low, middle)
    return low
