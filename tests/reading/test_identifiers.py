"""Receipt numbers are not demand, demand that grows is, and rows can be counted."""

import numpy as np
import pandas as pd
import pytest

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore:.*last period")

RANDOM = np.random.default_rng(0)
DAYS = pd.date_range("2024-03-04", periods=28)
DATES = DAYS.repeat(RANDOM.integers(4, 12, 28))
ROWS = np.arange(len(DATES))
ITEMS = RANDOM.choice(["Rolls", "Tea", "Jam"], len(DATES), p=[0.6, 0.3, 0.1])
TALLY = pd.crosstab(DATES, ITEMS)
RECEIPTS = {
    "one by one": 1001 + ROWS,
    "with gaps": 1001 + RANDOM.integers(1, 40, len(ROWS)).cumsum(),
    "two lines each": 1001 + ROWS // 2,
    "two tills": ROWS + RANDOM.choice([1000, 5000], len(ROWS)),
    "starting again": (ROWS + 9900) % 10_000,
}
ORDERS = {
    "oldest first": lambda lines: lines,
    "newest first": lambda lines: lines[::-1],
    "by item": lambda lines: lines.sort_values("Item"),
}


def till(order="oldest first", **columns):
    lines = pd.DataFrame({"Date": DATES, **columns, "Item": ITEMS})
    return ORDERS[order](lines).to_csv(index=False, lineterminator="\n")


def test_receipt_numbers_are_not_demand(series):
    lines = [
        f"2024-03-{1 + i // 6:02},{1001 + i},{'Rolls' if i % 3 else 'Tea'}" for i in range(120)
    ]
    text = "Date,Receipt,Item\n" + "\n".join(lines)
    with pytest.raises(ValueError, match=r"'Receipt' seems to hold identifiers.*repeats='count'"):
        series(text, sku="Rolls", repeats="sum")
    assert series(text, sku="Rolls", repeats="count").tolist() == [4] * 20


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("receipts", RECEIPTS)
def test_numbers_that_count_up_are_refused_under_any_name(table, receipts, order):
    for options in {}, {"repeats": "sum"}, {"every": "week"}:
        with pytest.raises(ValueError, match="'Kvitto' seems to hold identifiers"):
            table(till(order, Kvitto=RECEIPTS[receipts]), **options)


@pytest.mark.parametrize("name", ["Ticket", "Order #", "InvoiceNo", "transaction_id"])
def test_a_name_gives_away_numbers_that_are_in_no_order_or_one_a_day(series, name):
    with pytest.raises(ValueError, match="seems to hold identifiers"):
        series(till(**{name: ROWS * 7919 % 1000}), sku="Tea", repeats="sum")
    with pytest.raises(ValueError, match="seems to hold identifiers"):
        series(pd.DataFrame({"Date": DAYS, name: 500 + 3 * np.arange(28)}).to_csv(index=False))


def test_identifiers_beside_other_numbers(series, table):
    text = till(Receipt=1001 + ROWS, Paid=1 + ROWS % 3)
    with pytest.raises(ValueError, match="column='Paid' or, if each row is one unit"):
        series(text, sku="Tea", repeats="sum")
    read = table(text, sku="Tea", repeats="sum")
    assert list(read) == ["Paid"]
    assert "The identifiers in 'Receipt' were not read." in read.attrs["notes"]
    with pytest.warns(UserWarning, match="'Receipt' seems to hold identifiers"):
        named = series(text, "Receipt", sku="Tea", repeats="sum")
    assert named.sum() == (1001 + ROWS)[ITEMS == "Tea"].sum()


@pytest.mark.parametrize("name", ["Widgets", "Receipts", "Number"])
@pytest.mark.parametrize(
    "growth", [100 + np.arange(28), np.round(1.2 ** np.arange(28) * 50), np.arange(28) // 2]
)
def test_demand_that_grows_is_read(series, name, growth):
    days = pd.DataFrame({"Date": DAYS, name: growth})
    assert series(days.to_csv(index=False)).tolist() == growth.tolist()
    weeks = growth.reshape(4, 7).sum(axis=1)
    assert series(days.to_csv(index=False), every="week").tolist() == weeks.tolist()
    shops = pd.concat([days.assign(**{name: growth * share}) for share in (1, 2, 3)])
    assert series(shops.to_csv(index=False), repeats="sum").tolist() == (6 * growth).tolist()


@pytest.mark.parametrize(
    ("name", "sizes"),
    [
        ("Widgets", RANDOM.poisson(5 + 10 * ROWS)),
        ("Widgets", 1 + ROWS // 15),
        ("Widgets", np.ones(len(ROWS))),
        ("Qty", 1 + ROWS),
    ],
)
def test_order_lines_that_grow_are_read(table, name, sizes):
    assert table(till(**{name: sizes}), repeats="sum").sum().sum() == sizes.sum()


@pytest.mark.parametrize(
    "columns", [{}, {"Receipt": ROWS // 2}, {"Receipt": [f"R{i}" for i in ROWS]}]
)
def test_rows_are_counted(series, table, columns):
    text = till(**columns)
    assert (TALLY["Jam"] == 0).any()
    np.testing.assert_array_equal(table(text, repeats="count")[TALLY.columns], TALLY)
    assert series(text, sku="Jam", repeats="count").tolist() == TALLY["Jam"].tolist()
    weeks = series(text, sku="Jam", repeats="count", every="week")
    assert weeks.tolist() == TALLY["Jam"].to_numpy().reshape(4, 7).sum(axis=1).tolist()
    assert series(text, sku_column="none", repeats="count").sum() == len(ROWS)


def test_a_row_of_units_is_not_counted(table):
    text = till(Size=1 + ROWS % 3).replace("Item\n", "Item\n,(kg),\n")
    assert table(text, repeats="count").sum().sum() == len(ROWS)


def test_a_day_with_no_row_at_all_is_missing_unless_filled(series):
    text = "Date\n" + "".join(f"2024-03-{day:02}\n" for day in [1, 2, 2, 3, 5, 6, 6, 6, 7])
    np.testing.assert_array_equal(series(text, repeats="count"), [1, 2, 1, np.nan, 1, 3, 1])
    for options in {"fill": "zero"}, {"every": "day"}:
        assert series(text, repeats="count", **options).tolist() == [1, 2, 1, 0, 1, 3, 1]


def test_a_named_column_is_counted_where_it_has_a_value(series):
    text = "Week,Voucher\n1,A7\n1,\n1,B2\n2,NA\n2,C9\n"
    assert series(text, "Voucher", repeats="count").tolist() == [2, 1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Receipt,Item\n1,Tea\n2,Tea\n", "needs a column of periods"),
        ("SKU,Jan-24,Feb-24\ntea,5,9\n", "needs a column of periods"),
        (till().replace("2024-03-10,", ",", 1), "has entries, but its period ''"),
    ],
)
def test_rows_that_cannot_be_counted(table, text, message):
    with pytest.raises(ValueError, match=message):
        table(text, repeats="count")


def test_a_list_without_numbers_is_offered_a_count(series):
    with pytest.raises(ValueError, match="repeats='count'"):
        series(till(), sku="Tea")
