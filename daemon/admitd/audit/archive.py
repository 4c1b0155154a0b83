"""Past steps, kept on disk so that memory does not grow with the recording."""

import sqlite3
from typing import Any, Generic, TypeVar

import msgspec

from admitd.core.errors import AdmitdError

Entry = TypeVar("Entry")


class Archive(Generic[Entry]):
    def __init__(self, entry_type: type[Entry]) -> None:
        self._encode = msgspec.msgpack.Encoder().encode
        self._decode = msgspec.msgpack.Decoder(entry_type).decode
        self._database = sqlite3.connect("", isolation_level=None)  # A private file, unlinked at once.
        self._database.executescript(
            """PRAGMA journal_mode = OFF;
               CREATE TABLE entries (resource TEXT, seq INTEGER, id TEXT, body BLOB);
               CREATE INDEX by_seq ON entries (resource, seq);
               CREATE INDEX by_id ON entries (resource, id, seq);
               BEGIN"""
        )

    def add(self, resource: str, seq: int, entry_id: str | None, entry: Entry) -> None:
        self._execute("INSERT INTO entries VALUES (?, ?, ?, ?)", resource, seq, entry_id, self._encode(entry))

    def by_id(self, resource: str, entry_id: str) -> Entry | None:
        return self._find("id = ? ORDER BY seq DESC", resource, entry_id)

    def by_seq(self, resource: str, seq: int) -> Entry | None:
        return self._find("seq = ?", resource, seq)

    def forget(self, resource: str) -> None:
        self._execute("DELETE FROM entries WHERE resource = ?", resource)

    def close(self) -> None:
        self._database.close()

    def _find(self, condition: str, *key: str | int) -> Entry | None:
        rows = self._execute(f"SELECT body FROM entries WHERE resource = ? AND {condition} LIMIT 1", *key)
        return self._decode(rows[0][0]) if rows else None

    def _execute(self, sql: str, *parameters: object) -> list[Any]:
        try:
            return self._database.execute(sql, parameters).fetchall()
        except sqlite3.OperationalError as error:
            raise AdmitdError(f"a temporary file failed: {error}; free or change TMPDIR") from None
