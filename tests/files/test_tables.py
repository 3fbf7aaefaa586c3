import io
import zipfile
from datetime import date

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from openpyxl.xml.constants import SHEET_MAIN_NS

from doeservice.files import workbook as workbooks
from doeservice.files.errors import FileError
from doeservice.files.options import ReadingOptions
from doeservice.files.runs import read_runs
from doeservice.files.tables import read_numbers, read_table
from doeservice.files.values import LevelReader
from doeservice.files.writing import Table
from tests.support.files import rows_of, workbook

NAMES = ["flow rate", "wait"]
EXPECTED = [[0.5, 1234.5], [2.0, -0.001]]
PLAIN = "flow rate,wait\n0.5,1234.5\n2,-0.001\n"


def read(content, names=NAMES, **options):
    content = content.encode() if isinstance(content, str) else content
    return [list(row.values()) for row in read_numbers(content, names, ReadingOptions(**options))]


def edited(content, old, new):
    """A workbook with its XML changed, as other programs would have written it."""
    with zipfile.ZipFile(io.BytesIO(content)) as source:
        parts = {name: source.read(name) for name in source.namelist()}
    assert any(old in part for part in parts.values())
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, part in parts.items():
            archive.writestr(name, part.replace(old, new))
    return file.getvalue()


SAME = {
    "bom": PLAIN.encode("utf-8-sig"),
    "unicode text": PLAIN.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": PLAIN.encode("utf-16-le"),
    "code page": "flow rate;wait;Größe\n0,5;1234,5;é\n2;-0,001;ü\n".encode("cp1252"),
    "old line ends": PLAIN.replace("\n", "\r"),
    "thousands points": "flow rate;wait\n0,5;1.234,5\n2;-1,0E-03\n",
    "thousands spaces": "flow rate;wait\n0,5;1\u202f234,5\n2;−0,001\n",
    "thousands commas": 'flow rate,wait\n.5,"1,234.5"\n+2.,-1D-3\n',
    "a mark for each column": 'flow rate,wait\n0.5,"1234,5"\n2,"-0,001"\n',
    "aligned": "flow rate     wait\n---------  -------\n      0.5   1234.5\n        2   -0.001\n",
    "aligned closely": " flow rate wait\n       0.5 1234.5\n         2 -0.001\n",
    "aligned commas": "flow_rate wait\n0,5 1234,5\n2 -0,001\n",
    "numpy": "# flow_rate wait\n5.0e-01 1.2345e+03\n2.0e+00 -1.0e-03\n",
    "row names": '"flow rate" "wait"\n"1" 0.5 1234.5\n"2" 2 -0.001\n',
    "row names and semicolons": '"flow rate";"wait"\n"1";0,5;1234,5\n"2";2;-0,001\n',
    "row names of a subset": '"flow rate","wait","z"\n"3",0.5,1234.5,\n"7",2,-0.001,\n',
    "all in quotes": '"n","flow rate","wait"\n"1","0.5","1234.5",\n"2","2","-0.001",\n',
    "numpy footer": "# flow_rate wait\n0.5 1234.5\n2 -0.001\n# end of the study\n",
    "markdown": "```\n| flow rate | wait |\n|---|--:|\n| 0.5 | 1234.5 |\n| 2 | -0.001 |\n```\n",
    "titles": f'"Queue" study, May\nresponse,wait\nrows,2\n\n{PLAIN}',
    "separator line": "sep=;\n" + PLAIN.replace(",", ";"),
    "two header rows": f"inputs,outputs\n{PLAIN}",
    "units": "flow rate,wait\n[m3/s],(min)\n0.5,1234.5\n2,-0.001\n",
    "no units": "flow rate,wait\n-,-\n0.5,1234.5\n2,-0.001\n",
    "bare units": "flow rate,wait\nm3/s,min\n0.5,1234.5\n2,-0.001\n",
    "units in the headings": "flow rate [m3/s],wait (min)\n0.5,1234.5\n2,-0.001\n",
    "gaps": "flow rate,wait,\n\n0.5,1234.5,\n  \n# a remark\n2,-0.001,\n,,\n",
    "names": ' WAIT , note,FlowRate\n1234.5, "a, b", 0.5\n-0.001,"c\nd",2',
    "joined": "flow rate,wait\n0.5,1234.5\nflow rate,wait\n2,-0.001\n",
    "no last remark": "flow rate,wait,note\n0.5,1234.5,fine\n2,-0.001\n",
    "xlsx": workbook([["Title"], [], [None, *NAMES], [date.max, "0,5", 1234.5], [1, 2, -0.001]]),
    "xlsx sheets": workbook([["About"], ["wait"]], [NAMES, *EXPECTED]),
    "xlsx of the wrong size": edited(workbook([NAMES, *EXPECTED]), b"A1:B3", b"A1:A1"),
    "xlsx of the largest size": edited(workbook([NAMES, *EXPECTED]), b"A1:B3", b"A1:XFD1048576"),
}


