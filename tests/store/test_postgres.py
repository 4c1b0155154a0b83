"""PostgreSQL as sites really run it: other encodings, replicas, timeouts, and settings that change."""

import itertools
import json
import random
import socket
import time
import urllib.error
import urllib.request
from contextlib import contextmanager, suppress

import psycopg
import pytest

from admitd.store import open_state
from admitd.store.database import OwnershipError
from tests.support.postgres import Postgres
from tests.support.processes import admitd
from tests.support.proxy import Proxy
from tests.support.waiting import PATIENCE, eventually, free_port

SHORT_LEASE = {"ADMITD_STORAGE_LEASE": "2"}


def run(url, sql):
    with psycopg.connect(url, autocommit=True) as connection:
        cursor = connection.execute(sql)
        return cursor.fetchall() if cursor.description else None


@contextmanager
def server_setting(postgres, name, value):
    def change(statement, wanted):
        run(url, statement)
        run(url, "SELECT pg_reload_conf()")
        eventually(lambda: run(url, f"SHOW {name}") == wanted, name)

    url = postgres.url("postgres")
    before = run(url, f"SHOW {name}")
    change(f"ALTER SYSTEM SET {name} = '{value}'", [(value,)])
    try:
        yield
    finally:
        change(f"ALTER SYSTEM RESET {name}", before)


def fetch(port, route):
    try:
        with urllib.request.urlopen(f"http://127.0.0.1:{port}{route}", timeout=PATIENCE) as response:
            return response.status, response.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, error.read().decode()


@pytest.mark.parametrize("encoding", ["SQL_ASCII", "LATIN1"])
def test_any_encoding_will_do(postgres, serve, bus, encoding):
    state = postgres.new_database(f"ENCODING '{encoding}' LOCALE 'C' TEMPLATE template0")
    daemon = serve("--state", state, "--clock", "logical")
    first = bus.submit("R", "\N{SNOWMAN}", ("\N{SNOWMAN}", 1, 9))
    daemon.stop()
    serve("--state", state, "--clock", "logical")
    assert bus.submit("R", "\N{SNOWMAN}", ("\N{SNOWMAN}", 1, 9)) == first
    assert json.loads(admitd("state", "show", state, "--json").stdout)["count"] == 1


class StallingProxy(Proxy):
    """To the server, a client that freezes part of the way through a large message."""

    stalled = False

    async def _copy(self, reader, writer):
        passed = 0
        while data := await reader.read(2**16):
            passed += len(data)
            self.stalled |= passed > 200_000
            if not self.stalled:
                writer.write(data)


def test_an_owner_frozen_in_a_large_insert_loses_the_lock(postgres, serve, bus, cleanup):
    state, proxy = postgres.new_database(), cleanup.enter_context(StallingProxy(postgres.port))
    active = serve("--state", state.replace(str(postgres.port), str(proxy.port)), env=SHORT_LEASE)
    standby = serve("--state", state, env=SHORT_LEASE, wait=False)
    standby.wait_for_log("standing by")
    noise = random.Random(1).randbytes
    jobs = [{"id": n, "duration": 60, "due_in": 9000, "data": noise(30_000).hex()} for n in range(20)]
    bus.send("R", "submit", {"id": "large", "jobs": jobs})
    eventually(lambda: proxy.stalled)
    active.kill()  # The server does not hear of it.
    standby.wait_for_log("online")
    assert len(bus.wait_for("R", "decision")["accepted"]) == 20


def test_an_owner_that_is_only_quiet_keeps_the_lock_from_one_with_a_shorter_lease(postgres):
    state = postgres.new_database()
    with open_state(state, "default", "own", lease_seconds=60) as owner:
        time.sleep(1.2)
        with pytest.raises(OwnershipError, match="another admitd"):
            open_state(state, "default", "own", lease_seconds=1)
        owner.check_ownership()


def test_the_server_probes_for_a_dead_host_within_the_lease(postgres):
    with open_state(postgres.new_database(), "default", "own", lease_seconds=4) as owner:
        shown = [owner.query(f"SHOW tcp_{name}")[0][0] for name in ("keepalives_idle", "user_timeout")]
    assert shown == ["1", "4000"]


