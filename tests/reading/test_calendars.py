"""Tables whose years, months and subtotals are not laid out as a plain calendar."""

import warnings

import pytest

MONTHS = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"]
FROM_APRIL = MONTHS[3:] + MONTHS[:3]
IN_ORDER = list(range(24))


def csv(header, rows):
    return "\n".join(",".join(map(str, row)) for row in [header, *rows])


def long(months):
    return [(2022 + i // 12, months[i % 12], i) for i in IN_ORDER]


def years_down(months):
    return csv(["Year", *months], [[2022 + y, *IN_ORDER[12 * y :][:12]] for y in (1, 0)])


def years_across(months):
    return csv(["Month", 2022, 2023], [(month, i, 12 + i) for i, month in enumerate(months)])


@pytest.mark.parametrize(
    "text",
    [
        csv(["FY", "Month", "Units"], long(FROM_APRIL)),
        csv(["Year", "Month", "Units"], long(FROM_APRIL)[::-1]),
        csv(["Year", "Month", "Units"], long([*range(4, 13), 1, 2, 3])),
        years_down(FROM_APRIL),
        years_across(FROM_APRIL),
    ],
)
def test_a_financial_year_keeps_its_order(series, text):
    with pytest.raises(ValueError, match=r"start in April.*financial_year='start'.*='end'"):
        series(text)
    for named_for, span in [("start", ("2022-04", "2024-03")), ("end", ("2021-04", "2023-03"))]:
        read = series(text, financial_year=named_for)
        assert read.tolist() == IN_ORDER
        assert (read.attrs["first"], read.attrs["last"]) == span


def test_financial_quarters_are_moved_and_weeks_refused(series):
    quarters = [(2022 + i // 4, f"Q{(i + 2) % 4 + 1}", i) for i in range(8)]
    read = series(csv(["Year", "Quarter", "Units"], quarters), financial_year="start")
    assert (read.tolist(), read.attrs["first"]) == (list(range(8)), "2022-07")
    weeks = csv(["Year", "Week", "Units"], [(2022, (i + 26) % 52 + 1, i) for i in range(52)])
    with pytest.raises(ValueError, match=r"financial year.*period_column='none'"):
        series(weeks)
    assert series(weeks, period_column="none").tolist() == list(range(52))


def test_calendar_years_in_any_order_are_left_alone(series, table):
    header, rows = ["Year", "Month", "Units"], long(MONTHS)
    late = [("late", *row) for row in rows[3:12]] + [("all", *row) for row in rows[:12]]
    weeks = csv(["Year", "Week", "Units"], [(2022, i % 52 + 1, 1) for i in range(104)])
    with warnings.catch_warnings(action="error"):
        assert series(weeks, repeats="sum").tolist() == [2] * 52
        for order in rows[12:] + rows[:12], sorted(rows), sorted(rows, key=lambda row: row[1]):
            assert series(csv(header, order)).tolist() == IN_ORDER
        assert table(csv(["SKU", *header], late))["all"].tolist() == IN_ORDER[:12]


@pytest.mark.parametrize("months", [MONTHS, range(1, 13)])
def test_months_down_and_years_across_are_one_series(series, months):
    read = series(years_across(months))
    assert (read.tolist(), read.attrs["first"]) == (IN_ORDER, "2022-01")
    assert series(years_across(months), "2023").tolist() == IN_ORDER[12:]


@pytest.mark.parametrize("label", ["Q{quarter} {year}", "Q{quarter}"])
def test_subtotals_are_passed_over_only_if_they_add_up(series, label):
    rows = []
    for year, month, i in long(MONTHS):
        rows += [(year, 12 * i + 66)] * (i % 12 == 0) + [(f"{month} {year}", i)]
        rows += [(label.format(quarter=i % 12 // 3 + 1, year=year), 3 * i - 3)] * (i % 3 == 2)
    read = series(csv(["Month", "Units"], rows[1:]))
    assert (read.tolist(), read.attrs["rows_passed_over"]) == (IN_ORDER, 9)
    rows[8] = rows[8][0], 1000
    with pytest.raises(ValueError, match=r"row 9 .*Q2.* delete it if it is a subtotal"):
        series(csv(["Month", "Units"], rows[1:]))


def test_a_column_of_totals_is_read_only_if_asked_for(table):
    text = "Month,North,South,Total\n2024-01,1,2,3\n2024-02,4,5,9"
    assert list(table(text)) == ["North", "South"]
    assert "The totals in 'Total' were not read." in table(text).attrs["notes"]
    assert table(text, "Total")["Total"].tolist() == [3, 9]


def test_a_mistyped_year_is_pointed_out(series):
    rows = [(f"{month} {year}", i) for year, month, i in long(MONTHS)]
    assert series(csv(["Month", "Units"], rows[:5] + rows[9:])).attrs["stray_period"] is None
    rows[16] = "May 2032", 16
    notes = series(csv(["Month", "Units"], rows)).attrs["notes"]
    assert "Period 2032-05 lies far from the others; check its date." in notes
