"""A linear `CustomLoop` has every exact analysis, by polynomials or by matrices."""

import json
import pickle
from dataclasses import dataclass
from pathlib import Path

import control
import numpy as np
import pytest
from coupled import Ring, Transshipment, lyapunov_variances, matrices, shelf, stepped
from numpy.testing import assert_allclose

import bullwhip as bw

REFERENCE = json.loads((Path(__file__).parent / "coupled_loops.json").read_text("utf-8"))
SHOPS = Transshipment(0.2, 2, 0.2)
ECHELON = bw.Echelon(bw.ExponentialSmoothing(0.2), bw.ProportionalOrderUpTo(2), 1)
APART = bw.Network({"north": ECHELON, "south": ECHELON}, [])
BY_BOTH_METHODS = pytest.mark.parametrize("loop", [SHOPS, Ring(7)], ids=["low order", "high order"])


@pytest.mark.parametrize("case", REFERENCE["transshipment"] + REFERENCE["shelf_demand"])
def test_the_reference_variances(case):
    loop = (shelf if "demand" in case else Transshipment)(**case["gains"])
    demand = {x: bw.ARIMA(**own) for x, own in zip(loop.markets, case["markets"], strict=True)}
    found = bw.variances(loop, demand)
    for name in case.keys() - {"gains", "markets"}:
        assert_allclose(getattr(found, name), case[name], rtol=1e-11)
    assert_allclose(found.bullwhip, found.orders / found.demand)


@BY_BOTH_METHODS
def test_variances_poles_and_system_follow_the_matrices(loop):
    a, b, c, d = matrices(loop)
    found = bw.variances(loop)
    assert_allclose([*found.orders, *found.net_stock], lyapunov_variances(a, b, c, d), rtol=1e-10)
    assert_allclose(np.poly(bw.stability(loop).poles), np.poly(a), atol=1e-9)
    assert_allclose(loop.system.A, a)
    assert loop.system.output_labels == loop.outputs
    assert loop.system.input_labels == [f"demand[{name}]" for name in loop.markets]


@BY_BOTH_METHODS
def test_responses_follow_python_control(loop):
    a, b, c, d = matrices(loop)
    count, source = len(loop.nodes), f"demand[{loop.markets[0]}]"
    system = control.ss(a, b[:, :1], c, d[:, :1], dt=1)
    omega = np.linspace(0, np.pi, 801)
    expected, found = system(np.exp(1j * omega))[:, 0], bw.frequency_response(loop, omega, source)
    assert_allclose([*found.orders, *found.net_stock], expected, atol=1e-10)
    assert_allclose(found.peak, abs(expected[:count]).max(axis=1), rtol=1e-3)
    at_peaks = system(np.exp(1j * np.asarray(found.peak_frequency)))[:count, 0].diagonal()
    assert_allclose(found.peak, abs(at_peaks), rtol=1e-10)
    assert (found.peak >= abs(expected[:count]).max(axis=1) - 1e-12).all()
    inside = [any(low <= x <= high for low, high in found.bands[0]) for x in omega[1:]]
    assert inside == (abs(expected[0, 1:]) > 1).tolist()
    norms = lyapunov_variances(a, b[:, :1], c, d[:, :1])
    assert_allclose(found.noise_bandwidth, np.pi * norms[:count], rtol=1e-9)

    step = bw.step_response(loop, 30, source)
    expected = control.step_response(system, np.arange(30)).outputs[:, 0]
    assert_allclose([*step.orders, *step.net_stock], expected, atol=1e-10)
    assert_allclose(bw.step_info(loop).final_orders, 1)
    for zero in (x for x in bw.stability(loop).zeros if abs(np.linalg.eigvals(a) - x).min() > 1e-3):
        assert abs(control.ss(a, b, c, d, dt=1)(zero)[count - 1].sum()) < 1e-7


def test_one_transfer_function():
    a, b, c, d = matrices(SHOPS)
    expected = control.ss(a, b, c, d, dt=1)(1.3j)
    assert_allclose(SHOPS.transfer("net_stock[north]", "demand[south]")(1.3j), expected[2, 1])
    assert_allclose(SHOPS.transfer()(1.3j), expected[1].sum())


