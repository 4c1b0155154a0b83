"""What became of each job. A job whose id is used again replaces the ending of the one before."""

from admitd.core.events import Ending
from admitd.store.database import Database, SqlRow
from admitd.store.keys import key_of

_COLUMNS = "key, how, at, late_by, detail"
_INSERT = """INSERT INTO endings (key, how, at, late_by, detail, age, failed_on) VALUES (?, ?, ?, ?, ?, ?, ?)
    ON CONFLICT (key) DO UPDATE SET how = excluded.how, at = excluded.at, late_by = excluded.late_by,
    detail = excluded.detail, age = excluded.age, failed_on = excluded.failed_on"""


def record(database: Database, endings: dict[tuple[str, str], Ending], age: int) -> None:
    """`endings` is by resource and job."""
    rows = [
        (
            key_of(resource, job),
            ending.how,
            ending.at,
            ending.late_by,
            None if ending.detail is None else ending.detail.encode(),
            age,
            resource if ending.how == "failed" else None,
        )
        for (resource, job), ending in endings.items()
    ]
    database.insert_many(_INSERT, rows)


def find(database: Database, resource: str, job: str, since_age: int) -> Ending | None:
    rows = database.query(
        f"SELECT {_COLUMNS} FROM endings WHERE key = ? AND age >= ?", (key_of(resource, job), since_age)
    )
    return _ending(rows[0]) if rows else None


def recent_failures(database: Database, resource: str, since_age: int, most: int) -> list[Ending]:
    """Newest first. It reads no more rows than it returns."""
    rows = database.query(
        f"SELECT {_COLUMNS} FROM endings WHERE failed_on = ? AND age >= ? ORDER BY age DESC, at DESC LIMIT ?",
        (resource, since_age, most),
    )
    return list(map(_ending, rows))


def _ending(row: SqlRow) -> Ending:
    key, how, at, late_by, detail = row
    return Ending(
        key.decode().partition("/")[2], how, at, late_by, None if detail is None else detail.decode()
    )
