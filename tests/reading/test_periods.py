import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal


def dated(labels, name="date"):
    return f"{name};units\n" + "".join(f"{label};{10 + i}\n" for i, label in enumerate(labels))


@pytest.mark.parametrize(
    ("frequency", "spelling"),
    [
        *(("D", s) for s in ["%Y-%m-%d", "%Y/%m/%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%Y%m%d"]),
        *(("D", s) for s in ["%d-%b-%y", "%B %d, %Y", "%a, %d %b %Y", "%y/%m/%d", "%m/%d/%y"]),
        *(("D", s) for s in ["%Y-%m-%dT00:00:00Z", "%m/%d/%Y 12:00:00 AM", "%Y年%m月%d日"]),
        *(("MS", s) for s in ["%Y-%m", "%b-%y", "%B %Y", "%m/%Y", "%Y%m", "%YM%m", "%Y %b"]),
        *(("MS", s) for s in ["%d/%m/%Y", "%m/%d/%Y", "%m.%Y", "%Y.%m", "%m/%y", "%y-%m", "%y-%b"]),
        *(("W-MON", s) for s in ["%G-W%V", "%G%V", "W%V %G", "%d/%m/%Y"]),
        *((f, "%Y-%m-%d") for f in ["ME", "QS", "QE", "YS", "B", "BME", "28D", "14D"]),
        ("h", "%Y-%m-%d %H:%M"),
    ],
)
@pytest.mark.parametrize("step", [1, -1], ids=["oldest first", "newest first"])
def test_spellings_and_spacings(series, frequency, spelling, step):
    index = pd.date_range("1998-11-01", periods=45, freq=frequency)
    read = series(dated(index.strftime(spelling)[::step]))
    assert read.index.tolist() == index.tolist()
    assert read.tolist() == list(range(10, 55))[::step]


@pytest.mark.parametrize(
    ("labels", "name", "expected"),
    [
        (["2023 Q4", "Q1 2024", "2Q24"], "quarter", ["2023-10-01", "2024-01-01", "2024-04-01"]),
        (["Dez 2023", "janv. 2024", "fev/24"], "x", ["2023-12-01", "2024-01-01", "2024-02-01"]),
        (["Dec-49", "Jan-50"], "month", ["1949-12-01", "1950-01-01"]),
        (["45322", "45323"], "date", ["2024-01-31", "2024-02-01"]),
        (["2024-01", "2024-02"], "week", ["2024-01-01", "2024-01-08"]),
        (["01.02.2024", "02.02.2024"], "date", ["2024-02-01", "2024-02-02"]),
        (["1st Jan 2024", "2nd Jan 2024"], "date", ["2024-01-01", "2024-01-02"]),
    ],
)
def test_more_spellings(series, labels, name, expected):
    assert series(dated(labels, name)).index.tolist() == list(pd.to_datetime(expected))


@pytest.mark.parametrize(
    ("labels", "name", "index"),
    [
        (["W1", "W10", "W2", "W3"], "x", list(range(1, 11))),
        (["Nov", "Dec", "Jan"], "month", [11, 12, 13]),
        (["1-11", "1-12", "2-01"], "month", [11, 12, 13]),
        (["2021", "2022", "2023"], "x", [2021, 2022, 2023]),
        (["0", "1", "2"], "", [0, 1, 2]),
    ],
)
def test_counted_periods(series, labels, name, index):
    assert series(dated(labels, name)).index.tolist() == index


@pytest.mark.parametrize(
    ("text", "first"),
    [
        ("Year,Month,Units\n2023,12,5\n2024,1,6\n2024,2,7", "2023-12"),
        ("Month,Units,Year\nDecember,5,2023\nJanuary,6,2024\nFebruary,7,2024", "2023-12"),
        ("Year,Month,Units\n2023,Dec,5\n2024,Jan,6\n,Feb,7\n,Total,18", "2023-12"),
        ("year,quarter,units\n2023,Q4,5\n2024,Q1,6\n2024,Q2,7", "2023-10"),
        ("year,week,units\n2020,52,5\n2020,53,6\n2021,1,7", "2020-12-21"),
        ("year,month,day,units\n2024,2,28,5\n2024,2,29,6\n2024,3,1,7", "2024-02-28"),
        ("from,to,units\n2024-01-01,2024-01-07,5\n2024-01-08,2024-01-14,6\n"
         "2024-01-15,2024-01-21,7", "2024-01-01"),
    ],
)  # fmt: skip
def test_periods_in_several_columns(series, text, first):
    read = series(text)
    assert (read.tolist(), read.attrs["first"]) == ([5, 6, 7], first)


def test_day_or_month_first(series):
    text = dated(["01/01/2024", "01/02/2024", "01/03/2024"])
    with pytest.raises(ValueError, match="'01/02/2024' is ambiguous; pass dayfirst=True"):
        series(text)
    assert series(text, dayfirst=True).attrs["last"] == "2024-03"
    assert series(text, dayfirst=False).attrs["last"] == "2024-01-03"


@pytest.mark.parametrize(
    "labels",
    [
        ["2024-02-28", "2024-02-30", "2024-03-01"],
        ["2024-01", "2024-13", "2024-03"],
        ["13/01/2024", "01/14/2024", "15/01/2024"],
        ["2024-01-01", "soon", "2024-01-03"],
        ["2024-01-01", "", "2024-01-03"],
        ["2024-01-01", "2024-01-0x"],
        ["2024-01", "2024 Q1", "2024-03"],
    ],
)
def test_a_bad_period_is_refused_with_its_row(series, labels):
    with pytest.raises(ValueError, match=r"row 3\b.*period_column='none'"):
        series(dated(labels))


