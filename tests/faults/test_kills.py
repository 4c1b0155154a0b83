"""kill -9 under load. KILLS=200 makes the long run."""

import itertools
import os
import random
import signal
import time

import pytest

from tests.faults.saboteur import POINTS
from tests.support.load import Load
from tests.support.processes import admitd

KILLS = int(os.environ.get("KILLS", len(POINTS) + 4))
SMALL_SNAPSHOTS = {"ADMITD_STORAGE_SNAPSHOT_BYTES": "4000"}


@pytest.mark.timeout(120 + 5 * KILLS)
def test_no_kill_loses_a_promise_or_changes_an_answer(serve, bus, tmp_path):
    draw = random.Random(1)
    serve().stop()  # The broker keeps requests only for a session that it has seen.
    with Load(bus) as load:
        for point in itertools.islice(itertools.cycle([*POINTS, *["at random"] * 4]), KILLS):
            if point == "at random":
                daemon = serve(env=SMALL_SNAPSHOTS)
                time.sleep(draw.uniform(0, 0.1))
                daemon.kill()
            else:
                fault = {"KILL_AT": f"{point}:{draw.randint(1, 2 if 'snapshot' in point else 8)}"}
                daemon = serve(env=SMALL_SNAPSHOTS | fault, module="tests.faults.saboteur", wait=False)
            assert daemon.wait() == -signal.SIGKILL, daemon.log()
        daemon = serve()
        load.wait_for_progress()

    load.audit(tmp_path / "bus.jsonl")
    for resource, kind in itertools.product("ab", ["rank", "certificate"]):
        expected = {batch["id"] for name, batch in load.sent if name == resource}
        assert {message["id"] for message in bus.messages(resource, kind)} == expected
    admitd("replay", daemon.state, "--check")
    print(f"{KILLS} kills, {len(load.sent)} batches")
