"""The default measures on a loop's own orders, against its exact variances."""

import numpy as np
import pandas as pd
import pytest
from measure.simulated import autoregression, pair, true_ratio
from numpy.testing import assert_allclose, assert_array_equal

import bullwhip as bw

SMOOTHING = bw.Echelon(bw.ExponentialSmoothing(0.3), bw.OrderUpTo(), 2)
DAMPING = bw.Echelon(bw.Constant(), bw.ProportionalOrderUpTo(4), 2)
MONTHLY = np.array([-20, -15, 0, 5, 10, 5, 0, 0, -5, 0, 10, 60])
WEEKLY = np.array([10, 0, 0, 5, 30, 40, -60])
PATTERNS = {
    "line": lambda t: 2 * t,
    "faint line": lambda t: 0.1 * t,
    "decline": lambda t: 300 - 1.5 * t,
    "compound growth": lambda t: 100 * 1.013**t,
    "life cycle": lambda t: 200 / (1 + np.exp((78 - t) / 13)),
    "bend": lambda t: np.maximum(t - 78, 0),
    "shift": lambda t: 60 * (t > 60),
    "wave": lambda t: 30 * np.sin(t * np.pi / 6),
    "year of weeks": lambda t: 40 * np.sin(2 * np.pi * t / 52.18),
    "odd cycle": lambda t: 30 * np.sin(2 * np.pi * t / 17),
    "week": lambda t: WEEKLY[t % 7],
    "line and season": lambda t: t + MONTHLY[t % 12],
    "growing season": lambda t: (100 + t) * (1 + MONTHLY[t % 12] / 100),
}

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def model(ar):
    return bw.ARIMA(ar=ar, mean=100, sigma=5)


def record(loop, ar, seed, pattern=np.zeros_like, periods=156):
    """Return demand and orders, after the loop has settled."""
    demand = model(ar).sample(periods + 50, seed=seed) + pattern(np.arange(-50, periods))
    return demand[50:], bw.simulate(loop, demand, start=demand[0]).orders[50:]


def covered(runs, truth):
    return np.mean([(run.lower <= truth) & (truth <= run.upper) for run in runs])


@pytest.mark.parametrize("loop", [SMOOTHING, DAMPING], ids=["smoothing", "damping"])
@pytest.mark.parametrize("rho", [-0.8, 0, 0.5, 0.9])
def test_the_moving_ratio_is_the_exact_one_under_autocorrelation(loop, rho):
    truth = np.sqrt(bw.variances(loop, model([rho])).bullwhip)
    runs = [bw.time_varying_bullwhip(*record(loop, [rho], seed)) for seed in range(30)]
    assert np.median([run.ratio for run in runs]) == pytest.approx(truth, rel=0.08)
    assert covered(runs, truth) > 0.9


@pytest.mark.parametrize("pattern", PATTERNS.values(), ids=PATTERNS)
@pytest.mark.parametrize("rho", [0, 0.6])
def test_trends_and_seasons_do_not_hide_the_exact_bullwhip(pattern, rho):
    truth = bw.variances(SMOOTHING, model([rho])).bullwhip
    records = [record(SMOOTHING, [rho], seed, pattern) for seed in range(9)]
    found = [bw.bullwhip_ratios(*each, resamples=99) for each in records]
    assert np.median([each.variance_ratio for each in found]) == pytest.approx(truth, rel=0.1)
    moving = bw.time_varying_bullwhip(*records[0])
    assert np.median(moving.ratio) == pytest.approx(np.sqrt(truth), rel=0.12)
    assert moving.constant == found[0].cv_ratio


@pytest.mark.parametrize("ar", [[-0.8], [0], [0.5], [0.9], [1.5, -0.8]], ids=str)
def test_stationary_data_are_left_as_they_are(ar):
    untouched = []
    for seed in range(60):
        demand, orders = record(SMOOTHING, ar, seed)
        found = bw.bullwhip_ratios(demand, orders, resamples=99).variance_ratio
        untouched.append(np.isclose(found, orders.var() / demand.var(), rtol=1e-12))
    assert np.mean(untouched) >= 0.93


def test_the_interval_covers_under_a_trend_and_a_season():
    rng, time, hits = np.random.default_rng(0), np.arange(120), []
    for _ in range(300):
        noise = autoregression(rng, 0.5, (2, 120)) * [[5], [10]]
        found = bw.bullwhip_ratios(*noise + 200 + time + MONTHLY[time % 12], resamples=199)
        low, high = found.intervals["std_ratio"]
        hits.append(low < 2 < high)
    print(f"coverage under a trend and a season: {np.mean(hits):.0%}")
    assert 0.9 <= np.mean(hits) <= 0.98


@pytest.mark.parametrize("shape", ["constant", "step", "drift"])
@pytest.mark.parametrize(("periods", "rho"), [(52, 0), (156, 0), (156, 0.5), (520, 0.9)])
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_real_change_is_followed_and_the_band_covers_it(shape, periods, rho):
    rng, truth = np.random.default_rng(periods), true_ratio(shape, periods)
    pairs = 300 + 10 * autoregression(rng, rho, (60, 2, periods)) * [np.ones(periods), truth]
    runs = [bw.time_varying_bullwhip(*each) for each in pairs]
    print(f"coverage by default, {shape} {periods} {rho}: {covered(runs, truth):.0%}")
    assert 0.9 <= covered(runs, truth) <= 0.99
    typical = np.nanmedian([run.ratio for run in runs], axis=0)
    # No constant comes within 0.26 of the drift, or 0.34 of the step.
    assert np.abs(np.log(typical / truth)).mean() < (0.16 if periods == 52 else 0.1)


