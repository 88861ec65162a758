from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from measure.simulated import autoregression, pair, true_ratio
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from statsmodels.tsa.statespace.structural import UnobservedComponents

import bullwhip as bw

# Among hundreds of simulated pairs a few draw a note.
quiet = pytest.mark.filterwarnings("ignore::UserWarning")

paper = partial(bw.time_varying_bullwhip, method="paper")
FLAGS = np.arange(104) % 26 >= 20


def promoted_pair(seed, flags=FLAGS):
    """A pair whose ratio is 2, and 1 in a promotion."""
    rng = np.random.default_rng(seed)
    return rng.normal(100 + 100 * flags, 8 + 16 * flags), rng.normal(50 + 50 * flags, 8 + 4 * flags)


def covered(lower, truth, upper):
    """The share of periods in which the band holds the truth. A withheld period is a miss."""
    return np.mean((np.array(lower) <= truth) & (truth <= np.array(upper)))


def test_the_ratio_is_the_papers_recipe_run_in_statsmodels(data):
    fuel = pd.read_csv(data / "guatemala_fuel_consumption_imports.csv").query("product == 'lpg'")
    demand, orders = fuel[["consumption", "imports"]].to_numpy().T / 1e4

    def smooth(y):
        model = UnobservedComponents(y, "llevel", use_exact_diffuse=True)
        return model.fit(method="nm", xtol=1e-9, ftol=1e-12, maxiter=999, disp=0).level.smoothed

    def cv(y):
        mean = smooth(y)
        return smooth(abs(y - mean)) / mean

    found = paper(demand, orders)
    assert_allclose(found.ratio, cv(orders) / cv(demand), rtol=1e-5)
    assert found.constant == pytest.approx(stats.variation(orders) / stats.variation(demand))


@quiet
@pytest.mark.parametrize("shape", ["constant", "step", "drift"])
@pytest.mark.parametrize("periods", [52, 156, 520])
@pytest.mark.parametrize(("correlation", "wander"), [(0, 0), (0.8, 2)])
def test_the_papers_estimate_follows_a_known_ratio_and_the_band_covers_it(
    shape, periods, correlation, wander
):
    rng, truth = np.random.default_rng(periods), true_ratio(shape, periods)
    runs = [paper(*pair(rng, truth, correlation, wander)) for _ in range(300)]
    coverage = covered([run.lower for run in runs], truth, [run.upper for run in runs])
    print(f"coverage {shape} {periods} {correlation}: {coverage:.1%}")
    assert 0.90 <= coverage <= 0.98
    typical = np.nanmedian([run.ratio for run in runs], axis=0)
    # No constant comes within 0.26 of the drift, or 0.34 of the step.
    assert np.abs(np.log(typical / truth)).mean() < (0.16 if periods == 52 else 0.09)


@quiet
@pytest.mark.parametrize("shape", ["constant", "step", "drift"])
def test_the_real_time_band_covers(shape):
    rng, truth = np.random.default_rng(1), true_ratio(shape, 52)
    runs = [bw.time_varying_bullwhip(*pair(rng, truth), real_time=True) for _ in range(40)]
    lower, upper = np.transpose([(run.lower, run.upper) for run in runs], (1, 0, 2))
    given = np.isfinite(lower)
    assert given[:, 7:].mean() > 0.9
    coverage = covered(lower[given], np.tile(truth, (40, 1))[given], upper[given])
    print(f"coverage {shape} in real time: {coverage:.1%}")
    assert 0.90 <= coverage <= 0.98


@quiet
@pytest.mark.parametrize("shape", ["constant", "step", "drift"])
def test_the_papers_capped_band_covers_when_the_noise_is_autocorrelated(shape):
    rng, truth = np.random.default_rng(14), true_ratio(shape, 156)
    pairs = 300 + 10 * autoregression(rng, 0.5, (200, 2, 156)) * [np.ones(156), truth]
    runs = [paper(*each, max_q=0.01) for each in pairs]
    coverage = covered([run.lower for run in runs], truth, [run.upper for run in runs])
    print(f"coverage {shape} with AR(1) noise: {coverage:.1%}")
    assert 0.93 <= coverage <= 0.98