def block_a_commit(daemon, bus):
    """Nothing shows when the server has begun to wait for a replica, so try until one is not answered."""
    for number in itertools.count(1):
        bus.send("R", "submit", {"id": number, "jobs": []})
        eventually(lambda sent=number: bus.answers("R", sent) or daemon.logged("has not answered"))
        if not bus.answers("R", number):
            return number
    raise AssertionError("unreachable")


def test_a_commit_that_blocks_is_reported_and_waited_for(postgres, serve, bus, cleanup, tmp_path):
    port, systemd = free_port(), cleanup.enter_context(socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM))
    systemd.bind(str(tmp_path / "n"))
    env = SHORT_LEASE | {"NOTIFY_SOCKET": str(tmp_path / "n")}
    daemon = serve("--state", postgres.new_database(), "--http", f"127.0.0.1:{port}", env=env)
    with server_setting(postgres, "synchronous_standby_names", "absent"):
        blocked = block_a_commit(daemon, bus)
        with suppress(BlockingIOError):
            while systemd.recv(999, socket.MSG_DONTWAIT):
                pass
        systemd.settimeout(PATIENCE)
        eventually(lambda: systemd.recv(999) == b"WATCHDOG=1", "the watchdog to be fed")
        status, text = fetch(port, "/readyz")
        assert (status, "has not answered" in text) == (503, True)
        assert fetch(port, "/healthz")[0] == 200
        assert "admitd_store_writable 0" in fetch(port, "/metrics")[1]
        assert bus.answers("R", blocked) == []
    assert bus.wait_for("R", "decision", lambda decision: decision["seq"] == blocked)["id"] == str(blocked)
    eventually(lambda: fetch(port, "/readyz")[0] == 200)


def test_a_daemon_can_be_stopped_while_its_commit_blocks(postgres, serve, bus):
    state = postgres.new_database()
    daemon = serve("--state", state, env=SHORT_LEASE)
    with server_setting(postgres, "synchronous_standby_names", "absent"):
        blocked = block_a_commit(daemon, bus)
        daemon.stop()
        assert bus.answers("R", blocked) == []
    serve("--state", state)
    assert bus.wait_for("R", "decision", lambda decision: decision["seq"] == blocked)["id"] == str(blocked)


def test_a_list_of_hosts_leads_to_the_primary(postgres, cleanup):
    state = postgres.new_database()
    replica = cleanup.enter_context(Postgres(primary=postgres))
    both = state.replace("@", f"@127.0.0.1:{replica.port},")
    with open_state(both, "default", "own") as owner:
        assert owner.query("SELECT pg_is_in_recovery()") == [(False,)]


def test_a_server_that_turns_read_only_is_given_up(postgres):
    with (
        open_state(postgres.new_database(), "default", "own") as owner,
        server_setting(postgres, "default_transaction_read_only", "on"),
    ):
        eventually(lambda: owner.query("SHOW default_transaction_read_only") == [("on",)])
        with pytest.raises(OwnershipError, match="read-only"):
            owner.query("UPDATE meta SET age = 1")


def test_commits_stay_durable_whatever_the_server_is_told_later(postgres):
    with (
        open_state(postgres.new_database(), "default", "own") as owner,
        server_setting(postgres, "synchronous_commit", "off"),
        server_setting(postgres, "work_mem", "5MB"),
    ):
        eventually(lambda: owner.query("SHOW work_mem") == [("5MB",)], "the reload")
        assert owner.query("SHOW synchronous_commit") == [("on",)]


def test_a_roles_timeouts_do_not_cut_a_commit_or_a_backup(postgres):
    state = postgres.new_database()
    for timeout in ("statement_timeout", "idle_in_transaction_session_timeout"):
        run(state, f"ALTER ROLE admitd IN DATABASE {state.rpartition('/')[2]} SET {timeout} = '500ms'")
    for access in ("own", "read"):
        with open_state(state, "default", access) as database, database.transaction():
            database.query("SELECT pg_sleep(0.6)")
            time.sleep(0.6)
            assert database.query("SELECT position FROM meta") == [(0,)]
