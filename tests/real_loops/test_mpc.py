"""The predictive policy, against a general solver and the linear rules that it reduces to."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import lsq_linear

import bullwhip as bw

SEASONAL = bw.Echelon(bw.HoltWinters(0.1, 0, 0.3, 12), bw.MPC(12, 1), 1)
SALES = 100 + 40 * np.sin(np.pi * np.arange(240) / 6)
LIMITS = bw.Limits(no_returns=True, capacity=110)


def test_the_reference_orders(reference):
    expected = reference["mpc"]["planning_within_the_limits"]
    run = bw.simulate(SEASONAL, SALES, start=100, limits=LIMITS)
    np.testing.assert_allclose(run.orders[-12:], expected["last_12_orders"], 1e-8)
    cost = run.net_stock[120:] ** 2 + (run.orders[120:] - 100) ** 2
    assert cost.mean() == pytest.approx(expected["mean_cost_from_120"], 1e-8)


@settings(max_examples=150, derandomize=True, deadline=None)
@given(
    st.integers(1, 30),
    st.sampled_from([0, 1e-3, 1, 20, 1e4]),
    st.sampled_from([(0.0, 105.0), (-np.inf, 90.0), (95.0, np.inf), (99.0, 99.5)]),
    st.integers(0, 1000),
    st.sampled_from([1e-6, 1, 1e9]),
)
def test_an_order_is_that_of_bounded_least_squares(horizon, weight, limits, seed, unit):
    random = np.random.default_rng(seed)
    forecasts, stock = random.normal(100, 30, horizon + 1), random.normal(0, 200)
    gain = 2 / (1 + np.sqrt(1 + 4 * weight))
    sums, free = np.tri(horizon), stock - forecasts[:-1].cumsum()
    rows = np.vstack([sums, weight**0.5 * np.eye(horizon), (weight * gain) ** 0.5 * sums[-1]])
    wanted = np.r_[
        -free, [weight**0.5 * forecasts[-1]] * horizon, -((weight * gain) ** 0.5) * free[-1]
    ]
    expected = lsq_linear(rows, wanted, limits, "bvls", tol=1e-14, max_iter=1000).x[0]
    scaled = (unit * forecasts).tolist(), [unit * x for x in limits]
    _, order = bw.MPC(horizon, weight).step([], 0, 0, unit * stock, 0, *scaled)
    assert order / unit == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("horizon", [1, 7])
def test_with_a_flat_forecast_it_is_proportional_order_up_to(horizon):
    loop = bw.Echelon(bw.ExponentialSmoothing(0.3), bw.MPC(horizon, 6), 2)
    linear, same = bw.linearize(loop, 100), loop.replace(policy=bw.ProportionalOrderUpTo(3))
    for measure in (
        lambda x: bw.variances(x).nsamp,
        lambda x: bw.open_loop(x).phase_margin,
        lambda x: bw.frequency_response(x, [0.1, 1, 3]).amplitude_ratio,
        lambda x: bw.simulate(x, SALES, limits=bw.Limits(True, 1000)).orders,
    ):
        np.testing.assert_allclose(measure(linear), measure(same), 1e-9)


def test_with_mmse_forecasts_it_tends_to_the_optimal_loop():
    demand = bw.ARIMA(ar=[0.8])
    best = bw.variances(bw.optimal_loop(demand, 2, 3), demand)
    loop = bw.Echelon(bw.MMSE(), bw.MPC(1, 3), 2)
    found = bw.sweep(loop, {"horizon": [1, 4, 50]}, demand, ["orders", "net_stock"])
    gaps = (found.net_stock + 3 * found.orders).values - (best.net_stock + 3 * best.orders)
    assert gaps[0] > gaps[1] > 1e-5 > abs(gaps[2])
    assert found.orders[2] == pytest.approx(best.orders, 1e-9)


def test_it_sweeps_tunes_and_joins_a_network():
    found = bw.sweep(SEASONAL, {"horizon": [2, 12], "weight": [1, 5]}, SALES, limits=LIMITS)
    alone = bw.simulate(SEASONAL.replace(horizon=2, weight=5), SALES, limits=LIMITS)
    assert found.nsamp.sel(horizon=2, weight=5) == pytest.approx(alone.nsamp)
    best = bw.tune(SEASONAL, SALES[:48], "net_stock", bounds={"horizon": (1, 3)}, limits=LIMITS)
    each = bw.sweep(SEASONAL, {"horizon": [1, 2, 3]}, SALES[:48], limits=LIMITS).nsamp
    assert best.parameters == {"horizon": each.idxmin().item()}
    shop = bw.Echelon(bw.Constant(), bw.OrderUpTo(), 0)
    network = bw.Network({"shop": shop, "factory": SEASONAL}, [("factory", "shop")])
    limits = bw.Limits({"factory": True}, {"factory": 110})
    np.testing.assert_allclose(
        bw.simulate(network, SALES, 100, limits=limits).orders["factory"],
        bw.simulate(SEASONAL, SALES, 100, limits=LIMITS).orders,
    )
    noisy = bw.monte_carlo(
        SEASONAL, bw.ARIMA(mean=100, sigma=10), paths=4, periods=300, warmup=100, limits=LIMITS
    )
    assert 0 < noisy.bullwhip < noisy.linear.bullwhip


def test_lots_and_outages_apply_afterwards():
    limits = bw.Limits(capacity=[300] * 10 + [0] * 2 + [300] * 228, batch=10, review_period=2)
    orders = bw.simulate(SEASONAL, SALES, limits=limits).orders
    assert not orders[1::2].any()
    assert not (orders % 10).any()
    assert orders[10] == 0
    assert orders.mean() == pytest.approx(100, 0.02)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [((201, 1), "horizon=201 is past the limit"), ((0, 1), "horizon=0"), ((3, -1), "weight=-1")],
)
def test_refusals(arguments, message):
    with pytest.raises(ValueError, match=message):
        bw.MPC(*arguments)