@quiet
def test_real_time_uses_no_future_data():
    demand, orders = promoted_pair(2)
    found = bw.time_varying_bullwhip(demand, orders, FLAGS, inventory=demand[::-1], real_time=True)
    future = np.arange(104) >= 60
    other = bw.time_varying_bullwhip(
        demand + 9 * future * np.arange(104),
        np.where(future, orders**2, orders),
        FLAGS ^ future,
        inventory=demand[::-1] * (1 + future),
        real_time=True,
    )
    pd.testing.assert_frame_equal(found.to_frame()[:60], other.to_frame()[:60], check_exact=True)
    assert np.isnan(found.ratio[:7]).all()
    assert found.ratio[15] == bw.time_varying_bullwhip(demand[:16], orders[:16]).ratio[-1]
    assert (
        found.ratio[70] == bw.time_varying_bullwhip(demand[:71], orders[:71], FLAGS[:71]).ratio[-1]
    )


@quiet
@pytest.mark.parametrize("method", ["common", "paper"])
@given(st.integers(0, 10**6), st.floats(1e-9, 1e9), st.floats(1e-9, 1e9), st.booleans())
def test_units_change_nothing_and_swapping_inverts_the_papers(method, seed, a, b, promoted):
    (demand, orders), flags = promoted_pair(seed), FLAGS if promoted else None
    found = bw.time_varying_bullwhip(demand, orders, flags, method=method)
    scaled = bw.time_varying_bullwhip(a * demand, b * orders, flags, method=method)
    for name in ("ratio", "lower", "upper", "constant"):
        assert_allclose(getattr(scaled, name), getattr(found, name), rtol=1e-8)
    if method == "paper":  # the default takes its seasons from demand
        swapped = paper(orders, demand, flags)
        inverse = [1 / found.ratio, 1 / found.upper]
        assert_allclose([swapped.ratio, swapped.lower], inverse, rtol=1e-8)


def test_orders_that_pass_demand_on_have_a_ratio_of_one():
    demand, _ = promoted_pair(3)
    for factor in (1, 7):
        found = bw.time_varying_bullwhip(demand, factor * demand, FLAGS)
        assert_allclose(found.ratio, 1)
        assert ((found.lower <= found.ratio) & (found.ratio <= found.upper)).all()


@quiet
def test_promotions_are_recovered():
    runs = [bw.time_varying_bullwhip(*promoted_pair(seed), FLAGS) for seed in range(200)]
    jumps = pd.DataFrame([run.jumps for run in runs]).mean()
    assert_allclose(jumps[["demand_mean", "orders_mean"]], [100, 50], rtol=0.02)
    assert jumps["demand_deviation"] == pytest.approx(16 * np.sqrt(2 / np.pi), rel=0.1)
    summary = pd.concat([run.promotion_summary() for run in runs])
    assert_allclose(summary[["before", "during", "after"]].median(), [2, 1, 2], rtol=0.06)
    assert 0.9 <= covered([r.lower for r in runs], 2 - FLAGS, [r.upper for r in runs]) <= 0.98


def test_the_summary_stops_at_neighbours_and_at_the_ends():
    flags = np.isin(np.arange(60), [0, 1, 2, 20, 21, 22, 25, 26, 58, 59])
    index = pd.date_range("2024", periods=60, freq="W")
    demand, orders = promoted_pair(4, flags)
    found = bw.time_varying_bullwhip(
        pd.Series(demand, index), orders * np.linspace(1, 2, 60), flags
    )
    summary, ratio = found.promotion_summary(window=3), found.ratio.to_numpy()
    assert list(summary["start"]) == list(index[[0, 20, 25, 58]])
    assert list(summary["end"]) == list(index[[2, 22, 26, 59]])
    expected = [ratio[17:20].mean(), ratio[20:23].mean(), ratio[23:25].mean()]
    assert_allclose(summary.loc[1, ["before", "during", "after"]].astype(float), expected)
    assert summary.loc[2, "before"] == summary.loc[1, "after"]
    assert np.isnan([summary.loc[0, "before"], summary.loc[3, "after"]]).all()