def test_a_change_of_rule_is_followed_under_autocorrelation():
    paths = []
    for seed in range(40):
        demand, amplified = record(SMOOTHING, [0.5], seed, periods=312)
        _, damped = record(DAMPING, [0.5], seed, periods=312)
        paths.append(bw.time_varying_bullwhip(demand, np.r_[damped[:156], amplified[156:]]).ratio)
    exact = [bw.variances(loop, model([0.5])).bullwhip for loop in (DAMPING, SMOOTHING)]
    assert_allclose(np.median(np.reshape(paths, (40, 2, 156)), (0, 2)), np.sqrt(exact), rtol=0.1)


def test_a_noisy_promotion_is_no_shift_of_level():
    rng, deal = np.random.default_rng(0), np.arange(156) % 52 >= 40
    sales, shipped = rng.normal(100 + 80 * deal, 8 + 16 * deal), rng.normal(100 + 80 * deal, 20)
    found = bw.time_varying_bullwhip(sales, shipped, deal)
    assert_allclose(found.demand_mean, np.where(deal, sales[deal].mean(), sales[~deal].mean()))


def test_a_wandering_mean_is_mostly_left_out():
    rng, truth = np.random.default_rng(0), true_ratio("constant", 156)
    runs = [bw.time_varying_bullwhip(*pair(rng, truth, 0.8, 2)) for _ in range(30)]
    assert np.median([run.ratio for run in runs]) == pytest.approx(2, rel=0.08)


def test_the_moving_ratio_of_rare_batches_is_that_of_standard_deviations():
    demand = np.random.default_rng(0).normal(100, 10, 600)
    orders = np.zeros(600)
    orders[9::10] = demand.reshape(60, 10).sum(axis=1)
    found = bw.time_varying_bullwhip(demand, orders)
    assert np.median(found.ratio) == pytest.approx(30, rel=0.1)  # sqrt(10 - 1) / 0.1


def test_ordering_once_a_week_is_bullwhip_though_demand_has_a_weekly_pattern():
    demand = np.random.default_rng(0).normal(150 + np.tile(WEEKLY, 30), 10)
    orders = np.zeros(210)
    orders[6::7] = demand.reshape(30, 7).sum(axis=1)
    found = bw.bullwhip_ratios(demand, orders)
    assert found.variance_ratio == pytest.approx(orders.var() / demand.var())


def test_a_pure_wave_gives_the_amplitude_ratio_and_a_pure_ramp_is_refused():
    demand = 100 + PATTERNS["wave"](np.arange(240))
    orders = bw.simulate(SMOOTHING, demand, start=100).orders
    gain = bw.frequency_response(SMOOTHING, [np.pi / 6]).amplitude_ratio
    assert_allclose(bw.bullwhip_ratios(demand[120:], orders[120:]).std_ratio, gain, rtol=1e-6)
    with pytest.raises(ValueError, match=r"demand is constant apart from a trend.*method='paper'"):
        bw.bullwhip_ratios(np.arange(240.0), orders)


@pytest.mark.parametrize("method", ["common", "paper"])
def test_skipped_dates_are_gaps(method):
    demand, orders = record(SMOOTHING, [0], 0, PATTERNS["faint line"])
    whole = pd.DataFrame({"demand": demand, "orders": orders, "deal": np.arange(156) % 30 > 22})
    whole.index = pd.date_range("2010", periods=156, freq="MS")
    absent = whole.index[[25, *range(64, 76)]]
    marked, short = whole.copy(), whole.drop(absent)
    marked.loc[absent, ["demand", "orders"]] = np.nan
    right = bw.time_varying_bullwhip(marked.demand, marked.orders, marked.deal, method=method)
    found = bw.time_varying_bullwhip(short.demand, short.orders, short.deal, method=method)
    pd.testing.assert_frame_equal(found.to_frame(), right.to_frame().drop(absent))
    table = bw.measure_table(short, promotions="deal", method=method)
    assert_array_equal(table.varying["all"].ratio, found.ratio)


def test_stacked_series_are_refused():
    index = pd.MultiIndex.from_product([pd.date_range("2024", periods=78), ["tea", "jam"]])
    demand, orders = record(SMOOTHING, [0], 0)
    with pytest.raises(ValueError, match="several rows for"):
        bw.bullwhip_ratios(pd.Series(demand, index), orders)


def test_a_table_names_what_each_sku_lost():
    records = [record(SMOOTHING, [0], 1, each) for each in (np.zeros_like, PATTERNS["line"])]
    demand, orders = (pd.DataFrame(side) for side in np.transpose(records, (1, 2, 0)))
    frame = bw.measure_table(demand=demand, orders=orders).to_frame()
    assert_allclose(frame["variance_ratio"], bw.variances(SMOOTHING).bullwhip, rtol=0.06)
    assert list(frame["removed"]) == ["", "a trend"]


def test_diesel_agrees_with_a_plain_regression(data):
    fuel = pd.read_csv(data / "guatemala_fuel_consumption_imports.csv").query("product == 'diesel'")
    both, time = fuel[["consumption", "imports"]].to_numpy(), np.arange(len(fuel))
    terms = np.c_[np.vander(time / len(time), 4), np.eye(12)[time % 12]]
    cv = (both - terms @ np.linalg.lstsq(terms, both)[0]).std(axis=0) / both.mean(axis=0)
    found = bw.time_varying_bullwhip(*both.T)
    assert found.constant == pytest.approx(cv[1] / cv[0], rel=0.1)
    assert np.median(found.ratio) == pytest.approx(cv[1] / cv[0], rel=0.2)