@pytest.mark.parametrize("form", SAME)
def test_the_same_table_in_many_forms(form):
    assert read(SAME[form]) == EXPECTED


@pytest.mark.parametrize("sign", "\t;,")
def test_a_separator_after_each_row_does_not_make_its_first_cell_a_row_name(sign):
    assert read("x,y,z\n1,5,7,\n2,6,8,\n".replace(",", sign), "xy") == [[1, 5], [2, 6]]


def test_fortran_leaves_the_letter_out_of_a_long_exponent():
    assert read("x y\n 0.1250-119 -1.2345+101\n", "xy") == [[1.25e-120, -1.2345e101]]


def test_truth_values_in_a_spreadsheets_language():
    assert read("x;y\nWAHR;FALSCH\nVRAI;FAUX\n", "xy") == [[1, 0], [1, 0]]
    assert LevelReader([False, True]).read("WAHR") is True
    assert LevelReader([True, "wahr"]).read("WAHR") == "wahr"


def test_empty_and_na_are_missing():
    marks = ["", "NA", "n/a", "NaN", "#N/A", "-", "null"]
    assert read("x,wait\n" + "".join(f"1,{mark}\n" for mark in marks), ["wait"]) == [[None]] * 7


def test_one_column_may_have_decimal_commas_and_a_title():
    assert read("Points for wait\nwait\n0,5\n1,25\n", ["wait"]) == [[0.5], [1.25]]


@pytest.mark.parametrize(
    ("rows", "by_itself", "with_point", "with_comma"),
    [
        ("1\t1,234", None, 1234, 1.234),
        ("0.5\t1,234", None, 1234, ...),
        ("0,5\t1,234", 1.234, ..., 1.234),
        ("0,5\t1.234", None, ..., 1234),
        ("1\t1.234", 1.234, 1.234, 1234),
        ("1\t1,234\n1\t5,678.5", 1234, 1234, ...),
        ("1\t1.234\n1\t1.000.000", 1234, ..., 1234),
        ("1\t1,234\n1\t0.5", None, 1234, ...),
        ("1\t0,234", 0.234, ..., 0.234),
        ("1;1.234", None, 1.234, 1234),
        ("0.5;1.234", 1.234, 1.234, ...),
    ],
)
def test_a_number_with_two_readings_needs_proof_or_an_option(
    rows, by_itself, with_point, with_comma
):
    text = ";".join(NAMES) + f"\n{rows}" if ";" in rows else "\t".join(NAMES) + f"\n{rows}"
    refusals = {
        None: r"Row 2, column 'wait'.*`decimal=point`.*`decimal=comma`",
        ...: "not a number with",
    }
    for decimal, expected in ((None, by_itself), ("point", with_point), ("comma", with_comma)):
        if expected in refusals:
            with pytest.raises(FileError, match=refusals[expected]):
                read(text, decimal=decimal)
        else:
            assert read(text, decimal=decimal)[0][1] == expected


