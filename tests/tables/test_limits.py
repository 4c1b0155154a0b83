"""A file that is too large, or has absurd numbers, is refused early and clearly."""

import random
import tracemalloc
from itertools import count

import pytest

from admitd.core.errors import InputError
from admitd.tables import Hints, Notes, archives, documents, read, rows
from admitd.tables.grid import Grid
from admitd.tables.jobs import JOBS
from admitd.tables.table import Table
from tests.tables.making import SHEET, START, unzipped, workbook, zipped

ROWS = [["id", "hours", "due"], ["a", 1, "9h"]]


def test_the_reading_stops_at_the_limit(monkeypatch):
    monkeypatch.setattr(rows, "_MOST_JOBS", 1000)
    numbers = count(1)
    endless = ((number, ["1", "9"] if number > 1 else ["p", "d"]) for number in numbers)
    with pytest.raises(InputError, match="over 1,000 jobs"):
        Table(Grid(endless, "text"), JOBS, Hints(), Notes())
    assert next(numbers) < 2000


@pytest.mark.parametrize("form", ["[%s", '{"jobs": [%s', '{"p": [%s', "lines"])
def test_json_is_refused_before_its_end_is_seen(solve, monkeypatch, form):
    monkeypatch.setattr(documents, "_MOST_ITEMS", 100)
    item = '{"p": 1, "d": 9}'
    text = f"{item}\n" * 200 if form == "lines" else form % (f"{item}," * 200)
    assert "jobs; split it" in solve.error(text + "not JSON")


def test_json_within_the_limit_may_hold_long_lists_as_data(solve, monkeypatch):
    monkeypatch.setattr(documents, "_MOST_ITEMS", 100)
    assert solve.jobs(f'{{"jobs": [{{"p": 1.5, "d": 9, "data": {[0] * 200}}}]}}') == {"1": (1.5, 9)}


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        pytest.param("p,d\n1,9" + "," * 20_000, "16,384 columns", id="wide"),
        pytest.param("p,d\n1,9\n" + "x" * 17_000_000, "characters on one line", id="long"),
    ],
)
def test_a_row_has_bounds(solve, content, cause):
    assert cause in solve.error(content)


@pytest.mark.parametrize("stray", [" ", "x"])
@pytest.mark.parametrize("cell", ["Z1048576", "XFD1048576"])
def test_a_far_cell_costs_nothing(cell, stray):
    content = workbook(lambda book: book["A"].__setitem__(cell, stray), A=ROWS)
    tracemalloc.start()
    try:
        assert read(content, Hints(), Notes()).ids == ["a"]
        assert tracemalloc.get_traced_memory()[1] < 20 * 2**20
    finally:
        tracemalloc.stop()


def test_a_workbook_that_unpacks_to_too_much(solve, monkeypatch):
    parts = unzipped(workbook(A=ROWS))
    parts[SHEET] = parts[SHEET].replace("<sheetData>", "<sheetData>" + " " * 17_000_000)
    assert "characters in one row" in solve.error(zipped(parts))
    monkeypatch.setattr(archives, "_MOST_UNPACKED_BYTES", 2**20)
    assert "when it is unpacked" in solve.error(zipped(parts))


@pytest.mark.parametrize("code", ["[h]:mm", "h:mm", "yyyy-mm-dd", "General"])
@pytest.mark.parametrize("number", [1e9, 1e300, -1e300])
def test_a_huge_number_in_a_workbooks_time_cell(solve, number, code):
    def edit(book):
        book["A"].cell(2, 2, number).number_format = code

    assert "row 2, 'hours'" in solve.error(workbook(edit, A=ROWS))


@pytest.mark.parametrize(
    "cell", ["1e999", "9" * 99, "9" * 5000, "9" * 90 + "w", "9" * 90 + ":00", "P" + "9" * 50 + "D"]
)
@pytest.mark.parametrize("flags", [[], START, ["--deadline-unit", "date"]])
def test_a_huge_number_in_text(solve, cell, flags):
    assert "row 2" in solve.error(f"p,d\n{cell},9\n", "--unit", "h", *flags)
    assert "row 2" in solve.error(f"p,d\n1,{cell}\n", "--unit", "h", *flags)


def test_a_damaged_workbook_is_read_or_refused():
    draw, parts, refused = random.Random(5), unzipped(workbook(A=ROWS)), 0
    names = [SHEET, SHEET, "xl/workbook.xml", "xl/styles.xml", "xl/_rels/workbook.xml.rels"]
    for _ in range(200):
        name = draw.choice(names)
        place = draw.randrange(len(parts[name]))
        part = (
            parts[name][:place]
            + draw.choice(["", "-", "99999999999", "x", "e999"])
            + parts[name][place + 1 :]
        )
        try:
            read(zipped(parts | {name: part}), Hints(), Notes())
        except InputError:
            refused += 1
    assert 0 < refused < 200
