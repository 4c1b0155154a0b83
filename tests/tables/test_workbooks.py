"""What a workbook knows that CSV does not: errors, formats and hidden rows."""

import io
import re
from datetime import date, datetime, time, timedelta

import pytest
from openpyxl.cell.rich_text import CellRichText, TextBlock
from openpyxl.cell.text import InlineFont
from openpyxl.utils.datetime import CALENDAR_MAC_1904
from python_calamine import CalamineWorkbook

from admitd.tables import ods, xlsx
from admitd.tables.archives import ZippedXml, as_clock
from tests.tables.making import SHEET, START, unix, unzipped, workbook, zipped

ROWS = [["id", "hours", "due (h)", "value"], ["a", 1, 9, 1], ["b", 2, 9, 1]]
NAMESPACES = " ".join(
    f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
    for name in ("office", "table", "text", "style")
)


def edited(old, new, content=None):
    parts = unzipped(content or workbook(A=ROWS))
    parts[SHEET], changes = re.subn(old, new, parts[SHEET])
    assert changes
    return zipped(parts)


def ods_cell(value):
    if isinstance(value, str) and value.startswith("<"):
        return value
    if isinstance(value, str):
        return f'<table:table-cell office:value-type="string"><text:p>{value}</text:p></table:table-cell>'
    return f'<table:table-cell office:value-type="float" office:value="{value}"/>'


def ods_row(cells, attributes=""):
    blank = '<table:table-cell table:number-columns-repeated="16000"/>'
    return f"<table:table-row {attributes}>{''.join(map(ods_cell, cells))}{blank}</table:table-row>"


def ods_book(*rows):
    about = f'<table:table table:name="About">{ods_row(["Orders"])}</table:table>'
    body = f'{about}<table:table table:name="Jobs">{"".join(rows)}</table:table>'
    content = (
        f'<office:document-content {NAMESPACES} xmlns:calcext="urn:calcext"><office:body><office:spreadsheet>'
        f"{body}</office:spreadsheet></office:body></office:document-content>"
    )
    parts = {"mimetype": "application/vnd.oasis.opendocument.spreadsheet", "META-INF/manifest.xml": "<a/>"}
    return zipped(parts | {"content.xml": content})


def by_calamine(content):
    def cell(value):
        if isinstance(value, timedelta):
            return as_clock(value)
        return value.isoformat() if isinstance(value, date | time) else value

    rows = CalamineWorkbook.from_filelike(io.BytesIO(content)).get_sheet_by_name("Jobs").to_python(False)
    return {
        (row, at): cell(value)
        for row, cells in enumerate(rows, 1)
        for at, value in enumerate(cells)
        if value != ""
    }


def by_admitd(reader, content):
    [sheet] = [sheet for sheet in reader.sheets(ZippedXml(content)) if sheet.name == "Jobs"]
    return {(row, at): value for row, cells in sheet.rows() for at, value in enumerate(cells) if value != ""}


@pytest.mark.parametrize("is_1904", [False, True])
def test_xlsx_values_agree_with_calamine(is_1904):
    def edit(book):
        book.epoch = CALENDAR_MAC_1904 if is_1904 else book.epoch
        for column, code in enumerate(
            ['0.0 "days"', "0.00\\h", "[Red]0.0", "0.0E+00", "0%", "#,##0 [$USD]"], 1
        ):
            book["Jobs"].cell(9, column, 1.5).number_format = code
        book["Jobs"]["AB10"] = CellRichText("two ", TextBlock(InlineFont(b=True), "fonts"))

    moment = datetime.fromisoformat("2027-03-01 10:20:30")
    rows = [[], ["a & <b>", None, 1e-7, 3, True], [moment, moment.date(), time(10, 5), timedelta(hours=26.5)]]
    content = workbook(edit, About=[["x"]], Jobs=rows)
    assert len(by_calamine(content)) == 15
    assert by_admitd(xlsx, content) == by_calamine(content)


def test_ods_values_agree_with_calamine():
    cells = [
        'two<text:s text:c="2"/><text:span>words</text:span>',
        '<table:table-cell table:number-columns-repeated="2"/>',
        '<table:table-cell office:value-type="float" office:value="1.5" table:number-columns-repeated="2"/>',
        '<table:table-cell office:value-type="date" office:date-value="2027-03-01T10:20:30"/>',
        '<table:table-cell office:value-type="time" office:time-value="PT10H05M00S"/>',
    ]
    content = ods_book(
        ods_row([], 'table:number-rows-repeated="3"'), ods_row(cells, 'table:number-rows-repeated="2"')
    )
    assert len(by_calamine(content)) == 10
    assert by_admitd(ods, content) == by_calamine(content)


def test_ods_shows_its_hidden_rows_and_errors(solve):
    rows = [ods_row(ROWS[0]), ods_row(ROWS[1], 'table:visibility="filter"'), ods_row(ROWS[2])]
    book = ods_book(*rows, ods_row([], 'table:number-rows-repeated="1048000"'))
    assert "1 hidden row" in solve.warnings(book)
    assert list(solve.jobs(book, "--skip-hidden")) == ["b"]
    error = '<table:table-cell office:value="0" calcext:value-type="error">'
    error += "<text:p>#N/A</text:p></table:table-cell>"
    assert "cell B4 holds '#N/A'" in solve.error(ods_book(*rows, ods_row(["c", error, 9])))