@pytest.mark.parametrize(
    ("labels", "cause"),
    [
        (["29-Jan", "30-Jan", "31-Jan", "01-Feb"], "no year"),
        (["51", "52", "1", "2"], "jump from 52 to 1"),
        (["one", "two", "three", "four"], "cannot be read"),
    ],
)
def test_periods_that_would_sort_wrongly_are_refused(series, labels, cause):
    with pytest.raises(ValueError, match=cause):
        series(dated(labels, "week"))
    assert series(dated(labels, "week"), period_column="none").tolist() == [10, 11, 12, 13]


def test_two_unrelated_columns_of_dates(series):
    text = "ordered,shipped,units\n2024-01-01,2024-01-03,5\n2024-01-01,2024-01-04,6\n"
    text += "2024-01-02,2024-01-05,7"
    with pytest.raises(ValueError, match="period_column='ordered'"):
        series(text)
    assert series(text, period_column="shipped").tolist() == [5, 6, 7]


@pytest.mark.parametrize("frequency", ["D", "B", "W", "MS", "ME", "QS", "h"])
def test_an_absent_period_becomes_nan_and_is_reported(series, frequency):
    index = pd.date_range("2020-01-01", periods=30, freq=frequency)
    read = series(dated(index.delete(7)))
    assert read.index.tolist() == index.tolist()
    assert np.flatnonzero(read.isna()).tolist() == [7]
    assert pd.Timestamp(*read.attrs["first_missing_periods"]) == index[7]


def test_a_week_moved_by_a_holiday_is_no_gap(series):
    labels = ["2024-01-02", "2024-01-08", "2024-01-15", "2024-01-22", "2024-01-29", "2024-02-05"]
    read = series(dated(labels))
    assert (read.attrs["frequency"], len(read)) == ("weekly", 6)


def test_uneven_dates_are_sales_or_periods(series):
    text = dated(["2024-01-01", "2024-01-04", "2024-01-08"])
    with pytest.raises(ValueError, match=r"unevenly.*every='day'.*period_column='none'"):
        series(text)
    assert series(text, every="day").tolist() == [10, 0, 0, 11, 0, 0, 0, 12]
    assert series(text, period_column="none").tolist() == [10, 11, 12]


def test_uneven_numbers_have_gaps(series):
    assert series(dated([2, 4, 7], "week"), fill="zero").tolist() == [10, 0, 11, 0, 0, 12]


@pytest.mark.parametrize("spelling", ["%Y-%m-%d %H:%M:%S", "%d/%m/%Y %I:%M %p"])
def test_many_times_are_read_in_bulk(series, spelling):
    index = pd.date_range("2020-01-01", periods=6000, freq="h")
    assert_array_equal(series(dated(index.strftime(spelling))).index, index)


def test_many_counts_are_read_in_bulk(series):
    assert series(dated(range(6000, 0, -1), "t")).to_dict() == {t: 6010 - t for t in range(1, 6001)}


@pytest.mark.parametrize(
    ("fill", "expected", "filled"),
    [
        (None, [np.nan, 2, np.nan, np.nan, 8, np.nan], 0),
        ("zero", [0, 2, 0, 0, 8, 0], 4),
        ("interpolate", [2, 4, 6, 8], 2),
        ("previous", [2, 2, 2, 8], 2),
        ("drop", [2, 8], 0),
    ],
)
def test_filling(series, fill, expected, filled):
    read = series("week,units\n1,NA\n2,2\n3,\n5,8\n6,-", fill=fill)
    assert_array_equal(read, expected)
    counts = [read.attrs[key] for key in ("missing_values", "missing_periods", "filled")]
    assert counts == [4, 1, filled]


@pytest.mark.parametrize(("how", "merged"), [("sum", 8), ("mean", 4), ("first", 3), ("last", 5)])
def test_repeats(series, how, merged):
    text = dated([]) + "2024-01-01;1\n2024-01-02;3\n2024-01-02;5"
    with pytest.raises(ValueError, match=r"2024-01-02 is repeated, in rows 3 and 4.*repeats='sum'"):
        series(text)
    read = series(text, repeats=how)
    assert (read.tolist(), read.attrs["merged"]) == ([1, merged], 1)


def test_a_sum_with_a_part_missing_is_missing(series):
    assert_array_equal(series("week,units\n1,1\n2,3\n2,NA", repeats="sum"), [1, np.nan])


@pytest.mark.parametrize(
    "text",
    [
        "Year,Period,Units\n2024,1,7\n2023,12,5\n2023,13,6",
        "Year,Period,Units\n2023,M11,5\n2023,M12,6\n2024,M01,7",
        "Year,Week,Units\n2023,52,5\n2023,53,6\n2024,1,7",
        "Year,Units\n2009/10,5\n2010/11,6\n2011/12,7",
        "Year,Units\nFY2021,7\nFY2020,6\nFY2019,5",
    ],
)
def test_a_firm_s_own_calendar(series, text):
    read = series(text)
    assert read.tolist() == [5, 6, 7]
    assert read.attrs["frequency"] in ("numbered", "monthly", "annual")


def test_transactions_add_up_by_the_day(series):
    text = dated(["2024-01-01 09:13", "2024-01-01 11:47", "2024-01-02 10:01"])
    assert series(text, repeats="sum").tolist() == [21, 12]


def test_tables_side_by_side_keep_their_own_dates(series):
    text = "Date,Sales,,Date,Orders\n2024-01,5,,2024-02,1\n2024-02,6,,2024-03,2"
    with pytest.raises(ValueError, match="several columns of dates"):
        series(text, "Orders")
    assert series(text, "Orders", period_column="Date column D").attrs["first"] == "2024-02"
