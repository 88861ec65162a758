import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from measure.simulated import autoregression
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tsa.seasonal import seasonal_decompose

import bullwhip as bw

RNG = np.random.default_rng(0)
DEMAND, ORDERS = RNG.normal(100, 10, 96), RNG.normal(150, 25, 96)


def test_the_three_measures_are_named_apart():
    found = bw.bullwhip_ratios(DEMAND, ORDERS)
    assert found.cv_ratio == pytest.approx(stats.variation(ORDERS) / stats.variation(DEMAND))
    assert found.std_ratio == pytest.approx(stats.tstd(ORDERS) / stats.tstd(DEMAND))
    assert found.variance_ratio == pytest.approx(stats.tvar(ORDERS) / stats.tvar(DEMAND))
    assert_allclose(found.intervals["variance_ratio"], np.square(found.intervals["std_ratio"]))
    assert found.to_frame().eval("lower < estimate < upper").all()


def test_differences_keep_the_means_of_the_levels():
    demand, orders = DEMAND + 3 * np.arange(96), ORDERS + 3 * np.arange(96)
    found = bw.bullwhip_ratios(demand, orders, difference=True)
    ratio = np.diff(ORDERS).std() / np.diff(DEMAND).std()
    assert found.std_ratio == pytest.approx(ratio)
    assert found.cv_ratio == pytest.approx(ratio * demand[1:].mean() / orders[1:].mean())


@pytest.mark.parametrize("period", [2, 7, 12])
def test_seasonal_adjustment_matches_statsmodels(period):
    pair = [y + 40 * np.cos(2 * np.pi * np.arange(96) / period) for y in (DEMAND, ORDERS)]
    demand, orders = (y - seasonal_decompose(y, period=period).seasonal for y in pair)
    found = bw.bullwhip_ratios(*pair, period=period)
    assert found.cv_ratio == pytest.approx(stats.variation(orders) / stats.variation(demand))


def test_a_gap_in_either_series_leaves_both():
    found = bw.bullwhip_ratios(np.r_[np.nan, DEMAND[1:]], np.r_[ORDERS[:-1], np.nan])
    assert found.periods == 94
    assert found.std_ratio == pytest.approx(ORDERS[1:-1].std() / DEMAND[1:-1].std())


@pytest.mark.parametrize(
    ("rho", "periods", "period"), [(0, 52, None), (0.8, 208, None), (-0.5, 52, None), (0, 60, 12)]
)
def test_intervals_cover_under_autocorrelation(rho, periods, period):
    rng, hits = np.random.default_rng(1), []
    for _ in range(500):
        own, other = autoregression(rng, rho, (2, periods))
        pair = 50 + 10 * own, 100 + 30 * (0.6 * own + 0.8 * other)
        intervals = bw.bullwhip_ratios(*pair, period=period, resamples=199).intervals
        low, high = np.transpose(list(intervals.values()))
        hits.append((low < [1.5, 3, 9]) & (high > [1.5, 3, 9]))
    print(f"coverage {rho} {periods} {period}: {np.mean(hits, axis=0)}")
    assert_allclose(np.mean(hits, axis=0), 0.94, atol=0.04)


def test_a_long_independent_sample_has_the_f_interval():
    demand, orders = np.random.default_rng(2).normal(100, 5, (2, 5000))
    found = bw.bullwhip_ratios(demand, orders, confidence=0.9)
    reach = np.log(found.intervals["variance_ratio"][1] / found.variance_ratio)
    assert reach == pytest.approx(np.log(stats.f.ppf(0.95, 4999, 4999)), rel=0.12)


def test_proportional_series_leave_no_doubt():
    assert_allclose(bw.bullwhip_ratios(DEMAND, 3 * DEMAND).to_frame().T, [[1, 3, 9]] * 3)


@given(st.floats(1e-9, 1e9), st.floats(1e-9, 1e9))
def test_units_do_not_change_the_cv_ratio_or_its_interval(a, b):
    pairs = (DEMAND, ORDERS), (a * DEMAND, b * ORDERS)
    plain, scaled = (bw.bullwhip_ratios(*pair, resamples=99).to_frame() for pair in pairs)
    assert_allclose(scaled, plain.mul([1, b / a, (b / a) ** 2], axis=0), rtol=1e-9)


def test_a_mean_of_zero_withholds_only_the_cv_ratio():
    with pytest.warns(UserWarning, match="mean of orders .* not positive"):
        found = bw.bullwhip_ratios(DEMAND, ORDERS - ORDERS.mean())
    assert found.to_frame().loc["cv_ratio"].isna().all()
    expected = bw.bullwhip_ratios(DEMAND, ORDERS).intervals["std_ratio"]
    assert_allclose(found.intervals["std_ratio"], expected)


def test_one_spike_bounds_nothing():
    with pytest.warns(UserWarning, match="Too few periods carry"):
        found = bw.bullwhip_ratios(DEMAND, np.arange(96) == 40)
    assert found.intervals["std_ratio"] == (0, np.inf)


def dated(values, start):
    return pd.Series(values, pd.date_range(start, periods=len(values), freq="W"))


@pytest.mark.parametrize("measure", [bw.bullwhip_ratios, bw.time_varying_bullwhip])
@pytest.mark.parametrize(
    ("demand", "orders", "message"),
    [
        (DEMAND, ORDERS[:50], "orders has 50 periods and demand has 96"),
        (dated(DEMAND, "2020"), dated(ORDERS, "2021"), "different dates.*2021-01-03"),
        (dated(DEMAND, "2020")[::-1], ORDERS, "out of order"),
        (DEMAND, [5] * 96, "orders is constant at 5"),
        (DEMAND[:5], ORDERS[:5], "too short; pass at least 8"),
        (DEMAND, np.r_[ORDERS[:3], [np.nan] * 93], "together in 3 periods"),
        ([DEMAND, DEMAND], ORDERS, "pass one series"),
        (np.arange(100_001), np.arange(100_001), "at most 100,000"),
    ],
)
def test_a_bad_pair_is_explained(measure, demand, orders, message):
    with pytest.raises(ValueError, match=message):
        measure(demand, orders)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"period": 52}, "period=52 needs 156 periods"),
        ({"period": 1}, "period=1"),
        ({"period": 4, "demand": np.where(np.arange(96) % 4, DEMAND, np.nan)}, "too many gaps"),
        ({"difference": 2}, "difference=2"),
        ({"difference": True, "demand": 0.1 * np.arange(96)}, "demand is constant over"),
        ({"difference": True, "demand": np.where(np.arange(96) % 2, DEMAND, np.nan)}, "leave 0"),
        ({"confidence": 95}, "confidence=95"),
        ({"confidence": 0.9999}, "resamples=1999 is too few"),
        ({"resamples": 10**7}, "past the limit"),
    ],
)
def test_a_bad_option_is_explained(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        bw.bullwhip_ratios(**{"demand": DEMAND, "orders": ORDERS} | options)
