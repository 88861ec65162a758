"""A policy under a review period, against the equations stepped by hand."""

from dataclasses import dataclass

import control
import numpy as np
import pytest
from numpy.testing import assert_allclose

import bullwhip as bw

SHOP = bw.Echelon(bw.ExponentialSmoothing(0.3), bw.OrderUpTo(), 2)
WEEKLY = bw.Limits(review_period=7)
SALES = bw.ARIMA([0.5], mean=100, sigma=10).sample(60, seed=0)

pytestmark = pytest.mark.filterwarnings("ignore:This loop runs as plain Python")


def on_floats(loop, sales, **options):
    simulator = bw.Simulator(loop, 100, **options)
    for sold in sales:
        simulator.serve(sold)
        simulator.order()
    return simulator.result()


def by_hand(lead_time, cycle, ti, tw, cover):
    """Holt's method and APVIOBPCS, after 3,000 cycles of steady demand."""
    level, trend, stock, placed, stocks = 100.0, 0.0, 0.0, [0.0] * (lead_time + 1), []
    for t, sold in enumerate([*[100] * 3000 * cycle, *SALES]):
        stock += placed[-lead_time - 1] - sold
        error = sold - level - trend
        level, trend = level + trend + 0.2 * error, trend + 0.02 * error
        f, r = [level + k * trend for k in range(1, lead_time + cycle + 1)], lead_time % cycle
        arrival, wip = sum(f[lead_time:]), sum(placed[len(placed) - lead_time :])
        order = arrival + (40 + cover * arrival - stock + sum(f[:r])) / ti
        placed.append((order + (sum(f[r:lead_time]) - wip) / tw) * (t % cycle == 0))
        stocks.append(stock)
    return placed[-len(SALES) :], stocks[-len(SALES) :]


@pytest.mark.parametrize(("lead_time", "cycle"), [(0, 2), (2, 7), (6, 3), (7, 5)])
def test_the_policy_sees_a_cycle_as_a_period(lead_time, cycle):
    loop = bw.Echelon(bw.Holt(0.2, 0.1), bw.APVIOBPCS(2, 3, 0.5), lead_time)
    options = {"safety_stock": 40, "limits": bw.Limits(review_period=cycle)}
    for run in bw.simulate(loop, SALES, 100, **options), on_floats(loop, SALES, **options):
        assert_allclose([run.orders, run.net_stock], by_hand(lead_time, cycle, 2, 3, 0.5), 0, 1e-8)


@dataclass(frozen=True)
class Soft(bw.Policy):
    real_units = False

    def step(self, state, arrival_forecast, lead_time_forecast, net_stock, wip):
        return [], arrival_forecast + 50 * np.tanh((lead_time_forecast - net_stock - wip) / 100)


@dataclass(frozen=True)
class Timed(bw.Policy):
    def step(self, state, arrival_forecast, lead_time_forecast, net_stock, wip, period):
        return [], arrival_forecast + lead_time_forecast - net_stock - wip + 5 * (period == 9)


@pytest.mark.parametrize(
    "policy", [bw.OrderUpTo(), bw.PID(0.3, 0.02), bw.MPC(3, 2), Soft(), Timed()], ids=repr
)
def test_steady_stock_is_a_saw_tooth_above_the_safety_stock(policy):
    loop, sales = SHOP.replace(policy=policy), np.full(21, 100)
    options = {"safety_stock": 30, "limits": bw.Limits(review_period=7, capacity=900)}
    system = bw.nonlinear_system(loop, 100, **options)
    runs = bw.simulate(loop, sales, **options), on_floats(loop, sales, **options)
    found = control.input_output_response(system, np.arange(21), sales).outputs[:2]
    expected = np.tile([[700, 0, 0, 0, 0, 0, 0], [230, 130, 30, 630, 530, 430, 330]], 3)
    for signals in found, *([run.orders, run.net_stock] for run in runs):
        assert_allclose(signals, expected, 0, 1e-8)


