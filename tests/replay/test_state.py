"""`admitd replay STATE` and `admitd state`, on SQLite and PostgreSQL."""

import itertools
import json
import threading
import tracemalloc
from collections import deque
from pathlib import Path

import pytest

from admitd.audit.history import replay_state
from admitd.audit.rerun import ReplayOptions
from admitd.config import Config
from admitd.core.settings import Settings
from admitd.engine.engine import Engine
from admitd.protocol.requests import Limits
from admitd.store import open_state
from admitd.store.journal import Journal
from admitd.store.retention import prune
from admitd.store.snapshots import Snapshots
from tests.replay.driving import Session, accepted, batch, messages, replay
from tests.support.commands import run
from tests.support.waiting import eventually


@pytest.fixture
def new_state(request, tmp_path):
    numbers = itertools.count()

    def new(kind):
        if kind == "postgres":
            return request.getfixturevalue("postgres").new_database()
        return str(tmp_path / f"state{next(numbers)}")

    return new


@pytest.fixture(params=["sqlite", "postgres"])
def empty(request, new_state):
    return new_state(request.param)


@pytest.fixture
def state(empty):
    return fill(empty)


def fill(state, names=("R", "S"), steps=9, daemon="default"):
    """Step n of each resource is at time n and offers the job `Rn`. Every third step has a snapshot."""
    engine = Engine(lambda _: Settings("logical"), Limits(), lambda *_: None)
    with open_state(state, daemon, "own") as database, database.transaction():
        journal = Journal(database)
        for seq, name in itertools.product(range(1, steps + 1), names):
            request = json.dumps(batch(f"{name}{seq}", 2, 7, at=seq)).encode()
            journal.commit(engine.handle(name, "submit", request, 0).steps, journal.position + 1, seq)
            if seq in (3, 6, 9):
                deque(Snapshots(database).write(name, engine.resources[name], seq))
    return state


def change(state, sql, *parameters):
    with open_state(state, "default", "own") as database:
        database.query(sql, parameters)


def decided(state, *flags):
    return " ".join(decision["id"] for decision in messages(run("replay", state, *flags).stdout, "decision"))


def objects(*arguments, **options):
    return [json.loads(text) for text in run("state", *arguments, "--json", **options).stdout.splitlines()]


@pytest.mark.parametrize("clock", ["wall", "logical"])
def test_a_journal_replays_byte_for_byte_through_timers_and_changes_of_settings(new_state, clock):
    for seed in range(10):
        steps, state = Session(seed, clock).steps, new_state("sqlite")
        with open_state(state, "default", "own") as database:
            Journal(database).commit(steps, 0, 0)
        recorded = [payload for step in steps for _, payload in step.messages]
        assert (
            run("replay", state, "--check").stdout == f"{len(recorded)} messages reproduced byte for byte\n"
        )
        output = run("replay", state).stdout
        answers = messages(output, "decision", "rank", "certificate", "reply", "event")
        assert answers == list(map(json.loads, recorded))
        assert replay(output).stdout == output
        what_if = run("replay", state, "--execution", "planned", "--overhead", "0.25").stdout
        assert replay(what_if).stdout == what_if != output


def test_a_replay_can_start_and_end_anywhere(state):
    whole = run("replay", state, "--resource", "S").stdout
    assert decided(state, "--until", "2.5") == decided(state, "--until-seq", "2") == "R1 S1 R2 S2"
    assert decided(state, "--resource", "S", "--from-snapshot", "3", "--until-seq", "5") == "S4 S5"
    starting_state, rest = run("replay", state, "--resource", "S", "--from-snapshot", "6").stdout.split(
        "\n", 1
    )
    assert whole.endswith(rest)
    assert [job["id"] for job in messages(starting_state, "reply")[0]["state"]["jobs"]] == [
        "S3",
        "S4",
        "S5",
        "S6",
    ]
    change(state, "DELETE FROM snapshots WHERE seq = 9 OR (resource = 'R' AND seq = 6)")
    assert decided(state, "--from-snapshot", "latest") == "R4 R5 R6 R7 S7 R8 S8 R9 S9"
    assert "byte for byte" in run("replay", state, "--from-snapshot", "latest", "--check").stdout


def test_other_settings_give_a_what_if(state):
    result = run("replay", state, "--resource", "R", "--from-snapshot", "3", "--overhead", "10")
    assert accepted(result.stdout) == []
    assert "what-if" in result.stderr
    assert (
        "step 1 of R: the decision differs"
        in run("replay", state, "--overhead", "1", "--check", status=1).stderr
    )


