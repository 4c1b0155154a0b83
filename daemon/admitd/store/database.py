"""What the journal and the snapshots need from a database, and how it can fail."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any, ClassVar, Self

from admitd.core.errors import AdmitdError, InputError

SqlRow = tuple[Any, ...]


class StoreError(AdmitdError):
    """The database failed. A commit that raises this may or may not have happened."""


class OwnershipError(StoreError):
    """The database's lock is not ours, or no longer is. Whatever we hold in memory may be stale."""


class DamagedStateError(InputError):
    """What is stored is not what was written."""


class Database(ABC):
    """One connection. SQL uses `?` for parameters."""

    location: str  # Fit for a log: no password.
    remote: bool  # Whether a call may wait on the network.
    dialect: ClassVar[dict[str, str]]  # The pieces of schema.py's SQL that differ.
    _in_transaction = False

    @abstractmethod
    def query(self, sql: str, parameters: Sequence[Any] = ()) -> list[SqlRow]: ...

    @abstractmethod
    def insert_many(self, sql: str, rows: Sequence[SqlRow]) -> None: ...

    @abstractmethod
    def tables(self) -> set[str]: ...

    @abstractmethod
    def check_ownership(self) -> None: ...

    @abstractmethod
    def close(self) -> None: ...

    def waited_s(self) -> float:
        """How long a call on another thread has been waiting for a server."""
        return 0

    def abort(self) -> None:  # noqa: B027 (A local database has no server.)
        """Make that call fail, and every later one."""

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """Durable on exit, and one consistent view for a reader. Inside another, it joins that one."""
        if self._in_transaction:
            yield
            return
        self.query("BEGIN")
        self._in_transaction = True
        try:
            yield
            self.query("COMMIT")
        except BaseException:
            with suppress(StoreError):  # The database may have rolled back already, or be gone.
                self.query("ROLLBACK")
            raise
        finally:
            self._in_transaction = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
