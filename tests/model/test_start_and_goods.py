"""Where a run starts, and the goods and objects that it must not lose sight of."""

import math
import threading
from dataclasses import dataclass, field

import numpy as np
import pytest
from every_part import Factory
from numpy.testing import assert_allclose

import bullwhip as bw

SMOOTH, OUT = bw.ExponentialSmoothing(0.3), bw.OrderUpTo()
SHOP = bw.Echelon(SMOOTH, bw.ProportionalOrderUpTo(2), 2)
SALES = bw.ARIMA(mean=100, sigma=40).sample(60, seed=0)
SHORT = bw.Limits(short_supply=True)

pytestmark = pytest.mark.filterwarnings("ignore:This loop runs as plain Python")


@dataclass(frozen=True)
class Shaped(bw.Policy):
    """Order the forecast, less a bias, and a function of the gap in the inventory position."""

    bias: float
    shape: object

    def step(self, state, arrival_forecast, lead_time_forecast, net_stock, wip):
        return [], arrival_forecast - self.bias + self.shape(lead_time_forecast - net_stock - wip)


@pytest.mark.parametrize(
    ("shape", "gap"),
    [
        (lambda x: 10 * np.tanh(x / 30), lambda bias: 30 * np.arctanh(bias / 10)),
        (lambda x: 10 * math.tanh(x / 30), lambda bias: 30 * np.arctanh(bias / 10)),
        (lambda x: np.maximum(x - 40, 0) / 4, lambda bias: 40 + 4 * bias),
        (lambda x: max(x - 40, 0) / 4, lambda bias: 40 + 4 * bias),
    ],
    ids=["curved", "curved on floats", "dead band", "dead band on floats"],
)
def test_a_nonlinear_policy_starts_at_its_fixed_point(shape, gap):
    loop, biases = SHOP.replace(policy=Shaped(5, shape)), np.array([1, 5, 9.5])
    assert_allclose(bw.simulate(loop, [100] * 5, 100, 7).net_stock, 7 - gap(5))
    assert bw.equilibrium(loop, 100, 7).net_stock == pytest.approx(7 - gap(5))
    swept = bw.sweep(loop, {"bias": biases}, [100.0] * 5, "stock_rms", start=100)
    assert_allclose(swept.stock_rms, gap(biases))


@pytest.mark.parametrize("bias", [10.001, 11, 90])
@pytest.mark.parametrize("shape", [lambda x: 10 * np.tanh(x / 30), lambda x: np.minimum(x, 10)])
def test_a_policy_with_no_equilibrium_starts_on_target(bias, shape):
    loop = SHOP.replace(policy=Shaped(bias, shape))
    assert bw.simulate(loop, [100] * 5, 100, 7).net_stock[0] == 7
    assert bw.Simulator(loop, 100, 7).serve(100).net_stock == 7
    with pytest.raises(bw.NonlinearError, match="still moving"):
        bw.equilibrium(loop, 100)


@pytest.mark.parametrize("limits", [None, bw.Limits(capacity=200)])
def test_an_integrator_holds_what_makes_up_for_the_yield(limits):
    loop = bw.Echelon(SMOOTH, bw.PID(0.2, 0.01, 0.05, 0.2), 2, bw.Inventory(2, yield_rate=0.9))
    run = bw.simulate(loop, np.full(60, 100.0), safety_stock=50, limits=limits)
    assert_allclose([run.net_stock, run.orders], [[50] * 60, [100 / 0.9] * 60])


def test_a_policys_own_prior_is_kept():
    @dataclass(frozen=True)
    class Wary(bw.Policy):
        states = ("spread",)

        def initial(self, level):
            return [level / 5]

        def step(self, state, arrival_forecast, lead_time_forecast, net_stock, wip, demand):
            spread = (state[0] + abs(demand - arrival_forecast)) / 2
            return [spread], arrival_forecast + lead_time_forecast + spread - net_stock - wip

    loop = SHOP.replace(policy=Wary())
    assert bw.simulate(loop, [100] * 2).orders.tolist() == [110, 95]
    assert bw.equilibrium(loop, 100).net_stock == pytest.approx(0, abs=1e-9)


