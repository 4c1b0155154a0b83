"""State in PostgreSQL: a schema for each daemon name, owned through an advisory lock.

The lock belongs to the session, and every write goes through that same session, which is never
reopened. So a commit succeeds only while the lock is held, with no window between check and use.
The server ends a session that stays silent for the lease, which frees a frozen owner's lock. In
the middle of a statement it has no such timer, so there the next owner ends the session.
"""

import hashlib
import os
import socket
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, ClassVar

import psycopg
from psycopg.conninfo import conninfo_to_dict
from psycopg.sql import SQL, Identifier

from admitd.config.addresses import check_postgres_address, without_secrets
from admitd.core.errors import InputError
from admitd.store.database import Database, OwnershipError, SqlRow, StoreError

_ROWS_PER_STATEMENT = 64
_SCHEMA_PREFIX = "admitd_"
_LONGEST_NAME = 63 - len(_SCHEMA_PREFIX)  # PostgreSQL would cut a longer one silently.
# A role or a server may set these for queries in general. A commit or a backup must not be cut short.
_TIMEOUTS = (
    "statement_timeout",
    "lock_timeout",
    "transaction_timeout",
    "idle_session_timeout",
    "idle_in_transaction_session_timeout",
)
_END_STALLED_OWNER = """
    SELECT pg_terminate_backend(pid) FROM pg_locks JOIN pg_stat_activity USING (pid)
    WHERE locktype = 'advisory' AND granted AND datname = current_database() AND usename = current_user
    AND (classid::bigint << 32 | objid::bigint) = ? AND objsubid = 1
    AND state = 'active' AND wait_event_type = 'Client' AND state_change < now() - ? * interval '1 second'"""


class PostgresDatabase(Database):
    remote = True
    dialect: ClassVar = {
        "blob": "BYTEA",
        "row_key": "BIGINT",
        "in_key_order": "",
        "request_key": "convert_to(resource || '/', 'UTF8') || request_id",
    }

    def __init__(self, url: str, name: str, own: bool, lease_seconds: int) -> None:
        if len(name) > _LONGEST_NAME:
            raise InputError(f"name: with PostgreSQL it can have at most {_LONGEST_NAME} characters")
        check_postgres_address(url)
        self.location = without_secrets(url)
        self._closing = threading.Event()
        self._in_use = threading.Lock()
        self._waiting_since: float | None = None
        self._connection = self._connect(url, own, lease_seconds)
        schema = _SCHEMA_PREFIX + name
        try:
            self.query(SQL("SET search_path = {}").format(Identifier(schema)).as_string())
            self._set(dict.fromkeys(_TIMEOUTS, "0"))
            if own:
                self._take_ownership(schema, lease_seconds)
            else:
                self.query(
                    "SET SESSION CHARACTERISTICS AS TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY"
                )
        except BaseException:
            self.close()
            raise

    def query(self, sql: str, parameters: Sequence[Any] = ()) -> list[SqlRow]:
        with self._in_use:
            self._waiting_since = time.monotonic()
            try:
                cursor = self._connection.execute(
                    sql.replace("?", "%s"), parameters or None, binary=bool(parameters)
                )
                if sql == "COMMIT" and cursor.statusmessage != "COMMIT":
                    raise StoreError(f"the state in {self.location} failed: the transaction was rolled back")
                return cursor.fetchall() if cursor.description else []
            except psycopg.Error as error:
                raise self._as_store_error(error) from None
            finally:
                self._waiting_since = None

    def insert_many(self, sql: str, rows: Sequence[SqlRow]) -> None:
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

    def waited_s(self) -> float:
        since = self._waiting_since
        return 0 if since is None else time.monotonic() - since

    def abort(self) -> None:
        # Not a cancel: to that, a commit that waits for a replica reports success.
        with suppress(OSError, psycopg.Error), socket.socket(fileno=os.dup(self._connection.fileno())) as end:
            end.shutdown(socket.SHUT_RDWR)

    def close(self) -> None:
        self._closing.set()
        with self._in_use:
            self._connection.close()

    def _connect(self, url: str, own: bool, lease_seconds: int) -> psycopg.Connection[SqlRow]:
        defaults = {
            "connect_timeout": 5,
            "keepalives_idle": 1,
            "keepalives_interval": 1,
            "tcp_user_timeout": lease_seconds * 1000,
            "application_name": "admitd",
            "target_session_attrs": "read-write" if own else "any",
        }
        try:
            given = conninfo_to_dict(url)
        except psycopg.Error:  # Its text would quote the address, password and all.
            raise InputError("state: write postgresql://USER@HOST:PORT/DATABASE") from None
        # Left to a SQL_ASCII database's own encoding, text would come back as bytes.
        options: dict[str, Any] = defaults | given | {"client_encoding": "UTF8"}
        try:
            return psycopg.connect(autocommit=True, **options)
        except psycopg.Error as error:
            raise OwnershipError(f"cannot reach {self.location}: {' '.join(str(error).split())}") from None

    def _set(self, settings: dict[str, str]) -> None:
        """For this session, whatever a later reload says. One that this server lacks is skipped."""
        self.query(
            "SELECT set_config(name, wanted, false) "
            "FROM unnest(?::text[], ?::text[]) AS given (name, wanted) "
            "WHERE current_setting(name, true) IS NOT NULL",
            (list(settings), list(settings.values())),
        )

    def _take_ownership(self, schema: str, lease_seconds: int) -> None:
        [(durability,)] = self.query("SHOW synchronous_commit")
        self._set(
            {
                "idle_session_timeout": f"{lease_seconds}s",
                "idle_in_transaction_session_timeout": f"{lease_seconds}s",
                "tcp_user_timeout": f"{lease_seconds}s",
                "tcp_keepalives_idle": "1s",
                "tcp_keepalives_interval": "1s",
                "synchronous_commit": "on" if durability == "off" else durability,
            }
        )
        key = int.from_bytes(hashlib.sha256(schema.encode()).digest()[:8], signed=True)
        if self.query("SELECT pg_try_advisory_lock(?)", (key,)) != [(True,)]:
            self.query(_END_STALLED_OWNER, (key, lease_seconds))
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

    def _as_store_error(self, error: psycopg.Error) -> StoreError:
        # A server that has turned read-only is no longer the primary, which a new connection will find.
        lost = self._connection.closed or isinstance(error, psycopg.errors.ReadOnlySqlTransaction)
        kind = OwnershipError if lost else StoreError
        return kind(f"the state in {self.location} failed: {' '.join(str(error).split())}")