FORMULA = workbook([NAMES, [1, "=A2*2"]])
REFUSED = {
    "flow rate,wait\n0,5,1,25": "Row 2 has 4 cells.*quotes",
    "flow rate,wait\n1,2,5\n2,3,5": "Row 2 has 3 cells.*decimal point",
    "flow rate,wait,\n1,1,234": "Row 2 has 3 cells",
    "flow rate,wait\n1,2\n3": "Row 3 has only 1 of the header's 2",
    "flow_rate wait cost\n1 2 3\n1   3": "Row 3 has only 2 of the header's 3",
    'flow rate,wait,note\n1,2,"a\n3,4,b': "Row 2 has a quote",
    "flow rate;wait\n1;0.5\n2;0,5": "Row 3, column 'wait'.*one way",
    "flow rate,wait\nin,out\nkg,min\n1,2": "Row 3.*holds units",
    "flow rate,wait,wait \n1,2,3": "Columns 2 and 3 are both headed 'wait'",
    "flow rate,waiting\n1,2": "no column 'wait'.*`rename=waiting=wait`",
    "flow rate,wait (minutes spent)\n1,2": r"`rename=wait \(minutes spent\)=wait`",
    "flow rate,wait\n1,12%": "share or a percentage",
    **{f"flow rate,wait\n1,{c}": "Row 2, column 'wait'" for c in ("inf", "1e999", "1_0", "10²")},
    "flow rate,wait\n1,1.5-120": "not a finite number",
    '{"observations": []}': "JSON",
    "\n \n": "empty",
    b"\xd0\xcf\x11\xe0\xa1\xb1": r"\.xls",
    workbook([NAMES, [1, 2]])[:900]: "not a whole xlsx",
    workbook([NAMES, [1, date(2026, 5, 1)]]): "Row 2, column 'wait' holds the date",
    workbook([NAMES, [1, "#DIV/0!"]]): "Row 2, column 'wait' has '#DIV/0!'",
    workbook([NAMES, [1, 2]], [NAMES, [3, 4]]): "'S1', 'S2' could each.*`sheet=S1`",
    FORMULA: "Row 2, column 'wait' holds a formula",
    edited(FORMULA, b"<v></v>", b"<v>0</v>"): "holds a formula",
}


@pytest.mark.parametrize(("content", "message"), REFUSED.items(), ids=REFUSED.values())
def test_what_is_wrong_is_refused_with_its_place(content, message):
    with pytest.raises(FileError, match=message):
        read(content)


def test_a_formula_gives_the_value_that_a_spreadsheet_saved():
    saved = edited(FORMULA, b' fullCalcOnLoad="1"', b"")
    assert read(edited(saved, b"<v></v>", b"<v>0</v>")) == [[1, 0]]
    assert read(edited(saved, b'<c r="B2">', b'<c r="B2" t="str">')) == [[1, None]]


def test_an_opendocument_file_is_named():
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
    with pytest.raises(FileError, match=r"\.ods"):
        read(file.getvalue())


def test_a_workbook_that_unpacks_past_the_limit_is_not_opened(monkeypatch):
    monkeypatch.setattr(workbooks, "MAX_UNPACKED_BYTES", 100_000)
    with pytest.raises(FileError, match="100,000 bytes once it is unpacked"):
        read(edited(FORMULA, b"<sheetData>", b"<sheetData>" + b" " * 100_000))


def test_a_row_number_that_no_sheet_has_is_not_counted_up_to(monkeypatch):
    monkeypatch.setattr(workbooks, "MAX_WORKBOOK_ROWS", 1_000)
    with pytest.raises(FileError, match="1,000 rows"):
        read(edited(FORMULA, b'<row r="2"', b'<row r="2000000000"'))


def test_options_say_what_was_meant():
    assert read(workbook([NAMES, [1, 2]], [NAMES, [3, 4]]), sheet="s2") == [[3, 4]]
    assert read(f"{PLAIN}Flow rate;Wait\n3;4", header_row=4, separator="semicolon") == [[3, 4]]
    assert read("a=b,wait,w\n1,2,3", rename=("a=b=flow rate", "wait=", "w=wait")) == [[1, 3]]
    with pytest.raises(FileError, match="Cannot rename by 'cost=wait'"):
        read(PLAIN, rename=("cost=wait",))
    with pytest.raises(FileError, match="no encoding 'zlib'"):
        read(PLAIN, encoding="zlib")


def test_names_that_differ_only_in_case_stay_apart():
    assert read("T,t\n1,2", ["t", "T"]) == [[2, 1]]
    with pytest.raises(FileError, match="no column 'ab', 'Ab'"):
        read("AB,c\n1,2", ["ab", "Ab"])


def test_a_netlogo_run_counts_once_however_many_steps_were_logged():
    rows = ["1,5,0,10", "2,5,0,20", "1,5,1,11", "2,5,1,21", "2,5,2,22", "1,6,0,30", "1,6,1,31"]
    text = "\n".join(["[run number],density,[step],wait", *rows])
    assert read(text, ["wait"]) == [[11], [22], [31]]
    assert "3 of 7 rows" in read_runs(text.encode(), ["wait"], ReadingOptions()).notes[0]


