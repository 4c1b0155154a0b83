"""The page's buttons in Chromium, against a real daemon's API."""

import json
import time
from datetime import datetime
from zoneinfo import ZoneInfo

from selenium.webdriver import Keys

from admitd.web import quoting
from tests.support.desk import job
from tests.web.support import HTTP, Site, fetch, url_of


def fill(page, **values):
    script = (
        "arguments[0].value = arguments[1]; arguments[0].dispatchEvent(new Event('input', {bubbles: true}))"
    )
    for name, value in values.items():
        page.run(script, page.find(f"dialog [name={name}]"), value)


def status(bus, name):
    return bus.request("R", "query", {"id": f"q{time.monotonic()}", "job": name})["job"]


def test_it_asks_for_the_token_and_shows_what_an_act_would_make_late(serve, bus, page, tmp_path):
    (token := tmp_path / "token").write_text("sesame\n")
    flags = ("--clock", "logical", "--execution", "reported", "--api", "--api-token-file", token, *HTTP)
    page.open(url_of(serve(*flags)), width=390)
    bus.request(
        "R", "submit", {"id": 1, "jobs": [job("urgent", 2, 3), job("<b>long", 5, 50), job("c", 1, 90)]}
    )

    assert fetch(page.driver.current_url, "/page/quote?resource=R&duration=1").status == 401
    page.press("Pause…")
    page.wait_for("dialog .note", ["This needs the token. It is kept until this tab is closed."])
    fill(page, token="wrong")
    page.wait_for("dialog .note", ["That is not the token."])
    assert not page.find("dialog [type=submit]").is_enabled()
    fill(page, token="sesame")
    assert "if it lasts more than 1 s." in page.once("dialog .note.warn")[0]
    fill(page, until="9")
    page.wait_for("dialog li", ["urgent by 8 s"])
    assert status(bus, "urgent")["start"] == 0
    page.press("Pause", "dialog")
    page.wait_for("#resources .doing", ["1 at risk"])
    assert status(bus, "urgent")["start"] == 9
    page.press("Resume")
    page.wait_for("#resources .doing, dialog", ["3 waiting"])
    assert all("401" in entry["message"] for entry in page.driver.get_log("browser"))

    page.press("<b>long", "#timeline")
    page.press("Start…")
    page.wait_for("dialog h2, dialog li", ["Start <b>long", "urgent by 4 s"])
    page.assert_sound()
    page.find("dialog button").send_keys(Keys.ESCAPE)
    assert status(bus, "<b>long")["state"] == "waiting"
    page.press("Start…")
    page.press("Start", "dialog")
    page.wait_for("#found .actions button", ["Done…", "Stop…"])
    page.press("Done…")
    page.press("Done", "dialog")
    page.wait_for("#found .note", ["It finished at 0 s, on time."])
    assert page.texts("#found li p")[1:] == ["Started by hand.", "Finished (recorded by hand), on time."]

    page.press("c", "#timeline")
    page.press("Cancel…")
    assert status(bus, "c")["state"] == "waiting"
    page.press("Cancel the job", "dialog")
    page.wait_for("#found .note", ["It was cancelled at 0 s."])
    page.assert_sound()


def test_a_quote_promises_nothing_and_a_closure_is_in_the_browsers_zone(serve, bus, page):
    def local(seconds):
        return datetime.fromtimestamp(seconds, ZoneInfo("Asia/Kolkata")).strftime("%Y-%m-%dT%H:%M")

    page.open(url_of(serve("--api", "--execution", "reported", *HTTP)))
    now = bus.request("R", "submit", {"id": 1, "jobs": [{"id": "a", "duration": "2h", "due_in": "150m"}]})[
        "at"
    ]
    page.press("Quote…")
    fill(page, duration="soon")
    assert "duration" in page.once("dialog .note.bad")[0]
    page.driver.get_log("browser")
    fill(page, duration="1h")
    [quote] = page.once("dialog .note.good")
    assert any(
        f"finished by {local(now + minutes * 60)[-5:]}" in quote for minutes in range(195, 198)
    )  # 15 min may pass first.
    assert "That holds until" in quote
    fill(page, by=local(now + 2 * 3600))
    assert "To make room, move 1 promise" in page.once("dialog .note.warn")[0]
    page.press("Back")
    assert bus.request("R", "query", {"id": 2})["count"] == 1

    page.press("Close…")
    fill(page, **{"from": local(now + 3600), "to": local(now + 3 * 3600)})
    assert page.once("dialog li")[0].startswith("a by 1 h 30 min")
    page.press("Close", "dialog")
    page.wait_for("#troubles strong", ["R: 1 promise at risk"])
    assert 5400 <= status(bus, "a")["late_by"] < 5460
    page.assert_sound()


async def test_a_bad_question_for_a_quote_gets_a_sentence(tmp_path, monkeypatch):
    monkeypatch.setattr(quoting, "MOST_WAITING", 2)
    async with Site(tmp_path, api=True, hours="Mon-Fri 09:00-17:00", zone="UTC") as site:
        site.send(["R"], "submit", jobs=[])
        site.send(["long"], "submit", jobs=[{"id": n, "duration": 1, "due_in": "9d"} for n in range(3)])
        for question, words in {
            "R&duration=2d": "give hours",
            "R&duration=nan": "duration",
            "R&duration=-1": "duration",
            "R&duration=1e99": "duration",
            "R&duration=1&by=inf": "",
            "R&duration=1&by=Friday": "Friday",
            "long&duration=1": "admitd quote",
            "absent&duration=1": "no such resource",
        }.items():
            answer = await site.get(f"/page/quote?resource={question}")
            assert (answer.status, words in json.loads(answer.text)["message"]) == (400, True), answer.text
        assert "by 11:00 today" in (await site.get("/page/quote?resource=R&duration=2h")).text
