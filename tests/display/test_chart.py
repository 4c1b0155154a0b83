"""The picture that --plot draws."""

import random
import subprocess
from xml.etree import ElementTree

import msgspec
import pytest
from rich.cells import cell_len

from admitd.config.hours import parse_hours
from admitd.display.chart import chart
from admitd.display.labels import short_labels
from admitd.display.layout import ChartLayout
from admitd.display.sentences import asked_by_id
from admitd.protocol.answers import Decision
from admitd.protocol.times import from_seconds
from tests.display.test_outputs import HOSTILE_JOBS, NOON, decide, schedule_of
from tests.support import needs
from tests.support.desk import Desk, job

SVG = "{http://www.w3.org/2000/svg}"
HOUR, DAY = 3600, 86_400
SHOP = parse_hours("Mon-Fri 08:00-17:00", "UTC", [])


def bars_of(picture):
    """The left edge and width of each job's last bar."""
    boxes = ElementTree.fromstring(picture).iter(f"{SVG}rect")
    return {box[0].text: (float(box.get("x")), float(box.get("width"))) for box in boxes if len(box)}


def texts_of(picture):
    return [text.text for text in ElementTree.fromstring(picture).iter(f"{SVG}text")]


def test_the_charts_cut_is_the_flow_ranks():
    draw = random.Random(3)
    for _ in range(200):
        desk = Desk(overhead=draw.choice([0, 1]))
        first, second = (
            [job(f"{batch}{index}", draw.randint(1, 6), draw.randint(0, 30)) for index in range(5)]
            for batch in "ab"
        )
        desk.submit(first)
        earlier = schedule_of(desk).jobs
        answers = desk.submit(second)
        layout = ChartLayout(msgspec.convert(answers["decision"], Decision), asked_by_id(second, 0), earlier)
        assert (
            max(0, layout.cut().work - layout.cut().time)
            == (answers["rank"]["offered"] - answers["rank"]["rank"]) * 1e6
        )
        assert all(point.work <= point.time for point in layout.promised_work)
        assert layout.promised_work[-1].work == schedule_of(desk).work * 1e6


def test_bars_are_to_scale():
    picture = chart(*decide([job("a", 1, 4), job("b", 3, 8), job("c", 5, 7)]))
    bars = bars_of(picture)
    zero, second = bars["a"]
    in_seconds = {
        name: (round((x - zero) / second, 1), round(width / second, 1)) for name, (x, width) in bars.items()
    }
    assert in_seconds == {"a": (0, 1), "b": (1, 3), "c": (2, 5)}
    assert "Binding cut at 8 s (dotted): 9 s of work in 8 s, 1 s too much" in texts_of(picture)


CHARTS = {
    "empty": ([], {}),
    "instant": ([job("a", 0, 0)], {}),
    "microseconds": ([job("a", 0.000001, 0.000002)], {}),
    "nothing accepted": ([job("a", 4e9, 1), job("b", 1, 0)], {"at": 0.5}),
    "dates": ([job("a", 9000, 1805043600)], {"at": 1805000000}),
    "hostile": (HOSTILE_JOBS, {}),
    "many": ([job(index, 3, 2 * index) for index in range(5000)], {}),
}


@pytest.mark.parametrize("case", CHARTS)
def test_any_chart_is_small_inert_and_renders(case):
    jobs, fields = CHARTS[case]
    picture = chart(*decide(jobs, **fields))
    tags = {element.tag.removeprefix(SVG) for element in ElementTree.fromstring(picture).iter()}
    assert tags <= {"svg", "title", "rect", "text", "path", "circle"}
    assert len(picture) < 150_000
    rendered = subprocess.run(
        [needs.program("rsvg-convert")], input=picture.encode(), capture_output=True, check=True
    )
    assert rendered.stdout.startswith(b"\x89PNG")


def test_a_far_deadline_is_named_and_leaves_the_bars_their_width():
    picture = chart(
        *decide([job("weld", 4 * HOUR, 3 * HOUR), job("cut", HOUR, 5 * HOUR), job("oil", HOUR, 300 * DAY)])
    )
    assert min(width for _, width in bars_of(picture).values()) > 100
    assert "due 300 d" in texts_of(picture)


def test_a_small_batch_keeps_its_names_among_many_promises():
    desk = Desk()
    desk.submit([job(index, 1, 2 * index + 2) for index in range(300)])
    earlier = schedule_of(desk, limit=300).jobs
    texts = texts_of(chart(*decide([job("new", 9, 101), job("huge", 900, 50)], desk), earlier))
    assert {"50 promises", "new", "250 promises", "huge"} <= set(texts)


@pytest.mark.parametrize(
    "pattern", ["{}" + "x" * 90, "x" * 90 + "{}", "x" * 90 + "{}" + "y" * 90, "印" * 40 + "{}" + "刷" * 40]
)
def test_long_ids_stay_apart(pattern):
    labels = short_labels([pattern.format(number) for number in (1, 2, 10, 11, 111)], 20).values()
    assert len(set(labels)) == 5
    assert max(map(cell_len, labels)) <= 20


@pytest.mark.parametrize("hours", [None, SHOP], ids=["always", "shop"])
@pytest.mark.parametrize("lanes", [1, 3])
def test_earlier_promises_are_drawn_where_the_batch_has_moved_them(lanes, hours):
    draw = random.Random(lanes)
    for _ in range(20):
        desk = Desk(overhead=draw.choice([0, 60]), execution="reported", lanes=lanes, hours=hours)
        first, second = (
            [
                job(f"{batch}{n}", draw.randint(1, 9) * HOUR, NOON + draw.randint(1, 200) * HOUR)
                for n in range(9)
            ]
            for batch in "ab"
        )
        desk.submit(first, at=NOON)
        desk.request("report", next=True)
        earlier = schedule_of(desk).jobs
        decision, asked, _ = decide(second, desk)
        drawn = {
            bar.name: (bar.lane, bar.start, bar.finish)
            for bar in ChartLayout(decision, asked, earlier).promised
        }
        assert drawn == {
            each.id: (each.lane or 0, from_seconds(each.start), from_seconds(each.finish))
            for each in schedule_of(desk).jobs
        }


def test_lanes_and_closed_time_are_drawn():
    jobs = [job(name, 12 * HOUR, NOON + 4 * DAY) for name in "abc"]
    texts = texts_of(chart(*decide(jobs, Desk(lanes=2, hours=SHOP), at=NOON)))
    assert {"lane 0", "lane 1", "closed", "needs 12 h"} <= set(texts)
    assert "Binding cut at Tue 2027-01-19 12:00:00 (dotted): 36 h of work in 18 h, 18 h too much" in texts_of(
        chart(*decide(jobs, Desk(hours=SHOP), at=NOON))
    )
