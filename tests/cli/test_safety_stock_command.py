"""`bullwhip safety-stock`."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

import bullwhip as bw


def test_targets_follow_from_the_plan(report, sales):
    found = report("safety-stock sales.csv --lead-time 2 --service-level 0.97 --cover 1")
    table = found.csv
    assert list(table.index) == [f"2024-{month:02}" for month in range(1, 13)]
    mean, std = table["mean"].to_numpy(), table["std"].to_numpy()
    spread = np.sqrt(np.convolve(std**2, np.ones(3), "valid"))
    assert_allclose(table["exact_target"][2:], norm.ppf(0.97) * spread, rtol=1e-10)
    assert_allclose(table["forward_target"][:-1], mean[1:], rtol=1e-10)
    assert_allclose(table["forward_service_level"][2:-1], norm.cdf(mean[3:] / spread[:-1]), 1e-10)
    stock = bw.seasonal_plan(sales.to_numpy(), 12).safety_stock(2, 0.97)
    assert_allclose([mean, table["exact_target"]], [stock.mean, stock.target], rtol=1e-10)
    assert_allclose(found.reproduce()["slide"].to_frame()[table.columns], table, rtol=1e-12)


def test_a_short_history_states_the_service_that_it_supports(report, sales):
    found = report("safety-stock sales.csv --lead-time 2 --service-level 0.99")
    assert_allclose(found.csv["exact_service_level"], 46 / 47)
    assert "expect 97.8% service" in found.terminal
    assert "too short to vouch for the 99%" in found.terminal


def test_a_stock_out_is_named_and_earlier_targets_are_judged_on_stock(report, sales):
    sales.iloc[30:33] = 0
    sales.to_csv("out.csv")
    found, test = report("safety-stock out.csv"), bw.seasonal_plan(sales).backtest(1)
    assert "Left out as a stock-out, with sales far below usual: 3 periods" in found.terminal
    assert "did no better on quantile loss" in found.terminal
    expected = [[test.stock, test.loss], [test.baseline_stock, test.baseline_loss]]
    assert_allclose(found.table("comparison")[["stock", "loss"]], expected)


def test_the_next_target_does_not_borrow_next_years_error(report, data):
    bw.read_series(data / "us_hardware_store_sales_monthly.csv").to_csv("hardware.csv")
    first, second = report("safety-stock hardware.csv").csv["exact_target"].iloc[:2]
    assert first < 1.1 * second


def test_a_gap_in_a_seasonal_history_is_reported(report, sales):
    sales.drop(sales.index[20]).to_csv("gap.csv")
    found = report("safety-stock gap.csv")
    assert "first at 2020-09. Gaps are left out of the estimate" in found.terminal
    gapped = np.where(np.arange(60) == 20, np.nan, sales)
    assert_allclose(found.csv["mean"], bw.seasonal_plan(gapped, 12).mean, rtol=1e-10)


def test_the_rule_behind_orders_is_found(report, sales):
    planner = bw.Echelon(bw.ExponentialSmoothing(0.2), bw.APVIOBPCS(2, 4), 3)
    sales.to_frame("demand").assign(orders=bw.simulate(planner, sales).orders).to_csv("pair.csv")
    found = report("measure pair.csv")
    expected = {"alpha": 0.2, "ti": 2, "tw": 4, "lead_time": 3}
    assert found.table("rule")["estimate"].to_dict() == pytest.approx(expected, rel=1e-4)
    assert found.reproduce()["rule"].values == pytest.approx(expected, rel=1e-4)


def test_receipts_are_counted_and_not_summed(report, refuse):
    lines = np.random.default_rng(0).integers(3, 12, 70)
    days = pd.date_range("2024", periods=70).repeat(lines)
    pd.DataFrame({"Date": days, "Receipt": range(len(days))}).to_csv("till.csv", index=False)
    assert "pass --repeats count" in refuse("safety-stock till.csv --repeats sum")
    found = report("safety-stock till.csv --repeats count --period 7")
    assert found.reproduce()["demand"].tolist() == lines.tolist()
