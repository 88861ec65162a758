"""`bullwhip measure`."""

import numpy as np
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


def test_differencing_reaches_the_ratio(report, history):
    found = report("measure history.csv --sku jam --difference")
    rows = history[history.sku == "jam"]
    expected = np.diff(rows.orders).var() / np.diff(rows.demand).var()
    assert_allclose(found.table("ratios").loc["variance_ratio", "estimate"], expected, rtol=1e-10)
