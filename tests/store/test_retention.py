"""What the store remembers of requests, jobs and resources, and for how long."""

import json
import random
from itertools import pairwise

import pytest

from admitd.config.model import Storage
from admitd.service.turn import Incoming
from admitd.store import open_state, retention, transfer
from admitd.store.database import StoreError
from admitd.store.journal import Journal
from admitd.store.snapshots import Snapshots
from tests.store.books import HOUR, Books, contents
from tests.support.commands import run
from tests.support.desk import job
from tests.support.waiting import eventually

BRIEF = Storage(keep_journal="2h", keep_request_ids="1h")


def fail(books, name, at, detail=None):
    books.send("submit", id=f"s{at}", jobs=[job(name, 1, at + 2)], at=at)
    books.send("report", id=f"n{at}", next=True)
    books.send("report", id=f"f{at}", failed=name, detail=detail, at=at + 3)


def ended(books, name):
    return books.send("query", id="q", job=name)["job"].get("ended")


def turn(books, *requests):
    incoming = [Incoming(name, kind, json.dumps(request).encode()) for name, kind, request in requests]
    effects = books.durable.turn(incoming, False).effects
    return [json.loads(next(text for kind, text in effect.messages if kind != "event")) for effect in effects]


def count(database, table):
    return database.query(f"SELECT count(*) FROM {table}")[0][0]


def test_an_ending_is_kept_for_as_long_as_request_ids(books):
    odd = "a/b \x00 %s \N{SNOWMAN}"
    fail(books, odd, 0, detail=odd)
    books.clock.ticks += 23 * HOUR
    books.tidy()
    books.reopen()
    assert ended(books, odd) == {"how": "failed", "at": 3, "late_by": 1, "detail": odd}
    assert ended(books, "a") is None
    books.clock.ticks += 2 * HOUR
    assert (ended(books, odd), books.listed("failed")) == (None, [])


def test_the_newest_ending_of_an_id_wins_even_within_one_turn(books):
    fail(books, "a", 0)
    *_, first, _, _, second = turn(
        books,
        ("R", "submit", {"id": 1, "jobs": [job("a", 1, 99)]}),
        ("R", "cancel", {"id": 2, "jobs": ["a"], "at": 5}),
        ("R", "query", {"id": 3, "job": "a"}),
        ("R", "submit", {"id": 4, "jobs": [job("a", 1, 99)]}),
        ("R", "cancel", {"id": 5, "jobs": ["a"], "at": 7}),
        ("R", "query", {"id": 6, "job": "a"}),
    )
    assert [reply["job"]["ended"]["at"] for reply in (first, second)] == [5, 7]
    books.reopen()
    assert ended(books, "a") == {"how": "cancelled", "at": 7, "late_by": 0, "detail": None}


def test_a_query_knows_of_an_ending_that_it_has_itself_let_happen(books):
    books.reopen(clock="wall", execution="planned")
    at = books.send("submit", id=1, jobs=[{"id": "a", "duration": 60, "due_in": 90}])["at"]
    books.clock.ticks += HOUR
    assert ended(books, "a") == {"how": "finished", "at": at + 60, "late_by": 0, "detail": None}


def test_endings_and_ids_move_with_their_resource(books, tmp_path):
    fail(books, "a", 0, detail="exit 1")
    [other] = turn(books, ("R-2", "submit", {"id": "x", "jobs": [job("a", 1, 9)]}))
    turn(books, ("R-2", "cancel", {"id": "y", "jobs": ["a"]}))
    expected = ended(books, "a")
    moved = Books(str(tmp_path / "moved"))
    moved.reopen()
    moved.clock.ticks += 100 * HOUR  # Ages are those of each state.
    moved.tidy()
    transfer.copy(books.database, moved.database, ["R"])
    transfer.drop(books.database, ["R"])
    for each in (books, moved):
        each.reopen()
    assert (ended(books, "a"), ended(moved, "a")) == (None, expected)
    assert [len(each.listed("failed")) for each in (books, moved)] == [0, 1]
    assert moved.send("report", id="n0", next=True)["seq"] == 2
    assert [count(each.database, "requests") for each in (books, moved)] == [2, 3]
    assert turn(books, ("R-2", "submit", {"id": "x", "jobs": [job("a", 1, 9)]})) == [other]
    moved.close()


