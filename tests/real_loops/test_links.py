"""Links with shares, lead times and order delays, against the equations stepped by hand."""

import pickle
from collections import defaultdict

import control
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import bullwhip as bw


def stage(lead_time=4, alpha=0.2, ti=3):
    return bw.Echelon(bw.ExponentialSmoothing(alpha), bw.ProportionalOrderUpTo(ti), lead_time)


def split(far=0.7, buyer=None, delay=0, **more):
    links = [
        bw.Link("near", "buyer", share=1 - far, lead_time=1),
        bw.Link("far", "buyer", share=far, lead_time=8, order_delay=delay),
    ]
    return bw.Network({"buyer": buyer or stage(), "near": stage(2), "far": stage(2)}, links, **more)


def by_hand(net, demand, level=0.0, stock=0.0, short=False):
    """Step a network of smoothing and POUT whose first node has the market, parcel by parcel."""
    names, periods = list(net.nodes), len(demand)
    links = {x: [y for y in net.links if y.customer == x] for x in names}
    flow = dict.fromkeys(names, 0.0) | {names[0]: 1.0}
    for name in names:
        for link in links[name]:
            flow[link.supplier] += flow[name] * link.quantity * (link.share or 1)

    def time(link):
        own = [x for x in links[link.customer] if x is link or x.share is None]
        return max(
            net.nodes[x.customer].lead_time if x.lead_time is None else x.lead_time for x in own
        )

    def lanes(name):
        sources = [(x.share, time(x), [x]) for x in links[name] if x.share is not None]
        longest = max(map(time, links[name]), default=net.nodes[name].lead_time)
        parts = [x for x in links[name] if x.share is None]
        return [(s, t, own + parts) for s, t, own in sources] or [(1, longest, parts)]

    orders = {x: defaultdict(lambda x=x: flow[x] * level) for x in names}
    owed, stocks = defaultdict(float), {x: [] for x in names}
    forecast, faced = {x: flow[x] * level for x in names}, dict.fromkeys(names, 0.0)

    def held_up(share, lag, own, t):
        """Of the orders due by t."""
        each = [
            owed[x, t - 1 - lag + x.order_delay] / x.quantity * (1 if x.share else share)
            for x in own
        ]
        return max(each, default=0)

    for t in range(periods):
        for name in names:
            node, placed = net.nodes[name], orders[name]
            served = [x for x in net.links if x.supplier == name]
            asks = [
                x.quantity * (x.share or 1) * orders[x.customer][t - x.order_delay] for x in served
            ]
            asked = sum(asks) + (demand[t] if name == names[0] else 0)
            faced[name] += asked
            mean_lag = sum(s * lag for s, lag, _ in lanes(name))
            net_stock = stock + flow[name] * level * (node.lead_time - mean_lag) - faced[name]
            wip = 0.0
            for share, lag, own in lanes(name):
                late = held_up(share, lag, own, t)
                net_stock += share * sum(placed[k - lag - 1] for k in range(t + 1)) - late
                wip += share * sum(placed[t - k] for k in range(1, lag + 1)) + late
            for link in served if short else ():
                owed[link, t] = max(-net_stock, 0)
            forecast[name] += node.forecaster.alpha * (asked - forecast[name])
            gap = stock - net_stock + node.lead_time * forecast[name] - wip
            placed[t] = forecast[name] + gap / node.policy.ti
            stocks[name].append(net_stock)
    return np.array([[orders[x][t] for t in range(periods)] for x in names]), np.array(
        [*stocks.values()]
    )


def test_split_sourcing(reference):
    for case in reference["split_sourcing"]:
        net = split(buyer=stage(case["lead_time"], case["alpha"], case["ti"]))
        found = bw.variances(net, bw.ARIMA(**case["demand"]))
        for name, value in case["buyer"].items():
            assert getattr(found, name)["buyer"] == pytest.approx(value, rel=1e-8)


def test_order_delays(reference):
    for case in reference["order_delay"]:
        nodes = [stage(3, 0.2, 2)] * 3
        links = [bw.Link(i + 1, i, order_delay=2) for i in range(2)]
        for loop in (
            bw.Chain(nodes, case["share_demand"], order_delay=2),
            bw.Network(dict(enumerate(nodes)), links, case["share_demand"]),
        ):
            for name, value in case["expect"].items():
                assert_allclose(getattr(bw.variances(loop), name), value, rtol=1e-8)


def test_the_beer_game(reference):
    case = reference["beer_game"]
    player = bw.Echelon(bw.ExponentialSmoothing(0.3), bw.APVIOBPCS(3, 9), 3)
    game = bw.Chain([player.replace(lead_time=x) for x in case["lead_times"]], order_delay=2)
    limits = bw.Limits(no_returns=True, short_supply=True)
    run = bw.simulate(game, np.repeat([4, 8], [4, 32]), safety_stock=12, limits=limits)
    assert_allclose(run.orders.max(axis=1), case["largest_order"], rtol=1e-8)
    assert_allclose(run.net_stock.min(axis=1), case["least_net_stock"], rtol=1e-8)


