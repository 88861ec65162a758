"""The advice of `bullwhip network` holds when a market's level drifts."""

from pathlib import Path

import numpy as np
import pytest

import bullwhip as bw
from bullwhip.report.network_tuning import summed_deviations, tuned_changes


def serial(lead_times, alpha=0.3, ti=1.0):
    blocks = bw.ExponentialSmoothing(alpha), bw.ProportionalOrderUpTo(ti)
    nodes = {f"n{i}": bw.Echelon(*blocks, lead_time) for i, lead_time in enumerate(lead_times)}
    return bw.Network(nodes, [(f"n{i}", f"n{i - 1}") for i in range(1, len(nodes))])


def stock_ratios(advised, given):
    """Compare stock under true random-walk levels, most of which the tuning never tries."""
    models = [bw.ARIMA(ma=[-theta], d=1) for theta in (0.95, 0.8, 0.7, 0.4, 0)]
    after, before = (
        np.sqrt([bw.variances(x, model).net_stock for model in models]) for x in (advised, given)
    )
    return after.sum(axis=1) / before.sum(axis=1), (after / before).max(axis=0)


def test_the_report_states_what_drift_costs(report):
    Path("n.csv").write_text("node,lead_time\nn0,1\nn1,2\nn2,4\n")
    Path("l.csv").write_text("supplier,customer\nn1,n0\nn2,n1\n")
    found, given = report("network n.csv l.csv"), serial([1, 2, 4])
    summed, by_node = stock_ratios(given.replace(found.json["settings"]["tuned"]), given)
    tuned = found.table("cases").loc["Tuned"]
    assert summed.max() <= 1.06
    assert tuned["drift_stock_ratio"] == pytest.approx(summed.max(), abs=0.005)
    assert tuned["saved_share"] > 0.6
    assert f"the stock of n0 has up to {by_node[0]:.1f}" in found.page.text


@pytest.mark.parametrize(
    "given",
    [serial([0, 0]), serial([4, 4], 0.2, 2.0), serial([2, 2], 0.05, 8.0)],
    ids=["quick", "calm", "slow"],
)
def test_advice_saves_on_steady_markets_and_survives_drifting_ones(given):
    demand = {"n0": bw.ARIMA()}
    advised = given.replace(tuned_changes(given, demand))
    after, before = (sum(summed_deviations(bw.variances(x, demand))) for x in (advised, given))
    assert after < 0.9 * before
    assert stock_ratios(advised, given)[0].max() <= 1.06