def test_levels_are_recognised_after_a_spreadsheet():
    reader = LevelReader(["NA", "01", 2.5, True, "Été", "a", "A"])
    cells = ["NA", 1, "1", "2,5", "TRUE", True, " e\u0301te\u0301", "A", "a"]
    assert list(map(reader.read, cells)) == ["NA", "01", "01", 2.5, True, True, "Été", "A", "a"]


AWKWARD = [
    "=1+1",
    "+a",
    "-1",
    "@x",
    "'=a",
    "''-",
    " =a",
    "\tb",
    " c ",
    'q"',
    "a;=b",
    "x\r\ny",
    "\x07",
    "a_x000D_b",
    "a_x005F_x000d_b",
    "_x000D\x01",
    "_x0041_",
    "box005F_",
]


@pytest.mark.parametrize("format", ["csv", "xlsx"])
def test_exported_text_is_no_formula_and_reads_back(format):
    table = Table(["=name", "n"], [[text, 1] for text in AWKWARD])
    content = table.to_csv() if format == "csv" else table.to_xlsx("runs")
    sheet = read_table(content, table.headings)
    assert (sheet.headings, [row.cells[0] for row in sheet.rows]) == (table.headings, AWKWARD)
    if format == "csv":
        assert not any(row[0].lstrip(" ").startswith(tuple("=+-@\t")) for row in rows_of(content))
    else:
        assert b"<f" not in zipfile.ZipFile(io.BytesIO(content)).read("xl/worksheets/sheet1.xml")


def test_escapes_in_shared_text_are_undone_once():
    """Spreadsheets move every text into a table of shared strings when they save a workbook."""
    spelled = {"a_x005F_x000D_b": "a_x000D_b", "a_x000D_b": "a\rb", "box005F_": "box005F_"}
    sheet = read_table(with_shared_strings(["name", *spelled]), ["name"])
    assert [row.cells[0] for row in sheet.rows] == list(spelled.values())


def with_shared_strings(texts):
    """A workbook of one column."""
    content = workbook([[number] for number in range(len(texts))])
    content = edited(content, b't="n"', b't="s"')
    kind = "application/vnd.openxmlformats-officedocument.spreadsheetml.sharedStrings+xml"
    declaration = f'<Override PartName="/xl/texts.xml" ContentType="{kind}"/></Types>'
    file = io.BytesIO(edited(content, b"</Types>", declaration.encode()))
    items = "".join(f"<si><t>{text}</t></si>" for text in texts)
    with zipfile.ZipFile(file, "a") as archive:
        archive.writestr("xl/texts.xml", f'<sst xmlns="{SHEET_MAIN_NS}">{items}</sst>')
    return file.getvalue()


def test_a_workbook_declares_its_size_and_keeps_text_as_text():
    rows = [["#N/A", 1, "007"], ["a", 2.0, None], [True, 0.1 + 0.2, 10**17 + 1]]
    content = Table("abc", rows).to_xlsx("runs")
    sheet = openpyxl.load_workbook(io.BytesIO(content), read_only=True).active
    assert (sheet.calculate_dimension(), sheet["A2"].data_type) == ("A1:C4", "s")
    assert repr(rows_of(content)[1:]) == repr(rows)


@settings(max_examples=15)
@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), max_size=30))
def test_floats_come_back_bit_for_bit(numbers):
    numbers = [0.1 + 0.2, 5e-324, 1.234, -0.0, *numbers]
    table = Table(["x", "y"], [[number, 1] for number in numbers])
    for content in (table.to_csv(), table.to_xlsx("runs")):
        assert [x.hex() for [x] in read(content, ["x"])] == [x.hex() for x in numbers]


@settings(max_examples=150)
@given(
    st.lists(st.sampled_from([*',;\t| "\n\r#%-.\x00é', "wait", "1", "234", "sep="])).map("".join)
)
def test_any_text_is_read_or_refused(text):
    try:
        rows = read(text, ["wait"])
    except FileError:
        return
    assert all(number is None or isinstance(number, float) for [number] in rows)
