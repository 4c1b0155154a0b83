"""`admitd schema` against real traffic, read by a validator that knows nothing of msgspec."""

import json
import re
from functools import reduce

import pytest
from click.testing import CliRunner
from jsonschema import Draft7Validator, Draft202012Validator

from admitd.cli import main
from tests.support.desk import FIGURE_1, Desk, job
from tests.support.probe import Probe

CONFIG = """
prefix = "site/admitd"
clock = "logical"
[limits]
waiting_jobs = 4
[resource.worked]
execution = "reported"
overhead = 0.5
[resource.shedding]
execution = "reported"
on_overrun = "shed"
[resource.reserving]
policy = "reserve"
[resource.shared]
shares = {a = 1, b = 1}
maximize = "value"
[resource.pool]
execution = "reported"
lanes = 2
hours = "Mon-Sun 00:00-12:00"
zone = "UTC"
[resource.strict]
execution = "reported"
require_worker = true
[resource.mixed]
execution = "reported"
machines = [{name = "big", has = ["80gb"]}]
[resource.learning]
execution = "reported"
confidence = 0.99
"""
TRAFFIC = [
    ("R", "query", {"state": 0}),
    ("R", "submit", {"jobs": FIGURE_1}),
    (
        "R",
        "submit",
        {"jobs": [job("beta", 1, 9), job(7, "250ms", 9, value=2.5), job(8, 1, 9)], "max_accept": 1},
    ),
    ("R", "submit", {"jobs": [job("x", 9, 9), job("y", 1, 9)], "mode": "all_or_none", "dry_run": True}),
    ("R", "submit", {"jobs": [job("part", 50, 20), job("extra", 1, 99, value=0)], "mode": "partial"}),
    ("R", "submit", {"jobs": [job("old", 1, 0)], "at": 0.5}),
    ("R", "query", {"offset": 1, "limit": 2}),
    ("R", "query", {"job": "gamma"}),
    ("R", "query", {"job": "nobody"}),
    ("R", "cancel", {"jobs": ["beta", 7, "nobody"], "at": 0.75}),
    ("R", "report", {"next": True}),
    ("worked", "submit", {"jobs": [job("a", 1, 2, data={"k": [1, None]}), job("b", 1, 4, data="text")]}),
    ("worked", "report", {"next": True}),
    ("worked", "report", {"finished": "a", "result": {"k": [""]}, "next": True, "at": 9}),
    ("worked", "query", {"job": "b"}),
    ("worked", "report", {"failed": "b", "finished": None}),
    ("shedding", "submit", {"jobs": [{"id": "a", "duration": 1, "due_in": "PT2S", "deadline": None}]}),
    ("shedding", "report", {"next": True, "at": "1970-01-01T00:01:00Z"}),
    ("reserving", "submit", {"jobs": [job(name, 2, 4) for name in "abcd"]}),
    ("reserving", "submit", {"jobs": [job("long", 95, 100)]}),
    ("shared", "submit", {"jobs": [job(name, 1, 4, tenant="a") for name in "abcd"]}),
    ("pool", "submit", {"jobs": [job(name, 1, 99, kind="k", time_limit=9) for name in "abcd"], "mode": None}),
    ("pool", "submit", {"jobs": [job("a", 500, 99, priority=1), job("b", 2, 99)], "replace": True}),
    ("pool", "report", {"worker": "w1", "next": True}),
    ("pool", "report", {"worker": "w2", "next": True}),
    ("pool", "report", {"worker": "w2", "alive": True}),
    ("pool", "report", {"worker": "w2", "leave": True}),
    ("pool", "cancel", {"jobs": ["a"], "running": True}),
    ("pool", "control", {"pause": True, "until": 50}),
    ("pool", "query", {}),
    ("pool", "query", {"job": "a"}),
    ("pool", "control", {"pause": True}),
    ("pool", "submit", {"jobs": [job("e", 1, 99), {"id": "f", "duration": 1, "due_in": -1}]}),
    ("learning", "submit", {"jobs": [job("a", 1, 1), job("b", 9, 99)]}),
    ("learning", "report", {"next": True}),
    ("learning", "report", {"finished": "a", "next": True, "at": 3}),
    ("learning", "submit", {"jobs": [job("c", 1, 13)]}),
    ("strict", "submit", {"jobs": [job("a", 1, 9, retries=1)]}),
    ("mixed", "submit", {"jobs": [{"id": "a", "duration": 1}, job("b", 1, 9, after=["a"], needs=["80gb"])]}),
    ("mixed", "submit", {"jobs": [job("c", 1, 9, needs=["tape"]), job("d", 1, 9, after=["nobody"])]}),
    ("mixed", "report", {"next": True, "machine": "big"}),
    ("mixed", "report", {"finished": "a", "result": 1, "next": True, "machine": "big"}),
    ("gaps", "submit", {"jobs": [job("a", 1, 3, not_before=2)]}),
    ("gaps", "submit", {"jobs": [job("b", 3, 5)]}),
    ("gaps", "query", {"job": "b"}),
    ("worked", "submit", {"jobs": [job("c", 1, 99, start_in=0)]}),
    ("worked", "report", {"started": "c"}),
    ("worked", "report", {"job": "c", "remaining": "5h"}),
    ("R", "control", {"set": {"lanes": 2, "overhead": "1h"}, "close": "1970-01-05", "dry_run": True}),
    ("R", "control", {"unset": ["lanes"], "open": ["1970-01-05"]}),
    ("not a name", "submit", {"jobs": []}),
]


def emitted(*flags):
    result = CliRunner().invoke(main, ["schema", *flags])
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)


@pytest.fixture(scope="module")
def document():
    return emitted()


def follow(document, reference):
    return reduce(dict.__getitem__, reference["$ref"].split("/")[1:], document)


