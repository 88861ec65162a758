"""What a user's block sees, and the inputs that cannot be taken as they stand."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tsa.statespace.sarimax import SARIMAX

import bullwhip as bw

SMOOTHING = bw.Echelon(bw.ExponentialSmoothing(0.3), bw.OrderUpTo(), 2)


@dataclass(frozen=True)
class NoReturns(bw.Policy):
    def step(self, state, arrival_forecast, lead_time_forecast, net_stock, wip):
        return [], np.maximum(arrival_forecast + lead_time_forecast - net_stock - wip, 0)


@dataclass(frozen=True)
class Capped(bw.Forecaster):
    states = ("level",)

    def step(self, state, demand, horizon):
        level = state[0] + 0.3 * (np.minimum(demand, 120) - state[0])
        return [level], level


@dataclass(frozen=True)
class Started(Capped):
    def initial(self, level):
        return [level]


@pytest.mark.parametrize("sigma", [10, 60])
def test_a_floor_at_zero_means_zero(sigma):
    demand = bw.ARIMA(mean=100, sigma=sigma).sample(200, seed=3)
    limited = bw.simulate(SMOOTHING, demand, limits=bw.Limits(no_returns=True))
    own = bw.simulate(SMOOTHING.replace(policy=NoReturns()), demand)
    assert_allclose(own.orders, limited.orders, atol=1e-9)


def test_a_nonlinear_block_with_a_level_must_say_where_it_starts():
    demand = bw.ARIMA(mean=100, sigma=20).sample(50, seed=3)
    expected = bw.simulate(SMOOTHING, demand.clip(max=120), 100).forecast
    assert_allclose(
        bw.simulate(SMOOTHING.replace(forecaster=Started()), demand, 100).forecast, expected
    )
    for call in lambda x: bw.simulate(x, demand), bw.monte_carlo, bw.nonlinear_system:
        with pytest.raises(ValueError, match=r"Capped is not linear.*initial\(level\)"):
            call(SMOOTHING.replace(forecaster=Capped()))


def forecaster(function):
    @dataclass(frozen=True)
    class Own(bw.Forecaster):
        def step(self, state, demand, horizon):
            return [], 1.0 * function(demand)

    return Own()


SUMS = [
    lambda d: (d > 0) + (d > 1),
    lambda d: (d > 0) - (d > 1),
    lambda d: 1 * np.greater(d, 0) + np.greater(d, 1),
    lambda d: sum([np.abs(d) > 0, np.abs(d) > 1]),
    lambda d: np.greater(d, 0) | np.greater(d, 1),
    lambda d: np.sign(np.abs(d)) + np.sign(d),
    lambda d: np.greater(d, 0) + np.greater(d, 1),
    lambda d: (np.abs(d) > 0) + (d > 1),
    lambda d: (d > np.float64(0)) + True,
    lambda d: (2 * np.sqrt(d * d) + 1 > 2) + ~(np.floor(d) == 1),
    lambda d: np.logical_and(d > 0, d < 9) + (d > 1),
    lambda d: np.where(d > 0, True, False) + (d > 1),
    lambda d: np.add(d > 0, d > 1),
]


@pytest.mark.parametrize("function", SUMS)
def test_a_sum_of_booleans_is_what_it_is_on_numbers(function):
    demand = [-1.0, 0.0, 0.5, 2.0, 3.0]
    found = bw.simulate(SMOOTHING.replace(forecaster=forecaster(function)), demand).forecast
    assert_allclose(found, [float(function(d)) for d in demand])


@pytest.mark.parametrize("function", SUMS[6:])
def test_a_sum_that_numpy_would_make_an_or_is_not_recorded(function):
    assert function(2.0) == 1
    with pytest.raises(TypeError, match="a sum of NumPy's booleans"):
        bw.variances(SMOOTHING.replace(forecaster=forecaster(function)))


def tidied(tidy):
    @dataclass(frozen=True)
    class Tidy(bw.Holt):
        def __post_init__(self):
            super().__post_init__()
            object.__setattr__(self, "beta", tidy(self))

    return SMOOTHING.replace(forecaster=Tidy(0.5, 0.2))


def test_a_constructor_that_changes_a_moving_value_is_refused():
    rounded, ordered = tidied(lambda x: round(x.beta, 1)), tidied(lambda x: min(x.alpha, x.beta))
    calls = [
        lambda: bw.sweep(rounded, {"beta": [0.1, 0.24, 0.5]}),
        lambda: bw.sweep(ordered, {"alpha": [0.1, 0.5]}),
        lambda: bw.sweep(ordered, {"alpha": [0.3, 0.5], "beta": [0.1, 0.4]}),
        lambda: bw.tune(rounded),
        lambda: bw.stable_intervals(rounded, "beta"),
        lambda: bw.identify(rounded, np.arange(30.0), np.arange(30.0)),
    ]
    for call in calls:
        with pytest.raises(ValueError, match=r"forecaster.beta=.* is changed by its block's"):
            call()
    swept = bw.sweep(rounded, {"beta": [0.1, 0.2]}).bullwhip
    assert_allclose(swept[1], bw.variances(rounded).bullwhip)


@pytest.mark.parametrize("call", [bw.simulate, bw.tune, bw.periodogram_variances, bw.infer_demand])
def test_skipped_dates_are_refused(call):
    demand = pd.Series(100 + 10 * np.arange(60.0), pd.date_range("2020-01", periods=60, freq="MS"))
    with pytest.raises(ValueError, match=r"skips 12 of its dates, first after 2021-08-01.*asfreq"):
        call(SMOOTHING, demand.drop(demand.index[20:32]))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("in_state", [True, False])
def test_regressors_are_refused_wherever_they_hide(in_state):
    rng = np.random.default_rng(0)
    deal = pd.DataFrame({"const": 1.0 + (rng.random(80) < 0.2)})
    model = SARIMAX(40 * deal.const + rng.normal(0, 5, 80), deal, mle_regression=not in_state)
    with pytest.raises(ValueError, match="fitted has regressors"):
        bw.ARIMA.from_statsmodels(model.fit(disp=0))
