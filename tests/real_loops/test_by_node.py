"""Limits and costs by node, capacities by period, and bullwhip by review cycle."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bullwhip as bw

SHOP = bw.Echelon(bw.ExponentialSmoothing(0.3), bw.OrderUpTo(), 2)
PASSING = bw.Echelon(bw.Constant(), bw.OrderUpTo(), 1)
NET = bw.Network({"shop": SHOP, "depot": SHOP}, [("depot", "shop")])
MODEL = bw.ARIMA(mean=100, sigma=30)
DEMAND = MODEL.sample(203, seed=0)


@pytest.mark.parametrize(
    ("name", "shop", "depot"),
    [
        ("review_period", 1, 7),
        ("batch", 12, None),
        ("minimum_order", None, 150),
        ("no_returns", False, True),
        ("lost_sales", True, False),
    ],
)
def test_each_node_keeps_to_its_own_limit(name, shop, depot):
    def alone(demand, value):
        return bw.simulate(SHOP, demand, 100, limits=bw.Limits(**{name: value}))

    first = alone(DEMAND, shop)
    second = alone(first.orders, depot)
    for loop, given in (bw.Chain([SHOP] * 2), [shop, depot]), (NET, {"shop": shop, "depot": depot}):
        run = bw.simulate(loop, DEMAND, 100, limits=bw.Limits(**{name: given}))
        assert_allclose(run.orders, [first.orders, second.orders], atol=1e-8)
        assert_allclose(run.hits[name], [x.hits.get(name, 0) for x in (first, second)])


def test_only_a_short_supplier_holds_its_customer_up():
    chain = bw.Chain([SHOP] * 3)
    run = bw.simulate(chain, DEMAND, limits=bw.Limits(short_supply=[False, False, True]))
    assert_allclose(run.net_stock[0], run.linear.net_stock[0])
    assert (run.net_stock[1] < run.linear.net_stock[1] - 1).any()


def test_costs_by_node():
    costs = bw.Costs(
        holding={"shop": 2}, backlog=[5, 3], overtime={"depot": 1}, regular_capacity={"depot": 90}
    )
    each = bw.Costs(2, 5), bw.Costs(1, 3, 0, 1, 90)
    for measure in (
        lambda x: bw.simulate(NET, DEMAND, costs=x).cost,
        lambda x: bw.service(NET, MODEL, costs=x).cost,
    ):
        assert_allclose(measure(costs), [measure(x)[i] for i, x in enumerate(each)])


def test_an_outage():
    capacity = np.where((np.arange(203) // 5) == 4, 0, 1000)
    for given in capacity, [capacity], capacity.tolist():
        run = bw.simulate(PASSING, DEMAND, limits=bw.Limits(capacity=given))
        assert run.orders[20:25].tolist() == [0] * 5
        assert run.orders[25] == pytest.approx(DEMAND[20:26].sum())
    limits = bw.Limits(capacity={"depot": capacity, "shop": 500})
    run = bw.simulate(NET, DEMAND, limits=limits)
    assert run.hits["capacity"]["depot"] == pytest.approx(5 / 203)
    swept = bw.sweep(NET, {"shop.alpha": [0.3]}, DEMAND, "bullwhip", limits=limits)
    assert_allclose(swept.bullwhip[0], run.bullwhip)


def test_a_capacity_must_fit():
    dates = pd.date_range("2024-01-01", periods=203)
    late = bw.Limits(capacity=pd.Series(200.0, dates + pd.Timedelta(days=1)))
    with pytest.raises(ValueError, match="capacity starts at"):
        bw.simulate(SHOP, pd.Series(DEMAND, dates), limits=late)
    with pytest.raises(ValueError, match="capacity has 3 periods"):
        bw.simulate(SHOP, DEMAND, limits=bw.Limits(capacity=[1, 2, 3]))
    with pytest.raises(ValueError, match="only on a demand series"):
        bw.monte_carlo(SHOP, MODEL, limits=bw.Limits(capacity=[200, 0, 200]))
    with pytest.raises(ValueError, match="review_period names 'dept'"):
        bw.simulate(NET, DEMAND, limits=bw.Limits(review_period={"dept": 2}))


def test_bullwhip_by_review_cycle():
    limits = bw.Limits(review_period=5)
    run = bw.simulate(PASSING, DEMAND, limits=limits)
    assert run.bullwhip > 30
    assert run.cycle_bullwhip == pytest.approx(1)
    assert bw.monte_carlo(PASSING, MODEL, limits=limits, paths=8).cycle_bullwhip == pytest.approx(1)
    run = bw.simulate(SHOP, DEMAND, limits=limits)
    totals = [x[1:201].reshape(-1, 5).sum(axis=1) for x in (run.orders, DEMAND)]
    assert run.cycle_bullwhip == pytest.approx(totals[0].var() / totals[1].var())
    swept = bw.sweep(SHOP, {"alpha": [0.3]}, DEMAND, "cycle_bullwhip", limits=limits)
    assert swept.cycle_bullwhip[0] == pytest.approx(run.cycle_bullwhip)
    assert "cycle_bullwhip" in repr(run)
    assert run.linear.cycle_bullwhip == run.linear.bullwhip
