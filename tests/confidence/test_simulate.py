"""`admitd simulate`, on tables small enough to follow."""

import json

import pytest

from tests.support.commands import run

# The first job overruns, which makes the second late. The third never fits. The last comes to an idle lane.
TABLE = "arrival,duration,actual,deadline\n20,1,1,21\n0,2,4,5\n1,2,2,5.5\n1.5,9,9,6\n"


def simulate(table, *flags, status=0):
    return run("simulate", "-", *flags, stdin=table, status=status)


def counts(table, *flags):
    return json.loads(simulate(table, "--json", *flags).stdout)


def test_a_table_is_counted_beside_a_fifo_queue():
    rows = [line.split() for line in simulate(TABLE).stdout.splitlines()]
    assert ["admitd", "3", "2", "1", "33.3%"] in rows
    assert ["a", "FIFO", "queue", "4", "2", "2", "50.0%"] in rows


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ([], {"on_time": 2, "late": 1, "rejected": {"no_room": 1}}),
        (["--on-overrun", "shed"], {"on_time": 2, "late": 0, "shed": 1, "broken": 1}),
        (["--lanes", "2"], {"on_time": 3, "broken": 0}),
        (["--handover", "100ms"], {"on_time": 1, "late": 2}),
        (["--overhead", "1"], {"on_time": 1, "broken": 0, "rejected": {"no_room": 3}}),
    ],
)
def test_settings(flags, expected):
    assert counts(TABLE, *flags)["admitd"].items() >= expected.items()


def test_a_time_limit_stops_a_job():
    report = counts("arrival,duration,actual,due in,time limit\n0,1,50,5,2\n0.5,1,1,3,\n")
    for name in ("admitd", "fifo"):
        assert (report[name]["stopped"], report[name]["on_time"]) == (1, 1)


def test_work_waits_over_closed_hours():
    table = (
        "submitted,estimate,real duration,due\n2027-03-01 16:00,1h,2h,2027-03-02 08:30\n"
        "2027-03-02 20:00,1h,1h,2027-03-03 09:00\n"
    )
    report = counts(table, "--hours", "Mon-Fri 08:00-17:00", "--zone", "Europe/Berlin")
    for name in ("admitd", "fifo"):
        assert (report[name]["late"], report[name]["on_time"]) == (1, 1)


def test_flags_come_before_a_resources_own_settings(tmp_path):
    file = tmp_path / "admitd.toml"
    file.write_text('[resource.gpu]\nlanes = 3\npolicy = "reserve"\n')
    report = counts(TABLE, "--config", str(file), "--resource", "gpu", "--lanes", "2", "--confidence", "off")
    assert (report["lanes"], report["policy"], report["confidence"]) == (2, "reserve", None)


@pytest.mark.parametrize(("share", "lanes"), [("50%", 5), ("0.9", 9), ("100%", None)])
def test_how_many_lanes(share, lanes):
    table = "arrival,duration,due in\n" + "0,10,10\n" * 9 + "1,10,5\n"
    assert counts(table, "--take", share)["lanes_needed"] == lanes


@pytest.mark.parametrize(
    ("table", "flags", "complaint"),
    [
        ("duration,deadline\n1,2\n", [], "--arrival-column"),
        ("arrival,duration,deadline\n", [], "no jobs"),
        ("arrival,duration,deadline\n2027-03-01 08:00,1,60\n", [], "--due-in-column"),
        (TABLE, ["--hours", "Mon 08:00-09:00"], "--start"),
        (TABLE, ["--take", "99"], "99%"),
        (TABLE, ["--take", "99%", "--lanes", "2"], "leave out --lanes"),
        (TABLE, ["--take", "99%", "--machine", "big"], "leave out the machines"),
        (TABLE, ["--share", "a=1"], "--tenant-column"),
        (TABLE, ["--confidence", "2"], "confidence:"),
        (TABLE, ["--resource", "gpu"], "[resource.gpu]"),
    ],
)
def test_bad_input(table, flags, complaint):
    assert complaint in simulate(table, *flags, status=2).stderr


def test_a_worker_waits_for_a_release_but_takes_what_comes_meanwhile():
    table = "arrival,duration,deadline,ready\n0,5,105,100\n1,5,7,\n2,5,109,100\n"
    report = counts(table, "--not-before-column", "ready")
    assert (report["admitd"]["on_time"], report["admitd"]["broken"], report["admitd"]["accepted"]) == (
        2,
        0,
        2,
    )
    assert (report["fifo"]["on_time"], report["fifo"]["late"]) == (2, 1)


MACHINES = "--machine", "saw", "--machine", "press,speed=2", "--needs-column", "on", "--after-column", "after"


def test_a_successor_runs_on_its_own_machine_at_that_speed():
    table = (
        "id,arrival,duration,deadline,on,after\npress,0,8,8,press,cut\ncut,0,4,4,saw,\n"
        "again,20,8,24,press,cut\npaint,30,1,99,booth,\n"
    )
    report = counts(table, *MACHINES, "--id-column", "id")
    for name in ("admitd", "fifo"):
        assert (report[name]["on_time"], report[name]["rejected"]) == (3, {"no_machine": 1})


def test_a_stopped_job_cancels_its_successor():
    table = "id,arrival,duration,actual,deadline,time limit,on,after\n"
    table += "cut,0,4,9,50,5,saw,\npress,0,8,8,99,,press,cut\n"
    report = counts(table, *MACHINES, "--id-column", "id")
    for name in ("admitd", "fifo"):
        assert (report[name]["stopped"], report[name]["cancelled"], report[name]["broken"]) == (1, 1, 2)


def test_value_on_time_is_shown():
    table = "arrival,duration,deadline,value\n0,8,8,4200\n0,1,8,90\n0,1,8,80\n"
    assert counts(table, "--value-column", "value")["admitd"]["value"] == 170
    assert "4,200.00" in simulate(table, "--maximize", "value").stdout


def test_each_tenants_time_is_shown_beside_its_share():
    table = "arrival,duration,deadline,tenant\n" + "0,1,100,a\n" * 100 + "0,1,100,x\n0,1,100,y\n" * 5
    assert counts(table, "--share", "a=3")["tenants"] == {
        "a": {"offered": 100, "accepted": 90, "share": 0.75},
        "*": {"offered": 10, "accepted": 10, "share": 0.25},
    }
    rows = [line.split() for line in simulate(table, "--share", "a=3").stdout.splitlines()]
    assert ["*", "10", "s", "10", "s", "10.0%", "25.0%"] in rows


@pytest.mark.parametrize(("actual", "suggested"), [(1, True), (3, False)])
def test_learned_estimates_are_suggested_where_they_gain(actual, suggested):
    table = "arrival,duration,actual,due in\n" + "".join(
        f"{4 * (n // 4)},3,{actual},4.5\n" for n in range(200)
    )
    assert ("--estimates learned" in simulate(table).stdout) == suggested


def test_a_stage_takes_its_deadline_from_its_successor_and_rows_are_named_by_number():
    table = "arrival,duration,due in,after\n5,4,,\n5,4,8,1\n0,1,1,\n"
    report = counts(table, "--after-column", "after")
    assert report["admitd"]["on_time"] == report["fifo"]["on_time"] == 3
