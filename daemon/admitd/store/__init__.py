"""The journal and the snapshots, on SQLite or PostgreSQL."""

from typing import Literal

from admitd.config.addresses import is_postgres
from admitd.core.errors import InputError
from admitd.store import schema
from admitd.store.database import Database
from admitd.store.sqlite import SqliteDatabase


def open_state(state: str, name: str, access: Literal["read", "own"], lease_seconds: int = 10) -> Database:
    """Open the state of the daemon called `name`. An owner is its only writer, and makes it if absent."""
    database: Database
    if is_postgres(state):
        try:
            from admitd.store.postgres import PostgresDatabase
        except ImportError:
            raise InputError(
                "state: PostgreSQL needs psycopg; install admitd with its 'postgres' extra"
            ) from None
        database = PostgresDatabase(state, name, access == "own", lease_seconds)
    elif "://" in state:
        raise InputError("state: give a directory or a postgresql:// address")
    else:
        database = SqliteDatabase(state, access == "own")
    try:
        schema.prepare(database, create=access == "own")
    except BaseException:
        database.close()
        raise
    return database
