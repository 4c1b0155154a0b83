"""Headless Chromium."""

import os
import re

import pytest
from selenium import webdriver
from selenium.webdriver.common.by import By

from tests.support.needs import program
from tests.support.waiting import eventually

FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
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

    def once(self, selector):
        return eventually(lambda: self.texts(selector), selector)

    def press(self, label, within="body"):
        script = (
            "return [...document.querySelectorAll(arguments[0])].find(e => e.textContent == arguments[1])"
        )
        eventually(lambda: self.run(script, f"{within} button:enabled", label), label).click()

    def box(self, selector):
        return self.run("return document.querySelector(arguments[0]).getBoundingClientRect()", selector)

    def assert_sound(self):
        assert self.driver.get_log("browser") == []
        assert self.run("return document.documentElement.scrollWidth <= document.documentElement.clientWidth")
        assert not re.search(r"NaN|undefined|Infinity|\[object", self.driver.page_source)
        loaded = self.run("return performance.getEntriesByType('resource').map(entry => entry.name)")
        origin = self.run("return location.origin")
        assert all(url.startswith((f"{origin}/page/", f"{origin}/v1/")) for url in loaded)


@pytest.fixture(scope="package")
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
