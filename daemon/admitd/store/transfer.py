"""Copying resources between states, and dropping them: backups, moves between shards, changes of store."""

from admitd.core.errors import InputError
from admitd.store.database import Database
from admitd.store.journal import Journal
from admitd.store.recovery import recover
from admitd.store.snapshots import Snapshots

_PAGE_ROWS = 32


def chosen_heads(database: Database, names: list[str]) -> dict[str, int]:
    """The last seq of the named resources, or of all when none is named."""
    heads = Journal(database).heads(names or None)
    for name in names:
        if name not in heads:
            raise InputError(f"{database.location} has no resource {name!r}")
    return {name: heads[name] for name in names or heads}


def copy(source: Database, target: Database, names: list[str]) -> list[str]:
    """Copy resources whole, as of one moment, and prove that the copy recovers before committing it."""
    with source.transaction(), target.transaction():
        heads = chosen_heads(source, names)
        old, new = Journal(source), Journal(target)
        if taken := heads.keys() & new.heads().keys():
            raise InputError(f"{target.location} already has the resource {min(taken)}; drop it there first")
        age_shift = new.age - old.age
        _copy_journal(source, target, heads, old, new)
        for name, head_seq in heads.items():
            target.query("INSERT INTO heads VALUES (?, ?)", (name, head_seq))
            for seq in Snapshots(source).seqs(name):
                _copy_snapshot(source, target, name, seq, age_shift)
            recover(new, Snapshots(target), name, head_seq)
    return list(heads)


def droppable(database: Database, names: list[str]) -> list[str]:
    """The names, once each. Dropping is also the way to give up a resource that has lost its head."""
    if whole := sorted(set(names).difference(Journal(database).headless())):
        chosen_heads(database, whole)
    return list(dict.fromkeys(names))


def drop(database: Database, names: list[str]) -> None:
    with database.transaction():
        for name in droppable(database, names):
            for table in ("heads", "journal", "snapshots", "snapshot_chunks"):
                database.query(f"DELETE FROM {table} WHERE resource = ?", (name,))


def _copy_journal(
    source: Database, target: Database, heads: dict[str, int], old: Journal, new: Journal
) -> None:
    position, published, read = new.position, new.published, 0
    while page := source.query(
        "SELECT position, resource, seq, age, request_id, checksum, body FROM journal "
        "WHERE position > ? ORDER BY position LIMIT ?",
        (read, _PAGE_ROWS),
    ):
        rows = []
        for read, name, seq, age, *content in page:
            if name in heads:
                if published == position and read <= old.published:
                    published += 1
                position += 1
                rows.append((position, name, seq, age - old.age + new.age, *content))
        target.insert_many("INSERT INTO journal VALUES (?, ?, ?, ?, ?, ?, ?)", rows)
    target.query("UPDATE meta SET position = ?, published = ?", (position, published))


def _copy_snapshot(source: Database, target: Database, name: str, seq: int, age_shift: int) -> None:
    key, where = (name, seq), "WHERE resource = ? AND seq = ?"
    [(age, checksum, body)] = source.query(f"SELECT age, checksum, body FROM snapshots {where}", key)
    target.query("INSERT INTO snapshots VALUES (?, ?, ?, ?, ?)", (*key, age + age_shift, checksum, body))
    for (number,) in source.query(f"SELECT number FROM snapshot_chunks {where}", key):
        [(body,)] = source.query(f"SELECT body FROM snapshot_chunks {where} AND number = ?", (*key, number))
        target.query("INSERT INTO snapshot_chunks VALUES (?, ?, ?, ?)", (*key, number, body))