def test_old_ids_and_endings_are_deleted_in_slices(books, monkeypatch):
    monkeypatch.setattr(retention, "KEYED_TABLES", dict.fromkeys(retention.KEYED_TABLES, 4))
    for number in range(20):
        books.clock.ticks = HOUR * (number % 2)
        fail(books, f"j{number}", 10 * number)
    left = [count(books.database, "requests") + count(books.database, "endings")]
    for _ in retention.sweep(books.database, HOUR // 2):
        left.append(count(books.database, "requests") + count(books.database, "endings"))
    assert (left[0], left[-1]) == (80, 40)
    assert max(before - after for before, after in pairwise(left)) <= 5
    books.clock.ticks += 28 * HOUR
    books.tidy()
    assert [count(books.database, table) for table in ("requests", "endings", "history")] == [0, 0, 0]


def test_steps_that_share_a_commit_are_each_found_again(books):
    """The padding makes them fill several blocks."""
    requests = [
        ("RS"[n % 2], "submit", {"id": n, "jobs": [job(n, 1, 999, data="x" * 30 * n)]}) for n in range(160)
    ]
    answers = turn(books, *requests, requests[0])
    expected = contents(books.resource)
    books.reopen()
    assert turn(books, *requests, requests[0]) == answers
    assert contents(books.resource) == expected
    assert 4 < count(books.database, "journal") < 40
    journal = books.durable.journal
    steps = list(journal.steps_after(0))
    for position in (1, 7, 80, 81, 160):
        step = steps[position - 1]
        assert journal.position_of(step.resource, step.seq) == position
        assert list(journal.steps_after(position)) == steps[position:]
    assert [step.seq for step in journal.steps_after(0, {"S": 77})] == [78, 79, 80]
    assert (journal.first_seq("S"), journal.position_of("S", 81)) == (1, None)


def test_a_slice_of_large_steps_is_bounded_in_bytes(books, monkeypatch):
    monkeypatch.setattr(retention, "_SLICE_BYTES", 25_000)
    noise = random.Random(1).randbytes
    for number, size in enumerate([10_000, 10_000, 10_000, 30_000, 10_000]):
        books.send("submit", id=number, jobs=[job("never", 9, 1, data=noise(size).hex())])
    books.snapshot()
    left = [count(books.database, "journal") for _ in retention.cut_back(books.database, "R", 5)]
    assert left == [3, 2, 1, 0]


def test_large_snapshots_are_thinned_but_history_can_still_be_cut(books):
    books.reopen(
        storage=Storage(keep_journal="16h", keep_request_ids="1h", snapshot_bytes=1), policy="greedy"
    )
    books.send("submit", id="large", jobs=[job("a", 1, 99, data="x" * 5000)])
    for number in range(100):
        books.send("submit", id=number, jobs=[job("never", 9, 1, data="x" * 64_000)])
        books.clock.ticks += HOUR // 4
        books.tidy()
    seqs = Snapshots(books.database).seqs("R")
    assert (seqs[-2:], len(seqs) <= 20) == ([100, 101], True)
    assert 64 <= 101 - books.durable.journal.first_seq("R") <= 70
    assert count(books.database, "snapshot_chunks") == len(seqs)


@pytest.mark.parametrize(
    ("kind", "request_", "kept"),
    [
        ("submit", {"jobs": []}, False),
        ("submit", {"jobs": [job("a", 1, 9)]}, True),
        ("control", {"pause": True}, True),
        ("report", {"worker": "w", "next": True}, True),
    ],
)
def test_only_an_empty_resource_is_forgotten_and_only_with_its_history(books, kind, request_, kept):
    books.reopen(storage=BRIEF)
    books.send("submit", id="first", jobs=[])
    books.send(kind, id="x", **request_)
    books.clock.ticks += HOUR * 3 // 2
    assert books.tidy() == []
    books.clock.ticks += HOUR
    assert books.tidy() == ([] if kept else ["R"])
    assert any(books.rows()) == kept
    books.reopen(storage=BRIEF)
    assert books.send("submit", id="first", jobs=[])["seq"] == (3 if kept else 1)


def test_a_resource_is_not_forgotten_before_its_messages_are_published(books):
    books.reopen(storage=BRIEF)
    turn(books, ("R", "submit", {"id": 1, "jobs": []}))
    books.clock.ticks += 3 * HOUR
    assert books.tidy() == []


@pytest.mark.parametrize("interruption", ["restart", "request", "failed commit", "unconfirmed commit"])
def test_forgetting_can_be_interrupted_after_any_slice(tmp_path, monkeypatch, cleanup, interruption):
    def break_next_commit(database):
        def query(sql, *parameters):
            if sql != "COMMIT":
                return true_query(sql, *parameters)
            del database.query
            true_query("COMMIT" if interruption == "unconfirmed commit" else "ROLLBACK")
            raise StoreError("no word from the disk")

        true_query, database.query = database.query, query

    monkeypatch.setattr(retention, "_SLICE_ROWS", 2)
    seen = set()
    for slices in range(7):
        books = Books(str(tmp_path / str(slices)))
        cleanup.callback(books.close)
        books.reopen(storage=BRIEF)
        for number in range(5):
            books.send("submit", id=number, jobs=[])
        books.clock.ticks += 3 * HOUR
        books.durable.save_progress()
        for _ in range(slices):
            books.durable.compact()
        if interruption == "restart":
            books.reopen(storage=BRIEF)
        elif interruption != "request":
            break_next_commit(books.database)
            with pytest.raises(StoreError):
                books.durable.compact()
        seen.add(seq := books.send("submit", id="again", jobs=[job("a", 1, 9)])["seq"])
        assert books.tidy() == []
        books.reopen(storage=BRIEF)
        assert (books.resource.seq, list(books.resource.waiting.by_id)) == (seq, ["a"])
    assert seen == {1, 6}


@pytest.mark.parametrize("clear", ["false", "true"])
def test_a_mistyped_name_gives_its_place_back(serve, bus, tmp_path, clear):
    def is_forgotten(name):
        if clear == "true":
            return (f"admitd/{name}/schedule", b"") in [heard[:2] for heard in bus.heard]
        return any(schedule["seq"] == 0 for schedule in bus.messages(name, "schedule"))

    brief = {"ADMITD_STORAGE_KEEP_JOURNAL": "1s", "ADMITD_STORAGE_KEEP_REQUEST_IDS": "1s"}
    daemon = serve(env=brief | {"ADMITD_LIMITS_RESOURCES": "1", "ADMITD_MQTT_CLEAR_FORGOTTEN": clear})
    bus.submit("typo", "b1", ("a", 9, 1))
    eventually(lambda: is_forgotten("typo"))
    assert bus.submit("gpu", "b1", ("a", 900, 999))["accepted"]
    assert bus.submit("typo", "b2")["code"] == "too_many_resources"
    with open_state(str(daemon.state), "default", "read") as database:
        assert list(Journal(database).heads()) == ["gpu"]
    bus.request("gpu", "cancel", {"id": "c1", "jobs": ["a"], "running": True})
    eventually(lambda: is_forgotten("gpu"))
    assert bus.submit("gpu", "b1", ("b", 900, 999))["seq"] == 1
    assert all(payload for _, payload, _ in bus.heard) == (clear == "false")
    recording = bus.save(tmp_path / "bus.jsonl")
    run("verify", recording)
    run("replay", recording, "--check")
