"""The model by brute force. A job is (duration, deadline, ...), and nothing here knows of a tree."""

from itertools import combinations


def is_feasible(jobs, origin=0):
    finish = origin
    for duration, deadline, *_ in sorted(jobs, key=lambda job: job[1]):
        finish += duration
        if finish > deadline:
            return False
    return True


def merit(jobs):
    """Most jobs, then least work, then most value."""
    return len(jobs), -sum(job[0] for job in jobs), sum(job[2] for job in jobs)


def subsets(jobs):
    return (list(chosen) for size in range(len(jobs) + 1) for chosen in combinations(jobs, size))


def best_merit(batch, promised=(), origin=0):
    return max(merit(chosen) for chosen in subsets(batch) if is_feasible([*promised, *chosen], origin))