def test_a_check_shows_a_step_that_the_engine_would_not_take(empty):
    engine = Engine(lambda _: Settings("logical"), Limits(), lambda *_: None)
    [step] = engine.handle("R", "submit", json.dumps(batch("a")).encode(), 0).steps
    step.request = json.dumps(batch("a", duration=2)).encode()
    with open_state(empty, "default", "own") as database:
        Journal(database).commit([step], 0, 0)
    assert run("replay", empty, "--check", status=1).stderr == (
        "admitd: step 1 of R: the decision differs at accepted[0].duration\n  recorded: 1\n  replayed: 2\n"
    )


def test_history_cut_by_retention_starts_at_the_oldest_good_snapshot(state):
    with open_state(state, "default", "own") as database:
        deque(prune(database, Journal(database), before_age=3))
    change(state, "UPDATE snapshot_chunks SET body = ? WHERE resource = 'S' AND seq = 3", b"rot")
    result = run("replay", state, "--check")
    assert "history of R is no longer kept; starting from snapshot 3" in result.stderr
    assert "history of S is no longer kept; starting from snapshot 6" in result.stderr
    assert decided(state) == "R4 R5 R6 R7 S7 R8 S8 R9 S9"


def test_every_decision_after_retention_is_proved(new_state):
    with open_state(state := fill(new_state("sqlite"), steps=20), "default", "own") as database:
        deque(prune(database, Journal(database), before_age=3))
    output = run("replay", state).stdout
    assert '"id":"R1"' not in output.partition("/submit")[2]
    assert "34  decisions proved optimal" in run("verify", "--whole", "-", stdin=output).stdout
    assert replay(output).stdout == output
    assert replay(output, "--check").stdout.endswith("byte for byte\n")

    lines = list(map(json.loads, output.splitlines()))
    decision = next(line["payload"] for line in lines if line["payload"].get("accepted"))
    [job], decision["accepted"] = decision["accepted"], []
    decision["rejected"] = [
        {"id": job["id"], "reason": "no_room", "max_duration": 0, "earliest_deadline": 99}
    ]
    forged = "".join(json.dumps(line) + "\n" for line in lines)
    assert "no_room is false" in run("verify", "-", stdin=forged, status=1).stderr


@pytest.mark.parametrize("seq", [5, 9])
def test_a_missing_step_is_named(new_state, seq):
    change(state := fill(new_state("sqlite")), "DELETE FROM journal WHERE resource = 'S' AND seq = ?", seq)
    assert f"step {seq} of S is missing" in run("replay", state, "--check", status=2).stderr


def test_memory_does_not_grow_with_the_journal(new_state):
    def peak(steps):
        with open_state(fill(new_state("sqlite"), steps=steps), "default", "read") as database:
            tracemalloc.start()
            try:
                replay_state(database, ReplayOptions(config=Config(), write=len, note=print))
                return tracemalloc.get_traced_memory()[1]
            finally:
                tracemalloc.stop()

    small, large = peak(200), peak(1200)
    assert large - small < 2000 * 20


def test_snapshots_are_listed_and_shown(state):
    listed = objects("snapshots", state, "--resource", "R")
    assert [(each["seq"], each["at"], each["waiting"]) for each in listed] == [
        (3, 3, 2),
        (6, 6, 3),
        (9, 9, 3),
    ]
    [early] = objects("show", state, "R", "--snapshot", "3")
    assert ([job["id"] for job in early["jobs"]], early["settings"]["clock"]) == (["R2", "R3"], "logical")
    assert [(each["resource"], each["seq"]) for each in objects("show", state)] == [("R", 9), ("S", 9)]
    assert "2 jobs waiting" in run("state", "show", state, "S", "--snapshot", "3").stdout

    change(state, "UPDATE snapshot_chunks SET body = ? WHERE resource = 'S' AND seq = 9", b"rot")
    rows = run("state", "snapshots", state, status=1).stdout.splitlines()
    assert [row.split()[-1] for row in rows] == ["checksums", *["ok"] * 5, "checksum"]
    assert "fails its checksum" in run("state", "show", state, "S", "--snapshot", "9", status=2).stderr


def test_a_state_goes_to_postgres_and_back_unchanged(new_state):
    first, second, third = fill(new_state("sqlite"), steps=40), new_state("postgres"), new_state("sqlite")
    run("state", "copy", first, second, "--to-name", "east")
    assert "no admitd state under this name" in run("replay", second, status=2).stderr
    run("state", "copy", second, third, "--name", "east")
    for command in (["replay"], ["state", "snapshots"], ["state", "show"]):
        expected = run(*command, first).stdout
        assert run(*command, second, "--name", "east").stdout == run(*command, third).stdout == expected != ""


