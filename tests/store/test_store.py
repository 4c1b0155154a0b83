"""Each store: what is written comes back, and what is damaged is never passed off as whole."""

import pytest

from admitd.config.model import Storage
from admitd.core.errors import InputError
from admitd.store import open_state, snapshots
from admitd.store.database import DamagedStateError, OwnershipError
from admitd.store.snapshots import Snapshots
from tests.store.books import HOUR, contents
from tests.support.desk import job


@pytest.fixture
def history(books):
    """Snapshots at steps 20 and 40, and a tail to step 60."""
    for _ in range(2):
        books.churn(20)
        books.snapshot()
    books.churn(20)
    return contents(books.resource)


def test_a_snapshot_and_the_tail_restore_everything(books, history):
    books.database.query("DELETE FROM journal WHERE seq <= 40")
    books.reopen()
    assert contents(books.resource) == history
    assert history[0].lanes
    assert history[0].forecast


def test_recovery_does_not_decide_again(books, history, monkeypatch):
    monkeypatch.setattr("admitd.engine.handlers.admit", None)
    books.database.query("DELETE FROM snapshots")
    books.reopen()
    assert contents(books.resource) == history


@pytest.mark.parametrize("table", ["snapshots", "snapshot_chunks"])
def test_a_damaged_snapshot_falls_back_to_an_older_one(books, history, table):
    books.database.query("DELETE FROM journal WHERE seq <= 20")
    books.database.query(f"UPDATE {table} SET body = ? WHERE seq = 40", (b"rot",))
    books.reopen()
    assert contents(books.resource) == history


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (["DELETE FROM journal WHERE seq = 50"], "step 50 is missing"),
        (["DELETE FROM journal WHERE seq = 60"], "step 60 is missing"),
        (["UPDATE journal SET checksum = 0 WHERE seq = 45"], "step 45 of R .* fails its checksum"),
        (["DELETE FROM journal WHERE seq <= 20", "DELETE FROM snapshot_chunks"], "snapshot 40.*snapshot 20"),
        (["DELETE FROM heads"], "R has steps"),
    ],
)
def test_a_state_that_cannot_be_rebuilt_whole_is_refused_and_left_alone(books, history, damage, cause):
    for statement in damage:
        books.database.query(statement)
    before = books.rows()
    with pytest.raises(DamagedStateError, match=cause):
        books.reopen()
    assert books.rows() == before


def test_a_newer_format_is_refused(books):
    books.database.query("UPDATE meta SET format = format + 1")
    with pytest.raises(InputError, match="upgrade admitd"):
        books.reopen()


def test_there_is_one_owner_and_any_number_of_readers(books, history):
    with pytest.raises((InputError, OwnershipError), match="another admitd"):
        open_state(books.state, "default", "own")
    with open_state(books.state, "default", "read") as reader:
        assert Snapshots(reader).seqs("R") == [20, 40]


def test_a_snapshot_is_of_one_moment_though_requests_go_on(books, monkeypatch):
    monkeypatch.setattr(snapshots, "_CHUNK_JOBS", 7)
    books.churn(100)
    expected, store = contents(books.resource), Snapshots(books.database)
    for _ in store.write("R", books.resource, 0):
        books.churn(5)
    assert books.resource.seq > 150
    assert contents(store.load(store.header("R", 100))) == expected


def test_a_half_written_snapshot_does_not_exist(books, monkeypatch):
    monkeypatch.setattr(snapshots, "_CHUNK_JOBS", 7)
    books.churn(30)
    expected = contents(books.resource)
    next(Snapshots(books.database).write("R", books.resource, 0))
    books.reopen()
    assert (contents(books.resource), Snapshots(books.database).seqs("R")) == (expected, [])
    books.snapshot()
    books.reopen()
    assert contents(books.resource) == expected


def test_retention_bounds_the_journal_and_keeps_a_fallback(books):
    storage = Storage(keep_journal="2h", keep_request_ids="1h", snapshot_bytes=1)
    books.reopen(storage=storage, policy="greedy")
    sizes = []
    for number in range(120):
        books.send("submit", id=number, jobs=[job(number, 1, 1000)])
        books.send("cancel", id=f"c{number}", jobs=[number - 3])
        books.clock.ticks += HOUR // 6
        books.tidy()
        sizes.append(books.rows())
    assert sizes[-1] == sizes[60]
    assert sizes[-1][0] >= 2 * 11

    expected = contents(books.resource)
    books.database.query(
        "UPDATE snapshots SET checksum = 0 WHERE seq = ?", (Snapshots(books.database).seqs("R")[-1],)
    )
    books.reopen(storage=storage, policy="greedy")
    assert contents(books.resource) == expected


def test_a_request_id_is_remembered_for_a_day_of_running(books):
    first = books.send("submit", id="x", jobs=[])
    books.clock.ticks += 23 * HOUR
    books.tidy()
    books.clock.ticks += 1000 * HOUR  # An outage.
    books.reopen()
    assert books.send("submit", id="x", jobs=[]) == first
    books.clock.ticks += 2 * HOUR
    assert books.send("submit", id="x", jobs=[])["seq"] == 2


def test_ids_are_only_text_to_the_database(books):
    odd = "'); DROP TABLE journal; -- ? %s \x00 \N{SNOWMAN}"
    first = books.send("submit", id=odd, jobs=[job(odd, 1, 5)])
    books.snapshot()
    books.reopen()
    assert books.send("submit", id=odd, jobs=[job(odd, 1, 5)]) == first
    assert list(books.resource.waiting.by_id) == [odd]


def test_a_backup_is_read_without_writing_where_it_cannot(tmp_path, monkeypatch):
    open_state(str(tmp_path), "default", "own").close()
    monkeypatch.setattr("os.access", lambda *_: False)  # Permissions would not stop a test run as root.
    with open_state(str(tmp_path), "default", "read") as database:
        assert database.query("SELECT position FROM meta") == [(0,)]
        assert [path.name for path in tmp_path.iterdir()] == ["admitd.sqlite3"]
