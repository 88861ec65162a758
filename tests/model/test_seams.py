"""What holds for every block, plant, link, limit and graph, wherever they meet."""

import dataclasses
import inspect
import subprocess
import sys
from unittest import mock

import control
import every_part as parts
import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import bullwhip as bw
from bullwhip.analysis.runs import batch
from bullwhip.analysis.runs.float_runner import FloatRunner

PERIODS, START = 24, 101.234
SIGNALS = ("orders", "net_stock", "wip", "forecast")

pytestmark = pytest.mark.filterwarnings("ignore:This loop runs as plain Python")


def test_every_part_is_drawn():
    bases = bw.Forecaster, bw.Policy, bw.Plant
    public = (
        getattr(bw, name) for name in bw.__all__ if name[0].isupper() and name != "ClosedForms"
    )
    blocks = {x for x in public if inspect.isclass(x) and issubclass(x, bases)}
    drawn = {*parts.FORECASTERS, *parts.POLICIES, *parts.PLANTS}
    assert blocks - drawn == {*bases, bw.AdaptiveForecaster}
    assert {field.name for field in dataclasses.fields(bw.Limits)} == {*parts.LIMITS}
    assert {field.name for field in dataclasses.fields(bw.Link)[2:]} == parts.LINK_TERMS


def test_the_model_loads_nothing_of_the_engine():
    code = "import sys, bullwhip.model.run; print(*(x for x in sys.modules if 'bullwhip.' in x))"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    packages = {name.split(".")[1] for name in done.stdout.split()}
    assert packages == {"model", "blocks", "arithmetic", "support"}


def markets(loop):
    return [node.name for node in loop.graph if node.has_market]


def has_a_table(loop):
    return any(isinstance(node.forecaster, bw.GivenForecasts) for node in loop.graph)


def as_demand(loop, rows):
    return dict(zip(markets(loop), rows, strict=True)) if loop.axis == "node" else rows[0]


def random_rows(loop, seed):
    return np.random.default_rng(seed).normal(100, 30, (len(markets(loop)), PERIODS))


def stepped(simulator, rows):
    for values in rows.T:
        simulator.serve(as_demand(simulator.loop, values))
        simulator.order()
    return simulator.result()


def outcome(run):
    names = *SIGNALS, "bullwhip", "nsamp", "cost", "fill_rate", "availability", "cycle_bullwhip"
    return {name: getattr(run, name) for name in names} | run.hits | run.gains


def assert_same(found, expected):
    assert found.keys() == expected.keys()
    for name, values in expected.items():
        assert_allclose(found[name], values, rtol=1e-8, atol=1e-8, err_msg=name)


@st.composite
def runs(draw, plants=parts.fixed_plants | parts.random_inventories):
    loop = draw(parts.loops(plants))
    options = {
        "safety_stock": draw(st.sampled_from([0, 55])),
        "limits": draw(st.none() | parts.limits(loop)),
        "initial_stock": draw(st.sampled_from([None, None, 20])),
        "seed": 3,
    }
    return loop, random_rows(loop, draw(st.integers(0, 99))), options


@settings(max_examples=100)
@given(st.data(), parts.loops(parts.fixed_plants), st.sampled_from([-30, 0, 55]))
def test_steady_demand_keeps_the_loop_steady(data, loop, safety_stock):
    assume(not has_a_table(loop))  # whose forecasts are not steady
    names = ["no_returns", "short_supply"]
    if any(getattr(node.plant, "decay", 0) for node in loop.graph):
        names = []  # a backlog that decays needs fewer orders, or even returns
    limits = data.draw(parts.limits(loop, names))
    rows = np.full((len(markets(loop)), 10), START)
    compiled = bw.simulate(loop, as_demand(loop, rows), START, safety_stock, limits=limits)
    on_floats = stepped(bw.Simulator(loop, START, safety_stock, limits), rows)
    for name in SIGNALS:
        first = np.asarray(getattr(compiled, name))[..., :1]
        for run in compiled, on_floats:
            assert_allclose(getattr(run, name) - first, 0, atol=1e-6, err_msg=name)


def is_adaptive_supplier(node):
    """Such a forecaster starts from its own state, and not from the one that lumps would leave."""
    gains = node.forecaster.varying_gains([0] * len(node.forecaster.states))
    return not node.sees_end_demand and bool(gains or node.forecaster.real_units)


@settings(max_examples=30)
@given(st.data(), parts.loops(parts.fixed_plants), st.sampled_from([-30, 0, 55]))
def test_steady_demand_keeps_a_reviewed_loop_on_its_cycle(data, loop, safety_stock):
    assume(not has_a_table(loop))
    smoothing = bw.ExponentialSmoothing(0.3)
    suppliers = filter(is_adaptive_supplier, loop.graph)
    loop = loop.replace({node.path + "forecaster": smoothing for node in suppliers})
    periods = {node.name: data.draw(st.sampled_from([2, 1, 3])) for node in loop.graph}
    limits, rows = bw.Limits(review_period=periods), np.full((len(markets(loop)), 12), START)
    compiled = bw.simulate(loop, as_demand(loop, rows), START, safety_stock, limits=limits)
    on_floats = stepped(bw.Simulator(loop, START, safety_stock, limits), rows)
    for name in SIGNALS:
        first = np.tile(np.asarray(getattr(compiled, name))[..., :6], 2)
        for run in compiled, on_floats:
            assert_allclose(getattr(run, name), first, 1e-8, 1e-6, err_msg=name)


