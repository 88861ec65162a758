from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import bullwhip as bw

COLUMNS = {"sku": "sku", "time": "week"}


@pytest.fixture
def long():
    rng, weeks = np.random.default_rng(0), pd.date_range("2024", periods=60, freq="W")
    deal = np.arange(60) % 10 > 6
    return pd.concat(
        [
            pd.DataFrame({"week": weeks, "sku": sku, "deal": deal}).assign(
                demand=rng.normal(100 + 10 * deal, 8),
                orders=rng.normal(100 + 10 * deal, 8 * size),
                stock=rng.normal(0, 20, 60),
            )
            for size, sku in enumerate("abc", 1)
        ],
        ignore_index=True,
    )


def test_every_layout_gives_what_single_calls_give(long):
    roles = {"promotions": "deal", "inventory": "stock"}
    found = bw.measure_table(long, **COLUMNS, **roles, period=4, max_q=0.01)
    rows = long.query("sku == 'b'").set_index("week")
    one = bw.time_varying_bullwhip(
        rows["demand"], rows["orders"], rows["deal"], inventory=rows["stock"], max_q=0.01
    )
    assert_frame_equal(found.varying["b"].to_frame(), one.to_frame(), check_freq=False)
    ratios = bw.bullwhip_ratios(rows["demand"], rows["orders"], period=4)
    row = found.to_frame().loc["b"]
    assert (row["cv_lower"], row["cv_upper"]) == ratios.intervals["cv_ratio"]
    assert (row["median"], row["latest"]) == (one.ratio.median(), one.ratio.iloc[-1])

    wide = long.pivot(index="week", columns="sku")
    frames = {"demand": wide["demand"], "orders": wide["orders"].iloc[:, ::-1]}
    for arguments in (
        {"table": long.sample(frac=1, random_state=0), **COLUMNS, **roles},
        {"table": long.astype({"week": str, "sku": "category"}), **COLUMNS, **roles},
        {"table": long.set_index("week"), "sku": "sku", **roles},
        {"table": long, "sku": "sku", **roles},
        {"table": wide, **roles},
        {**frames, "promotions": wide["deal", "a"], "inventory": wide["stock"]},
    ):
        other = bw.measure_table(**arguments, period=4, max_q=0.01)
        assert_frame_equal(other.to_frame().sort_index(), found.to_frame())


def test_absent_rows_are_gaps_and_a_late_launch_is_not(long):
    found = bw.measure_table(long.drop([0, 1, 18]), **COLUMNS, promotions="deal").varying["a"]
    assert len(found.ratio) == 58
    assert list(found.demand.index[found.demand.isna()]) == [long["week"][18]]
    assert list(found.promotions) == list(long["deal"][2:60])


def test_skus_may_start_their_weeks_on_different_days(long):
    expected = bw.measure_table(long, **COLUMNS, difference=True).to_frame()
    long.loc[long["sku"] == "b", "week"] += pd.Timedelta(days=2)
    assert_frame_equal(bw.measure_table(long, **COLUMNS, difference=True).to_frame(), expected)


def test_bad_skus_are_reported_and_the_rest_go_on(long):
    good = long.query("sku == 'a'")
    bad = {
        "is constant at 0": good.assign(orders=0),
        "too short": good[:3],
        "missing or repeats": pd.concat([good, good[:1]]),
        "not a series of numbers": good.assign(demand=["n/a", *good["demand"][1:]]),
        "is inf": good.assign(demand=np.inf),
        "together in 0 periods": good.assign(demand=np.nan, orders=np.nan),
        "promotions holds 2": good.assign(deal=2),
    }
    table = pd.concat([*(rows.assign(sku=why) for why, rows in bad.items()), long])
    with pytest.warns(UserWarning, match="7 of 10 SKUs could not be measured"):
        found = bw.measure_table(table, **COLUMNS, promotions="deal")
    for why in bad:
        assert why in found.failures[why]
        assert why in found.to_frame().loc[why, "notes"]
    expected = bw.measure_table(long, **COLUMNS, promotions="deal").to_frame()
    assert_frame_equal(found.to_frame().loc[list("abc")], expected)
    assert "3 of 10 SKUs" in repr(found)


