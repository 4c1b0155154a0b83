"""The key of the tables that are looked up by a user's id. It is bytes, as an id may hold a NUL."""

# Each with how many of its rows are a slice of work.
KEYED_TABLES = {"requests": 2048, "endings": 2048, "results": 64}


def key_of(resource: str, given_id: str) -> bytes:
    return f"{resource}/{given_id}".encode()


def key_range(resource: str) -> tuple[bytes, bytes]:
    """All of a resource's keys lie strictly between these, and no other's."""
    return f"{resource}/".encode(), f"{resource}0".encode()