def test_ods_tells_midnight_from_a_date_with_no_time(solve):
    cell = '<table:table-cell office:date-value="{}"><text:p>{}</text:p></table:table-cell>'
    shown = [("2027-03-02", "2.3.27 0:00"), ("2027-03-02", "2.3.27"), ("2027-03-02T09:00:00", "2.3.27 9:00")]
    book = ods_book(ods_row(["hours", "due"]), *(ods_row([1, cell.format(*due)]) for due in shown))
    assert solve.jobs(book, *START) == {
        "1": (3600, unix("2027-03-02 00:00Z")),
        "2": (3600, unix("2027-03-03 00:00Z")),
        "3": (3600, unix("2027-03-02 09:00Z")),
    }


def test_ods_keeps_the_blanks_within_a_cell(solve):
    book = ods_book(ods_row(ROWS[0]), ods_row(["a<text:tab/>b<text:line-break/>c", 1, 9]))
    assert list(solve.jobs(book)) == ["a\tb\nc"]


def test_xlsx_as_other_programs_write_it(solve):
    jobs = solve.jobs(workbook(A=ROWS))
    assert solve.jobs(edited(r' r="\w+"', "")) == jobs
    prefixed = edited(r"<(/?)(?=\w)", r"<\1x:", edited("xmlns=", "xmlns:x="))
    assert solve.jobs(prefixed) == jobs
    parts = unzipped(edited(r't="inlineStr"><is><t>a</t></is>', 't="s"><v>1</v>'))
    parts["xl/SharedStrings.xml"] = "<sst><si><t/></si><si><t>a</t><rPh><t>ei</t></rPh></si></sst>"
    assert solve.jobs(zipped({name.replace("/", "\\"): part for name, part in parts.items()})) == jobs
    assert solve.jobs(edited(r'(r="B2"[^>]*>)', r"\1<f>3-2</f>")) == jobs


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        (["c", 1, 9, "#N/A"], "cell D4 holds '#N/A'"),
        (["#N/A"] * 4, "cell B4 holds '#N/A'"),
        (["#REF!", 1, 9], "cell A4 holds '#REF!'"),
        (["c", 1, "=C2"], "cell C4 holds the formula '=C2' with no saved result"),
    ],
)
def test_an_error_is_named_with_its_cell(solve, row, cause):
    assert cause in solve.error(workbook(A=[*ROWS, row]))


def test_a_formula_saved_as_0_for_want_of_a_calculator_is_refused(solve):
    assert "no saved result" in solve.error(edited(r'(r="B2"[^>]*>)<v>1', r"\1<f>3-2</f><v>0"))


def test_an_error_in_a_column_that_is_not_used_is_harmless(solve):
    assert list(solve.jobs(workbook(A=[ROWS[0], [*ROWS[1], "#N/A"]]))) == ["a"]


def test_dates_saved_as_their_midnight_end_their_day_with_a_warning(solve):
    book = workbook(A=[["hours", "due"], [1, datetime.fromisoformat("2027-03-02")]])
    assert solve.jobs(book, *START)["1"][1] == unix("2027-03-03 00:00Z")
    assert "--day-ends 00:00" in solve.warnings(book, *START)
    assert solve.jobs(book, *START, "--day-ends", "00:00")["1"][1] == unix("2027-03-02 00:00Z")


def test_a_date_and_its_time_in_two_cells(solve):
    book = workbook(A=[["hours", "Due date", "Due time"], [1, date(2027, 3, 2), time(9, 30)]])
    assert solve.jobs(book, *START)["1"][1] == unix("2027-03-02 09:30Z")


def test_hidden_rows_can_be_left_out_only_where_they_show(solve):
    assert "only xlsx and ods" in solve.error("p,d\n1,2\n", "--skip-hidden")


def test_a_hidden_column_is_not_guessed_in_silence(solve):
    book = workbook(lambda book: book["A"].column_dimensions.group("B", "B", hidden=True), A=ROWS)
    columns = '<table:table-column/><table:table-column table:visibility="collapse"/>'
    for content in (book, ods_book(columns, *map(ods_row, ROWS))):
        assert solve.warnings(content).endswith("from 'hours', which is hidden (--duration-column)")
        assert solve.warnings(content, "--duration-column", "hours") == ""


@pytest.mark.parametrize("number", ["NaN", "INF", "-inf", "1e999"])
@pytest.mark.parametrize("column", range(1, 4))
def test_a_number_that_is_none_is_named(solve, number, column):
    cell = f'<table:table-cell office:value-type="float" office:value="{number}"/>'
    row = [*ROWS[1][:column], cell, *ROWS[1][column + 1 :]]
    assert "row 2" in solve.error(ods_book(ods_row(ROWS[0]), ods_row(row)))
    assert "row 2" in solve.error(edited(rf'(r="{"ABCD"[column]}2"[^>]*><v>)\d', rf"\g<1>{number}"))


def with_format(code):
    return workbook(lambda book: setattr(book["A"]["B2"], "number_format", code), A=ROWS)


WIDE = '<table:table-cell office:value="1" table:number-columns-repeated="{}"/>'


@pytest.mark.parametrize(
    "make",
    [
        lambda: ods_book(ods_row(ROWS[0]), ods_row(ROWS[1], 'table:number-rows-repeated="-1"')),
        lambda: ods_book(ods_row(ROWS[0]), ods_row(["a", WIDE.format(-1), 1, 9])),
        lambda: ods_book(
            ods_row(ROWS[0]), ods_row([WIDE.format(16_000)], 'table:number-rows-repeated="999999"')
        ),
        lambda: ods_book(ods_row(ROWS[0]), *[ods_row([WIDE.format(16_000)])] * 50),
        lambda: edited(r't="inlineStr"><is><t>a</t></is>', 't="s"><v>-1</v>'),
        lambda: edited('<row r="3"', '<row r="-3"'),
        lambda: with_format("[" * 200_000),
    ],
)
def test_damage_is_refused(solve, make):
    assert "cannot be read as a workbook" in solve.error(make())
