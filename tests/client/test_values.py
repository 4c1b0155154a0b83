"""Numbers and times from numpy, pandas and the standard library."""

from datetime import UTC, datetime
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest

import admitd
from admitd import Job

NOON = datetime(2090, 3, 1, 12, tzinfo=UTC).timestamp()


@pytest.fixture
async def client(shared):
    async with admitd.Client(shared.url, timeout=np.timedelta64(1, "m")) as client:
        yield client


async def test_each_kind_of_length_and_time(client, resource):
    lengths = [np.int64(90), np.float32(90), np.float64(90), np.longdouble(90), Decimal("90.0"), Fraction(90)]
    lengths += [np.timedelta64(90 * 10**9, "ns"), pd.Timedelta("90s"), np.str_("90s")]
    times = [pd.Timestamp("2090-03-01 13:00+01:00"), np.datetime64("2090-03-01T12", "ns"), Decimal(NOON)]
    jobs = [Job(np.int32(n), length, times[n % 3], value=Decimal(2)) for n, length in enumerate(lengths)]
    decision = await client.submit(resource, jobs, max_accept=np.int64(9), dry_run=np.False_)
    assert [(job.duration, job.deadline) for job in decision.accepted] == [(90, NOON)] * 9
    assert (await client.cancel(resource, np.int64(0))).cancelled == ["0"]
    assert (await client.cancel(resource, np.array([1, 2]))).cancelled == ["1", "2"]
    assert (await client.query(resource, job=np.int64(3))).state == "waiting"


async def test_a_data_frames_rows_with_gaps(shared, client, resource):
    frame = pd.DataFrame(
        {
            "id": [1, 2],
            "duration": pd.to_timedelta(["1min", "2min"]),
            "deadline": pd.to_datetime(["2090-03-01 12:00", None], utc=True),
            "due_in": [None, 3600],
            "priority": [2, None],
            "kind": [7, None],
            "data": [{"price": Decimal("0.10"), "pixels": np.eye(2, dtype=int)}, None],
        }
    )
    decision = await client.submit(resource, frame.to_dict("records"), max_accept=Decimal(2))
    assert [(job.id, job.duration) for job in decision.accepted] == [("2", 120), ("1", 60)]
    sent = shared.bus.wait_for(resource, "submit")["jobs"][0]
    assert (sent["priority"], sent["kind"]) == (2, 7)
    assert sent["data"] == {"price": "0.10", "pixels": [[1, 0], [0, 1]]}


@pytest.mark.parametrize(
    ("job", "complaint"),
    [
        (Job("a", 1, pd.Timestamp("2090-03-01")), "no time zone"),
        (Job("a", np.timedelta64(1, "M"), NOON), "no fixed length"),
        (Job("a", 1, NOON, priority=Decimal("1.5")), "priority"),
        (Job("a", pd.NaT, NOON), "duration"),
        (Job("a", Decimal("NaN"), NOON), "duration"),
        (Job("a", np.complex128(1), NOON), "complex"),
    ],
)
async def test_what_has_no_one_meaning_is_refused(client, resource, job, complaint):
    with pytest.raises(admitd.RefusedError, match=complaint):
        await client.submit(resource, [job])
