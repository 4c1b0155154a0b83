"""The status page in headless Chromium, served by a real daemon."""

import json
import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.desk import FIGURE_1, job
from tests.support.processes import environment
from tests.web.support import HTTP, url_of

HOSTILE = [
    "<img src=x onerror=\"document.title='ran'\">",
    "</script><script>document.title='ran'</script>",
    "\"'><svg onload=document.title='ran'>",
    "&lt;b&gt; ${1} {{2}}",
    "__proto__",
    "W" * 250,
]


def test_it_follows_a_resource_from_nothing_to_late(serve, bus, page):
    page.open(url_of(serve("--clock", "logical", "--execution", "reported", *HTTP)))
    page.wait_for("#empty h2", ["No resources yet"])
    page.assert_sound()

    bus.request("R", "submit", {"id": 1, "jobs": FIGURE_1})
    page.wait_for("#timeline tbody .id", ["beta", "gamma"])
    assert page.texts("#summary dd") == ["2 jobs", "2 s", "4 s", "0", "2", "1"]
    assert page.texts("#timeline tbody .when") == ["0 s", "1 s", "5 s", "1 s", "2 s", "7 s"]
    assert page.texts(".binding text") == ["4 s to spare"]
    assert re.fullmatch(r"alpha needs 4 s .* only 3 s are free; .* 4 s", *page.texts("#rejections p"))
    beta, gamma = page.box("tr:first-child .bar"), page.box("tr:last-child .bar")
    assert gamma["left"] == pytest.approx(beta["right"], abs=0.5)
    deadline = page.box("tr:first-child path.due")
    assert deadline["x"] + deadline["width"] / 2 == pytest.approx(beta["x"] + 5 * beta["width"], abs=1)

    bus.request("A", "submit", {"id": 1, "jobs": []})
    page.wait_for("#resources .name", ["A", "R"])
    page.run("document.querySelector('#resources li:last-child a').focus()")
    bus.request("R", "report", {"id": 2, "next": True, "at": 6.5})
    page.wait_for("tbody .spare", ["2.5 s late", "1.5 s late"])
    assert page.texts(".binding.late text") == ["1.5 s short"]
    assert page.texts("#troubles strong") == ["R: 2 promises at risk"]
    assert page.driver.title.startswith("(2 at risk)")
    assert page.run("return document.activeElement.textContent") == "R2 at risk"
    assert (page.texts("#resources .name"), page.find("#late-only").is_selected()) == (["R", "A"], False)
    page.assert_sound()


