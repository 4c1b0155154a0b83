"""The history of jobs, against what the daemon's messages said."""

import json
import random
from collections import Counter

import pytest

from admitd.core.events import Ending
from admitd.service.turn import Incoming
from admitd.store import endings, history, transfer
from admitd.store.database import StoreError
from admitd.store.entries import MARKS, fingerprints_of
from tests.store.books import HOUR, Books
from tests.support.desk import job

QUERY = "query", {"id": "q", "job": "a"}
TWINS = ["costarring", "liquid"]  # Their fingerprints are the same.


def told(found):
    return [(entry.resource, entry.told.job, entry.outcome) for entry in found]


def said_in(effect):
    outcomes = {"finished": "on_time", "started": "started", "cancelled": "cancelled"}
    for body in (json.loads(text) for _, text in effect.messages):
        for event in body.get("events", []):
            yield effect.resource, event["job"], outcomes[event["type"]]
        for how in ("accepted", "rejected"):
            yield from ((effect.resource, each["id"], how) for each in body.get(how, []))


def reject(books, resource, batch, count):
    books.clock.ticks += 1
    books.send("submit", resource, id=batch, jobs=[job(f"{batch}.{n}", 9, 1) for n in range(count)])


def test_pages_counts_and_stories_are_what_the_messages_said(books, tmp_path):
    draw, said, waiting = random.Random(1), [], []
    books.reopen(execution="planned", policy="greedy")
    for number in range(120):
        books.clock.ticks += 1
        name, ids = draw.choice("RST"), draw.sample(range(900), draw.choice([1, 1, 1, 3, 3, 20, 700]))
        kind, jobs = "submit", [job(str(n), draw.randint(1, 9), number + draw.randint(0, 40)) for n in ids]
        if number % 4 == 3:
            kind, jobs = "cancel", ids
        payload = json.dumps({"id": number, "jobs": jobs, "at": number}).encode()
        waiting.append(Incoming(name, kind, payload))
        if draw.random() < 0.4 or number % 50 == 49 or number == 119:
            effects = sorted(books.durable.turn(waiting, False).effects, key=lambda effect: effect.resource)
            said += [entry for effect in effects for entry in said_in(effect)]
            waiting = []
        if number % 50 == 49:
            books.reopen(execution="planned", policy="greedy")
    said.reverse()
    moved = Books(str(tmp_path / "moved"))
    moved.reopen()
    moved.clock.ticks += 100 * HOUR
    moved.tidy()
    transfer.copy(books.database, moved.database, [])
    moved.reopen(execution="planned", policy="greedy")
    for each in (books, moved):
        jobs, since = each.durable.history.jobs, each.durable.history.since
        assert told(each.listed(*MARKS, per_page=333)) == said
        assert told(each.listed("on_time", "cancelled", per_page=7)) == [
            entry for entry in said if entry[2] in ("on_time", "cancelled")
        ]
        assert told(each.listed("rejected", resources=["S"], per_page=500)) == [
            entry for entry in said if entry[::2] == ("S", "rejected")
        ]
        assert +Counter(jobs.counts("T", since)) == Counter(
            outcome for name, _, outcome in said if name == "T"
        )
        for wanted in map(str, range(0, 900, 45)):
            assert told(jobs.of_job(wanted, since)) == [entry for entry in said if entry[1] == wanted]
    moved.close()


def test_a_rejection_keeps_what_was_asked_and_what_was_offered(books):
    assert fingerprints_of(TWINS[:1]) * 2 == fingerprints_of(TWINS)
    books.send("submit", id="b", jobs=[job(TWINS[0], 4, 5), job(TWINS[1], 1, 9)], at=2)
    books.reopen()
    [entry] = books.durable.history.jobs.of_job(TWINS[0], 0)
    rejected, batch = entry.told, entry.batch
    assert (rejected.duration, rejected.deadline, rejected.reason) == (4e6, 5e6, "no_room")
    assert (rejected.max_duration, rejected.earliest_deadline, batch.request, batch.at) == (
        3e6,
        6e6,
        "b",
        2e6,
    )


