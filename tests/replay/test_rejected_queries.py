"""A query's `rejected`, from a real daemon, in its recording."""

import json

from tests.support.commands import run
from tests.support.desk import job


def test_it_replays_with_or_without_the_answers_and_a_forged_one_differs(serve, bus, tmp_path):
    serve("--clock", "logical")
    lines = []
    for kind, request in [
        ("submit", {"id": 1, "jobs": [job("a", 4, 3), job("b", 1, 9)]}),
        ("submit", {"id": 2, "jobs": [job("b", 1, 9)]}),
        ("submit", {"id": 3, "jobs": [], "at": 5}),
        ("query", {"id": 4, "job": "a"}),
        ("query", {"id": 5, "job": "b"}),
    ]:
        answer = bus.request("R", kind, request)
        lines += [(kind, request), ("decision" if kind == "submit" else "reply", answer)]
    a, b = (body["job"] for kind, body in lines if kind == "reply")
    assert (a["rejected"]["earliest_deadline"], "rejected" in b, b["ended"]["how"]) == (4, False, "finished")

    def replay(lines, *flags, status=0):
        text = "".join(json.dumps({"topic": f"admitd/R/{k}", "payload": body}) + "\n" for k, body in lines)
        (tmp_path / "recording").write_text(text.replace(", ", ",").replace(": ", ":"))
        return run("replay", tmp_path / "recording", *flags, status=status).stdout

    replay(lines, "--check")
    assert replay(lines[::2]).count('"rejected":{"reason":"no_room"') == 1
    a["rejected"]["earliest_deadline"] = 6
    replay(lines, "--check", status=1)