def test_it_says_why_a_pool_is_late_and_finds_any_job(serve, bus, page):
    url = url_of(
        serve(
            "--clock", "logical", "--execution", "reported", "--lanes", "2", "--worker-timeout", "1h", *HTTP
        )
    )
    bus.request("R", "submit", {"id": 1, "jobs": [job(f"j{n}", 4, 4 + 4 * (n // 2)) for n in range(30)]})
    first = bus.request("R", "report", {"id": 2, "worker": "ada", "next": True})["job"]["id"]
    second = bus.request("R", "report", {"id": 3, "worker": "bob", "next": True})["job"]["id"]
    bus.request("R", "report", {"id": 4, "worker": "bob", "failed": second, "detail": HOSTILE[0], "at": 34})
    bus.request("R", "control", {"id": 5, "pause": True})
    page.open(url)
    cause = f"{first} was to take 4 s, and is still running after 34 s on ada. "
    page.wait_for("#troubles p", [cause + "Paused: nothing starts until it is resumed. "])
    assert sorted(page.texts("#lanes tbody .id")) == sorted(page.texts("#workers th .id")) == ["ada", "bob"]
    assert page.texts("#endings p") == [f"{second} Failed on bob, 30 s after its deadline: {HOSTILE[0]}"]
    assert page.texts("#job-range") == ["1\N{EN DASH}12 of 29"]
    assert set(page.texts("#timeline .start")[1:]) == {"paused"}
    page.find("#late-only").click()
    page.wait_for("#job-range", ["1\N{EN DASH}12 of 29 late"])
    page.find("#next-jobs").click()
    page.wait_for("#job-range", ["13\N{EN DASH}24 of 29 late"])
    page.find("#job").send_keys(f"{second} ")
    page.wait_for("#found .note", ["It failed at 34 s."])
    offered, started, *_ = page.texts("#found li p")
    assert re.fullmatch(
        r"Offered in batch 1: 4 s by 4 s. Promised, and planned on lane . from 0 s to 4 s.", offered
    )
    assert re.fullmatch("Started on lane . by bob.", started)
    assert page.texts(".actions") == []
    page.run("job.value = 'x'.repeat(9000); job.dispatchEvent(new Event('input'))")
    page.wait_for("#found p, #state", ["Serving", "No job has an id that long. The most is 512 characters."])
    page.assert_sound()


def test_it_shows_machines_idle_gaps_and_what_a_job_waits_for(serve, bus, page):
    machines = ("--machine", "big,speed=2,has=80gb", "--machine", "small")
    url = url_of(serve("--clock", "logical", "--execution", "reported", *machines, *HTTP))
    jobs = [
        {"id": "fetch", "duration": 4, "needs": ["small"]},
        job("train", 8, 30, after=["fetch"], needs=["80gb"], retries=1),
        job("later", 4, 30, not_before=10, needs=["small"]),
        job("huge", 1, 30, needs=["1tb"]),
        {"id": "first", "duration": 90},
        job("second", 1, 30, after=["first"]),
    ]
    bus.request("R", "submit", {"id": 1, "jobs": jobs})
    page.open(url)
    assert sorted(page.once("#timeline tbody th")) == [
        "fetch small",
        "later smallno sooner than 10 s",
        "train bigafter fetch",
    ]
    assert page.texts("#lanes tbody th") == ["0 big ", "1 small "]
    fetch, later = (page.box(f"#lanes tr:last-child .bar:nth-child({place})") for place in (1, 2))
    assert later["left"] - fetch["right"] == pytest.approx(1.5 * fetch["width"], abs=1)
    assert sorted(page.texts("#rejections .reason")) == ["dependency", "no gap", "no machine"]

    for number, (machine, news) in enumerate(
        [("small", {"next": True}), ("small", {"finished": "fetch"}), ("big", {"next": True})], 2
    ):
        bus.request("R", "report", {"id": number, "worker": machine, "machine": machine, **news})
    bus.request(
        "R", "report", {"id": 9, "worker": "big", "machine": "big", "failed": "train", "detail": "OOM"}
    )
    page.wait_for(
        "#endings li:first-child p", ["train Waits again: it failed, and there is time to try again: OOM"]
    )
    page.assert_sound()


def test_it_names_the_policies_and_tells_no_move_where_the_lane_is_the_same(serve, bus, page):
    policies = ("--maximize", "value", "--estimates", "learned")
    page.open(url_of(serve("--clock", "logical", "--execution", "reported", *policies, *HTTP)))
    jobs = [job("a", 1, 30, retries=1), job("b", 1, 30, after=["a"], not_before=5)]
    bus.request("R", "submit", {"id": 1, "jobs": jobs})
    bus.request("R", "report", {"id": 2, "next": True})
    bus.request("R", "report", {"id": 3, "failed": "a"})
    assert page.once(".tags li")[-2:] == ["maximizes value", "learned estimates"]
    page.find("#job").send_keys("b")
    assert page.once("#found li p")[1:] == ["Planned anew."]
    assert " It may start after a, no sooner than 5 s." in page.texts("#found .note")[0]


def test_the_command_on_the_empty_page_works_as_shown(launch, page):
    flags = ("--listen", "127.0.0.1:0", "--resources", "cnc-*", *HTTP)
    page.open(url_of(launch(*flags, env={"ADMITD_PREFIX": "our/shop"})))
    page.wait_for("#state, #empty h2", ["Serving", "No resources yet"])
    own = environment()
    own["PATH"] = f"{Path(sys.executable).parent}:{own['PATH']}"
    subprocess.run(["sh", "-c", *page.texts("#empty pre")], env=own, check=True, capture_output=True)
    page.wait_for("#summary h2, #timeline .id", ["cnc-1", "poster"])


def test_lengths_are_as_fine_as_the_difference_between_them(serve, page):
    page.open(url_of(serve(*HTTP)))
    day, hour, minute = 86_400, 3600, 60
    cases = {
        (2 * day + 12 * hour + 12 * minute + 5, None): "2 d 12 h",
        (2 * day + 12 * hour + 12 * minute + 5, 9 * minute): "2 d 12 h 12 min",
        (2 * hour + 0.538731, None): "2 h",
        (2 * hour + 0.538731, 0.02): "2 h 0.53 s",
        (8.129, None): "8.12 s",
        (0.0015, None): "1.5 ms",
    }
    script = """const {length} = await import("./page/format.js");
        return arguments[0].map(([s, gap]) => length(Math.round(s * 1e6), {gap: gap * 1e6}))"""
    assert [text.replace("\xa0", " ") for text in page.run(script, list(cases))] == list(cases.values())


def test_ids_stay_text_even_on_a_narrow_screen(serve, bus, page):
    url = url_of(serve("--clock", "logical", *HTTP))
    ids = [*HOSTILE, "a\u202eb\x1b\n"]
    shown = [*HOSTILE, r"a\u202eb\u001b\u000a"]
    for request in (1, 2):  # The second time, each is rejected as a duplicate.
        bus.request("R" * 64, "submit", {"id": request, "jobs": [job(name, 1, 99) for name in ids]})
    page.open(url, width=360)
    page.wait_for("#timeline .id", shown)
    assert page.texts("#rejections .id") == shown[::-1]
    assert page.texts("#curve .id") == shown[-1:]
    assert page.run("return document.querySelectorAll('body img, body script, [onload], .id *').length") == 0
    page.assert_sound()

    page.run("location.hash = arguments[0]", "<img/src=x>")
    page.wait_for("#summary .id", ["%3Cimg/src=x%3E"])
    assert page.driver.title == "default · admitd"


def test_a_resource_can_be_found_among_many(serve, bus, page):
    url = url_of(serve(*HTTP))
    far = {"id": "far", "duration": 900, "deadline": "2099-01-01T00:00:00Z"}
    for number in range(45):
        bus.request(f"gpu-{number}", "submit", {"id": 1, "jobs": [job("x", 60, 1.5e9), far]})
    page.open(f"{url}#gpu-44")
    page.wait_for("#range", ["1\N{EN DASH}20 of 45"])
    assert page.texts("#summary h2") == ["gpu-44"]
    assert page.texts("tbody .due.when") == ["2099-01-01 05:30"]
    assert page.texts("#clock")[0].endswith("UTC+05:30")
    page.find("#next").click()
    page.wait_for("#resources .name", [f"gpu-{number}" for number in range(20, 40)])
    page.find("#search").send_keys("u-7")
    page.wait_for("#resources .name", ["gpu-7"])
    page.find("#resources a").click()
    page.wait_for("#summary h2", ["gpu-7"])
    assert page.texts("#rejections .reason") == ["expired"]
    page.find("#all-rejections").click()
    page.wait_for("#rejections a", [f"gpu-{number}" for number in range(44, 34, -1)])
    page.assert_sound()


@pytest.mark.parametrize("scheme", ["light", "dark"])
def test_text_has_enough_contrast(serve, page, scheme):
    def luminance(name):
        digits = page.run("return getComputedStyle(document.body).getPropertyValue(arguments[0])", name)[1:]
        channels = bytes.fromhex(digits if len(digits) == 6 else "".join(2 * digit for digit in digits))
        linear = [c / 255 / 12.92 if c <= 10 else ((c / 255 + 0.055) / 1.055) ** 2.4 for c in channels]
        return 0.2126 * linear[0] + 0.7152 * linear[1] + 0.0722 * linear[2]

    page.open(url_of(serve(*HTTP)), scheme=scheme)
    assert (luminance("--page") < 0.5) == (scheme == "dark")
    for ground in ("--page", "--card"):
        for ink in ("--text", "--muted", "--accent", "--good", "--warn", "--bad"):
            darker, lighter = sorted([luminance(ground), luminance(ink)])
            assert (lighter + 0.05) / (darker + 0.05) >= 4.5, (ink, ground)


def test_a_standby_takes_over_with_the_history_and_then_loses_its_broker(
    serve, bus, mosquitto, postgres, page
):
    flags = ("--state", postgres.new_database(), "--clock", "logical", "--execution", "reported", *HTTP)
    first = serve(*flags)
    bus.request("R", "submit", {"id": 1, "jobs": [job(f"no{n}", 9, 1) for n in range(34)]})
    bus.request("R", "submit", {"id": 2, "jobs": [job("slow", 1, 2), job("quick", 1, 8), job("a", 1, 99)]})
    bus.request("R", "report", {"id": 3, "next": True})
    bus.request("R", "report", {"id": 4, "finished": "slow", "result": HOSTILE[0], "next": True, "at": 5})
    bus.request("R", "report", {"id": 5, "finished": "quick", "at": 6})
    second = serve(*flags, wait=False)
    page.open(url_of(second))
    page.wait_for("#state", ["Standby"])
    assert page.texts("#totals, #finder, #board, #empty") == []
    first.kill()

    for newest in (33, 23, 13, 3):
        page.wait_for("#rejections .id", [f"no{n}" for n in range(newest, max(newest - 10, -1), -1)])
        page.find("#older-rejections").click()
    assert page.texts("#rejections-range") == ["31\N{EN DASH}34 of 34 in the last 24 h"]
    assert page.texts("#ended button") == ["All 2", "On time 1", "Late 1"]
    page.press("Late 1")
    page.wait_for("#endings p", ["slow Finished, 3 s after its deadline."])
    page.press("slow", "#endings")
    page.wait_for("#found pre", [json.dumps(HOSTILE[0])])

    mosquitto.stop()
    page.wait_for("#state", ["No broker"])
    page.assert_sound()
    second.stop()
    page.wait_for("#state", ["Unreachable"])
    assert page.texts("#timeline .id") == ["a"]
