"""A date index says what order the rows are in, and which are absent."""

import warnings

import numpy as np
import pandas as pd
import pytest

import bullwhip as bw

LOOP = bw.Echelon(bw.ExponentialSmoothing(0.3), bw.OrderUpTo(), 2)
MONTHS = pd.date_range("2010", periods=120, freq="MS")
DEMAND = pd.Series(np.random.default_rng(0).normal(100, 10, 120), MONTHS)
BY_ROW = {
    "simulate": lambda y: bw.simulate(LOOP, y),
    "tune": lambda y: bw.tune(LOOP, y),
    "tune a table": lambda y: bw.tune(LOOP, y.to_frame()),
    "sweep": lambda y: bw.sweep(LOOP, {"alpha": [0.5]}, y),
    "time_varying": lambda y: bw.time_varying(LOOP, y),
    "infer_demand": lambda y: bw.infer_demand(LOOP, y),
    "safety_stock": lambda y: bw.safety_stock(y, 10, 2),
    "local_level": bw.local_level,
    "time_varying_bullwhip": lambda y: bw.time_varying_bullwhip(y, 2 * y - 100),
}


@pytest.mark.parametrize("call", BY_ROW.values(), ids=BY_ROW)
def test_disorder_is_refused_and_an_absent_date_too(call):
    for demand in DEMAND[::-1], DEMAND.iloc[[0, *range(120)]], DEMAND.to_period()[::-1]:
        with pytest.raises(ValueError, match=r"out of order.*sort it"):
            call(demand)
    for demand in DEMAND, DEMAND.to_period():
        gapped = demand.drop(demand.index[[60, 90]])
        if call is BY_ROW["time_varying_bullwhip"]:  # it takes an absent date as a missing value
            assert call(gapped).ratio.index.equals(gapped.index)
            continue
        with pytest.raises(ValueError, match="skips 2 of its dates, first after 2014-12"):
            call(gapped)


@pytest.mark.parametrize("zone", [None, "Europe/Paris"])
@pytest.mark.parametrize("freq", ["ME", "QS", "W-WED", "B", "D", "h", "SMS", "ms"])
def test_a_whole_calendar_draws_no_warning(freq, zone):
    dates = pd.DatetimeIndex(
        pd.date_range("2021-03-25", periods=120, freq=freq, tz=zone), freq=None
    )
    with warnings.catch_warnings(action="error"):
        assert bw.simulate(LOOP, DEMAND.set_axis(dates)).orders.index.equals(dates)


def test_seasons_keep_their_places_past_an_absent_date():
    rng, mean = np.random.default_rng(0), 100 + 40 * np.sin(np.arange(120) * np.pi / 6)
    whole = pd.DataFrame({"demand": rng.normal(mean, 2), "orders": rng.normal(mean, 6)}, MONTHS)
    table = whole.drop(MONTHS[60])
    marked = table.asfreq("MS")
    expected = bw.bullwhip_ratios(marked.demand, marked.orders, period=12).variance_ratio
    assert expected == pytest.approx(9, rel=0.3)
    assert bw.bullwhip_ratios(table.demand, table.orders, period=12).variance_ratio == expected
    (measured,) = bw.measure_table(table, period=12, max_q=0.1).ratios.values()
    assert measured.variance_ratio == expected
