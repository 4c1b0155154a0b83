import random
import re
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import msgspec
import pytest
from hypothesis import given
from hypothesis import strategies as st

from admitd.display.notation import Notation
from admitd.display.sentences import AskedJob, asked_by_id, explain, explanations
from admitd.protocol.answers import Decision, Rejection, Rules
from tests.support.desk import FIGURE_1, Desk, job

NOON = datetime(2027, 3, 1, 12, tzinfo=UTC).timestamp()
CLOCKS_GO_BACK = datetime(2027, 10, 31, 1, tzinfo=UTC).timestamp()


def sentences(desk, jobs, **fields):
    decision = msgspec.convert(desk.submit(jobs, **fields)["decision"], Decision)
    asked, notation = asked_by_id(jobs, decision.at), Notation(decision.at, UTC)
    return {lost.id: explain(lost, asked[lost.id], notation) for lost in decision.rejected}


def test_on_a_wall_clock():
    desk = Desk("wall")
    desk.now = NOON
    assert sentences(
        desk, [{"id": 1, "duration": "4s", "due_in": 3, "data": {}}, job("old", 1, NOON - 86_400)]
    ) == {
        "1": "needs 4 s by 12:00:03, but only 3 s are free; it fits if due by 12:00:04",
        "old": "its deadline, 2027-02-28 12:00:00, had already passed; it fits if due by 12:00:01",
    }


def test_each_reason_has_its_own_sentence():
    desk = Desk()
    assert sentences(desk, FIGURE_1, mode="all_or_none") == {
        "alpha": "the batch is all or none, and not all of it can be accepted; "
        "it also needs 4 s by time 3 s, but only 3 s are free; it fits if due by time 4 s",
        "beta": "the batch is all or none, and not all of it can be accepted",
        "gamma": "the batch is all or none, and not all of it can be accepted",
    }
    assert "(max_accept)" in sentences(desk, FIGURE_1, max_accept=1)["gamma"]
    assert "already waiting" in sentences(desk, FIGURE_1)["beta"]
    assert "no time is free" in sentences(Desk(), [job("a", 1, 1), job("b", 1, 1)])["b"]
    assert "only 1 s is free" in sentences(Desk(), [job("a", 2, 1)])["a"]
    assert "limits.waiting_jobs" in sentences(Desk(max_waiting=1), FIGURE_1)["gamma"]
    assert "reserve policy" in explain(Rejection("a", "reserved"), AskedJob(1, 2), Notation())


def test_without_the_request():
    sentence = explain(Rejection("a", "no_room", 3, 4), None, Notation())
    assert sentence == "only 3 s are free by its deadline; it fits if due by time 4 s"


@pytest.mark.parametrize(
    ("length", "unit", "text"),
    [
        (0, None, "0 s"),
        (0.000001, None, "0.000001 s"),
        (90_000.5, None, "1 d 1 h 0.5 s"),
        (5400, "s", "5400 s"),
        (5400, "h", "1.5 h"),
        (1200, "h", "20 min"),
        (0.0015, "ms", "1.5 ms"),
    ],
)
def test_lengths(length, unit, text):
    assert Notation(unit=unit).under(None).length(length) == text


@given(
    st.sampled_from([0, 10**9, NOON, CLOCKS_GO_BACK]),
    st.integers(0, 7200 * 10**6),
    st.sampled_from([1, 1000, 10**6, 3600 * 10**6, 86_400 * 10**6]),
    st.sampled_from([None, "ms", "s", "min", "h", "d"]),
)
def test_two_times_never_read_alike(now, offset, gap, unit):
    notation = Notation(now, ZoneInfo("Europe/Berlin"), unit)
    first = max(0, int(now - 3600) * 10**6) + offset
    assert notation.time(first / 1e6) != notation.time((first + gap) / 1e6)


def test_a_counter_offer_beyond_the_calendar():
    assert Notation(NOON).time(864 * 10**9) == "240000000 h"


