"""The optimum by Moore and Hodgson's rule, which reaches it by another road than the greedy scan."""

from collections.abc import Iterable
from heapq import heappop, heappush


def most_on_time(jobs: Iterable[tuple[int, int]]) -> list[int]:
    """The works of a largest set that is on time, and the lightest such. Each job is (time allowed, work).

    All such sets have the same works, which is the paper's prefix lemma.
    """
    longest_first: list[int] = []
    total = 0
    for allowed, work in sorted(jobs):
        heappush(longest_first, -work)
        total += work
        if total > allowed:
            total += heappop(longest_first)
    return [-work for work in longest_first]
