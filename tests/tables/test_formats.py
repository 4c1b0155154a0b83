"""Every way of saving one table gives the same jobs."""

import json
from datetime import date, datetime, time, timedelta

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from admitd.core.errors import InputError
from admitd.tables import Hints, Notes, read
from tests.tables.making import workbook

CLEAN = "id,duration,deadline\nSüd,1.5,4\n007,2,9\n"
JOBS = {"Süd": (1.5, 4), "007": (2, 9)}
RECORDS = [{"id": name, "duration": duration, "deadline": due} for name, (duration, due) in JOBS.items()]
LINES = "".join(json.dumps(record) + "\n" for record in RECORDS)
ROWS = [["id", "duration", "deadline"], ["Süd", 1.5, 4], ["007", 2, 9]]
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]

FORMS = {
    **{encoding: CLEAN.encode(encoding) for encoding in ENCODINGS},
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "crcrlf": CLEAN.replace("\n", "\r\r\n"),
    "dos end": CLEAN + "\x1a",
    "nul padding": CLEAN.replace("Süd", "Süd\0\0"),
    "tabs": CLEAN.replace(",", "\t"),
    "semicolons": CLEAN.replace(",", ";").replace(".", ","),
    "declared": "sep=;\n" + CLEAN.replace(",", ";"),
    "spaces": CLEAN.replace(",", " "),
    "aligned": "Job no   Processing time   Due date\nSüd      1.5               4\n007      2       9\n",
    "markdown": "| id | duration | deadline |\n|---|--:|---|\n| Süd | 1.5 | 4 |\n| 007 | 2 | 9 |\n",
    "fenced": f"```csv\n{CLEAN}```\n",
    "padded quotes": 'id, duration, deadline\n "Süd" , "1,5" , 4\n="007",2 ,9',
    "title": "Orders, week 12\nDeadline:,Friday\n,,\n\n" + CLEAN,
    "comments": "# exported\n" + CLEAN.replace("007", "# old,1,1\n007"),
    "joined": "id,duration,deadline\nSüd,1.5,4\n\ufeffid,duration,deadline\n007,2,9\n",
    "footer": CLEAN + "\nPrinted on Monday\n",
    "total": CLEAN + "Total,3.5,\n",
    "total of all": CLEAN + "Total,3.5,13\n",
    "index column": ",id,duration,deadline\n0,Süd,1.5,4\n1,007,2,9\n",
    "last commas": CLEAN.replace("\n", ",,\n"),
    "short rows": CLEAN.replace("deadline", "deadline,remark"),
    "units row": "id,duration,deadline\n,[ms],s\nSüd,1500,4\n007,2000,9\n",
    "json": json.dumps(RECORDS, indent=2),
    "json utf-16": json.dumps(RECORDS).encode("utf-16"),
    "json comment": "// exported\n" + json.dumps(RECORDS),
    "json wrapped": json.dumps({"plant": "A", "orders": RECORDS}),
    "json batch": json.dumps({"id": "b", "jobs": RECORDS}),
    "json rows": json.dumps(ROWS),
    "json split": json.dumps({"columns": ROWS[0], "index": [0, 1], "data": ROWS[1:]}),
    "json columns": json.dumps({column[0]: column[1:] for column in zip(*ROWS, strict=True)}),
    "json by id": json.dumps({name: {"duration": p, "deadline": d} for name, (p, d) in JOBS.items()}),
    "json lines": LINES,
    "json lines spaced": "\ufeff" + LINES.replace("\n", "\r\n\r\n"),
}


@pytest.mark.parametrize("form", FORMS)
def test_same_jobs(solve, form):
    assert solve.jobs(FORMS[form]) == JOBS


def test_what_is_skipped_or_assumed_is_said(solve):
    assert "row 4" in solve.notes(FORMS["total of all"])
    assert "row 5" in solve.notes(FORMS["footer"])
    assert "Windows-1252 (--encoding)" in solve.notes(FORMS["cp1252"])
    assert "not used: 'plant'" in solve.notes(FORMS["json wrapped"])


def test_a_job_may_be_called_total(solve):
    assert solve.jobs(CLEAN + "Total,1,20\n") == JOBS | {"Total": (1, 20)}


def test_another_code_page(solve):
    assert "Łódź" in solve.jobs(CLEAN.replace("Süd", "Łódź").encode("cp1250"), "--encoding", "cp1250")


