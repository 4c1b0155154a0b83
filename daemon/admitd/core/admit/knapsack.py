"""The most valuable jobs that fit: a knapsack whose capacity grows with the deadline.

Items come in deadline order. A set fits if, at each item of it, the work so far is within that item's room.
"""

import heapq
from collections.abc import Generator
from math import fsum
from sys import float_info

Item = tuple[int, int]  # Work and room.
_State = tuple[int, int, int]  # A set's work, its weight negated, and a bit for each of its items.

_STEPS_PER_SLICE = 8192


def best_set(
    items: list[Item], weights: list[int], most_items: int, most_states: int
) -> Generator[None, None, tuple[list[int], bool]]:
    """The places of the heaviest set that it finds, and whether none is heavier. O(items * most_states).

    This is Lawler and Moore's method. It keeps only the sets that no other beats in both work and weight,
    so the unit of time does not matter. If those are still too many, it thins them out.
    """
    is_limited, is_exact, steps = most_items < len(items), True, 0
    by_count: list[list[_State]] = [[(0, 0, 0)]] + [[] for _ in range(most_items if is_limited else 0)]
    most_each = max(2, most_states // len(by_count))
    for place, ((work, room), weight) in enumerate(zip(items, weights, strict=True)):
        spare, bit = room - work, 1 << place
        for count in range(min(most_items, place + 1), 0, -1) if is_limited else [0]:
            without = by_count[count - 1 if is_limited else 0]
            grown = [
                (used + work, gain - weight, bits | bit) for used, gain, bits in without if used <= spare
            ]
            states = _undominated(by_count[count] + grown)
            steps += len(states) + 1
            if len(states) > most_each:
                states, is_exact = _thinned(states, most_each), False
            by_count[count] = states
        if steps > _STEPS_PER_SLICE:
            steps = 0
            yield
    _, _, bits = min((states[-1] for states in by_count if states), key=lambda state: (state[1], state[0]))
    return [place for place in range(len(items)) if bits >> place & 1], is_exact


def divisible_optimum(items: list[Item], values: list[float]) -> Generator[None, None, float]:
    """The most value if any part of an item paid its part, and so a bound on whole ones. O(n log n)."""
    kept: list[tuple[float, int, int]] = []  # A heap of value per unit of work, place, and work.
    used, free = 0, []
    for place, (work, room) in enumerate(items):
        if work == 0:
            free.append(values[place])
            continue
        heapq.heappush(kept, (values[place] / work, place, work))
        used += work
        while used > room:
            density, least, left = kept[0]
            if left <= used - room:
                heapq.heappop(kept)
                used -= left
            else:
                kept[0], used = (density, least, left - used + room), room
        if place % _STEPS_PER_SLICE == _STEPS_PER_SLICE - 1:
            yield
    return total([values[place] * (left / items[place][0]) for _, place, left in kept] + free)


def total(values: list[float]) -> float:
    """Rounded once, so that it is the same in any order and on any machine."""
    try:
        return fsum(values)
    except OverflowError:
        return float_info.max


def _undominated(states: list[_State]) -> list[_State]:
    states.sort()
    kept, best = [], 1
    for state in states:
        if state[1] < best:
            kept.append(state)
            best = state[1]
    return kept


def _thinned(states: list[_State], most: int) -> list[_State]:
    """The heaviest, and the one with the least work in each of as many bands of weight."""
    band, kept = (states[0][1] - states[-1][1]) // (most - 1) + 1, states[:1]
    for state in states[1:-1]:
        if kept[-1][1] - state[1] >= band:
            kept.append(state)
    return [*kept, states[-1]]
