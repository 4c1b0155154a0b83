"""A program written against a release keeps working. Never rewrite the files under release*/.

They are the examples of each release's manual, and what `surface.py` printed for it.
"""

import json
import urllib.request
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest

from tests.compatibility import surface
from tests.compatibility.files import FORMATS, includes
from tests.docs.page import Page, matches
from tests.support.waiting import PATIENCE, free_port

RELEASES = {"0.1.0": FORMATS / "release", "0.2.0": FORMATS / "release-0.2.0"}


class ReleasedPage(Page):
    """A JSON object may have gained fields."""

    def _is_among(self, message, heard):
        return any(includes(each, message) for each in heard)

    def _compare(self, what, expected, printed):
        if expected.startswith("{") and not matches(expected, printed):
            old, new = ([json.loads(line) for line in text.splitlines()] for text in (expected, printed))
            assert includes(new, old), f"{what}\n{printed}"
            self.examples += 1
        else:
            super()._compare(what, expected, printed)


def examples_run(page, directory):
    with ExitStack() as cleanup:
        released = ReleasedPage(directory, cleanup)
        released.run(page.read_text(encoding="utf-8"))
        return released.examples


@pytest.mark.parametrize("release", RELEASES)
def test_the_released_examples_still_run(release, tmp_path_factory):
    """Two pages at a time, since some mostly sleep. Each directory is named for its page."""
    pages = sorted(RELEASES[release].glob("*.md"))
    directories = [tmp_path_factory.mktemp(page.stem) for page in pages]
    with ThreadPoolExecutor(2) as pool:
        assert min(pool.map(examples_run, pages, directories)) > 0


@pytest.mark.parametrize("release", RELEASES)
def test_every_released_name_argument_and_flag_remains(release):
    released, today = set((RELEASES[release] / "surface.txt").read_text().splitlines()), set(surface.facts())
    assert sorted(fact for fact in released - today if " needs " not in fact) == []
    newly_needed = (fact for fact in today - released if " needs " in fact)
    assert sorted(fact for fact in newly_needed if fact.partition(" needs ")[0] in released) == []


def test_every_released_route_remains(serve):
    port = free_port()
    serve("--http", f"127.0.0.1:{port}")
    for route in ("/", "/healthz", "/readyz", "/metrics", "/page/data"):
        with urllib.request.urlopen(f"http://127.0.0.1:{port}{route}", timeout=PATIENCE) as response:
            assert response.read()
