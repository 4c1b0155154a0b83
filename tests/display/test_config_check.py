"""`admitd config check`."""

import tomllib

import pytest

from tests.support.commands import run


@pytest.fixture
def check(tmp_path):
    def check_text(text, status=0, **env):
        (tmp_path / "admitd.toml").write_text(text, encoding="utf-8")
        return run("config", "check", "--config", tmp_path / "admitd.toml", status=status, env=env)

    return check_text


def test_prints_the_effective_settings_as_a_file_that_loads_again(check):
    text = 'policy = "greedy"\nstate = "é \\" \\\\"\n[resource.cnc]\noverhead = "2s"\n'
    shown = check(text, ADMITD_POLICY="reserve").stdout
    settings = tomllib.loads(shown)
    assert (settings["policy"], settings["clock"], settings["state"]) == ("reserve", "wall", 'é " \\')
    assert settings["resource"] == {"cnc": {"overhead": "2s"}}
    assert tomllib.loads(check(shown).stdout) == settings


@pytest.mark.parametrize(
    "text",
    [
        'broker = "mqtt://me:hunter2@127.0.0.1:1,me:hunter2@127.0.0.1:2"',
        'state = "postgresql://me:hunter2@127.0.0.1/jobs"',
        'state = "postgresql://127.0.0.1/jobs?password=hunter2"',
        'state = "postgresql://127.0.0.1/jobs?password=a@hunter2"',
        'broker = "127.0.0.1"\n[mqtt]\nusername = "me"\npassword_file = "{secret}"',
    ],
)
def test_prints_no_secret(check, tmp_path, text):
    (tmp_path / "secret").write_text("hunter2")
    output = check(text.format(secret=tmp_path / "secret")).output
    assert "[limits]" in output
    assert "hunter2" not in output


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('polcy = "greedy"', "did you mean policy?"),
        ('broker = "127.0.0.1"\n[mqtt]\nusername = "me"\npassword_file = "missing"', "mqtt.password_file"),
        ('[mqtt]\nusername = "me"\npassword_file = "missing"', "mqtt.password_file"),
        ('broker = "mqtts://127.0.0.1"\n[mqtt]\nca_file = "missing"', "mqtt.ca_file"),
        ('broker = "mqtts://127.0.0.1"\n[mqtt]\ncert_file = "missing"', "mqtt.cert_file"),
    ],
)
def test_a_fault_is_exit_2(check, text, cause):
    result = check(text, status=2)
    assert cause in result.stderr
    assert result.stdout == ""


@pytest.mark.parametrize(
    "text",
    [
        'broker = "mqtt://me:4711,hunter2@127.0.0.1"',
        'broker = "me:4711,x,y:hunter2@127.0.0.1"',
        'broker = "mqtt://me:x@4711,hunter2@127.0.0.1"',
        'broker = ["mqtt://me:4711/hunter2@127.0.0.1"]',
        'state = "postgresql://me:4711@hunter2@127.0.0.1/jobs"',
        'state = "postgresql://me:4711/hunter2@127.0.0.1/jobs"',
    ],
)
def test_a_password_that_would_be_read_as_a_host_is_refused(check, text):
    output = check(text, status=2).output
    assert "percent-encode" in output
    assert "hunter2" not in output
    assert "4711" not in output


def test_an_encoded_password_is_taken(check):
    text = 'broker = "mqtt://me:a%2Cb%40c@127.0.0.1"\nstate = "postgresql://me:a%2Cb%40c@127.0.0.1/jobs"'
    settings = tomllib.loads(check(text).stdout)
    assert (settings["broker"], settings["state"]) == (
        ["mqtt://127.0.0.1:1883"],
        "postgresql://127.0.0.1/jobs",
    )


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ('policy = "mean"', "resource.cnc.policy: give one of"),
        ('polcy = "greedy"', "'resource.cnc.polcy' is not a setting; did you mean resource.cnc.policy?"),
    ],
)
def test_a_fault_in_a_resources_table_names_the_resource(check, table, cause):
    assert cause in check(f'[resource.gpu]\npolicy = "reserve"\n[resource.cnc]\n{table}', status=2).stderr