VAR = bw.VAR([[[0.5, 0.2], [-0.1, 0.3]]], [[4, -1], [-1, 2]], ["south", "north"], [50, 80])
SEASONAL = bw.ARIMA(ar=[0.3], seasonal_d=1, period=4)


@pytest.mark.parametrize(
    "demand", [bw.ARIMA([0.5], [0.3], 0, 9, 40), bw.ARIMA(ma=[-0.6], d=1), SEASONAL, VAR]
)
def test_shops_that_share_nothing_are_a_network(demand):
    loop = SHOPS.replace(share=0)
    for analysis in bw.variances, lambda *given: bw.service(*given, 7, bw.Costs(pipeline=2)):
        assert_allclose(*(analysis(x, demand).to_frame() for x in (loop, APART)), rtol=1e-9)


@pytest.mark.parametrize("demand", [{"south": bw.ARIMA([0.7]), "north": bw.ARIMA(sigma=3)}, VAR])
def test_a_breakdown_adds_up_the_impulse_responses(demand):
    apart = (bw.variance_breakdown(x, demand) for x in (SHOPS.replace(share=0), APART))
    assert_allclose(*(x.to_frame() for x in apart), atol=1e-9)
    if demand is not VAR:
        found = bw.variance_breakdown(SHOPS, demand, signal="net_stock")
        pulse = bw.impulse_response(SHOPS, 300, "demand[north]").net_stock
        assert_allclose(found.by_market["north"], 9 * (pulse**2).sum(axis=1) / found.variance)


def test_a_periodogram_counts_the_sales_that_stock_causes():
    loop, series = shelf(0.3, 1.5, 0.2), bw.ARIMA(mean=20).sample(32, seed=1)
    run = bw.simulate(loop, np.tile(series, 9), warmup=8 * 32)
    assert_allclose(bw.periodogram_variances(loop, series).bullwhip, run.bullwhip, rtol=1e-8)


@BY_BOTH_METHODS
def test_a_sweep_marks_what_is_unstable(loop):
    found = bw.sweep(loop, {"ti": [0, 0.4, 1, 2.5], "share": [0, 0.1, 1.3]})
    assert not found.stable.sel(ti=0).any()
    for ti, share in ((x, y) for x in found.ti.values[1:] for y in found.share.values):
        own, system = found.sel(ti=ti, share=share), matrices(loop.replace(ti=ti, share=share))
        assert own.stable == (abs(np.linalg.eigvals(system[0])).max() < 1)
        expected = lyapunov_variances(*system)[: len(loop.nodes)] if own.stable else np.nan
        assert_allclose(own.bullwhip, expected, rtol=1e-9)


def test_the_edge_of_stability_has_a_pole_on_the_unit_circle():
    def radius(**gains):
        return abs(np.linalg.eigvals(matrices(SHOPS.replace(**gains))[0])).max()

    region = bw.stability_region(SHOPS, {"ti": (0.2, 6), "share": (0, 1.2)}, resolution=21)
    assert_allclose([radius(ti=x, share=y) for x, y in np.vstack(region.boundary)], 1, rtol=1e-8)
    ((low, high),) = bw.stable_intervals(SHOPS, "share")
    assert_allclose([radius(share=low), radius(share=high)], 1, rtol=1e-9)
    assert_allclose([x for x, _ in bw.root_locus(SHOPS, "share").crossings], [low, high])
    with pytest.raises(bw.UnstableError, match="its pole at"):
        bw.variances(SHOPS.replace(share=high + 0.01))


def test_sensitivities_and_tuning():
    def cost(**gains):
        return np.sqrt(lyapunov_variances(*matrices(SHOPS.replace(**gains)))).sum()

    more, less = (lyapunov_variances(*matrices(SHOPS.replace(share=x))) for x in (0.20001, 0.19999))
    slopes = bw.sensitivities(SHOPS, parameters=["share"])
    assert_allclose(slopes.net_stock.loc["share"], (more - less)[2:] / 2e-5, rtol=1e-6)

    best = bw.tune(SHOPS, parameters=["share"])
    assert_allclose(best.value, cost(**best.parameters))
    assert best.value < min(cost(share=best.loop.share * x) for x in (0.999, 1.001))
    held = bw.tune(shelf(0.3, 1.5, 0.1), bw.ARIMA([0.8]))
    assert held.parameters.keys() == {"pull", "alpha", "ti"}
    frontier = bw.pareto_frontier(SHOPS, parameters=["ti"], points=4)
    assert (np.diff(frontier.nsamp) < 0).all()


