"""However a table is written, it reads back as it was."""

import csv
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import bullwhip as bw

cents = st.integers(-(10**9), 10**9).map(lambda n: n / 100)
styles = st.fixed_dictionaries(
    {
        "separator": st.sampled_from(",;\t|"),
        "marks": st.sampled_from([".", ",", ".,", ",.", ",\xa0", ".'"]),
        "negative": st.sampled_from(["-{}", "({})", "{}-"]),
        "missing": st.sampled_from(["", "NA", ".", "-"]),
        "encoding": st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
        "title": st.sampled_from([[], [["Ventes d'été"], []], [["Store", "54"], ["Rows", "9"]]]),
        "footer": st.sampled_from([[], [[], ["Source: ERP"]]]),
        "date": st.sampled_from(["%Y-%m-%d", "%d.%m.%Y", "%d %b %Y", "%b %d, %Y"]),
        "step": st.sampled_from([1, -1]),
    }
)


@st.composite
def tables(draw):
    shape = draw(st.tuples(st.integers(3, 15), st.integers(2, 4)))
    values = draw(arrays(float, shape, elements=cents | st.just(np.nan), fill=st.nothing()))
    values[0] = draw(cents)
    start = draw(st.dates(pd.Timestamp("1980").date(), pd.Timestamp("2040").date()))
    index = pd.date_range(start, periods=shape[0], freq=draw(st.sampled_from(["D", "W", "ME"])))
    return pd.DataFrame(values, index, ["thé", "007", "a;b", "x, y"][: shape[1]])


def spell(value, style):
    if np.isnan(value):
        return style["missing"]
    point, group = style["marks"][0], style["marks"][1:]
    digits = f"{abs(value):,.2f}".translate({ord("."): point, ord(","): group})
    return style["negative"].format(digits) if value < 0 else digits


def write(table, layout, style):
    cells = table.map(spell, style=style).set_axis(table.index.strftime(style["date"]))
    cells = cells.iloc[:: style["step"]]
    if layout == "long":
        rows = [["Date", "SKU", "Units"]]
        rows += [[day, sku, cell] for sku in cells for day, cell in cells[sku].items()]
    else:
        corner, cells = ("SKU", cells.T) if layout == "wide" else ("Date", cells)
        rows = [[corner, *cells.columns], *cells.itertuples()]
    text = io.StringIO()
    csv.writer(text, delimiter=style["separator"]).writerows(
        style["title"] + rows + style["footer"]
    )
    return text.getvalue().encode(style["encoding"])


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("round_trips") / "table.csv"


@pytest.mark.parametrize("layout", ["columns", "long", "wide"])
@given(expected=tables(), style=styles)
def test_a_table_reads_back(path, layout, expected, style):
    path.write_bytes(write(expected, layout, style))
    read = bw.read_table(path)
    assert (list(read), read.index.tolist()) == (list(expected), expected.index.tolist())
    np.testing.assert_array_equal(read, expected)


@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=2, max_size=20))
def test_any_float_reads_back_exactly(path, values):
    path.write_text("t,x\n" + "".join(f"{t},{x!r}\n" for t, x in enumerate(values)))
    assert bw.read_series(path).tolist() == values


@given(st.text('0123456789,;.-/\n\n" aW', max_size=60))
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_any_text_is_read_or_refused_in_one_line(path, text):
    path.write_text(text)
    try:
        outcome = bw.read_table(path).attrs["summary"]
    except ValueError as error:
        outcome = str(error)
        assert "; " in outcome, "the remedy is missing"
    assert "\n" not in outcome
