import re
import tomllib

import msgspec
import pytest

from admitd.config import Config, load
from admitd.core.errors import InputError
from tests.support.needs import ROOT

SHIPPED = ROOT / "config" / "admitd.toml"


def loaded(tmp_path, text, environment=None, **flags):
    (tmp_path / "admitd.toml").write_text(text)
    return load(str(tmp_path / "admitd.toml"), environment or {}, flags)


def test_the_shipped_file_shows_every_setting_at_its_default():
    assert load(str(SHIPPED), {}, {}) == Config()
    everything = tomllib.loads(re.sub(r"(?m)^# (\w+ = |\[resource)", r"\1", SHIPPED.read_text()))
    for name, default in msgspec.to_builtins(Config()).items():
        assert name in everything
        if isinstance(default, dict) and default:
            assert everything[name].keys() == default.keys()


def test_flags_override_variables_which_override_the_file(tmp_path):
    text = 'name = "file"\nprefix = "file"\nstate = "file"\n[limits]\nbatch_jobs = 5'
    variables = {"ADMITD_NAME": "variable", "ADMITD_PREFIX": "variable", "ADMITD_LIMITS_RESOURCES": "7"}
    config = loaded(tmp_path, text, variables, name="flag", state=None)
    assert (config.name, config.prefix, config.state) == ("flag", "variable", "file")
    assert (config.limits.batch_jobs, config.limits.resources) == (5, 7)


def test_the_variables_of_a_kubernetes_service_are_not_mistakes():
    injected = ["SERVICE_HOST", "SERVICE_PORT_HTTP", "PORT", "PORT_9183_TCP_ADDR", "BROKER_PORT"]
    assert load(None, {f"ADMITD_{name}": "tcp://10.0.0.1:9183" for name in injected}, {}) == Config()


def test_a_resource_overrides_the_defaults(tmp_path):
    config = loaded(tmp_path, 'overhead = 1\npolicy = "reserve"\n[resource.gpu]\noverhead = 0')
    assert (config.settings_of("gpu").overhead, config.settings_of("cnc").overhead) == (0, 1_000_000)
    assert config.settings_of("gpu").policy == "reserve"


@pytest.mark.parametrize(
    ("text", "variables", "message"),
    [
        ('polcy = "greedy"', {}, "did you mean policy"),
        ('policy = "best"', {}, '"greedy", "reserve"'),
        ('[resource.gpu]\nclock = "wall"', {}, "resource.gpu.clock"),
        ('[resource."a b"]', {}, "not a name"),
        ('overhead = "soon"', {}, "overhead: .* not a duration"),
        ("overhead = nan", {}, "overhead: "),
        ("[limits]\nbatch_jobs = 0", {}, "limits.batch_jobs"),
        ('prefix = "a/#"', {}, "not a topic prefix"),
        ('broker = "http://host"', {}, "mqtt://HOST:PORT"),
        ("name = ", {}, "not valid TOML"),
        ("", {"ADMITD_BROKR": "x"}, "did you mean ADMITD_BROKER"),
    ],
)
def test_a_mistake_is_named(tmp_path, text, variables, message):
    with pytest.raises(InputError, match=message):
        loaded(tmp_path, text, variables)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows_loads(tmp_path, encoding):
    (tmp_path / "a.toml").write_bytes('name = "lab"\r\nstate = "Zust\u00e4nde"\r\n'.encode(encoding))
    assert load(str(tmp_path / "a.toml"), {}, {}).state == "Zust\u00e4nde"


@pytest.mark.parametrize(
    ("text", "error"),
    [
        ("closed = " + "[" * 2000 + "]" * 2000, "nested too deeply"),
        ("closed = " + "{a = " * 2000 + "1" + "}" * 2000, "nested too deeply"),
        ("closed = [{" + "a." * 2000 + "a = 1}]", "nested too deeply|is not a date"),
        ("lanes = " + "9" * 5000, "not valid TOML"),
    ],
    ids=["arrays", "tables", "dotted keys", "digits"],
)
def test_a_file_that_is_too_much_for_the_parser_gets_a_clear_error(tmp_path, text, error):
    with pytest.raises(InputError, match=error):
        loaded(tmp_path, text)
