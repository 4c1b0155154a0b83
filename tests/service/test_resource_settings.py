"""Every row of the table of resource settings reaches the file, the variables, the flags and the messages."""

import pytest
import tomli_w
from msgspec.structs import replace

from admitd.cli import main
from admitd.config import load
from admitd.config.resources import SETTINGS, resolve
from admitd.core.errors import InputError
from admitd.protocol.settings import rules_of, settings_in
from tests.support.needs import ROOT

BASE = {"execution": "reported", "hours": "Mon 08:00-17:00", "zone": "UTC"}
# For each setting, a value that is neither its default nor that of BASE.
OTHER = {
    "execution": "planned",
    "overhead": 0.5,
    "on_overrun": "shed",
    "policy": "reserve",
    "lanes": 3,
    "confidence": 0.9,
    "worker_timeout": "2s",
    "max_attempts": 7,
    "hours": "Tue 08:00-12:00",
    "zone": "Europe/Berlin",
    "closed": "2027-03-01",
    "open": "2027-03-06T08:00/2027-03-06T12:00",
    "rules": 1,
    "machines": "big,count=2,speed=2.5,has=80gb",
    "require_worker": True,
    "maximize": "value",
    "shares": "vision=0.5",
    "estimates": "learned",
}


@pytest.mark.parametrize("name", SETTINGS)
def test_a_setting_is_the_same_from_every_source(name, tmp_path):
    value, file = OTHER[name], tmp_path / "admitd.toml"
    file.write_text(tomli_w.dumps(BASE | {"resource": {"own": {name: value}}}))
    expected = resolve(BASE | {name: value}, "wall")
    assert load(str(file), {}, {}).settings_of("other") == resolve(BASE, "wall") != expected
    assert load(str(file), {}, {}).settings_of("own") == expected
    assert load(str(file), {f"ADMITD_{name.upper()}": str(value)}, {}).settings_of("other") == expected

    serve = main.get_command(None, "serve")
    [option] = (option for option in serve.params if option.name == name)
    flags = serve.make_context("serve", option.opts + ([] if option.is_flag else [str(value)])).params
    assert load(str(file), {}, {name: flags[name]}).settings_of("other") == expected

    assert settings_in(rules_of(expected, True), None) == expected
    assert f"`{name}`" in (ROOT / "docs" / "configuration.md").read_text(encoding="utf-8")


def test_the_clock_decides_the_usual_confidence():
    on_the_wall = resolve({"execution": "reported"}, "wall")
    assert on_the_wall.confidence == 990_000
    assert resolve({"execution": "reported"}, "logical") == replace(
        on_the_wall, clock="logical", confidence=0
    )


@pytest.mark.parametrize(
    ("given", "error"),
    [
        ({"lane": 2}, r"'lane' is not a setting; did you mean lanes\?"),
        ({"lanes": 1.5}, "lanes: give 1 to 256"),
        ({"rules": 99}, "rules: give 1 to 2"),
        ({"policy": None}, 'policy: give one of "greedy", "reserve"'),
        ({"overhead": [1]}, "overhead: expected"),
        ({"overhead": "2d"}, "overhead: it can be at most one day"),
        ({"confidence": True}, "confidence: give the share"),
        ({"closed": [{}]}, "closed: "),
    ],
)
def test_resolve_checks_what_no_file_has_checked(given, error):
    with pytest.raises(InputError, match=f"^{error}"):
        resolve(given, "wall")
