"""A limit is one class and one registration, and then works in every analysis that takes limits."""

from dataclasses import dataclass

import control
import numpy as np
import pytest
from numpy.testing import assert_allclose

import bullwhip as bw
from bullwhip.arithmetic.functions import clip
from bullwhip.loops.conditions import limit_field
from bullwhip.model.limits import Limit


class Ramp(Limit):
    """An order differs from the last by no more than the value."""

    states = ("last_order",)

    def initial(self, point):
        return [point.orders]

    def order_range(self, state, low, high):
        return clip(state[0] - self.value, low, high), clip(state[0] + self.value, low, high)

    def advance(self, state, at):
        return [at.orders]

    def is_hit(self, at):
        return abs(at.wanted - at.orders) > at.slack


@dataclass(frozen=True, repr=False)
class Limits(bw.Limits):
    ramp: float | None = limit_field(Ramp)


@dataclass(frozen=True)
class Ramped(bw.Policy):
    """The same, written into a policy."""

    ti: float
    most: float

    def step(self, state, arrival_forecast, lead_time_forecast, net_stock, wip, last_order):
        wanted = arrival_forecast + (lead_time_forecast - net_stock - wip) / self.ti
        return [], np.clip(wanted, last_order - self.most, last_order + self.most)


LOOP = bw.Echelon(bw.ExponentialSmoothing(0.3), bw.ProportionalOrderUpTo(3), 2)
TWIN, RAMP = LOOP.replace(policy=Ramped(3, 8)), Limits(ramp=8)
DEMAND = bw.ARIMA(mean=100, sigma=10)
SALES = DEMAND.sample(60, seed=0)
FEW = {"paths": 8, "periods": 200, "warmup": 100}


def by_hand():
    level, position, last, orders, hits = 100.0, 200.0, 100.0, [], 0
    for sales in SALES:
        level += 0.3 * (sales - level)
        position += last - sales
        wanted = level + (2 * level - position) / 3
        last = min(max(wanted, last - 8), last + 8)
        orders.append(last)
        hits += last != wanted
    return orders, hits / len(SALES)


def test_runs():
    orders, hits = by_hand()
    run, simulator = bw.simulate(LOOP, SALES, 100, limits=RAMP), bw.Simulator(LOOP, 100, 0, RAMP)
    assert_allclose(run.orders, orders)
    assert run.hits == {"ramp": pytest.approx(hits)}
    assert hits > 0.1
    assert_allclose([simulator.order().orders for x in SALES if simulator.serve(x)], orders)
    assert simulator.state["ramp_last_order"] == pytest.approx(orders[-1])
    system = bw.nonlinear_system(LOOP, 100, limits=RAMP)
    assert_allclose(control.input_output_response(system, np.arange(60), SALES).outputs[0], orders)


ANALYSES = {
    "monte_carlo": lambda x, limits: bw.monte_carlo(x, DEMAND, limits=limits, **FEW).nsamp,
    "sweep": lambda x, limits: bw.sweep(x, {"ti": [2, 5]}, DEMAND, limits=limits, **FEW).bullwhip,
    "compare": lambda x, limits: bw.compare([x], SALES, ["nsamp"], limits=limits).nsamp,
    "tune": lambda x, limits: (
        bw.tune(x, SALES, bounds={"ti": (1, 9)}, parameters=["ti"], limits=limits).value
    ),
    "describing_function": lambda x, limits: bw.describing_function(x, 100, 30, 1, limits).ratio,
    "attractor": lambda x, limits: bw.attractor(x.replace(ti=0.45), 100, limits).orders.std(),
    "bifurcation": lambda x, limits: bw.bifurcation(x, "ti", [0.45, 2], 100, limits).cycle_length,
}


@pytest.mark.parametrize("analysis", ANALYSES.values(), ids=ANALYSES)
def test_it_acts_as_it_would_inside_a_policy(analysis):
    assert_allclose(analysis(LOOP, RAMP), analysis(TWIN, bw.Limits(capacity=1e6)), 1e-4)


def test_it_is_a_key_and_goes_by_node():
    swept = bw.sweep(LOOP, {"ramp": [4, 8]}, SALES, limits=Limits()).bullwhip
    assert_allclose(swept, bw.sweep(TWIN, {"most": [4, 8]}, SALES).bullwhip)
    run = bw.simulate(bw.Chain([LOOP] * 2), SALES, limits=Limits(ramp={1: 8}))
    assert_allclose(run.orders, bw.simulate(bw.Chain([LOOP, TWIN]), SALES).orders)
    region = bw.stability_region(LOOP, {"ti": [2, 3], "alpha": [0.2, 0.3]}, demand=100, limits=RAMP)
    assert (region.grid.kind == "equilibrium").all()
    with pytest.raises(ValueError, match="ramp=-1"):
        Limits(ramp=-1)


def test_a_policy_that_reads_its_limits_is_told_of_it():
    @dataclass(frozen=True)
    class Greedy(bw.Policy):
        def step(self, state, arrival_forecast, lead_time_forecast, net_stock, wip, order_limits):
            return [], np.minimum(order_limits[1], 120) - 1

    run = bw.simulate(LOOP.replace(policy=Greedy()), [100] * 4, limits=RAMP)
    assert run.orders.tolist() == [107, 114, 119, 119]