def test_a_flood_cuts_only_its_own_resource_and_that_is_known(books, monkeypatch):
    monkeypatch.setattr(history, "MOST_ENTRIES", 3000)
    reject(books, "quiet", "q", 5)
    for batch in range(10):
        reject(books, "R", batch, 500)
        books.tidy()
        assert books.durable.history.jobs.counts("R", 0)["rejected"] <= 3000
    books.reopen()
    assert [books.durable.history.jobs.is_cut(name, 0) for name in ("R", "quiet")] == [True, False]
    assert len(books.listed("rejected", resources=["quiet"])) == 5
    kept = {entry.told.job for entry in books.listed("rejected", resources=["R"], per_page=999)}
    assert kept == {f"{batch}.{n}" for batch in range(5, 10) for n in range(500)}


def test_expiry_is_exact_and_is_no_cut(books):
    for hour in range(30):
        books.clock.ticks = hour * HOUR
        reject(books, "R", hour, 200)
        books.tidy()
        past = books.durable.history
        assert past.jobs.counts("R", past.since)["rejected"] == 200 * min(hour + 1, 25)
        assert not past.jobs.is_cut("R", past.since)
    assert books.database.query("SELECT count(*) FROM history")[0][0] < 30


@pytest.mark.parametrize("fails_at", ["UPDATE meta", "COMMIT"])
def test_a_commit_that_fails_is_told_once_whether_or_not_it_happened(books, monkeypatch, fails_at):
    reject(books, "R", "a", 2)
    query = books.database.query

    def failing(sql, *parameters):
        rows = query(sql, *parameters)
        if sql.startswith(fails_at):
            raise StoreError("the disk is full")
        return rows

    monkeypatch.setattr(books.database, "query", failing)
    with pytest.raises(StoreError):
        reject(books, "R", "b", 2)
    monkeypatch.undo()
    reject(books, "R", "b", 2)
    for _ in range(2):
        assert [entry.told.job for entry in books.listed("rejected")] == ["b.1", "b.0", "a.1", "a.0"]
        books.reopen()


@pytest.mark.parametrize("column", ["finder", "body"])
def test_a_damaged_block_stops_nothing(books, column):
    for batch in "abc":
        reject(books, "R", batch, 200)
    books.database.query(f"UPDATE history SET {column} = ? WHERE first = 200", (b"\xc1 damaged",))
    books.reopen()
    reject(books, "R", "d", 1)
    jobs = books.durable.history.jobs
    assert [len(list(jobs.of_job(name, 0))) for name in ("b.0", "c.0", "d.0")] == [0, 1, 1]


def test_a_result_of_any_size_is_kept_copied_and_replaced(books, tmp_path):
    results = {"none": None, "small": b"null", "large": json.dumps("\N{SNOWMAN}" * 9000).encode()}
    books.send("submit", id=1, jobs=[])
    ended = {("R", name): Ending(name, "finished", 1, 0, None, result) for name, result in results.items()}
    endings.record(books.database, ended, 0)
    copy = Books(str(tmp_path / "copy"))
    copy.reopen()
    transfer.copy(books.database, copy.database, [])
    assert {key: endings.find(copy.database, *key, 0) for key in ended} == ended
    copy.close()
    endings.record(books.database, {("R", "large"): Ending("large", "cancelled", 2, 0, None)}, 0)
    assert endings.find(books.database, "R", "large", 0).result is None
    books.clock.ticks += 28 * HOUR
    books.tidy()
    assert books.database.query("SELECT count(*) FROM results") == [(0,)]


def test_a_query_tells_of_a_rejection_until_the_job_is_heard_of_again(books):
    def ask(*requests):
        incoming = [Incoming("R", kind, json.dumps(body).encode()) for kind, body in (*requests, QUERY)]
        status = json.loads(books.durable.turn(incoming, False).effects[-1].messages[-1][1])["job"]
        return status.get("rejected"), status.get("ended", {}).get("at")

    told = {"reason": "no_room", "at": 1, "duration": 4, "deadline": 3}
    told |= {"max_duration": 2, "earliest_deadline": 5}
    assert ask(("submit", {"id": 1, "jobs": [job("a", 4, 3)], "at": 1})) == (told, None)
    books.reopen()
    assert ask() == (told, None)
    twice = [("submit", {"id": n, "jobs": [job("a", 4, 9)]}) for n in (2, 3)]
    assert ask(*twice) == (None, None)
    assert ask(("cancel", {"id": 4, "jobs": ["a"]})) == ask() == (None, 1)
    assert ask(("submit", {"id": 5, "jobs": [job("a", 4, 3)]})) == ask() == (told, 1)
    books.reopen(rules=1, confidence="off")
    assert ask() == (None, 1)
