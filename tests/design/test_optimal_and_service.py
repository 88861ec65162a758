"""The optimal loop against a Riccati solver, and exact service against integration and sampling."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, stats
from strategies import arma, echelons, number

import bullwhip as bw

KNOWN = json.loads(Path(__file__).with_name("known_designs.json").read_text())
LOOP = bw.Echelon(bw.ExponentialSmoothing(0.3), bw.APVIOBPCS(2, 3, cover=0.2), 2)
DEMAND = bw.ARIMA([0.7], mean=10, sigma=4)
COSTS = bw.Costs(1, 9, 2, 5, 12)


@pytest.mark.parametrize("case", KNOWN["optimal"])
def test_known_optima(case):
    demand = bw.ARIMA(**case["demand"])
    found = bw.variances(bw.optimal_loop(demand, case["lead_time"], case["weight"]), demand)
    assert {name: getattr(found, name) for name in case["expect"]} == pytest.approx(
        case["expect"], 1e-8
    )


@given(arma, st.integers(0, 5), number(0.05, 30))
def test_against_the_riccati_equation(demand, lead_time, weight):
    # The state is net stock, the pipeline with the newest last, and the demand model's own.
    source, stocks = demand.system, 1 + lead_time
    size = stocks + source.nstates
    a = scipy.linalg.block_diag(np.eye(stocks, k=1), source.A)
    a[0, 0], a[0, stocks:] = 1, -source.C
    b, q = np.eye(size)[:, [lead_time]], np.diag(np.eye(size)[0])
    shock = np.concatenate([-source.D[0], np.zeros(lead_time), source.B[:, 0]])
    least = shock @ scipy.linalg.solve_discrete_are(a, b, q, weight) @ shock * demand.sigma**2
    found = bw.variances(bw.optimal_loop(demand, lead_time, weight), demand)
    assert found.net_stock + weight * found.orders == pytest.approx(least, rel=1e-8)


@given(echelons.filter(lambda loop: bw.stability(loop).stable), arma)
def test_no_built_in_loop_beats_the_frontier(loop, demand):
    found, frontier = (
        bw.variances(loop, demand),
        bw.optimal_frontier(demand, loop.lead_time, points=9),
    )
    ti = np.array([each.policy.ti for each in frontier.loops])
    weights = ti * (ti - 1)  # each point's tangent
    assert (
        found.nsamp + weights * found.bullwhip
        >= (frontier.nsamp + weights * frontier.bullwhip) * (1 - 1e-9)
    ).all()
    assert (np.diff(frontier.bullwhip) > 0).all()
    assert frontier.nsamp[0] == pytest.approx(4 * frontier.nsamp[-1])


def test_the_optimal_loop_is_an_ordinary_echelon():
    loop, series = bw.optimal_loop(DEMAND, 0, 2), DEMAND.sample(100_000, seed=0)
    run = bw.simulate(loop, series, 10)
    assert_allclose(run.forecast, 10 + 0.7 * (series - 10))
    assert run.nsamp == pytest.approx(bw.variances(loop, DEMAND).nsamp, rel=0.03)
    assert bw.variances(bw.Chain([loop, LOOP]), DEMAND).nsamp[0] == pytest.approx(
        run.nsamp, rel=0.03
    )
    assert eval(repr(loop), {name: getattr(bw, name) for name in bw.__all__}) == loop
    both = {
        "Optimal": bw.optimal_frontier(DEMAND, 2),
        "Own": bw.pareto_frontier(LOOP, DEMAND, points=3),
    }
    assert len(bw.plot(both).get_legend().get_texts()) == 2


def test_integrated_and_non_invertible_demand():
    walk = bw.ARIMA([0.5], [-0.3], d=1)
    loop = bw.optimal_loop(walk, 2, 2)

    def cost(loop):
        found = bw.variances(loop, walk)
        return found.net_stock + 2 * found.excess

    assert all(
        cost(loop.replace({key: x * loop.parameters[key]})) > cost(loop)
        for key in ("ti", "discount")
        for x in (0.99, 1.01)
    )
    twins = (bw.optimal_frontier(bw.ARIMA(ma=[m]), 1).nsamp for m in (2, 0.5))
    assert_allclose(*twins)
    with pytest.raises(ValueError, match="no frontier"):
        bw.optimal_frontier(walk, 1)
    with pytest.raises(ValueError, match="weight=-1 is out of range"):
        bw.optimal_loop(walk, 1, -1)


def test_a_tuning_knows_its_gap():
    pout = bw.Echelon(bw.Constant(), bw.ProportionalOrderUpTo(2), 2)
    assert bw.tune(pout, bw.ARIMA()).gap == 0
    cyclic = bw.ARIMA([0.6, -0.9])
    best = bw.tune(
        pout.replace(forecaster=bw.MMSE(cyclic)), cyclic, lambda v: v.net_stock + 4 * v.orders
    )
    optimum = bw.variances(bw.optimal_loop(cyclic, 2, 4), cyclic)
    assert best.value / (optimum.net_stock + 4 * optimum.orders) == pytest.approx(2.5, abs=0.05)
    assert best.gap == pytest.approx(best.value / (optimum.net_stock + 4 * optimum.orders) - 1)
    assert best.optimum.policy.ti == pytest.approx((1 + 17**0.5) / 2, rel=1e-6)
    assert pickle.loads(pickle.dumps(best)).gap == best.gap
    capped = bw.tune(LOOP, DEMAND, "net_stock", at_most={"bullwhip": 1})
    better = bw.variances(capped.optimum, DEMAND)
    assert better.bullwhip == pytest.approx(1)
    assert capped.gap == pytest.approx(capped.value / better.net_stock**0.5 - 1)
    with pytest.raises(ValueError, match="peak_ratio"):
        _ = bw.tune(LOOP, DEMAND, "peak_ratio").gap
    with pytest.raises(ValueError, match="not known for a series"):
        _ = bw.tune(pout, DEMAND.sample(50, seed=0)).gap


@pytest.mark.parametrize("case", KNOWN["service"])
def test_known_service(case):
    blocks = [getattr(bw, case[part][0])(**case[part][1]) for part in ("forecaster", "policy")]
    loop, demand = bw.Echelon(*blocks, case["lead_time"]), bw.ARIMA(**case["demand"])
    stock, names = case["safety_stock"], list(case["expect"])
    swept = bw.sweep(loop, {"safety_stock": [stock, 0]}, demand, names).isel(safety_stock=0)
    for found in (bw.service(loop, demand, stock), swept):
        assert {n: float(getattr(found, n)) for n in names} == pytest.approx(case["expect"], 1e-8)
    found = bw.variances(loop, demand).safety_stock(fill_rate=case["expect"]["fill_rate"])
    assert found == pytest.approx(stock, rel=1e-6)


@pytest.mark.parametrize("mean", [-1, 0, 3])
@pytest.mark.parametrize("stock", [-4, 0, 0.5, 30])
def test_a_certain_opening_stock(mean, stock):
    # With no lead time and a constant forecast, each period opens with mean + stock.
    loop, normal = bw.Echelon(bw.Constant(), bw.OrderUpTo(), 0), stats.norm(mean)
    met, asked = (integrate.quad(normal.sf, 0, max(top, 0))[0] for top in (mean + stock, 40))
    found = bw.service(loop, bw.ARIMA(mean=mean), stock)
    assert found.fill_rate == pytest.approx(met / asked, abs=1e-7)


@pytest.mark.parametrize(
    "loop",
    [
        LOOP,
        LOOP.replace(plant=bw.Inventory(3, 0.05, 0.9, 0, 0.2, 1)),
        bw.Chain([LOOP, LOOP.replace(yield_rate=0.9), LOOP], True),
    ],
)
def test_service_against_monte_carlo(loop):
    noise = {"stock": bw.ARIMA(mean=-0.5), "record": bw.ARIMA([0.5])}
    found = bw.service(loop, DEMAND, 15, COSTS, noise)
    runs = bw.monte_carlo(loop, DEMAND, safety_stock=15, costs=COSTS, disturbances=noise)
    for name in ("availability", "fill_rate", "cost"):
        low, high = runs.interval(name, 0.9999)
        assert np.all((low < getattr(found, name)) & (getattr(found, name) < high))
    assert_allclose(found.on_hand - found.backlog, bw.equilibrium(loop, 10, 15, noise).net_stock)
    target = found.safety_stock(fill_rate=0.97)
    assert_allclose(bw.service(loop, DEMAND, target, disturbances=noise).fill_rate, 0.97)


def test_costs_are_keys_and_service_is_a_floor():
    swept = bw.sweep(LOOP, {"backlog": [4, 9], "ti": [0.1, 2]}, DEMAND, costs=COSTS, safety_stock=5)
    assert swept.cost[1, 1] == pytest.approx(bw.service(LOOP, DEMAND, 5, COSTS).cost)
    assert np.isnan(swept.cost[:, 0]).all()
    best = bw.tune(LOOP, DEMAND, "orders", at_least={"fill_rate": 0.9}, safety_stock=20)
    assert bw.service(best.loop, DEMAND, 20).fill_rate == pytest.approx(0.9)


def test_what_is_not_normal_or_not_steady():
    random = LOOP.replace(yield_std=0.2)
    stock = bw.simulate(random, DEMAND.sample(200_000, seed=1), safety_stock=30).net_stock
    assert bw.service(random, DEMAND, 30).availability == pytest.approx(
        np.mean(stock >= 0), abs=0.01
    )
    for loop, key in ((random, "ti"), (LOOP, "plant.yield_std")):
        assert bw.sweep(loop, {key: [2]}, DEMAND, ["fill_rate"]).attrs["method"] == "monte_carlo"
    walk = bw.service(LOOP.replace(cover=0), DEMAND.replace(d=1))
    assert (walk.availability, np.isnan(walk.fill_rate)) == (0.5, True)
    assert bw.service(LOOP, DEMAND.replace(d=1)).cost == np.inf
    with pytest.raises(ValueError, match="no finite variance"):
        walk.safety_stock(fill_rate=0.9)
    with pytest.raises(bw.UnstableError):
        bw.service(LOOP.replace(ti=0.1), DEMAND)


@pytest.mark.parametrize("analysis", [bw.variances, bw.service])
def test_a_safety_stock_has_one_meaning_on_every_result(analysis):
    found = analysis(LOOP, DEMAND)
    assert found.safety_stock() == found.safety_stock(0.95) == found.safety_stock(availability=0.95)
    assert bw.service(LOOP, DEMAND, found.safety_stock(0.9)).availability == pytest.approx(0.9)
    stock = found.safety_stock(fill_rate=0.9)
    assert bw.service(LOOP, DEMAND, stock).fill_rate == pytest.approx(0.9)
    with pytest.raises(ValueError, match="no availability"):
        found.safety_stock(0.95, fill_rate=0.9)
