"""Dates are dates, and numbers are numbers, however pandas stores them."""

import decimal
import warnings

import numpy as np
import pandas as pd
import pytest
from matplotlib.dates import date2num
from numpy.testing import assert_allclose, assert_array_equal

import bullwhip as bw

LOOP = bw.Echelon(bw.ExponentialSmoothing(0.3), bw.OrderUpTo(), 2)
MONTHS = pd.date_range("2010", periods=72, freq="MS")
RNG, SEASON = np.random.default_rng(0), 100 + 40 * np.sin(np.arange(72) * np.pi / 6)
TABLE = pd.DataFrame({"demand": RNG.normal(SEASON, 2), "orders": RNG.normal(SEASON, 6)}, MONTHS)
FORMS = {
    "date": lambda d: pd.Index(d.date),
    "datetime": lambda d: pd.Index(d.to_pydatetime(), dtype=object),
    "Timestamp": lambda d: d.astype(object),
    "zoned Timestamp": lambda d: d.tz_localize("Europe/London").astype(object),
    "Period": lambda d: d.to_period("M").astype(object),
    "Arrow": lambda d: d.astype("timestamp[ns][pyarrow]"),
    "Arrow date32": lambda d: pd.Index(d.date, dtype="date32[pyarrow]"),
    "Arrow zoned": lambda d: d.tz_localize("Asia/Tokyo").astype(
        "timestamp[us, tz=Asia/Tokyo][pyarrow]"
    ),
    "categorical": lambda d: pd.CategoricalIndex(d, d.sort_values()[::-1], ordered=True),
    "ISO day": lambda d: d.strftime("%Y-%m-%d"),
    "ISO month": lambda d: d.strftime("%Y-%m"),
    "ISO with offsets": lambda d: pd.Index([t.isoformat() for t in d.tz_localize("Europe/London")]),
    "MultiIndex": lambda d: pd.MultiIndex.from_arrays([["tea"] * len(d), d]),
}
CALLS = {
    "simulate": lambda y: bw.simulate(LOOP, y).orders,
    "safety_stock": lambda y: bw.safety_stock(y, 10, 2).target,
    "landslide": lambda y: bw.landslide(y, 10, 2).ratio,
    "local_level": lambda y: bw.local_level(y).level,
    "time_varying_bullwhip": lambda y: bw.time_varying_bullwhip(y, 2 * y, max_q=0).ratio,
}
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture(params=FORMS.values(), ids=FORMS)
def stored(request):
    return lambda data: data.set_axis(request.param(data.index))


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_order_and_gaps_are_checked_and_the_index_is_kept(stored, call):
    demand = stored(TABLE.demand)
    found = call(demand)
    pd.testing.assert_index_equal(found.index, demand.index)
    assert_array_equal(found, call(TABLE.demand.to_numpy()))
    for wrong in demand[::-1], demand.iloc[[0, *range(72)]]:
        with pytest.raises(ValueError, match="repeat or are out of order"):
            call(wrong)
    gapped = stored(TABLE.demand.drop(MONTHS[30]))
    if call is CALLS["time_varying_bullwhip"]:  # it takes an absent date as a missing value
        assert len(call(gapped)) == 71
        return
    with pytest.raises(ValueError, match="skips 1 of its dates, first after 2012-06"):
        call(gapped)


def test_tuning_checks_the_order(stored):
    for demand in stored(TABLE.demand)[::-1], stored(TABLE)[::-1]:
        with pytest.raises(ValueError, match="out of order"):
            bw.tune(LOOP, demand)


def test_seasons_keep_their_places_past_an_absent_date(stored):
    gapped = TABLE.drop(MONTHS[30])
    table, marked = stored(gapped), gapped.asfreq("MS")
    right = bw.bullwhip_ratios(marked.demand, marked.orders, period=12).variance_ratio
    assert bw.bullwhip_ratios(table.demand, table.orders, period=12).variance_ratio == right
    shuffled = table if table.index.nlevels > 1 else table.sample(frac=1, random_state=0)
    measured = bw.measure_table(shuffled, period=12, max_q=0.1)
    assert measured.ratios["all"].variance_ratio == right
    assert list(measured.varying["all"].ratio.index) == list(table.index)
    plan = bw.seasonal_plan(table.demand)
    assert_allclose(plan.mean, bw.seasonal_plan(marked.demand).mean)
    assert str(plan.mean.index[0]).startswith("2016-01")


