"""A table of arrivals, read as traffic to simulate."""

from operator import attrgetter

from admitd.core.errors import InputError
from admitd.protocol.requests import JobRequest
from admitd.protocol.times import seconds
from admitd.simulation import Arrival
from admitd.tables.columns import Form
from admitd.tables.fields import optional_columns, optional_instants
from admitd.tables.grid import Hints, Notes
from admitd.tables.instants import Times, read_times
from admitd.tables.jobs import read_ids
from admitd.tables.read import read_table
from admitd.tables.table import Table
from admitd.tables.vocabulary import TITLES

_LENGTH = "(duration|runtime|time|length)s?"
_FORM = Form(
    {
        "arrival": ["arriv(als?|ed|es)(time|at|date)?|(submit(ted)?|sent|created)(time|at)?|timestamp|at"],
        "actual": [f"(actual|real|true|measured)({_LENGTH})?|elapsed|took"],
        "duration": [f"(declared|requested|estimated?)({_LENGTH})?", *TITLES["duration"]],
        "deadline": TITLES["deadline"],
        "due_in": [*TITLES["due_in"], "lead(time)?"],
        "kind": ["kind"],
        "time_limit": ["timelimit"],
    },
    needed=[("arrival",), ("duration",), ("deadline", "due_in")],
)


def read_traffic(content: bytes, hints: Hints, notes: Notes, needs_dates: bool) -> list[Arrival]:
    """In order of arrival. Times that are not dates count from `hints.start`, or else from 0."""
    table = read_table(content, _FORM, hints, notes)
    if not len(table):
        raise InputError("it has no jobs")
    arrivals, instants = _instants(table, hints, notes, needs_dates)
    durations = [length or 0 for length in table.lengths("duration")]
    actuals = table.lengths("actual")
    if missing := actuals.count(None):
        notes.warn(
            f"no real duration for {missing:,} of the jobs; they take what they declare (--actual-column)"
        )
    columns = optional_columns(table, hints, notes) | {
        name: [None if time is None else seconds(time) for time in times] for name, times in instants.items()
    }
    ids = read_ids(table) if "id" in table else table.names() if "after" in table else [""] * len(table)
    jobs = [JobRequest(name, seconds(length)) for name, length in zip(ids, durations, strict=True)]
    for field, values in columns.items():
        for job, value in zip(jobs, values, strict=True):
            setattr(job, field, value)
    taken = (declared if real is None else real for declared, real in zip(durations, actuals, strict=True))
    return sorted(map(Arrival, arrivals, taken, jobs), key=attrgetter("at"))


def _instants(
    table: Table, hints: Hints, notes: Notes, needs_dates: bool
) -> tuple[list[int], dict[str, list[int | None]]]:
    """Each job's arrival and, by field, its deadline and other instants. They are on one clock."""
    dated: dict[bool, str] = {}  # Where a date first comes, and where a count does.

    def column(role: str, times: Times | None = None) -> list[int | None]:
        if role not in table:
            return [None] * len(table)
        instants: list[int | None] = []
        for index, (kind, value) in enumerate(
            zip(*times or read_times(table, role, hints, notes), strict=True)
        ):
            is_date = kind in ("date", "unix")
            if kind and is_date not in dated:
                dated[is_date] = table.place(index, role)
            instants.append(None if kind is None else value if is_date else value + (hints.start or 0))
        return instants

    arrivals, deadlines = [arrival or 0 for arrival in column("arrival")], column("deadline")
    for index, due_in in enumerate(table.lengths("due_in")):
        if due_in is not None and deadlines[index] is not None:
            raise table.given_twice(index, "deadline")
        if due_in is not None:
            deadlines[index] = arrivals[index] + due_in
    others = {name: column(name, times) for name, times in optional_instants(table, hints, notes).items()}
    if hints.start is None and False in dated and (True in dated or needs_dates):
        raise InputError(
            f"{dated[False]}: it is not a date, so say when time 0 is, such as --start '2027-03-01 08:00'; "
            "for a time since the job's arrival, use --due-in-column"
        )
    return arrivals, {"deadline": deadlines, **others}
