"""How each job ended, and its result. A job whose id is used again replaces the ending of the one before."""

from admitd.core.events import Ending
from admitd.store.database import Database
from admitd.store.keys import key_of

_INSERT = """INSERT INTO endings (key, how, at, late_by, detail, age, result) VALUES (?, ?, ?, ?, ?, ?, ?)
    ON CONFLICT (key) DO UPDATE SET how = excluded.how, at = excluded.at, late_by = excluded.late_by,
    detail = excluded.detail, age = excluded.age, result = excluded.result"""
_INSERT_RESULT = """INSERT INTO results (key, age, body) VALUES (?, ?, ?)
    ON CONFLICT (key) DO UPDATE SET age = excluded.age, body = excluded.body"""
# SQLite reads a whole row of `endings` to compare its key, so a longer result has a table of its own.
_INLINE_BYTES = 256
_ELSEWHERE = b""  # No JSON is empty.


def record(database: Database, endings: dict[tuple[str, str], Ending], age: int) -> None:
    """`endings` is by resource and job."""
    rows, results = [], []
    for (resource, job), ending in endings.items():
        key, result = key_of(resource, job), ending.result
        if result and len(result) > _INLINE_BYTES:
            results.append((key, age, result))
            result = _ELSEWHERE
        detail = None if ending.detail is None else ending.detail.encode()
        rows.append((key, ending.how, ending.at, ending.late_by, detail, age, result))
    database.insert_many(_INSERT, rows)
    if results:
        database.insert_many(_INSERT_RESULT, results)


def find(database: Database, resource: str, job: str, since_age: int) -> Ending | None:
    key = key_of(resource, job)
    for how, at, late_by, detail, inline in database.query(
        "SELECT how, at, late_by, detail, result FROM endings WHERE key = ? AND age >= ?", (key, since_age)
    ):
        result = inline
        if inline == _ELSEWHERE:
            # A sweep may have taken one of the two rows, before the period was lengthened.
            if not (rows := database.query("SELECT body FROM results WHERE key = ?", (key,))):
                return None
            [(result,)] = rows
        return Ending(job, how, at, late_by, None if detail is None else detail.decode(), result)
    return None
