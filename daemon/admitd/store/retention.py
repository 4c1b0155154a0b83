"""Forgetting old history, a slice at a time, without ever cutting what recovery needs."""

from collections.abc import Iterator

from admitd.store.database import DamagedStateError, Database
from admitd.store.journal import Journal
from admitd.store.snapshots import Snapshots

_SLICE_STEPS = 200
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
        first = journal.first_seq(name)
        if first is not None and first <= base:
            yield from _prune_resource(database, journal, name, first, base)
        yield


def _prune_resource(database: Database, journal: Journal, name: str, first: int, base: int) -> Iterator[None]:
    position = database.query("SELECT position FROM journal WHERE resource = ? AND seq = ?", (name, base))
    if not position or position[0][0] > journal.published:
        return
    snapshots = Snapshots(database)
    try:
        for _ in snapshots.chunks(snapshots.header(name, base)):
            yield
    except DamagedStateError:
        return  # A later snapshot will be the base when its time comes.
    database.query("DELETE FROM snapshots WHERE resource = ? AND seq < ?", (name, base))
    for seq, chunks in database.query(
        "SELECT seq, max(number) + 1 FROM snapshot_chunks WHERE resource = ? AND seq < ? GROUP BY seq",
        (name, base),
    ):
        for done in range(0, chunks, _SLICE_CHUNKS):
            database.query(
                "DELETE FROM snapshot_chunks WHERE resource = ? AND seq = ? AND number < ?",
                (name, seq, done + _SLICE_CHUNKS),
            )
            yield
    for seq in range(first, base + 1, _SLICE_STEPS):
        database.query(
            "DELETE FROM journal WHERE resource = ? AND seq <= ?", (name, min(seq + _SLICE_STEPS - 1, base))
        )
        yield
