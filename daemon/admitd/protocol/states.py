"""All of a resource as of one step, in pages. A recording that holds one can be checked from there on."""

from typing import Any

from admitd.protocol.answers import Answer, Part, Post, Rules


class KeptJob(Part):
    """A promise. `ticket` orders equal deadlines, `data` is its JSON as text, and only a run has a `start`."""

    id: str
    duration: float
    deadline: float
    ticket: int = 0
    lane: int = 0
    data: str | None = None
    warned: bool = False
    start: float | None = None
    finish: float | None = None
    kind: str | None = None
    time_limit: float | None = None
    lost_attempts: int = 0
    terms: list[Any] = []  # As stored, for a replay.


class Halt(Part):
    """A worker has been told to stop its job, and its lane waits for that."""

    worker: str
    lane: int
    job: str
    reason: str
    until: float


class StatePage(Part):
    """`count` jobs run or wait. The fields after `jobs` are on the first page only."""

    offset: int
    count: int
    jobs: list[KeptJob]
    paused: bool = False
    until: float | None = None
    workers: list[Post] = []
    stopping: list[Halt] = []
    head: bytes = b""  # The rest as stored, for a replay: what the resource has forecast and learnt.


class StateReply(Answer):
    """The reply to a query for the state. Pages with one `seq` belong together."""

    at: float
    state: StatePage
    settings: Rules | None = None
