"""Every script runs as printed, and every set of flags pastes, whatever the names in the data."""

import csv
import shlex

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bullwhip as bw

NAMES = ["DC(East)", "policy=Shop(1)", 'O\'Neil "&" <Co>', "a\\b", "a", "a.b", "Zürich Süd", "*"]
FILE = "Ann's Sales(2024) & forecaster=é.csv"


@pytest.fixture
def records(folder):
    """Monthly demand and a planner's orders, for two SKUs with awkward names."""
    planner = bw.Echelon(bw.ExponentialSmoothing(0.2), bw.OrderUpTo(), 1)
    months, frames = pd.period_range("2019-01", periods=48, freq="M").astype(str), []
    for seed, sku in enumerate(NAMES[1:3]):
        demand = bw.ARIMA(mean=100, sigma=10).sample(48, seed=seed)
        orders = bw.simulate(planner, demand, disturbances={"order": bw.ARIMA()}).orders
        columns = {"month": months, "sku": sku, "Sold(Net)": demand, "it's\\ordered": orders}
        frames.append(pd.DataFrame(columns).round(1))
    table = pd.concat(frames)
    table.to_csv(FILE, index=False)
    return table


def cells(column):
    with open("out/main.csv", newline="", encoding="utf-8") as file:
        return [row[column] for row in csv.DictReader(file)]


SOLD, SKU = ["--column", "Sold(Net)"], ["--sku", NAMES[2]]
MEASURE = ["measure", "--demand", "Sold(Net)", "--orders", "it's\\ordered", "--lead-time", "1"]
MEASURE += ["--policy", "out"]  # one parameter is quick to fit


@pytest.mark.parametrize(
    "words",
    [
        ["tune", *SOLD, *SKU, "--plant", "lead_time=1:0.5,2:0.5", "--holdout", "0"],
        ["tune", *SOLD],
        ["safety-stock", *SOLD, *SKU],
        [*MEASURE, *SKU],
        MEASURE,
    ],
    ids=["tune", "tune a table", "safety-stock", "measure", "measure a table"],
)
def test_a_script_reads_the_same_data_and_runs(report, records, words):
    again = report(shlex.join([words[0], FILE, *words[1:]])).reproduce()
    read = again["table"] if "table" in again else again["demand"]
    assert {*records["Sold(Net)"][records["sku"] == NAMES[2]]} <= {*np.ravel(read)}


def test_a_network_script_holds_the_same_model(report):
    nodes = pd.DataFrame({"node": NAMES, "lead_time": 1 + np.arange(len(NAMES)) % 3})
    nodes.to_csv("nodes.csv", index=False)
    links = pd.DataFrame({"supplier": NAMES[1:], "customer": NAMES[:-1], "order_delay": 1})
    links.to_csv("links.csv", index=False)
    found = report("network nodes.csv links.csv")
    again = found.reproduce()
    assert list(again["network"].nodes) == NAMES
    cases = {name: np.sqrt(x.net_stock).sum() for name, x in again["found"].items()}
    assert_allclose(list(cases.values()), found.table("cases")["net_stock_std"], rtol=1e-10)
    tuned = again["network"].replace(found.json["settings"]["tuned"])
    alphas = {name: node.forecaster.alpha for name, node in tuned.nodes.items()}
    assert alphas == found.table("tuned")["alpha"].to_dict()


@pytest.mark.parametrize(
    ("words", "column"),
    [(["tune", *SOLD, "--plant", "lead_time=1:0.5,2:0.5"], "flags"), (MEASURE, "rule")],
)
def test_flags_paste_from_a_csv_cell(report, run, records, words, column):
    found = report(shlex.join([words[0], FILE, *words[1:]]))
    rows = found.json["tables"]["series" if column == "flags" else "skus"]
    for cell, row in zip(cells(column), rows, strict=True):
        assert cell[0] not in "=+-@'"  # a spreadsheet would run the first four
        assert shlex.split(cell) == row[column].split()
        assert "Wrote" in run(f"sweep {cell} --grid lead_time=1 --metrics stable --out grid.csv")


def test_a_name_that_starts_like_flags_is_still_marked_as_text(report, records):
    name = "--forecaster +SUM(A1)"
    records.replace(NAMES[1], name).to_csv(FILE, index=False)
    report(shlex.join(["tune", FILE, *SOLD]))
    assert f"'{name}" in cells("series")


def test_the_flags_in_a_message_paste(run, refuse, records):
    records.replace(NAMES[1], "O'Neil $5").to_csv("two.csv", index=False)
    hint = refuse("analyze two.csv --column 'Sold(Net)'")
    flags = hint.rpartition("as in ")[2].removesuffix(".")
    assert "O'Neil" in run(f"tune two.csv --column 'Sold(Net)' {flags}")
