"""State in PostgreSQL: a schema for each daemon name, owned through an advisory lock.

The lock belongs to the session, and every write goes through that same session, which is never
reopened. So a commit succeeds only while the lock is held, with no window between check and use.
The server ends a session that stays silent for the lease, which frees a frozen owner's lock.
"""

import hashlib
import threading
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, ClassVar

import psycopg
from psycopg.conninfo import conninfo_to_dict
from psycopg.sql import SQL, Identifier

from admitd.config.addresses import without_secrets
from admitd.core.errors import InputError
from admitd.store.database import Database, OwnershipError, Row, StoreError

_ROWS_PER_STATEMENT = 64
_SCHEMA_PREFIX = "admitd_"
_LONGEST_NAME = 63 - len(_SCHEMA_PREFIX)  # PostgreSQL would cut a longer one silently.


class PostgresDatabase(Database):
    remote = True
    column_types: ClassVar = {"blob": "BYTEA", "row_key": "BIGINT"}

    def __init__(self, url: str, name: str, own: bool, lease_seconds: int) -> None:
        if len(name) > _LONGEST_NAME:
            raise InputError(f"name: with PostgreSQL it can have at most {_LONGEST_NAME} characters")
        self.location = without_secrets(url)
        self._closing = threading.Event()
        self._connection = self._connect(url, lease_seconds)
        schema = _SCHEMA_PREFIX + name
        try:
            self.query(SQL("SET search_path = {}").format(Identifier(schema)).as_string())
            if own:
                self._take_ownership(schema, lease_seconds)
            else:
                self.query(
                    "SET SESSION CHARACTERISTICS AS TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY"
                )
        except BaseException:
            self.close()
            raise

    def query(self, sql: str, parameters: Sequence[Any] = ()) -> list[Row]:
        try:
            cursor = self._connection.execute(
                sql.replace("?", "%s"), parameters or None, binary=bool(parameters)
            )
            if sql == "COMMIT" and cursor.statusmessage != "COMMIT":
                raise StoreError(f"the state in {self.location} failed: the transaction was rolled back")
            return cursor.fetchall() if cursor.description else []
        except psycopg.Error as error:
            raise self._translated(error) from None

    def insert_many(self, sql: str, rows: Sequence[Row]) -> None:
        # Not psycopg's executemany: in the middle of its pipeline the server does not count the
        # session as idle, so an owner frozen there would keep the lock for ever.
        head, _, tail = sql.partition("VALUES ")
        placeholders, _, tail = tail.partition(")")
        for first in range(0, len(rows), _ROWS_PER_STATEMENT):
            page = rows[first : first + _ROWS_PER_STATEMENT]
            values = ", ".join([f"{placeholders})"] * len(page))
            self.query(f"{head}VALUES {values}{tail}", [value for row in page for value in row])

    def tables(self) -> set[str]:
        return {
            name
            for (name,) in self.query("SELECT tablename FROM pg_tables WHERE schemaname = current_schema()")
        }

    def check_ownership(self) -> None:
        self.query("SELECT 1")

    def close(self) -> None:
        self._closing.set()
        with self._connection.lock:
            self._connection.close()

    def _connect(self, url: str, lease_seconds: int) -> psycopg.Connection[Row]:
        timeouts = {
            "connect_timeout": 5,
            "keepalives_idle": 1,
            "keepalives_interval": 1,
            "tcp_user_timeout": lease_seconds * 1000,
            "application_name": "admitd",
        }
        try:
            given = conninfo_to_dict(url)
        except psycopg.Error:  # Its text would quote the address, password and all.
            raise InputError("state: write postgresql://USER@HOST:PORT/DATABASE") from None
        options: dict[str, Any] = timeouts | given
        try:
            return psycopg.connect(autocommit=True, **options)
        except psycopg.Error as error:
            raise OwnershipError(f"cannot reach {self.location}: {' '.join(str(error).split())}") from None

    def _take_ownership(self, schema: str, lease_seconds: int) -> None:
        for timeout in ("idle_session_timeout", "idle_in_transaction_session_timeout", "tcp_user_timeout"):
            self.query("SELECT set_config(?, ?, false)", (timeout, f"{lease_seconds}s"))
        if self.query("SHOW synchronous_commit") == [("off",)]:
            self.query("SET synchronous_commit = on")
        key = int.from_bytes(hashlib.sha256(schema.encode()).digest()[:8], signed=True)
        if self.query("SELECT pg_try_advisory_lock(?)", (key,)) != [(True,)]:
            raise OwnershipError(f"another admitd of this name holds the state in {self.location}")
        if self.query("SELECT current_schema()") == [(None,)]:
            self.query(SQL("CREATE SCHEMA {}").format(Identifier(schema)).as_string())
        threading.Thread(target=self._renew_lease, args=(lease_seconds / 5,), daemon=True).start()

    def _renew_lease(self, interval: float) -> None:
        # On a thread, so that a long decision does not look like a freeze. The service's next call
        # reports any failure.
        while not self._closing.wait(interval):
            with suppress(StoreError):
                self.check_ownership()

    def _translated(self, error: psycopg.Error) -> StoreError:
        kind = OwnershipError if self._connection.closed else StoreError
        return kind(f"the state in {self.location} failed: {' '.join(str(error).split())}")
