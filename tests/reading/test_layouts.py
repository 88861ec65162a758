import json

import numpy as np
import pytest
from numpy.testing import assert_array_equal

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

HEADER = "Month,Units\n"
ROWS = "2024-01,5\n2024-02,6\n2024-03,7\n"
LONG = (
    "week,sku,units,orders,deal\n1,007,5,6,no\n2,007,9,12,YES\n3,007,6,4,\n"
    "2,jam,4,2,true\n3,jam,3,3,0\n"
)


@pytest.mark.parametrize(
    ("text", "passed_over"),
    [
        (ROWS, 0),
        ("Sales report\n\n" + HEADER + ROWS, 1),
        ("Sales report, 2024\n" + HEADER + ROWS, 1),
        ("Sales report\n" + ROWS, 1),
        ("Store,54\nRows,3\nExported,2024-05-01\n" + HEADER + ROWS, 3),
        ("Source,ERP\nYear,2024\nStore,54\n\n" + HEADER + ROWS, 3),
        ("Period,2024-01,2024-03\n" + HEADER + ROWS, 1),
        ("sep=,\n" + HEADER + ROWS, 1),
        ("sep=,\nW1,5\nW2,6\nW3,7", 1),
        ("```csv\n" + HEADER + ROWS + "```", 2),
        (HEADER + ",(cases)\n" + ROWS, 1),
        (HEADER + "yyyy-mm,kg\n" + ROWS, 1),
        (HEADER + ROWS + "Total,18\nAverage,6\n\nSource: ERP\nRows,3", 4),
        (HEADER + ROWS + ",18", 1),
        (HEADER + ROWS + "\n2024-05-17", 1),
        (HEADER + "2024-01,5\n\n,\n  \n2024-02,6\nSubtotal,11\n2024-03,7", 1),
        (HEADER + "2024-01,5\nshop closed\n2024-02,6\n2024-03,7", 1),
        (HEADER + "2024-01,5\n" + HEADER + "2024-02,6\n\n" + HEADER + "2024-03,7", 2),
        (",,\n,Month,Units\n,2024-01,5\n,2024-02,6\n,2024-03,7", 0),
        ("Month,Units,\n2024-01,5,\n2024-02,6,\n2024-03,7,", 0),
        (",Month,Units\n0,2024-01,5\n1,2024-02,6\n2,2024-03,7", 0),
        (",0\n" + ROWS, 0),
        ("Month,1001\n" + ROWS, 0),
        ('Units,Note,Month\n5,"a,\nb",2024-01\n6,,2024-02\n7,5" nail,2024-03', 0),
        ("Month,2024-01,2024-02,2024-03\nUnits,5,6,7", 0),
        ("2024-01,2024-02,2024-03\n5,6,7", 0),
        ("Units\n5\n6\n7\n\nSource: ERP", 1),
        ("Report\nUnits\n(cases)\n5\n\n6\n\n7\nTotal", 3),
        ("5\n6\n7", 0),
    ],
)
def test_the_table_is_found_among_other_rows(series, text, passed_over):
    read = series(text)
    assert read.tolist() == [5, 6, 7]
    assert read.attrs["rows_passed_over"] == passed_over


@pytest.mark.parametrize(
    "below",
    [
        "\nBudget\nMonth,Units\n2024-04,50\n2024-05,60",
        "\nMonth,Units\n2024-01,50\n2024-02,60",
        "Month,Budget\n2024-04,50\n2024-05,60",
        "\nWeek,Stock,Note\n1,50,a\n2,60,b",
        "\nMonth,2025\n2024-04,50\n2024-05,60",
    ],
)
def test_a_second_table_is_left_with_a_warning(series, below):
    with pytest.warns(UserWarning, match=r"another table.*header_row=\d") as caught:
        assert series(HEADER + ROWS + below).tolist() == [5, 6, 7]
    row = int(str(caught[0].message)[-2])
    assert series(HEADER + ROWS + below, 1, header_row=row).tolist() == [50, 60]