def test_a_sku_that_one_wide_table_lacks_is_reported(long):
    wide = long.pivot(index="week", columns="sku")
    with pytest.warns(UserWarning, match="orders has no column 'c'"):
        found = bw.measure_table(demand=wide["demand"], orders=wide["orders"][["a", "b"]])
    assert list(found.ratios) == ["a", "b"]


def test_a_sku_that_is_never_promoted_is_still_measured(long):
    found = bw.measure_table(long[:60].assign(deal=0), promotions="deal").varying["all"]
    assert found.promotions is None
    assert "never changes" in found.notes[-1]


def test_other_processes_give_the_same_and_progress_shows(long, capsys):
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        remote = bw.measure_table(long, **COLUMNS, executor=pool, progress=True)
    assert "Measuring" in capsys.readouterr().err
    assert remote.to_frame().equals(bw.measure_table(long, **COLUMNS).to_frame())


def test_guatemala(data):
    fuel = pd.read_csv(data / "guatemala_fuel_consumption_imports.csv")
    found = bw.measure_table(
        fuel, demand="consumption", orders="imports", sku="product", time="month", method="paper"
    ).to_frame()
    groups = fuel.groupby("product")[["consumption", "imports"]]
    cv = (groups.std() / groups.mean()).loc[found.index]
    np.testing.assert_allclose(found["cv_ratio"], cv["imports"] / cv["consumption"])
    assert (found[["cv_lower", "median"]] > 1).all(axis=None)


def test_census(data):
    retail = pd.read_csv(data / "census_retail_sales_inventories.csv")
    retail["orders"] = retail["sales_nsa"] + retail.groupby("sector")["inventories_nsa"].diff()
    columns = {"demand": "sales_nsa", "sku": "sector", "time": "month", "method": "paper"}
    with pytest.warns(UserWarning, match="3 of 8 SKUs have no time-varying ratio"):
        free = bw.measure_table(retail, **columns).to_frame()
    assert free["notes"].str.contains("infinity").equals(free["median"].isna())
    assert bw.measure_table(retail, **columns, max_q=0.1).to_frame()["median"].notna().all()


def test_supplygraph(data):
    daily = pd.read_csv(data / "supplygraph_daily.csv")
    with pytest.warns(UserWarning, match="10 of 41 SKUs"):
        found = bw.measure_table(
            daily, demand="sales_orders", orders="production", sku="sku", time="date"
        )
    made = daily.groupby("sku")["production"].sum()
    assert set(found.failures) == set(made.index[made == 0])
    assert found.to_frame()["median"].notna().sum() == 31


def test_deals_lift_every_orange_juice_series(data):
    juice = pd.read_csv(data / "dominicks_oj_weekly.csv")
    wide = juice.pivot(index="week", columns=["store", "product"])
    assert (bw.local_level(wide["units"], wide["deal"]).jump > 0).sum() == 55


def test_bad_tables_are_explained(long):
    wide = long.pivot(index="week", columns="sku")
    for arguments, message in [
        ({"table": long, "orders": "order"}, "orders='order' is not a column.*mean 'orders'"),
        ({"table": long, "sku": "item"}, "sku='item' is not a column"),
        ({"table": long.assign(week="1/2/2024"), "time": "week"}, "not all ISO dates"),
        ({"table": long[:0]}, "holds data"),
        ({"table": "sales.csv"}, "table='sales.csv' is not a DataFrame"),
        ({"table": long, "max_q": -1}, "max_q=-1"),
        ({"table": wide, "sku": "sku"}, "columns of a long table"),
        ({"demand": wide["demand"]}, "orders='orders' is not a DataFrame"),
        ({"demand": wide["demand"], "orders": wide["orders"][1:]}, "different dates"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            bw.measure_table(**arguments)
