"""All of a resource as of one step, in pages. A recording that holds one can be checked from there on."""

from admitd.protocol.answers import Answer, Part, Rules


class KeptJob(Part):
    """A promise. `ticket` orders equal deadlines, and `data` is its JSON as text."""

    id: str
    duration: float
    deadline: float
    ticket: int
    data: str | None = None
    warned: bool = False


class KeptRun(Part):
    job: KeptJob
    start: float
    finish: float


class StatePage(Part):
    """`count` jobs wait. The fields after `jobs` are on the first page only."""

    offset: int
    count: int
    jobs: list[KeptJob]
    runs: list[KeptRun] = []


class StateReply(Answer):
    """The reply to a query for the state. Pages with one `seq` belong together."""

    at: float
    state: StatePage
    settings: Rules | None = None