def test_a_second_wide_table_is_left(table):
    with pytest.warns(UserWarning, match="another table"):
        read = table("SKU,2021,2022,2023\nA,1,2,3\nB,4,5,6\n\nPlan,2024,2025,2026\nC,7,8,9")
    assert read.to_dict("list") == {"A": [1, 2, 3], "B": [4, 5, 6]}


@pytest.mark.parametrize("first", ["NA", "", "-"])
def test_a_first_value_that_is_missing_is_no_header(series, first):
    assert_array_equal(series(f"W1,{first}\nW2,6\nW3,7"), [np.nan, 6, 7])


class TestUndated:
    def test_a_blank_keeps_its_place(self, series):
        assert_array_equal(series("units\n5\n\n7\n8\nNA"), [5, np.nan, 7, 8, np.nan])

    @pytest.mark.parametrize(
        "cells", ["about 5,6,7", "inf,6,7", "5,closed," + "7," * 20, "5,6,7 pcs"]
    )
    def test_a_bad_value_is_no_header_or_footer(self, series, cells):
        with pytest.raises(ValueError, match="not a finite number"):
            series("units\n" + cells.replace(",", "\n"))

    def test_a_last_value_may_be_a_total(self, series):
        text = "units\n5\n6\n7\n8\n26"
        with pytest.raises(ValueError, match=r"row 6 is the sum.*totals='drop'.*totals='keep'"):
            series(text)
        assert series(text, totals="drop").tolist() == [5, 6, 7, 8]
        assert series(text, totals="keep").tolist() == [5, 6, 7, 8, 26]

    def test_labels_that_are_not_periods_leave_the_order_open(self, series):
        text = "kausi,units\ntammi,5\nhelmi,6"
        with pytest.raises(ValueError, match=r"'kausi'.*period_column='none'.*newest_first=True"):
            series(text)
        assert series(text, period_column="none").tolist() == [5, 6]
        assert series(text, period_column="none", newest_first=True).tolist() == [6, 5]

    def test_each_sku_counts_from_zero(self, table):
        read = table("sku,units\na,1\nb,5\na,2\nb,6")
        assert read.to_dict("list") == {"a": [1, 2], "b": [5, 6]}


@pytest.mark.parametrize(
    "text",
    [
        HEADER + "2024-01,950\n2024-02,1,234\n2024-03,7",
        "Month,Units,Note\n2024-01,950,\n2024-02,1,234,\n2024-03,7,",
        "Month,Units\n2024-01,950\n2024-02,6,5\n2024-03,7,25",
    ],
)
def test_a_stray_separator_is_refused(series, text):
    with pytest.raises(ValueError, match=r"row 3 has \d fields"):
        series(text, "units")


@pytest.mark.parametrize("end", ["c", 'c"'])
def test_a_stray_quotation_mark_is_refused(series, end):
    with pytest.raises(ValueError, match="quotation mark"):
        series(f'week,units,note\n1,4,a\n2,5,"a\n3,6,b\n4,7,{end}\n5,8,d')


class TestColumns:
    TEXT = " Month , Units Sold ,ORDERS\n2024-01,5,1\n2024-02,6,2"

    @pytest.mark.parametrize("column", ["Units Sold", "units_sold", " UNITSSOLD", 1])
    def test_names_match_loosely(self, series, column):
        read = series(self.TEXT, column)
        assert (read.name, read.tolist()) == ("Units Sold", [5, 6])

    def test_a_choice_is_asked_for(self, series):
        with pytest.raises(ValueError, match="choose one, as in column='Units Sold'"):
            series(self.TEXT)

    def test_a_table_has_them_all(self, table):
        assert table(self.TEXT).to_dict("list") == {"Units Sold": [5, 6], "ORDERS": [1, 2]}

    def test_a_sku_may_be_a_column(self, series):
        assert series("date,1001,1002,1003\n2024-01,5,1,0\n2024-02,6,2,0", sku=1002).sum() == 3

    def test_repeated_names_are_told_apart(self, table):
        rows = "Month,Units,Units\n2024-01,5,1\n2024-02,6,2"
        assert list(table(rows)) == ["Units column B", "Units column C"]
        assert list(table(",Actual,Plan\n" + rows)) == ["Actual Units", "Plan Units"]


