"""`bullwhip safety-stock`."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

import bullwhip as bw


def test_targets_follow_from_the_plan(report, sales):
    found = report("safety-stock sales.csv --lead-time 2 --service-level 0.98 --cover 1")
    table = found.csv
    assert list(table.index) == [f"2024-{month:02}" for month in range(1, 13)]
    mean, std = table["mean"].to_numpy(), table["std"].to_numpy()
    spread = np.sqrt(sum(np.roll(std, back) ** 2 for back in range(3)))
    assert_allclose(table["exact_target"], norm.ppf(0.98) * spread, rtol=1e-10)
    assert_allclose(table["forward_target"], np.roll(mean, -1), rtol=1e-10)
    assert_allclose(table["forward_service_level"], norm.cdf(np.roll(mean, -1) / spread), 1e-10)
    assert_allclose(mean, bw.seasonal_plan(sales.to_numpy(), 12, trend=True).mean, rtol=1e-10)
    assert_allclose(found.reproduce()["slide"].to_frame()[table.columns], table, rtol=1e-12)


def test_a_gap_in_a_seasonal_history_is_reported(report, sales):
    sales.drop(sales.index[20]).to_csv("gap.csv")
    found = report("safety-stock gap.csv")
    assert "first at 2020-09. Gaps are left out of the estimate" in found.terminal
    gapped = np.where(np.arange(60) == 20, np.nan, sales)
    assert_allclose(found.csv["mean"], bw.seasonal_plan(gapped, 12, trend=True).mean, rtol=1e-10)


def test_the_rule_behind_orders_is_found(report, sales):
    planner = bw.Echelon(bw.ExponentialSmoothing(0.2), bw.APVIOBPCS(2, 4), 3)
    sales.to_frame("demand").assign(orders=bw.simulate(planner, sales).orders).to_csv("pair.csv")
    found = report("measure pair.csv")
    expected = {"alpha": 0.2, "ti": 2, "tw": 4, "lead_time": 3}
    assert found.table("rule")["estimate"].to_dict() == pytest.approx(expected, rel=1e-4)
    assert found.reproduce()["rule"].values == pytest.approx(expected, rel=1e-4)
