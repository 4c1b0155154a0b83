"""The steps that a replay has taken, kept on disk so that its memory does not grow with the recording."""

import sqlite3
from typing import Any

import msgspec

from admitd.core.errors import AdmitdError
from admitd.engine.step import Step

_encode = msgspec.msgpack.Encoder().encode
_decode = msgspec.msgpack.Decoder(Step).decode


class StepMemory:
    def __init__(self) -> None:
        self._database = sqlite3.connect("", isolation_level=None)  # A private file, unlinked at once.
        self._database.executescript(
            """PRAGMA journal_mode = OFF;
               CREATE TABLE steps (resource TEXT, seq INTEGER, request_id TEXT, body BLOB);
               CREATE INDEX by_seq ON steps (resource, seq);
               CREATE INDEX by_id ON steps (resource, request_id, seq);
               BEGIN"""
        )
        self._latest: Step | None = None

    def add(self, step: Step) -> None:
        row = step.resource, step.seq, step.request_id, _encode(step)
        self._execute("INSERT INTO steps VALUES (?, ?, ?, ?)", row)
        self._latest = step

    def by_id(self, resource: str, request_id: str) -> Step | None:
        return self._find("request_id = ? ORDER BY seq DESC", resource, request_id)

    def by_seq(self, resource: str, seq: int) -> Step | None:
        if self._latest and (self._latest.resource, self._latest.seq) == (resource, seq):
            return self._latest
        return self._find("seq = ?", resource, seq)

    def close(self) -> None:
        self._database.close()

    def _find(self, condition: str, *key: str | int) -> Step | None:
        rows = self._execute(f"SELECT body FROM steps WHERE resource = ? AND {condition} LIMIT 1", key)
        return _decode(rows[0][0]) if rows else None

    def _execute(self, sql: str, parameters: tuple[Any, ...]) -> list[Any]:
        try:
            return self._database.execute(sql, parameters).fetchall()
        except sqlite3.OperationalError as error:
            raise AdmitdError(f"the replay's temporary file failed: {error}; free or change TMPDIR") from None