def test_a_linear_forecaster_in_real_units_starts_at_the_level():
    @dataclass(frozen=True)
    class Hopeful(bw.Forecaster):
        real_units, states = True, ("level",)

        def step(self, state, demand, horizon):
            return [level := (state[0] + demand) / 2], 1.1 * level

    loop = bw.Echelon(Hopeful(), OUT, 1)
    assert_allclose(bw.simulate(loop, [100] * 4).net_stock, 20)
    assert bw.Simulator(loop, 100).state["forecaster_level"] == pytest.approx(100)


def test_a_plant_that_counts_running_totals_starts_in_equilibrium():
    @dataclass(frozen=True)
    class Ledger(bw.Plant):
        states = ("received", "sold")

        def output(self, state, demand):
            return state[0] - state[1] - demand, 0.0

        def update(self, state, orders, demand):
            return [state[0] + 0.8 * orders, state[1] + demand]

    simulator = bw.Simulator(bw.Echelon(SMOOTH, OUT, 0, Ledger()), 100, 40)
    assert_allclose([simulator.serve(100).net_stock, simulator.order().orders], [15, 125])


def test_a_chain_on_floats_passes_on_the_flows_of_decay():
    stage = SHOP.replace(plant=bw.Inventory(3, decay=0.05))
    chains = (
        bw.Chain([x] * 3) for x in (stage.replace(policy=Shaped(0, lambda x: float(x) / 2)), stage)
    )
    assert_allclose(*(bw.simulate(chain, [100.0] * 5, 100, 200).orders for chain in chains))


def test_a_suppliers_steady_backlog_comes_out_of_its_customers_stock():
    run = bw.simulate(bw.Chain([SHOP] * 3), [100] * 9, 100, [50, 10, -30], limits=SHORT)
    assert_allclose(run.net_stock.T, [[30, -20, -30]] * 9)


@pytest.mark.parametrize("variant", ["tsb", "classic"])
def test_intermittent_demand_is_forecast_without_a_slow_start(variant):
    sales = 10.0 * (np.random.default_rng(0).random((1000, 104)) < 0.1)
    forecast = bw.simulate(bw.Echelon(bw.Croston(0.1, variant), OUT, 2), sales).forecast
    assert forecast[:, 52:].mean() == pytest.approx(1, rel=0.1)


def test_inferred_demand_is_right_or_unknown():
    loop, demand = (
        bw.Echelon(SMOOTH, OUT, 2),
        bw.ARIMA(d=1, mean=100, sigma=5).sample(100, 200, seed=0),
    )
    error = abs(np.asarray(bw.infer_demand(loop, bw.simulate(loop, demand).orders)) - demand)
    assert np.isnan(error[:, 0]).all()
    assert np.isfinite(error[:, 60:]).all()
    assert np.nanmax(error) < 0.02


def test_parts_that_wait_cost_their_suppliers_rate():
    nodes = {x: bw.Echelon(bw.Constant(), OUT, 0) for x in ("made", "bolt", "frame")}
    network = bw.Network(nodes, [("bolt", "made", 4), ("frame", "made")])
    options = {"costs": bw.Costs([5, 0.5, 2], 0), "limits": SHORT}
    # Ten frames are owed, so 40 bolts that were shipped wait, beside the 8 on the shelf.
    assert_allclose(bw.simulate(network, [10] * 5, 10, [10, 8, -10], **options).cost, [0, 24, 0])


