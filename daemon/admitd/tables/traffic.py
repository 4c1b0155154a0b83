"""A table of arrivals, read as traffic to simulate."""

from operator import attrgetter

from admitd.core.errors import InputError
from admitd.simulation import Arrival
from admitd.tables.columns import TITLES, Form
from admitd.tables.grid import Hints, Notes
from admitd.tables.instants import read_times
from admitd.tables.priorities import priorities
from admitd.tables.read import read_table
from admitd.tables.table import Table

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
        "priority": [],
    },
    needed=[("arrival",), ("duration",), ("deadline", "due_in")],
)


def read_traffic(content: bytes, hints: Hints, notes: Notes, needs_dates: bool) -> list[Arrival]:
    """In order of arrival. Times that are not dates count from `hints.start`, or else from 0."""
    table = read_table(content, _FORM, hints, notes)
    if not len(table):
        raise InputError("it has no jobs")
    arrivals, deadlines = _instants(table, hints, notes, needs_dates)
    durations = [length or 0 for length in table.lengths("duration")]
    actuals = table.lengths("actual")
    if missing := actuals.count(None):
        notes.warn(
            f"no real duration for {missing:,} of the jobs; they take what they declare (--actual-column)"
        )
    columns = zip(
        arrivals,
        durations,
        [declared if actual is None else actual for declared, actual in zip(durations, actuals, strict=True)],
        deadlines,
        [kind or None for kind in table.texts("kind")],
        priorities(table, hints, notes) if "priority" in table else [0] * len(table),
        table.lengths("time_limit"),
        strict=True,
    )
    return sorted((Arrival(*job) for job in columns), key=attrgetter("at"))


def _instants(table: Table, hints: Hints, notes: Notes, needs_dates: bool) -> tuple[list[int], list[int]]:
    """Each job's arrival and deadline, on one clock."""
    dated: dict[bool, str] = {}  # Where a date first comes, and where a count does.

    def column(role: str) -> list[int | None]:
        instants: list[int | None] = []
        times = read_times(table, role, hints, notes) if role in table else ()
        for index, (kind, value) in enumerate(zip(*times, strict=True)):
            is_date = kind in ("date", "unix")
            if kind and is_date not in dated:
                dated[is_date] = table.place(index, role)
            instants.append(None if kind is None else value if is_date else value + (hints.start or 0))
        return instants or [None] * len(table)

    arrivals, deadlines = [arrival or 0 for arrival in column("arrival")], []
    for index, (deadline, due_in) in enumerate(zip(column("deadline"), table.lengths("due_in"), strict=True)):
        if deadline is not None and due_in is not None:
            raise table.due_twice(index)
        deadlines.append(arrivals[index] + (due_in or 0) if deadline is None else deadline)
    if hints.start is None and False in dated and (True in dated or needs_dates):
        raise InputError(
            f"{dated[False]}: it is not a date, so say when time 0 is, such as --start '2027-03-01 08:00'; "
            "for a time since the job's arrival, use --due-in-column"
        )
    return arrivals, deadlines
