"""Safety stocks, limits and whole networks, tuned to published optima."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bullwhip as bw

WILLEMS = Path(__file__).parents[3] / "shared" / "data" / "willems"
STAGE = bw.Echelon(bw.ExponentialSmoothing(0.2), bw.ProportionalOrderUpTo(2), 2)


@pytest.mark.parametrize("case", range(3))
def test_a_capped_base_stock_is_near_the_least_cost_under_lost_sales(reference, case):
    case = reference["lost_sales"][case]
    loop = bw.Echelon(bw.Constant(), bw.OrderUpTo(), case["lead_time"])
    demand, costs = bw.ARIMA.from_distribution(stats.poisson(5)), bw.Costs(1, case["penalty"])
    limits = bw.Limits(no_returns=True, lost_sales=True)
    best = bw.tune(loop, demand, costs, parameters=["safety_stock", "capacity"], limits=limits)
    found = bw.monte_carlo(
        loop,
        demand,
        paths=200,
        periods=5000,
        seed=1,
        costs=costs,
        safety_stock=best.parameters["safety_stock"],
        limits=bw.Limits(True, best.parameters["capacity"], True),
    )
    assert 0.997 < found.cost / case["least_cost"] < 1.015


def test_each_safety_stock_is_the_newsvendors():
    chain, demand = bw.Chain([STAGE] * 2), bw.ARIMA(mean=100, sigma=10)
    best = bw.tune(chain, demand, parameters=["safety_stock"], costs=bw.Costs(1, [9, 3]))
    expected = stats.norm.ppf([0.9, 0.75]) * np.sqrt(bw.variances(chain, demand).net_stock)
    np.testing.assert_allclose(best.parameters["safety_stock"], expected, 1e-4)
    assert best.loop == chain
    assert "safety_stock" in repr(best)
    implied = bw.tune(chain, demand, bw.Costs(1, [9, 3]), bounds={"*ti": (2, 2)})
    assert implied.value == pytest.approx(best.value, 1e-8)


def test_a_table_has_a_safety_stock_for_each_series():
    """Nine tenths of 85 periods is no whole number, so one shortfall is the only optimum."""
    table = {scale: scale * bw.ARIMA(mean=9).sample(85, seed=0) for scale in (1, 1000)}
    found = bw.tune(STAGE, table, parameters=["safety_stock"]).to_frame()
    assert found.value[1000] == pytest.approx(1000 * found.value[1], 1e-4)
    for scale, series in table.items():
        shortfalls = -bw.simulate(STAGE, series, safety_stock=0).net_stock
        expected = np.quantile(shortfalls, 0.9, method="inverted_cdf")
        assert found.safety_stock[scale] == pytest.approx(expected, 1e-3)


def test_a_dict_of_parameters_is_refused_since_its_values_would_go_unread():
    series, ranges = bw.ARIMA(mean=9).sample(80, seed=0), {"ti": (2, 3)}
    for call in (
        lambda: bw.tune(STAGE, series, parameters=ranges),
        lambda: bw.pareto_frontier(STAGE, parameters=ranges),
        lambda: bw.sensitivities(STAGE, parameters=ranges),
        lambda: bw.identify(STAGE, series, series, parameters=ranges),
    ):
        with pytest.raises(TypeError, match=r"parameters=.* is a dict"):
            call()


def test_a_sweep_switches_on_what_its_keys_name():
    series = bw.ARIMA(mean=9).sample(80, seed=0)
    found = bw.sweep(STAGE, {"capacity": [10], "safety_stock": [2]}, series, ["cost"])
    run = bw.simulate(STAGE, series, safety_stock=2, limits=bw.Limits(capacity=10))
    assert found.cost.item() == pytest.approx(run.cost)


@pytest.mark.skipif(not WILLEMS.exists(), reason="Willems' networks are not in ../shared/data")
@pytest.mark.parametrize("case", range(4))
def test_a_network_reaches_its_least_value(reference, case):
    case = reference["network_tuning"]["expect"][case]
    stages, links = (
        pd.read_csv(WILLEMS / f"{name}.csv").query(f"network == {case['network']}")
        for name in ("stages", "links")
    )
    stages = stages.set_index("stage")
    nodes = {x: STAGE.replace(lead_time=np.ceil(days / 7)) for x, days in stages.days.items()}
    demand = {x: bw.ARIMA([0.4], sigma=std) for x, std in stages.demand_std.items() if std > 0}
    bounds = {f"{x}.alpha": (0.01, 1) for x in nodes} | {f"{x}.ti": (1, 20) for x in nodes}
    network = bw.Network(nodes, list(zip(links.supplier, links.customer, strict=True)))
    best = bw.tune(network, demand, bounds=bounds)
    assert best.value == pytest.approx(case["least"], 1e-7)
    assert best.parameters.keys() == bounds.keys()


@pytest.mark.parametrize("shops", [6, 60])
def test_caps_hold_at_every_node(shops):
    """With a constant forecast, bullwhip is 1 / (2 ti - 1), and NSAmp rises with ti."""
    stage = bw.Echelon(bw.Constant(), bw.ProportionalOrderUpTo(9), 1)
    network = bw.Network({f"shop {i}": stage for i in range(2 * shops)}, [])
    demand = {f"shop {i}": bw.ARIMA(sigma=1 + i) for i in range(2 * shops)}
    best = bw.tune(network, demand, "net_stock", at_most={"bullwhip": 0.2})
    np.testing.assert_allclose(list(best.parameters.values()), 3, 1e-3)
    assert best.bullwhip.max() <= 0.2


def test_a_long_chain_on_a_series_is_at_a_minimum():
    series = bw.ARIMA([0.5], mean=50).sample(200, seed=0)
    best = bw.tune(bw.Chain([STAGE] * 7), series, "sum")
    for key, value in best.parameters.items():
        ends = (0, 1) if "alpha" in key else (1, 100)
        near = np.clip([0.9 * value, 1.1 * value + 1e-3], *ends)
        found = bw.sweep(best.loop, {key: near}, series, ["orders", "net_stock"])
        assert (found.orders**0.5 + found.net_stock**0.5).sum("echelon").min() > 0.9999 * best.value
