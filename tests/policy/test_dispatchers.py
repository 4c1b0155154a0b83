"""The yardsticks of the policy benchmark."""

import pytest

from tests.policy import dispatchers
from tests.support import needs, trace

# While the first job runs, a long urgent one arrives, then two short ones that it would make late.
STREAM = [(0, 2, 2), (1, 4, 6), (1.5, 1, 6.5), (1.6, 1, 6.6), (20, 3, 22), (21, 1, 22)]


@pytest.mark.parametrize(
    ("dispatcher", "on_time"),
    [(dispatchers.fifo, 2), (dispatchers.edf, 3), (dispatchers.shortest_first, 4), (dispatchers.greedy, 3)],
)
def test_a_stream_small_enough_to_follow(dispatcher, on_time):
    assert dispatcher(STREAM) == on_time


def test_the_azure_trace_at_twice_capacity():
    stream = trace.jobs(needs.public_data(trace.AZURE), 2)
    counts = [count(stream) for count in (dispatchers.fifo, dispatchers.edf, dispatchers.shortest_first)]
    assert counts == [114, 4962, 5133]
