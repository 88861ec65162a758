"""A python-control system with named signals is a loop. The fast paths agree with Lyapunov."""

import pickle

import control
import numpy as np
import pytest
import strategies
from coupled import Transshipment, lyapunov_variances, matrices
from hypothesis import given, settings
from numpy.testing import assert_allclose

import bullwhip as bw
from bullwhip.analysis.linear.h2_norms import exact_variances
from bullwhip.analysis.linear.lyapunov import Lyapunov
from bullwhip.analysis.model import Model

SHOP = bw.Echelon(bw.ExponentialSmoothing(0.3), bw.APVIOBPCS(2, 3), 2)
TREND = bw.Echelon(bw.Holt(0.3, 0.1), bw.OrderUpTo(), 1, bw.Inventory(1, decay=0.1))
LINKS = [("depot.1", "a", 2), bw.Link("depot.1", "b", order_delay=1), ("parts", "a")]
NETWORK = bw.Network({"depot.1": SHOP, "a": TREND, "b": SHOP, "parts": SHOP}, LINKS)
AVERAGE = bw.Echelon(bw.MovingAverage(4), bw.OrderUpTo(), 2)
LOOPS = [SHOP, AVERAGE, bw.Chain([SHOP, TREND], True), bw.Chain([SHOP] * 20), NETWORK]
DEMAND = bw.ARIMA([0.6], [0.2], sigma=5, mean=50)
SIGNALS = ("orders", "net_stock", "forecast_error", "faced", "opening_stock")


@pytest.mark.parametrize("loop", LOOPS, ids=["shop", "average", "shared", "long", "network"])
def test_a_loops_system_gives_that_loops_results(loop):
    series = DEMAND.sample(30, 2, seed=0)
    given = {"a": series[0], "b": series[1]} if loop is NETWORK else series[0]
    analyses = (
        lambda x: bw.variances(x, DEMAND),
        lambda x: bw.variances(x, bw.ARIMA(d=1)),
        lambda x: bw.service(x, DEMAND, 10 if loop is SHOP else 0),
        lambda x: bw.frequency_response(x, [0, 0.4, 3]),
        lambda x: bw.impulse_response(x, 20),
        lambda x: bw.simulate(x, given),
    )
    system = loop.system
    for analysis in analyses:
        ours, theirs = analysis(system).to_frame(), analysis(loop).to_frame()
        assert (ours.index.equals(theirs.index), ours.columns.equals(theirs.columns)) == (True,) * 2
        assert_allclose(ours, theirs, rtol=1e-8, atol=1e-7)
    assert_allclose(*(bw.stability(x).spectral_radius for x in (system, loop)), atol=1e-9)
    assert_allclose(*(bw.frequency_response(x).peak for x in (system, loop)), rtol=1e-8)


def test_every_function_takes_a_system():
    series = DEMAND.sample(40, seed=0)
    calls = (
        lambda x: bw.equilibrium(x, 10).wip,
        lambda x: bw.step_info(x).itae,
        lambda x: bw.stability(x).zeros[:1],
        lambda x: bw.variance_breakdown(x).by_frequency,
        lambda x: bw.periodogram_variances(x, series).nsamp,
        lambda x: bw.monte_carlo(x, DEMAND, paths=4, periods=50).nsamp,
        lambda x: bw.sweep(x, {"demand.ar.0": [0.1, 0.5]}, DEMAND).nsamp,
        lambda x: bw.compare([x], DEMAND, ["bullwhip", "forecast_error"]),
        lambda x: bw.sensitivities(x, DEMAND, ["demand.ar.0"]).orders,
        lambda x: bw.attractor(x, 10, periods=200).lyapunov,
        lambda x: bw.describing_function(x, 10, [1], 1.0).ratio,
        lambda x: bw.Simulator(x, 10).serve(14).net_stock,
        lambda x: bw.nonlinear_system(x, 10).noutputs,
        lambda x: bw.variances(bw.linearize(x, 10)).nsamp,
        lambda x: bw.plot(x, "step", periods=9)[1].lines[-1].get_ydata(),
    )
    for call in calls:
        assert_allclose(call(SHOP.system), call(SHOP), rtol=1e-6, atol=1e-9)


def test_an_interconnection_and_a_transfer_function():
    plant = control.ss(
        1, [[1, -1]], 1, [[0, -1]], 1, inputs=["orders", "demand"], outputs="net_stock"
    )
    policy = control.ss([], [], [], -0.25, 1, inputs="net_stock", outputs="orders")
    names = {"inputs": "demand", "outputs": ["orders", "net_stock"]}
    ratios = control.tf([[[0.25, 0]], [[-1, 0]]], [[[1, -0.75]], [[1, -0.75]]], 1, **names)
    for system in control.interconnect([plant, policy], **names), ratios:
        found = bw.variances(system)
        assert_allclose([found.bullwhip, found.nsamp], [1 / 7, 16 / 7])
        assert eval(repr(found.loop)).output_labels == names["outputs"]


