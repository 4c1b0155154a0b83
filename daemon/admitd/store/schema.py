"""The tables, and the format number that guards them. docs/state.md describes the format."""

from admitd.core.errors import InputError
from admitd.store import history
from admitd.store.database import DamagedStateError, Database

FORMAT = 3

_TABLES = {
    "meta": """(format BIGINT NOT NULL, position BIGINT NOT NULL, published BIGINT NOT NULL,
        age BIGINT NOT NULL)""",
    "heads": "(resource TEXT PRIMARY KEY, seq BIGINT NOT NULL)",
    "journal": """(position {row_key} PRIMARY KEY, resource TEXT NOT NULL, seq BIGINT NOT NULL,
        steps BIGINT NOT NULL, age BIGINT NOT NULL, checksum BIGINT NOT NULL, body {blob} NOT NULL,
        UNIQUE (resource, seq))""",
    "snapshots": """(resource TEXT NOT NULL, seq BIGINT NOT NULL, age BIGINT NOT NULL,
        checksum BIGINT NOT NULL, body {blob} NOT NULL, PRIMARY KEY (resource, seq))""",
    "snapshot_chunks": """(resource TEXT NOT NULL, seq BIGINT NOT NULL, number BIGINT NOT NULL,
        body {blob} NOT NULL, PRIMARY KEY (resource, seq, number))""",
}
_TABLES_SINCE_2 = {
    "requests": "(key {blob} PRIMARY KEY, seq BIGINT NOT NULL, age BIGINT NOT NULL) {in_key_order}",
    "endings": """(key {blob} PRIMARY KEY, how TEXT NOT NULL, at BIGINT NOT NULL, late_by BIGINT NOT NULL,
        detail {blob}, age BIGINT NOT NULL, result {blob}) {in_key_order}""",
}
_TABLES_SINCE_3 = {
    "results": "(key {blob} PRIMARY KEY, age BIGINT NOT NULL, body {blob} NOT NULL)",
    "history": """(resource TEXT NOT NULL, first BIGINT NOT NULL, finder {blob} NOT NULL,
        body {blob} NOT NULL, PRIMARY KEY (resource, first))""",
}
_TABLES_OF = {1: _TABLES, 2: _TABLES | _TABLES_SINCE_2, 3: _TABLES | _TABLES_SINCE_2 | _TABLES_SINCE_3}


def prepare(database: Database, create: bool) -> None:
    """With `create`, make the state or bring it up to date. Each is one transaction, so a crash undoes it."""
    with database.transaction():
        tables = database.tables()
        if not tables and not create:
            raise InputError(f"{database.location} holds no admitd state under this name")
        if not tables:
            _create(database, _TABLES_OF[FORMAT])
            database.query("INSERT INTO meta VALUES (?, 0, 0, 0)", (FORMAT,))
        elif (found := _checked_format(database, tables)) < FORMAT and create:
            _upgrade(database, found)


def _checked_format(database: Database, tables: set[str]) -> int:
    formats = database.query("SELECT format FROM meta") if "meta" in tables else []
    if len(formats) != 1:
        raise DamagedStateError(f"the state in {database.location} has no format number")
    found: int = formats[0][0]
    if found not in range(1, FORMAT + 1):
        raise InputError(
            f"the state in {database.location} has format {found}, "
            f"and this admitd reads up to {FORMAT}; upgrade admitd"
        )
    if missing := _TABLES_OF[found].keys() - tables:
        raise DamagedStateError(f"the state in {database.location} lacks the table {min(missing)}")
    return found


def _create(database: Database, tables: dict[str, str]) -> None:
    for table, definition in tables.items():
        database.query(f"CREATE TABLE {table} {definition.format_map(database.dialect)}")


def _upgrade(database: Database, found: int) -> None:
    _create(database, _TABLES_SINCE_3)
    if found == 1:
        _upgrade_from_1(database)
    else:
        _upgrade_from_2(database)
    database.query("UPDATE meta SET format = ?", (FORMAT,))


def _upgrade_from_2(database: Database) -> None:
    """The column `failed_on` stays, and is no longer used."""
    database.query("DROP INDEX IF EXISTS failures")
    database.query(f"ALTER TABLE endings ADD COLUMN result {database.dialect['blob']}")
    history.begin_with_endings(database, database, None, 0)


def _upgrade_from_1(database: Database) -> None:
    """No step is rewritten: each is a block of one. Its request id's column stays, and is no longer used."""
    database.query("DROP INDEX IF EXISTS requests")
    _create(database, _TABLES_SINCE_2)
    database.query("ALTER TABLE journal ADD COLUMN steps BIGINT NOT NULL DEFAULT 1")
    database.query(
        f"""INSERT INTO requests SELECT {database.dialect["request_key"]}, max(seq), max(age)
            FROM journal WHERE request_id IS NOT NULL GROUP BY resource, request_id"""
    )
