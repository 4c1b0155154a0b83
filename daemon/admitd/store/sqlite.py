"""A state directory: one SQLite file, and a lock that dies with its holder."""

import fcntl
import os
import sqlite3
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, ClassVar

from admitd.core.errors import InputError
from admitd.store.database import DamagedStateError, Database, SqlRow, StoreError

FILE_NAME = "admitd.sqlite3"
_PAGE_BYTES = 2048  # A commit writes and syncs at least five pages, however little it holds.
_CACHE_KIB = 16 * 2**10  # Random ids are looked up all over their table.


class SqliteDatabase(Database):
    remote = False
    dialect: ClassVar = {
        "blob": "BLOB",
        "row_key": "INTEGER",
        "in_key_order": "WITHOUT ROWID",
        "request_key": "CAST(resource || '/' || request_id AS BLOB)",
    }

    def __init__(self, directory: str, own: bool) -> None:
        self.location = directory
        path = Path(directory, FILE_NAME).absolute()
        with ExitStack() as opened:
            try:
                if own:
                    opened.callback(os.close, _claim(path))
                elif not path.is_file():
                    raise InputError(f"{directory} holds no admitd state")
                # Large turns run on another thread, but never two calls at once.
                self._connection = sqlite3.connect(
                    f"{path.as_uri()}?{'mode=rw' if own else _read_mode(path)}",
                    uri=True,
                    isolation_level=None,
                    check_same_thread=False,
                    timeout=1,
                )
            except (OSError, sqlite3.Error) as error:
                raise InputError(f"cannot open the state in {directory}: {error}") from None
            opened.callback(self._connection.close)
            if own:
                self.query(f"PRAGMA page_size = {_PAGE_BYTES}")  # It only takes effect on a new file.
                self.query("PRAGMA journal_mode = WAL")
                self.query("PRAGMA synchronous = FULL")
                self.query("PRAGMA fullfsync = ON")  # On macOS a plain fsync stops at the drive's cache.
                self.query(f"PRAGMA journal_size_limit = {16 * 2**20}")
                self.query(f"PRAGMA cache_size = {-_CACHE_KIB}")
            self._opened = opened.pop_all()

    def query(self, sql: str, parameters: Sequence[Any] = ()) -> list[SqlRow]:
        try:
            return self._connection.execute(sql, parameters).fetchall()
        except sqlite3.Error as error:
            raise self._as_store_error(error) from error

    def insert_many(self, sql: str, rows: Sequence[SqlRow]) -> None:
        try:
            self._connection.executemany(sql, rows)
        except sqlite3.Error as error:
            raise self._as_store_error(error) from error

    def tables(self) -> set[str]:
        return {name for (name,) in self.query("SELECT name FROM sqlite_master WHERE type = 'table'")}

    def check_ownership(self) -> None:
        """The lock is held until the process ends or closes it."""

    def close(self) -> None:
        self._opened.close()

    def _as_store_error(self, error: sqlite3.Error) -> Exception:
        if getattr(error, "sqlite_errorcode", 0) & 0xFF in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB):
            return DamagedStateError(f"the state in {self.location} is damaged: {error}")
        return StoreError(f"the state in {self.location} failed: {error}")


def _read_mode(path: Path) -> str:
    """A reader of a write-ahead log makes files beside it, which a backup on read-only media forbids."""
    at_rest = not os.access(path.parent, os.W_OK) and not Path(f"{path}-wal").exists()
    return "immutable=1" if at_rest else "mode=ro"


def _claim(path: Path) -> int:
    """Lock the directory and make the file. SQLite gives its other files the same private mode."""
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    lock = os.open(path.parent, os.O_RDONLY)
    try:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        if not path.exists():
            if Path(f"{path}-wal").exists():
                raise DamagedStateError(f"{path} is missing, though its write-ahead log is there")
            path.touch(mode=0o600)
            os.fsync(lock)
    except BlockingIOError:
        os.close(lock)
        raise InputError(
            f"another admitd is using the state in {path.parent}; stop it, or use another --state"
        ) from None
    except BaseException:
        os.close(lock)
        raise
    return lock