def matching(document, topic, payload):
    """The names of the messages of this topic's channel that `payload` is valid as."""
    (channel,) = (
        channel
        for channel in document["channels"].values()
        if re.fullmatch(re.sub(r"\{\w+\}", "[^/]+", channel["address"]), topic)
    )
    names = []
    for name, reference in channel["messages"].items():
        schema = follow(document, reference)["payload"] | {"components": document["components"]}
        (valid,) = {draft(schema).is_valid(payload) for draft in (Draft7Validator, Draft202012Validator)}
        names += [name] if valid else []
    return names


def test_real_messages_of_every_kind_match_exactly_one_schema(serve, mosquitto, cleanup, tmp_path):
    (tmp_path / "admitd.toml").write_text(CONFIG)
    document = emitted("--config", tmp_path / "admitd.toml")
    bus = cleanup.enter_context(Probe(mosquitto.port, "site/admitd"))
    daemon = serve("--config", "admitd.toml")
    for number, (resource, kind, fields) in enumerate(TRAFFIC):
        answer = bus.request(resource, kind, {"id": number, **fields})
        if "code" not in answer:
            reply = document["operations"][kind]["reply"]
            topic = follow(document, reply["channel"])["address"].format(resource=resource)
            (name,) = matching(document, topic, answer)
            assert name in [message["$ref"].rpartition("/")[2] for message in reply["messages"]]
    bus.send("R", "submit", b"")
    bus.wait_for("R", "error", lambda error: error["id"] is None)
    daemon.stop()
    bus.wait_for("_daemon", "default", lambda status: status["state"] == "stopped")

    heard = [(topic, json.loads(payload)) for topic, payload, _ in bus.heard if payload]
    seen = set()
    for topic, message in heard:
        names = matching(document, topic, message)
        assert len(names) == 1, (topic, message, names)
        seen.update(names)
    assert seen == set(document["components"]["messages"])
    schemas = document["components"]["schemas"]
    for schema, entries, field in [("Rejection", "rejected", "reason"), ("Event", "events", "type")]:
        used = {entry[field] for _, message in heard for entry in message.get(entries, [])}
        assert used == set(schemas[schema]["properties"][field]["enum"])


@pytest.mark.parametrize(
    ("kind", "fields"),
    [
        ("submit", {}),
        ("submit", {"jobs": [], "id": ""}),
        ("submit", {"jobs": [], "id": 1.5}),
        ("submit", {"jobs": [], "colour": "red"}),
        ("submit", {"jobs": [], "mode": "most"}),
        ("submit", {"jobs": [], "max_accept": -1}),
        ("submit", {"jobs": [], "at": -1}),
        ("submit", {"jobs": [{"id": "a", "duration": 1}]}),
        ("submit", {"jobs": [job("a", 1, None)]}),
        ("submit", {"jobs": [job("a", 1, 2, due_in=2)]}),
        ("submit", {"jobs": [job("a", -1, 2)]}),
        ("submit", {"jobs": [job("a", True, 2)]}),
        ("submit", {"jobs": [job("a", 1, 2, value=-1)]}),
        ("submit", {"jobs": [job("a", 1, 2, urgency=1)]}),
        ("cancel", {"jobs": [""]}),
        ("control", {}),
        ("report", {}),
        ("report", {"job": "a"}),
        ("report", {"next": False, "finished": None}),
        ("report", {"finished": "a", "failed": "a"}),
        ("query", {"limit": 10_001}),
    ],
)
def test_a_request_that_the_daemon_refuses_fails_the_schema(document, kind, fields):
    request = {"id": "r", **fields}
    assert (
        Desk(execution="reported").send(kind, json.dumps(request).encode())["error"]["code"] == "bad_request"
    )
    assert not matching(document, f"admitd/R/{kind}", request)


@pytest.mark.parametrize("data", [None, 0, "", False, [1, {}], {"a": {"b": 2.5}}])
def test_data_is_any_json(document, data):
    desk, jobs = Desk(execution="reported"), [job("a", 1, 2, data=data)]
    desk.submit(jobs)
    assert matching(document, "admitd/R/submit", {"id": 1, "jobs": jobs}) == ["Submit"]
    assert matching(document, "admitd/R/reply", desk.request("report", next=True)["reply"]) == ["ReportReply"]


def test_a_wrong_answer_fails_but_a_new_field_does_not(document):
    desk = Desk()
    decision, page = desk.submit(FIGURE_1)["decision"], desk.request("query")["reply"]
    assert matching(document, "admitd/R/decision", decision | {"added_later": 1}) == ["Decision"]
    for change in ({"v": 2}, {"id": 1}, {"origin": "0"}, {"rejected": [{"id": "a", "reason": "whim"}]}):
        assert not matching(document, "admitd/R/decision", decision | change)
    assert not matching(document, "admitd/R/reply", decision)
    assert not matching(document, "admitd/R/reply", page | {"id": None})
    assert not matching(document, "admitd/_daemon/default", {"state": "asleep"})


def test_every_reference_resolves_and_every_schema_is_well_formed(document):
    references = re.findall(r'"\$ref": "([^"]+)"', json.dumps(document))
    assert len(references) > 50
    assert all(follow(document, {"$ref": reference}) for reference in references)
    for schema in document["components"]["schemas"].values():
        Draft7Validator.check_schema(schema)


def test_the_prefix_can_be_given_as_a_flag():
    assert emitted("--prefix", "a/b")["channels"]["submit"]["address"] == "a/b/{resource}/submit"
    for prefix in ("a/#", "a/{b}"):
        result = CliRunner().invoke(main, ["schema", "--prefix", prefix])
        assert (result.exit_code, result.stdout) == (2, "")
        assert "prefix" in result.stderr
