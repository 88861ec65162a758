"""Sums over whole periods, which mix no series and count no total twice."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

RULES = {"week": "W-SUN", "month": "MS", "quarter": "QS"}


def csv(**columns):
    return pd.DataFrame(columns).to_csv(index=False)


def sales(days):
    return pd.Series(np.random.default_rng(0).integers(50, 99, len(days)), days)


def saved(sold):
    return csv(date=sold.index, units=sold.to_numpy())


@pytest.mark.parametrize("every", RULES)
@pytest.mark.parametrize("spacing", ["D", "B", "h"])
def test_part_periods_are_left_out(series, every, spacing):
    sold = sales(pd.date_range("2024-01-02", "2024-12-26 23:00", freq=spacing))
    read = series(saved(sold), every=every)
    assert read.tolist() == sold.resample(RULES[every]).sum().tolist()[1:-1]
    assert sum("only partly" in note for note in read.attrs["notes"]) == 2


def test_a_closed_weekend_is_no_missing_part(series):
    sold = sales(pd.date_range("2024-06-03", "2024-08-30", freq="B"))
    assert series(saved(sold), every="month").tolist() == sold.resample("MS").sum().tolist()


def test_a_first_day_of_few_hours_is_left_out(series):
    hours = pd.date_range("2024-01-01 20:00", "2024-01-20 23:00", freq="h")
    assert series(csv(time=hours, units=1), every="day").tolist() == [24] * 19


@pytest.mark.parametrize("spacing", ["MS", "ME"])
def test_months_make_whole_quarters(series, spacing):
    months = pd.date_range("2023-02-01", periods=13, freq=spacing).delete(6)
    assert_array_equal(series(csv(date=months, units=5), every="quarter"), [15, np.nan, 15])


@pytest.mark.parametrize(
    ("spacing", "every"), [("7D", "month"), ("7D", "quarter"), ("14D", "month"), ("28D", "week")]
)
@pytest.mark.parametrize("absent", [[], [9]])
def test_periods_that_do_not_fit_are_refused(series, spacing, every, absent):
    days = pd.date_range("2022-01-03", periods=52, freq=spacing).delete(absent)
    with pytest.raises(ValueError, match=f"do not fit into {every}s"):
        series(csv(date=days, units=10), every=every)


@pytest.mark.parametrize(("last", "unknown"), [("2024-06-10", [5]), ("2024-07-20", [5, 6])])
def test_a_hole_in_a_full_calendar_is_missing(series, last, unknown):
    sold = sales(pd.date_range("2024-01-01", "2024-12-31"))
    sold = sold.drop(pd.date_range("2024-06-10", last))
    expected = sold.resample("MS").sum().to_numpy(float, copy=True)
    assert_array_equal(series(saved(sold), every="month", fill="zero"), expected)
    expected[unknown] = np.nan
    assert_array_equal(series(saved(sold), every="month"), expected)


def test_a_hole_in_one_series_is_its_own(table, series):
    days = pd.date_range("2024-01-01", periods=56)
    text = csv(date=[*days, *days.delete(10)], sku=["a"] * 56 + ["b"] * 55, units=1)
    assert_array_equal(table(text, every="week").T, [[7] * 8, [7, np.nan, *[7] * 6]])
    assert_array_equal(series(text, sku="b", every="week"), [7, np.nan, *[7] * 6])
    assert_array_equal(series(text, sku_column="none", every="week"), [14, np.nan, *[14] * 6])


def test_a_zero_for_one_value_does_not_wipe_out_its_sum(series):
    text = csv(date=pd.date_range("2024-01-01", periods=14), units=[2] * 13 + [None])
    assert_array_equal(series(text, every="week"), [14, np.nan])
    assert series(text, every="week", fill="zero").tolist() == [14, 12]


@pytest.mark.parametrize("count", [60, 600, 6000])
def test_order_lines_have_quiet_days_but_no_quiet_quarter(series, count):
    days = pd.date_range("2024-01-01", "2025-12-31")
    chosen = np.random.default_rng(1).choice(days.drop(["2024-12-25", "2024-12-26"]), count)
    sold = sales(days[[0, -1]].append(pd.DatetimeIndex(chosen)).sort_values())
    assert series(saved(sold), every="month").tolist() == sold.resample("MS").sum().tolist()
    sold = sold[(sold.index < "2025-01-01") | (sold.index > "2025-08-31")]
    read = series(saved(sold), every="month")
    assert read["2025-01":"2025-08"].isna().tolist() == [True] * 8
    assert read[:"2024-10"].tolist() == sold.resample("MS").sum().tolist()[:10]


def regions(parts):
    months = pd.date_range("2024-01-01", periods=6, freq="MS")
    rows = [
        f"{month.date()},{name},{n * month.month}" for month in months for name, n in parts.items()
    ]
    return "\n".join(["date,region,units", *rows])


@pytest.mark.parametrize("name", ["Total", "GRAND TOTAL", "All", "All regions", "Gesamt"])
def test_a_total_is_not_summed_with_its_parts(series, table, name):
    text = regions({"N": 10, "S": 20, name: 30})
    assert series(text, sku_column="none", every="quarter").tolist() == [180, 450]
    assert series(text, sku_column="none", repeats="sum").iloc[0] == 30
    assert table(text, sku_column="region", every="quarter").iloc[0].to_dict() == {
        "N": 60,
        "S": 120,
    }
    assert list(table(text)) == ["N", "S"]
    assert series(text, sku=name).iloc[0] == 30


def test_subtotals_and_a_grand_total(series):
    parts = {"N,a": 1, "N,b": 2, "N,Total": 3, "S,a": 4, "S,b": 6, "S,Total": 10, "Total,Total": 13}
    text = regions(parts).replace("region", "region,store")
    assert series(text, sku_column="none", repeats="sum").iloc[0] == 13


def test_a_product_with_total_in_its_name_is_a_part(series):
    text = regions({"Soap": 10, "Total Care": 25, "Gel": 3})
    assert series(text, sku_column="none", repeats="sum").iloc[0] == 38


def test_a_series_that_equals_the_rest_may_be_their_total(series):
    text, options = regions({"N": 10, "S": 20, "Spain": 30}), {"sku_column": "none"}
    with pytest.raises(ValueError, match=r"'Spain'.*totals='drop'.*totals='keep'"):
        series(text, repeats="sum", **options)
    assert series(text, repeats="sum", totals="drop", **options).iloc[0] == 30
    assert series(text, repeats="sum", totals="keep", **options).iloc[0] == 60


@pytest.mark.parametrize("column", ["qty", None])
@pytest.mark.parametrize("merge", [{"every": "week"}, {"repeats": "sum"}, {"repeats": "mean"}])
def test_numeric_codes_are_not_merged_unasked(table, column, merge):
    days = np.repeat(pd.date_range("2024-01-01", periods=14), 2)
    text = csv(date=days, mat=[1001, 1002] * 14, qty=[1, 5] * 14)
    with pytest.raises(ValueError, match="sku_column='mat' for 2 series, or sku_column='none'"):
        table(text, column, **merge)
    days = 7 if "every" in merge else 1
    read = table(text, column, sku_column="mat", **merge)
    assert read.iloc[0].to_dict() == {"1001": days, "1002": 5 * days}


@pytest.mark.parametrize(
    "text",
    [
        "date,mat,qty\n2024-01-01,7,1\n2024-01-09,8,1\n2024-01-12,7,1\n2024-01-28,8,1",
        "date,store,mat,qty\n" + "2024-01-01,a,7,1\n2024-01-01,a,8,1\n2024-01-07,a,8,1\n",
        regions({"a,sales": 1, "a,stock": 9}).replace("region,units", "sku,mat,qty"),
    ],
)
def test_other_columns_that_may_tell_series_apart(table, text):
    with pytest.raises(ValueError, match="differ in 'mat' would be merged"):
        table(text, "qty", every="month")


def test_the_rows_of_a_wide_table_are_not_merged_unasked(table):
    text = "store,mat,2024-01,2024-02,2024-03\na,7,1,2,3\na,8,4,5,6"
    with pytest.raises(ValueError, match="differ in 'mat'"):
        table(text, every="quarter")
    assert table(text, sku_column=["store", "mat"], every="quarter").iloc[0].tolist() == [6, 15]


def test_one_row_a_day_leaves_no_doubt(series):
    days = pd.date_range("2024-01-01", periods=14)
    text = csv(date=days, weekday=days.day_name(), units=2, orders=[3, 4] * 7)
    assert series(text, "units", every="week").tolist() == [14, 14]
