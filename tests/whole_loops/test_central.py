"""The central optimum, and what decentralising costs."""

import json
from pathlib import Path

import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose

import bullwhip as bw

CASES = json.loads((Path(__file__).parent / "coupled_loops.json").read_text("utf-8"))["central"]
AR = bw.ARIMA([0.6], mean=50)


def stage(lead_time, plant=None):
    return bw.Echelon(bw.ExponentialSmoothing(0.2), bw.ProportionalOrderUpTo(2), lead_time, plant)


CHAIN = bw.Chain([stage(2), stage(1), stage(3)])


@pytest.mark.parametrize("case", CASES)
def test_the_reference_optima(case):
    network = bw.Network({x: stage(n) for x, n in case["lead_times"].items()}, case["links"])
    demand = {x: bw.ARIMA([ar], sigma=sigma) for x, (ar, sigma) in case["markets"].items()}
    central = bw.central_loop(network, demand, case["weight"])
    assert isinstance(central, bw.CustomLoop)
    found = bw.variances(central, demand)
    assert_allclose([found.orders, found.net_stock], [case["orders"], case["net_stock"]], rtol=1e-9)
    assert_allclose(found.demand, bw.variances(network, demand).demand)


@pytest.mark.parametrize("weight", [0, 4])
@pytest.mark.parametrize("demand", [None, bw.ARIMA([0.6, -0.9]), bw.ARIMA([0.5], [2.0])])
def test_for_one_echelon_it_is_the_optimal_loop(demand, weight):
    loops = bw.central_loop(stage(2), demand, weight), bw.optimal_loop(demand, 2, weight)
    assert_allclose(*(bw.variances(x, demand).to_frame() for x in loops), rtol=1e-8, atol=1e-9)


def test_it_is_the_least_squares_optimum_of_the_impulse_responses():
    """With a lossy plant, an order delay and a weight for each node."""
    chain = bw.Chain([stage(2), stage(1, bw.Inventory(1, yield_rate=0.8))], order_delay=1)
    weights, periods = [0.5, 3], 90
    found = bw.variances(bw.central_loop(chain, AR, weights), AR)

    total, zero = np.tri(periods), np.zeros((periods, periods))
    delay = {k: np.eye(periods, k=-k) for k in (1, 2, 3)}
    stocks = np.block([[total @ delay[3], zero], [-total @ delay[1], 0.8 * total @ delay[2]]])
    rows = np.vstack([stocks, np.diag(np.sqrt(weights).repeat(periods))])
    sold = np.pad(total @ 0.6 ** np.arange(periods), (0, 3 * periods))
    least = np.linalg.lstsq(rows, sold)[1]
    assert_allclose(sum(found.net_stock + weights * found.orders), least, rtol=1e-8)


def test_correlated_markets_are_planned_for_together():
    network = bw.Network(
        {"a": stage(1), "b": stage(0), "hub": stage(2)}, [("hub", "a"), ("hub", "b")]
    )
    together = bw.VAR([[[0.2, 0.7], [0, 0.4]]], [[1, 0.3], [0.3, 2]], ["b", "a"])
    swapped = bw.VAR([[[0.4, 0], [0.7, 0.2]]], [[2, 0.3], [0.3, 1]], ["a", "b"])

    def cost(planned):
        found = bw.variances(bw.central_loop(network, planned), together)
        return sum(found.orders + found.net_stock)

    assert_allclose(cost(together), cost(swapped))
    assert cost(together) < cost({"a": bw.ARIMA([0.4]), "b": bw.ARIMA([0.5])})


def test_it_holds_stock_on_target_in_real_units():
    central = bw.central_loop(CHAIN, AR)
    rest = bw.equilibrium(central, 50, safety_stock=4)
    assert_allclose([rest.orders, rest.net_stock, rest.wip], [[50] * 3, [4] * 3, [100, 50, 150]])
    runs, exact = bw.monte_carlo(central, AR, safety_stock=4), bw.service(central, AR, 4)
    assert_allclose([runs.cost, runs.fill_rate], [exact.cost, exact.fill_rate], rtol=0.05)


def test_the_gap_is_the_price_of_decentralising():
    tuned = bw.tune(CHAIN, AR, {"bullwhip": 1, "nsamp": 1})
    least = sum(CASES[0]["orders"]) + sum(CASES[0]["net_stock"])
    assert_allclose(tuned.value / (1 - 0.36), 28.77, atol=0.005)
    assert_allclose(tuned.gap, tuned.value / (1 - 0.36) / least - 1, rtol=1e-7)
    written = bw.tune(CHAIN, AR, lambda m: m.orders + m.net_stock, parameters=["*ti"])
    assert_allclose(written.gap, written.value / least - 1, rtol=1e-7)


def test_the_optimum_of_standard_deviations_is_searched_for():
    tuned = bw.tune(bw.Chain([stage(2)]), AR, parameters=["ti"])

    def total(weight):
        found = bw.variances(bw.optimal_loop(AR, 2, weight), AR)
        return found.orders**0.5 + found.net_stock**0.5

    least = scipy.optimize.minimize_scalar(total, bounds=(0.1, 50)).fun
    assert_allclose(tuned.gap, tuned.value / least - 1, rtol=1e-6)
    assert 0 < bw.tune(CHAIN, AR, parameters=["*ti"]).gap < 1
    assert bw.tune(CHAIN, AR, "bullwhip", parameters=["*ti"]).gap == np.inf


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ((bw.Chain([stage(500)] * 2),), "past the limit of 1,000"),
        ((CHAIN, bw.ARIMA(d=1)), "not stationary"),
        ((CHAIN, bw.ARIMA(ma=[-1])), "MA root on the unit circle"),
        ((CHAIN, AR, [1, 2]), "weight has 2 entries"),
        ((CHAIN, AR, -1), "weight=-1"),
        ((stage(1, bw.Inventory(1, yield_std=0.1)),), "random lead time or yield"),
        ((CHAIN.system,), "central_loop needs a separate"),
    ],
)
def test_what_has_no_optimum_is_refused(given, message):
    with pytest.raises(ValueError, match=message):
        bw.central_loop(*given)
