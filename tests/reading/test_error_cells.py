"""A spreadsheet's error is a missing value in every format, and never a blank or a no."""

import io

import numpy as np
import openpyxl
import pytest
import xlwt

HEADER = ["week", "units", "deal"]


def as_csv(rows):
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


def as_xlsx(rows):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    for cell in (cell for row in book.active for cell in row if str(cell.value).startswith("#")):
        cell.data_type = "e"
    book.save(file)
    return file.getvalue()


def as_xls(rows):
    book, file = xlwt.Workbook(), io.BytesIO()
    sheet = book.add_sheet("sales")
    for i, j in np.ndindex(len(rows), 3):
        if str(cell := rows[i][j]).startswith("#"):
            sheet.row(i).set_cell_error(j, cell.replace("#N/A", "#N/A!"))
        else:
            sheet.write(i, j, cell)
    book.save(file)
    return file.getvalue()


@pytest.mark.parametrize(
    ("save_as", "cell"),
    [
        *((as_csv, x) for x in ["#N/A", "#DIV/0!", "#WERT!", "#¡REF!", "Err:502", "NA", "?"]),
        *((as_xlsx, x) for x in ["#N/A", "#REF!", "#SPILL!", "#GETTING_DATA"]),
        *((as_xls, x) for x in ["#N/A", "#VALUE!"]),
    ],
)
def test_an_error_in_a_flag_is_not_a_no(table, save_as, cell):
    rows = [HEADER, [1, 5, 1], [2, cell, 0], [3, 9, cell], [4, 5, ""], [5, 6, "-"], [6, 7, "none"]]
    read = table(save_as(rows), ["units"], flags="deal")
    np.testing.assert_array_equal(read["deal"], [1, 0, np.nan, 0, 0, 0])
    np.testing.assert_array_equal(read["units"], [5, np.nan, 9, 5, 6, 7])
    assert "Flags in 'deal' that are errors or missing: 1." in read.attrs["notes"]


def test_merged_flags_are_unknown_unless_one_is_set(table):
    flags = [(1, "#N/A"), (1, 1), (2, "#N/A"), (2, 0), (3, 0), (3, ""), (4, "#N/A")]
    text = as_csv([HEADER, *([week, 5, flag] for week, flag in flags)])
    read = table(text, ["units"], flags="deal", repeats="sum", sku_column="none", fill="zero")
    np.testing.assert_array_equal(read["deal"], [1, np.nan, 0, np.nan])


@pytest.mark.parametrize("save_as", [as_csv, as_xlsx, as_xls])
def test_an_error_for_a_sku_does_not_take_the_sku_above(table, save_as):
    names = ["tea", "", "", "#N/A", "", ""]
    rows = [["sku", "week", "units"], *([x, 1 + i % 3, 10 + i] for i, x in enumerate(names))]
    assert table(save_as(rows)).to_dict("list") == {"tea": [10, 11, 12], "#N/A": [13, 14, 15]}
