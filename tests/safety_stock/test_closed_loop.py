"""Plans and targets through `simulate`, and cover as a matter of phase."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import bullwhip as bw

RULES = ["exact", "forward", "backward"]
PATHS = 40_000
YEAR = np.array([40, 40, 45, 90, 160, 160, 150, 60, 20, 0, 10, 30.0])


def order_up_to(lead_time):
    return bw.Echelon(bw.Constant(), bw.OrderUpTo(), lead_time)


def fall():
    mean = np.repeat([100.0, 40], 20)
    return {"mean": mean, "std": 0.607957 * mean, "lead_time": 3, "cover": 2}


def years(lead_time):
    mean, level = np.tile(YEAR, 2), np.tile(np.linspace(0.4, 0.98, 12), 2)
    plan = {"mean": mean, "std": 8 + 0.3 * mean, "service_level": level}
    return plan | {"lead_time": lead_time, "cover": 0.35 + lead_time / 5, "cyclic": True}


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("case", [fall(), years(0), years(5)], ids=["fall", "Tp=0", "Tp=5"])
def test_monte_carlo_gives_each_periods_predicted_service(rule, case):
    unused = "cover" if rule == "exact" else "service_level"
    given = {name: value for name, value in case.items() if name != unused}
    stock, risk = bw.safety_stock(**given, rule=rule), case["lead_time"] + 1
    demand = np.random.default_rng(7).normal(stock.mean, stock.std, (PATHS, len(stock.mean)))
    run = bw.simulate(order_up_to(risk - 1), demand, safety_stock=stock.target, plan=stock.mean)
    net_stock, demand = run.net_stock[:, risk:], demand[:, risk:]  # past the orders at rest

    served, predicted = (net_stock >= 0).sum(axis=0), stock.service_level[risk:]
    low, high = stats.binom.interval(1 - 1e-4, PATHS, predicted)
    asked, met = np.maximum(demand, 0), np.maximum(np.minimum(demand, net_stock + demand), 0)
    unexplained = met - stock.fill_rate[risk:] * asked
    noise = np.maximum(unexplained.std(axis=0), asked.mean(axis=0) / PATHS**0.5)  # one lost demand
    errors = abs(unexplained.mean(axis=0)) / noise * PATHS**0.5
    gap = abs(served / PATHS - predicted).max()
    print(f"\n{rule}: service within {gap:.4f}, fill rate within {errors.max():.1f} std. errors")
    assert ((low <= served) & (served <= high)).all()
    assert errors.max() < 4


@pytest.mark.parametrize("rule", RULES)
@given(st.sampled_from([0, 1, 5]), st.integers(0, 2**32), st.floats(0, 30))
def test_the_loop_orders_up_to_the_base_stock_on_every_path(rule, lead_time, seed, cover):
    rng, risk = np.random.default_rng(seed), lead_time + 1
    mean, std, demand = rng.uniform(0, 100, (3, 20))
    stock = bw.safety_stock(
        mean, std, lead_time, rule=rule, cover=None if rule == "exact" else cover
    )
    run = bw.simulate(order_up_to(lead_time), demand, safety_stock=stock.target, plan=mean)
    position = run.net_stock + run.wip + run.orders
    assert_allclose(position[:-risk], stock.base_stock[:-risk], atol=1e-9)
    surprise = np.convolve(demand - mean, np.ones(risk))[:20]
    assert_allclose(run.net_stock[risk:], (stock.target - surprise)[risk:], atol=1e-9)


@pytest.mark.parametrize("lead_time", [0, 1, 5])
def test_a_target_moves_the_order_one_risk_period_earlier(lead_time):
    target = 7.0 * (np.arange(16) >= 10)
    run = bw.simulate(order_up_to(lead_time), np.full(16, 50), start=50, safety_stock=target)
    assert_allclose(run.orders, 50 + 7 * (np.arange(16) == 10 - lead_time - 1))
    assert_allclose(run.net_stock, target)


def test_a_forecaster_has_nothing_to_do_while_demand_keeps_to_the_plan():
    mean = pd.Series(np.tile(YEAR, 2), pd.period_range("2024-01", periods=24, freq="M"))
    stock = bw.safety_stock(mean, 0.3 * mean, 1, cyclic=True)
    loop = bw.Echelon(bw.ExponentialSmoothing(0.3), bw.OrderUpTo(), 1)
    run = bw.simulate(loop, mean[:18], safety_stock=stock.target, plan=stock.mean)
    assert_allclose(run.net_stock[2:], stock.target[2:18], atol=1e-10)


@pytest.mark.parametrize(("cover", "lead_time"), [(1, 0), (2, 3), (5, 2)])
def test_forward_cover_leads_the_exact_target(cover, lead_time):
    wave = np.exp(2j * np.pi * np.arange(52) / 52)
    mean = 100 + 30 * wave.real
    slide = bw.landslide(mean, 0.2 * mean, lead_time, cover=cover, cyclic=True)
    leads = [np.angle(np.vdot(wave, getattr(slide, x).target)) * 52 / (2 * np.pi) for x in RULES]
    assert_allclose(leads, [-lead_time / 2, (cover + 1) / 2, -lead_time / 2], atol=1e-9)


@pytest.mark.parametrize(("ti", "tw"), [(1, 1), (4, 4), (6, 2)])
def test_cover_in_the_policy_adds_a_derivative_of_the_forecast(ti, tw):
    omega = np.linspace(0, np.pi, 50)
    without, covered = (
        bw.frequency_response(
            bw.Echelon(bw.ExponentialSmoothing(0.3), bw.APVIOBPCS(ti, tw, cover), 3), omega
        )
        for cover in (0, 2)
    )
    b = np.exp(-1j * omega)
    feedback = 1 + (1 / tw - 1) * b + (1 / ti - 1 / tw) * b**4
    added = 2 / ti * (1 - b) * 0.3 / (1 - 0.7 * b) / feedback
    assert_allclose(covered.orders - without.orders, added, atol=1e-12)
