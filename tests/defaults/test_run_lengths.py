"""A run whose length is chosen for the caller has settled."""

from dataclasses import dataclass

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import nbinom

import bullwhip as bw

DEMAND = bw.ARIMA(mean=100, sigma=10)


def lag(ti):
    return bw.Echelon(bw.Constant(), bw.ProportionalOrderUpTo(ti), 0)


def test_monte_carlo_warms_up_a_deep_chain():
    """The impulse response of n equal lags is a negative binomial distribution."""
    exact = (nbinom.pmf(np.arange(10_000), 50, 1 / 40) ** 2).sum()
    assert_allclose(bw.monte_carlo(bw.Chain([lag(40)] * 50), DEMAND).bullwhip[-1], exact, 0.1)


def test_a_step_reaches_the_end_of_a_deep_network():
    network = bw.Network(dict.fromkeys(range(400), lag(30)), [(i + 1, i) for i in range(399)])
    info = bw.step_info(network)
    assert_allclose(info.final_orders[-1], 1)
    assert info.settling_time[-1] == nbinom.ppf(0.98, 400, 1 / 30)
    assert_allclose(bw.impulse_response(network).orders[-1].sum(), 1, 1e-4)


@dataclass(frozen=True)
class Lags(bw.Forecaster):
    """Thirty smoothers in a row."""

    states = tuple(f"level{i}" for i in range(30))

    def step(self, state, demand, horizon):
        levels = [demand]
        for level in state:
            levels.append(level + 0.0625 * (levels[-1] - level))
        return levels[1:], levels[-1]


def test_a_pole_may_repeat_inside_one_block():
    info = bw.step_info(bw.Echelon(Lags(), bw.OrderUpTo(), 0))
    assert abs(info.net_stock_settling_time - nbinom.ppf(0.98, 30, 0.0625)) <= 1


def test_each_point_of_a_sweep_has_its_own_warm_up():
    ti, options = np.array([2, 3000, 1e6]), {"paths": 1024, "periods": 200}
    found = bw.sweep(lag(2), {"ti": ti}, DEMAND, **options).nsamp
    assert_allclose(found[:2], (1 + (ti - 1) ** 2 / (2 * ti - 1))[:2], 0.15)
    assert np.isnan(found[2])
    assert found[0] == bw.sweep(lag(2), {"ti": [2]}, DEMAND, **options).nsamp[0]


def test_so_does_each_swept_demand():
    grid = {"demand.ar.0": [0.5, 0.9997]}
    found = bw.sweep(lag(1), grid, bw.ARIMA([0.5]), "demand", paths=1024, periods=200).demand
    assert_allclose(found, 1 / (1 - np.array(grid["demand.ar.0"]) ** 2), 0.15)


def test_a_nearly_full_capacity_is_warmed_up():
    """In heavy traffic the backlog is exponential, with mean variance / (2 x spare capacity)."""
    runs = bw.monte_carlo(lag(1), DEMAND, limits=bw.Limits(capacity=100.1), paths=1024, periods=500)
    assert_allclose(np.sqrt(runs.net_stock), 500, 0.15)


def test_a_loop_that_is_too_slow_is_refused():
    with pytest.raises(ValueError, match="pass the warmup"):
        bw.monte_carlo(lag(1e7), DEMAND)
    with pytest.raises(ValueError, match="pass the periods"):
        bw.step_response(lag(1e7))
