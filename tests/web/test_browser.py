"""The status page in headless Chromium, served by a real daemon."""

import os
import re

import pytest
from selenium import webdriver
from selenium.webdriver.common.by import By

from tests.support.desk import FIGURE_1, job
from tests.support.needs import program
from tests.support.waiting import eventually
from tests.web.support import HTTP, url_of

FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
HOSTILE = [
    "<img src=x onerror=\"document.title='ran'\">",
    "</script><script>document.title='ran'</script>",
    "\"'><svg onload=document.title='ran'>",
    "&lt;b&gt; ${1} {{2}}",
    "__proto__",
    "W" * 250,
]


class Page:
    def __init__(self, driver):
        self.driver = driver
        self.run = driver.execute_script

    def open(self, url, width=1280, scheme="light"):
        size = {"width": width, "height": 900, "deviceScaleFactor": 1, "mobile": False}
        self.driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)
        preference = {"name": "prefers-color-scheme", "value": scheme}
        self.driver.execute_cdp_cmd("Emulation.setEmulatedMedia", {"features": [preference]})
        self.driver.get(url)

    def find(self, selector):
        return self.driver.find_element(By.CSS_SELECTOR, selector)

    def texts(self, selector):
        """Of the matches that are visible."""
        script = "return [...document.querySelectorAll(arguments[0])].filter(e => e.checkVisibility())"
        return [text.replace("\xa0", " ") for text in self.run(f"{script}.map(e => e.textContent)", selector)]

    def wait_for(self, selector, texts):
        eventually(lambda: self.texts(selector) == texts, lambda: f"{texts}, not {self.texts(selector)}")

    def box(self, selector):
        return self.run("return document.querySelector(arguments[0]).getBoundingClientRect()", selector)

    def assert_sound(self):
        assert self.driver.get_log("browser") == []
        assert self.run("return document.documentElement.scrollWidth <= document.documentElement.clientWidth")
        assert not re.search(r"NaN|undefined|Infinity|\[object", self.driver.page_source)
        loaded = self.run("return performance.getEntriesByType('resource').map(entry => entry.name)")
        assert all(url.startswith(self.run("return location.origin") + "/page/") for url in loaded)


@pytest.fixture(scope="module")
def chromium():
    options = webdriver.ChromeOptions()
    options.binary_location = program("chromium", "chromium-browser", "google-chrome")
    for flag in FLAGS + ["--no-sandbox"] * (os.geteuid() == 0):
        options.add_argument(flag)
    with webdriver.Chrome(options, webdriver.ChromeService(program("chromedriver"))) as driver:
        driver.execute_cdp_cmd("Emulation.setTimezoneOverride", {"timezoneId": "Asia/Kolkata"})
        yield driver


@pytest.fixture
def page(chromium):
    yield Page(chromium)
    chromium.get("about:blank")
    chromium.get_log("browser")


def test_it_follows_a_resource_from_nothing_to_late(serve, bus, page):
    page.open(url_of(serve("--clock", "logical", "--execution", "reported", *HTTP)))
    page.wait_for("#empty h2", ["No resources yet"])
    page.assert_sound()

    bus.request("R", "submit", {"id": 1, "jobs": FIGURE_1})
    page.wait_for("#timeline tbody .id", ["beta", "gamma"])
    assert page.texts("#summary dd") == ["2 jobs", "2 s", "4 s", "0", "2 of 3"]
    assert page.texts(".binding text") == ["4 s to spare"]
    assert re.fullmatch(r"alpha needs 4 s .* only 3 s are free; .* 4 s", *page.texts("#rejections p"))
    beta, gamma = page.box("tr:first-child .bar"), page.box("tr:last-child .bar")
    assert gamma["left"] == pytest.approx(beta["right"], abs=0.5)
    deadline = page.box("tr:first-child .due")
    assert deadline["x"] + deadline["width"] / 2 == pytest.approx(beta["x"] + 5 * beta["width"], abs=1)

    page.run("document.querySelector('#resources a').focus()")
    bus.request("R", "report", {"id": 2, "next": True, "at": 6.5})
    page.wait_for("tbody .spare", ["2.5 s late", "1.5 s late"])
    assert page.texts(".binding.late text") == ["1.5 s short"]
    assert page.texts("#troubles strong") == ["R: 2 promises at risk"]
    assert page.driver.title.startswith("(2 at risk)")
    assert page.run("return document.activeElement.textContent") == "R2 at risk"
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
    assert page.texts("#failures p") == [f"{second} {HOSTILE[0]} on bob"]
    assert page.texts("#job-range") == ["1\N{EN DASH}12 of 29 late"]
    page.find("#next-jobs").click()
    page.wait_for("#job-range", ["13\N{EN DASH}24 of 29 late"])
    page.find("#late-only").click()
    page.wait_for("#job-range", ["1\N{EN DASH}12 of 29"])
    page.find("#job").send_keys(second)
    page.wait_for("#found p", [f"{second} failed at 34 s, 30 s after its deadline: {HOSTILE[0]}"])
    page.assert_sound()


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
    assert page.texts("tbody .when") == ["2099-01-01 05:30"]
    assert page.texts("#clock")[0].endswith("UTC+05:30")
    page.find("#next").click()
    page.wait_for("#resources .name", [f"gpu-{number}" for number in range(20, 40)])
    page.find("#search").send_keys("u-7")
    page.wait_for("#resources .name", ["gpu-7"])
    page.find("#resources a").click()
    page.wait_for("#summary h2", ["gpu-7"])
    assert page.texts("#rejections .reason") == ["expired"]
    page.find("#all-rejections").click()
    page.wait_for("#rejections a", [f"gpu-{number}" for number in range(44, 36, -1)])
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


def test_it_says_when_the_daemon_stands_by_loses_its_broker_or_is_gone(serve, bus, mosquitto, postgres, page):
    flags = ("--state", postgres.new_database(), *HTTP)
    first = serve(*flags)
    bus.submit("R", 1, ("a", 600, 900))
    second = serve(*flags, wait=False)
    page.open(url_of(second))
    page.wait_for("#state", ["Standby"])
    assert page.texts("#totals, #board, #empty") == []
    mosquitto.stop()
    first.stop()
    page.wait_for("#state", ["No broker"])
    page.assert_sound()
    second.stop()
    page.wait_for("#state", ["Unreachable"])
    assert page.texts("#timeline .id") == ["a"]
