"""Whether a loop settles, how soon and to what, as its own equations and runs show."""

from dataclasses import dataclass

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bullwhip as bw

OUT, NO_RETURNS = bw.OrderUpTo(), bw.Limits(no_returns=True)
SHOP = bw.Echelon(bw.ExponentialSmoothing(0.3), bw.ProportionalOrderUpTo(2), 2)


@dataclass(frozen=True)
class Learner(bw.Forecaster):
    """It forecasts a multiple of the size of demand's departures, which it learns from zero."""

    alpha: float
    real_units, states = False, ("size",)

    def step(self, state, demand, horizon):
        size = state[0] + self.alpha * (abs(demand) - state[0])
        return [size], size * demand


@dataclass(frozen=True)
class Soft(bw.Policy):
    cover: float = 0.0

    def step(self, state, arrival_forecast, lead_time_forecast, net_stock, wip):
        gap = self.cover * arrival_forecast + lead_time_forecast - net_stock - wip
        return [], arrival_forecast + 1e7 * np.tanh(gap / 2e7)


def test_the_warm_up_waits_for_a_slow_nonlinear_forecaster():
    gain = np.sqrt(2 / np.pi)  # the mean size, which makes orders (1 + gain) d - gain d[-1]
    runs = bw.monte_carlo(bw.Echelon(Learner(2e-4), OUT, 0), bw.ARIMA(), paths=64)
    assert runs.bullwhip == pytest.approx((1 + gain) ** 2 + gain**2, rel=0.03)


def test_and_for_a_rare_sale():
    demand = bw.ARIMA.from_distribution(np.array([0.0] * 49 + [20.0]))
    runs = bw.monte_carlo(bw.Echelon(bw.Croston(0.05, "tsb"), OUT, 2), demand)
    assert runs.bullwhip == pytest.approx(1 + 2 * 0.15 + 2 * 0.15**2 / 1.95, rel=0.02)


def test_and_for_a_delay_of_any_name():
    @dataclass(frozen=True)
    class Late(bw.Forecaster):
        lag: int
        states = property(lambda self: [f"x{i}" for i in range(self.lag)])

        def step(self, state, demand, horizon):
            return [demand, *state[:-1]], state[-1]

    swept = bw.sweep(bw.Echelon(Late(1), OUT, 1), {"lag": [900]}, bw.ARIMA(), seed=1)
    assert swept.bullwhip.item() == pytest.approx(9, rel=0.03)


def test_a_cycle_is_not_taken_for_a_start_that_never_ends():
    options = {"limits": bw.Limits(review_period=30), "periods": 100}
    runs = bw.monte_carlo(SHOP, bw.ARIMA(mean=100, sigma=5), **options)
    assert np.isfinite(runs.nsamp)


def test_a_search_keeps_a_loop_that_is_only_slow():
    """In heavy traffic the backlog is exponential, with mean 400, so 90% of it is below 920."""
    options = {"limits": bw.Limits(capacity=100.5), "parameters": ["safety_stock"], "paths": 128}
    best = bw.tune(bw.Echelon(bw.Constant(), OUT, 0), bw.ARIMA(mean=100, sigma=20), **options)
    assert best.parameters["safety_stock"] == pytest.approx(920, rel=0.25)


SEASONAL, WALK = bw.ARIMA(seasonal_d=1, period=4, mean=1000), bw.ARIMA(d=1, mean=1000)


@pytest.mark.parametrize(
    "demand", [SEASONAL, WALK, WALK.replace(d=2)], ids=["season", "walk", "d=2"]
)
@pytest.mark.parametrize("cover", [0, 0.05])
@pytest.mark.parametrize(
    "forecaster", [SHOP.forecaster, bw.Holt(0.3, 0.1), bw.HoltWinters(0.3, 0.1, 0.3, 4)], ids=str
)
def test_a_nonlinear_loop_has_a_variance_where_its_linear_twin_has(forecaster, cover, demand):
    exact = bw.variances(bw.Echelon(forecaster, bw.APVIOBPCS(2, 2, cover), 2), demand).net_stock
    runs = bw.monte_carlo(bw.Echelon(forecaster, Soft(cover), 2), demand, paths=32)
    assert runs.net_stock == pytest.approx(exact, rel=0.1)


def test_an_adaptive_forecaster_is_judged_as_itself():
    seasonal, level = (
        SHOP.replace(forecaster=x) for x in (bw.TriggLeachHoltWinters(period=4), bw.TriggLeach())
    )
    assert bw.monte_carlo(seasonal, SEASONAL, paths=32).net_stock == pytest.approx(7.7, rel=0.15)
    assert bw.monte_carlo(level, SEASONAL, paths=32).net_stock == np.inf


