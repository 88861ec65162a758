"""The further signals that a policy may name, and the hooks of a user's block."""

from dataclasses import dataclass

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bullwhip as bw

DEMAND = bw.ARIMA([0.5], sigma=10, mean=100)
SERIES = DEMAND.sample(30, seed=2)


def test_each_signal_is_what_the_run_shows():
    seen = []

    @dataclass(frozen=True)
    class Spy(bw.Policy):
        preview = 2

        def step(
            self,
            state,
            arrival_forecast,
            lead_time_forecast,
            net_stock,
            wip,
            *,
            period,
            order_limits,
            last_order,
            pipeline,
            forecasts,
            end_demand,
            demand,
        ):
            order = float(arrival_forecast + lead_time_forecast - net_stock - wip)
            seen.append([period, demand, end_demand, last_order, *pipeline, *order_limits])
            seen[-1] += forecasts
            return [], order

    shop = bw.Echelon(bw.Naive(), bw.OrderUpTo(), 1)
    loop = bw.Chain([shop, bw.Echelon(bw.Holt(0.3, 0.2), Spy(), 2)])
    run = bw.simulate(loop, SERIES, 100, limits=bw.Limits(True, capacity=[1e6, 150]))
    ends = [i + 1 for i, signals in enumerate(seen) if signals[0] == 29]
    limited, free = (np.array(seen[end - 30 : end]) for end in ends)
    if np.isinf(limited[0, 7]):
        limited, free = free, limited
    placed = np.append([100, 100], run.orders[1])
    expected = [np.arange(30), run.orders[0], SERIES, placed[1:-1], placed[:-2], placed[1:-1]]
    assert run.hits["capacity"][1] > 0
    assert_allclose(limited[:, :6].T, expected, atol=1e-9)
    assert limited[:, 6:8].tolist() == [[0, 150]] * 30
    assert free[:, 6:8].tolist() == [[-np.inf, np.inf]] * 30
    assert limited.shape[1] == 8 + 5
    assert_allclose(limited[:, 8], run.forecast[1])
    assert_allclose(np.diff(limited[:, 8:], 2), 0, atol=1e-9)


@dataclass(frozen=True)
class FromVectors(bw.Policy):
    gain: float

    def step(self, state, _arrival, _total, net_stock, _wip, forecasts, pipeline):
        return [], forecasts[-1] + self.gain * (sum(forecasts[:-1]) - sum(pipeline) - net_stock)


@dataclass(frozen=True)
class Smoothed(bw.Policy):
    def step(self, state, arrival_forecast, lead_time_forecast, net_stock, wip, last_order):
        wanted = arrival_forecast + lead_time_forecast - net_stock - wip
        return [], last_order + 0.4 * (wanted - last_order)


@dataclass(frozen=True)
class Lagged(bw.Policy):
    states = ("order",)

    def step(self, state, arrival_forecast, lead_time_forecast, net_stock, wip):
        wanted = arrival_forecast + lead_time_forecast - net_stock - wip
        return [order := state[0] + 0.4 * (wanted - state[0])], order


@pytest.mark.parametrize(
    ("policy", "twin"), [(FromVectors(0.5), bw.ProportionalOrderUpTo(2)), (Smoothed(), Lagged())]
)
def test_a_linear_policy_that_names_signals_is_exact(policy, twin):
    loops = [bw.Echelon(bw.DampedTrend(0.3, 0.2, 0.8), x, 2) for x in (policy, twin)]
    grid = {"lead_time": [0, 1, 5], "alpha": [0.1, 0.3]}
    found = [bw.sweep(loop, grid, DEMAND) for loop in loops]
    assert found[0].attrs["method"] == "exact"
    assert_allclose(*(x.nsamp for x in found))
    assert_allclose(*(bw.simulate(x, SERIES).orders for x in loops))
    assert_allclose(*(bw.variances(bw.Chain([x] * 6), DEMAND).bullwhip for x in loops))


@dataclass(frozen=True)
class PassEndDemand(bw.Policy):
    def step(self, state, arrival_forecast, lead_time_forecast, net_stock, wip, demand, end_demand):
        return [], end_demand + 0.3 * (lead_time_forecast - net_stock - wip) + 0.1 * (
            demand - end_demand
        )


@pytest.mark.parametrize("tiers", [2, 6])
def test_end_demand_in_exact_variances_agrees_with_an_impulse(tiers):
    shop = bw.Echelon(bw.Naive(), bw.OrderUpTo(), 1)
    loop = bw.Chain([shop] + [bw.Echelon(bw.Constant(), PassEndDemand(), 2)] * (tiers - 1))
    run = bw.simulate(loop, np.eye(1, 400)[0], start=0)
    assert_allclose(bw.variances(loop).bullwhip, (run.orders**2).sum(axis=1))
    assert_allclose(bw.variances(loop).nsamp, (run.net_stock**2).sum(axis=1))


def test_a_policy_that_reads_the_period_is_time_varying():
    @dataclass(frozen=True)
    class Weekly(bw.Policy):
        def step(self, state, arrival_forecast, lead_time_forecast, net_stock, wip, period):
            wanted = 3 * arrival_forecast + lead_time_forecast - net_stock - wip
            return [], np.where(period % 3 == 0, wanted, 0)

    loop = bw.Echelon(bw.Constant(), Weekly(), 1)
    assert bw.simulate(loop, [10] * 4).orders.tolist() == [30, 0, 0, 30]
    with pytest.raises(bw.NonlinearError, match="Weekly reads the period"):
        bw.variances(loop)


def test_a_wrong_name_gets_the_right_ones():
    @dataclass(frozen=True)
    class Wrong(bw.Policy):
        def step(self, state, arrival_forecast, lead_time_forecast, net_stock, wip, sales):
            return [], sales

    with pytest.raises(TypeError, match=r"Wrong.step names 'sales'.*end_demand.*order_limits"):
        bw.Echelon(bw.Naive(), Wrong(), 1)


def test_a_users_plant_can_have_random_supply():
    @dataclass(frozen=True)
    class Erratic(bw.Plant):
        late: float

        states = ("stock", "delayed")

        def output(self, state, demand):
            return state[0] - demand, state[1]

        def update(self, state, orders, demand):
            return [state[0] - demand + state[1] + (1 - self.late) * orders, self.late * orders]

        def random_supply(self):
            return bw.Supply({0: 1 - self.late, 1: self.late}, yield_std=0.1)

        def delivery(self, orders, lead_time):
            return [0, orders] if lead_time else [orders, 0]

    plants = Erratic(0.25), bw.Inventory({0: 0.75, 1: 0.25}, yield_std=0.1)
    loops = [bw.Echelon(bw.Naive(), bw.ProportionalOrderUpTo(2), 1, plant) for plant in plants]
    assert_allclose(*(bw.variances(loop, DEMAND).nsamp for loop in loops))
    assert_allclose(*(bw.simulate(loop, SERIES).net_stock for loop in loops))
