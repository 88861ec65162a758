import datetime
import zipfile

import numpy as np
import openpyxl
import pytest
import xlwt
from numpy.testing import assert_array_equal

import bullwhip as bw
from bullwhip.reading.limits import MAX_BYTES

TEXT = "Monat,Stück\n2024-01,5\n2024-02,6.5\n"
DATED = [["Date", "Units"], *([datetime.date(2024, 1, day), day + 0.125] for day in (1, 2, 3))]


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize(("separator", "end"), [(",", "\r"), (";", "\r\n"), ("\t", "\r\r\n")])
def test_text_files(series, encoding, separator, end):
    read = series(TEXT.replace(",", separator).replace("\n", end).encode(encoding))
    assert (read.name, read.index.name, read.tolist()) == ("Stück", "Monat", [5, 6.5])


@pytest.mark.parametrize(
    ("name", "encoding"), [("Продажи товара", "cp1251"), ("売上の数量", "cp932")]
)
def test_another_code_page_needs_its_name(series, name, encoding):
    raw = TEXT.replace("Stück", name).encode(encoding)
    with pytest.raises(ValueError, match="encoding="):
        series(raw)
    assert series(raw, encoding=encoding).to_frame().to_dict("list") == {name: [5, 6.5]}


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
@pytest.mark.parametrize("name", ["Quantité vendue €", "Größe Änderung", "Señal", "m³", "£"])
def test_short_western_headings(series, name, encoding):
    read = series(TEXT.replace("Stück", name).encode(encoding))
    assert (read.name, read.attrs["encoding"]) == (name, encoding)


def write_xlsx(path, sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)


def write_xls(path, sheets):
    book, style = xlwt.Workbook(), xlwt.easyxf(num_format_str="dd/mm/yyyy")
    for name, rows in sheets.items():
        sheet = book.add_sheet(name)
        for i, row in enumerate(rows):
            for j, cell in enumerate(row):
                sheet.write(i, j, cell, *[style] * isinstance(cell, datetime.date))
    book.save(path)


@pytest.fixture(params=[write_xlsx, write_xls])
def workbook(request, tmp_path):
    def write(**sheets):
        path = tmp_path / "book"  # the content, not the name, tells the format
        request.param(path, sheets)
        return path

    return write


def test_stored_numbers_are_never_ambiguous(workbook):
    read = bw.read_series(workbook(Sales=DATED))
    assert read.tolist() == [1.125, 2.125, 3.125]
    assert (read.attrs["first"], read.attrs["frequency"]) == ("2024-01-01", "daily")


def test_a_messy_sheet(workbook):
    rows = [[], [None, "Report"], [None, "Week", "SKU", "Units", "Deal"]]
    cells = [(1.125, True), ("1.200,5", False), (None, None), ("-", 1)]
    rows += [[None, week, 1001, *pair] for week, pair in enumerate(cells, 1)]
    read = bw.read_table(workbook(Sales=[*rows, [None, "Total", None, 9]]), "units", flags="deal")
    assert_array_equal(read["units"]["1001"], [1.125, 1200.5, np.nan, np.nan])
    assert read["deal"]["1001"].tolist() == [1, 0, 0, 1]
    assert [run["first"] for run in read.attrs["passed_over"]] == [2, 8]


def test_dates_across_a_sheet(workbook):
    rows = [list(row) for row in zip(*DATED, strict=True)]
    assert bw.read_series(workbook(Sales=rows)).tolist() == [1.125, 2.125, 3.125]


def test_the_choice_of_sheet(workbook):
    plan = [["Week", "Plan"], [1, 7], [2, 8]]
    path = workbook(Empty=[], Cover=[["Version", 3], ["Pages", 2]], Sales=DATED, Plan=plan)
    with pytest.warns(UserWarning, match="'Sales' was read, and not 'Plan'"):
        assert bw.read_series(path).name == "Units"
    with pytest.warns(UserWarning, match="'Plan' was read"):
        assert bw.read_series(path, "plan").tolist() == [7, 8]
    assert bw.read_series(path, sheet=" plan").tolist() == [7, 8]
    assert bw.read_series(path, sheet=3).tolist() == [7, 8]
    with pytest.raises(ValueError, match=r"sheet='Sale' is not there; did you mean 'Sales'"):
        bw.read_series(path, sheet="Sale")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"\xef\xbb\xbf", "no table"),
        (b"date,units\n", "no table"),
        (b"date,a,b\n2024-01,NA,1\n2024-02,,2", "every value of 'a' is missing"),
        (b"PK\x03\x04 broken", "damaged"),
        (b"\xd0\xcf\x11\xe0 broken", "damaged"),
        (b"\x1f\x8b\x08\x00\x01\x02", "not text"),
        (b"<html><table><tr><td>1", "HTML"),
    ],
)
def test_files_with_nothing_to_read(series, content, cause):
    with pytest.raises(ValueError, match=f"^Cannot read demand.csv: .*{cause}"):
        series(content, "a")


def test_paths(tmp_path):
    with pytest.raises(FileNotFoundError, match="does not exist"):
        bw.read_series(tmp_path / "absent.csv")
    with pytest.raises(ValueError, match="cannot be opened"):
        bw.read_series(tmp_path)
    with pytest.raises(TypeError, match="path=3"):
        bw.read_series(3)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("column", "nothing"),
        ("column", 9),
        ("column", ["Stück"]),
        ("column", "Monat"),
        ("sheet", "Sales"),
        ("sku", 1.5),
        ("sku_column", "nothing"),
        ("period_column", "nothing"),
        ("header_row", -1),
        ("header_row", 50),
        ("decimal", ";"),
        ("dayfirst", "yes"),
        ("separator", "::"),
        ("encoding", "nothing"),
        ("encoding", "ascii"),
        ("fill", "zeros"),
        ("repeats", True),
        ("totals", "yes"),
        ("financial_year", 2024),
        ("newest_first", "yes"),
        ("newest_first", True),
    ],
)
def test_a_bad_argument_is_named_in_one_line(series, name, value):
    with pytest.raises((TypeError, ValueError)) as caught:
        series(TEXT, **{name: value})
    assert f"{name}={value!r}" in str(caught.value)
    assert "\n" not in str(caught.value)


class TestLimits:
    def test_a_file(self, tmp_path):
        with open(tmp_path / "big.csv", "wb") as file:
            file.truncate(MAX_BYTES + 1)
        with pytest.raises(ValueError, match="limit of 500 MB"):
            bw.read_series(tmp_path / "big.csv")

    def test_a_workbook_once_unpacked(self, tmp_path, monkeypatch):
        monkeypatch.setattr("bullwhip.reading.limits.MAX_BYTES", 10_000)
        with zipfile.ZipFile(tmp_path / "big.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("part", "0" * 20_000)
        with pytest.raises(ValueError, match="past the limit"):
            bw.read_series(tmp_path / "big.xlsx")

    def test_a_stray_cell_far_away(self, tmp_path):
        book = openpyxl.Workbook()
        book.active["A1"] = book.active["ZZ200000"] = 1
        book.save(tmp_path / "sparse.xlsx")
        with pytest.raises(ValueError, match="200,000 rows by 702 columns"):
            bw.read_series(tmp_path / "sparse.xlsx")

    def test_the_result(self, table):
        rows = [f"{week},S{week // 2},1" for week in range(20_002)]
        with pytest.raises(ValueError, match="20,002 rows by 10,001 columns"):
            table("\n".join(["week,sku,units", *rows]))