def test_a_lone_promoted_period_does_not_zero_a_deviation():
    flags = np.arange(104) == 50
    with pytest.warns(UserWarning, match="too few for a ratio of their own"):
        found = bw.time_varying_bullwhip(*promoted_pair(5, flags), flags)
    assert found.demand_deviation[50] == pytest.approx(8 * np.sqrt(2 / np.pi), rel=0.25)
    assert_array_equal(np.isnan(found.ratio), flags)


def test_the_decomposition_finds_the_part_that_moved():
    rng = np.random.default_rng(6)
    found = bw.time_varying_bullwhip(*pair(rng, np.repeat([1.0, 3.0], 2000)))
    parts = found.decomposition()
    assert_allclose(parts["total"], np.log(found.ratio / found.ratio[0]), atol=1e-12)
    change = parts[3000:].mean() - parts[:1000].mean()
    assert_allclose(change, [0, 0, 0, np.log(3), np.log(3)], atol=0.1)


@quiet
def test_the_inventory_ratio_follows_a_known_step():
    rng, truth = np.random.default_rng(7), true_ratio("step", 208)
    runs = [
        bw.time_varying_bullwhip(*pair(rng, truth), inventory=rng.normal(-5, 10 * truth))
        for _ in range(200)
    ]
    typical = np.median([run.inventory_ratio for run in runs], axis=0)
    assert_allclose(typical[[30, 180]], [2.25, 9], rtol=0.12)
    lower, upper = [r.inventory_lower for r in runs], [r.inventory_upper for r in runs]
    assert 0.9 <= covered(lower, truth**2, upper) <= 0.98


def test_the_inventory_ratio_of_an_order_up_to_loop_is_its_risk_period():
    demand = np.random.default_rng(8).normal(100, 10, 5000)
    net_stock = -np.convolve(demand - 100, np.ones(3))[:5000]
    found = bw.time_varying_bullwhip(demand, demand, inventory=net_stock)
    assert np.median(found.inventory_ratio) == pytest.approx(3, rel=0.1)
    with pytest.warns(UserWarning, match="infinity for the mean of inventory"):
        free = paper(demand, demand, inventory=net_stock)
    assert np.isnan(free.inventory_ratio).all()
    assert_allclose(free.ratio, 1)
    capped = paper(demand, demand, inventory=net_stock, max_q=0.001)
    assert np.median(capped.inventory_ratio) == pytest.approx(3, rel=0.1)


def test_smooth_census_series_get_a_ratio_but_the_papers_needs_a_cap(data):
    retail = pd.read_csv(data / "census_retail_sales_inventories.csv").groupby("sector")
    sales = [(rows, kind) for _, rows in retail for kind in ("nsa", "sa")]
    smooth = [(r, kind) for r, kind in sales if np.isinf(bw.local_level(r[f"sales_{kind}"]).q)]
    assert len(smooth) == 4
    for rows, kind in smooth:
        demand = rows[f"sales_{kind}"]
        receipts = demand + rows[f"inventories_{kind}"].diff()
        with pytest.warns(UserWarning, match="infinity for the mean of demand"):
            found = paper(demand, receipts)
        assert found.to_frame()[["ratio", "lower", "upper"]].isna().all(axis=None)
        assert found.decomposition().isna().all(axis=None)
        assert "max_q=0.1" in repr(found)
        capped = paper(demand, receipts, max_q=0.1)
        assert capped.ratio.between(0.3, 5).all()
        assert bw.time_varying_bullwhip(demand, receipts).ratio.between(0.3, 5).all()


@quiet
def test_a_random_walk_seldom_passes_for_a_noisy_level():
    rng = np.random.default_rng(9)
    walks = 500 + rng.normal(size=(1000, 100)).cumsum(axis=-1)
    assert np.isfinite(bw.local_level(walks).q).mean() > 0.4
    runs = [paper(walk, rng.normal(500, 5, 100)) for walk in walks]
    assert np.mean([np.isfinite(run.ratio).any() for run in runs]) < 0.1


