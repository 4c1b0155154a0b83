"""Past steps and endings, kept on disk so that memory does not grow with the recording."""

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Generic, TypeVar

import msgspec

from admitd.core.errors import AdmitdError

Entry = TypeVar("Entry")

_UNWRITTEN_ENTRIES = 256
_UNWRITTEN_BYTES = 2**20
_FILTER_BYTES = 2**22


class Archive(Generic[Entry]):
    def __init__(self, entry_type: type[Entry]) -> None:
        self._encode = msgspec.msgpack.Encoder().encode
        self._decode = msgspec.msgpack.Decoder(entry_type).decode
        self._unwritten: list[tuple[str, int, str | None, bytes]] = []
        self._unwritten_bytes = 0
        self._id_filter = bytearray(_FILTER_BYTES)  # By the hash of an id. Most that are looked for are new.
        self._database = sqlite3.connect("", isolation_level=None)  # A private file, unlinked at once.
        self._database.executescript(
            """PRAGMA journal_mode = OFF;
               CREATE TABLE entries (resource TEXT, seq INTEGER, id TEXT, body BLOB);
               CREATE INDEX by_seq ON entries (resource, seq);
               CREATE INDEX by_id ON entries (resource, id, seq);
               BEGIN"""
        )

    def add(self, resource: str, seq: int, entry_id: str | None, entry: Entry) -> None:
        self._id_filter[hash((resource, entry_id)) % _FILTER_BYTES] = 1
        self._unwritten.append((resource, seq, entry_id, body := self._encode(entry)))
        self._unwritten_bytes += len(body)
        if len(self._unwritten) >= _UNWRITTEN_ENTRIES or self._unwritten_bytes >= _UNWRITTEN_BYTES:
            self._write()

    def by_id(self, resource: str, entry_id: str) -> Entry | None:
        if not self._id_filter[hash((resource, entry_id)) % _FILTER_BYTES]:
            return None
        return self._find("id = ? ORDER BY seq DESC", resource, entry_id)

    def by_seq(self, resource: str, seq: int) -> Entry | None:
        return self._find("seq = ?", resource, seq)

    def forget(self, resource: str) -> None:
        self._execute("DELETE FROM entries WHERE resource = ?", (resource,))

    def close(self) -> None:
        self._database.close()

    def _find(self, condition: str, *key: str | int) -> Entry | None:
        rows = self._execute(f"SELECT body FROM entries WHERE resource = ? AND {condition} LIMIT 1", key)
        return self._decode(rows[0][0]) if rows else None

    def _execute(self, sql: str, parameters: tuple[object, ...]) -> list[Any]:
        self._write()
        with _reporting_disk_errors():
            return self._database.execute(sql, parameters).fetchall()

    def _write(self) -> None:
        with _reporting_disk_errors():
            self._database.executemany("INSERT INTO entries VALUES (?, ?, ?, ?)", self._unwritten)
        self._unwritten, self._unwritten_bytes = [], 0


@contextmanager
def _reporting_disk_errors() -> Iterator[None]:
    try:
        yield
    except sqlite3.OperationalError as error:
        raise AdmitdError(f"a temporary file failed: {error}; free or change TMPDIR") from None
