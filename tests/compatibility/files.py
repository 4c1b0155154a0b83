"""Unpacking and checking what a release wrote."""

import gzip
import json
from pathlib import Path

import psycopg

from tests.support.commands import run

FORMATS = Path(__file__).parents[1] / "formats"


def lines_of(text):
    return [json.loads(line) for line in text.splitlines()]


def includes(new, old):
    """Whether `new` is `old`, but for fields that its objects have gained."""
    if isinstance(old, dict) and isinstance(new, dict):
        return all(key in new and includes(new[key], value) for key, value in old.items())
    if isinstance(old, list) and isinstance(new, list):
        return len(new) == len(old) and all(map(includes, new, old))
    return new == old


def text_of(packed):
    return gzip.decompress(packed.read_bytes()).decode()


def sqlite_state(packed, directory):
    directory.mkdir()
    (directory / "admitd.sqlite3").write_bytes(gzip.decompress(packed.read_bytes()))
    return str(directory)


def postgres_state(dump, postgres):
    url = postgres.new_database()
    with psycopg.connect(url) as connection:
        connection.execute(dump)
    return url


def assert_whole(state, schedules):
    shown = lines_of(run("state", "show", state, "--json").stdout)
    assert includes(shown, lines_of(schedules.read_text(encoding="utf-8"))), shown
    replayed = run("replay", state, "--check")
    assert "byte for byte" in replayed.stdout
    return replayed
