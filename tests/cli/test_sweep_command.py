"""`bullwhip sweep`, and the text that names blocks and grids."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import bullwhip as bw
from bullwhip.cli.flags import LoopChoice
from bullwhip.cli.specs import FORECASTERS, POLICIES, parse_grid, parse_loop
from bullwhip.report.baselines import block_name, specs
from bullwhip.report.script import literal


@pytest.mark.parametrize("name", ["grid.csv", "grid.nc"])
def test_a_grid_reads_back_as_the_closed_form(run, name):
    axes = "--grid alpha=0.25:2.25:5 --grid lead-time=0:3"
    printed = run(f"sweep --forecaster exponential-smoothing {axes} --out {name}")
    if name.endswith(".nc"):
        grid = xr.load_dataset(name)
    else:
        grid = pd.read_csv(name, index_col=["alpha", "lead_time"]).to_xarray()
    alpha, risk = grid["alpha"], grid["lead_time"] + 1
    exact = 1 + 2 * alpha * risk + 2 * (alpha * risk) ** 2 / (2 - alpha)
    assert dict(grid.sizes) == {"alpha": 5, "lead_time": 4}
    assert grid["stable"].dtype == bool
    assert (grid["stable"] == (alpha < 2)).all()
    assert_allclose(grid["bullwhip"], exact.where(alpha < 2), rtol=1e-10)
    assert "16 of 20 points are stable" in printed


def test_a_demand_model_can_be_swept(run):
    run("sweep --forecaster moving-average:window=4 --arima ar=0.1 --grid demand.ar.0=-0.5,0,0.8")
    grid = pd.read_csv("bullwhip-report/sweep.csv")
    exact = 1 + (2 * 2 / 4 + 2 * 2**2 / 4**2) * (1 - np.array([-0.5, 0, 0.8]) ** 4)
    assert_allclose(grid["bullwhip"], exact, rtol=1e-10)


def test_a_series_is_simulated(run, sales):
    run("sweep sales.csv --forecaster naive --grid lead_time=0,4 --metrics bullwhip --out a.csv")
    demand = sales.to_numpy()
    start = bw.simulate(bw.Echelon(bw.Naive(), bw.OrderUpTo(), 0), demand).start
    change = np.diff(demand, prepend=start)
    exact = [(demand + risk * change).var() / demand.var() for risk in (1, 5)]
    assert_allclose(pd.read_csv("a.csv")["bullwhip"], exact, rtol=1e-10)


def test_a_range_holds_the_values_as_they_would_be_typed():
    assert parse_grid(["a=-1:1:201"])["a"].tolist() == [n / 100 for n in range(-100, 101)]


@pytest.mark.parametrize(
    "choice",
    [LoopChoice(forecaster=block_name(kind)) for kind in FORECASTERS]
    + [LoopChoice(policy=block_name(kind)) for kind in POLICIES]
    + [LoopChoice("mmse:ar=0.5,0.2,ma=0.3,d=1"), LoopChoice("mmse:d=0")]
    + [LoopChoice("trigg-leach:lagged=false")],
    ids=lambda choice: f"{choice.forecaster} {choice.policy}",
)
def test_a_loop_is_printed_as_flags_and_python_that_give_it_back(choice):
    loop = parse_loop(choice)
    assert parse_loop(LoopChoice(**specs(loop))) == loop
    assert eval(literal(loop), {"bw": bw}) == loop


def test_parameters_that_are_left_out_keep_their_defaults():
    loop = parse_loop(LoopChoice("Holt:beta=-0.2", "pout:ti=2.5", 4))
    assert loop == bw.Echelon(bw.Holt(0.3, -0.2), bw.ProportionalOrderUpTo(2.5), 4)


def test_a_bare_mmse_takes_the_demand_model(run):
    """Lee, So and Tang's ratio for AR(1) demand."""
    run("sweep --forecaster mmse --arima ar=0.7 --grid lead_time=1,2 --out a.csv")
    rho, risk = 0.7, np.array([2, 3])
    exact = 1 + 2 * rho * (1 - rho**risk) * (1 - rho ** (risk + 1)) / (1 - rho)
    assert_allclose(pd.read_csv("a.csv")["bullwhip"], exact, rtol=1e-10)


def test_a_switch_is_a_key(run, sales):
    run("sweep sales.csv --forecaster naive --grid no-returns=false,true --out a.csv")
    loop = bw.Echelon(bw.Naive(), bw.OrderUpTo(), 1)
    exact = [bw.simulate(loop, sales, limits=bw.Limits(x)).bullwhip for x in (False, True)]
    grid = pd.read_csv("a.csv")
    assert grid["no_returns"].tolist() == [False, True]
    assert_allclose(grid["bullwhip"], exact, rtol=1e-10)


@pytest.mark.parametrize("command", ["analyze", "tune", "measure", "sweep --grid lead_time=1,2"])
def test_a_bare_mmse_is_refused_on_a_series(refuse, sales, command):
    assert "needs a demand model" in refuse(f"{command} sales.csv --forecaster mmse")
