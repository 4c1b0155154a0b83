"""The flow network whose maximum flow is the flow rank."""

from collections.abc import Iterable
from itertools import pairwise
from typing import NamedTuple

from admitd.theory._jobs import Job, job_set

_DOT_ESCAPES = str.maketrans({"\\": "\\\\", '"': '\\"', "&": "&amp;", "\n": "\\n", "\r": "\\r"})


class Arc(NamedTuple):
    """An arc between two of the vertices "source", "sink", "job ID" and "by DEADLINE"."""

    tail: str
    head: str
    capacity: int


def network(jobs: Iterable[Job]) -> list[Arc]:
    """The network's arcs, at most four for each job. O(n log n).

    Work flows from the source through its job to the stretch of time that ends at the job's deadline. It
    drains to the sink there or moves to an earlier stretch. An arc with no real limit has the total
    work plus one as its capacity.

    >>> for arc in network([Job("a", 4, 3)]):
    ...     print(arc)
    Arc(tail='source', head='job a', capacity=4)
    Arc(tail='job a', head='by 3', capacity=5)
    Arc(tail='by 3', head='sink', capacity=3)
    """
    members = job_set(jobs)
    unlimited = sum(job.duration for job in members) + 1
    deadlines = sorted({job.deadline for job in members})
    return [
        *(Arc("source", f"job {job.id}", job.duration) for job in members),
        *(Arc(f"job {job.id}", f"by {job.deadline}", unlimited) for job in members),
        *(Arc(f"by {later}", f"by {earlier}", unlimited) for earlier, later in pairwise(deadlines)),
        *(Arc(f"by {end}", "sink", end - start) for start, end in pairwise([0, *deadlines])),
    ]


def to_dot(jobs: Iterable[Job]) -> str:
    """The network in Graphviz's DOT language, with the unlimited arcs dotted. O(n log n).

    >>> print(to_dot([Job("a", 4, 3)]), end="")
    digraph {
      rankdir=LR
      "source" -> "job a" [label=4]
      "job a" -> "by 3" [style=dotted]
      "by 3" -> "sink" [label=3]
    }
    """
    lines = []
    for tail, head, capacity in network(jobs):
        look = f"label={capacity}" if tail == "source" or head == "sink" else "style=dotted"
        if tail.startswith("by ") and head != "sink":
            look += ", constraint=false"  # Keeps the stretches in one column.
        lines.append(f'  "{tail.translate(_DOT_ESCAPES)}" -> "{head.translate(_DOT_ESCAPES)}" [{look}]\n')
    return "digraph {\n  rankdir=LR\n" + "".join(lines) + "}\n"