@settings(max_examples=120)
@given(runs(), st.sampled_from([None, {"record": bw.ARIMA([0.5])}, {"stock": bw.ARIMA(mean=1)}]))
def test_floats_give_the_compiled_result(run, disturbances):
    loop, rows, options = run

    def simulated():
        demand = as_demand(loop, rows)
        return outcome(bw.simulate(loop, demand, START, disturbances=disturbances, **options))

    compiled = simulated()
    with mock.patch.object(batch, "runner_for", side_effect=FloatRunner) as runner:
        assert_same(simulated(), compiled)
    assert runner.called


@settings(max_examples=60)
@given(runs())
def test_a_simulator_gives_that_too_and_resumes_from_its_state(run):
    loop, rows, options = run
    expected = bw.simulate(loop, as_demand(loop, rows), START, **options)
    first, second = (bw.Simulator(loop, x, **options) for x in (START, 80))
    stepped(first, rows[:, :11])
    second.state = first.state
    unbroken, resumed = stepped(first, rows[:, 11:]), stepped(second, rows[:, 11:])
    assert_same(outcome(unbroken), outcome(expected))
    for name in SIGNALS:
        assert_array_equal(getattr(resumed, name), np.asarray(getattr(unbroken, name))[..., 11:])


@given(runs(parts.fixed_plants))
def test_so_does_the_nonlinear_system_and_no_output_sees_later_demand(run):
    loop, rows, options = run
    assume(not has_a_table(loop))  # which it refuses
    options = {name: options[name] for name in ("safety_stock", "limits")}
    expected = bw.simulate(loop, as_demand(loop, rows), START, **options)
    system = bw.nonlinear_system(loop, START, **options)
    found = control.input_output_response(system, np.arange(PERIODS), rows, squeeze=False).outputs
    assert_allclose(found, np.vstack([getattr(expected, x) for x in SIGNALS]), 1e-8, 1e-8)
    rows[:, 11:] *= 3
    changed = bw.simulate(loop, as_demand(loop, rows), START, **options)
    for name in SIGNALS:
        assert_array_equal(getattr(changed, name)[..., :11], getattr(expected, name)[..., :11])


lossless = parts.echelons(parts.lossless_plants, ["measured"])


@given(st.data(), parts.chains(lossless) | parts.networks(lossless))
def test_each_node_holds_what_it_has_ordered_less_what_it_was_asked_for(data, loop):
    limits = data.draw(parts.limits(loop, [x for x in parts.LIMITS if x != "lost_sales"]))
    rows = random_rows(loop, 0)
    run = bw.simulate(loop, as_demand(loop, rows), START, 20, limits=limits)
    position, orders = np.asarray(run.net_stock) + np.asarray(run.wip), np.asarray(run.orders)
    sales, late = dict(zip(markets(loop), rows, strict=True)), np.arange(3, PERIODS)
    for node in loop.graph:
        asked = sales.get(node.name, np.zeros(PERIODS))[late]
        for k, (customer, quantity) in enumerate(node.customers):
            delay = node.order_delays[k] if node.order_delays else 0
            asked = asked + quantity * orders[customer, late - delay]
        change = position[node.position, late] - position[node.position, late - 1]
        assert_allclose(change, orders[node.position, late - 1] - asked, atol=1e-7)


@given(st.data(), parts.chains(lossless, [0]) | parts.networks(lossless, [0]))
def test_all_that_is_in_the_network_is_in_transit_or_charged(data, loop):
    """Count goods by the units that were bought for them, and charge 1 for holding each."""
    nodes, content = loop.graph, np.zeros(len(loop.graph))
    for node in sorted(nodes, key=lambda node: -node.tier):
        content[node.position] = content[node.position] or 1
        for customer, quantity in node.customers:
            content[customer] += quantity * content[node.position]
    supplied = {customer for node in nodes for customer, _ in node.customers}
    buyers = [node.position for node in nodes if node.position not in supplied]
    shops = [node.position for node in nodes if not node.customers]
    limits = data.draw(parts.limits(loop, ["no_returns", "capacity", "batch", "review_period"]))
    limits = dataclasses.replace(limits, short_supply=True)
    simulator = bw.Simulator(loop, START, 0, limits, bw.Costs(content.tolist(), 0))
    prefixes = [f"{x.name}_" if loop.axis == "node" else f"echelon{x.name}_" for x in nodes]
    unexplained, flow = [], 0.0
    for sales in random_rows(loop, 1).T:
        simulator.serve(as_demand(loop, sales))
        done, state = simulator.order(), simulator.state
        plants = (state.filter(regex=f"^{prefix}plant_").tolist() for prefix in prefixes)
        physical = [sum(x.plant.output(own, 0)) for x, own in zip(nodes, plants, strict=True)]
        in_transit, owed = np.subtract(physical, done.net_stock), np.maximum(-done.net_stock, 0)
        flow += np.asarray(done.orders)[buyers].sum() - content[shops] @ sales
        total = done.cost.sum() + content @ in_transit - content[shops] @ owed[shops]
        unexplained.append(total - flow)
    assert np.ptp(unexplained) < 1e-6