def test_a_table_with_no_header_is_mapped_by_number(solve):
    table = "Süd;1,5;4\n007;2;9\n"
    assert "no header row" in solve.error(table)
    assert solve.jobs(table, "--id-column", "1", "--duration-column", "2", "--deadline-column", "3") == JOBS


def test_workbook_finds_its_sheet(solve):
    book = workbook(About=[["Orders", "2027"]], Jobs=[["Week 12"], [], *ROWS], hidden=ROWS[:2])
    assert solve.jobs(book) == JOBS
    assert "'Jobs'" in solve.notes(book)


def test_workbook_with_two_tables_needs_a_choice(solve):
    book = workbook(March=ROWS[:2], April=ROWS)
    assert "'March', 'April'; choose with --sheet" in solve.error(book)
    assert solve.jobs(book, "--sheet", "april") == JOBS
    assert "'March', 'April'" in solve.error(book, "--sheet", "May")


def test_workbook_cells_keep_their_types(solve):
    rows = [
        ["Order", "Duration", "Due"],
        [17, time(1, 30), datetime.fromisoformat("2027-03-01 10:00")],
        [18, timedelta(hours=26), datetime.fromisoformat("2027-03-04 00:00")],
    ]
    start = datetime.fromisoformat("2027-03-01 00:00Z").timestamp()
    assert solve.jobs(workbook(A=rows), "--start", "2027-03-01") == {
        "17": (5400, start + 10 * 3600),
        "18": (26 * 3600, start + 72 * 3600),
    }
    days = workbook(A=[rows[0], ["a", 1.234, date(2027, 3, 1)]])
    assert solve.jobs(days, "--start", "2027-03-01") == {"a": (1.234, start + 24 * 3600)}


def test_workbook_rows_are_numbered_as_the_spreadsheet_does(solve):
    assert "row 6, 'duration'" in solve.error(workbook(A=[[], [], *ROWS, ["c", "soon", 1]]))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "it is empty"),
        (CLEAN + "c,1,5,7\n", "row 4 has more cells"),
        (CLEAN + "c\n", "row 4, 'duration': it is empty"),
        (CLEAN + ",1,2\n", "row 4, 'id': it has no id"),
        ('id,duration,deadline,note\na,1,2,"open\nb,1,3,x\n', "row 2: a quotation mark"),
        (CLEAN.encode() + b"\xe4,1,9\n", "line 4 is not valid UTF-8"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\x0dIHDR\0\0\x01", "not text"),
        (b"PK\x03\x04 cut short", "cannot be read as a workbook"),
        (LINES + '{"id": 3', "line 3, column 9"),
        (LINES + '{"id": 3}', "line 3, 'duration'"),
        ('[{"duration": 1, "deadline": 2},]', "comma"),
        ('[{"duration": 1, "duration": 2}]', "'duration' comes twice"),
        ('[{"duration": NaN, "deadline": 2}]', "item 1, 'duration'"),
        ('[{"duration": true, "deadline": 2}]', "item 1, 'duration'"),
        ('[{"duration": 1e999999, "deadline": 2}]', "over 130 years"),
        ('[{"id": "\\ud800", "duration": 1, "deadline": 2}]', "not text"),
        ('{"duration": [1, 2], "deadline": [3]}', "differ in length"),
        ('{"id": "b", "dryrun": true, "jobs": []}', "unknown field 'dryrun'"),
        pytest.param("[" * 100_000, "nested too deeply", id="deep"),
    ],
)
def test_a_broken_file_says_where(solve, content, cause):
    assert cause in solve.error(content)


PIECES = st.sampled_from(
    [
        *',;\t|"\n\r :./-+[]{}#\0',
        "",
        "1",
        "99",
        "2027",
        "1e9",
        "1e400",
        "h",
        "T",
        "Z",
        "pm",
        "mar",
        "²",
        "٣",
        "null",
    ]
)


@settings(max_examples=400)
@given(st.sampled_from([form for form in FORMS.values() if isinstance(form, str)]), st.data())
def test_a_damaged_file_is_read_or_refused(text, data):
    for _ in range(data.draw(st.integers(1, 3))):
        place = data.draw(st.integers(0, len(text)))
        text = text[:place] + "".join(data.draw(st.lists(PIECES, max_size=6))) + text[place + 1 :]
    try:
        table = read(text.encode(), Hints(), Notes())
    except InputError:
        return
    ids = getattr(table, "ids", None) or []
    assert len(set(ids)) == len(ids)
