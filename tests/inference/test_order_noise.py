"""The model of a loop's orders keeps the shape of demand, or refuses what depends on it."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bullwhip as bw

COUNTS = bw.ARIMA.from_distribution(stats.poisson(0.3))
PASSING = bw.Echelon(bw.Constant(), bw.OrderUpTo(), 0)
SMOOTHING = bw.Echelon(bw.ExponentialSmoothing(0.3), bw.ProportionalOrderUpTo(2), 2)
LAGGING = bw.Echelon(bw.WeightedMovingAverage([0, 1]), bw.OrderUpTo(), 1)  # zeros outside
NET = bw.Network(
    dict.fromkeys(["north", "south", "hub", "depot"], SMOOTHING),
    [bw.Link("hub", "north", 2, order_delay=1), ("depot", "hub"), ("depot", "south")],
)
MARKETS = {"north": COUNTS, "south": bw.ARIMA()}
NAMES = {"ARIMA": bw.ARIMA, "FactoredARIMA": bw.FactoredARIMA}


def test_passed_on_counts_keep_their_shape():
    found = bw.variances(PASSING, bw.order_process(PASSING, COUNTS))
    assert found.safety_stock(0.99) == pytest.approx(stats.poisson(0.3).ppf(0.99) - 0.3, 1e-3)


@pytest.mark.parametrize(
    ("loop", "node"),
    [(SMOOTHING, 0), (bw.Chain([SMOOTHING] * 2, order_delay=1), 1), (NET, "hub")],
    ids=["echelon", "chain", "network"],
)
def test_filtered_counts_have_the_quantiles_of_simulated_orders(loop, node):
    sales = COUNTS.sample(60_000, seed=0)
    run = bw.simulate(loop, {"north": sales, "south": 0 * sales} if loop is NET else sales)
    orders = run.orders[node] if loop.shape else run.orders
    model = bw.order_process(loop, MARKETS if loop is NET else COUNTS, node=node)
    shares = [0.01, 0.5, 0.99]
    drawn = np.quantile(model.sample(60_000, seed=1), shares)
    assert_allclose(drawn, np.quantile(orders, shares), atol=0.1 * orders.std())


def test_a_node_that_no_counts_reach_is_normal():
    assert bw.order_process(NET, MARKETS, node="south").noise is None


@pytest.mark.parametrize(
    ("loop", "demand"),
    [
        (LAGGING, COUNTS),
        (PASSING, COUNTS.replace(ma=[2])),
        (NET, MARKETS),
        (NET, COUNTS),
    ],
)
def test_a_shape_that_is_lost_is_refused_where_it_matters(loop, demand):
    model = bw.order_process(loop, demand)
    assert bw.variances(PASSING, model).demand == pytest.approx(
        np.ravel(bw.variances(loop, demand).orders)[-1]
    )
    assert pickle.loads(pickle.dumps(model)) == eval(repr(model), NAMES) == model
    for call in (
        lambda: model.sample(9),
        lambda: bw.service(PASSING, model),
        lambda: bw.variances(PASSING, model).safety_stock(0.99),
        lambda: bw.monte_carlo(PASSING, model),
        lambda: bw.sweep(PASSING, {"safety_stock": [1]}, model, "availability"),
    ):
        with pytest.raises(ValueError, match="noise='unknown'"):
            call()
    assert len(model.replace(noise=None).sample(9)) == 9
