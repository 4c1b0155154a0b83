"""A program written against release 0.1.0 keeps working. Never rewrite the files under release/.

They are the examples of that release's manual, and what `surface.py` printed for it.
"""

import json
import urllib.request

import pytest

from tests.compatibility import surface
from tests.compatibility.files import FORMATS, includes
from tests.docs.page import Page
from tests.support.waiting import PATIENCE, free_port

FILES = FORMATS / "release"


class ReleasedPage(Page):
    """A JSON object may have gained fields."""

    def _is_among(self, message, heard):
        return any(includes(each, message) for each in heard)

    def _compare(self, what, expected, printed):
        if expected.startswith("{"):
            old, new = ([json.loads(line) for line in text.splitlines()] for text in (expected, printed))
            assert includes(new, old), f"{what}\n{printed}"
            self.examples += 1
        else:
            super()._compare(what, expected, printed)


@pytest.mark.parametrize("name", ["readme", "client", "cli", "protocol", "theory"])
def test_the_released_examples_still_run(name, tmp_path, cleanup):
    page = ReleasedPage(tmp_path, cleanup)
    page.run((FILES / f"{name}.md").read_text(encoding="utf-8"))
    assert page.examples


def test_every_released_name_argument_and_flag_remains():
    released, today = set((FILES / "surface.txt").read_text().splitlines()), set(surface.facts())
    assert sorted(fact for fact in released - today if " needs " not in fact) == []
    newly_needed = (fact for fact in today - released if " needs " in fact)
    assert sorted(fact for fact in newly_needed if fact.partition(" needs ")[0] in released) == []


def test_every_released_route_remains(serve):
    port = free_port()
    serve("--http", f"127.0.0.1:{port}")
    for route in ("/", "/healthz", "/readyz", "/metrics", "/page/data"):
        with urllib.request.urlopen(f"http://127.0.0.1:{port}{route}", timeout=PATIENCE) as response:
            assert response.read()
