"""A short set for slow platforms: each kernel and each command, against a closed form."""

import gc
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bullwhip as bw
from bullwhip.cli.app import app
from bullwhip.compiler.jit import Kernel

SMOOTHING = bw.Echelon(bw.ExponentialSmoothing(0.3), bw.OrderUpTo(), 2)
PROPORTIONAL = bw.Echelon(bw.Constant(), bw.ProportionalOrderUpTo(2), 0)


def bullwhip_of(alpha, risk=3):
    return 1 + 2 * risk * alpha + 2 * (risk * alpha) ** 2 / (2 - alpha)


def test_every_kernel(monkeypatch):
    called, call = set(), Kernel.__call__

    def watched(kernel, *arguments):
        called.add(kernel.function)
        call(kernel, *arguments)

    monkeypatch.setattr(Kernel, "__call__", watched)

    alpha = np.geomspace(1e-7, 1.9, 1_100_000)  # enough for its own code, and for double-doubles
    assert_allclose(bw.sweep(SMOOTHING, {"alpha": alpha}).bullwhip, bullwhip_of(alpha), 1e-9)
    found = bw.sweep(PROPORTIONAL, {"ti": [2]}, metrics=["spectral_radius", "peak_ratio"])
    assert_allclose(found.to_dataarray(), [[0.5], [1]])
    assert_allclose(bw.frequency_response(PROPORTIONAL, [np.pi]).orders, [1 / 3], atol=1e-12)
    assert_allclose(bw.open_loop(PROPORTIONAL).gain_margin, 4)

    impulse = 0.5 ** np.arange(1, 200)
    run = bw.simulate(PROPORTIONAL, np.eye(200)[1], start=0)
    assert bw.simulate(PROPORTIONAL, [9.0, 11.0] * 20).start == pytest.approx(10, abs=0.2)
    assert_allclose(run.orders[1:], impulse)
    twelfth = np.eye(200)[0]
    for _ in range(12):
        twelfth = np.convolve(twelfth, impulse)[:200]
    assert_allclose(bw.variances(bw.Chain([PROPORTIONAL] * 12)).orders[-1], twelfth @ twelfth)

    assert_allclose(bw.sensitivities(PROPORTIONAL).bullwhip["ti"], -2 / 9)
    assert_allclose(bw.tune(PROPORTIONAL, bw.ARIMA(), "sum").loop.policy.ti, 2, 1e-3)
    demand = np.random.default_rng(0).normal(100, 5, 60)
    assert_allclose(bw.time_varying_bullwhip(demand, 3 * demand).ratio, 1, 1e-6)

    for path in Path(bw.__file__).parent.glob("kernels/[a-z]*.py"):
        __import__(f"bullwhip.kernels.{path.stem}")
    kernels = {x.function for x in gc.get_objects() if type(x) is Kernel}
    assert [x for x in kernels - called if x.__module__.startswith("bullwhip")] == []


def test_no_command_is_left_out():
    names = [f"test_{command.callback.__name__}" for command in app.registered_commands]
    assert [name for name in names if not hasattr(sys.modules[__name__], name)] == []


def test_analyze(report, sales):
    found = report("analyze sales.csv --lead-time 2").table("comparison")
    assert_allclose(found.loc["Smoothing", "bullwhip_iid"], bullwhip_of(0.3))


def test_tune(report, sales):
    assert "Tuned" in report("tune sales.csv").csv.index


def test_measure(report, history):
    rows = history[history.sku == "oil"]
    found = report("measure history.csv").csv.loc["oil", "variance_ratio"]
    assert_allclose(found, rows.orders.var() / rows.demand.var())


def test_safety_stock(report, sales):
    found = report("safety-stock sales.csv").csv
    assert list(found.index) == [f"2024-{month:02}" for month in range(1, 13)]


def test_network(report, folder):
    Path("nodes.csv").write_text("node,lead_time,demand_mean,demand_std\nshop,2,9,1\ndepot,1,,\n")
    Path("links.csv").write_text("supplier,customer\ndepot,shop\n")
    found = report("network nodes.csv links.csv").table("nodes")
    assert_allclose(found.loc["shop", "bullwhip"], bullwhip_of(0.3))


@pytest.mark.parametrize("name", ["grid.csv", "grid.nc"])
def test_sweep(run, name):
    import xarray as xr

    axes = "--grid alpha=0.2,0.4 --lead-time 2"
    run(f"sweep --forecaster exponential-smoothing {axes} --out {name}")
    found = pd.read_csv(name) if name.endswith(".csv") else xr.load_dataset(name)
    assert_allclose(found["bullwhip"], bullwhip_of(np.array([0.2, 0.4])))
