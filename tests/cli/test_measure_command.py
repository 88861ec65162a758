"""`bullwhip measure`."""

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose
from scipy.stats import variation

import bullwhip as bw


def test_many_skus_are_ranked_by_their_sample_ratios(report, history):
    found = report("measure history.csv")
    assert list(found.csv.index) == ["oil", "jam", "tea"]
    for sku, rows in history.groupby("sku"):
        expected = [variation(rows.orders) / variation(rows.demand)]
        expected.append(rows.orders.var() / rows.demand.var())
        figures = found.csv.loc[sku, ["cv_ratio", "variance_ratio"]].astype(float)
        assert_allclose(figures, expected, rtol=1e-10)
    again = found.reproduce()["result"].to_frame()
    assert_allclose(again.loc[found.csv.index, "median"], found.csv["median"], rtol=1e-12)


def test_one_sku_has_a_ratio_for_each_period(report, history):
    history.rename(columns={"demand": "Sold", "orders": "Sent"}).to_csv("own.csv", index=False)
    found = report("measure own.csv --sku oil --demand sold --orders sent --promotions deal")
    rows = history[history.sku == "oil"]
    direct = bw.time_varying_bullwhip(rows.demand, rows.orders, rows.deal)
    assert list(found.csv.index) == list(rows.week)
    assert_allclose(found.csv["ratio"], direct.ratio, rtol=1e-9)
    assert_allclose(found.csv["ratio"], found.reproduce()["moving"].ratio, rtol=1e-12)
    assert list(found.table("promotions").index) == [11, 27, 43, 59, 75]
    assert "That is bullwhip." in found.terminal


def test_a_trend_and_a_season_do_not_hide_bullwhip(report, folder):
    time, loop = np.arange(156), bw.Echelon(bw.ExponentialSmoothing(0.3), bw.OrderUpTo(), 2)
    demand = np.random.default_rng(1).normal(100 + 2 * time + 20 * np.sin(time * np.pi / 6), 5)
    orders = bw.simulate(loop, demand, start=100).orders
    pd.DataFrame({"demand": demand, "orders": orders}).to_csv("grown.csv", index=False)
    found = report("measure grown.csv")
    estimate = found.table("ratios").loc["variance_ratio", "estimate"]
    assert_allclose(estimate, bw.variances(loop).bullwhip, rtol=0.1)
    said = " ".join(found.terminal.split())
    assert "net of a trend and a season of 12 periods" in said
    assert "That is bullwhip." in said
    assert "The nearest rule is" in said
    raw = report("measure grown.csv --method paper").table("ratios")
    assert_allclose(raw.loc["variance_ratio", "estimate"], orders.var() / demand.var())


def test_a_shared_trend_alone_gives_no_rule(report, folder):
    pair = np.random.default_rng(0).normal(100 + 2 * np.arange(156), 5, (2, 156))
    pd.DataFrame(pair.T, columns=["demand", "orders"]).to_csv("apart.csv", index=False)
    found = report("measure apart.csv")
    assert "little but a shared trend" in " ".join(found.terminal.split())
    assert found.table("rule").isna().all(axis=None)


def test_differencing_reaches_the_ratio(report, history):
    found = report("measure history.csv --sku jam --difference")
    rows = history[history.sku == "jam"]
    expected = np.diff(rows.orders).var() / np.diff(rows.demand).var()
    assert_allclose(found.table("ratios").loc["variance_ratio", "estimate"], expected, rtol=1e-10)


def test_a_rule_is_fitted_past_a_blank_first_period_and_to_each_sku(report, folder):
    planner, frames = bw.Echelon(bw.ExponentialSmoothing(0.1), bw.APVIOBPCS(2, 4), 2), []
    for seed, sku in enumerate(["tea", "jam"]):
        sales = bw.ARIMA(mean=100, sigma=10).sample(104, seed=seed)
        orders = np.append(np.nan, bw.simulate(planner, sales).orders[1:])
        frames.append(
            pd.DataFrame({"week": range(104), "sku": sku, "demand": sales, "orders": orders})
        )
    pd.concat(frames).to_csv("record.csv", index=False)
    one, many = report("measure record.csv --sku tea"), report("measure record.csv")
    assert_allclose(one.table("rule").loc[["alpha", "ti", "tw"], "estimate"], [0.1, 2, 4], 0.1)
    assert many.csv.loc["tea", "rule"].split()[3] in one.terminal
    assert many.csv["rule"].str.endswith("--lead-time 2").all()


def test_an_error_in_a_promotion_flag_is_refused_with_its_period(history, refuse):
    tea = history[history.sku == "tea"].astype({"deal": object})
    tea.loc[5, "deal"] = "#N/A"
    tea.to_csv("tea.csv", index=False)
    assert "missing value in period 6 of" in refuse("measure tea.csv --promotions deal")


def test_over_ordering_that_raises_the_mean_is_bullwhip(report, folder):
    demand = [5] * 6 + [9, 14, 20, 26, 30, 27, 20, 12, 6, 3, 2, 2, 3, 4] + [5] * 8
    orders = [5] * 6 + [12, 24, 44, 66, 85, 84, 66, 42, 20, 6, 0, 0, 0, 0, 0, 2, 4] + [5] * 5
    pd.DataFrame({"demand": demand, "orders": orders}).to_csv("scare.csv", index=False)
    said = " ".join(report("measure scare.csv --lead-time 1").terminal.split())
    assert "That is bullwhip." in said
    assert "cannot tell that" not in said


def test_a_doubt_about_a_lead_time_stands_beside_the_rule(report, folder):
    loop, frames = bw.Echelon(bw.ExponentialSmoothing(0.3), bw.OrderUpTo(), 1), []
    for seed in 2, 4:
        demand = bw.ARIMA(ar=[0.3], mean=100, sigma=10).sample(48, seed=seed)
        run = bw.simulate(loop, demand, disturbances={"order": bw.ARIMA(sigma=2)}, seed=seed)
        columns = {"sku": f"s{seed}", "demand": demand.round(), "orders": run.orders.round()}
        frames.append(pd.DataFrame({"week": range(48), **columns}))
    pd.concat(frames).to_csv("short.csv", index=False)
    many, one = report("measure short.csv"), report("measure short.csv --sku s2")
    assert many.csv["notes"].str.contains("cannot settle lead_time: 1").all()
    assert "lead time is in doubt for 2" in " ".join(many.terminal.split())
    assert "cannot settle lead_time: 1" in " ".join(one.terminal.split())