class TestLong:
    def test_a_column_for_each_sku(self, table):
        read = table(LONG, "units")
        assert list(read) == ["007", "jam"]
        assert_array_equal(read, [[5, np.nan], [9, 4], [6, 3]])

    def test_several_columns_and_a_flag(self, table):
        read = table(LONG, ["Units", "orders"], flags="deal")
        assert_array_equal(read["Units"], table(LONG, "units"))
        assert read["orders"]["007"].tolist() == [6, 12, 4]
        assert read["deal"].to_dict("list") == {"007": [0, 1, 0], "jam": [0, 1, 0]}

    def test_one_sku_spans_its_own_periods(self, series, table):
        assert series(LONG, "units", sku="JAM").to_dict() == {2: 4, 3: 3}
        read = table(LONG, ["units"], sku="jam", flags="deal")
        assert read.to_dict("list") == {"units": [4, 3], "deal": [1, 0]}

    def test_a_sku_is_asked_for(self, series):
        with pytest.raises(ValueError, match=r"2 series.*sku='007'"):
            series(LONG, "units")

    def test_skus_can_be_added_up(self, table):
        read = table(LONG, ["units"], flags="deal", sku_column="none", repeats="sum")
        assert read.to_dict("list") == {"units": [5, 13, 9], "deal": [0, 1, 0]}

    def test_a_total_that_does_not_add_up_is_not_summed_unasked(self, series):
        text, options = LONG.replace("jam", "Total"), {"sku_column": "none", "repeats": "sum"}
        with pytest.raises(ValueError, match="'Total' is not the sum"):
            series(text, "units", **options)
        assert series(text, "units", totals="drop", **options).tolist() == [5, 9, 6]
        assert series(text, "units", totals="keep", **options).tolist() == [5, 13, 9]

    def test_a_bad_flag_is_refused(self, table):
        with pytest.raises(ValueError, match="'maybe' in row 3 of flags='deal'"):
            table(LONG.replace("YES", "maybe"), "units", flags="deal")

    def test_two_columns_name_a_series(self, series, table):
        text = "week,store,item,units\n" + "".join(
            f"{week},{store},{item},{store + week}\n"
            for week in (1, 2)
            for store, item in [(10, "tea"), (20, "tea"), (20, "jam")]
        )
        assert list(table(text)) == ["10 / tea", "20 / tea", "20 / jam"]
        assert series(text, sku="jam").tolist() == [21, 22]
        with pytest.raises(ValueError, match="fits 2 series"):
            series(text, sku="tea")
        assert series(text, "units", sku="tea", sku_column="item", repeats="sum").tolist() == [
            32,
            34,
        ]

    @pytest.mark.parametrize(
        ("name", "labels", "expected"),
        [
            ("sku", ["01", "01", "1", "1"], ["01", "1"]),
            ("region", ["N", "N", "S", "S"], ["N", "S"]),
            ("sku", ["tea", "", "jam", ""], ["tea", "jam"]),
            ("sku", ["tea", " TEA ", "café", "cafe\u0301"], ["tea", "café"]),
            ("sku", ["ab", "ab", "AB", "AB"], ["ab", "AB"]),
            ("sku", ["NA", "NA", "EU", "EU"], ["NA", "EU"]),
        ],
    )
    def test_labels(self, table, name, labels, expected):
        rows = [f"{i % 2 + 1},{label},{i}" for i, label in enumerate(labels)]
        read = table("\n".join([f"week,{name},units", *rows]))
        assert read.to_dict("list") == dict(zip(expected, [[0, 1], [2, 3]], strict=True))