@pytest.mark.parametrize("limits", [None, SHORT])
@pytest.mark.parametrize("plant", [bw.ProductionLag(0), Factory(1)])
def test_goods_travel_on_their_link_before_they_enter_any_plant(plant, limits):
    links = [
        bw.Link("near", "buyer", share=0.3, lead_time=0),
        bw.Link("far", "buyer", share=0.7, lead_time=4, order_delay=2),
    ]
    plain, prompt = (
        bw.Network({"buyer": SHOP.replace(plant=x), "near": SHOP, "far": SHOP}, links)
        for x in (None, plant)
    )
    assert_allclose(
        *(bw.simulate(x, SALES, 100, 5, limits=limits).net_stock for x in (prompt, plain)),
        atol=1e-9,
    )
    assert_allclose(bw.variances(prompt).nsamp, bw.variances(plain).nsamp)


def test_a_production_lag_adds_to_its_links_lead_time():
    nodes = {"buyer": SHOP.replace(plant=bw.ProductionLag(1.5, 2)), "mill": SHOP}
    network = bw.Network(nodes, [bw.Link("mill", "buyer", lead_time=3)])
    assert bw.equilibrium(network, 10).wip["buyer"] == pytest.approx(45)
    swept = bw.sweep(network, {"mill.buyer.lead_time": [3]}).nsamp[0]
    assert_allclose(swept, (bw.impulse_response(network, 400).net_stock ** 2).sum(axis=1))


def test_a_users_pipeline_under_order_delays_and_short_supply_is_the_built_in_one():
    @dataclass(frozen=True)
    class Pipeline(bw.Plant):
        states = ("next", "stock", "later")

        def output(self, state, demand):
            return state[1] - demand, state[0] + state[2]

        def update(self, state, orders, demand):
            return [state[2], state[1] - demand + state[0], orders]

    chains = (bw.Chain([SHOP.replace(plant=x)] * 3, order_delay=[1, 2]) for x in (Pipeline(), None))
    ours, theirs = (bw.simulate(chain, SALES, 100, limits=SHORT) for chain in chains)
    assert ours.hits["short_supply"][1:].min() > 0.2
    assert_allclose(ours.net_stock, theirs.net_stock, atol=1e-9)


@dataclass(frozen=True)
class Logged(bw.Policy):
    log: list = field(default_factory=list)
    lock: object = field(default_factory=threading.Lock)

    def step(self, state, arrival_forecast, lead_time_forecast, net_stock, wip):
        self.log.append(net_stock)
        return [], max(arrival_forecast + lead_time_forecast - net_stock - wip - 3, 0)


def test_a_users_object_sees_the_run_and_no_trial():
    loop = SHOP.replace(policy=Logged())
    bw.equilibrium(loop, 100), bw.linearize(loop, 100), bw.Simulator(loop, 100)
    with pytest.raises(bw.NonlinearError):
        bw.variances(loop)
    assert loop.policy.log == []
    assert_allclose(bw.simulate(loop, SALES).net_stock, loop.policy.log, atol=1e-9)


def test_a_memory_in_a_field_is_refused_and_left_untouched():
    @dataclass(frozen=True)
    class RunningMean(bw.Forecaster):
        seen: list = field(default_factory=list)

        def step(self, state, demand, horizon):
            self.seen.append(float(demand))
            return [], float(np.mean(self.seen))

    with pytest.raises(ValueError, match="RunningMean keeps hidden state"):
        bw.simulate(bw.Echelon(block := RunningMean(), OUT, 2), [10, 12, 8, 10])
    assert block.seen == []


def test_a_function_that_has_changed_is_not_swept():
    scale = [1.0]
    loop = SHOP.replace(
        policy=bw.LinearPolicy.from_function(lambda gain: gain * scale[0], gain=0.2)
    )
    assert bw.sweep(loop, {"gain": [0.2]}).nsamp.item() == pytest.approx(bw.variances(loop).nsamp)
    scale[0] = 1.5
    with pytest.raises(ValueError, match="has changed since"):
        bw.sweep(loop, {"gain": [0.2]})
