"""Tables in the shapes that trackers, planners and workshops export."""

from datetime import date

import pytest

from tests.tables.making import START, unix, workbook

BY_NUMBER = ["--duration-column", "1", "--deadline-column", "2"]


def beside(titles, *cells):
    return f"Hours;Due;{titles}\n" + "".join(f"2;2027-03-09;{cell}\n" for cell in cells)


@pytest.mark.parametrize(
    ("table", "warning"),
    [
        (beside("List Name", "Doing", "Done"), "still to do"),
        (beside("Section/Column", "Ideen", "Erledigt"), "still to do"),
        (beside("Due Complete", "false", "true"), "still to do"),
        (beside("Archived", "false", "true"), "still to do"),
        (beside("Active", "Yes", "No"), "still to do"),
        (beside("Ready", "no"), "still to do"),
        (beside("% abgeschlossen", "100%"), "still to do"),
        (beside("Avancement", "100%"), "still to do"),
        (beside("Outline Level", 1, 2), "beside its own parts"),
        (beside("Poste de charge", "Tour", "Fraise"), "one resource"),
        (beside("Macchina", "T", "F"), "one resource"),
        (beside("PARTITION", "gpu", "cpu"), "one resource"),
        (beside("Fecha de inicio", "2027-03-02"), "--not-before-column"),
        (beside("Eckstarttermin", "02.03.2027"), "--not-before-column"),
        (beside("Start", "2027-03-01 08:01"), "--not-before-column"),
        (beside("Start", "01/02/2027"), "--not-before-column"),
        (beside("Custom field (Start date)", "02/Mar/27 12:00 AM"), "--not-before-column"),
        (beside("Inward issue link (Blocks)", "WEB-2"), "one another"),
        (beside("Prédécesseurs", "OF1"), "one another"),
        (beside("Temps de réglage (h)", 1), "set-up time"),
        (beside("Priorità", 1, 2), "--priority-column"),
        (beside("状態", "完了", "未着手"), "cannot read such titles"),
        (beside("Hours left", 1), "from 'Hours', but could be"),
        (beside("TIME_LIMIT", "2:00:00"), "from 'Hours', but could be"),
        ("Length (m),Cutting (h),Due\n24,3,2027-03-09", "from 'Cutting (h)', but could be"),
        ("Qty Ordered,Cycle Time (s),Due\n5000,45,2027-03-09", "not multiplied"),
        ("Qty,Run Time (min/ea),Due\n5000,4,2027-03-09", "not multiplied"),
        ("Hours,Due\n0,2027-03-09\n2,2027-03-09", "1 job with no duration"),
        ("Hours,Due week\n2,10", "weeks after --start"),
        ("Hours,Days past deadline\n2,10", "days after --start"),
        ("Hours,Due\n2,27-03-02", "is read as 2002"),
    ],
)
def test_one_warning_says_what_could_change_the_answer(solve, table, warning):
    [line] = solve.warnings(table, *START).splitlines()
    assert warning in line


@pytest.mark.parametrize(
    ("table", "flags"),
    [
        (beside("Status", "In Progress", "Backlog", "Released", "in Arbeit", "À faire"), []),
        (beside("Start date", "2027-02-20", "2027-03-01", "2027-03-01 08:00", ""), []),
        (beside("Ready;Release notes;Width (m);Hours spent", "yes;a;2;0", "yes;b;3;"), []),
        (beside("Σ Time Spent", 0, 7200), []),
        (beside("List Name", "Doing", "Done"), ["--where", "List Name!=Done"]),
        (beside("状態;顧客", "完了;a", "未着手;b", "未着手;c"), ["--where", "状態=未着手"]),
        (beside("Hours left", 1), ["--duration-column", "Hours"]),
        ("Qty,Cycle Time (s),Due\n1,45,2027-03-09", []),
        ("Hours,Due week\n2,10", ["--deadline-unit", "w"]),
        ("Hours,Due (weeks)\n2,10", []),
        ("Hours,Due\n2,27-03-02", ["--date-order", "ymd"]),
    ],
)
def test_what_the_cells_or_a_flag_settle_gets_none(solve, table, flags):
    assert solve.warnings(table, *START, *flags) == ""


def test_columns_of_one_kind_share_a_warning(solve):
    [line] = solve.warnings(
        beside("Status;Resolution;Resolved", "Done;Fixed;2027-02-01"), *START
    ).splitlines()
    assert "'Status' is not honoured, nor is 'Resolution', 'Resolved'" in line


def test_units_in_another_script_are_not_taken_for_seconds_silently(solve):
    assert "read as seconds" in solve.warnings("作業時間;納期日数\n20;1\n", *BY_NUMBER)


def test_a_second_table_at_the_side_is_not_dropped_silently(solve):
    assert "only one table" in solve.warnings("p,d,,p,d\n1,9,,2,9\n", *BY_NUMBER)


def test_a_rate_is_no_duration(solve):
    assert "found no duration" in solve.error("$/hour,Due (h)\n20,99\n")


def test_a_german_plan(solve):
    jobs = solve.jobs("Dauer;Termin\n1 Tag;Fr 05.03.27 14:00 Uhr\n", *START)
    assert jobs == {"1": (86_400, unix("2027-03-05 14:00Z"))}


def test_where_warns_of_the_rows_under_a_merged_cell(solve):
    rows = [["p", "d", "machine"], [1, 9, "lathe"], [1, 9], [1, 9, "mill"]]
    book = workbook(lambda book: book["A"].merge_cells("C2:C3"), A=rows)
    assert "merged cell" in solve.warnings(book, "--where", "machine=lathe")
    assert "merged cell" not in solve.warnings(book, "--where", "machine=lathe", "--where", "machine=")


def test_a_date_in_a_thai_built_in_format(solve):
    def edit(book):
        book["A"]["B2"]._style.numFmtId = 81

    book = workbook(edit, A=[["hours", "due"], [1, date(2027, 3, 2)]])
    assert solve.jobs(book, *START)["1"][1] == unix("2027-03-03 00:00Z")