def test_plots_are_drawn_against_the_dates(stored):
    y = stored(TABLE.demand)
    results = [bw.simulate(LOOP, y), bw.local_level(y), bw.safety_stock(y, 9, 1)]
    for result in [*results, bw.seasonal_plan(y)]:
        x = np.ravel(result.plot())[0].lines[0].get_xydata()[:, 0]
        assert_allclose(x[-12:], date2num(MONTHS[-12:]), atol=0.5)


@pytest.mark.parametrize(
    "dtype", ["M8[ns]", object, "timestamp[ns][pyarrow]", "category", "string"]
)
def test_a_row_without_a_date_is_named(dtype):
    index = MONTHS.where(np.arange(72) != 5)
    index = pd.CategoricalIndex(index, MONTHS) if dtype == "category" else index.astype(dtype)
    with pytest.raises(ValueError, match="demand has no date in row 5"):
        bw.simulate(LOOP, TABLE.demand.set_axis(index))


def test_a_total_below_the_dates_is_not_demand():
    demand = TABLE.demand.set_axis([*MONTHS[:-1].date, "Total"])
    with pytest.raises(ValueError, match="no date in row 71, labelled 'Total'"):
        bw.simulate(LOOP, demand)


@pytest.mark.parametrize("labels", [["2023Q4", "2024Q1", "2024Q2"], ["2023-W52", "2024-W01"]])
def test_quarters_and_weeks_in_text_have_an_order(labels):
    assert list(bw.simulate(LOOP, pd.Series(5.0, labels)).orders.index) == labels
    with pytest.raises(ValueError, match="out of order"):
        bw.simulate(LOOP, pd.Series(5.0, labels[::-1]))


def test_financial_years_are_only_names():
    years = [f"{2000 + k}-{k + 1:02}" for k in range(20)]
    assert list(bw.simulate(LOOP, pd.Series(5.0, years)).orders.index) == years


def test_stacked_series_do_not_pass_for_one():
    with pytest.raises(ValueError, match=r"several rows for a date.*unstack"):
        bw.simulate(LOOP, TABLE.stack())
    with pytest.raises(ValueError, match=r"several rows for a date.*unstack"):
        bw.simulate(LOOP, TABLE.unstack())


@pytest.mark.parametrize("clock", ["00:00", "00:30", "09:00"])
def test_days_go_by_the_local_clock(clock):
    days = pd.date_range(f"2021-06-01 {clock}", periods=200, tz="Europe/London")
    demand = pd.Series(5.0, pd.DatetimeIndex(days, freq=None))
    with warnings.catch_warnings(action="error"):
        assert bw.simulate(LOOP, demand).orders.index.equals(days)


@pytest.mark.parametrize("dtype", ["Int64", "Float64", "int32[pyarrow]", "category", object])
def test_missing_values_of_any_type_are_gaps(dtype):
    values = [3, 5, pd.NA, 4, 8, 6, 9]
    y, right = pd.Series(values, dtype=dtype), bw.local_level([3, 5, np.nan, 4, 8, 6, 9]).level
    assert_array_equal(bw.local_level(y).level, right)
    assert_array_equal(bw.local_level(pd.DataFrame({"a": y, "b": right})).level["a"], right)
    with pytest.raises(ValueError, match=r"gap \(NaN\) at period 2"):
        bw.simulate(LOOP, y)


def test_decimals_are_numbers():
    y = pd.Series(map(decimal.Decimal, ["1.5", "2", "4"]))
    assert_array_equal(bw.simulate(LOOP, y).orders, bw.simulate(LOOP, [1.5, 2, 4]).orders)


@pytest.mark.parametrize("dtype", ["category", object, "timestamp[ns][pyarrow]"])
def test_a_column_of_dates_is_not_demand(dtype):
    with pytest.raises(TypeError, match="not a series of numbers"):
        bw.simulate(LOOP, pd.Series(MONTHS).astype(dtype))