@dataclass(frozen=True)
class EverySignal(bw.Policy):
    preview = 1
    states = ("smoothed",)

    def step(
        self, state, arrival_forecast, lead_time_forecast, net_stock, wip, *,
        demand, end_demand, forecasts, pipeline, last_order, period,
    ):  # fmt: skip
        flow = 0.2 * (demand + end_demand + forecasts[-1] + last_order + pipeline[0])
        gap = lead_time_forecast - net_stock - wip
        return [(state[0] + gap) / 2], flow + 0.2 * state[0] + period


def test_a_loop_with_reviews_is_the_loop_on_the_totals_of_its_cycles():
    loop = bw.Echelon(bw.Constant(), EverySignal(), 6)
    daily = bw.simulate(loop, [100, *SALES], 100, limits=bw.Limits(review_period=3))
    totals = [300, *SALES.reshape(-1, 3).sum(axis=1)]
    assert_allclose(daily.orders[::3], bw.simulate(loop.replace(lead_time=2), totals, 300).orders)


def test_mpc_builds_stock_at_the_reviews_before_a_peak():
    loop, peak = bw.Echelon(bw.Constant(), bw.MPC(4, 0), 0), np.array([10, 10, 10, 10, 16, 10])
    daily = np.repeat(peak / 2, 2)[1:]
    run = bw.simulate(loop, daily, plan=daily, limits=bw.Limits(capacity=12, review_period=2))
    assert_allclose(run.orders[::2], [10, 10, 12, 12, 12, 10], atol=1e-6)


@dataclass(frozen=True)
class Rooted(bw.Policy):
    def step(self, state, arrival_forecast, lead_time_forecast, net_stock, wip):
        return [], arrival_forecast + np.sqrt(100 - net_stock) - 10


def test_a_policy_may_be_undefined_between_reviews():
    run = bw.simulate(SHOP.replace(policy=Rooted()), [100] * 14, limits=WEEKLY)
    assert_allclose(run.orders[::7], 700)


@pytest.mark.parametrize("safety_stock", [0, 150])
def test_a_short_supplier_starts_on_the_cycle_too(safety_stock):
    chain = bw.Chain([SHOP.replace(policy=bw.APVIOBPCS(2, 3)), SHOP])
    limits = bw.Limits(short_supply=True, review_period={0: 4})
    options, sales = {"safety_stock": safety_stock, "limits": limits}, [100] * 400
    settled = bw.simulate(chain, sales, **options, initial_stock=0).net_stock[:, -8:]
    assert settled[1].min() < 0
    for run in bw.simulate(chain, sales[:8], **options), on_floats(chain, sales[:8], **options):
        assert_allclose(run.net_stock, settled, 0, 1e-6)


def test_a_supplier_with_a_reorder_point_starts_on_the_cycle_of_its_customer():
    supplier = bw.Echelon(bw.Constant(), bw.ReorderPoint(8), 2, bw.ProductionLag(0.3, 2))
    limits = bw.Limits(review_period=[3, 2])
    stock = bw.simulate(bw.Chain([SHOP, supplier]), [100] * 60, limits=limits).net_stock
    assert_allclose(stock[:, :6], stock[:, -6:], 0, 1e-8)


def test_an_initial_stock_leaves_the_pipeline_of_the_cycle():
    loop = SHOP.replace(lead_time=8)
    run = bw.simulate(loop, [100] * 3, limits=WEEKLY, initial_stock=500)
    assert_allclose([run.net_stock, run.wip], [[400, 300, 900], [700, 1100, 400]])  # 300 too many


def test_a_moving_target_is_met_just_before_each_delivery():
    target = np.arange(40.0)
    run = bw.simulate(SHOP, [100] * 40, safety_stock=target, limits=WEEKLY)
    assert_allclose(run.net_stock[9::7], target[9::7])
