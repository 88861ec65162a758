"""Targets must not swell after unusual sales, and must earn the stock that they hold."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

import bullwhip as bw

pytestmark = pytest.mark.filterwarnings("error")
DAYS = pd.date_range("2024-01-01", periods=182)
EVENTS = {  # runs of days, and what their sales are multiplied by
    "an old stock-out": [(70, 84, 0)],
    "a trickle of sales": [(70, 84, 0.02)],
    "a shortage": [(70, 84, 0.3)],
    "two months out of stock": [(60, 120, 0.02)],
    "three stock-outs": [(20, 27, 0), (80, 90, 0), (150, 155, 0)],
    "a stock-out in the first cycle": [(1, 15, 0)],
    "a stock-out that goes on": [(177, 182, 0)],
    "one huge order": [(90, 91, 30)],
    "an opening order": [(0, 1, 30)],
    "a week's promotion": [(174, 181, 5)],
    "a promotion that sells out": [(90, 97, 4), (97, 107, 0)],
}


def daily_sales(seed, runs=()):
    sales = pd.Series(np.random.default_rng(seed).normal(100, 20, 182).round(), DAYS)
    for start, stop, factor in runs:
        sales.iloc[start:stop] *= factor
    return sales


@pytest.mark.parametrize("event", EVENTS)
def test_unusual_sales_leave_the_targets_as_they_were(event):
    for seed in range(3):
        usual, plan = (bw.seasonal_plan(daily_sales(seed, runs)) for runs in ((), EVENTS[event]))
        assert plan.notes
        assert not usual.notes
        for lead_time in 1, 6:
            stock, expected = plan.safety_stock(lead_time), usual.safety_stock(lead_time)
            assert_allclose(stock.target, expected.target, rtol=0.3)
            assert_allclose(stock.base_stock, expected.base_stock, rtol=0.1)


@pytest.mark.parametrize(
    ("period", "periods", "run", "factor"),
    [(12, 60, slice(30, 33), 0), (12, 60, slice(50, 51), 8), (52, 160, slice(10, 18), 0)],
)
def test_unusual_sales_are_told_from_the_season(period, periods, run, factor):
    season = 1 + 0.5 * np.sin(2 * np.pi * np.arange(periods) / period)
    sales = season * np.random.default_rng(0).normal(100, 15, periods)
    usual = bw.seasonal_plan(sales, period).safety_stock(1).target
    sales[run] *= factor
    assert_allclose(bw.seasonal_plan(sales, period).safety_stock(1).target, usual, rtol=0.3)


def test_the_notes_say_what_was_left_out():
    plan = bw.seasonal_plan(daily_sales(0, [(0, 9, 0), (70, 84, 0), (120, 121, 9)]))
    assert plan.notes[1:] == (
        "Left out as a stock-out, with sales far below usual: 14 periods, the first at 2024-03-11.",
        "Left out as a one-off, with sales far above usual: period 2024-04-30.",
    )


def test_promotions_that_recur_are_stocked_for():
    rng = np.random.default_rng(0)
    plan = bw.seasonal_plan(daily_sales(0) * np.where(rng.random(182) < 0.15, 4, 1))
    assert not plan.notes
    assert plan.safety_stock(0).base_stock.mean() > 300


@pytest.mark.parametrize("factor", [0.02, 3])
def test_a_new_level_is_followed(factor):
    plan = bw.seasonal_plan(daily_sales(0, [(120, 182, factor)]))
    assert not plan.notes
    assert plan.mean.mean() == pytest.approx(100 * factor, rel=0.3)
    assert plan.safety_stock(1).target.max() < 4 * 100 * factor


def test_the_backtest_counts_a_one_off_as_demand():
    usual, test = (bw.seasonal_plan(daily_sales(0, x)).backtest(0) for x in ((), [(90, 97, 5)]))
    assert test.service == pytest.approx(usual.service - 7 / test.periods, abs=0.015)


def loss_over_textbook(series, seen, period, lead_time):
    """Return the next cycle's quantile loss over the textbook rule's, and check each target."""
    losses, window = [], np.ones(lead_time + 1)
    for y in series:
        past, sold = y[:seen], np.convolve(y[seen + 1 :], window, "valid")[:period]
        stock = bw.seasonal_plan(past, period).safety_stock(lead_time)
        assert stock.target.max() <= np.nanmax(np.convolve(past, window, "valid")) * (1 + 1e-9)
        recent = past[~np.isnan(past)][-26:]
        spread = recent.std(ddof=1) * len(window) ** 0.5
        net = (
            np.array(
                [stock.base_stock, [len(window) * recent.mean() + norm.ppf(0.95) * spread] * period]
            )
            - sold
        )
        losses.append(np.nanmean(np.maximum(0.05 * net, -0.95 * net), axis=1) / np.nanmean(past))
    own, textbook = np.mean(losses, axis=0)
    return own / textbook


def test_intermittent_sales_cost_little_more_than_the_textbook_rule():
    rng = np.random.default_rng(1)
    demand = rng.gamma(1, 5, (60, 140)) * (rng.random((60, 140)) < 0.65)
    assert loss_over_textbook(demand, 126, 7, 1) < 1.1


def test_real_groceries_cost_little_more_than_the_textbook_rule(data):
    juice = bw.read_table(data / "dominicks_oj_weekly.csv", "units").to_numpy().T
    daily = bw.read_table(data / "supplygraph_daily.csv", "sales_orders")
    daily = daily.loc[:, (daily == 0).mean() < 0.3].to_numpy().T
    assert np.mean([loss_over_textbook(juice, seen, 13, 1) for seen in (70, 100)]) < 1.1
    assert np.mean([loss_over_textbook(daily, seen, 7, 3) for seen in (100, 150, 200)]) < 1.1
