"""The README and docs/ against the product."""

import re
import tomllib

import click
import msgspec
import pytest

from admitd.cli import main
from admitd.config import Config
from tests.docs.page import Page
from tests.support.needs import ROOT

PAGES = {str(path.relative_to(ROOT)): path for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}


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


def test_every_page_and_command_is_listed():
    assert [name for name in PAGES if f"({name})" not in text_of("README.md")] == ["README.md"]
    assert [name for name in main.list_commands(None) if f"| `{name}" not in text_of("docs/cli.md")] == []


def flags_of(command):
    yield from (flag for option in command.params for flag in option.opts if flag.startswith("--"))
    if isinstance(command, click.Group):
        for name in command.list_commands(None):
            yield from flags_of(command.get_command(None, name))


def test_every_flag_is_documented():
    documented = set(re.findall(r"--[a-z-]+", "".join(map(text_of, PAGES))))
    assert set(flags_of(main)) - documented == set()


def test_the_example_settings_are_valid():
    [settings] = re.findall(r"```toml\n(.*?)```", text_of("docs/configuration.md"), re.DOTALL)
    assert msgspec.convert(tomllib.loads(settings), Config).brokers[0].tls