def test_a_production_lag(reference):
    for case in reference["production_lag"]:
        plant = bw.ProductionLag(case["mean"], case["stages"])
        loop = bw.Echelon(bw.ExponentialSmoothing(0.2), bw.APVIOBPCS(4, 8), 4, plant)
        for name, value in case["expect"].items():
            assert getattr(bw.variances(loop), name) == pytest.approx(value, rel=1e-8)
    assert bw.equilibrium(loop.replace(mean=2.5), 10).wip == pytest.approx(25)
    prompt = bw.variances(loop.replace(plant=bw.Inventory(0))).nsamp
    assert bw.sweep(loop, {"plant.mean": [0, 1]}).nsamp[0] == pytest.approx(prompt)


@st.composite
def networks(draw):
    """A buyer with two sources and perhaps a part, behind which is perhaps one mill."""
    share = draw(st.sampled_from([0.25, 0.6]))

    def link(supplier, customer, **terms):
        lead_time = draw(st.none() | st.integers(2, 5))
        return bw.Link(
            supplier, customer, lead_time=lead_time, order_delay=draw(st.integers(0, 2)), **terms
        )

    links = [link("a", "buyer", share=share), link("b", "buyer", quantity=2, share=1 - share)]
    if draw(st.booleans()):
        links.append(link("part", "buyer", quantity=3))
    if draw(st.booleans()):
        links += [link("mill", "a"), link("mill", "b")]
    names = dict.fromkeys(["buyer", *(x.supplier for x in links)])
    return bw.Network({x: stage(draw(st.integers(2, 3)), 0.3, 2) for x in names}, links)


@settings(max_examples=15)
@given(networks())
def test_every_analysis_follows_the_equations(net):
    orders, stocks = by_hand(net, np.eye(1, 150)[0])
    assert_allclose(bw.impulse_response(net, 150).net_stock, stocks, atol=1e-10)
    assert_allclose(bw.simulate(net, np.eye(1, 150)[0], 0).orders, orders, atol=1e-10)
    assert_allclose(bw.variances(net).net_stock, (stocks**2).sum(axis=1), rtol=1e-9)
    assert_allclose(bw.variances(net, bw.ARIMA(d=1)).excess[0], (orders[0].cumsum() ** 2 - 1).sum())
    waves = np.exp(-0.7j * np.arange(150))
    assert_allclose(bw.frequency_response(net, [0.7]).orders[:, 0], orders @ waves, atol=1e-9)
    last = list(net.nodes)[-1]
    assert_allclose(net.transfer(f"orders[{last}]")(np.exp(0.7j)), orders[-1] @ waves, atol=1e-7)
    stepped = control.forced_response(net.system, U=np.eye(1, 150)[0]).outputs
    assert_allclose(np.squeeze(stepped)[: len(orders)], orders, atol=1e-10)
    stepped = control.input_output_response(bw.nonlinear_system(net), np.arange(20), np.eye(1, 20))
    assert_allclose(stepped.outputs[: len(orders)], orders[:, :20], atol=1e-10)


@settings(max_examples=15)
@given(networks().filter(lambda net: "mill" not in net.nodes and "part" not in net.nodes))
def test_short_supply_holds_up_each_source_apart(net):
    demand = np.random.default_rng(0).normal(100, 40, 60)
    run = bw.simulate(net, demand, 100, 5, limits=bw.Limits(short_supply=True))
    assert run.hits["short_supply"][1:].min() > 0
    assert_allclose(run.net_stock, by_hand(net, demand, 100, 5, short=True)[1], atol=1e-8)


def test_short_supply_of_parts_waits_for_the_scarcest():
    links = [
        bw.Link("a", "buyer", 2, lead_time=5, order_delay=1),
        bw.Link("b", "buyer", order_delay=3),
    ]
    net = bw.Network(dict.fromkeys(["buyer", "a", "b"], stage(4, 0.3, 2)), links)
    demand = np.random.default_rng(0).normal(100, 40, 60)
    run = bw.simulate(net, demand, 100, 5, limits=bw.Limits(short_supply=True))
    assert_allclose(run.net_stock, by_hand(net, demand, 100, 5, short=True)[1], atol=1e-8)


@pytest.mark.parametrize(
    "demand", [bw.ARIMA([0.5]), bw.ARIMA(d=1), 100 + np.sin(np.arange(60) ** 2)]
)
def test_shares_and_delays_are_keys(demand):
    shares, delays = [0, 0.2, 0.5, 1], [0, 3]
    grid = {"far.share": shares, "far.order_delay": delays}
    swept = bw.sweep(split(share_demand=True), grid, demand, "net_stock").net_stock
    for share in shares:
        for delay in delays:
            net = split(share, delay=delay, share_demand=True)
            one = bw.sweep(net, {"buyer.ti": [3]}, demand, "net_stock").net_stock[0]
            assert_allclose(swept.sel(dict(zip(grid, (share, delay), strict=True))), one, atol=1e-9)


