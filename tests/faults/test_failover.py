"""An active daemon and its standby on PostgreSQL, under load."""

import signal
from contextlib import contextmanager

import pytest

from tests.support.load import Load
from tests.support.processes import admitd
from tests.support.proxy import Proxy
from tests.support.waiting import eventually

SHORT_LEASE = {"ADMITD_STORAGE_LEASE": "2"}


@pytest.fixture
def state(postgres):
    return postgres.new_database()


@pytest.fixture
def pair(serve, state, bus, tmp_path):
    @contextmanager
    def under_load(active_state=state):
        active = serve("--state", active_state, env=SHORT_LEASE)
        standby = serve("--state", state, env=SHORT_LEASE, wait=False)
        standby.wait_for_log("standing by")
        with Load(bus) as load:
            load.wait_for_progress()
            yield active, standby
            load.wait_for_progress()
        load.audit(tmp_path / "bus.jsonl")
        admitd("replay", state, "--check")
        eventually(lambda: bus.messages("_daemon", "default")[-1]["state"] == "online")

    return under_load


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGTERM])
def test_the_standby_takes_over_from_a_daemon_that_ends(pair, how):
    with pair() as (active, standby):
        assert not standby.logged("online")
        active.process.send_signal(how)
        standby.wait_for_log("online")


def test_a_frozen_daemon_wakes_to_find_itself_the_standby(pair):
    with pair() as (active, standby):
        active.process.send_signal(signal.SIGSTOP)
        standby.wait_for_log("online")
        active.process.send_signal(signal.SIGCONT)
        active.wait_for_log("standing by")
    assert len(active.logged("online")) == 1


def test_a_daemon_cut_off_from_the_database_cannot_answer(pair, postgres, state, cleanup):
    proxy = cleanup.enter_context(Proxy(postgres.port))
    with pair(state.replace(str(postgres.port), str(proxy.port))) as (active, standby):
        proxy.partition()
        standby.wait_for_log("online")
        proxy.heal()
        active.wait_for_log("standing by")


@pytest.mark.parametrize("mode", ["fast", "immediate"])
def test_the_database_restarts(pair, postgres, mode):
    with pair() as (active, _):
        postgres.stop(mode)
        try:
            active.wait_for_log("standing by")
        finally:
            postgres.start()