class TestWide:
    @pytest.mark.parametrize(
        "periods",
        [
            "W1,W2,W3",
            "d_1,d_2,d_3",
            "Jan,Feb,Mar",
            "Dec-23,Jan-24,Feb-24",
            "2021,2022,2023",
            "202312,202401,202402",
            "1,2,3",
            "30/01/2024,31/01/2024,01/02/2024",
        ],
    )
    def test_headers(self, table, periods):
        read = table(
            f"Report\nSKU,Name,{periods},Total\n,,-,-,-,-\n007,x,1,2,3,6\nP2,Total Care,4,,6,10\n"
            "Total,,5,2,9,16"
        )
        assert list(read) == ["007", "P2"]
        assert_array_equal(read, [[1, 4], [2, np.nan], [3, 6]])

    @pytest.mark.parametrize("option", ["sku", "column"])
    def test_one_sku(self, series, option):
        read = series("code,W2,W1\n10,1,2\n20,4,5", **{option: "20"})
        assert (read.name, read.tolist()) == ("20", [5, 4])

    def test_years_by_quarters(self, series):
        read = series("Year,Q1,Q2,Q3,Q4,Total\n2023,1,2,3,4,10\n2024,5,6,7,8,26")
        assert (read.tolist(), read.attrs["last"]) == (list(range(1, 9)), "2024-10")

    def test_years_by_months(self, series):
        months = "Jan,Feb,Mar,Apr,May,Jun,Jul,Aug,Sep,Oct,Nov,Dec"
        rows = [",".join(map(str, [2023 + y, *range(12 * y, 12 * y + 12)])) for y in (1, 0)]
        assert series("\n".join([f"Year,{months}", *rows])).tolist() == list(range(24))

    def test_products_named_like_periods_are_not_periods(self, table):
        assert list(table("week,P1,P2\n1,5,6\n2,7,8")) == ["P1", "P2"]


def test_the_description_is_plain_data(series):
    read = series("Report\nMonth;SKU;Units\n2024-01;a;5,5\n2024-02;a;NA\n2024-04;a;7\nTotal;;12,5")
    assert json.loads(json.dumps(read.attrs)) == read.attrs
    assert read.attrs["summary"] == (
        "Read 'Units' for 'a' from demand.csv: 2 values, monthly, 2024-01 to 2024-04."
    )
    assert read.attrs["notes"] == [
        "Missing values: 2.",
        "Periods absent from the file: 1 ('2024-03').",
        "Passed over: row 1 (above the table), row 6 (total).",
    ]


def test_a_stray_row_below_warns(series):
    with pytest.warns(UserWarning, match="Row 6 was not read"):
        assert series(HEADER + ROWS + "\nApril 2024 est.,8").tolist() == [5, 6, 7]


def test_a_longer_table_below_does_not_decide_the_layout(series):
    below = "\nRegion,Stock\n" + "North,1\n" * 50
    with pytest.warns(UserWarning, match="another table"):
        assert series(HEADER + ROWS + below).attrs["last"] == "2024-03"


def test_skus_that_never_share_a_period_stay_apart(table):
    assert list(table("week,sku,units\n1,a,1\n2,b,2\n3,a,3")) == ["a", "b"]


def test_values_that_count_up_are_no_header(table):
    assert list(table("sku,Jan,Feb,Mar\na,5,5,5\n\nb,1,2,3\nc,4,4,4")) == ["a", "b", "c"]


def test_a_first_sku_with_one_row(table):
    assert_array_equal(table("week,sku,units\n1,a,1\n1,b,2\n2,b,3"), [[1, 2], [np.nan, 3]])


@pytest.mark.parametrize(
    ("years", "seasons", "first"),
    [
        (",2023,,2024,", "Nov,Dec,Jan,Feb", "2023-11"),
        ("Year,2023,2023,2024,2024", "Nov,Dec,Jan,Feb", "2023-11"),
        (",2023,,2024\n,,,,", "Q3,Q4,Q1,Q2", "2023-07"),
        (",2023,,2024,", "W51,W52,W1,W2", "2023-12-18"),
    ],
)
def test_a_row_of_years_above_the_header_dates_it(table, years, seasons, first):
    found = table(f"Sales\n{years}\nSKU,{seasons}\ntea,5,9,6,8\njam,3,4,2,7\n")
    assert found.to_dict("list") == {"tea": [5, 9, 6, 8], "jam": [3, 4, 2, 7]}
    assert (found.attrs["first"], found.attrs["rows_passed_over"]) == (first, 1)


