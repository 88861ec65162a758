"""The cost of an order and of the pipeline, and the lots that are cheapest under them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bullwhip as bw

SHOP = bw.Echelon(bw.ExponentialSmoothing(0.3), bw.ProportionalOrderUpTo(2), 2)
BASE_STOCK = bw.Echelon(bw.Constant(), bw.OrderUpTo(), 0)
MODEL = bw.ARIMA([0.4], mean=20, sigma=6)
SERIES = MODEL.sample(120, seed=0)


def test_a_run_pays_for_each_order_and_each_unit_in_transit():
    chain, limits = bw.Chain([SHOP] * 2), bw.Limits(no_returns=True, batch=[50, 130])
    costs = bw.Costs(order=[5, 40], pipeline={1: 0.25})
    plain, run = (bw.simulate(chain, SERIES, limits=limits, costs=x) for x in (None, costs))
    share = (run.orders != 0).mean(axis=1)
    assert 0.1 < share[1] < share[0] < 0.5
    assert_allclose(run.order_frequency, share)
    assert_allclose(run.cost - plain.cost, [5, 40] * share + [0, 0.25] * run.wip.mean(axis=1))


def test_what_a_supplier_still_owes_is_not_in_transit():
    chain, costs = bw.Chain([SHOP] * 2), bw.Costs(0, 0, pipeline=1)
    run = bw.simulate(chain, SERIES, 20, limits=bw.Limits(short_supply=True), costs=costs)
    owed = np.maximum(-run.net_stock[1], 0)
    assert owed.mean() > 1
    assert run.cost[0] == pytest.approx((run.wip[0] - [0, *owed[:-1]]).mean())


def test_a_simulator_charges_the_period_of_the_order():
    simulator = bw.Simulator(BASE_STOCK, 0, costs=bw.Costs(0, 0, order=7))
    paid = []
    for quantity in 3, 0, -2, 0:
        simulator.serve(0)
        paid.append(simulator.order(quantity).cost)
    assert paid == [7, 0, 7, 0]
    assert simulator.result().order_frequency == 0.5


def test_the_exact_service_follows_littles_law():
    loop = SHOP.replace(plant=bw.Inventory(5), wip="own_orders")
    plain, found = (bw.service(loop, MODEL, 9, x) for x in (None, bw.Costs(order=5, pipeline=0.1)))
    assert found.order_frequency == 1
    assert found.cost - plain.cost == pytest.approx(5 + 0.1 * 5 * 20)
    runs = bw.monte_carlo(loop, MODEL, paths=16, costs=bw.Costs(0, 0, order=5, pipeline=0.1))
    assert runs.cost == pytest.approx(15, 0.01)


def test_counts_are_ordered_only_after_a_sale():
    demand, expected = bw.ARIMA.from_distribution(stats.poisson(0.7)), 1 - np.exp(-0.7)
    runs = bw.monte_carlo(BASE_STOCK, demand, paths=32, costs=bw.Costs(0, 0, order=1))
    low, high = runs.interval("order_frequency", 0.999)
    assert low < expected < high < low + 0.02
    assert runs.order_frequency == pytest.approx(runs.cost)
    assert bw.service(BASE_STOCK, demand).order_frequency == pytest.approx(expected, 0.005)


def test_the_order_frequency_is_a_metric_of_a_sweep():
    found = bw.sweep(BASE_STOCK, {"batch": [100, 200]}, MODEL, "order_frequency", paths=8)
    assert_allclose(found.order_frequency, [0.2, 0.1], 0.02)
    assert bw.sweep(SHOP, {"ti": [2]}, MODEL, "order_frequency").order_frequency == 1


def test_costs_that_are_not_charged_leave_reprs_and_keys_as_they_were():
    usual = "Costs(holding=1.0, backlog=9.0, regular=0.0, overtime=0.0, regular_capacity=None"
    assert repr(bw.Costs()) == usual + ")"
    assert repr(bw.Costs(order=5)) == usual + ", order=5.0)"
    loop = SHOP.replace(policy=bw.PID(0.2, pipeline=0.2))
    for key in "pipeline", "*pipeline":
        found = bw.sweep(loop, {key: [0.3]}, SERIES, "cost")
        assert_allclose(found.cost, bw.simulate(loop.replace(pipeline=0.3), SERIES).cost)


@pytest.mark.parametrize("name", ["order", "pipeline"])
def test_a_negative_cost_is_refused(name):
    with pytest.raises(ValueError, match=f"{name}=-1"):
        bw.Costs(**{name: -1})
