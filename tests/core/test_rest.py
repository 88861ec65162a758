"""Where a policy of a user's own rests under steady demand."""

from dataclasses import dataclass

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bullwhip as bw


def shaped(shape):
    @dataclass(frozen=True)
    class Shaped(bw.Policy):
        gain: float
        real_units = False

        def step(self, state, arrival_forecast, lead_time_forecast, net_stock, wip):
            return [], shape(-self.gain * net_stock)

    return bw.Echelon(bw.Constant(), Shaped(0.2), lead_time=1)


SHAPES = [
    lambda x: x,
    lambda x: np.clip(x, -1e9, 1e9),
    lambda x: np.minimum(50, x),
    lambda x: np.maximum(2 * x + 1, x) - 1,
    lambda x: np.where(abs(x) < 5, x / 2, x),
    lambda x: np.where(x > 5, x / 2, x),
    lambda x: np.tanh(x + 1) - np.tanh(1),
    lambda x: np.sin(x + 1) * np.cos(x / 4 + 1) - np.sin(1) * np.cos(1),
    lambda x: (x + 1) / (4 + x) - 0.25,
    lambda x: np.sqrt(4 + x) - 2 + np.log(2 + x) - np.log(2),
    lambda x: np.exp(x + 1) - np.e + 2**x - 1,
    lambda x: (x + 4) ** 1.5 - 8,
    lambda x: 3 - abs(x - 3),
]


@pytest.mark.parametrize("shape", SHAPES)
def test_the_droop_is_that_of_the_slope_at_rest(shape):
    slope = (shape(1e-6) - shape(-1e-6)) / 2e-6
    run = bw.simulate(shaped(shape), [100.0] * 4, safety_stock=7)
    assert_allclose(run.net_stock, 7 - 100 / (0.2 * slope), rtol=1e-7)


@pytest.mark.parametrize(
    "shape", [np.sign, lambda x: x * abs(x), lambda x: np.where(abs(x) < 5, 0, x)]
)
def test_a_policy_with_no_slope_rests_at_its_safety_stock(shape):
    assert bw.simulate(shaped(shape), [100.0] * 4, safety_stock=7).net_stock.tolist() == [7] * 4


@pytest.mark.parametrize("low", [-1e9, 0])
def test_a_clip_that_never_acts_changes_nothing(low):
    @dataclass(frozen=True)
    class Clipped(bw.APVIOBPCS):
        def step(self, *signals):
            state, order = super().step(*signals)
            return state, np.clip(order, low, 1e9)

    demand = 100.0 + np.arange(30)  # orders only rise
    runs = [
        bw.simulate(bw.Echelon(bw.ExponentialSmoothing(0.3), kind(4, 3, cover=2), 2), demand)
        for kind in (bw.APVIOBPCS, Clipped)
    ]
    assert runs[1].net_stock[0] == pytest.approx(200)
    assert_allclose(runs[1].net_stock, runs[0].net_stock, rtol=1e-12)


def test_a_deadband_runs_as_written():
    def deadband(x):
        return np.maximum(x - 1, 0) + np.minimum(x + 1, 0)

    demand, stock, orders = [0, 3, 9, 4, -8, -20, 0, 5], 0, [0, 0]
    for d in demand:
        stock += orders[-2] - d
        orders.append(deadband(-0.2 * stock))
    assert_allclose(bw.simulate(shaped(deadband), demand, start=0).orders, orders[2:])
    with pytest.raises(bw.NonlinearError):
        bw.variances(shaped(deadband))


def test_from_a_start_of_zero_a_bias_acts_on_the_whole_of_demand():
    @dataclass(frozen=True)
    class Hopeful(bw.Forecaster):
        def step(self, state, demand, horizon):
            return [], 1.1 * demand

    run = bw.simulate(bw.Echelon(Hopeful(), bw.OrderUpTo(), 1), [100.0] * 9, start=0)
    assert_allclose([run.forecast[-1], run.net_stock[-1]], [110, 20])


def test_a_function_that_does_not_compile_is_named():
    with pytest.raises(TypeError, match=r"signal in np\.arctan, .*use arithmetic"):
        bw.variances(shaped(np.arctan))
