"""The tables, and the format number that guards them. docs/state.md describes the format."""

from admitd.core.errors import InputError
from admitd.store.database import DamagedStateError, Database

FORMAT = 1

_TABLES = {
    "meta": """format BIGINT NOT NULL, position BIGINT NOT NULL, published BIGINT NOT NULL,
        age BIGINT NOT NULL""",
    "heads": "resource TEXT PRIMARY KEY, seq BIGINT NOT NULL",
    "journal": """position {row_key} PRIMARY KEY, resource TEXT NOT NULL, seq BIGINT NOT NULL,
        age BIGINT NOT NULL, request_id {blob}, checksum BIGINT NOT NULL, body {blob} NOT NULL,
        UNIQUE (resource, seq)""",
    "snapshots": """resource TEXT NOT NULL, seq BIGINT NOT NULL, age BIGINT NOT NULL,
        checksum BIGINT NOT NULL, body {blob} NOT NULL, PRIMARY KEY (resource, seq)""",
    "snapshot_chunks": """resource TEXT NOT NULL, seq BIGINT NOT NULL, number BIGINT NOT NULL,
        body {blob} NOT NULL, PRIMARY KEY (resource, seq, number)""",
}


def prepare(database: Database, create: bool) -> None:
    tables = database.tables()
    if not tables and not create:
        raise InputError(f"{database.location} holds no admitd state under this name")
    if not tables:
        with database.transaction():
            for table, columns in _TABLES.items():
                database.query(f"CREATE TABLE {table} ({columns.format_map(database.column_types)})")
            database.query(
                "CREATE INDEX requests ON journal (resource, request_id) WHERE request_id IS NOT NULL"
            )
            database.query("INSERT INTO meta VALUES (?, 0, 0, 0)", (FORMAT,))
        return
    formats = database.query("SELECT format FROM meta") if "meta" in tables else []
    if len(formats) != 1:
        raise DamagedStateError(f"the state in {database.location} has no format number")
    if formats[0][0] != FORMAT:
        raise InputError(
            f"the state in {database.location} has format {formats[0][0]}, "
            f"and this admitd reads up to {FORMAT}; upgrade admitd"
        )
    if missing := _TABLES.keys() - tables:
        raise DamagedStateError(f"the state in {database.location} lacks the table {min(missing)}")