def test_a_closed_form():
    pytest.importorskip("flint")
    forms = bw.symbolic(SHOPS, ["share"], {"north": bw.ARIMA([0.5]), "south": bw.ARIMA()})
    share = forms.symbols["share"]
    exact = bw.variances(SHOPS, {"north": bw.ARIMA([0.5]), "south": bw.ARIMA()})
    assert_allclose([float(x.subs(share, 0.2)) for x in forms.nsamp], exact.nsamp)
    ((_, high),) = bw.stable_intervals(SHOPS, "share")
    assert forms.stable.subs(share, high - 1e-6)
    assert not forms.stable.subs(share, high + 1e-6)


@dataclass(frozen=True)
class FromAPaper(bw.CustomLoop):
    """WIP is a running total, so it has a pole at 1 that nothing excites. Its target is 30."""

    ti: float
    delay: int

    nodes = markets = ("shop",)
    states = property(lambda self: ["stock", "wip", *(f"order {k}" for k in range(self.delay))])

    def step(self, state, demand):
        last, wip, *orders = state
        stock, wip = last + orders[-1] - demand[0], wip + orders[0] - orders[-1]
        order = (30 - stock - wip) / self.ti
        return [stock, wip, order, *orders[:-1]], {"orders": [order], "net_stock": [stock]}


@pytest.mark.parametrize("delay", [3, 140])
def test_a_running_total_is_no_pole_and_a_constant_is_a_target(delay):
    loop, built_in = (
        FromAPaper(4, delay),
        bw.Echelon(bw.Constant(), bw.ProportionalOrderUpTo(4), delay - 1),
    )
    assert_allclose(bw.variances(loop).nsamp, bw.variances(built_in).nsamp)
    assert_allclose(bw.equilibrium(loop, 10, 5).net_stock, 35 - 10 * (4 + delay - 1))
    assert np.isnan(bw.equilibrium(loop, 10).wip).all()


@pytest.mark.parametrize("loop", [SHOPS, shelf(0.3, 1.5, 0.1)])
def test_a_run_starts_in_equilibrium_and_follows_the_step(loop):
    demand = bw.ARIMA(mean=100, sigma=9).sample(40, len(loop.markets), seed=3)
    expected = stepped(loop, [0] * len(loop.states), [*[[90] * len(demand)] * 400, *demand.T])
    run = bw.simulate(loop, dict(zip(loop.markets, demand, strict=True)), 90, safety_stock=6)
    expected["net_stock"] += 6
    for name, values in expected.items():
        assert_allclose(getattr(run, name), values[:, 400:], atol=1e-9)
    assert np.isnan(run.wip).all() == ("wip" not in expected)
    assert_allclose(run.bullwhip, run.orders.var(axis=1) / run.demand.var(axis=1))


def test_exact_service_holds_in_long_runs():
    loop, demand = shelf(0.3, 1.5, 0.1), bw.ARIMA([0.4], sigma=10, mean=30)
    stock = bw.variances(loop, demand).safety_stock(0.9)
    exact, runs = bw.service(loop, demand, stock), bw.monte_carlo(loop, demand, safety_stock=stock)
    assert_allclose([exact.availability, runs.availability], 0.9, atol=0.01)
    assert_allclose([runs.fill_rate, runs.cost], [exact.fill_rate, exact.cost], rtol=0.02)


def test_it_pickles_plots_and_explores():
    assert pickle.loads(pickle.dumps(SHOPS)) == SHOPS
    for analysis in bw.stability, bw.frequency_response, bw.step_response, bw.variances:
        assert np.ravel(analysis(SHOPS).plot())[0].has_data()
    figure = bw.explore(SHOPS)
    figure.sliders["share"].set_val(0.3)
    assert_allclose(figure.metrics["nsamp"], bw.variances(SHOPS.replace(share=0.3)).nsamp["south"])
