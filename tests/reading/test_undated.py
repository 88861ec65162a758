"""Tables with no dates: row numbers, and periods that may be along the top."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

CELLS = np.random.default_rng(0).poisson(20, (30, 12))  # parts by months, oldest first
PARTS = [f"P{i}" for i in range(30)]
NUMBERS = range(1, 31)


def saved(headings, parts, cells=CELLS, corner=None):
    return pd.DataFrame(cells, parts, list(headings)).to_csv(index_label=corner)


@pytest.mark.parametrize("corner", ["", "X", "index", "Unnamed: 0"])
@pytest.mark.parametrize("shops", [["East", "West", "Hill"], [101, 102, 103]])
def test_row_numbers_are_not_periods(table, corner, shops):
    frame = pd.DataFrame({"retailer": shops * 12, "units": CELLS[:3].T.ravel()}, range(1, 37))
    text = frame.to_csv(index_label=corner)
    with pytest.raises(
        ValueError, match="sku_column='retailer' for 3 series, or sku_column='none'"
    ):
        table(text)
    assert_array_equal(table(text, sku_column="retailer"), CELLS[:3].T)
    assert table(text, "units", sku_column="none").shape == (36, 1)
    assert_array_equal(
        table(text.replace("retailer", "sku"), "units", sku_column="sku"), CELLS[:3].T
    )


def test_row_numbers_are_not_values(table):
    assert table(",sku,n\n3,a,5\n7,b,6\n8,a,7\n12,b,8").to_dict("list") == {
        "a": [5, 7],
        "b": [6, 8],
    }
    assert table(",name,W1,W2\n1,a,5,6\n2,b,7,8").to_dict("list") == {"a": [5, 6], "b": [7, 8]}


def test_a_count_that_runs_down_gives_the_order(series):
    assert series(",units\n3,7\n2,6\n1,5").tolist() == [5, 6, 7]


@pytest.mark.parametrize(
    "text",
    [
        saved(range(1, 13), NUMBERS),
        saved(range(12), range(30)),
        saved(range(1, 13), range(2001, 2031), corner="Nr"),
        saved(range(1, 13), [f"T{i}" for i in NUMBERS]),
        saved(pd.date_range("2024", periods=12, freq="MS").strftime("%b"), NUMBERS),
        saved([f"X{k}" for k in range(1, 13)], NUMBERS),
        saved([f"Demand {k}" for k in range(1, 13)], PARTS),
        saved([f"Sales_{k:02}" for k in range(1, 13)], range(5000, 5030), corner="Part"),
        pd.DataFrame(CELLS, columns=range(1, 13)).to_csv(index=False),
    ],
    ids=lambda text: text[:12],
)
def test_numbered_headings_may_be_periods(table, text):
    with pytest.raises(ValueError, match="period_column='header' for 12 periods along the top"):
        table(text)
    assert_array_equal(table(text, period_column="header"), CELLS.T)
    assert_array_equal(table(text, period_column="header", newest_first=True), CELLS.T[::-1])


def test_numbered_headings_may_be_series(table):
    assert_array_equal(table(saved(range(1, 13), NUMBERS), period_column="none"), CELLS)
    assert_array_equal(table(saved(range(1, 13), NUMBERS, corner="week")), CELLS)
    assert_array_equal(table(saved([f"Store {k}" for k in range(1, 13)], NUMBERS)), CELLS)


@pytest.mark.parametrize(
    "headings",
    [
        ["latest", *(f"last -{k}" for k in range(1, 12))],
        ["this month", "1 month ago", *(f"{k} months ago" for k in range(2, 12))],
        [f"lag_{k}" for k in range(1, 13)],
        range(0, -12, -1),
    ],
)
@pytest.mark.parametrize("parts", [PARTS, NUMBERS])
@pytest.mark.parametrize("step", [1, -1])
def test_headings_that_count_back(table, headings, parts, step):
    text = saved(headings[::step], parts, CELLS[:, ::-step])
    read = table(text, period_column=None if parts is PARTS else "header")
    assert_array_equal(read, CELLS.T)
    assert list(read) == list(map(str, parts))


def test_a_price_beside_the_periods_is_not_one(table):
    read = table("part,price,latest,last -1,last -2,last -3\na,9.5,4,3,2,1\nb,2.5,8,7,6,5")
    assert read.to_dict("list") == {"a": [1, 2, 3, 4], "b": [5, 6, 7, 8]}


@pytest.mark.parametrize("headings", ["M-1,M-2,M-3,M-4", "t,t-1,t-2,t-3"])
def test_a_hyphen_may_be_a_minus(series, headings):
    text = f"part,{headings}\na,5,6,7,8"
    with pytest.raises(ValueError, match=r"newest_first=True.*newest_first=False"):
        series(text)
    assert series(text, newest_first=True).tolist() == [8, 7, 6, 5]
    assert series(text, newest_first=False).tolist() == [5, 6, 7, 8]


@pytest.mark.parametrize("parts", [("a", "b"), (7001, 7005)])
def test_headings_in_words_that_are_unknown(table, parts):
    text = "part,tammi,helmi,maalis\n{},1,2,3\n{},4,5,6".format(*parts)
    with pytest.raises(ValueError, match="period_column='header' if each row is a series"):
        table(text)
    read = table(text, period_column="header", newest_first=False)
    assert_array_equal(read.T, [[1, 2, 3], [4, 5, 6]])