def test_a_wall_clocks_microseconds_are_rounded_off():
    desk = Desk("wall")
    desk.now = NOON + 0.461269
    assert sentences(desk, [job("a", 10_800, NOON + 7201)])["a"] == (
        "needs 3 h by 14:00:01, but only 2 h are free; it fits if due by 15:00:01"
    )
    assert Notation().rough_length(7200.538731) == "2 h"
    assert Notation().rough_length(7200.25) == "2 h 0.25 s"  # As its author wrote it.
    assert Notation(NOON).rough_length(0.000001) == "0.000001 s"


def test_an_offer_is_accepted_as_it_reads():
    draw, units = random.Random(1), {"h": 3600, "min": 60, "s": 1}
    for _ in range(150):
        size, desk = 10 ** draw.uniform(-4, 3.5), Desk("wall")
        desk.now = NOON + draw.randrange(10**6) / 1e6
        desk.submit([job("first", size, desk.now + 1.1 * size)])
        wanted = job("a", size * draw.uniform(1, 2), desk.now + size * draw.uniform(1.2, 1.9))
        sentence = sentences(desk, [wanted])["a"]
        free, due = re.fullmatch(r".* only (.*) (?:is|are) free; it fits if due by (.*)", sentence).groups()
        shorter = sum(float(count) * units[unit] for count, unit in re.findall(r"(\S+) (\S+)", free))
        for change in ({"duration": shorter}, {"deadline": f"2027-03-01T{due}Z"}):
            assert desk.submit([wanted | change], dry_run=True)["decision"]["accepted"], sentence


def test_a_deadline_within_a_pause_is_not_blamed_on_the_margin():
    rejection = Rejection("a", "no_room", 0, NOON + 7260)
    decision = Decision(1, "R", "1", 1, NOON, NOON + 7200, [], [rejection], cautious=True)
    assert list(explanations(decision, {"a": AskedJob(60, NOON + 600)}, Notation(NOON, UTC))) == [
        "needs 1 min by 12:10:00, but nothing can start before 14:00:00; it fits if due by 14:01:00"
    ]


def test_sentences_know_lanes_hours_margins_and_pauses():
    def sentence(rejection, **fields):
        decision = Decision(1, "R", "1", 1, NOON, NOON, [], [rejection], **fields)
        return next(
            explanations(decision, {"a": AskedJob(30 * 3600, NOON + 3 * 86_400)}, Notation(NOON, UTC))
        )

    short = Rejection("a", "no_room", 26 * 3600, NOON + 4 * 86_400)
    assert sentence(short, settings=Rules(lanes=2, hours="Mon-Fri 08:00-17:00", zone="UTC")) == (
        "needs 30 h by Thu 2027-03-04 12:00:00, but only 26 h of open time on the roomiest lane are free; "
        "it fits if due by Fri 2027-03-05 12:00:00"
    )
    assert "1 d 2 h are free after a margin for overruns; it fits" in sentence(short, cautious=True)
    assert sentence(msgspec.structs.replace(short, reason="risky"), cautious=True) == (
        "fits as declared, but a margin for overruns leaves only 1 d 2 h by 2027-03-04 12:00:00; "
        "it fits if due by 2027-03-05 12:00:00"
    )
    assert "is paused" in sentence(Rejection("a", "paused"))


@pytest.mark.parametrize(
    ("rejection", "sentence"),
    [
        (Rejection("a", "no_worker"), "the resource has no worker"),
        (
            Rejection("a", "no_worker", 0, 19),
            "the last worker was lost, and it would be late if none came soon; it fits if due by time 19 s",
        ),
        (
            Rejection("a", "over_share", None, 30),
            "it fits, but its tenant has had its share; it would be accepted if due by time 30 s",
        ),
    ],
)
def test_a_rejection_that_is_not_for_want_of_room(rejection, sentence):
    assert explain(rejection, AskedJob(4, 9), Notation()) == sentence