def test_a_chains_delay_and_a_links_lead_time_are_keys():
    for count in 3, 6:
        chain = bw.Chain([stage(3)] * count, True)
        expected = [bw.variances(chain.replace(order_delay=x)).nsamp for x in range(3)]
        assert_allclose(bw.sweep(chain, {"order_delay": range(3)}).nsamp, expected)
    net = split(buyer=stage(4, 0, 1))
    swept = bw.sweep(net, {"far.buyer.lead_time": [1, 5, 8]}).nsamp.sel(node="buyer")
    assert_allclose(swept, 2 + 0.49 * np.array([0, 4, 7]))


def test_one_share_rescales_the_others():
    shares = {"a": 0.5, "b": 0.3, "c": 0.2}
    links = [bw.Link(name, "buyer", share=x) for name, x in shares.items()]
    net = bw.Network(dict.fromkeys(["buyer", *shares], stage()), links)
    assert [x.share for x in net.replace({"a.share": 0.9}).links] == pytest.approx(
        [0.9, 0.06, 0.04]
    )
    found = bw.sweep(net, {"a.share": [0.9]}, metrics="demand").demand[0]
    assert_allclose(found, np.square([1, 0.9, 0.06, 0.04]))


def test_the_best_share_is_one_call():
    net, shares = split(buyer=stage(4, 0, 1)), np.linspace(0, 1, 201)
    best = bw.tune(net, objective="net_stock", bounds={"far.share": (0, 1)})
    grid = np.sqrt(bw.sweep(net, {"far.share": shares}, metrics="net_stock").net_stock).sum("node")
    assert best.value <= grid.min() + 1e-9
    assert sum(x.share for x in best.loop.links) == pytest.approx(1)


def test_shared_demand_is_advance_information():
    optimal = bw.Echelon(bw.MMSE(), bw.OrderUpTo(), 3)
    found = bw.variances(bw.Chain([optimal] * 2, True, order_delay=2))
    assert found.net_stock[1] == pytest.approx(4 - 2)


def test_round_trips():
    net = split(delay=2)
    assert eval(repr(net), vars(bw) | {x: getattr(bw, x) for x in bw.__all__}) == net
    assert pickle.loads(pickle.dumps(net)) == net
    assert bw.Network.from_frames(*net.to_frames()) == net
    assert bw.Network.from_networkx(net.to_networkx()) == net
    table = pd.DataFrame({"supplier": ["near", "far"], "customer": "buyer", "lead_time": [None, 8]})
    assert bw.Network(net.nodes, table).links == (
        ("near", "buyer", 1),
        bw.Link("far", "buyer", lead_time=8),
    )


def test_other_parameters_of_the_plant_stay():
    found = bw.equilibrium(split().replace({"buyer.plant.yield_rate": 0.8}), 100)
    assert (found.orders["buyer"], found.wip["buyer"]) == pytest.approx((125, 125 * 5.9))
    assert bw.open_loop(split(), echelon="buyer").gain_margin > 1


def two(first, second, buyer=None):
    links = [bw.Link("a", "buyer", **first), bw.Link("b", "buyer", **second)]
    return bw.Network({"buyer": buyer or stage(), "a": stage(), "b": stage()}, links)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: two({"share": 0.3}, {"share": 0.6}), "shares .* sum to 0.9"),
        (lambda: two({"share": 1.3}, {}), "share from 'a'"),
        (lambda: two({"order_delay": 5}, {}), "order_delay=5 .* lead time of 4"),
        (lambda: two({"order_delay": 2, "lead_time": 1}, {}), "order_delay=2 .* lead time of 1"),
        (lambda: bw.Chain([stage(1), stage()], order_delay=2), "order_delay=2"),
        (lambda: bw.Chain([stage()] * 2, order_delay=[1, 1]), "does not fit 1 links"),
        (lambda: two({"lead_time": 2}, {}, stage().replace(plant=bw.Inventory(3))), "contradicts"),
        (lambda: two({"quantity": 0.3, "lead_time": 1}, {"quantity": 0.7}), "share="),
        (lambda: bw.sweep(split(), {"*share": [0.3]}), "sum to"),
        (
            lambda: bw.sweep(split(), {"far.order_delay": [0, 5], "far.buyer.lead_time": [3, 8]}),
            "order_delay=5",
        ),
        (lambda: bw.ProductionLag(-1), "mean=-1"),
    ],
)
def test_refusals(build, message):
    with pytest.raises(ValueError, match=message):
        build()
