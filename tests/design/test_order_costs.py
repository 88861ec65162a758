"""The cost of an order and of the pipeline, and the lots that are cheapest under them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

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


def test_the_cost_objective_adds_orders_and_the_pipeline_to_the_newsvendors():
    plain = bw.tune(SHOP, MODEL, bw.Costs(regular=1, overtime=2))
    best = bw.tune(SHOP, MODEL, bw.Costs(regular=1, overtime=2, order=5, pipeline=0.1))
    assert best.value == pytest.approx(plain.value + 5 + 0.1 * 2 * 20)
    assert best.parameters == pytest.approx(plain.parameters, rel=1e-3, abs=1e-3)


def test_a_reorder_point_is_the_textbook_rule():
    demand = np.random.default_rng(0).poisson(6, 300)
    position, expected = 25, []
    for sales in demand:
        position -= sales
        expected.append(25 - position if position <= 13 else 0)
        position += expected[-1]
    loop = bw.Echelon(bw.Constant(), bw.ReorderPoint(12), 2)
    assert_allclose(bw.simulate(loop, demand, 6.1, 25 - 3 * 6.1).orders, expected, atol=1e-9)
    with pytest.raises(ValueError, match="gap=-1"):
        bw.ReorderPoint(-1)
    with pytest.raises(ValueError, match="ReorderPoint is not linear"):
        bw.variances(loop)


def markov_cost(top, gap, mean, costs):
    """Return the exact cost of ordering up to ``top``, at Poisson demand and no lead time."""
    sales, below = np.arange(200), np.arange(int(np.ceil(gap - 1e-6)))
    chances = stats.poisson(mean).pmf(sales)
    moves = stats.poisson(mean).pmf(below - below[:, None])
    visits = np.linalg.solve((np.eye(len(below)) - moves).T, below == 0)
    stock = top - below[:, None] - sales
    each = np.maximum(costs.holding * stock, -costs.backlog * stock) @ chances
    return (costs.order + visits @ each) / visits.sum()


@pytest.mark.parametrize(
    ("mean", "costs", "least", "s", "top"),
    [
        (6, bw.Costs(1, 4, order=5), 8.034111561471642, 4, 10),
        (10, bw.Costs(1, 9, order=64), 35.02155527232041, 6, 40),
    ],
)
def test_one_call_finds_the_least_cost_of_a_reorder_point(mean, costs, least, s, top):
    assert markov_cost(top, top - s, mean, costs) == pytest.approx(least, 1e-10)
    demand = bw.ARIMA.from_distribution(stats.poisson(mean))
    best = bw.tune(BASE_STOCK.replace(policy=bw.ReorderPoint(1)), demand, costs)
    found = best.parameters
    assert markov_cost(mean + found["safety_stock"], found["gap"], mean, costs) < 1.002 * least
    assert best.value == pytest.approx(least, 0.01)
    assert not best.boundary


def test_one_call_finds_the_batch():
    """The position after an order is uniform over a batch, which gives the exact cost."""

    def cost(batch, safety_stock):
        mean = (safety_stock + batch * np.linspace(0, 1, 201)) / 4
        backlog = 4 * (stats.norm.pdf(mean) - mean * stats.norm.sf(mean))
        return 64 * 20 / batch + np.trapezoid(4 * mean + 10 * backlog, dx=1 / 200)

    least = optimize.minimize(lambda x: cost(*x), [50, 0], method="Nelder-Mead").fun
    demand, costs = bw.ARIMA(mean=20, sigma=4), bw.Costs(order=64)
    best = bw.tune(BASE_STOCK, demand, costs, parameters=["batch"], paths=16)
    assert cost(**best.parameters) < 1.002 * least
    fixed = bw.tune(BASE_STOCK, SERIES, costs, parameters=["batch"], safety_stock=3)
    run = bw.simulate(
        BASE_STOCK, SERIES, None, 3, limits=bw.Limits(**fixed.parameters), costs=costs
    )
    assert fixed.value == pytest.approx(run.cost)


def review_cost(review, safety_stock, costs):
    """Return the cost of a base stock at a lead time of 2, under demand of mean 20 and sigma 4."""
    covered = 2 + np.arange(1, review + 1)
    mean, spread = safety_stock + 20 * (covered[-1] - covered), 4 * np.sqrt(covered)
    backlog = spread * stats.norm.pdf(mean / spread) - mean * stats.norm.sf(mean / spread)
    return costs.order / review + costs.pipeline * 2 * 20 + np.mean(mean + 10 * backlog)


@pytest.mark.parametrize("order", [1, 64, 2000])
def test_one_call_finds_the_review_period(order):
    costs, demand = bw.Costs(order=order, pipeline=0.3), bw.ARIMA(mean=20, sigma=4)
    each = {
        review: optimize.minimize_scalar(lambda x, r=review: review_cost(r, x, costs)).fun
        for review in range(1, 25)
    }
    loop = BASE_STOCK.replace(lead_time=2)
    best = bw.tune(loop, demand, costs, parameters=["review_period"])
    assert best.parameters["review_period"] == min(each, key=each.get)
    assert best.value == pytest.approx(min(each.values()), 1e-8)
    found = bw.service(loop, demand, 5, costs, limits=bw.Limits(review_period=3))
    assert (found.cost, found.order_frequency) == pytest.approx((review_cost(3, 5, costs), 1 / 3))


SOURCES = bw.Network(
    dict.fromkeys(["buyer", "near", "far"], BASE_STOCK.replace(lead_time=4)),
    [
        bw.Link("near", "buyer", share=0.3, lead_time=1),
        bw.Link("far", "buyer", share=0.7, lead_time=8),
    ],
)


@pytest.mark.parametrize("region", [None, "stable"])
def test_a_share_has_its_range_unasked(region):
    shares = np.linspace(0, 1, 101)
    best = bw.tune(SOURCES, None, "net_stock", region, parameters=["far.buyer.share"])
    swept = bw.sweep(SOURCES, {"far.buyer.share": shares}, metrics="net_stock").net_stock
    assert 0 <= best.parameters["far.buyer.share"] <= 1
    assert best.value <= np.sqrt(swept).sum("node").min() + 1e-9


def test_a_safety_stock_goes_by_its_nodes_name():
    found = bw.sweep(SOURCES, {"safety_stock.near": [7.0]}, MODEL, "cost", safety_stock={"far": 3})
    assert_allclose(found.cost[0], bw.service(SOURCES, MODEL, {"near": 7, "far": 3}).cost)
    best = bw.tune(SOURCES, MODEL, parameters=["safety_stock.near"])
    newsvendor = bw.variances(SOURCES, MODEL).safety_stock(0.9)["near"]
    assert best.parameters == {"safety_stock.near": pytest.approx(newsvendor, 1e-4)}
    with pytest.raises(ValueError, match=r"safety_stock\.naer.*near"):
        bw.sweep(SOURCES, {"safety_stock.naer": [7.0]}, MODEL, "cost")
