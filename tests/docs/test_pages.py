"""The README and docs/ against the product."""

import re
import tomllib

import msgspec
import pytest

from admitd.config import Config
from tests.docs.generate import BLOCK, TABLES, UNWRITTEN, regenerated
from tests.docs.page import Page
from tests.support.needs import ROOT

PAGES = {
    str(path.relative_to(ROOT)): path for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
}


def text_of(name):
    return PAGES[name].read_text(encoding="utf-8")


@pytest.mark.parametrize("name", [name for name in PAGES if re.search("```(console|python)", text_of(name))])
def test_the_examples_print_what_the_page_shows(name, tmp_path, cleanup):
    page = Page(tmp_path, cleanup)
    page.run(text_of(name))
    assert page.examples


def test_a_wrong_example_is_caught(tmp_path, cleanup):
    with pytest.raises(AssertionError, match="echo one"):
        Page(tmp_path, cleanup).run("```console\n$ echo one\ntwo\n```\n")


def anchor_of(heading):
    return re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-")


def test_every_link_has_its_target():
    for name, path in PAGES.items():
        for file, anchor in re.findall(r"\]\((?!http)([^#)]*)#?([^)]*)\)", text_of(name)):
            target = path.parent / file if file else path
            assert target.exists(), f"{name} links to {file}"
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
                assert anchor in map(anchor_of, headings), f"{name}: {anchor}"


def test_every_page_is_listed():
    assert [name for name in PAGES if f"({name})" not in text_of("README.md")] == ["README.md"]


def test_the_generated_tables_are_those_of_the_code():
    for name in PAGES:
        assert text_of(name) == regenerated(text_of(name)), f"{name}: run python -m tests.docs.generate"
        assert UNWRITTEN not in text_of(name), name
    assert sorted(table for name in PAGES for table, _ in BLOCK.findall(text_of(name))) == sorted(TABLES)


def test_a_table_that_has_drifted_is_mended_and_keeps_what_was_written():
    rows = "| `running` | text | 7 | Ours. |\n| `gone` | text | | Old. |\n"
    assert regenerated(f"<!-- generated: cancel-fields -->\n{rows}<!-- end -->").splitlines()[3:-1] == [
        f"| `jobs` | list | required | {UNWRITTEN} |",
        "| `running` | boolean | `false` | Ours. |",
    ]


@pytest.mark.parametrize("name", [name for name in PAGES if "```toml" in text_of(name)])
def test_the_example_settings_are_valid(name):
    for settings in re.findall(r"```toml\n(.*?)```", text_of(name), re.DOTALL):
        assert msgspec.convert(tomllib.loads(settings), Config) != Config()
