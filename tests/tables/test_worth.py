"""`solve` says what the accepted jobs are worth, and when counting them loses money."""

import json

import admitd
from admitd import Job

ORDERS = 'Order,Hours,Due (h),{}\nbig,8,8,"$4,200.00"\nsmall,1,8,$90.00\ntiny,2,8,$45.50\n'


def test_counting_says_what_it_loses(solve):
    result = solve.run(ORDERS.format("Value"))
    assert result.stdout.splitlines()[1] == "The accepted jobs are worth 135.50 of the 4,335.50 offered."
    assert "worth 135.50; --maximize value would take jobs worth 4,200" in result.stderr
    assert "note: the accepted jobs are worth 135.50" in solve.notes(ORDERS.format("Value"), "--json")


def test_prices_are_found_without_changing_the_decision(solve):
    table = ORDERS.format("Price ($)")
    assert "--value-column 'Price ($)' --maximize value would take" in solve.warnings(table)
    assert solve.warnings(table, "--value-column", "0") == ""
    assert solve.warnings(table.replace("$45.50", "ask")) == ""
    result = solve.run(table, "--maximize", "value")
    assert "worth 4,200 of the 4,335.50 offered. No choice is worth more.\n" in result.stdout
    assert "warning" not in result.stderr


def test_no_warning_where_counting_loses_nothing(solve):
    assert solve.warnings(ORDERS.format("Value").replace("4,200", "100")) == ""
    assert solve.warnings(ORDERS.format("Value"), "--rules", "1") == ""


def test_value_with_no_values(solve):
    assert "every job is worth 1" in solve.warnings("p,d\n1,2\n", "--maximize", "value")


def test_the_library_maximizes_value():
    jobs = [Job("big", 8, 8, value=4200), Job("small", 1, 8, value=90)]
    assert [job.id for job in admitd.solve(jobs, maximize="value").accepted] == ["big"]


def test_shares_read_a_column_called_tenant_and_say_when_there_is_none(solve):
    rows = "".join(f"{name}{n},1,10,{name}\n" for name in "ab" for n in range(10))
    shares = ("--share", "a=1", "--share", "b=4")
    decision = json.loads(solve.run(f"id,duration,deadline,Tenant\n{rows}", *shares, "--json").stdout)
    assert sorted(job["id"][0] for job in decision["accepted"]) == [*"aabbbbbbbb"]
    assert "--share: no job has a tenant" in solve.warnings(f"id,duration,deadline,team\n{rows}", *shares)
