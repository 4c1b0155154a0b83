"""Reading and writing recordings."""

import json
from datetime import UTC, datetime, timedelta, timezone

import pytest
from hypothesis import given
from hypothesis import strategies as st

from admitd.audit import recording
from admitd.audit.recording import Line, render
from admitd.core.errors import InputError
from tests.replay.driving import line

TOPIC = "admitd/R/submit"
GOOD = line("submit", {"id": "a"})
times = st.integers(0, 4_102_444_800 * 10**6 - 1)
json_objects = st.dictionaries(
    st.text(max_size=5),
    st.recursive(
        st.none()
        | st.booleans()
        | st.integers()
        | st.floats(allow_nan=False, allow_infinity=False)
        | st.text(),
        lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner, max_size=3),
        max_leaves=10,
    ),
    max_size=3,
)


@pytest.fixture(scope="module")
def stream(tmp_path_factory):
    path = tmp_path_factory.mktemp("recording") / "bus.jsonl"

    def lines_of(content):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return recording.read(path)

    return lines_of


@given(st.binary() | st.text().map(str.encode), st.none() | times, st.booleans())
def test_any_payload_comes_back(stream, payload, at, retained):
    written = render(TOPIC, at, payload, retained)
    assert json.loads(written.decode())["topic"] == TOPIC
    assert list(stream(written)) == [Line(1, "admitd/R", "R", "submit", at, payload, retained)]


@given(json_objects, st.sampled_from([None, 2]), st.sampled_from(["\n", "\r\n"]))
def test_an_object_is_written_as_an_object_on_one_line(stream, value, indent, newline):
    written = render(TOPIC, None, json.dumps(value, indent=indent).replace("\n", newline).encode())
    assert len(written.splitlines()) == 1
    assert json.loads(written)["payload"] == value
    assert [json.loads(each.payload) for each in stream(written)] == [value]


@given(st.integers(10**15, 4 * 10**15), st.integers(-12 * 4, 14 * 4), st.sampled_from(["Z", ""]))
def test_mosquitto_times_are_local_with_an_offset(stream, instant, quarter_hours, stray):
    moment = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(microseconds=instant)
    local = moment.astimezone(timezone(timedelta(minutes=15 * quarter_hours)))
    [read] = stream(line("submit", "{}", tst=local.strftime(f"%Y-%m-%dT%H:%M:%S.%f{stray}%z")))
    assert read.at == instant


@given(st.data())
def test_a_damaged_file_gives_its_good_lines_and_then_a_line_number(stream, data):
    damaged = bytearray(line("submit", '{"id": "\u00e9"}', at=1.5, retain=0).encode())
    where = data.draw(st.integers(0, len(damaged) - 1))
    damaged[where : where + data.draw(st.integers(0, 9))] = data.draw(st.binary(max_size=4))
    lines, problem = stream(GOOD.encode() + damaged), "line 2:"
    assert next(lines).number == 1
    try:
        list(lines)
    except InputError as error:
        problem = str(error)
    assert "line 2:" in problem or (b"\n" in damaged[:-1] or b"\r" in damaged)


def test_a_line_torn_anywhere_is_reported_by_number(stream):
    for length in range(1, len(GOOD) - 1):
        lines = stream(GOOD + "\n" + GOOD[:length])
        assert next(lines).payload == b'{"id": "a"}'
        with pytest.raises(InputError, match="line 3: it is cut short"):
            next(lines)


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
def test_files_as_editors_save_them(stream, encoding, newline):
    request = '{"topic": "admitd/R/submit", "payload": {"id": "\u00e9\u2028"}} '
    lines = list(stream(newline.join([request, "", "  ", request]).encode(encoding)))
    assert [(each.number, each.payload.decode()) for each in lines] == [
        (number, '{"id": "\u00e9\u2028"}') for number in (1, 4)
    ]


def test_mosquitto_sub_copies_bytes_that_json_does_not_allow(stream):
    start = b'{"tst":"2026-01-05T09:30:00.820713Z+0100","topic":"a/b/R/submit","qos":1,"retain":1,"payload":'
    lines = stream(b"".join(start + payload + b"}\n" for payload in [rb'"{\"id\":1}"', b'"\xff{"', b"null"]))
    assert list(lines) == [
        Line(number, "a/b/R", "R", "submit", 1_767_601_800_820_713, payload, True)
        for number, payload in enumerate([b'{"id":1}', b"\xff{", b""], 1)
    ]


def test_statuses_foreign_topics_and_cleared_messages_are_left_out(stream):
    topics = ["admitd/_daemon/submit", "home/door/state", "submit", "admitd/R/submit/more"]
    others = "".join(json.dumps({"topic": topic, "payload": {}}) + "\n" for topic in topics)
    assert [each.number for each in stream(others + line("decision", None) + GOOD)] == [6]


def test_a_payload_nested_too_deeply_to_read_back_is_kept_as_text(stream):
    for depth in (10, 600, 900, 990, 5000):
        payload = b'{"data":' + b"[" * depth + b"]" * depth + b"}"
        assert [each.payload for each in stream(render(TOPIC, None, payload))] == [payload]


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        ("[1]", "Expected `object`"),
        ('{"payload": {}}', "missing required field `topic`"),
        ('{"topic": "admitd/R/submit"}', "payload is missing"),
        ('{"topic": "admitd/R/submit", "payload_base64": "!"}', "not base64"),
        (line("submit", {}, at=-1), "at: -1.0 is before time 0"),
        (line("submit", {}, at=1_800_000_000_000), "looks like milliseconds"),
        (line("submit", {}, tst="2026-01-05T09:30:00"), "tst: .* has no offset"),
        ('{"topic": "admitd/R/submit", "payload": ' + "[" * 100_000, "nested too deeply"),
    ],
    ids=range(8),
)
def test_a_bad_line_says_what_is_wrong(stream, content, complaint):
    with pytest.raises(InputError, match=f"line 2: .*{complaint}"):
        list(stream(GOOD + content))


def test_an_endless_line_is_not_read_whole(stream, monkeypatch):
    monkeypatch.setattr(recording, "LONGEST_LINE", 1000)
    with pytest.raises(InputError, match="line 1: it is longer than any message"):
        list(stream("x" * 5000))


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"cannot read .*absent\.jsonl: No such file"):
        list(recording.read(tmp_path / "absent.jsonl"))