def test_a_resource_moves_between_shards_with_its_promises_and_request_ids(state, new_state, bus, serve):
    target, before = fill(new_state("sqlite"), names=["T"]), run("replay", state, "--resource", "S").stdout
    run("state", "copy", state, target, "--resource", "S")
    assert "already has the resource S" in run("state", "copy", state, target, status=2).stderr
    run("state", "drop", state, "S", stdin="n\n", status=1)
    run("state", "drop", state, "S", stdin="y\n")
    assert {each["resource"] for each in objects("show", state) + objects("snapshots", state)} == {"R"}
    assert [each["resource"] for each in objects("show", target)] == ["S", "T"]

    serve("--state", target, "--clock", "logical")
    assert bus.request("S", "submit", batch("S2", 2, 7, at=2)) == messages(before, "decision")[1]
    assert bus.request("S", "submit", batch("new", 7, 7))["rejected"][0]["reason"] == "no_room"
    assert {decision["id"] for decision in bus.messages("S", "decision")} == {"S2", "new"}


def test_replay_and_backup_work_beside_a_busy_daemon(tmp_path, empty, bus, serve):
    daemon, done = serve("--state", empty, env={"ADMITD_STORAGE_SNAPSHOT_BYTES": "2000"}), threading.Event()

    def produce():
        for number in itertools.takewhile(lambda _: not done.is_set(), itertools.count()):
            bus.submit("RS"[number % 2], number, (number, 0.01, 0.1))

    producer = threading.Thread(target=produce)
    producer.start()
    try:
        eventually(lambda: len(bus.messages("R", "decision")) > 20)
        promised = bus.messages("R", "decision")
        assert "byte for byte" in run("replay", empty, "--check").stdout
        run("state", "backup", empty, tmp_path / "backup")
        for command in (["drop", empty, "R", "--yes"], ["copy", tmp_path / "backup", empty]):
            assert "another admitd" in run("state", *command, status=None).stderr
    finally:
        done.set()
        producer.join()
    daemon.stop()

    saved = run("replay", tmp_path / "backup").stdout
    assert run("replay", empty).stdout.startswith(saved)
    assert promised[-1] in messages(saved, "decision")
    assert all(path.stat().st_mode & 0o077 == 0 for path in [tmp_path / "backup", *tmp_path.glob("backup/*")])
    serve("--state", tmp_path / "backup")
    assert bus.submit("R", 0, (0, 0.01, 0.1)) == promised[0]


def test_a_backup_of_a_state_that_cannot_be_rebuilt_leaves_nothing(tmp_path, new_state):
    state = fill(new_state("sqlite"), steps=10)
    change(state, "UPDATE journal SET checksum = 0 WHERE seq = 10")
    assert "cannot rebuild R" in run("state", "backup", state, tmp_path / "backup", status=2).stderr
    assert list(tmp_path.iterdir()) == [Path(state)]


@pytest.mark.parametrize(
    ("command", "complaint"),
    [
        ("replay STATE --resource T", "has no resource T"),
        ("replay STATE --from-snapshot 3", "name it with --resource"),
        ("replay STATE --from-snapshot 4 --resource R", "R has no snapshot 4"),
        ("replay STATE --from-snapshot first", "or 'latest'"),
        ("replay STATE/admitd.sqlite3", "give its directory"),
        ("replay .", "holds no admitd state"),
        ("state show STATE T", "has no resource 'T'"),
        ("state show STATE --snapshot 3", "name it after STATE"),
        ("state show STATE R --snapshot 4", "R has no snapshot 4"),
        ("state backup STATE STATE", "name a new directory"),
        ("state backup STATE postgresql://127.0.0.1:1/x", "a backup is a directory"),
        ("state backup absent new", "holds no admitd state"),
        ("state copy STATE new --resource T", "has no resource 'T'"),
        ("state copy STATE STATE", "already has the resource R"),
        ("state drop STATE R T --yes", "has no resource 'T'"),
        ("state drop absent R --yes", "holds no admitd state"),
    ],
)
def test_a_mistake_is_explained_and_changes_nothing(tmp_path, monkeypatch, command, complaint):
    monkeypatch.chdir(tmp_path)
    before = run("replay", fill("STATE")).stdout
    assert complaint in run(*command.split(), status=2).stderr
    assert run("replay", "STATE").stdout == before
    assert list(Path().iterdir()) == [Path("STATE")]