def test_a_mean_that_is_not_positive_gets_no_ratio_there():
    rng = np.random.default_rng(10)
    demand, orders = rng.normal(100, 9, 100), rng.normal(np.linspace(60, -60, 100), 20)
    with pytest.warns(UserWarning, match="mean of orders is not positive"):
        found = bw.time_varying_bullwhip(demand, orders)
    assert (found.ratio[:35] > 0).all()
    assert np.isnan([found.ratio[65:], found.lower[65:], found.upper[65:]]).all()


def test_a_deviation_that_dies_out_gets_no_ratio_there():
    rng = np.random.default_rng(11)
    demand = np.r_[100 + np.resize([9, -9], 100) * rng.uniform(0.3, 1.7, 100), [100] * 100]
    with pytest.warns(UserWarning, match="deviation of demand is not positive"):
        found = bw.time_varying_bullwhip(demand, rng.normal(100, 9, 200))
    assert np.isfinite(found.ratio[:100]).all()
    assert np.isnan(found.ratio[150:]).all()


@quiet
def test_the_papers_band_covers_when_its_means_absorb_unequal_noise():
    steps, noise, other = np.random.default_rng(12).normal(size=(3, 100, 1000))
    mean = 900 + 1.5 * steps.cumsum(axis=1)
    runs = list(map(paper, mean + noise, 900 + 2 * other))
    truth = 2 * mean / 900
    assert np.median([run.ratio for run in runs] / truth) > 1.4
    assert covered([run.lower for run in runs], truth, [run.upper for run in runs]) > 0.9


def test_the_band_widens_in_a_gap_and_the_index_is_kept():
    demand, orders = pair(np.random.default_rng(13), true_ratio("constant", 200))
    orders[80:130] = np.nan
    index = pd.period_range("2000-01", periods=200, freq="M")
    found = bw.time_varying_bullwhip(demand, pd.Series(orders, index))
    width = (found.upper / found.lower).to_numpy()
    assert width[105] > 1.1 * width[[40, 165]].max()
    assert found.to_frame().index.equals(index)
    assert_array_equal(found.orders, orders)


@quiet
@given(st.lists(st.tuples(*[st.sampled_from([0, 0, 1, 2, -1, 50, np.nan])] * 2, st.booleans()),
                min_size=14, max_size=24), st.booleans(), st.booleans())  # fmt: skip
def test_awkward_data_give_a_ratio_in_its_band_or_a_reason(rows, promoted, real_time):
    demand, orders, flags = np.array(rows, dtype=float).T
    found = bw.measure_table(
        pd.DataFrame({"demand": demand, "orders": orders, "flag": flags}),
        promotions="flag" if promoted else None,
        real_time=real_time,
    )
    for reason in found.failures.values():
        assert "; pass" in reason
    for each in found.varying.values():
        frame = each.to_frame().dropna(subset="ratio")
        assert frame.eval("0 <= lower <= ratio <= upper and 0 < ratio < 1e6").all()
        assert np.isfinite(each.ratio.iloc[-1]) or each.notes


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"promotions": np.zeros(104)}, "promotions never changes"),
        ({"promotions": FLAGS[:50]}, "promotions has 50 periods"),
        ({"inventory": [1, 2] * 9}, "inventory has 18 periods"),
        ({"max_q": 1e6}, "at most 10"),
        ({"method": "papers"}, "method='papers'"),
        ({"max_q": -1}, "max_q=-1"),
        ({"demand": [1, 2] * 1501, "orders": [1, 3] * 1501, "real_time": True}, "most 3,000"),
    ],
)
def test_bad_input_is_explained(options, message):
    demand, orders = promoted_pair(0)
    with pytest.raises(ValueError, match=message):
        bw.time_varying_bullwhip(**{"demand": demand, "orders": orders} | options)
