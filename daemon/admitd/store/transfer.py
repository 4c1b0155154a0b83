"""Copying resources between states, and dropping them: backups, moves between shards, changes of store."""

from admitd.core.errors import InputError
from admitd.store import history
from admitd.store.database import Database
from admitd.store.journal import INSERT_BLOCK, INSERT_REQUEST, Journal
from admitd.store.keys import KEYED_TABLES, key_of, key_range
from admitd.store.recovery import recover
from admitd.store.retention import delete_history
from admitd.store.snapshots import Snapshots

_PAGE_BLOCKS = 32
_KEYED_COLUMNS = {  # By format. A state that was upgraded has others too, which are no longer used.
    1: {},
    2: {"requests": "seq", "endings": "how, at, late_by, detail"},
    3: {"requests": "seq", "endings": "how, at, late_by, detail, result", "results": "body"},
}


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
        if taken := new.heads(heads):
            raise InputError(f"{target.location} already has the resource {min(taken)}; drop it there first")
        age_shift = new.age - old.age
        for name in heads:
            _delete_keys(target, name)  # A resource of this name may have been forgotten there.
            for table, columns in _KEYED_COLUMNS[old.format].items():
                _copy_keys(source, target, table, columns, name, age_shift)
            if old.format == 2:
                history.begin_with_endings(source, target, name, age_shift)
            elif old.format > 2:
                history.copy(source, target, name, age_shift)
        _copy_journal(source, target, heads, old, new)
        for name, head_seq in heads.items():
            target.query("INSERT INTO heads VALUES (?, ?)", (name, head_seq))
            for seq in Snapshots(source).seqs(name):
                _copy_snapshot(source, target, name, seq, age_shift)
            recover(new, Snapshots(target), name, head_seq)
    return list(heads)


def droppable(database: Database, names: list[str]) -> list[str]:
    """The names, once each. Dropping is also the way to give up a resource that has lost its head."""
    if whole := sorted(set(names).difference(Journal(database).without_head())):
        chosen_heads(database, whole)
    return list(dict.fromkeys(names))


def drop(database: Database, names: list[str]) -> None:
    with database.transaction():
        for name in droppable(database, names):
            delete_history(database, name)
            _delete_keys(database, name)


def _delete_keys(database: Database, name: str) -> None:
    for table in KEYED_TABLES:
        database.query(f"DELETE FROM {table} WHERE key > ? AND key < ?", key_range(name))
    database.query("DELETE FROM history WHERE resource = ?", (name,))


def _copy_keys(
    source: Database, target: Database, table: str, columns: str, name: str, age_shift: int
) -> None:
    listed = f"key, age, {columns}"
    marks = ", ".join("?" for _ in listed.split(","))
    after, end = key_range(name)
    while page := source.query(
        f"SELECT {listed} FROM {table} WHERE key > ? AND key < ? ORDER BY key LIMIT ?",
        (after, end, KEYED_TABLES[table]),
    ):
        rows = [(key, age + age_shift, *rest) for key, age, *rest in page]
        target.insert_many(f"INSERT INTO {table} ({listed}) VALUES ({marks})", rows)
        after = page[-1][0]


def _copy_journal(
    source: Database, target: Database, heads: dict[str, int], old: Journal, new: Journal
) -> None:
    position, published, read = new.position, new.published, 0
    steps_and_id = "1, request_id" if old.format == 1 else "steps, NULL"  # Format 1 has its ids in here.
    while page := source.query(
        f"SELECT position, resource, seq, {steps_and_id}, age, checksum, body FROM journal "
        "WHERE position > ? ORDER BY position LIMIT ?",
        (read, _PAGE_BLOCKS),
    ):
        rows, requests = [], {}
        for read, name, seq, steps, request_id, old_age, *content in page:
            if name in heads:
                if published == position and read <= old.published:
                    published += steps
                position, age = position + steps, old_age - old.age + new.age
                rows.append((position, name, seq, steps, age, *content))
                if request_id is not None:
                    requests[key_of(name, request_id.decode())] = seq, age
        target.insert_many(INSERT_BLOCK, rows)
        target.insert_many(INSERT_REQUEST, [(key, *rest) for key, rest in requests.items()])
    target.query("UPDATE meta SET position = ?, published = ?", (position, published))


def _copy_snapshot(source: Database, target: Database, name: str, seq: int, age_shift: int) -> None:
    key, where = (name, seq), "WHERE resource = ? AND seq = ?"
    [(age, checksum, body)] = source.query(f"SELECT age, checksum, body FROM snapshots {where}", key)
    target.query("INSERT INTO snapshots VALUES (?, ?, ?, ?, ?)", (*key, age + age_shift, checksum, body))
    for (number,) in source.query(f"SELECT number FROM snapshot_chunks {where}", key):
        [(body,)] = source.query(f"SELECT body FROM snapshot_chunks {where} AND number = ?", (*key, number))
        target.query("INSERT INTO snapshot_chunks VALUES (?, ?, ?, ?)", (*key, number, body))
