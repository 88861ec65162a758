import numpy as np
import pytest
from numpy.testing import assert_array_equal


def weeks(cells, separator=";"):
    rows = [f'{i + 1}{separator}"{cell}"' for i, cell in enumerate(cells)]
    return "\n".join([f"week{separator}units", *rows])


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1,234.5", "1,000"], [1234.5, 1000]),
        (["1.234,5", "1.000"], [1234.5, 1000]),
        (["1.234.567", "1.250"], [1234567, 1250]),
        (["0,125", "1,250"], [0.125, 1.25]),
        (["1234,567", "1,250"], [1234.567, 1.25]),
        (["1 234,5", "12\xa0000", "3\u202f000"], [1234.5, 12000, 3000]),
        (["1'234.50", "12,34,567"], [1234.5, 1234567]),
        (["  12 ", "007", "+3", ".5", "4."], [12, 7, 3, 0.5, 4]),
        (["(1,200.50)", "35-", "\u22124", "-0.5", "(0)"], [-1200.5, -35, -4, -0.5, 0]),
        (["$1,200.00", "-$5", "($7.25)", "3 €", "9 EUR"], [1200, -5, -7.25, 3, 9]),
        (["1.5E+03", "2e-2", "12.5%"], [1500, 0.02, 0.125]),
        (["\uff11\uff12", "\u200b3"], [12, 3]),
        (["1", "NA", ".", "-", "", "n/a", "#N/A", "#DIV/0!", "2"], [1, *[np.nan] * 7, 2]),
    ],
)
def test_spellings(series, cells, expected):
    assert_array_equal(series(weeks(cells)), expected)


@pytest.mark.parametrize(
    ("cells", "separator", "point", "comma"),
    [
        (["1,234", "2,500"], ",", [1234, 2500], [1.234, 2.5]),
        (["1.234", "2.500"], ";", [1.234, 2.5], [1234, 2500]),
        (["987", "1.230"], ",", [987, 1.23], [987, 1230]),
        (["987", "1,234"], "\t", [987, 1234], [987, 1.234]),
    ],
)
def test_an_ambiguous_mark_needs_the_option(series, cells, separator, point, comma):
    text = weeks(cells, separator)
    with pytest.raises(ValueError, match=r"ambiguous; pass decimal='\.'.* decimal=','"):
        series(text)
    assert series(text, decimal=".").tolist() == point
    assert series(text, decimal=",").tolist() == comma


def test_the_rest_of_the_file_settles_the_mark(series):
    assert series("week;units;price\n1;1.234;2,5\n2;2.500;3", "units").tolist() == [1234, 2500]
    assert series(weeks(["987", "1,230"], ",")).tolist() == [987, 1230]
    assert series(weeks(["1.234", "2.5"], ",")).tolist() == [1.234, 2.5]
    assert series(weeks(["1.234", "2.501"], ",")).tolist() == [1.234, 2.501]


@pytest.mark.parametrize(
    "bad", ["about 5", "inf", "1e999", "1,5", "1.2.3", "12 pcs", "true", "1 2"]
)
def test_a_bad_value_is_refused_with_its_row(series, bad):
    with pytest.raises(ValueError, match=r"in row 4 of 'units' is not a finite number"):
        series(weeks(["1.5", "2.5", bad, "4"]))


def test_a_column_of_quantities_is_not_overlooked(series):
    with pytest.raises(ValueError, match="2 columns of numbers"):
        series("week,units,price\n1,5 pcs,2.5\n2,6 pcs,2.5")


def test_a_lone_column_keeps_its_commas(series):
    assert series("demand\n12,5\n14,25\n11,5").tolist() == [12.5, 14.25, 11.5]
    assert series("12,5\n14\n11,5").tolist() == [12.5, 14, 11.5]
    assert series("1,5\n2,7\n3,6").tolist() == [5, 7, 6]
    with pytest.raises(ValueError, match="one number or two"):
        series("12,5\n14,25\n11,5")
    assert series("12,5\n14,25\n11,5", decimal=",").tolist() == [12.5, 14.25, 11.5]


class TestLongFiles:
    """What comes after the rows that the reader studies first."""

    def test_thousands_after_plain_numbers(self, series):
        cells = [*range(1000), *range(200), "1.250"]
        with pytest.raises(ValueError, match="row 1202 of 'units' is ambiguous"):
            series(weeks(cells))
        assert series(weeks(cells), decimal=",").iloc[-1] == 1250

    def test_dressed_numbers_and_a_footer(self, series):
        cells = [f"{i},5" for i in range(1200)] + ["1.250", "(3,5)", "NA"]
        read = series(weeks(cells) + "\n\nSource: ERP;;;")
        assert_array_equal(read, [*(np.arange(1200) + 0.5), 1250, -3.5, np.nan])

    @pytest.mark.parametrize("bad", ["inf", "2,5", "x"])
    def test_a_bad_value(self, series, bad):
        cells = [f"{i}.5" for i in range(1200)]
        with pytest.raises(ValueError, match="row 1202"):
            series(weeks([*cells, bad]))

    def test_an_option_that_contradicts_the_file(self, series):
        with pytest.raises(ValueError, match="decimal=','"):
            series(weeks([f"{i}.5" for i in range(1200)]), decimal=",")
