import json
from contextlib import suppress
from datetime import UTC, datetime, timedelta, timezone
from decimal import Decimal

import msgspec
import pytest
from hypothesis import given
from hypothesis import strategies as st

from admitd.protocol import topics
from admitd.protocol.errors import RefusalError
from admitd.protocol.offers import to_offers
from admitd.protocol.requests import JobRequest, Limits
from admitd.protocol.times import END_OF_TIME_US, parse_duration, parse_instant, seconds

TIMES = st.integers(0, END_OF_TIME_US - 1)


@pytest.mark.parametrize(
    ("given_", "microseconds"),
    [
        (0, 0),
        (0.1, 100_000),
        (0.0000004, 0),
        (0.0000006, 1),
        ("90s", 90_000_000),
        ("250ms", 250_000),
        ("1h30m", 5_400_000_000),
        ("1.5 h", 5_400_000_000),
        ("PT1M30S", 90_000_000),
        ("P1DT0.5S", 86_400_500_000),
    ],
)
def test_durations(given_, microseconds):
    assert parse_duration(given_) == microseconds


@pytest.mark.parametrize(
    "text", ["", "5", "s", "-5s", "P", "PT", "P1M", "1e3s", "5 parsecs", "\u0663s", "9" * 99 + "s"]
)
def test_text_that_is_no_duration(text):
    with pytest.raises(ValueError, match="is not a duration"):
        parse_duration(text)


@given(TIMES)
def test_every_microsecond_survives_json(time):
    text = msgspec.json.encode(seconds(time))
    assert Decimal(text.decode()) * 10**6 == time
    assert parse_duration(json.loads(text)) == parse_instant(json.loads(text), wall_clock=False) == time


@given(TIMES)
def test_a_timedelta_written_as_iso_8601_reads_back(time):
    assert parse_duration(msgspec.to_builtins(timedelta(microseconds=time))) == time


@given(TIMES, st.integers(-23 * 60, 23 * 60))
def test_rfc_3339_in_any_zone_reads_back(time, minutes):
    moment = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(microseconds=time)
    assert parse_instant(moment.astimezone(timezone(timedelta(minutes=minutes))).isoformat(), True) == time


@given(st.floats() | st.text() | st.text("0123456789.:+-TZPDHMSdhms ", max_size=30))
def test_anything_is_a_time_in_range_or_a_value_error(anything):
    for parse in (parse_duration, lambda value: parse_instant(value, wall_clock=True)):
        with suppress(ValueError):
            assert 0 <= parse(anything) < END_OF_TIME_US


@given(st.text("ab*", min_size=1, max_size=3), st.text("ab*", min_size=1, max_size=3))
def test_claims_overlap_exactly_when_some_name_matches_both(first, second):
    names = [format(number, "b")[1:].replace("0", "a").replace("1", "b") for number in range(2, 128)]
    shared = any(topics.is_claimed([first], name) and topics.is_claimed([second], name) for name in names)
    assert topics.overlap(first, second) == shared


@given(
    st.floats(allow_nan=False) | st.floats(0, 5e9) | TIMES.map(lambda time: time / 1e6 + 5e-7), st.booleans()
)
def test_a_batchs_short_cut_reads_numbers_as_the_parsers_do(number, wall_clock):
    def outcome(read):
        try:
            return read()
        except (ValueError, RefusalError):
            return "refused"

    def offer(duration, deadline):
        return to_offers([JobRequest("a", duration, deadline)], 0, wall_clock, Limits())[0]

    assert outcome(lambda: offer(number, 2e9).duration) == outcome(lambda: parse_duration(number))
    assert outcome(lambda: offer(1.0, number).deadline) == outcome(lambda: parse_instant(number, wall_clock))
