"""Reading a resource's whole state, a page at a time."""

import json

import msgspec

from admitd.engine import states
from admitd.protocol.answers import StateReply
from tests.support.desk import Desk, job


def read(desk, meanwhile=lambda: None):
    pages = [desk.request("query", state=0)["reply"]]
    while not pages[-1]["state"].get("last"):
        meanwhile()
        pages.append(desk.request("query", state=len(pages), seq=pages[0]["seq"])["reply"])
    return pages


def test_pages_show_the_resource_as_it_was_at_the_first(monkeypatch):
    monkeypatch.setattr(states, "PAGE_JOBS", 4)
    desk = Desk(lanes=3, execution="reported")
    desk.submit([job(number, 1, 100 + number, data={"n": 1.0}, time_limit=9) for number in range(30)])
    desk.report("w", next=True)
    head, waiting, victims = desk.resource.whole(), set(desk.resource.waiting.by_id), iter(range(29, 0, -1))

    def change():
        desk.request("cancel", jobs=[victim := next(victims)])
        desk.submit([job(f"new{victim}", 1, 110)])

    pages = read(desk, change)
    restored = states.restored([msgspec.json.decode(json.dumps(page), type=StateReply) for page in pages])
    assert set(restored.waiting.by_id) == waiting != set(desk.resource.waiting.by_id)
    assert restored.whole().lanes == head.lanes
    assert max(len(page["state"]["jobs"]) for page in pages) == 4
    assert desk.resource.waiting.readers == []


def test_pages_fit_the_broker():
    desk = Desk()
    desk.submit([job(number, 1, 1000, data='"' * 500) for number in range(100)])
    desk.engine.largest_message = 8000
    pages = read(desk)
    assert sum(len(page["state"]["jobs"]) for page in pages) == 100
    assert max(len(json.dumps(page)) for page in pages) < 8000


def test_abandoned_readings_are_let_go(monkeypatch):
    monkeypatch.setattr(states, "PAGE_JOBS", 1)
    desk = Desk()
    desk.submit([job("a", 1, 9), job("b", 1, 9)])
    desk.request("query", state=0)
    desk.submit([])
    for _ in range(100):
        desk.request("query", state=0)
    assert len(desk.resource.waiting.readers) == 32
    assert "begin at 0" in desk.request("query", state=1, seq=1)["error"]["message"]
