"""Forgetting old history, a slice at a time, without ever cutting what recovery needs."""

from bisect import bisect
from collections.abc import Generator, Iterator
from itertools import accumulate

from admitd.store.database import DamagedStateError, Database
from admitd.store.journal import Journal
from admitd.store.keys import KEYED_TABLES
from admitd.store.snapshots import Snapshots

_SLICE_ROWS = 512  # More than one turn adds.
_SLICE_BYTES = 4 * 2**20
_SLICE_CHUNKS = 16


def prune(database: Database, journal: Journal, before_age: int) -> Iterator[None]:
    """Cut each resource's history back to its last snapshot from before `before_age`.

    That base is never the newest snapshot, so a fallback remains, and it is read through first.
    """
    bases = database.query(
        """SELECT resource, max(seq) FROM snapshots AS old
           WHERE age <= ? AND seq < (SELECT max(seq) FROM snapshots WHERE resource = old.resource)
           GROUP BY resource""",
        (before_age,),
    )
    for name, base in bases:
        position = journal.position_of(name, base)
        if position is not None and position <= journal.published:
            yield from cut_back(database, name, base)
        yield


def cut_back(database: Database, name: str, base: int) -> Iterator[None]:
    """Delete what came before a snapshot, unless it is damaged: a later one will be the base in its time."""
    snapshots = Snapshots(database)
    try:
        for _ in snapshots.chunks(snapshots.header(name, base)):
            yield
    except DamagedStateError:
        return
    yield from _delete_snapshots(database, name, 0, base)
    while rows := database.query(
        "SELECT seq, length(body) FROM journal WHERE resource = ? AND seq <= ? ORDER BY seq LIMIT ?",
        (name, base, _SLICE_ROWS),
    ):
        within = bisect(list(accumulate(size for _, size in rows)), _SLICE_BYTES)
        last, _ = rows[max(within, 1) - 1]
        database.query("DELETE FROM journal WHERE resource = ? AND seq <= ?", (name, last))
        yield


def thin(database: Database, name: str, spacing: int) -> Iterator[None]:
    """Keep the newest two snapshots, for recovery, and behind them one for each `spacing` of age."""
    newest = database.query(
        "SELECT seq, age FROM snapshots WHERE resource = ? ORDER BY seq DESC LIMIT 4", (name,)
    )
    if len(newest) == 4:
        (seq, age), (_, earlier_age) = newest[2:]
        if age - earlier_age < spacing:
            yield from _delete_snapshots(database, name, seq, seq + 1)


def sweep(database: Database, before_age: int) -> Generator[None, None, None]:
    """Delete old ids, endings and results. It walks them by key: an index by age would cost every commit."""
    for table, rows in KEYED_TABLES.items():
        last = b""
        while last is not None:
            after = last
            [(last,)] = database.query(
                f"SELECT (SELECT key FROM {table} WHERE key > ? ORDER BY key LIMIT 1 OFFSET ?)",
                (after, rows),
            )
            database.query(
                f"DELETE FROM {table} WHERE key > ? AND key <= ? AND age < ?",
                (after, last or b"\xff", before_age),
            )
            yield


def delete_history(database: Database, name: str) -> None:
    for table in ("heads", "journal", "snapshots", "snapshot_chunks"):
        database.query(f"DELETE FROM {table} WHERE resource = ?", (name,))


def _delete_snapshots(database: Database, name: str, first: int, end: int) -> Iterator[None]:
    chosen, key = "resource = ? AND seq >= ? AND seq < ?", (name, first, end)
    database.query(f"DELETE FROM snapshots WHERE {chosen}", key)
    for seq, chunks in database.query(
        f"SELECT seq, max(number) + 1 FROM snapshot_chunks WHERE {chosen} GROUP BY seq", key
    ):
        for done in range(0, chunks, _SLICE_CHUNKS):
            database.query(
                "DELETE FROM snapshot_chunks WHERE resource = ? AND seq = ? AND number < ?",
                (name, seq, done + _SLICE_CHUNKS),
            )
            yield