def test_an_interconnection_that_is_made_anew_for_each_gain():
    def make(k):
        names = {"inputs": ["orders", "demand"], "outputs": "net_stock"}
        plant = control.ss(1, [[1, -1]], 1, [[0, -1]], 1, **names)
        policy = control.ss([], [], [], -k, 1, inputs="net_stock", outputs="orders")
        return control.interconnect(
            [plant, policy], inputs="demand", outputs=["orders", "net_stock"]
        )

    found = bw.sweep(bw.CustomLoop.from_function(make, k=0.25), {"k": [0.5, 1, 2.5]})
    assert_allclose(found.bullwhip, [1 / 3, 1, np.nan])


def test_a_dense_system_of_many_states():
    random = np.random.default_rng(0)
    a, b, c = random.normal(size=(60, 60)) / 10, random.normal(size=(60, 2)), np.eye(6, 60)
    outputs = [f"{name}[{x}]" for name in ("orders", "net_stock") for x in "abc"]
    system = control.ss(a, b, c, 0, 1, inputs=["demand[c]", "demand[a]"], outputs=outputs)
    found = bw.variances(system, {"c": bw.ARIMA(sigma=2), "a": bw.ARIMA()})
    expected = lyapunov_variances(a, b * [2, 1], c, np.zeros((6, 2)))
    assert_allclose([*found.orders, *found.net_stock], expected)
    assert_allclose(found.demand, [1, 5, 4])


def shops(ti, share):
    outputs = [f"{x}[{name}]" for x in ("orders", "net_stock") for name in Transshipment.nodes]
    inputs = ["demand[north]", "demand[south]"]
    return control.ss(*matrices(Transshipment(0.2, ti, share)), 1, inputs=inputs, outputs=outputs)


def test_from_function_makes_gains_parameters():
    loop, written = bw.CustomLoop.from_function(shops, ti=2, share=0.2), Transshipment(0.2, 2, 0.2)
    assert repr(loop) == "CustomLoop.from_function(shops, ti=2.0, share=0.2)"
    assert pickle.loads(pickle.dumps(loop)) == loop
    assert loop.replace(ti=3).parameters == {"ti": 3, "share": 0.2}
    grid, series = {"ti": [0, 0.4, 1, 3], "share": [0, 0.3]}, DEMAND.sample(30, 2, seed=1)
    for demand in DEMAND, {"north": series[0], "south": series[1]}:
        found = (bw.sweep(x, grid, demand, ["stable", "nsamp", "cost"]) for x in (loop, written))
        assert_allclose(*(x.to_array() for x in found), rtol=1e-8)
    ours, theirs = (bw.tune(x, parameters=["ti"]).value for x in (loop, written))
    assert_allclose(ours, theirs)


def assert_fast_paths_solve_the_lyapunov_equation(model):
    fast = exact_variances(model, SIGNALS)
    plain = model.compiled(Lyapunov, SIGNALS).evaluate(model.arguments)
    assert plain.stable == fast["stable"]
    if plain.stable:
        expected = plain.finite + (0 if plain.growth is None else np.where(plain.growth, np.inf, 0))
        found = np.transpose([fast[name][0] for name in ("demand", *SIGNALS)]).ravel()
        assert_allclose(found, expected.ravel(), rtol=1e-8, atol=1e-8)


@settings(max_examples=25)
@given(strategies.brisk_loops, strategies.arma)
def test_the_fast_paths_solve_the_lyapunov_equation(loop, demand):
    assert_fast_paths_solve_the_lyapunov_equation(Model(loop, demand))


@pytest.mark.parametrize(
    "model",
    [
        (NETWORK, bw.VAR([[[0.5, 0.2], [0, 0.3]]], [[2, 1], [1, 3]], ["b", "a"])),
        (NETWORK, {"a": DEMAND, "parts": bw.ARIMA(d=1)}, {"record": DEMAND, "stock[b]": DEMAND}),
        (bw.Chain([SHOP] * 8), bw.ARIMA(ma=[-0.5], d=1)),
        (TREND.replace(plant=None), bw.ARIMA(d=2)),
        (Transshipment(0.2, 2, 0.3), bw.ARIMA([0.3], d=1)),
        (Transshipment(0.2, 2, 0.3), bw.ARIMA(seasonal_d=1, period=3)),
    ],
)
def test_so_do_networks_long_chains_and_whole_loops(model):
    assert_fast_paths_solve_the_lyapunov_equation(Model(*model))