def test_a_pivot_table_with_totals_for_each_year(table):
    found = table(
        ",2023,,,,2023 Total,2024,,2024 Total,Grand Total\nRow Labels,Q1,Q2,Q3,Q4,,Q1,Q2,,\n"
        "tea,1,2,3,4,10,5,6,11,21\njam,2,2,2,2,8,3,3,6,14\nGrand Total,3,4,5,6,18,8,9,17,35\n"
    )
    assert found.to_dict("list") == {"tea": [1, 2, 3, 4, 5, 6], "jam": [2, 2, 2, 2, 3, 3]}


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("SKU,Q3,Q4,Q1,Q2,Q3\ntea,5,9,6,8,7\n", "if they belong to different years, add the years"),
        ("Week,Units\nW2,40\nW1,30\nW52,20\nW51,10\n", "newest_first=True if they run back"),
        ("Okres;Ilosc\ngru 2023;114\nlis 2023;123\npaz 2023;128\n", "no periods can be read"),
    ],
)
def test_a_remedy_says_when_it_applies(table, text, words):
    with pytest.raises(ValueError, match=words):
        table(text)


def test_weeks_named_by_their_end_are_sorted(series):
    found = series("Bucket,Units\nWE 01/18/21,30\nWE 01/11/21,20\nWE 01/04/21,10\n")
    assert found.tolist() == [10, 20, 30]


def test_the_summary_counts_skus_and_not_their_columns(table):
    assert "in 2 series by 'sku'" in table(LONG, ["units", "orders"]).attrs["summary"]


@pytest.mark.parametrize(
    "text",
    [
        "Year,Week,Units\n2023,51,1\n2023,52,2\n2023,1,3\n2023,2,4\n",
        "Year,Week,Units\n2023,2,4\n2023,1,3\n2023,52,2\n2023,51,1\n",
        "Year,2023,,,\nSKU,W51,W52,W1,W2\ntea,1,2,3,4\n",
    ],
)
def test_a_few_weeks_that_wrap_within_one_year_are_refused(series, text):
    with pytest.raises(ValueError, match="weeks start again within a year"):
        series(text)


@pytest.mark.parametrize(
    "heads",
    [
        "Depot orders (1);Depot orders (2);Depot orders (3)",
        "P1;P2;P3",
        "lag 1;lag 2;lag 3",
    ],
)
def test_a_named_column_settles_the_layout(series, table, heads):
    rows = "".join(f"{5 + i % 4};{7 + i % 3};{9 + i % 5};{30 + i}\n" for i in range(20))
    text = f"{heads};Sold\n{rows}"
    assert series(text, "sold").tolist() == series(text, sku="Sold").tolist() == [*range(30, 50)]
    assert table(text, ["Sold"]).shape == (20, 1)
    assert series(text, heads.split(";")[1]).tolist()[:4] == [7, 8, 9, 7]


def test_a_position_settles_a_doubt_about_the_layout(series):
    text = "Sold,Till (1),Till (2),Till (3)\n" + "".join(f"4,5,{i},7\n" for i in (3, 9, 4))
    assert series(text, 2).tolist() == [3, 9, 4]


def test_a_named_column_beside_months_is_read_by_year(series):
    text = "Year,Jan,Feb,Mar,Annual\n2022,1,2,3,50\n2023,2,3,4,60\n"
    assert series(text, "Annual").to_dict() == {2022: 50, 2023: 60}


def test_a_name_that_is_a_rows_too_leaves_a_table_wide(series):
    text = "SKU,W1,W2,W3,Total\ntea,1,2,3,6\njam,2,2,2,6\nW2,7,8,9,24\n"
    assert series(text, "W2").tolist() == [7, 8, 9]