def test_where_the_runs_cannot_tell_there_is_no_interval():
    loop = bw.Echelon(bw.ExponentialSmoothing(1e-4), Soft(), 0)
    with pytest.warns(UserWarning, match="do not show whether"):
        runs = bw.monte_carlo(loop, WALK, paths=4, warmup=100)
    assert np.isnan([runs.net_stock, *runs.interval("net_stock")]).all()


@pytest.mark.parametrize("periods", [2, 7, 30])
def test_reviews_make_a_cycle(periods):
    found = bw.attractor(SHOP, 100, bw.Limits(review_period=periods))
    assert (found.kind, found.cycle_length) == ("cycle", periods)


@pytest.mark.parametrize("ti", [0.25, 0.125])
def test_an_orbit_that_round_numbers_hold_is_no_attractor(ti):
    found = bw.attractor(
        bw.Echelon(bw.Constant(), bw.ProportionalOrderUpTo(ti), 1), 100, NO_RETURNS
    )
    assert found.kind == "chaotic"
    assert len(np.unique(found.orders.round(3))) > 200


@pytest.mark.parametrize("limits", [bw.Limits(capacity=90), bw.Limits(capacity={1: 99})])
def test_a_diverging_loop_has_no_describing_function(limits):
    with pytest.warns(UserWarning, match="diverges"):
        found = bw.describing_function(bw.Chain([SHOP] * 2), 100, [10], [0.5], limits)
    assert found.to_frame().isna().all(axis=None)


@pytest.mark.parametrize(
    "shape",
    [
        lambda x: np.maximum(x, x / 4),
        lambda x: x / 2 + abs(x) / 9,
        lambda x: np.where(x > 0, x, 0.8 * x),
        np.sign,
    ],
)
def test_a_kink_has_no_linearisation(shape):
    @dataclass(frozen=True)
    class Kinked(bw.Policy):
        def step(self, state, arrival_forecast, lead_time_forecast, net_stock, wip):
            return [], arrival_forecast + shape(lead_time_forecast - net_stock - wip)

    with pytest.raises(bw.NonlinearError, match="Kinked has a kink"):
        bw.linearize(SHOP.replace(policy=Kinked()), 100)


def test_mpc_takes_a_derived_forecaster():
    demand, stage = bw.ARIMA(ar=[0.4]), bw.Echelon(bw.MMSE(), bw.MPC(6, 2), 2)
    chain = bw.Chain([stage] * 2, True)
    runs = bw.monte_carlo(chain, demand, paths=64)
    assert_allclose(bw.variances(chain, demand).nsamp, runs.nsamp, 0.03)


def test_a_gain_of_zero_has_a_one_sided_slope():
    chain = bw.Chain(
        [SHOP.replace(policy=bw.PID(0.15, pipeline=0.2)), bw.Echelon(bw.MMSE(), OUT, 2)], True
    )
    at_zero, beside = (
        bw.variances(chain.replace(ki=x), bw.ARIMA([0.4])).net_stock for x in (0, 1e-6)
    )
    slopes = bw.sensitivities(chain, bw.ARIMA([0.4])).net_stock.loc["ki"]
    assert_allclose(slopes, (beside - at_zero) / 1e-6, 1e-3)


def test_a_rule_whose_memory_is_out_of_sight_has_one():
    linear = bw.linearize(SHOP.replace(forecaster=bw.TriggLeachHolt()), 100)
    assert_allclose(
        *(bw.variances(x).nsamp for x in (linear, SHOP.replace(forecaster=bw.Holt(0.5, 0.05))))
    )


def test_a_nonlinear_loop_has_no_formula_for_its_lag_behind_a_drift():
    with pytest.raises(bw.NonlinearError, match="behind a drift"):
        bw.equilibrium(SHOP.replace(forecaster=bw.TriggLeach()), WALK.replace(drift=1))


@pytest.mark.parametrize("forecaster", [SHOP.forecaster, bw.TriggLeach()])
def test_cycle_stock_wanders_with_demand_whatever_the_forecaster(forecaster):
    loop = bw.Echelon(forecaster, OUT, 2)
    runs = bw.monte_carlo(loop, WALK, limits=bw.Limits(review_period=7), paths=16)
    assert runs.net_stock == np.inf
    assert np.isfinite(bw.monte_carlo(loop, WALK, paths=16).net_stock)
